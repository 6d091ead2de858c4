"""Parquet files and folders of them, a few pages at a time however large their row groups are."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from exactsubset.tables import limits
from exactsubset.tables.formats.arrow import (
    declared_by,
    is_text,
    is_usable,
    keeps_order,
    repeated_text,
    typed_cells,
)
from exactsubset.tables.formats.parquet_parts import parts_in
from exactsubset.tables.formats.sheet import (
    Block,
    Declared,
    Request,
    Sheet,
    SubsetCache,
    check_width,
    untidy_headings,
)
from exactsubset.tables.formats.source import Source, explaining_damage
from exactsubset.tables.names import name_columns, quoted, tidy
from exactsubset.tables.rules import Rules


def open_parquet(source: Source, request: Request) -> Sheet:
    rules = request.rules
    parts = parts_in(Path(source.name)) if source.is_folder else [(source, {})]
    first, first_keys = parts[0]
    with _opened(first, rules) as file:
        schema, n_rows = file.schema_arrow, file.metadata.num_rows * len(parts)  # roughly
        index, declared = _pandas_roles(schema)
        declared |= _dictionaries(file, rules)
    keys = [key for key in first_keys if key not in schema.names]
    stored = [*schema.names, *keys]
    check_width(len(stored), source.name)
    notices: dict[str, str] = {}
    names = name_columns([tidy(name) for name in stored], notices)
    stored_as = dict(zip(names, stored, strict=True))
    rows_at_once = min(max(limits.BLOCK_CELLS // max(len(names), 1), 256), 2**16)

    def read(wanted: Collection[str]) -> Iterator[Block]:
        # Every column that shares a stored name with a wanted one comes too, in the file's order.
        sharing: dict[str, list[str]] = {stored_as[name]: [] for name in wanted}
        for name, stored_name in stored_as.items():
            sharing.get(stored_name, []).append(name)
        in_paths = {key: sharing.pop(key)[0] for key in keys if key in sharing}
        order = [name for group in sharing.values() for name in group]
        start = 0
        for part, values in parts:
            with _opened(part, rules) as file:
                if part is not first:
                    _check_alike(
                        part,
                        [*file.schema_arrow.names, *values],
                        first,
                        [*schema.names, *first_keys],
                    )
                for group in range(file.num_row_groups):
                    # One group at a time, as a reader of them all holds on to what it has read.
                    for batch in file.iter_batches(rows_at_once, [group], list(sharing), False):
                        columns = (typed_cells(column, rules) for column in batch.columns)
                        cells = dict(zip(order, columns, strict=True))
                        for key, name in in_paths.items():
                            cells[name] = repeated_text(values[key], len(batch))
                        if len(batch):
                            yield Block(cells, start, range(start + 1, start + 1 + len(batch)))
                        start += len(batch)

    types = dict(zip(names, schema.types, strict=False))
    return Sheet(
        names,
        SubsetCache(read) if n_rows * len(names) <= limits.CACHED_CELLS else read,
        notices,
        unnamed={name for name in names if not tidy(stored_as[name])},
        typed={name for name, kind in types.items() if not is_text(kind)},
        declared_categories={
            name: declared[stored_as[name]] for name in types if stored_as[name] in declared
        },
        row_names={name for name in names if stored_as[name] in index},
        unusable={name: str(kind) for name, kind in types.items() if not is_usable(kind)},
        headings=untidy_headings(names, stored),
    )


def _pandas_roles(schema: Any) -> tuple[set[str], dict[str, Declared]]:
    """The columns that were a frame's index, and its categories. Arrow restores only text ones."""
    try:
        facts = schema.pandas_metadata or {}
        index = {name for name in facts.get("index_columns", ()) if isinstance(name, str)}
        columns = facts.get("columns", ())
        return index, {
            one["field_name"]: Declared(ordered=bool((one.get("metadata") or {}).get("ordered")))
            for one in columns
            if one["pandas_type"] == "categorical"
        }
    except (ValueError, KeyError, TypeError, AttributeError):
        return set(), {}  # Any program may write these notes, and the data stand without them.


def _dictionaries(file: Any, rules: Rules) -> dict[str, Declared]:
    """The categories that Arrow restores. The first rows come with the whole dictionary."""
    schema = file.schema_arrow
    declared = {one.name: Declared() for one in schema if pa.types.is_dictionary(one.type)}
    if declared and file.num_row_groups:
        for batch in islice(file.iter_batches(1, [0], list(declared), False), 1):
            for name, array in zip(batch.schema.names, batch.columns, strict=True):
                if pa.types.is_dictionary(array.type):
                    declared[name] = declared_by(array, keeps_order(schema), rules)
    return declared


def _check_alike(part: Source, names: list[str], first: Source, expected: list[str]) -> None:
    for name in sorted(set(names) ^ set(expected)):
        having, lacking = (part, first) if name in names else (first, part)
        raise ValueError(
            f"{having.name} has the column {quoted(name)}, and {lacking.name} does not."
        )


@contextmanager
def _opened(source: Source, rules: Rules) -> Iterator[Any]:
    with source.open() as stream, explaining_damage(source.name, "Parquet", pa.ArrowException):
        # In nanoseconds, Spark's INT96 dates would wrap round outside the years 1677 to 2262.
        unit = "us" if rules.stored_types else None
        yield pq.ParquetFile(
            stream, pre_buffer=False, buffer_size=2**16, coerce_int96_timestamp_unit=unit
        )
