"""Cells held by Arrow, which parses large files quickly. Small text files never load it.

Arrays cross to and from Arrow as buffers, since its own conversions import pandas.
"""

import re
from collections.abc import Collection, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from exactsubset.arrays import Floats, Indices
from exactsubset.tables.formats.cells import Cells, DateCells, NumberCells, TextCells
from exactsubset.tables.formats.sheet import Declared
from exactsubset.tables.rules import Rules
from exactsubset.tables.spelling.dates import MICROSECONDS_A_DAY
from exactsubset.tables.spelling.missing import COMMON_MISSING

_TICKS_A_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_ISO_MOMENT = r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?"


class ArrowText(Cells):
    def __init__(self, array: Any) -> None:
        super().__init__()
        self._array = pc.coalesce(array, _strings([""])[0]) if array.null_count else array

    def __len__(self) -> int:
        return len(self._array)

    def first(self, count: int) -> Cells:
        return ArrowText(self._array[:count])

    def _plain(self, mark: str) -> Floats | None:
        # A cast is slow on each cell that fails, so the first few are tried by hand.
        head = self.texts(0, 8)
        trimmed = [text.strip(" ") for text in head]
        if TextCells(trimmed).plain(mark) is None:
            return None
        if mark == ",":
            has_points = pc.any(pc.match_substring(self._array, ".")).as_py()
            return None if has_points else _cast(pc.replace_substring(self._present(), ",", "."))
        is_bare = trimmed == head and COMMON_MISSING.isdisjoint(head)
        values = _cast(self._array) if is_bare else None
        return _cast(self._present()) if values is None else values

    def uniform(self, mark: str, unit: str) -> Floats | None:
        gap, array = "," if mark == "." else ".", self._present()
        digits = rf"-?([1-9]\d{{0,2}}([{gap}]\d{{3}})+|\d+)([{mark}]\d+)?"
        if unit:
            sign = rf"\Q{unit}\E"
            digits = rf"{digits} ?{sign}" + (f"|{sign}{digits}" if unit != "%" else "")
        if not _all_match(array, digits):
            return None
        for old, new in ((unit, ""), (" ", ""), (gap, ""), (mark, ".")):
            array = pc.replace_substring(array, old, new) if old not in ("", new) else array
        return _cast(array)

    def days(self) -> Floats | None:
        return self._days

    def texts(self, start: int, stop: int) -> Sequence[str]:
        return self._array[start:stop].to_pylist()

    def holds_any(self, texts: Collection[str]) -> bool:
        cells = pc.utf8_lower(pc.utf8_trim_whitespace(self._array))
        return bool(pc.any(pc.is_in(cells, _strings(list(texts)).cast(cells.type))).as_py())

    def has_marks(self) -> bool:
        return any(pc.any(pc.match_substring(self._array, mark)).as_py() for mark in ".,")

    def _encode(self) -> tuple[list[str], Indices]:
        encoded = self._array.dictionary_encode()
        return encoded.dictionary.to_pylist(), _view(encoded.indices.cast(pa.int64()), np.int64)

    def _present(self) -> Any:
        """The cells trimmed, and null where plainly missing."""
        array = pc.ascii_trim(self._array, " ")
        missing = pc.is_in(array, _strings(sorted(COMMON_MISSING)).cast(array.type))
        return pc.if_else(missing, pa.nulls(1, array.type)[0], array)

    @cached_property
    def _days(self) -> Floats | None:
        if not any(re.fullmatch(_ISO_MOMENT, text) for text in self.texts(0, 4)):
            return None
        array = self._present()
        try:
            return _days(array.cast(pa.timestamp("us"))) if _all_match(array, _ISO_MOMENT) else None
        except pa.ArrowInvalid:
            return None


def split_lines(text: str, delimiter: str, width: int, n_lines: int) -> list[Cells] | None:
    """The columns of text whose every line is one row of `width` fields, else None."""
    data = text.encode()
    names = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(
                column_names=names, use_threads=False, block_size=len(data) + 1
            ),
            pyarrow.csv.ParseOptions(delimiter=delimiter),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if table.num_rows != n_lines:
        return None
    return [ArrowText(column.combine_chunks()) for column in table.columns]


def is_usable(kind: Any) -> bool:
    """Whether `typed_cells` takes this Arrow type."""
    if pa.types.is_dictionary(kind):
        return is_usable(kind.value_type)
    tests = ("integer", "floating", "decimal", "boolean", "temporal", "null")
    return is_text(kind) or any(getattr(pa.types, f"is_{test}")(kind) for test in tests)


def is_text(kind: Any) -> bool:
    if pa.types.is_dictionary(kind):
        return is_text(kind.value_type)
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def typed_cells(array: Any, rules: Rules) -> Cells:
    kind = array.type
    if pa.types.is_dictionary(kind):
        return typed_cells(array.dictionary_decode(), rules)
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        values = _floats(array)
        if not rules.stored_types or array.null_count == len(array):
            return NumberCells(values)
        sort = "f" if pa.types.is_floating(kind) else "u" if str(kind)[0] == "u" else "i"
        return NumberCells(values, _view(array, f"{sort}{kind.bit_width // 8}"))
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        return DateCells(_days(array.cast(pa.timestamp("us", getattr(kind, "tz", None)), False)))
    if pa.types.is_duration(kind) or (pa.types.is_time(kind) and rules.stored_types):
        if not rules.stored_types:
            array = array.cast(pa.duration("us"), safe=False)
        ticks = array.cast(pa.int32() if kind.bit_width == 32 else pa.int64())
        return NumberCells(_floats(ticks) / _TICKS_A_SECOND[array.type.unit])
    if pa.types.is_decimal(kind):
        # Through text, as the direct cast is not correctly rounded.
        return NumberCells(_floats(array.cast(pa.string())))
    text = array.cast(pa.large_string())
    text.validate(full=True)
    return ArrowText(text)


def declared_by(array: Any, has_order: bool, rules: Rules) -> Declared:
    """The categories of a dictionary array. Unless `has_order`, they lie as they first came."""
    if not (has_order or array.type.ordered) or not is_usable(array.type):
        return Declared()
    texts = typed_cells(array.dictionary, rules).texts(0, len(array.dictionary))
    return Declared.of(texts, array.type.ordered)


def keeps_order(schema: Any) -> bool:
    """Whether pandas or R wrote a table, whose categories have an order of their own."""
    return not {b"pandas", b"r"}.isdisjoint(schema.metadata or ())


def repeated_text(text: str, count: int) -> Cells:
    return ArrowText(pa.repeat(_strings([text])[0], count))


def _strings(texts: list[str]) -> Any:
    encoded = [text.encode() for text in texts]
    ends = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    data = pa.py_buffer(b"".join(encoded))
    return pa.StringArray.from_buffers(len(texts), pa.py_buffer(ends), data)


def _all_match(array: Any, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(array, f"^({pattern})$")).as_py())


def _view(array: Any, dtype: Any) -> Any:
    return np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))[array.offset :]


def _floats(array: Any) -> Floats:
    array = array.cast(pa.float64(), safe=False)
    if array.null_count == len(array):
        return np.full(len(array), np.nan)
    values = _view(array, np.float64)
    if array.null_count:
        return np.where(_view(array.is_null().cast(pa.uint8()), np.bool_), np.nan, values)
    return values


def _days(moments: Any) -> Floats:
    return _floats(moments.cast(pa.int64())) / MICROSECONDS_A_DAY


def _cast(array: Any) -> Floats | None:
    try:
        values = _floats(array)
    except pa.ArrowInvalid:
        return None
    return None if np.isinf(values).any() else values
