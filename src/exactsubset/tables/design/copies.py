"""Columns of new rows that are copied beside their predictions."""

import math
import re
from collections.abc import Sequence

from exactsubset.tables.formats.sheet import Sheet

_IS_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}").fullmatch  # a spreadsheet keeps 15 digits


def copied_types(sheet: Sheet, names: Sequence[str]) -> dict[str, type]:
    """A column is copied as numbers only if that loses nothing, such as the zeros of 007."""
    types: dict[str, type] = dict.fromkeys(names, int)
    for block in sheet.blocks(names) if names else ():
        for name in [name for name in names if types[name] is not str]:
            texts = set(block.cells[name].shown(0, len(block))) - {""}
            if not all(map(_IS_WHOLE, texts)):
                is_exact = all(_IS_WHOLE(text) or _is_shortest_float(text) for text in texts)
                types[name] = float if is_exact else str
    return types


def _is_shortest_float(text: str) -> bool:
    try:
        return repr(float(text)) == text and math.isfinite(float(text))
    except ValueError:
        return False
