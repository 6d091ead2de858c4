"""Logistic regression of two classes, coded 0 and 1."""

import math

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.base import Loss, weighted_mean, weighted_sum
from exactsubset.losses.canonical import LOGISTIC, CanonicalRows
from exactsubset.losses.links import Logit
from exactsubset.losses.reporting import HeldOut, Measure, Words
from exactsubset.losses.targets import TwoClasses


def _auc(rows: HeldOut) -> float:
    """The AUC, on pairs within a fold if there are any: two folds' intercepts would bias it."""
    for parts in ([rows.folds == fold for fold in np.unique(rows.folds)], [rows.folds >= 0]):
        ordered = pairs = 0.0
        for part in parts:
            _, level = np.unique(rows.eta[part], return_inverse=True)
            events = np.bincount(level, (rows.weights * rows.y)[part])
            others = np.bincount(level, (rows.weights * (1 - rows.y))[part])
            ordered += float(events @ (np.cumsum(others) - others / 2))
            pairs += events.sum() * others.sum()
        if pairs:
            return float(ordered / pairs)
    return 0.5


LOG_LOSS = Measure(
    "log_loss",
    "log loss",
    "Log loss is the mean surprise at what happened: 0 is perfect, and a coin gets 0.69.",
    "the error (log loss)",
    lambda rows: rows.mean_deviance / 2,
)
AUC = Measure(
    "auc",
    "AUC",
    "AUC is the chance that an event is ranked above a non-event.",
    "An event is ranked above a non-event {percent} of the time (AUC).",
    _auc,
)


class Binomial(Loss):
    name = "binomial"
    target, link, measures = TwoClasses(), Logit(), (LOG_LOSS, AUC)
    error_name, error_per_deviance = "log_loss", 0.5
    surest = -math.log(2.0**-52)
    words = Words(
        model="logistic regression",
        effect="the log odds",
        effect_unit="log odds",
        coefficient="An odds ratio is what the odds of {} are multiplied by",
        ratio="odds ratio",
        mean="share of events",
        error="log loss",
        prediction_figures="log loss {error}, accuracy {accuracy}",
        plots=("calibration", "roc", "leverage"),
    )

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(2 * np.logaddexp(0.0, (1 - 2 * y) * eta))

    def score(self, y: Floats, eta: Floats) -> Floats:
        return y - self.link.mean(eta)

    def information(self, eta: Floats) -> Floats:
        mean = self.link.mean(eta)
        return mean * (1 - mean)

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> float:
        """The log odds of the event. With an offset, that is only a start for Newton's method."""
        with np.errstate(divide="ignore"):
            log_odds = np.log(weighted_sum(y, weights)) - np.log(weighted_sum(1 - y, weights))
        return float(log_odds) - (0.0 if offset is None else weighted_mean(offset, weights))

    def saturated(self, y: Floats, weights: Floats | None = None) -> float:
        return 0.0

    def log_probabilities(self, eta: Floats) -> Floats:
        return np.asarray(-np.logaddexp(0.0, np.outer(eta, [1, -1])))

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        """Events are turned into non-events, so that a well-fitted row has a mean near 0."""
        signs = 1 - 2 * y
        return CanonicalRows(LOGISTIC, signs, np.zeros(len(y)), weights, signs * offset)
