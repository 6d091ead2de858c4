"""Parquet files, a few pages at a time however large their row groups are."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import Any

import pyarrow as pa
import pyarrow.parquet as pq

from exactsubset.tables import limits
from exactsubset.tables.formats.arrow import is_text, is_usable, typed_cells
from exactsubset.tables.formats.sheet import Block, Sheet, check_width
from exactsubset.tables.formats.source import Source
from exactsubset.tables.names import name_columns, tidy
from exactsubset.tables.rules import Rules


def open_parquet(source: Source) -> Sheet:
    with _opened(source) as file:
        fields = list(file.schema_arrow)
    check_width(len(fields), source.name)
    notices: dict[str, str] = {}
    names = name_columns([tidy(field.name) for field in fields], notices)
    field_of = dict(zip(names, fields, strict=True))
    rows_at_once = min(max(limits.BLOCK_CELLS // max(len(names), 1), 256), 2**16)

    def blocks(wanted: Collection[str]) -> Iterator[Block]:
        # Every column that shares a stored name with a wanted one comes too, in the file's order.
        stored = dict.fromkeys(field_of[name].name for name in wanted)
        sharing: dict[str, list[str]] = {name: [] for name in stored}
        for name, field in field_of.items():
            sharing.get(field.name, []).append(name)
        order = [name for group in sharing.values() for name in group]
        start = 0
        with _opened(source) as file:
            for group in range(file.num_row_groups):
                # One group at a time, as a reader of them all holds on to what it has read.
                for batch in file.iter_batches(rows_at_once, [group], list(stored), False):
                    cells = dict(
                        zip(order, (typed_cells(c, Rules()) for c in batch.columns), strict=True)
                    )
                    if len(batch):
                        yield Block(cells, start, range(start + 1, start + 1 + len(batch)))
                    start += len(batch)

    types = {name: field.type for name, field in field_of.items()}
    return Sheet(
        names,
        blocks,
        notices,
        unnamed={name for name, field in field_of.items() if not tidy(field.name)},
        typed={name for name, kind in types.items() if not is_text(kind)},
        declared_categories={name for name, kind in types.items() if pa.types.is_dictionary(kind)},
        unusable={name: str(kind) for name, kind in types.items() if not is_usable(kind)},
    )


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    with source.open() as stream:
        try:
            yield pq.ParquetFile(stream, pre_buffer=False, buffer_size=2**16)
        except pa.ArrowException as error:
            if isinstance(error, MemoryError):
                raise
            raise ValueError(
                f"Cannot read {source.name} as Parquet; it may be damaged or cut short ({error})."
            ) from None
