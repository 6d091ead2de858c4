"""Options that several commands share."""

import math
from typing import Annotated

import typer

SEARCH = "The search"
OUTPUT = "Output"


def _finite(value: float) -> float:
    if not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number.")
    return value


Size = Annotated[int, typer.Option("-k", "--k", min=0, metavar="K", help="Use at most K columns.")]
Ridge = Annotated[
    float,
    typer.Option(
        min=0,
        metavar="R",
        callback=_finite,
        help="Ridge penalty, on centred columns of unit length.",
    ),
]
Jobs = Annotated[
    int,
    typer.Option(metavar="N", help="Cores to use; -1 uses them all.", rich_help_panel=SEARCH),
]
Cluster = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Spread the work over the workers of this Dask scheduler.",
        rich_help_panel=SEARCH,
    ),
]
Json = Annotated[
    bool,
    typer.Option("--json", help="Print the result as one JSON object.", rich_help_panel=OUTPUT),
]
