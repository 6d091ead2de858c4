"""Poisson regression of counts, with the log link."""

import math

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.base import Loss, weighted_sum
from exactsubset.losses.canonical import EXPONENTIAL, CanonicalRows
from exactsubset.losses.links import Log
from exactsubset.losses.measures import mean_deviance
from exactsubset.losses.reporting import Hint, Words
from exactsubset.losses.targets import Counts

MEAN_DEVIANCE = mean_deviance(
    "Deviance is the squared error's counterpart for counts: 0 is perfect."
)
_OVERDISPERSED = 1.25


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
        multiplied="the rate of {}",
        mean="mean count",
    )

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        # y(eᵈ − 1 − d) for d = η − log y has no large terms that cancel.
        excess = eta - np.log(np.where(y > 0, y, 1.0))
        with np.errstate(over="ignore", invalid="ignore"):
            return 2 * np.where(y > 0, y * (np.expm1(excess) - excess), np.exp(excess))

    def score(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        return y - self.link.mean(eta)

    def working_weights(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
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

    def hint(self, y: Floats, eta: Floats, weights: Floats, n_parameters: int) -> Hint | None:
        means, spare = self.link.mean(np.maximum(eta, -self.surest)), weights.sum() - n_parameters
        squares = np.square(y - means)
        dispersion = weighted_sum(squares / means, weights) / max(spare, 1.0)
        # Dean and Lawless's score test, which small means do not mislead.
        z = weighted_sum(squares - y, weights) / math.sqrt(2 * weighted_sum(means**2, weights))
        if dispersion < _OVERDISPERSED or z < 5:
            return None
        reason = f"the counts vary more than Poisson's do, by a factor of {dispersion:,.1f}"
        return Hint("negbin", float(dispersion), reason)

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        constant = y * np.log(np.where(y > 0, y, 1.0)) - y
        return CanonicalRows(EXPONENTIAL, np.ones(len(y)), y, weights, offset, constant)
