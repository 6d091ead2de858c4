"""How good the model is, on rows that were held out."""

from __future__ import annotations

from typing import TYPE_CHECKING

from exactsubset.report.content.blocks import Listing
from exactsubset.report.text import counted, number, percent, shortfall

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit
    from exactsubset.selection.questions.assessment import Assessment

GOOD = "How good"


def how_good(fitted: TableFit) -> list[str]:
    if (found := fitted.findings.assessment) is None:
        return []
    error, *shares = fitted.recipe.loss.measures
    own, none, every = (metrics[error.key] for metrics in compared(found).values())
    folds = [counted(found.folds, "fold"), *shortfall(found.folds, found.requested, found.unproved)]
    sentences = [
        f"On held-out rows ({', '.join(folds)}), {error.phrase} is {number(own, 3)}, against "
        f"{number(none, 3)} with no columns and {number(every, 3)} with all."
    ]
    for share in shares:
        value, r2 = found.metrics[share.key], fitted.selection.model.r2
        sentences.append(share.phrase.format(value=value, percent=percent(value), fitted=r2))
    return sentences + ["So the choice predicts no better than using no columns."] * (own >= none)


def explain_assessment(fitted: TableFit, found: Assessment) -> str:
    meanings = " ".join(measure.meaning for measure in fitted.recipe.loss.measures)
    return (
        f"The rows were dealt into {found.requested:,} folds. Each in turn was held out and "
        "predicted, with the columns chosen afresh from the others, so these figures are what to "
        f"expect on new rows of the same kind. {meanings}"
    )


def compared(found: Assessment) -> dict[str, dict[str, float]]:
    """The measures of the procedure, and of each baseline, by its name."""
    baselines = {"no columns": found.no_columns, "all columns": found.all_columns}
    return {"this procedure": found.metrics, **baselines}


def assessment_listing(fitted: TableFit, found: Assessment) -> Listing:
    error, *shares = measures = fitted.recipe.loss.measures
    rows = [
        [name, number(metrics[error.key], 4), *(f"{metrics[one.key]:.3f}" for one in shares)]
        for name, metrics in compared(found).items()
    ]
    return Listing(["", *(measure.title for measure in measures)], rows, marked=(0,))
