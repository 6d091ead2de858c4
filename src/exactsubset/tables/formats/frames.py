"""A table in memory: a pandas or Polars frame, an Arrow table, or a dictionary."""

from collections.abc import Callable, Collection, Iterator, Mapping
from typing import Any

import pyarrow as pa

from exactsubset.tables import limits
from exactsubset.tables.formats.arrow import (
    declared_by,
    is_text,
    is_usable,
    keeps_order,
    typed_cells,
)
from exactsubset.tables.formats.sheet import Block, Sheet, SubsetCache, check_width, untidy_headings
from exactsubset.tables.names import name_columns, quoted, tidy
from exactsubset.tables.rules import Rules

_WIDE_INTEGERS = ("Int128", "UInt128")  # Polars has them, and Arrow and NumPy do not


class Frame:
    """A table in memory, whose columns become Arrow arrays on demand. An index is no column."""

    name = "the table"

    def __init__(self, data: Any) -> None:
        self._arrays: dict[int, Any] = {}
        self._convert: Callable[[int], Any]
        if hasattr(data, "collect_schema") and hasattr(data, "collect"):  # a lazy Polars frame
            data = data.collect()
        self.keeps_order = False  # whether the order of any categories is the user's own
        if hasattr(data, "iloc") and data.ndim == 2:
            labels, self.n_rows, self.keeps_order = list(data.columns), len(data), True
            self._convert = lambda at: _from_pandas(data.iloc[:, at])
        elif hasattr(data, "to_series") and hasattr(data, "columns"):
            labels, self.n_rows = data.columns, len(data)
            self._convert = lambda at: _from_polars(data.to_series(at))
        else:
            table = _arrow_table(data)
            labels, self.n_rows, self._convert = table.column_names, len(table), table.column
            self.keeps_order = keeps_order(table.schema) or isinstance(data, Mapping)
        self.labels = [str(label) for label in labels]
        check_width(len(self.labels), self.name)

    def array(self, at: int) -> Any:
        if at not in self._arrays:
            array = self._convert(at)
            if isinstance(array, pa.ChunkedArray):
                array = array.combine_chunks()
            if pa.types.is_dictionary(array.type) and is_text(array.type):
                # Arrow cannot decode a dictionary of string views, which Polars makes.
                words = array.dictionary.cast(pa.large_string())
                array = pa.DictionaryArray.from_arrays(
                    array.indices, words, ordered=array.type.ordered
                )
            self._arrays[at] = array
        return self._arrays[at]


def open_frame(frame: Frame, rules: Rules) -> Sheet:
    notices: dict[str, str] = {}
    given = [tidy(label) for label in frame.labels]
    names = name_columns(given, notices)
    sheet = sheet_of(frame, {name: frame.array(at) for at, name in enumerate(names)}, rules)
    sheet.notices, sheet.headings = notices, untidy_headings(names, frame.labels)
    sheet.unnamed = {name for name, own in zip(names, given, strict=True) if not own}
    return sheet


def sheet_of(frame: Frame, arrays: Mapping[str, Any], rules: Rules) -> Sheet:
    """A sheet of some of a frame's arrays, under these names."""
    n_rows = frame.n_rows
    step = max(limits.BLOCK_CELLS // max(len(arrays), 1), 256)

    def read(wanted: Collection[str]) -> Iterator[Block]:
        for start in range(0, n_rows, step):
            stop = min(start + step, n_rows)
            cells = {name: typed_cells(arrays[name][start:stop], rules) for name in wanted}
            yield Block(cells, start, range(start + 1, stop + 1))

    types = {name: array.type for name, array in arrays.items()}
    return Sheet(
        list(arrays),
        SubsetCache(read),
        {},
        typed={name for name, kind in types.items() if not is_text(kind)},
        declared_categories={
            name: declared_by(array, frame.keeps_order, rules)
            for name, array in arrays.items()
            if pa.types.is_dictionary(array.type)
        },
        unusable={name: str(kind) for name, kind in types.items() if not is_usable(kind)},
    )


def _arrow_table(data: Any) -> Any:
    data = _as_columns(data)
    if isinstance(data, Mapping):
        columns = [_from_values(name, values) for name, values in data.items()]
        if len(set(map(len, columns))) > 1:
            raise ValueError("The columns of the table differ in length.")
        return pa.table(columns, names=[str(name) for name in data])
    if hasattr(data, "__arrow_c_stream__") and not hasattr(data, "dtype"):
        return pa.table(data)
    raise TypeError(
        "The data must be the path of a file, or a pandas, Polars or Arrow table, or a dictionary "
        f"of columns, not {type(data).__name__}."
    )


def _as_columns(data: Any) -> Any:
    """One row (a Series, a named tuple, a dictionary of values) or a list of rows, by column."""
    if hasattr(data, "_asdict"):
        data = data._asdict()
    elif hasattr(data, "iloc") and data.index.is_unique:
        data = dict(data.items())
    elif fields := getattr(getattr(data, "dtype", None), "names", None):  # NumPy's records
        data = {name: data[name] for name in fields}
    if isinstance(data, Mapping) and all(map(_is_one_value, data.values())):
        return {name: [value] for name, value in data.items()}
    if isinstance(data, list) and data and all(isinstance(row, Mapping) for row in data):
        names = dict.fromkeys(name for row in data for name in row)
        return {name: [row.get(name) for row in data] for name in names}
    return data


def _is_one_value(value: Any) -> bool:
    return isinstance(value, str) or not hasattr(value, "__len__")


def _from_pandas(column: Any) -> Any:
    if column.dtype.name == "category":
        levels, codes = column.cat.categories, column.cat.codes.to_numpy()
        words = _from_pandas(levels.to_series())
        indices = pa.array(codes, mask=codes < 0)
        return pa.DictionaryArray.from_arrays(indices, words, ordered=column.cat.ordered)
    if column.dtype.name.startswith("Sparse"):
        column = column.sparse.to_dense()
    try:
        array = pa.array(column, from_pandas=True)
        if not isinstance(array.type, pa.BaseExtensionType):
            return array
    except (pa.ArrowException, OverflowError):
        pass
    # Periods, intervals, or numbers among words: read as a file of them would be.
    return _spelt(None if gap else one for one, gap in zip(column, column.isna(), strict=True))


def _from_polars(column: Any) -> Any:
    if str(column.dtype) in _WIDE_INTEGERS:
        column = column.cast(float)
    return _spelt(column) if column.dtype.is_object() else column.to_arrow()


def _from_values(name: object, values: Any) -> Any:
    if _is_one_value(values):
        raise TypeError(f"The column {quoted(str(name))} must be a list with a value for each row.")
    try:
        return pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):
        return _spelt(values)


def _spelt(values: Any) -> Any:
    return pa.array([None if one is None else str(one) for one in values], pa.large_string())
