"""From the options that `flags` declares to the parameters that Typer parses."""

import functools
import inspect
from collections.abc import Callable, Collection, Sequence
from typing import Annotated, Any

import typer

from exactsubset import flags
from exactsubset.model.options import FitOptions
from exactsubset.tables.options import ReadOptions, TableOptions

Command = Callable[..., None]

_OPTIONS = flags.flags_of(TableOptions, FitOptions, ReadOptions)
_PARSED_AS: dict[Any, Any] = {flags.switch: bool, flags.count: int, flags.amount: float}
_PARSED_AS |= {flags.names: list[str], flags.entries: list[str], flags.ranges: list[str]}
_PARSED_AS |= {flags.signed: float}

Data = Annotated[
    str,
    typer.Argument(
        metavar="DATA",
        help="A CSV, Excel, Parquet, Stata, SPSS, SAS, R or ARFF file; - for standard input.",
    ),
]
ModelFile = Annotated[str, typer.Argument(metavar="MODEL.json", help="A model from fit --save.")]
Times = Annotated[
    str | None,
    typer.Option(metavar="T,U", help="For cox, give the chance of lasting past each of these."),
]
Json = Annotated[
    bool,
    typer.Option(
        "--json", help="Print the result as one JSON object.", rich_help_panel=flags.OUTPUT
    ),
]


def option(metavar: str, help: str, panel: str | None = None, **more: Any) -> Any:
    """A command's own option, which is named after its parameter."""
    return typer.Option(metavar=metavar, help=help, rich_help_panel=panel, **more)


def takes_options(
    panels: Sequence[str | None], *classes: type, without: Collection[str] = ()
) -> Callable[[Command], Command]:
    """Give a command the flags of these classes that are in these panels, in the order of the help.

    The command's first parameter gets their values, as the keywords of `exactsubset.fit`.
    """

    def decorate(command: Command) -> Command:
        names = [name for name in flags.flags_of(*classes) if name not in without]
        names = [name for name in names if _OPTIONS[name][0].panel in panels]

        @functools.wraps(command)
        def run(**arguments: Any) -> None:
            given = {name: arguments.pop(name) for name in names}
            if len(targets := given.get("target") or ()) > 1:
                raise ValueError(
                    f"--target is given {len(targets)} times, but a fit has one target; "
                    "run one fit for each"
                )
            command(given | ({"target": targets[0]} if targets else {}), **arguments)

        _, *own = inspect.signature(command).parameters.values()
        every = [one.replace(kind=one.KEYWORD_ONLY) for one in (*own, *map(_parameter, names))]
        every.sort(key=lambda one: one.name != "target")
        every.sort(key=lambda one: panels.index(one.annotation.__metadata__[0].rich_help_panel))
        run.__signature__ = inspect.Signature(every)  # type: ignore[attr-defined]
        run.__annotations__ = {one.name: one.annotation for one in every}
        return run

    return decorate


def _parameter(name: str) -> inspect.Parameter:
    """One declared option, as Typer wants it."""
    flag, default = _OPTIONS[name]
    # The parser would keep the last of several targets without a word.
    parsed = list[str] if name == "target" else _PARSED_AS.get(flag.kind, str)
    spellings = ["-k", "--k"] if name == "k" else [spelt := flags.spelling(name)]
    if flag.kind is flags.switch and default is not False:
        spellings = [f"{spelt}/--no-{spelt[2:]}"]
    if isinstance(default, tuple):
        default = ",".join(map("{:g}".format, default)) or None
    shown: Any = {"metavar": flag.metavar, "help": flag.help, "rich_help_panel": flag.panel}
    declared = typer.Option(*spellings, min=flag.least, max=flag.most, **shown)
    annotation = Annotated[parsed | None, declared]  # type: ignore[valid-type]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )
