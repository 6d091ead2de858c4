"""Newton's method, which gives a fit from above and a dual point from below.

With H = XᵀWX and the step δ = H⁻¹Xᵀ(y − μ), the means u = μ + WXδ leave residuals that are
orthogonal to the columns. They are a dual point if they are in the family's range.

A `Point` is one fit: the factor of H; its coefficients and their step; its dual means and their
variances. `Work` is scratch space, whose row DUAL holds the last dual point that was tried.
"""

import math

import numpy as np

from exactsubset.numerics.compiling import hot_subroutine, kernel
from exactsubset.numerics.lapack import cholesky, cholesky_solve
from exactsubset.numerics.likelihood.passes import (
    BLOCK_ROWS,
    DATA,
    WEIGHT,
    Data,
    Y,
    combine,
    correlate,
    curve,
    deduction,
    dual_value,
    measure,
    retire,
    weigh_residuals,
)
from exactsubset.numerics.simd import LANES, aligned
from exactsubset.problem import Floats, Indices

Point = tuple[Floats, Floats, Floats]
Work = tuple[Floats, Floats, Floats, Floats, Floats]
POINT = "UniTuple(f8[:, ::1], 3)"
WORK = "Tuple((f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1]))"
COEF, STEP = range(2)
MEAN, VARIANCE = range(2)
ETA, IMAGE, RESIDUAL, FITTED, DUAL = range(5)
GRADIENT, PRODUCTS, DIRECTION = range(3)

PERFECT = 1e-13  # a fit below this share of the empty model's is as good as 0
_CLOSEST = 1e-11  # of a fit, the most that is asked of it
_DAMPING = 4e-15  # lets dependent columns, and those of retired rows alone, stay in the factor
_RETIRING = 0.2  # a row with y = 0 whose mean a step cuts to this share may be running off to 0
_MOST_STEPS = 100


def make_work(length: int, width: int) -> Work:
    """For up to `width` columns of this padded length. The last part counts ticks."""
    block = aligned(width + 1, BLOCK_ROWS + LANES)
    return aligned(5, length), np.zeros((3, width)), np.zeros((width, width)), block, np.zeros(1)


def make_point(length: int, width: int) -> Point:
    return np.zeros((width, width)), np.zeros((2, width)), aligned(2, length)


@hot_subroutine
def spend(work: Work, passes: float) -> None:
    """Count the work of so many passes over one column."""
    long, _, _, _, ticks = work
    ticks[0] += passes * (0.08 * long.shape[1] + 4.0)


@hot_subroutine
def _factor(hessian: Floats, count: int, weight: float, factor: Floats) -> bool:
    damping = _DAMPING
    for _ in range(6):
        for i in range(count):
            source, target = hessian[i], factor[i]
            for j in range(i, count):
                target[j] = source[j]
            target[i] += damping * max(source[i], weight) + 1e-300
        if count == 0 or cholesky(factor, count) == count:
            return True
        damping *= 30.0
    return False


@hot_subroutine
def solve(factor: Floats, count: int, right: Floats, solution: Floats) -> None:
    for j in range(count):
        solution[j] = right[j]
    if count:
        cholesky_solve(factor, count, solution)


@hot_subroutine
def step_means(data: Data, work: Work, means: Floats, variances: Floats, share: float) -> bool:
    """Write means + share·variances·image as the dual point, and say whether it is in range."""
    (_, _, _, highest), (long, _, _, _, _) = data, work
    image, dual, outside = long[IMAGE], long[DUAL], 0
    for i in range(len(dual)):
        value = means[i] + share * variances[i] * image[i]
        dual[i] = value
        outside += not ((value >= 0.0) & (value <= highest))
    return outside == 0


@hot_subroutine
def dual_bound(
    data: Data, work: Work, live: Indices, point: Point, first: int, end: int, wanted: float
) -> float:
    """The dual point's bound without the columns from `first` to `end`, or −∞ if below `wanted`.

    Where the factor was too ill-conditioned to leave the residuals orthogonal, it is refined.
    """
    (_, _, ridge, _), (long, short, _, _, _), (factor, _, rows) = data, work, point
    products, count = short[PRODUCTS], len(live)
    for _ in range(4):
        value = dual_value(data, long[DUAL])
        spend(work, 20.0)
        if not value >= wanted:
            break
        length = weigh_residuals(data, long[DUAL], long[RESIDUAL])
        correlate(data, live, long[RESIDUAL], products)
        spend(work, count)
        for j in range(first, end):
            products[j] = 0.0
        taken = deduction(data, live, products, length)
        if taken < math.inf:
            return value - taken
        for j in range(count):
            products[j] = 0.0 if ridge[live[j]] > 0.0 else products[j]
        solve(factor, count, products, products)
        combine(data, live, products, long[IMAGE])
        if not step_means(data, work, long[DUAL], rows[VARIANCE], 1.0):
            break
    return -math.inf


@hot_subroutine
def _retire_runaways(data: Data, work: Work, live: Indices, variances: Floats, most: float) -> int:
    """Take rows that run off out of H and the gradient. −1 if that loses more than `most`."""
    (columns, rows, _, _), (long, short, hessian, _, _) = data, work
    means, dual, entries, count = long[FITTED], long[DUAL], short[PRODUCTS], len(live)
    ys, weights, lost, found = rows[Y], rows[WEIGHT], 0.0, 0
    for i in range(len(dual)):
        running = (dual[i] < _RETIRING * means[i]) & (ys[i] == 0.0)
        lost, found = lost + (weights[i] * means[i] if running else 0.0), found + running
    if lost > most:
        return -1
    for i in range(len(dual) if found else 0):
        if dual[i] < _RETIRING * means[i] and ys[i] == 0.0:
            for j in range(count):
                entries[j] = columns[live[j], i]
            for j in range(count):
                short[GRADIENT, j] += weights[i] * means[i] * entries[j]
                row, scale = hessian[j][j:count], weights[i] * variances[i] * entries[j]
                rest = entries[j:count]
                for other in range(len(row)):
                    row[other] -= scale * rest[other]
            means[i], variances[i] = 0.0, 0.0
    spend(work, 4.0 + found * count * count / (len(dual) + 50.0))
    return found


@hot_subroutine
def _bound_here(
    data: Data, work: Work, live: Indices, point: Point, weight: float, most_lost: float
) -> float:
    """The bound of the point's step, or −∞. The point keeps its dual means."""
    (long, short, hessian, _, _), (factor, coefs, rows) = work, point
    count = len(live)
    inside = step_means(data, work, long[FITTED], rows[VARIANCE], 1.0)
    for attempt in range(4):
        if inside and attempt:
            break
        if _retire_runaways(data, work, live, rows[VARIANCE], most_lost) <= 0:
            break
        if not _factor(hessian, count, weight, factor):
            return -math.inf
        solve(factor, count, short[GRADIENT], coefs[STEP])
        combine(data, live, coefs[STEP], long[IMAGE])
        spend(work, count)
        inside = step_means(data, work, long[FITTED], rows[VARIANCE], 1.0)
    if not inside:
        return -math.inf
    bound = dual_bound(data, work, live, point, count, count, -math.inf)
    for i in range(long.shape[1]):
        rows[MEAN, i] = long[DUAL, i]
    return bound


@hot_subroutine
def _fit_at(data: Data, work: Work, live: Indices, point: Point, share: float) -> float:
    """The fit after this share of the work's direction, whose image is known."""
    (_, _, ridge, _), (long, short, _, _, _), (_, coefs, rows) = data, work, point
    total = measure(data, long[ETA], long[IMAGE], share, long[FITTED], rows[VARIANCE])
    for j in range(len(live)):
        total += 0.5 * ridge[live[j]] * (coefs[COEF, j] + share * short[DIRECTION, j]) ** 2
    spend(work, 25.0)
    return total


@hot_subroutine
def _advance(
    data: Data, work: Work, live: Indices, point: Point, limit: float, least_share: float
) -> float:
    """Go along the direction, halving it until the fit is below the limit. ∞ if it never is."""
    (long, short, _, _, _), (_, coefs, _) = work, point
    share, eta, image = 1.0, long[ETA], long[IMAGE]
    while share >= least_share:
        value = _fit_at(data, work, live, point, share)
        if value < limit:
            for j in range(len(live)):
                coefs[COEF, j] += share * short[DIRECTION, j]
            for i in range(len(eta)):
                eta[i] += share * image[i]
            return value
        share *= 0.5 if share > 0.02 else 0.05
    return math.inf


@kernel(DATA, WORK, "i8[::1]", POINT, "f8, f8, f8", allocates=False)
def fit(
    data: Data, work: Work, live: Indices, point: Point, cutoff: float, looseness: float,
    ceiling: float,
) -> tuple[float, float]:  # fmt: skip
    """Improve the point's coefficients, and return their fit and a bound on every fit, or −∞.

    It stops once the bound reaches the cutoff, or once the fit is below the cutoff and is known to
    within `looseness` times the distance. A start that fits worse than `ceiling` is drawn to 0.
    """
    (_, _, ridge, _), (long, short, hessian, block, _), (factor, coefs, rows) = data, work, point
    count, length, bound = len(live), long.shape[1], -math.inf
    for j in range(count):
        short[DIRECTION, j], coefs[COEF, j] = coefs[COEF, j], 0.0
    for i in range(length):
        long[ETA, i] = 0.0
    combine(data, live, short[DIRECTION], long[IMAGE])
    value = _advance(data, work, live, point, ceiling, 0.1)
    if value == math.inf:
        for j in range(count):
            short[DIRECTION, j] = 0.0
        combine(data, live, short[DIRECTION], long[IMAGE])
        value = _fit_at(data, work, live, point, 0.0)
    for _ in range(_MOST_STEPS):
        distance = abs(cutoff - value) if looseness else 0.0
        accuracy = max(looseness * distance, _CLOSEST * value, 0.1 * PERFECT)
        retire(data, 0.3 * min(accuracy, 0.01 * value) / length, long[FITTED], rows[VARIANCE])
        weigh_residuals(data, long[FITTED], long[RESIDUAL])
        correlate(data, live, long[RESIDUAL], short[GRADIENT])
        weight = curve(data, live, rows[VARIANCE], block, hessian)
        spend(work, 10.0 + count * (4.0 + 0.3 * count + count * count / (length + 50.0)))
        if not _factor(hessian, count, weight, factor):
            break
        for j in range(count):
            short[GRADIENT, j] -= ridge[live[j]] * coefs[COEF, j]
        solve(factor, count, short[GRADIENT], coefs[STEP])
        fall = 0.0
        for j in range(count):
            fall += 0.5 * short[GRADIENT, j] * coefs[STEP, j]
            short[DIRECTION, j] = coefs[STEP, j]
        combine(data, live, short[DIRECTION], long[IMAGE])
        settled = fall <= (accuracy if value < cutoff else _CLOSEST * value)
        if settled or value - fall >= cutoff:
            most_lost = 10.0 * accuracy if settled else value - cutoff
            bound = _bound_here(data, work, live, point, weight, most_lost)
            near = value - bound <= 20.0 * accuracy or fall <= 0.03 * accuracy
            if bound >= cutoff or (settled and near):
                return value, bound
            combine(data, live, short[DIRECTION], long[IMAGE])
        better = _advance(data, work, live, point, value * (1 + 1e-13), 1e-15)
        if better == math.inf:
            # No step helps, so the last dual point is as good as any.
            _fit_at(data, work, live, point, 0.0)
            break
        value, bound = better, -math.inf
    return value, bound
