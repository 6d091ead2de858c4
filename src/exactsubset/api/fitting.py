"""`fit`: from a table to a model."""

import os
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from exactsubset.api.notices import warn
from exactsubset.api.outputs import check_outputs
from exactsubset.api.progress import Status, live_status, log
from exactsubset.model.options import FitOptions, fit_options

if TYPE_CHECKING:
    from exactsubset.api.model import Model
    from exactsubset.model.fitting import Analysis


def fit(data: Any, target: str | None = None, *, verbose: bool = False, **options: Any) -> "Model":
    """Find the columns of a table that best predict a target, and prove that none do better.

    Notices about the data and the fit are raised as `Notice` warnings. A limit or Ctrl-C gives
    the best model so far, whose `proved` is then False.

    Args:
        data: The path of a file, or a pandas, Polars or Arrow table.
        target: The column to predict. A `formula` names its own.
        verbose: Show progress on standard error.
        **options: The flags of `exactsubset fit`, with _ for -: `k=5`, `cv=10`,
            `formula="log(price) ~ . + beds:sqft"`, `ignore=["id"]`, `time_limit=300`.
    """
    from exactsubset.api.model import Model
    from exactsubset.api.saving import save_all, saved_form

    checked = fit_options({"target": target, **options})
    with live_status("reading the table", bool(verbose)) as status:
        analysis = fit_table(data, checked, status, warn)
        save_all(analysis, status, log.info)
    return Model(saved_form(analysis), analysis)


def fit_table(
    data: Any, options: FitOptions, status: Status, notice: Callable[[str], None]
) -> "Analysis":
    """Read and search. The outputs are checked first, and left to `save_all`."""
    path = os.fspath(data) if isinstance(data, str | os.PathLike) else None
    check_outputs(options.outputs, [] if path is None else [path])

    from exactsubset.runtime.workers import connect
    from exactsubset.tables.api import read_table

    with connect(options.cluster) as client:
        table = read_table(data, options.table)
        for message in table.notices:
            notice(message)
        status.stage(f"searching {len(table.recipe.names):,} columns on {table.rows_used:,} rows")

        from exactsubset.model.fitting import analyse
        from exactsubset.report.cautions import cautions
        from exactsubset.search.settings import Settings

        settings = Settings(
            gap=options.gap,
            time_limit=options.time_limit,
            node_limit=options.node_limit,
            n_best=options.n_best,
            proof=options.proof is not None,
            n_jobs=options.jobs,
            cluster=client,
            callback=status.search_callback,
        )
        analysis = analyse(table, options, settings, status.count)
    result = analysis.selection.model.result
    status.stage(f"chose {len(analysis.selected):,} columns: {result.status}, gap {result.gap:.2g}")
    for message in cautions(analysis):
        notice(message)
    return analysis
