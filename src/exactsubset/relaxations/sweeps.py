"""DCL by coordinate descent on the rows of a thin factor: B = UUᵀ with U = [b V].

Then zᵢ = bᵢ²/‖Uᵢ‖², and with a multiplier λ on Σz ≤ k each row has a closed-form minimiser.
The factor is stored transposed, so `factor[0]` is b. Q has a unit diagonal throughout.
"""

import math
from collections.abc import Callable

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import kernel, subroutine

# These sums only steer the iteration, and no bound rests on them, so they may be reordered.
REORDERED = {"contract", "reassoc"}
# The kernels take four of the factor's columns at a time, so their number is a multiple of four.
_FIRST_WIDTH = 8
_MOST_MOMENTUM = 0.97

# Updates the factor's rows in the given order for a multiplier λ, and returns Σz.
Sweep = Callable[[Floats, Indices, float], float]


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


@kernel("f8[:, ::1], f8[::1], f8[:, ::1], i8[::1], f8", fastmath=REORDERED)
def sweep_gram(
    gram: Floats, correlations: Floats, factor: Floats, order: Indices, multiplier: float
) -> float:
    """A `Sweep` on a dense Q, at O(p²r)."""
    width, p = factor.shape
    row, used = np.empty(width), 0.0
    for i in order:
        for a in range(0, width, 4):
            s0 = s1 = s2 = s3 = 0.0
            for j in range(p):
                entry = gram[i, j]
                s0 += entry * factor[a, j]
                s1 += entry * factor[a + 1, j]
                s2 += entry * factor[a + 2, j]
                s3 += entry * factor[a + 3, j]
            row[a], row[a + 1], row[a + 2], row[a + 3] = s0, s1, s2, s3
        for a in range(width):
            row[a] = factor[a, i] - row[a]
        row[0] += correlations[i]
        used += minimise_row(row, multiplier)
        for a in range(width):
            factor[a, i] = row[a]
    return used


class _Budget:
    """Steers log λ until Σz = k or λ is down to the slope, by a proportional and an integral term.

    Where z is nearly binary, Σz is steep in λ, so the gain falls whenever the error swings.
    """

    def __init__(self, k: float, multiplier: float, slope: float) -> None:
        self._k, self._slope, self._least = k, slope, max(1e-38 * multiplier, slope)
        self.multiplier = self._level = max(multiplier, slope)
        self._gain, self._error, self._calm = 1.0, 0.0, 0

    def correct(self, used: float) -> None:
        error = math.log(min(max(used / self._k, 0.2), 5.0))
        self._calm = 0 if error * self._error < 0 else self._calm + 1
        if self._calm == 0 and abs(error - self._error) > 0.005:
            self._gain *= 0.7
        elif self._calm > 20:
            self._gain = min(1.03 * self._gain, 1.0)
        self._error = error
        self._level = max(self._level * math.exp(0.2 * self._gain * error), self._least)
        self.multiplier = max(self._level * math.exp(self._gain * error), self._slope)


class Iterate:
    """The factor and the multiplier, with the rules that move them and grow the rank."""

    def __init__(
        self, correlations: Floats, k: float, coef: Floats | None = None, slope: float = 0.0
    ) -> None:
        self._k, self._slope, p = k, slope, len(correlations)
        self._random = np.random.default_rng(0)
        self._scale = float(np.abs(correlations).max()) or 1.0
        self._budget = _Budget(k, slope or (0.1 * self._scale) ** 2, slope)
        self.factor = self._noise(_FIRST_WIDTH, p, 0.1)
        self.factor[0] = 0.0 if coef is None else coef
        self.sweeps = 0
        self._previous = self.factor.copy()
        self._run = 0  # about how long the factor has been moving one way

    @property
    def multiplier(self) -> float:
        """λ."""
        return self._budget.multiplier

    def restart_at(self, factor: Floats, multiplier: float) -> None:
        """Go on from the solution of a similar problem."""
        self.factor, self._previous = factor, factor.copy()
        self._budget = _Budget(self._k, multiplier, self._slope)

    def advance(self, sweep: Sweep) -> None:
        """One sweep. A fresh order and momentum each save most of the sweeps otherwise needed."""
        push = self.factor - self._previous
        push *= min(self._run / (self._run + 6), _MOST_MOMENTUM)
        self._previous, self.factor = self.factor, self.factor + push
        order = self._random.permutation(self.factor.shape[1])
        self._budget.correct(sweep(self.factor, order, self.multiplier))
        move = self.factor - self._previous
        overshot = np.vdot(move, move) < np.vdot(push, move)
        self._run = self._run // 2 if overshot else self._run + 1
        self.sweeps += 1

    def make_room(self, most_width: int, *, stuck: bool = False) -> None:
        """Widen V if it uses all its columns, since only a rank-deficient V must be optimal."""
        spread = self.factor[1:]
        width, p = self.factor.shape
        squares = np.linalg.eigvalsh(spread @ spread.T)
        if squares[-1] < (1e-9 * self._scale) ** 2:  # V = 0 is a fixed point, optimal or not
            self.factor[1:] = self._previous[1:] = self._noise(width - 1, p, 1e-4)
        elif width < most_width and squares[0] > (1e-8 if stuck else 3e-3) * squares[-1]:
            extra = self._random.standard_normal((4 * max(1, width // 8), p))
            extra *= 0.02 * np.linalg.norm(spread, axis=0)
            self.factor = np.vstack([self.factor, extra])
            self._previous = np.vstack([self._previous, extra])

    def diagonal(self, gradient: Floats) -> Floats:
        """The d that the factor suggests, given c − Qb. It is feasible only in the limit."""
        coef, squares = self.factor[0], np.einsum("ai,ai->i", self.factor, self.factor)
        z = shares(self.factor)
        suggested = self.multiplier * z / np.where(squares > 0, squares, 1.0)
        # Where z is small, take the least d that keeps the column's term of the bound at λ.
        room = np.sqrt(np.maximum(self.multiplier - 4 * gradient * coef, 0.0))
        least = (2 * gradient / (math.sqrt(self.multiplier) + room)) ** 2
        return np.minimum(np.where(z < 0.25, least, suggested), 1.0)

    def _noise(self, width: int, p: int, size: float) -> Floats:
        return self._random.normal(0.0, size * self._scale * math.sqrt(self._k / p), (width, p))


def shares(factor: Floats) -> Floats:
    """z, the least that B = UUᵀ allows."""
    squares = np.einsum("ai,ai->i", factor, factor)
    return factor[0] ** 2 / np.where(squares > 0, squares, 1.0)
