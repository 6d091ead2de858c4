"""Rows to predict, from a file that may be saved in another form than the one fitted."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.columns.summary_rows import cut_summary_rows
from exactsubset.tables.columns.survey import Tally, survey_columns
from exactsubset.tables.design.copies import copied_types
from exactsubset.tables.design.encoder import Encoder
from exactsubset.tables.formats.opening import Origin, origin_of
from exactsubset.tables.formats.sheet import Place, Request, Sheet
from exactsubset.tables.layout.finding import open_sheet
from exactsubset.tables.names import NameIndex, counted, listing, quoted
from exactsubset.tables.options import ReadOptions
from exactsubset.tables.recipe import Kind, Predictor, Recipe
from exactsubset.tables.rules import rules_of
from exactsubset.tables.spelling.dates import spell_day
from exactsubset.tables.spelling.levels import UNSEEN
from exactsubset.tables.table import NewRows


def read_new_rows(
    data: Any, recipe: Recipe, reading: ReadOptions | None = None, keep: Sequence[str] = ()
) -> NewRows:
    """Treat new rows as the recipe's were. `reading` describes the new file.

    `keep` has lists, as typed, of the columns whose cells come with the rows.
    """
    source, fitted, reading = origin_of(data), recipe.reading, reading or ReadOptions()
    reading = replace(
        reading,
        na=(*fitted.na, *reading.na),
        not_na=(*fitted.not_na, *reading.not_na),
        comment=reading.comment or fitted.comment,
    )
    sheet, column_of = _open_like_fitted(source, recipe, reading)
    usual_mark = recipe.decimal if sheet.delimiter == recipe.delimiter else None
    reader = ValueReader(sheet, Request(reading, (), rules=rules_of(recipe.version)), usual_mark)
    if recipe.summary_rows:
        cut_summary_rows(reader, recipe.ignored, column_of.get(recipe.target))
    kept = NameIndex(sheet.names).find_lists(keep, "--keep")
    for name in sheet.unusable.keys() & kept:
        raise ValueError(f"--keep cannot copy {quoted(name)}, which holds {sheet.unusable[name]}.")
    notices = []
    numeric = [one.name for one in recipe.predictors if one.kind is Kind.NUMBER]
    for name in [*numeric, *filter(None, [recipe.exposure])]:
        if assumption := reader.marks.check(column_of[name]):
            notices.append(assumption)
    for name in recipe.outcome_names:
        if name in column_of and name not in (*recipe.input_names, recipe.exposure, recipe.strata):
            try:
                reader.marks.check(column_of[name])
            except ValueError:
                del column_of[name]  # Predictions do not need it.
    day_first = {
        one.name: _day_first(reader, one, column_of[one.name])
        for one in recipe.predictors
        if one.kind is Kind.DATE
    }
    encoder = Encoder(reader, recipe, column_of, day_first, kept)
    n_rows, found = _check_rows(encoder)
    if not n_rows:
        raise ValueError(f"{source.name} has a header but no rows of data.")
    notices = [*sheet.notices.values(), *notices, *found]
    return NewRows(n_rows, tuple(notices), encoder.all_rows, copied_types(reader.sheet, kept))


def _open_like_fitted(
    source: Origin, recipe: Recipe, reading: ReadOptions
) -> tuple[Sheet, dict[str, str]]:
    """Tries the layout flags of the fit, and also none, since this may be another kind of file."""
    fitted = recipe.reading
    inherited = replace(
        reading,
        delimiter=reading.delimiter or fitted.delimiter,
        header_row=fitted.header_row if reading.header_row is None else reading.header_row,
        sheet=reading.sheet or fitted.sheet,
    )
    # With no header any file would pass, so that is tried last.
    attempts = [reading, inherited] if fitted.header_row == 0 else [inherited, reading]
    failures = {}
    for options in dict.fromkeys(attempts):
        try:
            request = Request(
                options,
                (*recipe.input_names, *filter(None, [recipe.exposure]), recipe.target),
                True,
                fitted.encoding,
                rules_of(recipe.version),
            )
            sheet = open_sheet(source, request)
            return sheet, _match_columns(sheet, recipe, source.name)
        except ValueError as error:
            failures[options] = error
    raise failures[reading]


def _match_columns(sheet: Sheet, recipe: Recipe, source: str) -> dict[str, str]:
    wanted = dict.fromkeys([*recipe.input_names, *recipe.outcome_names])
    needed = dict.fromkeys([*recipe.input_names, *filter(None, [recipe.exposure])])
    index = NameIndex([name for name in sheet.names if name not in sheet.unusable])
    taken = {*wanted, *(one.name for one in recipe.set_aside)}
    column_of, respelt = {}, []
    for name in wanted:
        matches = [match for match in index.matches(name) if match == name or match not in taken]
        if len(matches) == 1:
            column_of[name] = matches[0]
            taken.add(matches[0])
            if matches[0] != name:
                respelt.append(f"{quoted(matches[0])} for {quoted(name)}")
    if lacking := [name for name in needed if name not in column_of]:
        spare = NameIndex([name for name in index.names if name not in taken] or index.names)
        raise ValueError(
            f"{source} lacks {'a column' if len(lacking) == 1 else 'columns'} that the model "
            f"needs: {listing([quoted(name) for name in lacking])}. {spare.hint(lacking[0])}"
        )
    for name in needed:
        if (
            "repeats" in sheet.notices
            and f"{name} (2)" in sheet.names
            and f"{name} (2)" not in taken
        ):
            raise ValueError(f"{source} has more than one column named {quoted(name)}.")
    if respelt:
        sheet.notices["names"] = f"Took {listing(respelt, 3)}."
    return column_of


def _day_first(reader: ValueReader, predictor: Predictor, name: str) -> bool:
    """Whether the day comes first: as the new dates show, or else as the fitted ones did."""
    survey = survey_columns(reader, [name], ())[0][name]
    if not survey.either_order.count:
        return False
    day_misfits, month_misfits = (survey.not_dates[order].count for order in (True, False))
    if day_misfits != month_misfits:
        return day_misfits < month_misfits
    if predictor.day_first is None:
        raise ValueError(
            f"Column {quoted(name)} has {survey.either_order.first}, in which day and month could "
            "be either way. Write the dates as YYYY-MM-DD."
        )
    return predictor.day_first


def _check_rows(encoder: Encoder) -> tuple[int, list[str]]:
    """The number of rows, and notices of those that cannot be predicted or were filled."""
    gaps: dict[str, Tally] = defaultdict(Tally)
    unseen: dict[str, Tally] = defaultdict(Tally)
    filled: dict[str, Tally] = defaultdict(Tally)
    far: dict[str, Tally] = defaultdict(Tally)
    valueless: dict[str, Tally] = defaultdict(Tally)
    averaged: dict[str, Tally] = defaultdict(Tally)
    signless, recipe = {}, encoder.recipe
    # A column that is only compared with some levels can bear new ones.
    coded = set(recipe.input_names if recipe.terms is None else recipe.expressions)
    n_rows = n_lost = 0
    for block in encoder.blocks():
        lost = np.zeros(len(block), dtype=bool)
        if recipe.exposure is not None:
            exposure, name = encoder.outcomes.to_compare(block).exposure, recipe.exposure
            assert exposure is not None
            lost, name = np.isnan(exposure), encoder.column_of[name]
            gaps[name].add(block, name, np.flatnonzero(lost & (name not in recipe.input_names)))
        for one in encoder.recipe.predictors:
            name, values = encoder.column_of[one.name], encoder.vector(block, one, fills=False)
            missing, new = (
                np.isnan(values),
                (values == UNSEEN) & bool(one.levels and one.name in coded),
            )
            (gaps if one.fill is None else filled)[name].add(block, name, np.flatnonzero(missing))
            (averaged if one.shares else unseen)[name].add(block, name, np.flatnonzero(new))
            if one.span is not None:
                low, high = one.span
                beyond = (values < low - (high - low)) | (values > high + (high - low))
                far[one.name].add(block, name, np.flatnonzero(beyond))
            lost |= (new & (not one.shares)) | (missing & (one.fill is None))
            if one.unit == "%" and not encoder.reader.numbers(block, name).units:
                signless[name] = f"{quoted(name)} was fitted in percent, so 25 is read as 25%."
        for term, name, undefined in encoder.undefined_terms(block):
            valueless[term].add(block, name, np.flatnonzero(undefined & ~lost))
            lost |= undefined
        n_rows, n_lost = n_rows + len(block), n_lost + int(lost.sum())

    def counts(tallies: dict[str, Tally]) -> str:
        return listing([f"{quoted(n)} ({t.count:,})" for n, t in tallies.items() if t.count])

    def first(tallies: dict[str, Tally]) -> Place:
        return min(tally.first for tally in tallies.values() if tally.first is not None)

    notices = list(signless.values())
    causes = [f"missing values in {counts(gaps)}"] if counts(gaps) else []
    if counts(unseen):
        causes.append(f"new categories in {counts(unseen)}, such as {first(unseen)}")
    if counts(valueless):
        causes.append(f"no value of {counts(valueless)}, as for {first(valueless)}")
    if causes:
        notices.append(
            f"No prediction for {n_lost:,} of {counted(n_rows, 'row')}: {'; '.join(causes)}."
        )
    if counts(averaged):
        notices.append(
            f"New categories in {counts(averaged)}, such as {first(averaged)}, count as the "
            "average of those that were fitted."
        )
    if counts(filled):
        notices.append(f"Filled the missing values in {counts(filled)} as in the fit.")
    outliers = [one for one in encoder.recipe.predictors if far[one.name].count]
    return n_rows, notices + [_far_notice(one, far[one.name]) for one in outliers[:10]]


def _far_notice(predictor: Predictor, far: Tally) -> str:
    spell = spell_day if predictor.kind is Kind.DATE else "{:g}".format
    return (
        f"{quoted(predictor.name)} has {counted(far.count, 'value')} far outside the fitted range, "
        f"{' to '.join(map(spell, predictor.span or ()))}, such as {far.first}. Check the unit; "
        "the model may not hold there."
    )
