"""Logistic regression of two classes, coded 0 and 1."""

import math

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.base import Loss, weighted_mean, weighted_sum
from exactsubset.losses.canonical import LOGISTIC, CanonicalRows
from exactsubset.losses.links import Logit
from exactsubset.losses.measures import (
    LOG_LOSS,
    Estimate,
    HeldOut,
    Measure,
    concordance_of,
    mean_of,
)
from exactsubset.losses.reporting import Words
from exactsubset.losses.targets import TwoClasses

SUREST = -math.log(2.0**-52)  # the log odds at which a probability rounds to 1
_MOST_STEPS = 50


def _calibration_slope(rows: HeldOut) -> Estimate:
    """The slope of a logistic regression on eta; NaN if no fold's eta varies, or it separates."""
    loss, y, weights, eta, folds = rows
    eta, unknown = np.clip(eta, -SUREST, SUREST), Estimate(math.nan, np.full(len(y), math.nan))
    order = np.arange(len(y)) if folds is None else np.argsort(folds)
    is_same_fold = True if folds is None else np.diff(folds[order]) == 0
    if not (np.ptp(y) and (np.diff(eta[order]) * is_same_fold).any()):
        return unknown
    column = (eta - weighted_mean(eta, weights))[:, None]
    line = np.array([0.0, loss.null_intercept(y, weights, None)])
    for _ in range(_MOST_STEPS):
        scores, information = loss.derivatives(y, column[:, 0] * line[0] + line[1], weights, column)
        influence = scores @ np.linalg.pinv(information)
        line += (step := weights @ influence)
        if np.abs(step).max() < 1e-9:
            is_separated = np.linalg.cond(information) > 1e14 or not scores.any()
            return unknown if is_separated else Estimate(float(line[0]), influence[:, 0])
    return unknown


_LOG_LOSS = LOG_LOSS._replace(meaning=f"{LOG_LOSS.meaning[:-1]}, and a coin gets 0.69.")
AUC = Measure(
    "auc",
    "AUC",
    "AUC is the chance that an event is ranked above a non-event.",
    "An event is ranked above a non-event {percent} of the time (AUC).",
    lambda rows: concordance_of(rows, -rows.y, rows.y),
)
BRIER = Measure(
    "brier",
    "Brier score",
    "The Brier score is the mean squared error of the probabilities: 0 is perfect.",
    "The Brier score is {value:.3f}.",
    lambda rows: mean_of(rows.loss.score(rows.y, rows.eta) ** 2, rows.weights),
)
CALIBRATION_SLOPE = Measure(
    "calibration_slope",
    "calibration slope",
    "A calibration slope of 1 is right; below 1, the probabilities are too extreme.",
    "The calibration slope is {value:.2f}.",
    _calibration_slope,
)


class Binomial(Loss):
    name = "binomial"
    target, link, measures = TwoClasses(), Logit(), (_LOG_LOSS, AUC, BRIER, CALIBRATION_SLOPE)
    error_name, error_per_deviance = "log_loss", 0.5
    surest = SUREST
    words = Words(
        model="logistic regression",
        effect="the log odds",
        effect_unit="log odds",
        coefficient="An odds ratio is what the odds of {} are multiplied by",
        ratio="odds ratio",
        multiplied="the odds of {}",
        mean="share of events",
        error="log loss",
        prediction_figures="log loss {error}, accuracy {accuracy}",
        plots=("calibration", "roc", "leverage"),
    )

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(2 * np.logaddexp(0.0, (1 - 2 * y) * eta))

    def score(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        return y - self.link.mean(eta)

    def working_weights(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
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
