"""Telling the user what goes on: progress in the log and on standard error, and notices."""

import inspect
import logging
import math
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from exactsubset.report.layouts.console import console
from exactsubset.report.text import number, percent_up, printable

if TYPE_CHECKING:
    from exactsubset.result import Progress

log = logging.getLogger("exactsubset")
_SECONDS_BETWEEN_LINES = 1.0


class Notice(UserWarning):
    """Something to know about the data or the fit, which the command would print as a note."""


def warn(message: str) -> None:
    """Give a `Notice` that points at the caller's own line, however deep it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "exactsubset":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, Notice, stacklevel=level)


class Status:
    """What is being done. A stage goes to the log as info, and a step within it as debug."""

    def __init__(self, show: Callable[[str, bool], None] | None = None) -> None:
        self._show = show

    def stage(self, text: str, level: int = logging.INFO) -> None:
        log.log(level, "%s", printable(text))
        if self._show is not None:
            self._show(printable(text), level >= logging.INFO)

    def step(self, text: str) -> None:
        self.stage(text, logging.DEBUG)

    def count(self, stage: str, done: int, total: int) -> None:
        self.step(f"{stage}: {done:,} of {total:,} done")

    @property
    def search_callback(self) -> "Callable[[Progress], None] | None":
        """What shows the search's progress. None if nobody watches: each report costs a fit."""
        if self._show is None and not log.isEnabledFor(logging.DEBUG):
            return None
        return lambda progress: self.step(_describe(progress))


@contextmanager
def live_status(first: str, verbose: bool | None = None) -> Iterator[Status]:
    """On a terminal, a line with a spinner and a clock until the block ends.

    Elsewhere `verbose` prints a line a second. False shows nothing anywhere.
    """
    with _spinner() if verbose is not False and sys.stderr.isatty() else _lines(verbose) as show:
        status = Status(show)
        status.stage(first)
        yield status


@contextmanager
def _lines(wanted: bool | None) -> Iterator[Callable[[str, bool], None] | None]:
    start, shown = time.monotonic(), -math.inf

    def show(text: str, is_stage: bool) -> None:
        nonlocal shown
        seconds = time.monotonic() - start
        if is_stage or seconds >= shown + _SECONDS_BETWEEN_LINES:
            shown = seconds
            print(f"{seconds:.0f} s  {text}", file=sys.stderr, flush=True)

    yield show if wanted else None


@contextmanager
def _spinner() -> Iterator[Callable[[str, bool], None] | None]:
    from rich.live import Live
    from rich.spinner import Spinner
    from rich.text import Text

    screen = console(sys.stderr)
    screen.soft_wrap = True  # for the notices that are printed above the line
    spinner = Spinner("line" if screen.options.ascii_only else "dots", style="cyan")
    start, line = time.monotonic(), ""

    def render() -> Spinner:
        spinner.update(text=Text(f"{time.monotonic() - start:.0f} s  {line}"))
        return spinner

    def show(text: str, _: bool) -> None:
        nonlocal line
        line = text

    with Live(
        console=screen,
        get_renderable=render,
        transient=True,
        refresh_per_second=8,
        redirect_stdout=False,
    ):
        yield show


def _describe(progress: "Progress") -> str:
    """The solver's objective is half the (penalised) RSS or deviance, which users think in."""
    line = f"k={progress.k}  best {number(2 * progress.objective)}"
    if progress.steady_seconds >= 1:
        line += f" for {progress.steady_seconds:.0f} s"
    if (done := progress.share_done) is not None:
        line += f"  about {done:.0%} searched" if done >= 0.01 else "  under 1% searched"
    return f"{line}  gap {percent_up(progress.gap)}  nodes {progress.nodes:,}"
