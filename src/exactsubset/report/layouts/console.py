"""Lines and tables as text for a stream. A string is never markup, nor holds a control code."""

import io
from collections.abc import Iterable
from typing import IO, TYPE_CHECKING

from exactsubset.report.text import printable

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

# Nothing wraps in a file or a pipe, so that names stay whole for `grep`.
_UNLIMITED_WIDTH = 100_000


def console(stream: IO[str], width: int = _UNLIMITED_WIDTH) -> "Console":
    """A terminal has its own width."""
    from rich.console import Console

    return Console(
        file=stream,
        width=None if stream.isatty() else width,
        markup=False,
        emoji=False,
        highlight=False,
        force_jupyter=False,
    )


def rendered(parts: Iterable["RenderableType"], screen: "Console") -> str:
    with screen.capture() as captured:
        for part in parts:
            screen.print(printable(part) if isinstance(part, str) else part)
    return "".join(line.rstrip(" ") + "\n" for line in captured.get().splitlines())


def plain_text(parts: Iterable["RenderableType"]) -> str:
    from rich.text import Text

    return Text.from_ansi(rendered(parts, console(io.StringIO(), 100))).plain.rstrip("\n")
