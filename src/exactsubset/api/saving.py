"""The files that a fit writes once the search is over."""

import os
from collections.abc import Callable

from exactsubset.api.progress import Status
from exactsubset.model.file import Saved, save_model
from exactsubset.model.fitting import Analysis
from exactsubset.report.record import brief_record
from exactsubset.runtime.files import write_atomically


def save_all(analysis: Analysis, status: Status, notice: Callable[[str], None]) -> None:
    """Write each file asked for. One that fails does not stop the others."""
    options = analysis.options
    writers: list[tuple[str, str | None, Callable[[Analysis, str], str | None]]] = [
        ("model", options.save, _save_model),
        ("proof", options.proof, _save_proof),
        ("report", options.report, save_page),
    ]
    failures = []
    for what, path, write in writers:
        if path is None:
            continue
        status.stage(f"writing the {what}")
        try:
            remark = write(analysis, path)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            failures.append(f"the {what} was not written to {path}: {cause}")
        else:
            notice(f"Wrote the {what} to {path}.{remark or ''}")
    if failures:
        raise ValueError("; ".join(failures))


def save_page(analysis: Analysis, path: str | os.PathLike[str]) -> None:
    from exactsubset.report.page import render_page

    page = render_page(analysis)
    with write_atomically(path) as stream:
        stream.write(page.encode())


def saved_form(analysis: Analysis) -> Saved:
    return Saved(analysis.equation, brief_record(analysis), analysis.average)


def _save_model(analysis: Analysis, path: str) -> None:
    save_model(saved_form(analysis), path)


def _save_proof(analysis: Analysis, path: str) -> str:
    from exactsubset.model.proofs import Preparation

    selection, options = analysis.selection, analysis.options
    proof, streamed = selection.model.result.proof, analysis.table.data is None
    assert proof is not None
    folds = options.cv if streamed and not analysis.table.filled else None
    preparation = Preparation(
        analysis.recipe, streamed, folds, options.seed, options.k is None, options.holdout
    )
    proof.save(path, preparation.to_metadata())

    remark = ""
    if selection.method == "cv":
        remark += f" It covers the chosen size, {selection.model.k}, and not the choice of size."
    if streamed:
        remark += " The table was streamed, so the proof may check only on a machine like this one."
    return remark
