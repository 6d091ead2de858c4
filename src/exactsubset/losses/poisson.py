"""Poisson regression of counts, with the log link."""

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.base import EXPONENTIAL, CanonicalRows, Loss, weighted_sum


class Poisson(Loss):
    name = "poisson"
    takes_exposure = True
    surest = 300.0

    def check(self, y: Floats) -> None:
        for row in np.flatnonzero(y < 0):
            raise ValueError(f"a count must not be negative, but y has {y[row]:g} in row {row}")
        if not y.any():
            raise ValueError("y is 0 in every row, so there is no rate to fit")

    def mean(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def variance(self, mean: Floats) -> Floats:
        return mean

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        # y(eᵈ − 1 − d) for d = η − log y has no large terms that cancel.
        excess = eta - np.log(np.where(y > 0, y, 1.0))
        with np.errstate(over="ignore", invalid="ignore"):
            return 2 * np.where(y > 0, y * (np.expm1(excess) - excess), np.exp(excess))

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> float:
        logs = np.zeros(len(y)) if offset is None else offset
        exposure = weighted_sum(np.exp(logs - logs.max()), weights)
        with np.errstate(divide="ignore"):
            return float(np.log(weighted_sum(y, weights) / exposure) - logs.max())

    def saturated(self, y: Floats, weights: Floats | None = None) -> float:
        from scipy.special import gammaln, xlogy  # slow to import, and `predict` has no use for it

        # Past a million the terms cancel, and Stirling's series is exact to the last place.
        large = np.maximum(y, 1e6)
        stirling = 0.5 * np.log(2 * np.pi * large) + 1 / (12 * large)
        losses = np.where(y < 1e6, y - xlogy(y, y) + gammaln(y + 1), stirling)
        return 2 * weighted_sum(losses, weights)

    def strata(self, y: Floats) -> Floats:
        return np.sign(y)

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        return CanonicalRows(EXPONENTIAL, np.ones(len(y)), y, weights, offset)
