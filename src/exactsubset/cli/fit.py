"""`exactsubset fit`: the best subset of a table, of a given size or a chosen one."""

from typing import Annotated, Any

import typer

from exactsubset.api.fitting import fit_table
from exactsubset.api.progress import live_status
from exactsubset.cli.options import OUTPUT, SEARCH, Cluster, Jobs, Json, finite, flag, switch
from exactsubset.cli.printing import notice, show, show_json
from exactsubset.cli.table_flags import COLUMNS, FitFlags, Stream, takes_table
from exactsubset.model.options import CRITERIA, fit_options

SIZE = "Choosing the size (without -k)"
QUESTIONS = "What matters, how sure, how good (--report does the first four)"
RULES = "Rules that the model must meet"


def _count(panel: str, least: int, help: str) -> Any:
    return flag(panel, "N", help, min=least)


@takes_table
def fit(
    flags: FitFlags,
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
    importance: Annotated[
        bool, switch(QUESTIONS, "--importance", "The price of doing without each chosen column.")
    ] = False,
    within: Annotated[
        float | None, flag(QUESTIONS, "POINTS", "List every model this near the best; try 6.")
    ] = None,
    stability: Annotated[
        int | None, _count(QUESTIONS, 0, "Choose again on N resamples of the rows; try 200.")
    ] = None,
    assess: Annotated[
        int | None, _count(QUESTIONS, 0, "Cross-validate the whole procedure in N folds; try 10.")
    ] = None,
    holdout: Annotated[
        float | None, flag(QUESTIONS, "SHARE", "Keep these rows for valid intervals; try 0.3.")
    ] = None,
    hierarchy: Annotated[
        bool,
        switch(RULES, "--hierarchy/--no-hierarchy", "A product or a power needs its parents."),
    ] = True,
    requires: Annotated[list[str] | None, flag(RULES, "A:B,C", "A only with B and C.")] = None,
    at_most: Annotated[list[str] | None, flag(RULES, "N:A,B,C", "At most N of these.")] = None,
    positive: Annotated[
        list[str] | None, flag(RULES, "A,B", "Their coefficients may not be negative.")
    ] = None,
    negative: Annotated[
        list[str] | None, flag(RULES, "A,B", "Their coefficients may not be positive.")
    ] = None,
    cost: Annotated[
        list[str] | None, flag(RULES, "A=3,B=0.5", "What columns cost. Any other costs 1.")
    ] = None,
    budget: Annotated[float | None, flag(RULES, "COST", "The most that a model may cost.")] = None,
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
        switch(SIZE, "--one-se", "With --cv, the smallest size within one standard error."),
    ] = False,
    seed: Annotated[
        int, _count(SIZE, 0, "The seed that deals the rows into folds and resamples.")
    ] = 0,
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

    A text column counts once. Ctrl-C gives the best so far.
    """
    own = {name: value for name, value in locals().items() if name not in ("flags", "as_json")}
    options = fit_options(flags.given() | own)
    with live_status(f"reading {flags.data}") as status:
        analysis = fit_table(flags.data, options, status, notice)

    from exactsubset.api.saving import save_all
    from exactsubset.report.record import full_record
    from exactsubset.report.terminal import lay_out

    # Files come first, and the result whatever befalls them: neither may cost the other.
    try:
        with live_status("finishing") as status:
            save_all(analysis, status, notice)
    finally:
        if as_json:
            show_json(full_record(analysis))
        else:
            show(*lay_out(analysis))
