"""How good the model is, on rows that were held out."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from exactsubset.losses.measures import ACCURACY
from exactsubset.report.content.blocks import Listing
from exactsubset.report.content.outcomes import which_rows
from exactsubset.report.text import counted, joined, listed, number, percent, shortfall

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit
    from exactsubset.selection.questions.assessment import Assessment

GOOD = "How good"
OURS = "this procedure"
# Each baseline's name in a table, and in a sentence.
_BASELINES = {
    "no_columns": ("no columns", "with no columns"),
    "all_columns": ("all columns", "with all"),
    "lasso": ("the lasso", "by the lasso"),
    "tuned": ("--ridge auto", "by --ridge auto"),
    "curves": ("--curves", "with --curves"),
}
_REMEDIES = ("tuned", "curves")


def how_good(fitted: TableFit) -> list[str]:
    if (found := fitted.findings.assessment) is None:
        return []
    error, *shares = fitted.recipe.loss.measures
    own = found.metrics[error.key]
    folds = [counted(found.folds, "fold"), *shortfall(found.folds, found.requested, found.unproved)]
    rivals = [
        f"{number(metrics[error.key], 3)} {_BASELINES[name][1]}"
        for name, metrics in found.baselines.items()
        if name not in _REMEDIES
    ]
    against = f", against {joined(rivals, len(rivals))}" * bool(rivals)
    where = f"{which_rows(fitted)} ({', '.join(folds)})"
    sentences = [f"On {where}, {error.phrase} is {number(own, 3)}{against}."]
    # An accuracy is left to the tables, which give that of the commonest class beside it.
    for share in shares[:1]:
        value, r2 = found.metrics[share.key], fitted.selection.model.r2
        if math.isfinite(value) and share is not ACCURACY:
            sentences.append(share.phrase.format(value=value, percent=percent(value), fitted=r2))
    if found.standard_errors[error.key] > own / 2:
        sentences.append("A few wild predictions make up most of that error.")
    if own >= found.baselines["no_columns"][error.key]:
        sentences.append("So the choice predicts no better than using no columns.")
    return sentences + _advice(found, error.key, fitted.selection.tuning is not None)


def _advice(found: Assessment, key: str, is_tuned: bool) -> list[str]:
    """What would predict clearly better, if anything would."""
    remedies = [name for name in found.better if name in _REMEDIES]
    rivals = [name for name in found.better if name in ("lasso", "all_columns")]
    sentences = []
    for name in remedies or rivals[:1]:
        label, error = _BASELINES[name][0], found.baselines[name][key]
        label = "using all columns" if name == "all_columns" else label
        gain = percent(1 - error / found.metrics[key])
        sentences.append(
            f"{label[0].upper()}{label[1:]} does clearly better: its error of {number(error, 3)} "
            f"is {gain} less."
        )
    untried = bool(rivals and not remedies and "tuned" not in found.baselines)
    return sentences + ["Try --ridge auto."] * (untried and not is_tuned)


def explain_assessment(fitted: TableFit, found: Assessment) -> str:
    meanings = " ".join(measure.meaning for measure in fitted.recipe.loss.measures)
    return (
        f"The rows were dealt into {found.requested:,} folds. Each in turn was held out and "
        "predicted, with the columns chosen afresh from the others, so these figures are what to "
        f"expect on new rows of the same kind. {meanings}"
    )


def compared(found: Assessment) -> dict[str, dict[str, float]]:
    """The measures of the procedure, and of each baseline, by its name."""
    baselines = {_BASELINES[name][0]: metrics for name, metrics in found.baselines.items()}
    return {OURS: found.metrics, **baselines}


def assessment_listing(fitted: TableFit, found: Assessment) -> Listing:
    error, *shares = measures = fitted.recipe.loss.measures
    least = min(one[error.key] for one in compared(found).values())

    def row(name: str, metrics: Mapping[str, float], size: float | None) -> list[str]:
        figures = [
            _like(metrics[error.key], least),
            *(_share(metrics[one.key]) for one in shares),
        ]
        return [name, *figures, "" if size is None else f"{size:.0f}"]

    errors = (found.standard_errors.get(one.key, math.nan) for one in measures)
    rows = [
        row(OURS, found.metrics, found.sizes.get("chosen")),
        ["± standard error", *(number(one, 2) if one >= 0 else "" for one in errors), ""],
        *(
            row(_BASELINES[name][0], metrics, found.sizes.get(name))
            for name, metrics in found.baselines.items()
        ),
    ]
    headers = ["", *(measure.title for measure in measures), "size"]
    return Listing(headers, rows, marked=(0,), is_grid=True)


def remarks(fitted: TableFit, found: Assessment) -> list[str]:
    """The usual baselines that the table lacks."""
    usual = ["all_columns", "lasso", *["tuned"] * (fitted.selection.tuning is None)]
    lacking = [_BASELINES[name][0] for name in usual if name not in found.baselines]
    text = f"Left out, for want of time or as not applying here: {listed(lacking)}."
    return [text] * bool(lacking)


def _like(value: float, least: float) -> str:
    """With the decimals that give the least error four digits, so that the column lines up."""
    if not (least > 1e-4 and value < min(1e12, 1000 * least)):
        return number(value, 4)
    return f"{value:,.{max(3 - math.floor(math.log10(least)), 0)}f}"


def _share(value: float) -> str:
    return f"{value:.3f}" if math.isfinite(value) else ""
