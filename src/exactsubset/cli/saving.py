"""The files that `fit` writes once the search is over."""

from collections.abc import Callable
from functools import partial

from exactsubset.analysis.fitting import Analysis
from exactsubset.analysis.model import save_model
from exactsubset.cli.printing import notice
from exactsubset.cli.progress import live_status
from exactsubset.report.record import brief_record
from exactsubset.runtime.files import write_atomically


def save_all(
    analysis: Analysis, source: str, *, model: str | None, proof: str | None, page: str | None
) -> None:
    """Write each file asked for. One that fails does not stop the others."""
    writers: list[tuple[str, str | None, Callable[[Analysis, str], str]]] = [
        ("model", model, _save_model),
        ("proof", proof, _save_proof),
        ("report", page, partial(_save_page, source=source)),
    ]
    failures = []
    for what, path, write in writers:
        if path is None:
            continue
        try:
            with live_status(f"writing the {what}"):
                remark = write(analysis, path)
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            failures.append(f"the {what} was not written to {path}: {cause}")
        else:
            notice(f"Wrote the {what} to {path}.{remark}")
    if failures:
        raise ValueError("; ".join(failures))


def _save_model(analysis: Analysis, path: str) -> str:
    save_model(analysis.model, path, brief_record(analysis))
    return ""


def _save_proof(analysis: Analysis, path: str) -> str:
    from exactsubset.analysis.proofs import Preparation

    selection, request = analysis.selection, analysis.request
    proof, streamed = selection.model.result.proof, analysis.table.data is None
    assert proof is not None
    folds = request.folds if streamed else None
    preparation = Preparation(
        analysis.table.recipe, streamed, folds, request.seed, request.k is None
    )
    proof.save(path, preparation.to_metadata())

    remark = ""
    if selection.method == "cv":
        remark += f" It covers the chosen size, {selection.model.k}, and not the choice of size."
    if streamed:
        remark += " The table was streamed, so the proof may check only on a machine like this one."
    return remark


def _save_page(analysis: Analysis, path: str, source: str) -> str:
    from exactsubset.analysis.context import gather_context
    from exactsubset.report.page import render_page

    page = render_page(analysis, gather_context(analysis), source)
    with write_atomically(path) as stream:
        stream.write(page.encode())
    return ""
