"""The Poisson loss: e^η − y·η + y·log y − y."""

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.proof.losses.base import EXPONENTIAL, CanonicalRows, Loss


class Poisson(Loss):
    name, title = "poisson", "the Poisson loss"

    def accepts(self, y: Floats) -> bool:
        return bool(y.min() >= 0 and y.any())

    def saturated(self, y: Floats, weights: Floats) -> float:
        from scipy.special import gammaln, xlogy

        stirling = np.log(2 * np.pi * y) / 2 + 1 / (12 * y)
        return 2 * float(weights @ np.where(y < 1e6, y - xlogy(y, y) + gammaln(y + 1), stirling))

    def half_deviances(self, y: Floats, eta: Floats) -> Floats:
        excess = eta - np.log(y)
        return np.where(y > 0, y * (np.expm1(excess) - excess), np.exp(eta))

    def null_intercept(self, y: Floats, weights: Floats, offset: Floats) -> float:
        return float(np.log(weights @ y) - np.logaddexp.reduce(offset + np.log(weights)))

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        constant = np.where(y > 0, y * np.log(y), 0.0) - y
        return CanonicalRows(EXPONENTIAL, np.ones(len(y)), y, weights, offset[0], constant)
