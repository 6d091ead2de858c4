"""A table that a library has read whole, and whose format names the columns."""

import math
from collections.abc import Mapping, Sequence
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
from exactsubset.tables.formats.sheet import Block, Declared, Sheet, check_width, untidy_headings
from exactsubset.tables.names import listing, make_unique, name_columns, quoted, tidy
from exactsubset.tables.spelling.dates import MICROSECONDS_A_DAY
from exactsubset.tables.spelling.labels import label, spell_typed


def whole_sheet(
    source: str,
    names: Sequence[str],
    columns: Sequence[Cells | str],
    categories: Mapping[int, Declared],
    notices: dict[str, str] | None = None,
) -> Sheet:
    """A string stands for a column of that unusable type. `categories` goes by position."""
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
        declared_categories={unique[at]: declared for at, declared in categories.items()},
        unusable={name: one for name, one in column_of.items() if isinstance(one, str)},
        headings=untidy_headings(unique, names),
    )


def first_value(values: Sequence[Any]) -> Any:
    """The first value that is not missing, or None."""
    return next((value for value in values if value is not None and value == value), None)


def python_cells(values: Sequence[Any], single: bool = False) -> Cells:
    """Cells of values that are all of one type, or None. `single` says that they were float32."""
    first = first_value(values)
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


def coded_cells(values: Floats, labels: Mapping[float, str]) -> tuple[Cells, Declared | None]:
    """Codes with their labels. Only if each code has one are they declared to be categories."""
    texts = make_unique(tidy(str(text)) or spell_typed(code) for code, text in labels.items())
    present = np.unique(values[~np.isnan(values)]).tolist()
    named = dict(zip(labels, texts, strict=True))
    codes = {label(named[code]): code for code in sorted(filter(math.isfinite, named))}
    is_complete = all(code in labels for code in present)
    return LabelledCells(values, named), Declared(tuple(codes), codes) if is_complete else None


def partial_labels_notice(names: Sequence[str]) -> dict[str, str]:
    if not names:
        return {}
    return {
        "labels": f"Only some values of {listing([quoted(name) for name in names])} have labels, "
        "so they are read as numbers. Name codes for no answer in --na, or use --categorical."
    }
