"""Choosing the reader for a file. Each loads its library only when it is needed."""

from exactsubset.tables.formats.grid import Grid
from exactsubset.tables.formats.sheet import Request, Sheet
from exactsubset.tables.formats.source import OLD_EXCEL, PARQUET, ZIP, Source

_OTHER_FORMATS = {
    b"ARROW1": "an Arrow (Feather) file",
    b"%PDF-": "a PDF file",
    b"SQLite format": "an SQLite database",
    b"\x93NUMPY": "a NumPy array",
    b"\x89HDF": "an HDF5 file",
    b"(\xb5/\xfd": "packed with Zstandard",
    b"RDX": "an R data file",
    b"X\n\0\0": "an R data file",
    b"<stata_dta>": "a Stata file",
    b"$FL2": "an SPSS file",
    b'{"': "JSON",
    b"[{": "JSON",
    b"<!DOCTYPE": "a web page",
    b"<html": "a web page",
    b"<?xml": "XML",
}


def open_file(source: Source, request: Request) -> Sheet | Grid:
    head = source.head(64)
    if head.startswith((ZIP, OLD_EXCEL)):
        from exactsubset.tables.formats.workbook import open_workbook

        return open_workbook(source, request)
    if request.options.sheet is not None:
        raise ValueError(f"--sheet is for workbooks, and {source.name} is not one.")
    is_text = head.isascii() and head.decode().translate(dict.fromkeys(b"\t\r\n")).isprintable()
    if head.startswith(PARQUET) and not is_text:
        from exactsubset.tables.formats.parquet import open_parquet

        return open_parquet(source)
    for magic, what in _OTHER_FORMATS.items():
        start = b"".join(head.split()) if magic in (b'{"', b"[{") else head
        if start.startswith(magic) and not (magic == b"RDX" and is_text):
            raise ValueError(f"{source.name} is {what}. Save the table as CSV, Excel or Parquet.")
    from exactsubset.tables.formats.delimited import open_delimited

    return open_delimited(source, request)
