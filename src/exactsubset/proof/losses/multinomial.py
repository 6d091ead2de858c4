"""The multinomial loss: log Σ e^η − η_y, where η has an entry for each class."""

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.proof.losses.base import SOFTMAX, CanonicalRows, Loss


def are_classes(y: Floats) -> bool:
    """Whether there are two or more, numbered from 0 with none left out."""
    present = np.unique(y)
    return len(present) > 1 and np.array_equal(present, np.arange(len(present)))


class Multinomial(Loss):
    name, title, has_row_for_each_class = "multinomial", "the multinomial loss", True

    def accepts(self, y: Floats) -> bool:
        return are_classes(y)

    def count_parameters(self, y: Floats, intercept: bool) -> tuple[int, int]:
        return int(y.max()), int(y.max()) * intercept

    def saturated(self, y: Floats, weights: Floats) -> float:
        return 0.0

    def highest_fit(self, y: Floats, weights: Floats, eta: Floats, blur: Floats) -> float:
        own = y.astype(np.int64), np.arange(len(y))
        margins = eta + blur - (eta - blur)[own]
        margins[own] = -np.inf
        return float(weights @ np.logaddexp(0.0, np.logaddexp.reduce(margins)))

    def null_intercept(self, y: Floats, weights: Floats, offset: Floats) -> Floats:
        return np.log(np.bincount(y.astype(np.int64), weights) / weights.sum())

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        own = 1.0 * (y == np.arange(len(offset))[:, None])
        return CanonicalRows(SOFTMAX, np.ones(len(y)), own, weights, offset, np.zeros(len(y)))
