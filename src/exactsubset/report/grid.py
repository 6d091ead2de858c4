"""Terminal tables whose cells are always plain text."""

from collections.abc import Collection, Iterable, Sequence

from rich import box
from rich.table import Table
from rich.text import Text

from exactsubset.report.text import printable


def grid(
    headers: Sequence[str],
    rows: Iterable[Sequence[object]],
    *,
    left: Collection[int] = (0,),
    bold: Collection[int] = (),
) -> Table:
    """A table. Columns numbered in `left` hold words and may wrap; the others hold numbers."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for place, header in enumerate(headers):
        words = place in left
        table.add_column(
            Text(printable(header)),
            justify="left" if words else "right",
            no_wrap=not words,
            overflow="fold",
        )
    for place, row in enumerate(rows):
        cells = (Text(printable(cell)) for cell in row)
        table.add_row(*cells, style="bold" if place in bold else None)
    return table
