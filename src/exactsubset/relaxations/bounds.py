"""The bound L(d, b) with an allowance for rounding, and the dual point that it stands for."""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.relaxations.scaled import ROUNDOFF, Point, Scaled

# A d with entries near 0 magnifies the error of g; a little of an interior d cures that.
_BLENDS = np.array([0.0, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2, 1.0])


class Bound(NamedTuple):
    """A number that no k-sparse objective is below, from a feasible d and any b."""

    value: float
    diagonal: Floats
    point: Point


class Dual(NamedTuple):
    """A feasible point of the note's dual SDP."""

    tau: float
    lam: float
    t: Floats
    d: Floats


def checked_bound(
    problem: Scaled, k: int, point: Point, diagonal: Floats, interior: Floats | None = None,
    penalty: float = 0.0,
) -> Bound:  # fmt: skip
    """L(d, b), rounded down, for k ≥ 1. `diagonal` and `interior` must both be feasible.

    L is written about b, as f(b) + rᵀb + ½Σdb² − ½·(the k largest (r + db)²/d) with r = c − Qb,
    so that its error is in proportion to the residual and not to y. Each term pays the penalty.
    """
    coef, error = point.coef, problem.error
    trials = diagonal[None]
    if interior is not None:
        trials = diagonal + _BLENDS[:, None] * (interior - diagonal)
    # The computed residual is the exact one of a y this far from the real one.
    drift = ROUNDOFF * float((np.count_nonzero(coef) + 8) * (1 + np.abs(coef).sum()))
    doubt = error * (math.sqrt(2 * point.loss) + problem.ridge * np.abs(coef))
    with np.errstate(all="ignore"):
        reach = np.abs(point.gradient + trials * coef) + doubt
        terms = np.where(reach > 0, reach**2 / trials, 0.0)
        cut = max(problem.p - k, 0)
        terms = 0.5 * np.partition(terms, cut, axis=1)[:, cut:]
        charged = np.maximum(terms * (1 + 8 * ROUNDOFF * bool(penalty)) - penalty, 0.0).sum(axis=1)
        gained = point.objective + 0.5 * trials @ coef**2
        slack = error * (gained + charged + np.abs(point.gradient) @ np.abs(coef))
        values = gained - charged + point.gradient @ coef - doubt @ np.abs(coef) - slack
    best = int(np.argmax(np.where(np.isnan(values), -np.inf, values)))
    return Bound(allow_for_drift(float(values[best]), drift), trials[best], point)


def allow_for_drift(bound: float, drift: float) -> float:
    """The bound that is left if every residual may be shorter by `drift`."""
    return 0.5 * max(math.sqrt(2 * bound) - drift, 0.0) ** 2 if bound > 0 else 0.0


def dual_point(problem: Scaled, k: int, bound: Bound | None, penalty: float) -> Dual:
    """The dual point, in the caller's units, whose value is that of the bound, or 0 if none."""
    if bound is None or bound.value <= 0:
        whole = float(problem.y @ problem.y) * problem.unit**2
        return Dual(whole, 2 * penalty * problem.unit**2, np.zeros(problem.p), np.zeros(problem.p))
    coef, diagonal = bound.point.coef, bound.diagonal
    shift = np.where(diagonal > 0, -(bound.point.gradient + diagonal * coef), 0.0)
    terms = shift**2 / np.where(diagonal > 0, diagonal, 1.0)
    multiplier = max(float(np.partition(terms, -k)[-k]) if k < problem.p else 0.0, 2 * penalty)
    # The note's dual needs t²/d ≤ λ on every column. Moving the surplus into τ keeps the value.
    over = terms > multiplier
    kept = np.where(over, multiplier / np.where(over, terms, 1.0), 1.0) * ~problem.empty
    tau = float(coef @ (problem.correlations + shift) + np.sum(terms[over] - multiplier))
    return Dual(
        tau * problem.unit**2,
        multiplier * problem.unit**2,
        shift * kept * problem.lengths * problem.unit,
        diagonal * kept * problem.lengths**2,
    )
