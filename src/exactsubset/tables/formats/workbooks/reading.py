"""Excel and OpenDocument workbooks."""

import zipfile
from collections.abc import Callable
from datetime import datetime, time, timedelta
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from exactsubset.tables import limits
from exactsubset.tables.formats.cells import seconds_of, spell_moment
from exactsubset.tables.formats.grid import Grid, Row, Rows, count_expected, is_blank
from exactsubset.tables.formats.sheet import Request
from exactsubset.tables.formats.source import ZIP, Source, explaining_damage
from exactsubset.tables.formats.workbooks.facts import Merge, cell_name
from exactsubset.tables.formats.workbooks.inspection import inspect_workbook
from exactsubset.tables.names import choice_notice, counted, listing, named_sheet
from exactsubset.tables.rules import Rules
from exactsubset.tables.spelling.labels import spell_typed


def open_workbook(source: Source, request: Request) -> Grid:
    _check_size(source)
    facts_of = inspect_workbook(source)
    explained = explaining_damage(source.name, "a workbook", CalamineError, "damaged or locked")
    with source.open() as stream, explained:
        workbook = CalamineWorkbook.from_filelike(stream)

        def load(title: str) -> Any:
            facts_of(title)  # refuses a sheet that the library would need too much memory for
            return workbook.get_sheet_by_name(title)

        worksheets = [one for one in workbook.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
        titles = [one.name for one in worksheets]
        if request.options.sheet is not None:
            title = named_sheet(titles, request.options.sheet, source.name)
        else:
            titles = [one.name for one in worksheets if one.visible == SheetVisibleEnum.Visible]
            title = _likeliest_sheet(load, titles, request, source.name)
        sheet, notices = load(title), {}
        if request.options.sheet is None and len(titles) > 1:
            notices["sheet"] = choice_notice("sheet", title, titles)
        rows = _rows(sheet, None, request.rules, notices)
    facts = facts_of(title)
    if request.rules.merged_cells and rows:
        merged = [(top, end[0], left) for (top, left), end in sheet.merged_cell_ranges or ()]
        _fill_merged(rows, sheet.start, sorted(merged or facts.merged), notices)
    if hidden := _hidden_rows(rows, facts.hidden):
        notices["hidden"] = (
            f"The sheet hides {counted(len(hidden), 'row')} ({listing(hidden, 3)}). Hidden and "
            "filtered rows are read like the others; delete any that are not wanted."
        )
    return Grid(rows[: _sample_size(request)], lambda *_: iter([Rows(rows, True)]), notices)


def _check_size(source: Source) -> None:
    if source.head(4) == ZIP:
        with source.open() as stream, zipfile.ZipFile(stream) as archive:
            size = sum(entry.file_size for entry in archive.infolist())
        if size > limits.MOST_WORKBOOK_BYTES:
            raise ValueError(
                f"{source.name} unpacks to {size / 2**30:.1f} GB, and the limit for a workbook is "
                f"{limits.MOST_WORKBOOK_BYTES / 2**30:.0f} GB. Save the sheet as CSV."
            )


def _likeliest_sheet(
    load: Callable[[str], Any], titles: list[str], request: Request, source: str
) -> str:
    """The first of the sheets with most of the expected names in one row above some numbers."""
    if not titles:
        raise ValueError(f"{source} has no visible worksheet; name one with --sheet.")

    def score(title: str) -> tuple[int, bool, bool]:
        sample = _rows(load(title), _sample_size(request), request.rules, {})
        rows = [fields for _, fields in sample if not is_blank(fields)]
        found = max((count_expected(fields, request.expected) for fields in rows), default=0)
        n_numbers = sum(text[-1:].isdigit() for fields in rows for text in fields)
        return found, n_numbers > len(rows), n_numbers > 0

    return titles[0] if len(titles) == 1 else max(titles, key=score)


def _sample_size(request: Request) -> int:
    return (request.options.header_row or 0) + limits.SAMPLE_ROWS


def _rows(sheet: Any, most: int | None, rules: Rules, notices: dict[str, str]) -> list[Row]:
    def spell(value: object) -> str:
        if isinstance(value, float):
            return spell_typed(value)
        if isinstance(value, datetime):
            return spell_moment(value)
        if isinstance(value, timedelta) or (isinstance(value, time) and rules.stored_types):
            notices["times"] = "Times of day and durations are read as seconds."
            return spell_typed(seconds_of(value))
        return str(value)

    if sheet.start is None:
        return []
    values = sheet.to_python(nrows=most)
    return [
        (at, row if row.count("") == len(row) else list(map(spell, row)))
        for at, row in enumerate(values, sheet.start[0] + 1)
    ]


def _fill_merged(
    rows: list[Row], start: tuple[int, int], merged: list[Merge], notices: dict[str, str]
) -> None:
    """A cell merged down several rows holds for each. One merged across is a title, and stays."""
    places = []
    for top, bottom, column in merged:
        first, at = top - start[0], column - start[1]
        if 0 <= first < len(rows) and 0 <= at < len(rows[first][1]) and rows[first][1][at]:
            # A row with nothing else in it is a part of a tall title or of a tall row.
            below = [fields for _, fields in rows[first + 1 : bottom - start[0] + 1]]
            for fields in below:
                if not fields[at] and any(fields):
                    fields[at] = rows[first][1][at]
                    places.append(cell_name(top, column))
    if places:
        shown = listing(list(dict.fromkeys(places)), 3)
        notices["merged"] = f"Repeated the value of each merged cell ({shown}) in all its rows."


def _hidden_rows(rows: list[Row], hidden: list[range]) -> list[str]:
    first = rows[0][0] - 1 if rows else 0
    covered = (rows[max(one.start - first, 0) : max(one.stop - first, 0)] for one in hidden)
    return [str(number) for some in covered for number, fields in some if any(fields)]
