"""Several targets, and a quadratic given by Q and c, each as least squares with one target."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular

from exactsubset.arrays import Floats
from exactsubset.proof.header import Header
from exactsubset.proof.huge_cells import HUGE, standardised
from exactsubset.proof.region import Region
from exactsubset.proof.rows import Given, Summarised, centred
from exactsubset.proof.scaled import ROUNDOFF, cholesky
from exactsubset.proof.verdict import ProofError, Verdict, require

_NEGLIGIBLE = 1e-12  # of the largest eigenvalue of a singular Q, and of c
_MOST_ENTRIES = 10**8


class Quadratic(NamedTuple):
    """½βᵀQβ − cᵀβ is at least the fit of the rows less `constant`."""

    Q: Floats
    c: Floats
    constant: float
    is_singular: bool

    def measure(self, header: Header, region: Region) -> tuple[float, float, float]:
        """A value that the claimed model reaches, what its gap is a share of, and the slack."""
        used, coef, diagonal = list(header.support), np.array(header.coef), self.Q.diagonal()
        parts = (coef[:, None] * self.Q[np.ix_(used, used)] * coef).ravel()
        curve = 0.5 * math.fsum([*parts.tolist(), header.rho * float(coef @ coef)])
        gain = 0.5 * (np.square(self.c[diagonal > 0]) / diagonal[diagonal > 0]).max(initial=0.0)
        sizes = region.modest_sizes(
            np.bincount(np.array(used, int), coef, len(diagonal)).astype(float)
        )
        slack = 2 * _lowering(len(diagonal)) * float(diagonal @ np.square(sizes))
        slack = min(slack, 1e-9 * gain) if self.c.any() else slack
        error = 2 * ROUNDOFF * float(np.abs(parts).sum() + np.abs(self.c[used]) @ np.abs(coef))
        return curve - math.fsum(self.c[used] * coef) + error, curve if coef.any() else gain, slack


def stack_targets(given: Given, header: Header) -> Given:
    """A block of the triangular factor for each target, as a summary of streamed rows."""
    (n, p), n_targets, intercept = given.X.shape, header.targets, header.intercept is not None
    plain = given.summary is None and given.offset is None
    require(plain and given.y.shape == (n, n_targets), f"the proof is for {n_targets} targets")
    if min(n, p) * p * n_targets**2 > _MOST_ENTRIES:
        raise ProofError("the targets' blocks need too much memory", Verdict.CANNOT_VERIFY)
    weights = np.ones(n) if given.weights is None else given.weights
    require(weights.min() >= 0 < weights.max(), "the weights are impossible")
    columns = np.ascontiguousarray(np.vstack([given.X.T, given.y.T]))
    parts = (standardised(column[weights > 0], intercept) for column in columns)
    huge = any(np.abs(column).max() > HUGE * deviation for column, deviation in parts)
    columns, means = centred(columns, given.weights, intercept)
    factor = np.asarray(np.linalg.qr(columns.T, mode="r"))
    y = np.append(factor[:p, p:].T, np.linalg.norm(factor[p:, p:]))
    X = np.vstack([np.kron(np.eye(n_targets), factor[:p, :p]), np.zeros(n_targets * p)])
    n_rows, total = int(np.count_nonzero(weights)), float(weights.sum())
    # One target's huge mean must not make the others pass for its rounding.
    level = min(np.abs(means[p:]).max(), 1e6 * np.linalg.norm(y) / math.sqrt(total))
    means = np.append(np.tile(means[:p], n_targets), level)
    return Given(X, y, summary=Summarised(means, n_targets * n_rows, n_targets * total, huge))


def factor_quadratic(given: Given, header: Header) -> tuple[Given, Quadratic]:
    """Rows X with XᵀX a hair below Q; or, where Q is singular, within its rounding of it."""
    Q, c, p = given.X, given.y, header.columns
    plain = given.weights is None and given.offset is None and given.summary is None
    require(plain and Q.shape == (p, p) and c.shape == (p,), "the proof is for a matrix Q and a c")
    unscaled = not header.scaled and header.intercept is None and header.criterion is None
    require(unscaled and not header.reductions, "the settings do not suit a quadratic")
    Q = 0.5 * Q + 0.5 * Q.T
    curved = Q.diagonal() > 0
    require(not Q[~curved].any(), "Q is not positive semidefinite")
    lengths = np.sqrt(Q.diagonal()[curved])
    unit, pull = Q[np.ix_(curved, curved)] / lengths / lengths[:, None], c[curved] / lengths
    require(np.abs(unit).max(initial=0.0) < 2, "Q is not positive semidefinite")
    if (factor := cholesky(unit - _lowering(p) * np.eye(len(unit)))) is not None:
        rows, y = factor.T, solve_triangular(factor, pull, lower=True) if len(unit) else pull
    else:
        values, vectors = np.linalg.eigh(unit)
        require(values[0] >= -_NEGLIGIBLE * values[-1], "Q is not positive semidefinite")
        kept = values > 8 * p * ROUNDOFF * values[-1]
        rows = np.sqrt(values[kept])[:, None] * vectors.T[kept]
        y = pull @ vectors[:, kept] / np.sqrt(values[kept])
    X = np.zeros((len(rows) + 1, p))
    X[:-1, curved], linear = rows * lengths, None
    if header.constant is None:
        near = np.linalg.norm(pull - y @ rows) <= _NEGLIGIBLE * np.linalg.norm(pull)
        require((factor is not None or near) and not c[~curved].any(), "c is outside Q's range")
        y = np.append(y, 0.0)
    else:
        y, linear = np.append(np.zeros(len(rows)), math.sqrt(2 * header.constant)), c
    constant = 0.5 * math.fsum(np.square(y).tolist()) * (1 + 2 * (p + 16) * ROUNDOFF)
    restated = Given(
        X, y, summary=Summarised(np.zeros(p + 1), len(y), len(y), False), linear=linear
    )
    return restated, Quadratic(Q, c, constant, factor is None)


def _lowering(size: int) -> float:
    """Twice what rounding can move an eigenvalue of a unit diagonal's Cholesky factorisation."""
    return 2 * size * (size + 8) * ROUNDOFF
