"""Poisson regression of counts, with the log link."""

from typing import Any

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.base import Loss, weighted_sum
from exactsubset.losses.canonical import EXPONENTIAL, CanonicalRows
from exactsubset.losses.links import Log
from exactsubset.losses.reporting import Measure, Words
from exactsubset.losses.targets import Counts

MEAN_DEVIANCE = Measure(
    "deviance",
    "mean deviance",
    "Deviance is the squared error's counterpart for counts: 0 is perfect.",
    "the error (mean deviance)",
    lambda rows: rows.mean_deviance,
)


class Poisson(Loss):
    name = "poisson"
    target, link, measures = Counts(), Log(), (MEAN_DEVIANCE,)
    takes_exposure = True
    surest = 300.0
    words = Words(
        model="Poisson regression",
        effect="the log of the rate",
        effect_unit="log rate",
        coefficient="A rate ratio is what the rate of {} is multiplied by",
        ratio="rate ratio",
        mean="mean count",
        overdispersion="The counts vary more than Poisson's do",
    )

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        # y(eᵈ − 1 − d) for d = η − log y has no large terms that cancel.
        excess = eta - np.log(np.where(y > 0, y, 1.0))
        with np.errstate(over="ignore", invalid="ignore"):
            return 2 * np.where(y > 0, y * (np.expm1(excess) - excess), np.exp(excess))

    def score(self, y: Floats, eta: Floats) -> Floats:
        return y - self.link.mean(eta)

    def information(self, eta: Floats) -> Floats:
        return self.link.mean(eta)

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

    def regressor_score(self, y: Any, means: Floats, weights: Any) -> float:
        from sklearn.metrics import d2_tweedie_score

        return float(d2_tweedie_score(y, means, sample_weight=weights, power=1))

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        constant = y * np.log(np.where(y > 0, y, 1.0)) - y
        return CanonicalRows(EXPONENTIAL, np.ones(len(y)), y, weights, offset, constant)
