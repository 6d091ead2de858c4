"""Writing a table of results in the format that its file's name says."""

import gzip
import re
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from itertools import chain
from typing import IO, Any, cast

from exactsubset.report.text import printable
from exactsubset.runtime.workbooks import MOST_ROWS, new_workbook, write_cell

Types = Mapping[str, type]  # of each column: int, float or str
Batches = Iterable[list[list[Any]]]  # a list for each column, with None for an empty cell
Writer = Callable[[IO[bytes], Types, Batches], None]

# A spreadsheet would run such text as a formula. A signed number is safe.
_IS_FORMULA = re.compile(r"\s*(?![-+]?[\d.,]*([eE][-+]?\d+)?%?$)[-+=@]").match

_NOT_WRITTEN = (
    *(".xls", ".xlsm", ".xlsb", ".ods", ".json", ".feather", ".arrow", ".dta", ".sav", ".rds"),
    *(".rda", ".rdata", ".sas7bdat", ".arff", ".html", ".zip", ".bz2", ".xz", ".zst"),
)


def writer_for(path: str) -> Writer:
    """The writer for a file's name. Any name that promises no other format gets CSV."""
    name = path.lower()
    if name.endswith(_NOT_WRITTEN):
        raise ValueError(f"--output cannot write {path}; use .csv, .tsv, .xlsx or .parquet")
    if name.endswith(".gz"):
        return partial(_write_packed, writer_for(path[:-3]))
    if name.endswith(".xlsx"):
        return _write_workbook
    if name.endswith((".parquet", ".pq")):
        return _write_parquet
    return partial(_write_text, delimiter="\t" if name.endswith((".tsv", ".tab")) else ",")


def _write_text(stream: IO[bytes], types: Types, batches: Batches, delimiter: str) -> None:
    def spell(text: str | None) -> str:
        text = printable(text or "")
        text = f"'{text}" if _IS_FORMULA(text) else text
        # Also at a semicolon, where some spreadsheets would start a new cell.
        return '"' + text.replace('"', '""') + '"' if set(text) & set('",;') else text

    def spell_number(value: float | None) -> str:
        return "" if value is None else repr(value)

    stream.write(f"{delimiter.join(map(spell, types))}\n".encode())
    for batch in batches:
        columns = [
            map(spell if kind is str else spell_number, column)
            for kind, column in zip(types.values(), batch, strict=True)
        ]
        lines = (delimiter.join(row) + "\n" for row in zip(*columns, strict=True))
        stream.write("".join(lines).encode())


def _write_packed(write: Writer, stream: IO[bytes], types: Types, batches: Batches) -> None:
    with gzip.GzipFile("", "wb", fileobj=stream, mtime=0) as packed:
        write(cast(IO[bytes], packed), types, batches)


def _write_parquet(stream: IO[bytes], types: Types, batches: Batches) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    stored = {int: pa.int64(), float: pa.float64(), str: pa.string()}
    schema = pa.schema((name, stored[kind]) for name, kind in types.items())
    with pq.ParquetWriter(stream, schema) as file:
        for batch in batches:
            file.write_table(pa.table(batch, schema=schema))


def _write_workbook(stream: IO[bytes], types: Types, batches: Batches) -> None:
    rows = chain([tuple(types)], (row for batch in batches for row in zip(*batch, strict=True)))
    with new_workbook(stream) as book:
        sheet = book.add_worksheet("predictions")
        sheet.freeze_panes(1, 0)
        for at, row in enumerate(rows):
            if at == MOST_ROWS:
                raise ValueError(f"a worksheet holds {at - 1:,} rows; write .csv or .parquet")
            for column, value in enumerate(row):
                write_cell(sheet, at, column, value)
