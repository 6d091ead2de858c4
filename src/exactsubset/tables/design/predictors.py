"""Which columns are predictors and which rows are used, under one rule for missing values."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

from exactsubset.tables.columns.kinds import CONSTANT, Judge
from exactsubset.tables.columns.survey import ColumnSurvey
from exactsubset.tables.design.notices import (
    INCOMPLETE,
    MOSTLY_EMPTY,
    aside_notices,
    gaps_by_column,
)
from exactsubset.tables.design.outcomes import OutcomeReader
from exactsubset.tables.design.roles import Roles
from exactsubset.tables.design.usage import ColumnUsage, Usage, count_usage
from exactsubset.tables.expressions import names_in
from exactsubset.tables.names import quoted
from exactsubset.tables.options import Missing
from exactsubset.tables.recipe import Kind, Predictor, Recipe, SetAside

_CONSTANT_IN_USE = "constant in the rows used"
_MOST_WEIGHT = 1e250  # in all; sums of weighted squares must stay finite


class TooFewRows(ValueError):
    """A refusal that dropping the incomplete rows brought about."""

    def __init__(self, message: str, usage: Usage) -> None:
        super().__init__(message)
        self.usage = usage


@dataclass(frozen=True)
class Choice:
    """The predictors, as yet with no levels or fill values, and what they hold in the rows used."""

    missing: Missing
    predictors: list[Predictor]
    filled: Collection[str]  # those whose gaps cost no rows
    aside: dict[str, str]  # the other columns, with the reason
    usage: Usage
    notes: Mapping[str, list[str]]


def choose_predictors(
    outcomes: OutcomeReader,
    surveys: Mapping[str, ColumnSurvey],
    n_rows: int,
    roles: Roles,
    aside: Mapping[str, str],
    missing: Missing,
) -> Choice:
    """`aside` has the columns that are already ruled out."""
    judge = Judge(outcomes.reader, n_rows, {}, lenient=missing is Missing.AUTO)
    others = set(outcomes.recipe.outcome_names) - roles.in_terms
    names = [name for name in surveys if name not in others]
    filled = set(names) if missing in (Missing.FILL, Missing.AUTO) else roles.marked
    in_offset = set(names_in(roles.offset or 0.0))
    predictors, aside = [], dict(aside)
    for name in names:
        survey = surveys[name]
        if name in roles.categorical:
            verdict = judge.category(survey)
        else:
            verdict = judge.predictor(survey, name in roles.forced or name in roles.candidates)
        if name in in_offset and verdict == SetAside(name, CONSTANT):
            verdict = Predictor(name, Kind.NUMBER, (name,), unit=next(iter(survey.units), None))
        if isinstance(verdict, SetAside):
            aside[name] = verdict.reason
        elif verdict.kind is Kind.CATEGORY and _is_one_level(survey) and name not in filled:
            aside[name] = CONSTANT
        else:
            predictors.append(verdict)
    _check_needed(roles, aside)

    while True:
        usage = _complete_usage(surveys, outcomes.recipe, predictors, n_rows, filled)
        usage = usage or count_usage(outcomes, predictors, filled)
        _check_available(usage, roles)
        leaving = _too_empty(usage, roles, missing)
        if not leaving:
            _check_used(usage, len(predictors))
            leaving = _constant(usage, [p for p in predictors if p.name not in in_offset], filled)
            is_settled = not any(usage.columns[name].gaps for name in leaving.keys() - filled)
        else:
            is_settled = False
        aside |= leaving
        _check_needed(roles, aside)
        predictors = [one for one in predictors if one.name not in leaving]
        if is_settled:  # Otherwise the rows that a column cost come back.
            break

    if predictors:
        fault = _fault_in_target(usage, outcomes.recipe)
    else:
        fault = " ".join(
            ["No column is left to predict with.", *aside_notices(judge.reader.sheet, aside)]
        )
    if fault is not None:
        raise TooFewRows(fault, usage) if usage.used < usage.available else ValueError(fault)
    return Choice(missing, predictors, filled, aside, usage, judge.notes)


def _is_one_level(survey: ColumnSurvey) -> bool:
    return len(survey.labels) == 1 and not survey.numbers and not survey.markers


def _check_needed(roles: Roles, aside: Mapping[str, str]) -> None:
    for name in filter(aside.__contains__, roles.forced):
        raise ValueError(
            f"--include names {quoted(name)}, which is {aside[name]} and so can add nothing "
            "to the model. Take it out of --include."
        )
    for name in filter(aside.__contains__, names_in(roles.offset or 0.0)):
        raise ValueError(f"The offset needs {quoted(name)}, which is {aside[name]}.")


def _complete_usage(
    surveys: Mapping[str, ColumnSurvey],
    recipe: Recipe,
    predictors: list[Predictor],
    n_rows: int,
    filled: Collection[str],
) -> Usage | None:
    """The usage of a table of numbers with none missing, which needs no pass of its own."""
    names = [recipe.target, *(one.name for one in predictors)]
    is_plain = recipe.loss.target.rule is None and not (recipe.has_weights or recipe.response)
    if filled or not is_plain or any(one.kind is not Kind.NUMBER for one in predictors):
        return None
    if any(surveys[name].missing for name in names):
        return None
    columns = {name: ColumnUsage(0, surveys[name].low, surveys[name].high) for name in names}
    return Usage(columns, columns.pop(names[0]), available=n_rows, used=n_rows)


def _check_available(usage: Usage, roles: Roles) -> None:
    if roles.weights is not None and usage.zero_weight and not usage.available:
        raise ValueError(f"The weights in {quoted(roles.weights)} are all zero.")
    if roles.weights is not None and usage.weight > _MOST_WEIGHT:
        raise ValueError(
            f"The weights in {quoted(roles.weights)} are too large: they add up to more than "
            f"{_MOST_WEIGHT:g}. Divide them all by one number."
        )
    if usage.available < 2:
        needs = " and a positive weight" if roles.weights else ""
        needs += " and an exposure" if roles.exposure else ""
        raise ValueError(
            f"A fit needs at least 2 rows with a value of {quoted(roles.target)}{needs}, "
            f"and the table has {usage.available}."
        )


def _too_empty(usage: Usage, roles: Roles, missing: Missing) -> dict[str, str]:
    """The predictors that their gaps rule out, with the reason."""
    columns = usage.columns
    if blank := [name for name in columns if columns[name].gaps == usage.available]:
        return dict.fromkeys(blank, "empty in the rows that have a target")
    incomplete = [name for name in columns if columns[name].gaps and name not in roles.forced]
    if missing is Missing.DROP_COLUMNS:
        return dict.fromkeys((name for name in incomplete if name not in roles.marked), INCOMPLETE)
    asked = roles.candidates | roles.categorical
    unasked = (name for name in incomplete if name not in asked)
    sparse = [name for name in unasked if columns[name].gap_weight > (0.5 + 1e-9) * usage.weight]
    leaves_some = missing is Missing.AUTO and len(sparse) < len(columns)
    return dict.fromkeys(sparse if leaves_some else (), MOSTLY_EMPTY)


def _check_used(usage: Usage, n_predictors: int) -> None:
    used, available = usage.used, usage.available
    if used < 2 or 10 * used < available or (2 * used < available and used <= n_predictors + 1):
        raise TooFewRows(
            f"{f'Only {used:,}' if used else 'None'} of the {available:,} rows would remain "
            f"after dropping those with missing values. The columns at fault, with the rows that "
            f"each lacks: {gaps_by_column(usage)}. Add --missing auto or --missing fill to fill "
            "the gaps, or --missing drop-columns to drop these columns, or name the worst in "
            "--ignore.",
            usage,
        )


def _constant(usage: Usage, predictors: list[Predictor], filled: Collection[str]) -> dict[str, str]:
    def varies(predictor: Predictor) -> bool:
        column = usage.columns[predictor.name]
        if predictor.kind is not Kind.CATEGORY:
            return column.varies
        return len(column.levels) + (predictor.name in filled and column.gap_weight > 0) > 1

    is_every_row = usage.used == usage.available and not usage.no_target
    reason = CONSTANT if is_every_row else _CONSTANT_IN_USE
    return {one.name: reason for one in predictors if not varies(one)}


def _fault_in_target(usage: Usage, recipe: Recipe) -> str | None:
    """What keeps the rows used from being fitted, if anything."""
    target, classes = usage.target, recipe.classes
    if recipe.status is not None:
        statuses = usage.groups[recipe.status]
        return (
            None
            if 1 in statuses
            else (
                f"There are no events: the status {quoted(recipe.status)} has {statuses[0].first}, "
                "which is read as censored, and so is every other row used."
            )
        )
    # Equal counts over unequal exposures, or equal shares of trials, still leave something.
    has_rates = (recipe.has_offset and not classes and target.low) or (
        recipe.trials and target.low % 1
    )
    if not target.varies and not has_rates:
        value = quoted(classes[int(target.low)]) if classes else f"{target.low:g}"
        return (
            f"The target {quoted(recipe.response_name)} is {value} in every row used, "
            "so there is nothing to explain."
        )
    groups = usage.groups.get(recipe.target, {}) if 3 in recipe.loss.target.n_classes else {}
    for group in groups.values():
        if group.count == 1 and (group.weight < 2 or group.weight % 1):
            return (
                f"A class needs at least 2 rows, but {quoted(recipe.target)} has {group.first}, "
                "and in no other row used. Merge it with another class, or name it in --na to "
                "drop that row."
            )
    return None
