"""The best checked bound and the best feasible point so far, and the limits on finding more."""

import math

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.relaxations.bounds import Bound, checked_bound
from exactsubset.relaxations.results import RelaxationStatus
from exactsubset.relaxations.scaled import Point, Scaled
from exactsubset.relaxations.sweeps import shares
from exactsubset.result import relative_gap
from exactsubset.runtime.clock import now

# Σz is aimed this far inside the budget, so that it stays inside when it is recomputed.
INSIDE = 1 - 1e-13

_VANISHING = 1e-12  # of ½yᵀy


class Limits:
    """The clock and the count of iterations."""

    def __init__(self, seconds: float | None, iterations: int | None) -> None:
        self.start, self.seconds, self.most_iterations = now(), seconds, iterations
        self.iterations = 0

    def elapsed(self) -> float:
        return now() - self.start

    def out_of_time(self) -> bool:
        return self.seconds is not None and self.elapsed() >= self.seconds

    def left(self, default: int) -> int:
        """Iterations that may still be taken, given the solver's own limit."""
        return (default if self.most_iterations is None else self.most_iterations) - self.iterations

    def reached(self, default: int) -> RelaxationStatus | None:
        if self.out_of_time():
            return RelaxationStatus.TIME_LIMIT
        return RelaxationStatus.ITERATION_LIMIT if self.left(default) <= 0 else None


class Bracket:
    """Solvers offer their iterates; nothing is kept on a solver's own word.

    Values include the `penalty` on Σz, which is in the scaled problem's units.
    """

    def __init__(self, problem: Scaled, k: int, tolerance: float, penalty: float = 0.0) -> None:
        self.problem, self.k, self.tolerance, self.penalty = problem, k, tolerance, penalty
        self.takes_all = k >= problem.p and not penalty  # then the plain fit is the answer
        self.null_value = 0.5 * float(problem.y @ problem.y)
        self.bound: Bound | None = None
        self.value, self.factor = self.null_value, np.zeros((1, problem.p))
        self.z = np.zeros(problem.p)

    @property
    def lower_bound(self) -> float:
        if self.k == 0:
            return self.null_value * (1 - min(self.problem.error, 1e-13))
        return min(self.bound.value, self.value) if self.bound else 0.0

    @property
    def slack(self) -> float:
        """No relative gap can be reached where the relaxation's value is 0."""
        return 0.0 if self.lower_bound > 0 else _VANISHING * self.null_value

    @property
    def gap(self) -> float:
        return relative_gap(self.value, self.lower_bound, self.slack)

    @property
    def closed(self) -> bool:
        return self.gap <= self.tolerance

    def offer_dual(self, point: Point, diagonal: Floats, interior: Floats | None = None) -> None:
        """`diagonal` and `interior` must be feasible."""
        self.offer_bound(
            checked_bound(self.problem, self.k, point, diagonal, interior, self.penalty)
        )

    def offer_bound(self, bound: Bound) -> None:
        if self.bound is None or bound.value > self.bound.value:
            self.bound = bound

    def offer_primal(self, value: float, factor: Floats, z: Floats) -> None:
        value += self.penalty * float(z.sum())
        if value < self.value and z.sum() <= self.k:
            self.value, self.factor, self.z = value, factor, z

    def offer_sparse(self, point: Point) -> None:
        """A point with at most k non-zeros, which is feasible in both relaxations."""
        self.offer_primal(point.objective, point.coef[None], (point.coef != 0).astype(float))

    def offer_factor(self, point: Point, spread: Floats, curvature: float) -> None:
        """B = bbᵀ + sVVᵀ with the least s that meets the budget. `curvature` is tr(VᵀQV)."""
        least = _least_stretch(point.coef**2, np.einsum("ai,ai->i", spread, spread), self.k)
        # Under a penalty the solver's own s, which is 1, may be worth its cost.
        for stretch in () if least is None else {least, max(least, float(bool(self.penalty)))}:
            factor = np.vstack([point.coef, math.sqrt(stretch) * spread])
            self.offer_primal(point.objective + 0.5 * stretch * curvature, factor, shares(factor))


def _least_stretch(squares: Floats, spreads: Floats, k: int) -> float | None:
    """Nearly the least s with Σ b²/(b² + s·v²) ≤ k, by Newton's method in log s."""
    used = squares > 0
    if np.count_nonzero(used) <= k:
        return 0.0
    ratios, stretch, found = spreads[used] / squares[used], 1.0, None
    for _ in range(60):
        with np.errstate(over="ignore"):
            z = 1 / (1 + stretch * ratios)
        total = float(z.sum())
        if total <= k * INSIDE:
            found = stretch if found is None else min(found, stretch)
            if total >= k * (1 - 1e-11):
                break
        step = (total - k * (1 - 2e-12)) / (float(z @ (1 - z)) + 1e-300)
        stretch *= math.exp(min(max(step, -2.0), 2.0))
    return found
