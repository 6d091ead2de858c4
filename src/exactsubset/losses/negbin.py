"""Negative binomial regression with the log link, for counts of variance μ + μ²/θ."""

import math
from dataclasses import dataclass

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.base import weighted_mean, weighted_sum
from exactsubset.losses.canonical import LOGISTIC, CanonicalRows
from exactsubset.losses.poisson import Poisson
from exactsubset.losses.reporting import Hint

# θ stays within these. At the top the variance of a typical count is Poisson's to five digits.
_LEAST_THETA, _MOST_THETA = 1e-6, 1e5


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """At one θ the loss is convex. θ is then estimated again on the chosen subset."""

    theta: float = 1.0

    name = "negbin"
    words = Poisson.words._replace(model="negative binomial regression")

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        # With d = η − log y and q = y/(y + θ), half of it is (y + θ)·(log(1 + q(e^d − 1)) − q·d).
        # So it is with 1 − q and −d, and only the smaller q keeps large counts from cancelling.
        theta, excess = self.theta, eta - np.log(np.where(y > 0, y, self.theta))
        excess, share = np.where(y > theta, -excess, excess), np.minimum(y, theta) / (y + theta)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            near = np.log1p(share * np.expm1(excess))
            far = np.logaddexp(np.log(share) + excess, np.log1p(-share))
            positive = (y + theta) * (np.where(excess < 30, near, far) - share * excess)
        return 2 * np.where(y > 0, positive, theta * np.logaddexp(0.0, excess))

    def score(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        mean = self.link.mean(eta)
        return (y - mean) / (1 + mean / self.theta)

    def working_weights(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        return np.asarray(1 / (self.link.mean(-eta) + 1 / self.theta))

    def saturated(self, y: Floats, weights: Floats | None = None) -> float:
        from scipy.special import betaln  # slow to import, and `predict` has no use for it

        counts, theta = np.where(y > 0, y, 1.0), self.theta
        losses = betaln(counts, theta) + np.log(counts)
        losses += theta * np.log1p(counts / theta) + counts * np.log1p(theta / counts)
        return 2 * weighted_sum(np.where(y > 0, losses, 0.0), weights)

    def count_parameters(self, y: Floats, intercept: bool) -> tuple[int, int]:
        return 1, intercept + 1

    def shaped(self, theta: float | None) -> "NegativeBinomial":
        return NegativeBinomial(theta or 1.0)

    def refitted(self, y: Floats, eta: Floats, weights: Floats | None) -> "NegativeBinomial":
        from scipy.optimize import brentq
        from scipy.special import digamma

        mean = self.link.mean(np.minimum(eta, self.surest))

        def slope(log_theta: float) -> float:
            theta = math.exp(log_theta)
            slopes = digamma(y + theta) - digamma(theta) - np.log1p(mean / theta)
            return weighted_sum(slopes + (mean - y) / (mean + theta), weights)

        low, high = math.log(_LEAST_THETA), math.log(_MOST_THETA * (1 + weighted_mean(y, weights)))
        # For a large θ the slope cancels, and has the sign of this sum.
        if weighted_sum(y - np.square(y - mean), weights) >= 0 or slope(high) >= 0:
            return self.shaped(math.exp(high))
        found = low if slope(low) <= 0 else brentq(slope, low, high, xtol=1e-10)
        return self.shaped(math.exp(found))

    def hint(self, y: Floats, eta: Floats, weights: Floats, n_parameters: int) -> Hint | None:
        return None

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        """A logistic row of y events in y + θ trials, turned so that the events are the fewer."""
        signs, trials = np.where(y > self.theta, -1.0, 1.0), y + self.theta
        share = np.minimum(y, self.theta) / trials
        constant = share * np.log(np.where(share > 0, share, 1.0)) + (1 - share) * np.log1p(-share)
        offset = signs * (offset - math.log(self.theta))
        return CanonicalRows(LOGISTIC, signs, share, weights * trials, offset, constant)
