"""All that the commands print: results to standard output, the rest to standard error.

A string is never read as markup, and its control codes are spelled out, so it is safe to print
names that came from a user's file.
"""

import json
import math
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from exactsubset.report.text import printable

if TYPE_CHECKING:
    from rich.console import Console, RenderableType

# Nothing wraps in a file or a pipe, so that names stay whole for `grep`.
_UNLIMITED_WIDTH = 100_000


def console(*, stderr: bool = False) -> "Console":
    from rich.console import Console

    stream = sys.stderr if stderr else sys.stdout
    width = None if stream.isatty() else _UNLIMITED_WIDTH
    return Console(stderr=stderr, width=width, markup=False, emoji=False, highlight=False)


def show(*parts: "RenderableType", style: str | None = None) -> None:
    """Print results: lines of text, or tables from `report.grid.grid`."""
    screen = console()
    with screen.capture() as captured:
        for part in parts or ("",):
            screen.print(printable(part) if isinstance(part, str) else part, style=style)
    sys.stdout.write("".join(line.rstrip(" ") + "\n" for line in captured.get().splitlines()))
    sys.stdout.flush()


def show_json(value: Mapping[str, Any]) -> None:
    """Print one strict JSON object. NumPy values are converted; NaN and infinity become null."""
    print(json.dumps(_strict(value), indent=2, allow_nan=False), flush=True)


def notice(message: str, label: str = "Note") -> None:
    """Tell the user something that is not the result."""
    text = "\n".join(printable(line) for line in message.split("\n"))
    with suppress(OSError):  # a closed standard error must not cost the result
        print(f"{label}: {text}", file=sys.stderr, flush=True)


def _strict(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
