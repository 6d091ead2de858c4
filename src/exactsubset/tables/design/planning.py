"""From a sheet and the user's options to a recipe, with a notice of each decision."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from exactsubset.tables import limits
from exactsubset.tables.columns.kinds import Judge
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.columns.summary_rows import SummaryFinder
from exactsubset.tables.columns.survey import survey_columns
from exactsubset.tables.design.classes import find_level, match_level
from exactsubset.tables.design.family import plan_outcomes, target_notice
from exactsubset.tables.design.notices import (
    MISSING_LEVEL,
    aside_notices,
    likeness_notices,
    row_notices,
)
from exactsubset.tables.design.outcomes import OutcomeReader
from exactsubset.tables.design.predictors import Choice, TooFewRows, choose_predictors
from exactsubset.tables.design.roles import Roles
from exactsubset.tables.design.usage import ColumnUsage, Usage
from exactsubset.tables.formats.sheet import Block
from exactsubset.tables.formula import Levels
from exactsubset.tables.names import make_unique, quoted
from exactsubset.tables.options import Missing, TableOptions
from exactsubset.tables.recipe import IGNORED, UNUSED, Kind, Predictor, Recipe, SetAside
from exactsubset.tables.spelling.labels import level_order


@dataclass(frozen=True)
class Plan:
    """A recipe with no terms as yet. The other fields are those of `Table`, but for `marked`."""

    recipe: Recipe
    rows_read: int
    rows_used: int
    notices: list[str]
    filled: tuple[str, ...]
    marked: tuple[str, ...]  # the columns whose gaps are to be offered as candidates
    missing: Missing
    counts: bool | None
    declared_first: Mapping[str, str]
    row_shifts: Mapping[int, int]


def make_plan(
    reader: ValueReader,
    roles: Roles,
    options: TableOptions,
    source: str,
    averages_new_levels: bool = False,
) -> Plan:
    sheet, row_shifts = reader.sheet, dict[int, int]()
    aside = {name: f"of the type {kind}" for name, kind in sheet.unusable.items()}
    aside |= dict.fromkeys(roles.ignored, IGNORED) | dict.fromkeys(roles.unused, UNUSED)
    names = [name for name in sheet.names if name not in aside or name in roles.left_side]
    summaries = SummaryFinder(reader, names, roles.target)

    def on_block(block: Block) -> None:
        summaries.add(block)
        row_shifts.update(_row_shifts(block))

    categorical = roles.categorical - roles.left_side - {roles.weights, roles.exposure}
    surveys, n_rows = survey_columns(reader, names, categorical, on_block)
    if n_summary_rows := summaries.cut():
        surveys, n_rows = survey_columns(reader, names, categorical)
    if not n_rows:
        raise ValueError(f"{source} has a header but no rows of data.")
    judge = Judge(reader, n_rows, {})
    recipe = plan_outcomes(judge, surveys, roles, options)
    outcomes = OutcomeReader(reader, recipe, {name: name for name in recipe.outcome_names})
    notices = []
    try:
        missing = options.missing or Missing.DROP_ROWS
        choice = choose_predictors(outcomes, surveys, n_rows, roles, aside, missing)
    except TooFewRows as refusal:
        if options.missing is not None:
            raise
        choice = choose_predictors(outcomes, surveys, n_rows, roles, aside, Missing.AUTO)
        used, available = refusal.usage.used, refusal.usage.available
        left = f"{used:,} of {available:,}, which cannot be fitted" if used else "none"
        notices.append(
            f"Dropping the rows with missing values would leave {left}, so this run goes on with "
            "--missing auto."
        )
    usage, is_auto = choice.usage, choice.missing is Missing.AUTO
    finished = name_design_columns(
        [
            _finish_category(reader, one, choice, roles, averages_new_levels or is_auto)
            if one.kind is Kind.CATEGORY
            else _finish_number(one, usage.columns[one.name], one.name in choice.filled)
            for one in choice.predictors
        ]
    )
    recipe = replace(
        _with_groups_used(recipe, usage),
        predictors=finished,
        set_aside=tuple(SetAside(n, choice.aside[n]) for n in sheet.names if n in choice.aside),
        reading=options.reading,
        delimiter=sheet.delimiter,
        decimal=reader.marks.of_file,
        summary_rows=n_summary_rows,
    )
    numeric = (one.name for one in finished if isinstance(one.fill, float))
    filled = tuple(name for name in numeric if usage.columns[name].gap_weight)
    # Columns that are missing in the same rows need one candidate between them.
    marked: dict[bytes, str] = {}
    for name in filled if is_auto else ():
        marked.setdefault(usage.columns[name].gap_digest, name)

    notes = [note for name in recipe.outcome_names for note in judge.notes.get(name, ())]
    notes += [note for one in finished for note in choice.notes.get(one.name, ())]
    notes = list(dict.fromkeys(filter(None, [target_notice(recipe), *notes])))
    notices += aside_notices(sheet, choice.aside)
    notices += notes if len(notes) <= 12 else [*notes[:10], f"{len(notes) - 10:,} more such notes."]
    notices += row_notices(usage, choice.predictors, roles, n_rows, choice.filled)
    if marked:
        example = quoted(f"is.na({filled[0]})")
        notices[-1] += f" That a number is missing is on offer too, as in {example}."
    classes = Predictor(recipe.target, Kind.CATEGORY, (), recipe.classes or ())
    notices += likeness_notices((classes, *finished))
    return Plan(
        recipe,
        n_rows,
        usage.used,
        notices,
        filled,
        tuple(marked.values()),
        choice.missing,
        (recipe.trials and usage.whole_weights) or None,
        _declared_first(reader, finished, roles),
        row_shifts,
    )


def _row_shifts(block: Block) -> dict[int, int]:
    """By a data row's position, what its number in the sheet is greater by, from there on."""
    numbers = block.row_numbers
    if not len(numbers) or numbers[-1] - numbers[0] == len(numbers) - 1:
        return {block.start: int(numbers[0]) - block.start} if len(numbers) else {}
    shifts = np.asarray(numbers) - block.start - np.arange(len(numbers))
    changes = np.flatnonzero(np.diff(shifts, prepend=-1))
    return dict(zip((block.start + changes).tolist(), shifts[changes].tolist(), strict=True))


def _with_groups_used(recipe: Recipe, usage: Usage) -> Recipe:
    """Without the classes and strata that are only in rows that were dropped."""
    if recipe.classes is not None and recipe.target in usage.groups:
        used = sorted(usage.groups[recipe.target])
        recipe = replace(recipe, classes=tuple(recipe.classes[code] for code in used))
    if recipe.strata is not None:
        used = sorted(usage.groups[recipe.strata])
        recipe = replace(recipe, strata_levels=tuple(recipe.strata_levels[code] for code in used))
    return recipe


def _finish_number(predictor: Predictor, column: ColumnUsage, fills: bool) -> Predictor:
    # Adding zero turns -0 into 0, as in X.
    span = (column.low + 0.0, column.high + 0.0)
    if predictor.kind is Kind.DATE and predictor.first_year is None:
        # New rows may shorten their years, and should then fall near these.
        middle = 1970 + round(sum(span) / 2 / 365.2425)
        predictor = replace(predictor, first_year=min(max(middle - 50, 1), 9900))
    return replace(predictor, fill=column.mean if fills else None, span=span)


def _finish_category(
    reader: ValueReader, predictor: Predictor, choice: Choice, roles: Roles, averages: bool
) -> Predictor:
    name, column = predictor.name, choice.usage.columns[predictor.name]
    levels, weights = sorted(column.levels, key=level_order), column.levels.copy()
    fill = max(levels, key=weights.__getitem__) if name in choice.filled else None
    if column.gap_weight:
        fill = MISSING_LEVEL
        levels = list(dict.fromkeys([*levels, fill]))
        weights.update({fill: column.gap_weight})
    said = roles.levels.get(name, Levels())
    stated = [match_level(reader, name, levels, typed) for typed in said.order]
    if said.reference is not None:
        stated.insert(0, find_level(reader, name, levels, said.reference, "The reference"))
    levels = list(dict.fromkeys([*filter(None, stated), *levels]))
    declared, total = reader.sheet.declared_categories.get(name), weights.total()
    return replace(
        predictor,
        levels=tuple(levels),
        fill=fill,
        codes=tuple(map(declared.codes.get, levels)) if declared and declared.codes else (),
        shares=tuple(float(weights[level] / total) for level in levels) if averages else (),
    )


def _declared_first(
    reader: ValueReader, predictors: tuple[Predictor, ...], roles: Roles
) -> dict[str, str]:
    """The level that a file puts first, for each column whose reference is unasked another."""
    found: dict[str, str] = {}
    for one in predictors:
        declared, said = reader.sheet.declared_categories.get(one.name), roles.levels.get(one.name)
        if declared and not (said and (said.order or said.reference is not None)):
            first = next((level for level in declared.levels if level in one.levels), None)
            found |= {} if first is None or first == one.levels[0] else {one.name: first}
    return found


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
