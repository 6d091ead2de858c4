"""A table that a library has read whole, and whose format names the columns."""

from collections.abc import Iterable, Mapping, Sequence
from datetime import date, time, timedelta
from typing import Any

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.tables.formats.cells import (
    Cells,
    DateCells,
    LabelledCells,
    NumberCells,
    TextCells,
    seconds_of,
)
from exactsubset.tables.formats.sheet import Block, Sheet, check_width
from exactsubset.tables.names import listing, make_unique, name_columns, quoted, tidy
from exactsubset.tables.spelling.dates import MICROSECONDS_A_DAY
from exactsubset.tables.spelling.labels import spell_typed


def whole_sheet(
    source: str,
    names: Sequence[str],
    columns: Sequence[Cells | str],
    categories: Iterable[int] = (),
    notices: dict[str, str] | None = None,
) -> Sheet:
    """A string stands for a column of that unusable type. `categories` has their positions."""
    check_width(len(names), source)
    notices = {} if notices is None else notices
    unique = name_columns([tidy(name) for name in names], notices)
    column_of = dict(zip(unique, columns, strict=True))
    cells = {name: one for name, one in column_of.items() if isinstance(one, Cells)}
    n_rows = max(map(len, cells.values()), default=0)
    blocks = [Block(cells, 0, range(1, n_rows + 1))] if n_rows else []
    return Sheet(
        unique,
        lambda _: iter(blocks),
        notices,
        typed={name for name, one in column_of.items() if not isinstance(one, TextCells)},
        declared_categories={unique[at] for at in categories},
        unusable={name: one for name, one in column_of.items() if isinstance(one, str)},
    )


def python_cells(values: Sequence[Any], single: bool = False) -> Cells:
    """Cells of values that are all of one type, or None. `single` says that they were float32."""
    first = next((value for value in values if value is not None and value == value), None)
    if isinstance(first, str):
        return TextCells([value if isinstance(value, str) else "" for value in values])
    if isinstance(first, date):
        moments = np.array(values, dtype="datetime64[us]")
        days = moments.astype(np.int64) / MICROSECONDS_A_DAY
        return DateCells(np.where(np.isnat(moments), np.nan, days))
    if isinstance(first, time | timedelta):
        values = [seconds_of(one) if isinstance(one, time | timedelta) else None for one in values]
    numbers = np.array(values, dtype=np.float64)
    return NumberCells(numbers, numbers.astype(np.float32) if single else None)


def coded_cells(values: Floats, labels: Mapping[float, str]) -> tuple[Cells, bool]:
    """Codes with their labels, and whether each has one: only then are they surely categories."""
    texts = make_unique(tidy(str(text)) or spell_typed(code) for code, text in labels.items())
    present = np.unique(values[~np.isnan(values)]).tolist()
    named = dict(zip(labels, texts, strict=True))
    return LabelledCells(values, named), all(code in labels for code in present)


def partial_labels_notice(names: Sequence[str]) -> dict[str, str]:
    if not names:
        return {}
    return {
        "labels": f"Only some values of {listing([quoted(name) for name in names])} have labels, "
        "so they are read as numbers. Name codes for no answer in --na, or use --categorical."
    }
