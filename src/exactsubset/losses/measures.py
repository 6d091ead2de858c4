"""Figures of how well rows are predicted, each with what its standard error needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses.concordance import concordance, ranks

if TYPE_CHECKING:
    from exactsubset.losses.base import Loss


class HeldOut(NamedTuple):
    """Rows of positive weight, each with the linear predictor that it got when it was held out."""

    loss: Loss
    y: Floats
    weights: Floats
    eta: Floats
    folds: Indices | None = None


class Estimate(NamedTuple):
    """A figure, and its `influence`: its slope in each row's weight."""

    value: float
    influence: Floats

    def standard_error(self, weights: Floats, counts: bool) -> float:
        """By the infinitesimal jackknife. With `counts`, a weight stands for so many rows."""
        return math.sqrt((weights if counts else weights**2) @ self.influence**2)


class Measure(NamedTuple):
    """One figure of how well held-out rows are predicted.

    Attributes:
        key, title: Its name in JSON, and above a column.
        meaning: A sentence that explains it.
        phrase: For a loss's first measure, which is an error, what a sentence calls it. For the
            others, a sentence on its {value} or its {percent}; {fitted} is the share of the
            deviance that is explained in the rows fitted.
    """

    key: str
    title: str
    meaning: str
    phrase: str
    estimate: Callable[[HeldOut], Estimate]

    def compute(self, rows: HeldOut) -> float:
        """The figure, or NaN if these rows have none."""
        return self.estimate(rows).value


def mean_of(values: Floats, weights: Floats) -> Estimate:
    mean = float(np.average(values, weights=weights))
    with np.errstate(invalid="ignore"):
        return Estimate(mean, (values - mean) / weights.sum())


def mean_error(rows: HeldOut) -> Estimate:
    """The mean deviance, or for classes the log loss."""
    deviances = rows.loss.held_out_deviances(rows.y, rows.eta, rows.weights)
    return mean_of(rows.loss.error_per_deviance * deviances, rows.weights)


def mean_deviance(meaning: str) -> Measure:
    return Measure("deviance", "mean deviance", meaning, "the error (mean deviance)", mean_error)


def concordance_of(
    rows: HeldOut, order: Floats | Indices, leads: Floats, strata: Floats | None = None
) -> Estimate:
    """On pairs within a fold if there are any, since two folds' intercepts would bias it."""
    risk = rows.eta.reshape(len(order), -1)[:, 0]
    whole = np.zeros(len(order), dtype=np.int64) if strata is None else ranks(strata)
    by_fold = [] if rows.folds is None else [whole * (rows.folds.max() + 1) + rows.folds]
    for groups in (*by_fold, whole):
        if found := concordance(order, leads, risk, rows.weights, groups):
            return Estimate(*found)
    return Estimate(0.5, np.zeros(len(order)))


def _accuracy(rows: HeldOut) -> Estimate:
    likeliest = rows.loss.log_probabilities(rows.eta).argmax(axis=1)
    return mean_of(1.0 * (likeliest == rows.y), rows.weights)


LOG_LOSS = Measure(
    "log_loss",
    "log loss",
    "Log loss is the mean surprise at what happened: 0 is perfect.",
    "the error (log loss)",
    mean_error,
)
ACCURACY = Measure(
    "accuracy",
    "accuracy",
    "Accuracy is the share of rows whose likeliest class is the true one.",
    "The likeliest class is the true one {percent} of the time.",
    _accuracy,
)
