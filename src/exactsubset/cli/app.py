"""The commands of `exactsubset`, gathered.

Command modules import the library inside their functions, so that `--help` loads nothing heavy.
"""

import io
import os
import sys
from typing import Annotated

import typer

from exactsubset import __version__
from exactsubset.cli.certify import certify
from exactsubset.cli.demo import demo
from exactsubset.cli.errors import reporting_errors
from exactsubset.cli.export import export
from exactsubset.cli.fit import fit
from exactsubset.cli.predict import predict
from exactsubset.cli.recovery import recovery
from exactsubset.cli.relax import relax
from exactsubset.cli.verify import verify

COMMANDS = (fit, predict, export, verify, relax, certify, recovery, demo)

app = typer.Typer(
    name="exactsubset",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in COMMANDS:
    app.command()(reporting_errors(command))


def _print_version(asked: bool) -> None:
    if asked:
        print(f"exactsubset {__version__}", flush=True)
        raise typer.Exit


@app.callback()
def _overview(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Find the columns that best predict a target, and prove that no others do better."""


def run() -> None:
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if stream is None:  # started with the stream closed
            setattr(sys, name, open(os.devnull, "w"))  # noqa: SIM115
        elif isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Typer would take a command's closed pipe for a rejection, hence the wrapping of each as well.
    reporting_errors(lambda: app(prog_name="exactsubset"))()
