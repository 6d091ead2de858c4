"""The logistic loss: log(1 + e^η) for a row with y = 0, and log(1 + e^−η) for one with y = 1."""

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.proof.losses.base import LOGISTIC, CanonicalRows, Loss


class Binomial(Loss):
    name, title = "binomial", "the logistic loss"

    def accepts(self, y: Floats) -> bool:
        return np.array_equal(np.unique(y), [0, 1])

    def saturated(self, y: Floats, weights: Floats) -> float:
        return 0.0

    def half_deviances(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(np.logaddexp(0.0, np.where(y == 1, -eta, eta)))

    def null_intercept(self, y: Floats, weights: Floats, offset: Floats) -> float:
        return float(np.log(weights[y == 1].sum()) - np.log(weights[y == 0].sum()))

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        signs, zeros = np.where(y == 1, -1.0, 1.0), np.zeros(len(y))
        return CanonicalRows(LOGISTIC, signs, zeros, weights, signs * offset[0], zeros)
