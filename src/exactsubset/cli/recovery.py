"""`exactsubset recovery`: the simulation of Dong's note, as a table and figures."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from exactsubset.cli.errors import INTERRUPTED
from exactsubset.cli.options import option
from exactsubset.cli.printing import console, notice, show
from exactsubset.flags import SEARCH
from exactsubset.report.text import counted

if TYPE_CHECKING:
    from exactsubset.experiments.cells import RecoveryCell

_USUAL_RATE = 0.95


def _some_cores(jobs: int) -> int:
    if jobs == 0:
        raise typer.BadParameter("give a number of cores, or -1 for all of them.")
    return jobs


def recovery(
    out: Annotated[str, option("FOLDER", "Where to write the results.")],
    p: Annotated[str | None, option("A,B", "Numbers of columns; by default 64,128,256.")] = None,
    rho: Annotated[
        str | None,
        option("A,B", "Ridge penalties, as multiples of sqrt(n); by default 2,3,4,6,8,12."),
    ] = None,
    alpha: Annotated[
        str | None, option("A,B", "Rows, as multiples of k log(p - k); by default 1 to 10.")
    ] = None,
    trials: Annotated[int, option("N", "Trials in each cell.")] = 100,
    noise: Annotated[float, option("SD", "The noise level.")] = 1.0,
    seed: Annotated[int, option("S", "The random seed.")] = 0,
    theorem3: Annotated[
        bool,
        typer.Option("--theorem3", help="Coefficients of size 1/sqrt(k), and rho = sqrt(n)."),
    ] = False,
    optimum: Annotated[
        bool,
        typer.Option("--optimum", help="Add how often the true support is the exact optimum."),
    ] = False,
    node_limit: Annotated[
        int | None,
        option("N", "For --optimum, the nodes that a trial may take; by default 200,000.", SEARCH),
    ] = None,
    jobs: Annotated[
        int, option("N", "Cores to use; -1 uses them all.", SEARCH, callback=_some_cores)
    ] = -1,
    cluster: Annotated[
        str | None,
        option("ADDRESS", "Spread the work over the workers of this Dask scheduler.", SEARCH),
    ] = None,
) -> None:
    """Simulate how often the PWG and DCL relaxations recover a true support."""
    from exactsubset.experiments import study
    from exactsubset.experiments.store import TABLE_NAME

    axes = {"p": p, "rho": rho, "alpha": alpha}
    given: dict[str, Any] = {
        name: _numbers(name, text) for name, text in axes.items() if text is not None
    }
    if node_limit is not None:
        if not optimum:
            raise ValueError("--node-limit has no effect without --optimum")
        given["node_limit"] = node_limit
    try:
        with _progress_bar() as advance:
            cells = study.recovery(
                out,
                trials=trials,
                noise=noise,
                seed=seed,
                theorem3=theorem3,
                optimum=optimum,
                n_jobs=jobs,
                cluster=cluster,
                callback=advance,
                **given,
            )
    except KeyboardInterrupt:
        notice("interrupted; the finished cells are kept, so run the same command to go on")
        raise typer.Exit(INTERRUPTED) from None
    _summarise(cells)
    figures = counted(len({cell.rho_over_sqrt_n for cell in cells}), "figure")
    show(f"Wrote {Path(out) / TABLE_NAME} and {figures}.")


def _numbers(name: str, text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",") if part.strip()]
    except ValueError:
        raise ValueError(f"--{name} takes numbers with commas between, not {text!r}") from None


@contextmanager
def _progress_bar() -> Iterator[Callable[[int, int], None]]:
    from rich.progress import MofNCompleteColumn, Progress, TimeElapsedColumn

    columns = (*Progress.get_default_columns()[:2], MofNCompleteColumn(), TimeElapsedColumn())
    screen, hidden = console(sys.stderr), not sys.stderr.isatty()
    with Progress(*columns, console=screen, transient=True, disable=hidden) as bar:
        task, started = bar.add_task("cells", total=None), False

        def advance(done: int, total: int) -> None:
            nonlocal started
            if done and not started:
                notice(f"kept {done:,} of {counted(total, 'cell')} from an earlier run")
            started = True
            bar.update(task, completed=done, total=total)

        yield advance


def _summarise(cells: Sequence["RecoveryCell"]) -> None:
    from exactsubset.report.content.blocks import Listing
    from exactsubset.report.layouts.terminal import table

    curves = {"PWG": "pwg", "DCL": "dcl"}
    if cells[0].optimum is not None:
        curves["exact optimum"] = "optimum"
    lines: dict[tuple[int, float], list[RecoveryCell]] = {}
    for cell in cells:
        lines.setdefault((cell.p, cell.rho_over_sqrt_n), []).append(cell)

    def first(line: list["RecoveryCell"], name: str) -> str:
        return next((f"{c.alpha:g}" for c in line if getattr(c, name) >= _USUAL_RATE), "none")

    rows = [
        (str(p), f"{rho:g}", *(first(line, name) for name in curves.values()))
        for (p, rho), line in lines.items()
    ]
    show(f"The least alpha at which {_USUAL_RATE:.0%} of trials recover the true support:", "")
    show(table(Listing(["p", "rho/sqrt(n)", *curves], rows, words=())), "")
    if undecided := sum(round((cell.undecided or 0) * cell.trials) for cell in cells):
        show(f"The solver left {counted(undecided, 'trial')} undecided; raise --node-limit.")
