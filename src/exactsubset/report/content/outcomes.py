"""Predictions beside outcomes: the confusion table of classes, and survival by risk group."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from exactsubset.model.diagnostics import confusion_of, decisions_of, outcomes_of, survival_by_risk
from exactsubset.report.content.blocks import Listing
from exactsubset.report.text import number, percent

if TYPE_CHECKING:
    from exactsubset.model.diagnostics import RiskGroup
    from exactsubset.model.fitting import TableFit

_EVEN = 0.5
_FEW_CLASSES = 3  # whose headings have room for a word more


class Section(NamedTuple):
    heading: str
    listing: Listing
    text: str


def section(fitted: TableFit) -> Section | None:
    """The table that the family's users check a model by, if it has one."""
    if fitted.recipe.classes is not None:
        return _confusion(fitted)
    return _risk_groups(fitted) if fitted.recipe.loss.has_baseline else None


def is_wanted_unasked(fitted: TableFit) -> bool:
    """Two classes' table rests on a threshold, so the terminal waits for one, or for --assess."""
    asked = fitted.options.threshold is not None or fitted.findings.assessment is not None
    return asked or not has_threshold(fitted)


def has_threshold(fitted: TableFit) -> bool:
    return fitted.recipe.classes is not None and not fitted.equation.outputs


def threshold_of(fitted: TableFit) -> float | None:
    if not has_threshold(fitted):
        return None
    return _EVEN if fitted.options.threshold is None else fitted.options.threshold


def which_rows(fitted: TableFit) -> str:
    """Those of `outcomes_of`. Under --holdout, "held-out rows" are others."""
    if fitted.findings.assessment is None:
        return "fitted rows"
    return "held-out rows" if fitted.inference is None else "cross-validated rows"


def accuracy_text(accuracy: float, majority: float, commonest: str) -> str:
    """An accuracy, which is never given without what the commonest class alone would get."""
    places = 1 if abs(accuracy - majority) > 0.002 else 2
    return (
        f"Accuracy is {percent(accuracy, places)}, where always saying {commonest} gets "
        f"{percent(majority, places)}."
    )


def risk_names(count: int) -> list[str]:
    return {1: ["all rows"], 2: ["low risk", "high risk"]}.get(
        count, ["low risk", "middle risk", "high risk"]
    )


def _confusion(fitted: TableFit) -> Section:
    classes, outcomes = fitted.recipe.classes or (), outcomes_of(fitted)
    threshold = threshold_of(fitted)
    counts = confusion_of(outcomes, threshold)
    totals = counts.sum(axis=1)
    rows = [
        [name, *map(_count, row), percent(row[at] / totals[at]) if totals[at] else ""]
        for at, (name, row) in enumerate(zip(classes, counts, strict=True))
    ]
    called = "called " * (len(classes) <= _FEW_CLASSES)
    headers = ["observed", *(called + name for name in classes), "right"]
    accuracy, majority = np.trace(counts) / totals.sum(), totals.max() / totals.sum()
    text = accuracy_text(accuracy, majority, classes[totals.argmax()])
    if threshold is None:
        text = f"Each row is called its likeliest class. {text}"
    else:
        text = f"A row is called {classes[1]} where its probability is above {threshold:g}. {text}"
        if (precision := decisions_of(outcomes, threshold).precision) >= 0:
            text += f" Of those called {classes[1]}, {percent(precision)} are."
        text += " --threshold moves that line." * (fitted.options.threshold is None)
    heading = f"Confusion table of the {which_rows(fitted)}: what each class is called"
    return Section(heading, Listing(headers, rows, is_grid=True), text)


def _risk_groups(fitted: TableFit) -> Section:
    groups, name = survival_by_risk(fitted), fitted.recipe.response_name
    # Every group is still followed at this time.
    horizon = float(f"{min(group.times[-1] for group in groups) / 2:.1g}")
    rows = [
        [
            label,
            _count(group.n),
            _count(group.events),
            _median(group),
            percent(group.survival[np.searchsorted(group.times, horizon, "right") - 1]),
        ]
        for label, group in zip(risk_names(len(groups)), groups, strict=True)
    ]
    headers = ["group", "rows", "events", "median time", f"lasting past {number(horizon)}"]
    return Section(
        f"Survival of the {which_rows(fitted)}, by predicted risk",
        Listing(headers, rows, is_grid=True),
        f"These are Kaplan-Meier estimates, in the units of {name}.",
    )


def _median(group: RiskGroup) -> str:
    reached = group.times[group.survival <= 0.5]
    return number(reached[0], 4) if len(reached) else "not reached"


def _count(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or value == round(value) else number(value, 3)
