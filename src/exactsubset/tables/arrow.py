"""Cells held by Arrow, which parses large files quickly. Small text files never load it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from exactsubset.problem import Floats, Indices
from exactsubset.tables.cells import Cells, DateCells, NumberCells, TextCells
from exactsubset.tables.dates import MICROSECONDS_A_DAY
from exactsubset.tables.spelling import COMMON_MISSING


class ArrowText(Cells):
    def __init__(self, array: Any) -> None:
        super().__init__()
        self._array = array.fill_null("") if array.null_count else array

    def plain(self, mark: str) -> Floats | None:
        head = [text.strip(" ") for text in self.texts(0, 8)]
        if TextCells(head).plain(mark) is None:
            return None  # A cast that fails on every cell is slow.
        array = self._array
        if mark == ",":
            if pc.any(pc.match_substring(array, ".")).as_py():
                return None
            array = pc.replace_substring(array, ",", ".")
        values = _cast(array) if tuple(head) == tuple(self.texts(0, 8)) else None
        if values is None:
            array = pc.ascii_trim(array, " ")
            missing = pc.is_in(array, pa.array(sorted(COMMON_MISSING), array.type))
            values = _cast(pc.if_else(missing, None, array))
        return values

    def texts(self, start: int, stop: int) -> Sequence[str]:
        return self._array[start:stop].to_pylist()

    def has_marks(self) -> bool:
        return any(pc.any(pc.match_substring(self._array, mark)).as_py() for mark in ".,")

    def _encode(self) -> tuple[list[str], Indices]:
        encoded = self._array.dictionary_encode()
        return encoded.dictionary.to_pylist(), encoded.indices.to_numpy().astype(np.int64)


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


def typed_cells(array: Any) -> Cells:
    kind = array.type
    if pa.types.is_dictionary(kind):
        return typed_cells(array.dictionary_decode())
    if pa.types.is_date(kind) or pa.types.is_timestamp(kind):
        moments = array.cast(pa.timestamp("us", getattr(kind, "tz", None)), safe=False)
        return DateCells(_floats(moments.cast(pa.int64())) / MICROSECONDS_A_DAY)
    if pa.types.is_duration(kind):
        return NumberCells(
            _floats(array.cast(pa.duration("us"), safe=False).cast(pa.int64())) / 1e6
        )
    if pa.types.is_decimal(kind):
        # Through text, as the direct cast is not correctly rounded.
        return NumberCells(_floats(array.cast(pa.string())))
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return NumberCells(_floats(array))
    text = array.cast(pa.large_string())
    text.validate(full=True)
    return ArrowText(text)


def _floats(array: Any) -> Floats:
    return array.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _cast(array: Any) -> Floats | None:
    try:
        values = _floats(array)
    except pa.ArrowInvalid:
        return None
    return None if np.isinf(values).any() else values
