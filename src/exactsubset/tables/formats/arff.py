"""Weka's ARFF files, dense or sparse."""

import re

import arff

from exactsubset.tables import limits
from exactsubset.tables.formats.cells import TextCells
from exactsubset.tables.formats.decoding import Decoder
from exactsubset.tables.formats.sheet import Declared, Request, Sheet
from exactsubset.tables.formats.source import Source, explaining_damage
from exactsubset.tables.formats.whole import python_cells, whole_sheet

# The library knows no dates, but they read well as text.
_DATE_TYPE = re.compile(r"""^(\s*@attribute\s+(?:'[^']*'|"[^"]*"|\S+)\s+)date\b.*""", re.IGNORECASE)


def open_arff(source: Source, request: Request) -> Sheet:
    decoder = Decoder(source, request)
    lines: list[str] = []
    with decoder.open() as stream:
        while more := stream.read(limits.BLOCK_CHARACTERS):
            lines += map(_plain_declaration, more)
    with explaining_damage(source.name, "ARFF"):
        content = arff.load(iter(lines))
    names = [name for name, _ in content["attributes"]]
    columns = [python_cells(values) for values in zip(*content["data"], strict=True)]
    kinds = enumerate(kind for _, kind in content["attributes"])
    nominal = {at: Declared.of(kind) for at, kind in kinds if isinstance(kind, list)}
    return whole_sheet(
        source.name, names, columns or [TextCells([])] * len(names), nominal, decoder.notices
    )


def _plain_declaration(line: str) -> str:
    """Weka takes tabs after a keyword, and fractions under "integer"; the library would not."""
    if not line.lstrip().startswith("@"):
        return line
    line = _DATE_TYPE.sub(r"\1string", line.replace("\t", " ").strip())
    return re.sub(r"(?i)(?<=\s)(integer|real)( *\[.*\])?$", "numeric", line)
