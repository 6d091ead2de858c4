"""Opening a file as a table. Where the format does not say where the table is, it is found."""

from collections.abc import Iterator

from exactsubset.tables.formats.grid import Grid
from exactsubset.tables.formats.opening import Origin, open_file
from exactsubset.tables.formats.sheet import Block, BlockCache, Request, Sheet
from exactsubset.tables.layout.body import Body
from exactsubset.tables.layout.heading import find_heading


def open_sheet(source: Origin, request: Request) -> Sheet:
    opened = open_file(source, request)
    return opened if isinstance(opened, Sheet) else _find_table(opened, request, source.name)


def _find_table(grid: Grid, request: Request, source: str) -> Sheet:
    heading = find_heading(grid, request, source)

    def read() -> Iterator[Block]:
        body = Body(heading, request, source, grid.notices)
        stretches = grid.stretches(len(heading.names), heading.last_row)
        return filter(len, map(body.block, stretches))

    return Sheet(
        heading.names,
        BlockCache(read),
        grid.notices,
        grid.delimiter,
        heading.unnamed,
        headings=heading.untidy,
    )
