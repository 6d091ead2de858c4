"""The search for the DCL certificate of a support: Dong's Theorem 2, by the corrected bisection.

With b the fit on the support and g = c − Qb, put d = λ/b² on the support and g²/λ off it. The
multipliers λ for which Q − D(d) ⪰ 0 form an interval, and every direction v of negative curvature
cuts it, because vᵀ(Q − D(d))v ≥ 0 is a quadratic inequality in λ.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy.linalg import lapack

from exactsubset.arrays import Floats, Indices

# Given d: None if Q − D(d) ⪰ 0, and otherwise a direction v that shows it is not, with vᵀQv.
Test = Callable[[Floats], tuple[Floats, float] | None]

# An interval that has closed by less than this share may be a single point, and is still tried.
TIE = 1e-12
_MOST_TESTS = 60


class Outcome(StrEnum):
    """How the search ended."""

    FOUND = "found"
    ZERO_COEFFICIENT = "zero_coefficient"  # a place in the support is wasted
    EMPTY_START = "empty_start"  # the diagonal of Q − D(d) alone excludes every λ
    NO_MULTIPLIER = "no_multiplier"  # the cuts exclude every λ
    UNDECIDED = "undecided"  # stopped, or too close to call


@dataclass(frozen=True, eq=False)
class Search:
    """`diagonal` is the feasible d and `multiplier` its λ, if the outcome is FOUND."""

    outcome: Outcome
    tests: int = 0
    diagonal: Floats | None = None
    multiplier: float = math.nan


def find_certificate(
    gram: Floats,
    support: Indices,
    coef: Floats,
    gradient: Floats,
    *,
    shift: float = 0.0,
    most_tests: int = _MOST_TESTS,
    should_stop: Callable[[], bool] = lambda: False,
) -> Search:
    """Search on a dense Q with a unit diagonal, at one Cholesky factorisation a test.

    `coef` and `gradient` are b and c − Qb, of length p, and the support is not empty. A d that
    is returned has passed the test with Q − D(d) − shift·I.
    """
    test = _CholeskyTest(gram, support, coef, shift)
    return bisect(test, support, coef, gradient, most_tests=most_tests, should_stop=should_stop)


def bisect(
    test: Test,
    support: Indices,
    coef: Floats,
    gradient: Floats,
    *,
    most_tests: int = _MOST_TESTS,
    should_stop: Callable[[], bool] = lambda: False,
) -> Search:
    """The search itself, for any test of feasibility. Q has a unit diagonal."""
    outside = gradient**2
    outside[support] = 0.0
    lower, upper = float(outside.max()), float(np.min(coef[support] ** 2))
    if upper < 1e-300:
        return Search(Outcome.ZERO_COEFFICIENT)
    if lower > upper * (1 + TIE):
        return Search(Outcome.EMPTY_START)
    inside = np.zeros(len(coef))
    inside[support] = coef[support] ** -2.0
    tests = 0
    while tests < most_tests and not should_stop():
        # Cuts from above are the deep ones, so stay near the upper end.
        multiplier = upper * max(lower / upper, 1e-3) ** 0.2
        diagonal = multiplier * inside + outside / multiplier
        tests += 1
        failure = test(diagonal)
        if failure is None:
            return Search(Outcome.FOUND, tests, diagonal, multiplier)
        if upper <= lower * (1 + TIE):
            break
        direction, curvature = failure
        rising, falling = float(inside @ direction**2), float(outside @ direction**2)
        # The direction allows only rising·λ + falling/λ ≤ curvature.
        least = 2 * math.sqrt(rising) * math.sqrt(falling)
        if curvature <= 0 or least > curvature * (1 + TIE):
            return Search(Outcome.NO_MULTIPLIER, tests)
        root = curvature * (1 + math.sqrt(max(1 - (least / curvature) ** 2, 0.0)))
        before = lower, upper
        lower = max(lower, 2 * falling / root)
        if rising > 0:
            upper = min(upper, root / (2 * rising))
        if lower > upper * (1 + TIE):
            return Search(Outcome.NO_MULTIPLIER, tests)
        if (lower, upper) == before or not upper > 0:
            break
    return Search(Outcome.UNDECIDED, tests)


class _CholeskyTest:
    """Factors the columns off the support first, which leaves a k×k Schur complement."""

    def __init__(self, gram: Floats, support: Indices, coef: Floats, shift: float) -> None:
        self.gram, self.support, self.shift = gram, support, shift
        self.rest = np.delete(np.arange(len(gram)), support)
        self.weights = np.abs(coef[support])

    def __call__(self, diagonal: Floats) -> tuple[Floats, float] | None:
        gram, support, rest = self.gram, self.support, self.rest
        lowered = diagonal + self.shift
        direction = np.zeros(len(gram))
        schur = gram[np.ix_(support, support)] - np.diag(lowered[support])
        if len(rest):
            block = gram.take(rest, axis=0).take(rest, axis=1)
            block.flat[:: len(rest) + 1] -= lowered[rest]
            factor, failed = lapack.dpotrf(block.T, lower=1, clean=0, overwrite_a=1)
            if failed:
                head, pivot = rest[: failed - 1], rest[failed - 1]
                direction[pivot] = 1.0
                if len(head):
                    leading = factor[: len(head), : len(head)]
                    direction[head] = -lapack.dpotrs(leading, gram[pivot, head], lower=1)[0]
                return self._cut(direction)
            border = lapack.dtrtrs(factor, gram[np.ix_(support, rest)].T, lower=1)[0]
            schur -= border.T @ border
        if not lapack.dpotrf(schur, lower=1)[1]:
            return None
        # In units of b the support's part of d is λ·I, so this eigenvector cuts deepest.
        lowest = np.linalg.eigh(schur * np.outer(self.weights, self.weights))[1][:, 0]
        direction[support] = lowest * self.weights / self.weights.max()
        if len(rest):
            pulled = border @ direction[support]
            direction[rest] = -lapack.dtrtrs(factor, pulled, lower=1, trans=1)[0]
        return self._cut(direction)

    def _cut(self, direction: Floats) -> tuple[Floats, float]:
        return direction, float(direction @ (self.gram @ direction - self.shift * direction))
