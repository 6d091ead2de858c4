"""The files that `fit` writes once the search is over."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from exactsubset.analysis.fitting import Analysis
from exactsubset.analysis.model import save_model
from exactsubset.cli.printing import notice
from exactsubset.cli.progress import live_status
from exactsubset.files import write_atomically
from exactsubset.report.claims import measure
from exactsubset.report.record import brief_record
from exactsubset.report.text import number, number_down

_LATE_PROOF_SECONDS = 0.5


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
    from exactsubset.search.sizes import solve_problem

    selection, request = analysis.selection, analysis.request
    result, streamed = selection.model.result, analysis.table.data is None
    proof = result.proof
    if proof is None:  # the work ended before the chosen size was searched with a record
        brief = replace(analysis.settings, time_limit=_LATE_PROOF_SECONDS, n_best=1, callback=None)
        proof = solve_problem(selection.problem, brief).proof
    if proof is None:
        raise ValueError("the search kept no proof")
    folds = request.folds if streamed else None
    preparation = Preparation(
        analysis.table.recipe, streamed, folds, request.seed, request.k is None
    )
    proof.save(path, preparation.to_metadata())

    remark = ""
    if request.k is None:
        remark += f" It covers the chosen size, {selection.model.k}, and not the choice of size."
    if streamed:
        remark += " The table was streamed, so the proof may check only on a machine like this one."
    weaker = proof.lower_bound < result.lower_bound - 1e-6 * result.objective
    if weaker or abs(proof.objective - result.objective) > 1e-6 * result.objective:
        remark += (
            f" Its search was cut short, so it has its own figures: {measure(selection.alpha)} "
            f"{number(2 * proof.objective)}, lower bound {number_down(2 * proof.lower_bound)}."
        )
    return remark


def _save_page(analysis: Analysis, path: str, source: str) -> str:
    from exactsubset.analysis.context import gather_context
    from exactsubset.report.page import render_page

    page = render_page(analysis, gather_context(analysis), source)
    with write_atomically(path) as stream:
        stream.write(page.encode())
    return ""
