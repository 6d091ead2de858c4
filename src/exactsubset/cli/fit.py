"""`exactsubset fit`: the best subset of a table, of a given size or a chosen one."""

import math
from typing import Annotated, Any

import typer

from exactsubset.analysis.request import Request
from exactsubset.cli.options import OUTPUT, SEARCH, Cluster, Jobs, Json, finite, flag
from exactsubset.cli.outputs import check_outputs
from exactsubset.cli.printing import notice, show, show_json
from exactsubset.cli.progress import live_status, search_callback
from exactsubset.cli.table_flags import COLUMNS, Stream, TableFlags, takes_table

SIZE = "Choosing the size (without -k)"
CRITERIA = ("bic", "aic", "aicc", "cp", "adjr2", "ebic")


def _count(panel: str, least: int, help: str) -> Any:
    return flag(panel, "N", help, min=least)


@takes_table
def fit(
    flags: TableFlags,
    k: Annotated[
        int | None,
        typer.Option("-k", "--k", min=0, metavar="K", help="Use at most K columns."),
    ] = None,
    ridge: Annotated[
        str,
        typer.Option(
            metavar="R",
            help="Ridge penalty, on centred columns of unit length. With --cv, a list to try.",
        ),
    ] = "0",
    include: Annotated[
        list[str] | None, flag(COLUMNS, "A,B", "Force these columns in. They count toward K.")
    ] = None,
    criterion: Annotated[
        str | None,
        flag(SIZE, "NAME", f"{', '.join(CRITERIA)}. By default bic, or ebic if rows are few."),
    ] = None,
    k_max: Annotated[
        int | None, _count(SIZE, 0, "The largest size to try. By default any, unless rows are few.")
    ] = None,
    weights_are: Annotated[
        str | None,
        flag(
            SIZE,
            "KIND",
            "counts, of repeated rows, or relative. By default counts if all are whole.",
        ),
    ] = None,
    cv: Annotated[int | None, _count(SIZE, 2, "Choose by cross-validation in N folds.")] = None,
    one_se: Annotated[
        bool,
        typer.Option(
            "--one-se",
            help="With --cv, take the smallest size within one standard error of the best.",
            rich_help_panel=SIZE,
        ),
    ] = False,
    seed: Annotated[int, _count(SIZE, 0, "The seed that deals the rows into folds.")] = 0,
    time_limit: Annotated[
        float, flag(SEARCH, "SECONDS", "Then give the best so far; inf for no limit.", min=0)
    ] = 60,
    node_limit: Annotated[
        int | None, _count(SEARCH, 0, "Stop after N nodes: a limit that repeats exactly.")
    ] = None,
    gap: Annotated[
        float,
        flag(
            SEARCH, "SHARE", "Stop this near the best; 0.01 is 1%.", min=0, max=1, callback=finite
        ),
    ] = 1e-6,
    n_best: Annotated[int, _count(SEARCH, 1, "Rank the N best subsets of the size.")] = 1,
    jobs: Jobs = 1,
    cluster: Cluster = None,
    as_json: Json = False,
    save: Annotated[str | None, flag(OUTPUT, "MODEL.json", "Keep the model for predict.")] = None,
    report: Annotated[str | None, flag(OUTPUT, "PAGE.html", "Write a page to share.")] = None,
    proof: Annotated[str | None, flag(OUTPUT, "FILE", "Write a proof for verify.")] = None,
    stream: Stream = None,
) -> None:
    """Find the best subset of a table's columns, and prove it.

    The model has an intercept. A text column counts once. Ctrl-C gives the best so far.
    """
    counts = _are_counts(weights_are)
    request = Request(k, k_max, _criterion(criterion), cv, one_se, seed, _ridges(ridge), counts)
    _check_agreement(request)
    if math.isnan(time_limit):
        raise ValueError("--time-limit must be a number of seconds")
    check_outputs({"--save": save, "--report": report, "--proof": proof}, [flags.data])

    from exactsubset.runtime.workers import connect

    with connect(cluster) as client:
        table = flags.load(include=include, stream=stream)
        if counts is not None and table.recipe.weights is None:
            raise ValueError("--weights-are needs --weights")
        with live_status("preparing the search") as update:
            from exactsubset.analysis.fitting import analyse
            from exactsubset.cli.saving import save_all
            from exactsubset.report.findings import cautions
            from exactsubset.report.record import full_record
            from exactsubset.report.terminal import lay_out
            from exactsubset.search.settings import Settings

            settings = Settings(
                gap=gap,
                time_limit=time_limit,
                node_limit=node_limit,
                n_best=n_best,
                proof=proof is not None,
                n_jobs=jobs,
                cluster=client,
                callback=search_callback(update),
            )
            analysis = analyse(
                table, request, settings, lambda done, total: update(f"fold {done} of {total} done")
            )
        for message in cautions(analysis):
            notice(message)
        # Files come first, and the result whatever befalls them: neither may cost the other.
        try:
            save_all(analysis, flags.data, model=save, proof=proof, page=report)
        finally:
            if as_json:
                show_json(full_record(analysis))
            else:
                show(*lay_out(analysis))


def _criterion(typed: str | None) -> str:
    name = "auto" if typed is None else typed.lower()
    if name not in (*CRITERIA, "auto"):
        hint = "; for cross-validation use --cv 10" if name == "cv" else ""
        raise ValueError(f"--criterion must be one of {', '.join(CRITERIA)}, not {typed!r}{hint}")
    return name


def _are_counts(typed: str | None) -> bool | None:
    if typed is not None and typed.lower() not in ("counts", "relative"):
        raise ValueError(f"--weights-are must be counts or relative, not {typed!r}")
    return None if typed is None else typed.lower() == "counts"


def _ridges(typed: str) -> tuple[float, ...]:
    try:
        ridges = tuple(dict.fromkeys(float(part) + 0.0 for part in typed.split(",")))
    except ValueError:
        raise ValueError(f"--ridge must be a number, not {typed!r}") from None
    if not all(0 <= ridge < math.inf for ridge in ridges):
        raise ValueError(f"--ridge must be finite and not negative, but is {typed}")
    return ridges


def _check_agreement(request: Request) -> None:
    """A flag that would have no effect is refused, not ignored."""
    by_cv, by_criterion = request.folds is not None, request.criterion != "auto"
    choosers = {"--criterion": by_criterion, "--cv": by_cv, "--k-max": request.k_max is not None}
    for name, given in choosers.items():
        if given and request.k is not None:
            raise ValueError(f"-k fixes the size, and {name} is for choosing it; give only one")
    if by_cv and by_criterion:
        raise ValueError("--criterion and --cv are two ways to choose the size; give only one")
    if request.one_se and not by_cv:
        raise ValueError("--one-se needs --cv")
    if len(request.ridges) > 1 and not by_cv:
        raise ValueError("--ridge takes a list only with --cv; write a decimal with a point: 0.5")
