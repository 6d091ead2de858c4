"""The data argument, and the flags that say how to read and prepare it."""

import dataclasses
import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

import typer


@dataclass(frozen=True)
class TableFlags:
    """Each field is an argument or a flag of every command that fits a table."""

    data: Annotated[str, typer.Argument(metavar="DATA", help="The table.")]
    target: Annotated[str, typer.Option(metavar="NAME", help="The column to predict.")]


def takes_table(command: Callable[..., None]) -> Callable[..., None]:
    """Replace the command's first parameter, a `TableFlags`, with one for each of its fields."""
    fields = dataclasses.fields(TableFlags)

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        flags = TableFlags(**{field.name: arguments.pop(field.name) for field in fields})
        command(flags, **arguments)

    shared = list(inspect.signature(TableFlags).parameters.values())
    own = list(inspect.signature(command).parameters.values())[1:]
    parameters = [
        parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
        for parameter in (*shared[:2], *own, *shared[2:])
    ]
    run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run
