"""The loss of proportional odds: −log(σ(a) − σ(b)), for the log odds a and b of passing the cuts
below and above a row's grade. That is log(1 + e^−a) + log(1 + e^b) − log(1 − e^(b − a)).
"""

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.proof.losses.base import LOGISTIC, CanonicalRows, Loss
from exactsubset.proof.losses.multinomial import are_classes


class Ordinal(Loss):
    name, title, absorbs_constants = "ordinal", "the loss of proportional odds", True

    def accepts(self, y: Floats) -> bool:
        return are_classes(y)

    def count_parameters(self, y: Floats, intercept: bool) -> tuple[int, int]:
        return 1, int(y.max())

    def saturated(self, y: Floats, weights: Floats) -> float:
        return 0.0

    def highest_fit(self, y: Floats, weights: Floats, eta: Floats, blur: Floats) -> float:
        own = y.astype(np.int64), np.arange(len(y))
        a = np.pad(eta - blur, ((1, 0), (0, 0)), constant_values=np.inf)[own]
        b = np.pad(eta + blur, ((0, 1), (0, 0)), constant_values=-np.inf)[own]
        gaps = np.where(b - a < -1, np.log1p(-np.exp(b - a)), np.log(-np.expm1(b - a)))
        return float(weights @ (np.logaddexp(0.0, -a) + np.logaddexp(0.0, b) - gaps))

    def null_intercept(self, y: Floats, weights: Floats, offset: Floats) -> Floats:
        return np.log(
            [weights[y > cut].sum() / weights[y <= cut].sum() for cut in range(int(y.max()))]
        )

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        """The last terms of one grade are one row. Rows of no weight make those a multiple of 8."""
        grades, cuts = y.astype(np.int64), np.eye(len(offset))
        above, below = np.flatnonzero(grades > 0), np.flatnonzero(grades < len(cuts))
        cases, own = np.append(above, below), np.append(grades[above] - 1, grades[below])
        signs, spare = np.repeat([-1.0, 1.0], [len(above), len(below)]), (1 - len(cuts)) % 8
        n_gaps, zeros = len(cuts) - 1 + spare, np.zeros(len(cuts) - 1 + spare + len(cases))
        return CanonicalRows(
            LOGISTIC, np.pad(signs, (n_gaps, 0)), zeros,
            np.concatenate([np.bincount(grades, weights)[1:-1], zeros[:spare], weights[cases]]),
            np.concatenate([np.diff(offset[:, 0]), zeros[:spare], signs * offset[own, cases]]),
            zeros, np.hstack([np.diff(cuts), np.zeros((len(cuts), spare)), signs * cuts[:, own]]),
            np.pad(cases, (n_gaps, 0)), n_gaps,
        )  # fmt: skip
