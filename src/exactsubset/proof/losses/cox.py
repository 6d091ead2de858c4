"""Cox's partial likelihood, with Efron's rule for ties. docs/proofs.md states it.

y has a column of times, one of statuses, and perhaps one of strata.
"""

from collections.abc import Iterator

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.proof.losses.base import RISK_SETS, CanonicalRows, Loss
from exactsubset.proof.scaled import ROUNDOFF

_MOST_TERMS = 10**8


def _events(y: Floats) -> Mask:
    return np.asarray(y[:, 1] == max(y[:, 1].max(), 1.0))


def _times(y: Floats, weights: Floats) -> Iterator[tuple[Indices, Indices, int, bool]]:
    """For each event time, from the last of each stratum to its first: the other rows that join the
    risk set, its events, the number of its terms, and whether the risk set begins there.
    """
    events, are_counts = _events(y), not (weights % 1).any()
    strata = y[:, 2] if y.shape[1] > 2 else np.zeros(len(y))
    order = np.lexsort((events, -y[:, 0], strata))
    for rows in np.split(order, np.flatnonzero(np.diff(strata[order])) + 1):
        at, start = np.flatnonzero(events[rows]), 0
        for tied in np.split(at, np.flatnonzero(np.diff(y[rows[at], 0])) + 1) if len(at) else ():
            n_terms = int(weights[rows[tied]].sum()) if are_counts else len(tied)
            yield rows[start : tied[0]], rows[tied], n_terms, start == 0
            start = tied[-1] + 1


class Cox(Loss):
    name, title, n_columns = "cox", "Cox's partial likelihood", range(2, 4)
    is_rowwise, absorbs_constants = False, True

    def accepts(self, y: Floats) -> bool:
        statuses = set(np.unique(y[:, 1]).tolist())
        return statuses in ({1}, {0, 1}, {1, 2}, {2}) and bool(y[:, 0].min() >= 0)

    def count_parameters(self, y: Floats, intercept: bool) -> tuple[int, int]:
        return 1, 0

    def observed(self, y: Floats) -> Mask:
        return _events(y)

    def saturated(self, y: Floats, weights: Floats) -> float:
        total = 0.0
        for _, tied, n_terms, _ in _times(y, weights):
            weight = weights[tied].sum()
            total += 2 * weight * np.log(weight * np.arange(1, n_terms + 1) / n_terms).mean()
        return total

    def rounding_deviance(self, y: Floats, weights: Floats) -> float:
        return float(weights @ _events(y))

    def highest_fit(self, y: Floats, weights: Floats, eta: Floats, blur: Floats) -> float:
        """An event's own η is taken at its lowest, and that of the others at their highest."""
        lowest, highest, total, others = eta[0] - blur[0], eta[0] + blur[0], 0.0, -np.inf
        if self.rounding_deviance(y, weights) > _MOST_TERMS and not (weights % 1).any():
            return np.inf
        logs = highest + np.log(weights)
        for joining, tied, n_terms, begins in _times(y, weights):
            others = np.logaddexp.reduce(logs[joining], initial=-np.inf if begins else others)
            own, weight = np.logaddexp.reduce(logs[tied]), weights[tied].sum()
            shares = np.log(np.arange(1, n_terms + 1) / n_terms)
            least = np.logaddexp.reduce(lowest[tied] + np.log(weights[tied]))
            total += weight * np.logaddexp(0.0, others - least - shares).mean()
            if len(tied) > 1:
                total += weights[tied] @ (own - np.log(weight) - lowest[tied])
            others = np.logaddexp(others, own)
        return float(total * (1 + 64 * ROUNDOFF))

    def null_intercept(self, y: Floats, weights: Floats, offset: Floats) -> float:
        return 0.0

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        found = list(_times(y, weights))
        order = np.concatenate([part for time in found for part in time[:2]])
        times = np.array([(len(a), len(b), n, begins) for a, b, n, begins in found], dtype=float)
        ones = np.ones(len(order))
        return CanonicalRows(
            RISK_SETS, ones, 1.0 * _events(y)[order], weights[order], offset[0, order], 0 * ones,
            np.empty((0, len(order))), order, 0, times,
        )  # fmt: skip
