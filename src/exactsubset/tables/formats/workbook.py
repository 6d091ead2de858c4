"""Excel and OpenDocument workbooks."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from typing import Any

from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from exactsubset.tables import limits
from exactsubset.tables.formats.cells import spell_moment
from exactsubset.tables.formats.grid import Grid, Row, Rows, count_expected, is_blank
from exactsubset.tables.formats.sheet import Request
from exactsubset.tables.formats.source import ZIP, Source
from exactsubset.tables.names import NameIndex, listing, quoted
from exactsubset.tables.spelling.labels import spell_typed


def open_workbook(source: Source, request: Request) -> Grid:
    _check_size(source)
    with source.open() as stream, _explaining(source):
        workbook = CalamineWorkbook.from_filelike(stream)
        worksheets = [one for one in workbook.sheets_metadata if one.typ == SheetTypeEnum.WorkSheet]
        titles = [one.name for one in worksheets]
        if request.options.sheet is not None:
            title = _named_sheet(titles, request.options.sheet, source.name)
        else:
            titles = [one.name for one in worksheets if one.visible == SheetVisibleEnum.Visible]
            title = _likeliest_sheet(workbook, titles, request, source.name)
        rows = _rows(workbook, title, None)
    notices = {}
    if request.options.sheet is None and len(titles) > 1:
        notices["sheet"] = (
            f"Read the sheet {quoted(title)}, of {listing([quoted(one) for one in titles])}. "
            "--sheet picks another."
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


@contextmanager
def _explaining(source: Source) -> Iterator[None]:
    try:
        yield
    except CalamineError as error:
        raise ValueError(
            f"Cannot read {source.name} as a workbook; it may be damaged or locked ({error})."
        ) from None


def _named_sheet(titles: list[str], wanted: str, source: str) -> str:
    matches = [wanted] if wanted in titles else NameIndex(titles).matches(wanted)
    if matches:
        return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(titles):
        return titles[int(wanted) - 1]
    shown = listing([quoted(title) for title in titles], 25)
    raise ValueError(f"--sheet names {quoted(wanted)}, but the sheets of {source} are {shown}.")


def _likeliest_sheet(workbook: Any, titles: list[str], request: Request, source: str) -> str:
    """The first of the sheets with most of the expected names in one row above some numbers."""
    if not titles:
        raise ValueError(f"{source} has no visible worksheet; name one with --sheet.")

    def score(title: str) -> tuple[int, bool, bool]:
        sample = _rows(workbook, title, _sample_size(request))
        rows = [fields for _, fields in sample if not is_blank(fields)]
        found = max((count_expected(fields, request.expected) for fields in rows), default=0)
        n_numbers = sum(text[-1:].isdigit() for fields in rows for text in fields)
        return found, n_numbers > len(rows), n_numbers > 0

    return titles[0] if len(titles) == 1 else max(titles, key=score)


def _sample_size(request: Request) -> int:
    return (request.options.header_row or 0) + limits.SAMPLE_ROWS


def _rows(workbook: Any, title: str, most: int | None) -> list[Row]:
    sheet = workbook.get_sheet_by_name(title)
    if sheet.start is None:
        return []
    values = sheet.to_python(nrows=most)
    return [(at, list(map(_spell, row))) for at, row in enumerate(values, sheet.start[0] + 1)]


def _spell(value: object) -> str:
    if isinstance(value, float):
        return spell_typed(value)
    if isinstance(value, datetime):
        return spell_moment(value)
    if isinstance(value, timedelta):
        return spell_typed(value.total_seconds())
    return str(value)
