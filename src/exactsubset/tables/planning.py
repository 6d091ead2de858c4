"""From a sheet and the user's options to a recipe, with a notice of each decision."""

from collections import defaultdict
from dataclasses import dataclass, replace

from exactsubset.tables import limits
from exactsubset.tables.census import Census, ColumnCensus, take_census
from exactsubset.tables.kinds import CONSTANT, EMPTY, FREE_TEXT, IDENTIFIER, Judge
from exactsubset.tables.names import NameIndex, counted, listing, make_unique, quoted
from exactsubset.tables.options import Missing, TableOptions
from exactsubset.tables.recipe import Kind, Predictor, Recipe, SetAside
from exactsubset.tables.sheet import Sheet
from exactsubset.tables.spelling import level_order
from exactsubset.tables.survey import ColumnSurvey, survey_columns
from exactsubset.tables.values import ValueReader

MISSING_LEVEL = "(missing)"
_IGNORED, _INCOMPLETE = "named in --ignore", "incomplete"
_CONSTANT_IN_USE = "constant in the rows used"
_REMEDIES = {
    IDENTIFIER: " --include keeps one.",
    FREE_TEXT: " --categorical keeps one as categories.",
}
_OFFER = "--missing fill keeps the rows, and --missing drop-columns drops the columns instead."


@dataclass(frozen=True)
class Roles:
    """The user's options, with the file's own names."""

    target: str
    weights: str | None
    ignored: frozenset[str]
    forced: tuple[str, ...]
    categorical: frozenset[str]


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    rows_read: int
    rows_used: int
    notices: list[str]


def assign_roles(sheet: Sheet, options: TableOptions) -> Roles:
    index = NameIndex(sheet.names)
    target = index.find(options.target, "--target")
    weights = None if options.weights is None else index.find(options.weights, "--weights")
    lists = {
        "--ignore": index.find_lists(options.ignore, "--ignore"),
        "--include": index.find_lists(options.include, "--include"),
        "--categorical": index.find_lists(options.categorical, "--categorical"),
    }
    if weights == target:
        raise ValueError(f"{quoted(target)} cannot be both the target and the weights.")
    for role, name in (("target", target), ("weights", weights)):
        for flag, names in lists.items():
            if name in names:
                raise ValueError(f"{quoted(name)} is the {role}, so it cannot be in {flag}.")
    ignored, forced, categorical = lists.values()
    for name in sorted(set(ignored) & set(forced)):
        raise ValueError(f"{quoted(name)} is in both --include and --ignore.")
    for name in sheet.unusable.keys() & {target, weights, *forced, *categorical}:
        raise ValueError(
            f"Column {quoted(name)} holds {sheet.unusable[name]}, which is not usable."
        )
    return Roles(target, weights, frozenset(ignored), forced, frozenset(categorical))


def make_plan(reader: ValueReader, roles: Roles, options: TableOptions, source: str) -> Plan:
    sheet, fills = reader.sheet, options.missing is Missing.FILL
    aside = {name: f"of the type {kind}" for name, kind in sheet.unusable.items()}
    aside |= dict.fromkeys(roles.ignored, _IGNORED)
    names = [name for name in sheet.names if name not in aside]
    surveys, n_rows = survey_columns(reader, names, roles.categorical)
    if not n_rows:
        raise ValueError(f"{source} has a header but no rows of data.")
    judge = Judge(reader, n_rows, {})
    judge.check_numeric(surveys[roles.target], "target")
    if roles.weights is not None:
        judge.check_numeric(surveys[roles.weights], "weights")

    predictors = []
    for name in names:
        if name in (roles.target, roles.weights):
            continue
        survey = surveys[name]
        is_coded = name in sheet.declared_categories and survey.numbers > 0
        if is_coded:
            survey = survey_columns(reader, [name], [name])[0][name]
        if name in roles.categorical or (is_coded and len(survey.labels) <= 50):
            verdict = judge.category(survey)
        else:
            verdict = judge.predictor(surveys[name], name in roles.forced)
        if isinstance(verdict, SetAside):
            aside[name] = verdict.reason
        elif verdict.kind is Kind.CATEGORY and _is_one_level(survey) and not fills:
            aside[name] = CONSTANT
        else:
            predictors.append(verdict)
    _check_forced(roles, aside)

    while True:
        census = _complete_census(surveys, roles, predictors, n_rows, fills) or take_census(
            reader, roles.target, roles.weights, predictors, fills
        )
        leaving = _leaving(census, predictors, roles, options.missing)
        aside |= leaving
        _check_forced(roles, aside)
        predictors = [one for one in predictors if one.name not in leaving]
        # The rows that a column cost come back when it leaves.
        if fills or not any(census.columns[name].gaps for name in leaving):
            break

    notices = _aside_notices(sheet, aside)
    if not predictors:
        raise ValueError(" ".join(["No column is left to predict with.", *notices]))
    if not census.target.varies:
        raise ValueError(
            f"The target {quoted(roles.target)} is {census.target.low:g} in every row used, "
            "so there is nothing to explain."
        )
    kept = [roles.target, roles.weights, *(one.name for one in predictors)]
    notes = [note for name in kept for note in judge.notes.get(name or "", ())]
    notices += notes if len(notes) <= 12 else [*notes[:10], f"{len(notes) - 10:,} more such notes."]
    notices += _row_notices(census, predictors, roles, n_rows, fills)
    notices += _total_notices([surveys[name] for name in kept if name], n_rows)
    finished = _name_columns([_finish(one, census.columns[one.name], fills) for one in predictors])
    notices += _case_notices(finished)
    recipe = Recipe(
        roles.target,
        roles.weights,
        finished,
        tuple(SetAside(name, aside[name]) for name in sheet.names if name in aside),
        options.reading,
        sheet.delimiter,
        reader.mark,
    )
    return Plan(recipe, n_rows, census.used, notices)


def _is_one_level(survey: ColumnSurvey) -> bool:
    return len(survey.labels) == 1 and not survey.numbers and not survey.markers


def _check_forced(roles: Roles, aside: dict[str, str]) -> None:
    for name in roles.forced:
        if name in aside:
            raise ValueError(
                f"--include names {quoted(name)}, which is {aside[name]} and so can add nothing "
                "to the model. Take it out of --include."
            )


def _complete_census(
    surveys: dict[str, ColumnSurvey],
    roles: Roles,
    predictors: list[Predictor],
    n_rows: int,
    fills: bool,
) -> Census | None:
    """The census of a table of numbers with none missing, which needs no pass of its own."""
    names = [roles.target, *(one.name for one in predictors)]
    if fills or roles.weights or any(one.kind is not Kind.NUMBER for one in predictors):
        return None
    if any(surveys[name].missing for name in names):
        return None
    columns = {name: ColumnCensus(0, surveys[name].low, surveys[name].high) for name in names}
    return Census(columns, columns.pop(roles.target), available=n_rows, used=n_rows)


def _leaving(
    census: Census, predictors: list[Predictor], roles: Roles, missing: Missing
) -> dict[str, str]:
    """The predictors that the census rules out, with the reason. Refuses too few rows."""
    columns = census.columns
    if roles.weights is not None and census.zero_weight and not census.available:
        raise ValueError(f"The weights in {quoted(roles.weights)} are all zero.")
    if census.available < 2:
        needs = " and a positive weight" if roles.weights else ""
        raise ValueError(
            f"A fit needs at least 2 rows with a value of {quoted(roles.target)}{needs}, "
            f"and the table has {census.available}."
        )
    if blank := [name for name in columns if columns[name].gaps == census.available]:
        return dict.fromkeys(blank, "empty in the rows that have a target")
    incomplete = [name for name in columns if columns[name].gaps and name not in roles.forced]
    if missing is Missing.DROP_COLUMNS and incomplete:
        return dict.fromkeys(incomplete, _INCOMPLETE)
    used, available = census.used, census.available
    if used < 2 or 10 * used < available or (2 * used < available and used <= len(predictors) + 1):
        raise ValueError(
            f"{f'Only {used:,}' if used else 'None'} of the {available:,} rows would remain "
            f"after dropping those with missing values. The columns at fault, with the rows that "
            f"each lacks: {_costs(census)}. Add --missing fill to fill the gaps, or --missing "
            "drop-columns to drop these columns, or name the worst in --ignore."
        )

    def varies(predictor: Predictor) -> bool:
        column = columns[predictor.name]
        if predictor.kind is not Kind.CATEGORY:
            return column.varies
        return len(column.levels) + (missing is Missing.FILL and column.gaps > 0) > 1

    reason = CONSTANT if used == available and not census.no_target else _CONSTANT_IN_USE
    return {one.name: reason for one in predictors if not varies(one)}


def _finish(predictor: Predictor, column: ColumnCensus, fills: bool) -> Predictor:
    if predictor.kind is not Kind.CATEGORY:
        return replace(predictor, fill=column.mean) if fills else predictor
    levels = sorted(column.levels, key=level_order)
    fill = max(levels, key=column.levels.__getitem__) if fills else None
    if fills and column.gaps:
        fill = MISSING_LEVEL
        levels = list(dict.fromkeys([*levels, fill]))
    return replace(predictor, levels=tuple(levels), fill=fill)


def _name_columns(predictors: list[Predictor]) -> tuple[Predictor, ...]:
    """Dummies are `name=level`. Should one clash, it yields to the file's own names."""
    dummies = [f"{one.name}={level}" for one in predictors for level in one.levels[1:]]
    if len(dummies) + len(predictors) > limits.MOST_COLUMNS:
        raise ValueError(
            f"The categories make {len(dummies):,} columns, and the limit is "
            f"{limits.MOST_COLUMNS:,}. Name some text columns in --ignore."
        )
    own = [one.name for one in predictors]
    unique = iter(make_unique([*own, *dummies])[len(own) :])
    return tuple(
        replace(one, columns=tuple(next(unique) for _ in one.levels[1:])) if one.levels else one
        for one in predictors
    )


def _costs(census: Census, among: set[str] | None = None) -> str:
    gaps = [(c.gaps, name) for name, c in census.columns.items() if among is None or name in among]
    gaps.sort(key=lambda pair: -pair[0])
    return listing([f"{quoted(name)} ({count:,})" for count, name in gaps if count])


def _aside_notices(sheet: Sheet, aside: dict[str, str]) -> list[str]:
    by_reason = defaultdict(list)
    for name in sheet.names:
        reason = aside.get(name, _IGNORED)
        if reason != _IGNORED and not (reason == EMPTY and name in sheet.unnamed):
            unnamed = name in sheet.unnamed and name == sheet.names[0]
            by_reason[reason].append("the first column" if unnamed else quoted(name))
    return [
        f"Set aside {listing(names)}: {reason}.{_REMEDIES.get(reason, '')}"
        for reason, names in by_reason.items()
    ]


def _row_notices(
    census: Census, predictors: list[Predictor], roles: Roles, n_rows: int, fills: bool
) -> list[str]:
    costs = _costs(census, {one.name for one in predictors})
    incomplete = census.available - census.used
    causes = [
        (census.no_target, f"with no value of the target {quoted(roles.target)}"),
        (census.no_weight, f"with no weight in {quoted(roles.weights or '')}"),
        (census.zero_weight, "with a weight of zero"),
        (incomplete, f"with missing values, in {costs}"),
    ]
    causes = [(count, cause) for count, cause in causes if count]
    notices = []
    if causes:
        detail = ": " + "; ".join(f"{count:,} {cause}" for count, cause in causes)
        notices.append(
            f"Dropped {n_rows - census.used:,} of {counted(n_rows, 'row')}"
            f"{detail if len(causes) > 1 else ' ' + causes[0][1]}.{f' {_OFFER}' * (incomplete > 0)}"
        )
    if fills and costs:
        notices.append(
            f"Filled the missing values in {costs}: numbers with the column's mean, and "
            f"categories with the level {MISSING_LEVEL}."
        )
    return notices


def _total_notices(surveys: list[ColumnSurvey], n_rows: int) -> list[str]:
    """A row of totals with no label that says so."""
    positive = [survey for survey in surveys if survey.numbers and survey.low >= 0]
    sums = [s for s in positive if abs(s.total - 2 * s.last) < 1e-4 * s.last]
    if n_rows < 6 or 2 * len(sums) <= max(len(positive), 2):
        return []
    return ["The last row is the sum of the rows above it. If it holds totals, delete it."]


def _case_notices(predictors: tuple[Predictor, ...]) -> list[str]:
    notices = []
    for one in predictors:
        first_spelling: dict[str, str] = {}
        for level in one.levels:
            if (other := first_spelling.setdefault(level.casefold(), level)) != level:
                notices.append(
                    f"In {quoted(one.name)}, {quoted(other)} and {quoted(level)} differ only in "
                    "letter case, and are kept as separate categories."
                )
                break
    return notices[:10]
