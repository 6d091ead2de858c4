"""Options that several commands share."""

import math
from typing import Annotated, Any

import typer

SEARCH = "The search"
OUTPUT = "Output"


def flag(panel: str, metavar: str, help: str, **checks: Any) -> Any:
    """An option named after its parameter, in one panel of the help."""
    return typer.Option(metavar=metavar, help=help, rich_help_panel=panel, **checks)


def switch(panel: str, spelling: str, help: str) -> Any:
    return typer.Option(spelling, help=help, rich_help_panel=panel)


def finite(value: float) -> float:
    if not math.isfinite(value):
        raise typer.BadParameter(f"{value} is not a finite number.")
    return value


def _some_cores(jobs: int) -> int:
    if jobs == 0:
        raise typer.BadParameter("give a number of cores, or -1 for all of them.")
    return jobs


Size = Annotated[int, typer.Option("-k", "--k", min=0, metavar="K", help="Use at most K columns.")]
Ridge = Annotated[
    float,
    typer.Option(
        min=0,
        metavar="R",
        callback=finite,
        help="Ridge penalty, on centred columns of unit length.",
    ),
]
Jobs = Annotated[int, flag(SEARCH, "N", "Cores to use; -1 uses them all.", callback=_some_cores)]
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
