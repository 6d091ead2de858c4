"""Writing a table of results in the format that its file's name says."""

import re
from collections.abc import Iterable, Mapping
from typing import IO, Any

from exactsubset.report.text import printable

Types = Mapping[str, type]  # of each column: int, float or str
Batches = Iterable[list[list[Any]]]  # a list for each column, with None for an empty cell

# A spreadsheet would run such text as a formula. A signed number is safe.
_IS_FORMULA = re.compile(r"\s*(?![-+]?[\d.,]*([eE][-+]?\d+)?%?$)[-+=@]").match


def write_text(stream: IO[bytes], types: Types, batches: Batches, delimiter: str = ",") -> None:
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
