"""DCL by coordinate descent on the rows of a thin factor: B = UUᵀ with U = [b V].

Then zᵢ = bᵢ²/‖Uᵢ‖², and with a multiplier λ on Σz ≤ k each row has a closed-form minimiser.
The factor is stored transposed, so `factor[0]` is b. Q has a unit diagonal throughout.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from exactsubset.numerics.compiling import kernel, subroutine
from exactsubset.problem import Floats

# These sums only steer the iteration, and no bound rests on them, so they may be reordered.
REORDERED = {"contract", "reassoc"}
_FIRST_RANK = 3
_SWEEPS_A_ROUND = 10


@subroutine
def minimise_row(row: Floats, multiplier: float) -> float:
    """Turn w = cᵢe₀ − Σⱼ≠ᵢ QᵢⱼUⱼ into the u that minimises ‖u − w‖² + λ·u₀²/‖u‖²; return z."""
    first, rest = row[0], 0.0
    for a in range(1, len(row)):
        rest += row[a] * row[a]
    length = math.sqrt(rest)
    # (cos, sin) is the top eigenvector of [[w₀² − λ, w₀w₁], [w₀w₁, w₁²]].
    half, mixed = 0.5 * (first * first - multiplier - rest), first * length
    radius = math.sqrt(half * half + mixed * mixed)
    cos, sin = (half + radius, mixed) if half > 0 else (mixed, radius - half)
    norm = cos * cos + sin * sin
    if norm < 1e-290:
        cos, sin, norm = 0.0, 1.0, 1.0
    size = (first * cos + length * sin) / norm
    row[0] = size * cos
    # Rows that have died away are set to zero before they turn subnormal and slow.
    stretch = size * sin / length if length > 1e-60 else 0.0
    for a in range(1, len(row)):
        row[a] *= stretch
    return cos * cos / norm


@kernel("f8[:, ::1], f8[::1], f8[:, ::1], f8[::1], f8", fastmath=REORDERED)
def sweep_gram(
    gram: Floats, linear: Floats, factor: Floats, row: Floats, multiplier: float
) -> float:
    """Minimise over each row in turn, at O(p²r). Returns Σz."""
    rank, p = factor.shape
    used = 0.0
    for i in range(p):
        for a in range(rank):
            total = 0.0
            for j in range(p):
                total += gram[i, j] * factor[a, j]
            row[a] = factor[a, i] - total
        row[0] += linear[i]
        used += minimise_row(row, multiplier)
        for a in range(rank):
            factor[a, i] = row[a]
    return used


class Iterate:
    """The factor and the multiplier, with the rules that steer λ and the rank."""

    def __init__(self, linear: Floats, k: int, coef: Floats | None = None) -> None:
        self.k = k
        self._random = np.random.default_rng(0)
        self._scale = float(np.abs(linear).max()) or 1.0
        self.multiplier = (0.1 * self._scale) ** 2
        spread = 0.1 * self._scale * math.sqrt(k / len(linear))
        self.factor = spread * self._random.standard_normal((1 + _FIRST_RANK, len(linear)))
        self.factor[0] = 0.0 if coef is None else coef
        self.sweeps = 0

    def advance(self, sweep: Callable[[Floats, Floats, float], float]) -> None:
        """One sweep, given as a function of the factor, a scratch row and λ."""
        used = sweep(self.factor, np.empty(len(self.factor)), self.multiplier)
        self.multiplier *= min(max(used / self.k, 0.2), 5.0) ** 0.3
        self.multiplier = max(self.multiplier, (1e-20 * self._scale) ** 2)
        self.sweeps += 1

    def grow_if_full(self, most_rank: int) -> bool:
        """Widen V if it uses all its columns: only a rank-deficient one is known to be optimal."""
        spread = self.factor[1:]
        rank, p = spread.shape
        squares = np.linalg.eigvalsh(spread @ spread.T)
        if rank >= min(most_rank, p) or squares[0] < 1e-3 * squares[-1] or squares[-1] <= 0:
            return False
        extra = self._random.standard_normal((min(max(2, rank // 2), most_rank - rank), p))
        self.factor = np.vstack([self.factor, 0.03 * extra * np.linalg.norm(spread, axis=0)])
        return True

    def diagonal(self, gradient: Floats) -> Floats:
        """The d that the factor suggests, given c − Qb. It is feasible only in the limit."""
        coef, squares = self.factor[0], np.einsum("ai,ai->i", self.factor, self.factor)
        z = shares(self.factor)
        suggested = self.multiplier * z / np.where(squares > 0, squares, 1.0)
        # Where z is small, take the least d that keeps the column's term of the bound at λ.
        room = np.sqrt(np.maximum(self.multiplier - 4 * gradient * coef, 0.0))
        least = (2 * gradient / (math.sqrt(self.multiplier) + room)) ** 2
        return np.where(z < 0.25, least, suggested)


@dataclass(frozen=True, eq=False)
class SweptBound:
    """A feasible d with its b and z. `iterate` resumes the sweeps."""

    diagonal: Floats
    coef: Floats
    z: Floats
    factorisations: int
    iterate: Iterate


def sweep_bound(
    gram: Floats,
    linear: Floats,
    k: int,
    *,
    sweeps: int = 200,
    coef: Floats | None = None,
    iterate: Iterate | None = None,
    shift: float = 0.0,
    should_stop: Callable[[], bool] = lambda: False,
) -> SweptBound | None:
    """Sweep on a dense Q, then shrink d until Q − D(d) − shift·I passes Cholesky.

    Needs 0 < k < p. Starts from `iterate`, or else from `coef`. Returns None if it is stopped, or
    if Q is too close to singular for any d to pass.
    """
    iterate = iterate or Iterate(linear, k, coef)
    for done in range(1, sweeps + 1):
        if should_stop():
            return None
        iterate.advance(lambda *state: sweep_gram(gram, linear, *state))
        if done % (3 * _SWEEPS_A_ROUND) == 0 and 3 * done <= 2 * sweeps:
            iterate.grow_if_full(most_rank=24)
    coef = iterate.factor[0].copy()
    diagonal = np.minimum(iterate.diagonal(linear - gram @ coef), 1.0)
    shrink, factorisations = _first_shrink(gram, diagonal, iterate.factor[1:]), 0
    while shrink < 1e6 and not should_stop():
        trial, shifted = diagonal / (1 + shrink), gram.copy()
        shifted.flat[:: len(gram) + 1] -= trial + shift
        factorisations += 1
        if not lapack.dpotrf(shifted.T, lower=1, clean=0, overwrite_a=1)[1]:
            return SweptBound(trial, coef, shares(iterate.factor), factorisations, iterate)
        shrink *= 4 if shrink < 1 else 30
    return None


def shares(factor: Floats) -> Floats:
    """z, the least that B = UUᵀ allows."""
    squares = np.einsum("ai,ai->i", factor, factor)
    return factor[0] ** 2 / np.where(squares > 0, squares, 1.0)


def _first_shrink(gram: Floats, diagonal: Floats, spread: Floats) -> float:
    """(Q − D)V = 0 at the optimum, so its size along V estimates how far d is out."""
    weighted = spread * diagonal
    error = float(np.linalg.norm(spread @ gram - weighted))
    return min(max(error / max(float(np.linalg.norm(weighted)), 1e-300), 1e-6), 0.1)
