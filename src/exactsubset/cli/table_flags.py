"""The data argument, and the flags that say how to read and prepare it."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Annotated, Any

import typer

from exactsubset.cli.options import flag
from exactsubset.cli.printing import notice
from exactsubset.cli.progress import live_status
from exactsubset.tables.options import FAMILIES, Missing, ReadOptions, TableOptions

if TYPE_CHECKING:
    from exactsubset.tables.table import Table

COLUMNS = "Columns"
FAMILY = "The kind of target"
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

    def reading(self) -> ReadOptions:
        return ReadOptions(
            encoding=self.encoding,
            delimiter=self.delimiter,
            decimal=self.decimal,
            header_row=self.header_row,
            sheet=self.sheet,
            na=tuple(self.na or ()),
            not_na=tuple(self.not_na or ()),
            comment=self.comment,
        )


@dataclass(frozen=True, kw_only=True)
class TableFlags(ReadingFlags):
    """With those, the argument and flags of every command that fits a table."""

    data: Data
    # A list, since the parser would otherwise keep the last of several without a word.
    target: Annotated[list[str], typer.Option(metavar="NAME", help="The column to predict.")]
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

    def load(self, *, include: list[str] | None = None, stream: bool | None = False) -> "Table":
        """Read and prepare the table, and print its notices."""
        if len(self.target) > 1:
            raise ValueError(
                f"--target is given {len(self.target)} times, but a fit has one target; "
                "run one fit for each"
            )
        options = TableOptions(
            target=self.target[0],
            weights=self.weights,
            ignore=tuple(self.ignore or ()),
            include=tuple(include or ()),
            categorical=tuple(self.categorical or ()),
            candidate=tuple(self.candidate or ()),
            missing=self.missing,  # type: ignore[arg-type]  # checked and converted there
            reading=self.reading(),
            stream=stream,
            **self._family_options(),
        )
        with live_status(f"reading {self.data}"):
            from exactsubset.tables.api import read_table

            table = read_table(self.data, options)
        for message in table.notices:
            notice(message)
        return table

    def _family_options(self) -> dict[str, Any]:
        return {"family": "gaussian"}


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

    def _family_options(self) -> dict[str, Any]:
        family = None if self.family is None else self.family.lower()
        return {"family": family, "event": self.event, "exposure": self.exposure}


def takes_table(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's first parameter, a class of flags, with one for each of its fields."""
    first, *own = inspect.signature(command).parameters.values()
    shared = inspect.signature(first.annotation).parameters

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        flags = first.annotation(**{name: arguments.pop(name) for name in shared})
        command(flags, **arguments)

    # The order is that of the help: what is required first, and the rarely needed flags last.
    reading = inspect.signature(ReadingFlags).parameters
    required = [one for one in shared.values() if one.default is one.empty]
    columns = [one for one in shared.values() if one not in required and one.name not in reading]
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*required, *own, *columns, *reading.values())
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
