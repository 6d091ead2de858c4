"""Whether Q − D(d) ⪰ 0, and how far d must shrink until it is so in spite of rounding.

Both tests work from a QR factorisation, so their error grows with the condition number of X and
not with its square.
"""

import math
from typing import NamedTuple, Protocol

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

from exactsubset.arrays import Floats, Indices
from exactsubset.relaxations.scaled import ROUNDOFF, Scaled, largest

# Entries of X that are copied at a time.
_CHUNK = 2**20
_MOST_LIFTED = 2000


class Probe(NamedTuple):
    """The verdict on one d."""

    diagonal: Floats  # certainly feasible, and d itself if that is
    excess: float  # above 1 if d is infeasible, as computed; NaN if float64 cannot tell
    direction: Floats  # along which Q − D(d) is then negative


class Curvature(Protocol):
    """A test of feasibility."""

    interior: Floats  # a feasible d that is positive, unless Q is numerically singular
    flops: float  # of one probe

    def probe(self, diagonal: Floats) -> Probe: ...


class DenseCurvature:
    """Holds the p×p triangle R with RᵀR = Q."""

    def __init__(self, problem: Scaled) -> None:
        self._ridge = problem.ridge * (1 - 8 * ROUNDOFF)
        self.triangle = np.diag(np.sqrt(problem.ridge))
        step = max(_CHUNK // problem.p, problem.p)
        for start in range(0, problem.n, step):
            rows = np.divide(problem.X[start : start + step], problem.lengths, order="F")
            self.triangle = _absorb(self.triangle, rows)
        self._inverse = _Inverse(self.triangle, problem.error)
        self.resolved = self._inverse.resolved
        self.interior = self._ridge
        if self.resolved:
            even = self._inverse.safety / (problem.p * np.diag(self._inverse.matrix))
            self.interior = 0.5 * (self._ridge + even)
        self.flops = 4.0 * problem.p**3

    def gram(self) -> Floats:
        return self.triangle.T @ self.triangle

    def probe(self, diagonal: Floats) -> Probe:
        return self._inverse.probe(diagonal, self._ridge)


class WideCurvature:
    """For ρ > 0, with no matrix much larger than n×n.

    The many columns N with d clearly below ρ are eliminated. With E = D(ρ − d_N) and
    M = I + X_N E⁻¹ X_Nᵀ, the rest P must have X_Pᵀ M⁻¹ X_P + D(ρ − d_P) ⪰ 0.
    """

    def __init__(self, problem: Scaled) -> None:
        self._problem = problem
        self.interior = problem.ridge * (1 - 8 * ROUNDOFF)
        self.flops = float(problem.n**2 * (problem.p + 20 * problem.n))

    def probe(self, diagonal: Floats) -> Probe:
        problem, ridge = self._problem, self.interior
        kept = self._choose_kept(diagonal)
        feasible = np.minimum(diagonal, (1 - 1e-7) * ridge)
        weights = 1 / (ridge - feasible)
        weights[kept] = 0.0
        root = self._factor_rest(weights)
        if root is None:
            return Probe(np.minimum(diagonal, ridge), math.nan, np.zeros(problem.p))
        whitened = lapack.dtrtrs(root, problem.columns(kept), lower=1)[0]
        triangle = _absorb(np.diag(np.sqrt(ridge[kept])), whitened.copy(order="F"))
        lengths = np.linalg.norm(triangle, axis=0)
        small = _Inverse(triangle / lengths, problem.error).probe(
            diagonal[kept] / lengths**2, ridge[kept] / lengths**2
        )
        feasible[kept] = np.minimum(small.diagonal * lengths**2, diagonal[kept])
        part = small.direction / lengths
        pulled = lapack.dtrtrs(root, whitened @ part, lower=1, trans=1)[0]
        direction = -weights * (pulled @ problem.X) / problem.lengths
        direction[kept] = part
        return Probe(feasible, small.excess, direction)

    def _choose_kept(self, diagonal: Floats) -> Indices:
        """P: the columns with d near ρ or above it, and those so long that they would swamp M."""
        ridge = self.interior
        share = diagonal / ridge
        priority = np.where(_heavy(ridge) & (share <= 1), 1 - 1e-3 * ridge / ridge.max(), share)
        wanted = int(np.count_nonzero(priority > 0.9))
        # More than n columns with d above ρ are infeasible together, so the cap hides nothing.
        return np.sort(largest(priority, min(max(wanted, 1), 2 * self._problem.n + 64)))

    def _factor_rest(self, weights: Floats) -> Floats | None:
        """The Cholesky factor of a matrix that is certainly no smaller than M."""
        problem = self._problem
        matrix, step = np.eye(problem.n), max(_CHUNK // problem.n, 1)
        stretch = np.sqrt(weights) / problem.lengths
        for start in range(0, problem.p, step):
            block = problem.X[:, start : start + step] * stretch[start : start + step]
            matrix += block @ block.T
        depth = min(step, problem.p) + problem.p // step + 3 * problem.n + 8
        matrix.flat[:: problem.n + 1] += depth * ROUNDOFF * np.trace(matrix)
        root, failed = lapack.dpotrf(matrix, lower=1)
        return None if failed or not np.isfinite(root).all() else root


def lifted_ridge(problem: Scaled) -> Floats | None:
    """A feasible d that is far above ρ on very long columns; None if finding one is too dear.

    Beside such a column ρ is lost in rounding, so PWG's bound borrows a trace of this d.
    """
    if min(problem.n, problem.p) > _MOST_LIFTED:
        return None
    if problem.p <= problem.n + 64:
        return DenseCurvature(problem).interior
    wanted = np.where(_heavy(problem.ridge), 1.0, 0.5 * problem.ridge)
    return WideCurvature(problem).probe(wanted).diagonal


def _heavy(ridge: Floats) -> np.ndarray:
    return ridge < 1e-4 * np.quantile(ridge, 0.9)


class _Inverse:
    """K = (RᵀR)⁻¹, for a triangle whose unit columns are each wrong by at most `error`."""

    def __init__(self, triangle: Floats, error: float) -> None:
        self.resolved, self.safety = False, 0.0
        if np.abs(np.diag(triangle)).min() > error:
            inverse = lapack.dtrtri(triangle)[0]
            with np.errstate(all="ignore"):
                self.matrix = inverse @ inverse.T
                # ‖v‖₁ ≤ Σ√Kᵢᵢ·‖Rv‖, so this is the largest relative error of ‖Rv‖.
                blur = error * float(np.sqrt(np.diag(self.matrix)).sum())
            if blur < 0.5:
                self.resolved = True
                self.safety = (1 - blur) ** 2 * (1 - 2 * len(triangle) ** 2 * ROUNDOFF)

    def probe(self, diagonal: Floats, fallback: Floats) -> Probe:
        """d is feasible when no eigenvalue of D^½ K D^½ is above 1."""
        size = len(diagonal)
        if not self.resolved:
            return Probe(np.minimum(diagonal, fallback), math.nan, np.zeros(size))
        root = np.sqrt(diagonal)
        weighted = self.matrix * root
        weighted *= root[:, None]
        values, vectors = scipy.linalg.eigh(
            weighted, subset_by_index=(size - 1, size - 1), check_finite=False
        )
        if not len(values):  # LAPACK can miss the top one of a tight cluster
            values, vectors = np.linalg.eigh(weighted)
        excess = float(values[-1])
        direction = self.matrix @ (root * vectors[:, -1])
        direction /= np.abs(direction).max() or 1.0
        return Probe(diagonal / max(excess / self.safety, 1.0), excess, direction)


def _absorb(triangle: Floats, rows: Floats) -> Floats:
    """The triangle of the QR factorisation of the two stacked. Overwrites `rows`."""
    return lapack.dtpqrt(0, min(16, len(triangle)), triangle, rows, overwrite_b=1)[0]
