"""Logistic regression of two classes, coded 0 and 1."""

import math

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.base import LOGISTIC, CanonicalRows, Loss, weighted_mean, weighted_sum


class Binomial(Loss):
    name = "binomial"
    error_name, error_per_deviance = "log_loss", 0.5
    surest = -math.log(2.0**-52)

    def check(self, y: Floats) -> None:
        for row in np.flatnonzero((y != 0) & (y != 1)):
            raise ValueError(
                f"for two classes y must hold only 0 and 1, but has {y[row]:g} in row {row}"
            )
        if y.min() == y.max():
            raise ValueError(f"y has one class only: it is {y[0]:g} in row 0 and in every other")

    def mean(self, eta: Floats) -> Floats:
        small = np.exp(-np.abs(eta))
        return np.asarray(np.where(eta < 0, small, 1.0) / (1 + small))

    def variance(self, mean: Floats) -> Floats:
        return mean * (1 - mean)

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(2 * np.logaddexp(0.0, (1 - 2 * y) * eta))

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> float:
        """With an offset it is only a start for Newton's method."""
        with np.errstate(divide="ignore"):
            log_odds = np.log(weighted_sum(y, weights)) - np.log(weighted_sum(1 - y, weights))
        return float(log_odds) - (0.0 if offset is None else weighted_mean(offset, weights))

    def saturated(self, y: Floats, weights: Floats | None = None) -> float:
        return 0.0

    def strata(self, y: Floats) -> Floats:
        return y

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        """Events are turned into non-events, so that a well-fitted row has a mean near 0."""
        signs = 1 - 2 * y
        return CanonicalRows(LOGISTIC, signs, np.zeros(len(y)), weights, signs * offset)
