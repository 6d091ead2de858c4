"""All that the commands print: results to standard output, the rest to standard error."""

import json
import sys
from collections.abc import Mapping
from contextlib import suppress
from typing import TYPE_CHECKING, Any

from exactsubset.report.layouts.console import console, rendered
from exactsubset.report.text import printable

if TYPE_CHECKING:
    from rich.console import RenderableType


def show(*parts: "RenderableType") -> None:
    """Print results: lines of text, or what `report.layouts.terminal` has laid out."""
    sys.stdout.write(rendered(parts, console(sys.stdout)))
    sys.stdout.flush()


def show_json(value: Mapping[str, Any]) -> None:
    from exactsubset.report.layouts.records import strict

    print(json.dumps(strict(value), indent=2, allow_nan=False), flush=True)


def notice(message: str, label: str = "Note") -> None:
    """Tell the user something that is not the result."""
    text = "\n".join(printable(line) for line in message.split("\n"))
    with suppress(OSError):  # a closed standard error must not cost the result
        print(f"{label}: {text}", file=sys.stderr, flush=True)
