"""The data argument, and the flags that say how to read and prepare it."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer

from exactsubset.cli.options import flag, switch
from exactsubset.tables.options import FAMILIES, Missing

COLUMNS = "Columns"
FAMILY = "The kind of target"
TERMS = "Terms"
READING = "Reading the file (detected unless given)"


Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help="A CSV, Excel, Parquet, Stata, SPSS, SAS, R or ARFF file; - for standard input.",
    ),
]
Stream = Annotated[
    bool | None,
    typer.Option(
        "--stream/--no-stream",
        help="Read the file in pieces, so that memory does not grow with its rows.",
        rich_help_panel=READING,
    ),
]


@dataclass(frozen=True, kw_only=True)
class ReadingFlags:
    """Each field is a flag that says how a file was saved."""

    encoding: Annotated[str | None, flag(READING, "NAME", "Such as utf-8 or cp1252.")] = None
    delimiter: Annotated[str | None, flag(READING, "CHAR", "A character, tab or space.")] = None
    decimal: Annotated[str | None, flag(READING, "CHAR", "The decimal mark: . or ,")] = None
    header_row: Annotated[
        int | None, flag(READING, "N", "The row of column names, from 1; 0 if there is none.")
    ] = None
    sheet: Annotated[str | None, flag(READING, "NAME", "An Excel sheet's name or number.")] = None
    na: Annotated[
        list[str] | None, flag(READING, "A,B", "More ways in which a missing value is written.")
    ] = None

    not_na: Annotated[
        list[str] | None, flag(READING, "A,B", "Markers, such as NA, that are categories here.")
    ] = None
    comment: Annotated[
        str | None, flag(READING, "MARK", "What starts a comment line, or none.")
    ] = None

    def given(self) -> dict[str, Any]:
        """As the keywords of `exactsubset.fit`."""
        return dict(vars(self))


@dataclass(frozen=True, kw_only=True)
class TableFlags(ReadingFlags):
    """With those, the argument and flags of every command that fits a table."""

    data: Data
    # A list, since the parser would otherwise keep the last of several without a word.
    target: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="The column to predict.")
    ] = None
    ignore: Annotated[list[str] | None, flag(COLUMNS, "A,B", "Leave these columns out.")] = None
    categorical: Annotated[
        list[str] | None, flag(COLUMNS, "A,B", "Treat these columns' values as categories.")
    ] = None
    candidate: Annotated[
        list[str] | None, flag(COLUMNS, "A,B", "Never set these aside as identifiers or free text.")
    ] = None
    weights: Annotated[
        str | None, flag(COLUMNS, "NAME", "The column that gives each row's weight.")
    ] = None
    missing: Annotated[
        str,
        flag(COLUMNS, "RULE", f"What to do about missing values: {', '.join(Missing)}."),
    ] = Missing.DROP_ROWS.value

    formula: Annotated[
        str | None,
        flag(TERMS, "TEXT", "The target and the terms on offer: 'log(price) ~ . + beds:sqft'."),
    ] = None
    interactions: Annotated[
        bool, switch(TERMS, "--interactions", "Offer every product of two columns, and squares.")
    ] = False
    intercept: Annotated[
        bool, switch(TERMS, "--intercept/--no-intercept", "Whether the model has a constant.")
    ] = True

    def given(self) -> dict[str, Any]:
        targets = self.target or []
        if len(targets) > 1:
            raise ValueError(
                f"--target is given {len(targets)} times, but a fit has one target; "
                "run one fit for each"
            )
        return {name: one for name, one in vars(self).items() if name != "data"} | {
            "target": next(iter(targets), None)
        }


@dataclass(frozen=True, kw_only=True)
class FitFlags(TableFlags):
    """With those, the flags of the one command that fits more than least squares."""

    family: Annotated[
        str | None,
        flag(FAMILY, "NAME", f"{', '.join(FAMILIES)}. By default binomial for text, or gaussian."),
    ] = None
    event: Annotated[
        str | None, flag(FAMILY, "LEVEL", "For binomial, the class whose probability is modelled.")
    ] = None
    exposure: Annotated[
        str | None, flag(FAMILY, "NAME", "For poisson, the column of time or size at risk.")
    ] = None


def takes_table(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's first parameter, a class of flags, with one for each of its fields."""
    first, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        flags = first.annotation(**{name: arguments.pop(name) for name in shared})
        command(flags, **arguments)

    # The order is that of the help: what is essential first, and the rarely needed flags last.
    reading = inspect.signature(ReadingFlags).parameters
    required = [one for one in shared.values() if one.name in ("data", "target")]
    columns = [one for one in shared.values() if one not in required and one.name not in reading]
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*required, *own, *columns, *reading.values())
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
