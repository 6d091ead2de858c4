"""A live line of progress on standard error, shown only on a terminal."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from exactsubset.cli.printing import console
from exactsubset.report.text import number, number_down, percent_up, printable

if TYPE_CHECKING:
    from exactsubset.result import Progress


@contextmanager
def live_status(first: str) -> Iterator[Callable[[str], None]]:
    """Show a line with a spinner and a clock until the block ends. Yields a way to change it."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return

    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    screen = console(stderr=True)
    spinner = Spinner("line" if screen.options.ascii_only else "dots", style="cyan")
    start, line = time.monotonic(), first

    def render() -> Spinner:
        spinner.update(text=Text(f"{time.monotonic() - start:.0f} s  {printable(line)}"))
        return spinner

    def change(text: str) -> None:
        nonlocal line
        line = text

    with Live(
        console=screen,
        get_renderable=render,
        transient=True,
        refresh_per_second=8,
        redirect_stdout=False,
    ):
        yield change


def search_callback(update: Callable[[str], None]) -> "Callable[[Progress], None] | None":
    """None where nobody is watching, since each report costs the search a fit."""
    return (lambda progress: update(_describe(progress))) if sys.stderr.isatty() else None


def _describe(progress: "Progress") -> str:
    """The solver's objective is half the (penalised) RSS, and users think in RSS."""
    return (
        f"k={progress.k}  best {number(2 * progress.objective)}  "
        f"bound {number_down(2 * progress.lower_bound)}  gap {percent_up(progress.gap)}  "
        f"nodes {progress.nodes:,}"
    )
