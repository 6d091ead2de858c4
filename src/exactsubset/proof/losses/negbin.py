"""The negative binomial loss at one θ: y events in y + θ trials, at the log odds η − log θ."""

import math

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.proof.losses.base import LOGISTIC, CanonicalRows
from exactsubset.proof.losses.poisson import Poisson


class NegativeBinomial(Poisson):
    name, title, has_theta = "negbin", "the negative binomial loss", True

    def __init__(self, theta: float = 1.0) -> None:
        self.theta = theta

    def shaped(self, theta: float | None) -> "NegativeBinomial":
        return NegativeBinomial(theta or 1.0)

    def count_parameters(self, y: Floats, intercept: bool) -> tuple[int, int]:
        return 1, intercept + 1

    def saturated(self, y: Floats, weights: Floats) -> float:
        from scipy.special import betaln

        theta, counts, weights = self.theta, y[y > 0], weights[y > 0]
        losses = betaln(counts, theta) + np.log(counts)
        losses += theta * np.log1p(counts / theta) + counts * np.log1p(theta / counts)
        return 2 * float(weights @ losses)

    def half_deviances(self, y: Floats, eta: Floats) -> Floats:
        """From the rarer of events and failures, or else large counts would cancel."""
        theta, excess = self.theta, (eta - np.log(y)) * np.where(y > self.theta, -1.0, 1.0)
        share = np.minimum(y, theta) / (y + theta)
        near = np.log1p(share * np.expm1(excess))
        far = np.logaddexp(np.log(share) + excess, np.log1p(-share))
        positive = (y + theta) * (np.where(excess < 30, near, far) - share * excess)
        return np.where(y > 0, positive, theta * np.logaddexp(0.0, eta - math.log(theta)))

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        signs, trials = np.where(y > self.theta, -1.0, 1.0), y + self.theta
        share = np.minimum(y, self.theta) / trials
        constant = np.where(share > 0, share * np.log(share), 0.0) + (1 - share) * np.log1p(-share)
        odds = signs * (offset[0] - math.log(self.theta))
        return CanonicalRows(LOGISTIC, signs, share, weights * trials, odds, constant)
