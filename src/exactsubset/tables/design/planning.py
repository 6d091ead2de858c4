"""From a sheet and the user's options to a recipe, with a notice of each decision."""

from dataclasses import dataclass, replace

from exactsubset.losses import LEAST_SQUARES, loss_named
from exactsubset.tables import limits
from exactsubset.tables.columns.kinds import CONSTANT, Judge
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.columns.summary_rows import SummaryFinder
from exactsubset.tables.columns.survey import ColumnSurvey, survey_columns
from exactsubset.tables.design.family import choose_loss
from exactsubset.tables.design.notices import (
    INCOMPLETE,
    MISSING_LEVEL,
    aside_notices,
    gaps_by_column,
    likeness_notices,
    row_notices,
)
from exactsubset.tables.design.outcomes import OutcomeReader
from exactsubset.tables.design.roles import Roles
from exactsubset.tables.design.usage import ColumnUsage, Usage, count_usage
from exactsubset.tables.names import make_unique, quoted
from exactsubset.tables.options import Missing, TableOptions
from exactsubset.tables.recipe import IGNORED, UNUSED, Kind, Predictor, Recipe, SetAside
from exactsubset.tables.spelling.labels import level_order

_CONSTANT_IN_USE = "constant in the rows used"


@dataclass(frozen=True)
class Plan:
    recipe: Recipe
    rows_read: int
    rows_used: int
    notices: list[str]
    filled: tuple[str, ...]


def make_plan(reader: ValueReader, roles: Roles, options: TableOptions, source: str) -> Plan:
    sheet, fills = reader.sheet, options.missing is Missing.FILL
    aside = {name: f"of the type {kind}" for name, kind in sheet.unusable.items()}
    aside |= dict.fromkeys(roles.ignored, IGNORED) | dict.fromkeys(roles.unused, UNUSED)
    names = [name for name in sheet.names if name not in aside]
    summaries = SummaryFinder(reader, names, roles.target)
    surveys, n_rows = survey_columns(reader, names, roles.categorical, summaries.add)
    if n_summary_rows := summaries.cut():
        surveys, n_rows = survey_columns(reader, names, roles.categorical)
    if not n_rows:
        raise ValueError(f"{source} has a header but no rows of data.")
    judge = Judge(reader, n_rows, {})
    if roles.response is not None:
        family = options.family or LEAST_SQUARES.name
        if options.event or loss_named(family).target.rule:  # which the transform could break
            raise ValueError("--formula may transform the target only for least squares.")
        options = replace(options, family=family)
    loss, classes = choose_loss(judge, surveys[roles.target], options)
    for role, name in roles.outcomes.items():
        if role != "target":
            judge.check_numeric(surveys[name], role)
    outcomes = OutcomeReader(
        reader, roles.target, roles.weights, roles.exposure, loss.target, classes
    )

    predictors = []
    for name in names:
        if name in outcomes.names:
            continue
        survey = surveys[name]
        wanted = name in roles.forced or name in roles.candidates
        if name in roles.categorical:
            verdict = judge.category(survey)
        elif name in sheet.declared_categories and survey.numbers:
            survey = survey_columns(reader, [name], [name])[0][name]
            verdict = judge.declared(survey, wanted)
        else:
            verdict = judge.predictor(survey, wanted)
        if isinstance(verdict, SetAside):
            aside[name] = verdict.reason
        elif verdict.kind is Kind.CATEGORY and _is_one_level(survey) and not fills:
            aside[name] = CONSTANT
        else:
            predictors.append(verdict)
    _check_forced(roles, aside)

    while True:
        usage = _complete_usage(surveys, outcomes, predictors, n_rows, fills) or count_usage(
            outcomes, predictors, fills
        )
        leaving = _leaving(usage, predictors, roles, options.missing)
        aside |= leaving
        _check_forced(roles, aside)
        predictors = [one for one in predictors if one.name not in leaving]
        # The rows that a column cost come back when it leaves.
        if fills or not any(usage.columns[name].gaps for name in leaving):
            break

    notices = aside_notices(sheet, aside)
    if not predictors:
        raise ValueError(" ".join(["No column is left to predict with.", *notices]))
    # Equal counts over unequal exposures still leave rates to explain.
    if not usage.target.varies and not (roles.exposure and usage.target.low):
        value = quoted(classes[int(usage.target.low)]) if classes else f"{usage.target.low:g}"
        raise ValueError(
            f"The target {quoted(roles.target)} is {value} in every row used, "
            "so there is nothing to explain."
        )
    kept = [*outcomes.names, *(one.name for one in predictors)]
    notes = [note for name in kept for note in judge.notes.get(name, ())]
    notices += notes if len(notes) <= 12 else [*notes[:10], f"{len(notes) - 10:,} more such notes."]
    notices += row_notices(usage, predictors, roles, n_rows, fills)
    finished = name_design_columns(
        [_finish(one, usage.columns[one.name], fills) for one in predictors]
    )
    notices += likeness_notices(finished)
    recipe = Recipe(
        roles.target,
        roles.weights,
        finished,
        tuple(SetAside(name, aside[name]) for name in sheet.names if name in aside),
        options.reading,
        sheet.delimiter,
        reader.marks.of_file,
        loss.name,
        classes,
        roles.exposure,
        n_summary_rows,
        response=roles.response,
        intercept=roles.intercept,
    )
    numeric = (one.name for one in finished if isinstance(one.fill, float))
    filled = tuple(name for name in numeric if usage.columns[name].gaps)
    return Plan(recipe, n_rows, usage.used, notices, filled)


def _is_one_level(survey: ColumnSurvey) -> bool:
    return len(survey.labels) == 1 and not survey.numbers and not survey.markers


def _check_forced(roles: Roles, aside: dict[str, str]) -> None:
    for name in roles.forced:
        if name in aside:
            raise ValueError(
                f"--include names {quoted(name)}, which is {aside[name]} and so can add nothing "
                "to the model. Take it out of --include."
            )


def _complete_usage(
    surveys: dict[str, ColumnSurvey],
    outcomes: OutcomeReader,
    predictors: list[Predictor],
    n_rows: int,
    fills: bool,
) -> Usage | None:
    """The usage of a table of numbers with none missing, which needs no pass of its own."""
    names = [*outcomes.names, *(one.name for one in predictors)]
    is_plain = outcomes.kind.rule is None and outcomes.weights is None
    if fills or not is_plain or any(one.kind is not Kind.NUMBER for one in predictors):
        return None
    if any(surveys[name].missing for name in names):
        return None
    columns = {name: ColumnUsage(0, surveys[name].low, surveys[name].high) for name in names}
    return Usage(columns, columns.pop(names[0]), available=n_rows, used=n_rows)


def _leaving(
    usage: Usage, predictors: list[Predictor], roles: Roles, missing: Missing
) -> dict[str, str]:
    """The predictors that the usage rules out, with the reason. Refuses too few rows."""
    columns = usage.columns
    if roles.weights is not None and usage.zero_weight and not usage.available:
        raise ValueError(f"The weights in {quoted(roles.weights)} are all zero.")
    if usage.available < 2:
        needs = " and a positive weight" if roles.weights else ""
        needs += " and an exposure" if roles.exposure else ""
        raise ValueError(
            f"A fit needs at least 2 rows with a value of {quoted(roles.target)}{needs}, "
            f"and the table has {usage.available}."
        )
    if blank := [name for name in columns if columns[name].gaps == usage.available]:
        return dict.fromkeys(blank, "empty in the rows that have a target")
    incomplete = [name for name in columns if columns[name].gaps and name not in roles.forced]
    if missing is Missing.DROP_COLUMNS and incomplete:
        return dict.fromkeys(incomplete, INCOMPLETE)
    used, available = usage.used, usage.available
    if used < 2 or 10 * used < available or (2 * used < available and used <= len(predictors) + 1):
        raise ValueError(
            f"{f'Only {used:,}' if used else 'None'} of the {available:,} rows would remain "
            f"after dropping those with missing values. The columns at fault, with the rows that "
            f"each lacks: {gaps_by_column(usage)}. Add --missing fill to fill the gaps, or "
            "--missing drop-columns to drop these columns, or name the worst in --ignore."
        )

    def varies(predictor: Predictor) -> bool:
        column = columns[predictor.name]
        if predictor.kind is not Kind.CATEGORY:
            return column.varies
        return len(column.levels) + (missing is Missing.FILL and column.gaps > 0) > 1

    reason = CONSTANT if used == available and not usage.no_target else _CONSTANT_IN_USE
    return {one.name: reason for one in predictors if not varies(one)}


def _finish(predictor: Predictor, column: ColumnUsage, fills: bool) -> Predictor:
    if predictor.kind is not Kind.CATEGORY:
        # Adding zero turns -0 into 0, as in X.
        span = (column.low + 0.0, column.high + 0.0)
        if predictor.kind is Kind.DATE and predictor.first_year is None:
            # New rows may shorten their years, and should then fall near these.
            middle = 1970 + round(sum(span) / 2 / 365.2425)
            predictor = replace(predictor, first_year=min(max(middle - 50, 1), 9900))
        return replace(predictor, fill=column.mean if fills else None, span=span)
    levels = sorted(column.levels, key=level_order)
    fill = max(levels, key=column.levels.__getitem__) if fills else None
    if fills and column.gaps:
        fill = MISSING_LEVEL
        levels = list(dict.fromkeys([*levels, fill]))
    return replace(predictor, levels=tuple(levels), fill=fill)


def name_design_columns(predictors: list[Predictor]) -> tuple[Predictor, ...]:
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
