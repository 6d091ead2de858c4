"""The gamma loss under the log link: e^t − t − 1, where t = log y − η."""

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.proof.losses.base import EXPONENTIAL, CanonicalRows, Loss


class Gamma(Loss):
    name, title = "gamma", "the gamma loss"

    def accepts(self, y: Floats) -> bool:
        return bool(y.min() > 0)

    def rounding_deviance(self, y: Floats, weights: Floats) -> float:
        return float(weights.sum())

    def half_deviances(self, y: Floats, eta: Floats) -> Floats:
        excess = np.log(y) - eta
        return np.asarray(np.expm1(excess) - excess)

    def null_intercept(self, y: Floats, weights: Floats, offset: Floats) -> float:
        return float(
            np.logaddexp.reduce(np.log(weights) + np.log(y) - offset) - np.log(weights.sum())
        )

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        ones = np.ones(len(y))
        return CanonicalRows(EXPONENTIAL, -ones, ones, weights, np.log(y) - offset[0], -ones)
