"""Measuring the sheets of an .xls file."""

import io

from exactsubset.tables.formats.source import Source
from exactsubset.tables.formats.workbooks.facts import SheetFacts


def xls_sheets(source: Source) -> dict[str, SheetFacts]:
    import xlrd

    with source.open() as stream:
        content = stream.read()
    try:
        book = xlrd.open_workbook(
            file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
    except Exception:  # It is the stricter reader, so the other one is left to judge the file.
        return {}
    sheets = {}
    for sheet in book.sheets():  # At most 65,536 rows of 256 columns, so only text can be too much.
        cells = (value for row in range(sheet.nrows) for value in sheet.row_values(row))
        sheets[sheet.name] = SheetFacts(
            n_characters=sum(len(value) for value in cells if isinstance(value, str)),
            hidden=[
                range(row, row + 1) for row, one in sorted(sheet.rowinfo_map.items()) if one.hidden
            ],
        )
    return sheets
