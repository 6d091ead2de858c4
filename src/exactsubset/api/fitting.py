"""`fit`: from a table to a model, and to the files that were asked for.

Each stage is imported when it starts, so that a slip in an option or a table is reported at once.
"""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from exactsubset.api.outputs import check_model_name, check_outputs
from exactsubset.api.progress import Status, live_status, log, warn
from exactsubset.model.options import FitOptions, fit_options
from exactsubset.runtime.imports import importing

if TYPE_CHECKING:
    from exactsubset.api.model import Model
    from exactsubset.model.fitting import TableFit


def fit(data: Any, target: str | None = None, *, verbose: bool = False, **options: Any) -> "Model":
    """Find the columns of a table that best predict a target, and prove that none do better.

    Notices about the data and the fit are raised as `Notice` warnings. A limit or Ctrl-C gives
    the best model so far, whose `proved` is then False.

    Args:
        data: The path of a file, or a pandas, Polars or Arrow table.
        target: The column to predict. A `formula` names its own.
        verbose: Show progress on standard error.
        **options: The flags of `exactsubset fit`, with _ for -: `k=5`, `cv=10`,
            `ridge="auto"`, `curves=True`, `family="cox", status="died"`, `ignore=["id"]`,
            `formula="log(price) ~ . + beds:sqft"`, `bounds={"A": (0, 0.2)}`, `time_limit=300`.
            A search uses one core, unless `jobs` says otherwise.

    Returns:
        The model, which keeps the rows for its report and plots.

    Raises:
        ValueError: The table or an option cannot be used. The message names the cause.
    """
    from exactsubset.api.model import Model, saved_form

    checked = fit_options({"target": target, **options})
    with live_status("reading the table", bool(verbose)) as status:
        fitted = fit_table(data, checked, status, warn)
        save_all(fitted, status, log.info)
    return Model(saved_form(fitted), fitted)


def fit_table(
    data: Any, options: FitOptions, status: Status, notice: Callable[[str], None]
) -> "TableFit":
    """Read and search. The outputs are checked first, and left to `save_all`."""
    outputs = {"--save": options.save, "--report": options.report, "--proof": options.proof}
    check_outputs(outputs, [os.fspath(data)] if isinstance(data, str | os.PathLike) else [])
    check_model_name("--save", options.save, notice)

    with importing():
        from exactsubset.runtime.workers import connect
        from exactsubset.tables.api import read_table

    with connect(options.cluster) as client:
        table = read_table(data, options.table, options.counts, options.is_tuned)
        for message in table.notices:
            notice(message)
        recipe = table.recipe
        n_columns = len(recipe.counted(recipe.names))
        status.stage(f"searching {n_columns:,} columns on {table.rows_used:,} rows")

        with importing():
            from exactsubset.model.classes import class_type_of
            from exactsubset.model.fitting import fit_model, settings_of
            from exactsubset.report.content.notices import notices
            from exactsubset.search.loading import load_family

            load_family(recipe.loss)
        settings = replace(settings_of(options), cluster=client, callback=status.search_callback)
        fitted = fit_model(table, options, settings, status.count)
    if recipe.classes:
        fitted = replace(fitted, class_type=class_type_of(recipe.classes, data, recipe.target))
    result = fitted.selection.model.result
    status.stage(f"chose {len(fitted.selected):,} columns: {result.status}, gap {result.gap:.2g}")
    for message in notices(fitted):
        notice(message)
    return fitted


def save_all(fitted: "TableFit", status: Status, notice: Callable[[str], None]) -> None:
    """Write each file asked for. One that fails does not stop the others."""
    from exactsubset.api.model import save_page, saved_form
    from exactsubset.model.file import save_model

    writers: list[tuple[str, str | None, Callable[[TableFit, str], str | None]]] = [
        ("model", fitted.options.save, lambda fitted, path: save_model(saved_form(fitted), path)),
        ("proof", fitted.options.proof, _save_proof),
        ("report", fitted.options.report, save_page),
    ]
    failures = []
    for what, path, write in writers:
        if path is None:
            continue
        status.stage(f"writing the {what}")
        try:
            remark = write(fitted, path)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            failures.append(f"the {what} was not written to {path}: {cause}")
        else:
            notice(f"Wrote the {what} to {path}.{remark or ''}")
    if failures:
        raise ValueError("; ".join(failures))


def _save_proof(fitted: "TableFit", path: str) -> str:
    """Write the proof with the table's preparation, and return what the user should know of it."""
    from exactsubset.model.fitting import folds_streamed, weights_are_counts
    from exactsubset.model.proofs import Preparation

    selection, options, streamed = fitted.selection, fitted.options, fitted.table.data is None
    folds = None if fitted.table.filled else folds_streamed(fitted.table, options)
    splits_counts = weights_are_counts(fitted.table, options) is not False
    preparation = Preparation(
        fitted.recipe,
        streamed,
        folds,
        options.seed,
        options.k is None,
        options.holdout,
        splits_counts,
    )
    assert selection.model.result.proof is not None
    selection.model.result.proof.save(path, preparation.to_metadata())
    remark = ""
    if selection.cross_validation is not None:
        remark += f" It covers the chosen size, {selection.model.k}, and not the choice of size."
    if selection.tuning is not None:
        remark += " It covers the last search, and not the tuning that chose its settings."
    if streamed:
        remark += " The table was streamed, so the proof may check only on a machine like this one."
    return remark
