"""Newton's method, which gives a fit from above and a dual point from below.

With H = XᵀWX and the step δ = H⁻¹Xᵀ(y − μ), the means u = μ + WXδ leave residuals that are
orthogonal to the columns. They are a dual point if they are in the family's range.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.curvature import BLOCK_ROWS, follow, total_weight
from exactsubset.likelihood.passes import (
    PRESENT,
    WEIGHT,
    Data,
    Y,
    combine,
    correlate,
    deduction,
    dual_value,
    measure,
    retire,
    weigh_residuals,
)
from exactsubset.likelihood.triangles import factorise, solve
from exactsubset.losses.compiled import highest_mean
from exactsubset.numerics.compiling import fields, hot_subroutine, kernel
from exactsubset.numerics.simd import LANES, aligned, load, padded, store

COEF, STEP = range(2)
MEAN, VARIANCE = range(2)
ETA, IMAGE, RESIDUAL, FITTED, SPREAD, DUAL = range(6)
GRADIENT, PRODUCTS, KEPT_PRODUCTS, DIRECTION, KEPT = range(5)

PERFECT = 1e-13  # a fit below this share of the empty model's is as good as 0
_CLOSEST = 1e-11  # of a fit, the most that is asked of it
_RETIRING = 0.2  # a row with y = 0 whose mean a step cuts to this share may be running off to 0
# Step by step, the ratio by which a row's weight in H may be off its variance.
_STALE = 2.5, 1.5, 1.5, 1.5, 1.02
_SLIGHT = 0.2  # of the mean variance, a rise that a stale H can do without
_MOST_STEPS = 100


@fields("f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1]")
class Point(NamedTuple):
    """One fit."""

    hessian: Floats
    factor: Floats
    coefs: Floats  # COEF, and their Newton STEP
    rows: Floats  # the MEAN of the dual point, and the VARIANCE that H holds


@fields("f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[::1]")
class Work(NamedTuple):
    """Scratch space."""

    long: Floats  # ETA to DUAL, the last dual point tried, with an entry for each row
    short: Floats  # GRADIENT to KEPT, with an entry for each live column
    block: Floats
    places: Indices
    ticks: Floats  # one count of the work done


def make_work(length: int, width: int) -> Work:
    """For up to `width` columns of this padded length."""
    block = aligned(width + 1, padded(max(BLOCK_ROWS + LANES, width)))
    places = np.empty(max(BLOCK_ROWS, width), np.int64)
    return Work(aligned(6, length), np.zeros((5, padded(width))), block, places, np.zeros(1))


def make_point(length: int, width: int) -> Point:
    square = np.zeros((2, width, padded(width)))
    return Point(square[0], square[1], np.zeros((2, padded(width))), aligned(2, length))


@hot_subroutine
def spend(work: Work, passes: float) -> None:
    """Count the work of so many passes over one column."""
    long, ticks = work.long, work.ticks
    ticks[0] += passes * (0.07 * long.shape[1] + 4.0)


@hot_subroutine
def _curve(data: Data, work: Work, live: Indices, point: Point, ratio: float) -> None:
    """Bring H and its factor within this ratio of the work's variances."""
    rows, long, block, places = data.rows, work.long, work.block, work.places
    hessian, factor, held, count = point.hessian, point.factor, point.rows, len(live)
    length = long.shape[1]
    weight = total_weight(data, long[SPREAD])
    slight = 0.0 if ratio <= _STALE[-1] else _SLIGHT * weight / total_weight(data, rows[PRESENT])
    share = follow(data, live, held[VARIANCE], long[SPREAD], ratio, slight, block, places, hessian)
    spend(
        work,
        8.0
        + count * (share * (3.0 + 0.4 * count) + (100.0 + 0.4 * count * count) / (length + 50.0)),
    )
    factorise(hessian, count, weight, factor)


@hot_subroutine
def step_means(data: Data, work: Work, means: Floats, variances: Floats, share: float) -> bool:
    """Write means + share·variances·image as the dual point, and say whether it is in range."""
    highest, long = highest_mean(data.kind), work.long
    image, dual, outside = long[IMAGE], long[DUAL], 0
    for i in range(len(dual)):
        value = means[i] + share * variances[i] * image[i]
        dual[i] = value
        outside += not ((value >= 0.0) & (value <= highest))
    return outside == 0


@hot_subroutine
def dual_bound(data: Data, work: Work, live: Indices, point: Point, wanted: float) -> float:
    """The dual point's bound for the columns that are KEPT, or −∞ if below `wanted`.

    Where the factor was too ill-conditioned to leave the residuals orthogonal, it is refined.
    """
    ridge, long, short, factor, rows = data.ridge, work.long, work.short, point.factor, point.rows
    products, count = short[PRODUCTS], len(live)
    for _ in range(4):
        value = dual_value(data, long[DUAL])
        spend(work, 35.0)
        if not value >= wanted:
            break
        length = weigh_residuals(data, long[DUAL], long[RESIDUAL])
        correlate(data, live, long[RESIDUAL], products)
        spend(work, count)
        n_kept = 0
        for j in range(count):
            products[j] *= short[KEPT, j]
            work.places[n_kept], short[KEPT_PRODUCTS, n_kept] = live[j], products[j]
            n_kept += short[KEPT, j] != 0.0
        taken = deduction(data, work.places[:n_kept], short[KEPT_PRODUCTS], long[RESIDUAL], length)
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
def _retire_runaways(data: Data, work: Work, live: Indices, most: float) -> bool:
    """Fit exactly the rows that run off, if there are any and that loses no more than `most`."""
    columns, rows, long, short = data.columns, data.rows, work.long, work.short
    means, dual, ys, weights, lost, found = long[FITTED], long[DUAL], rows[Y], rows[WEIGHT], 0.0, 0
    for i in range(len(dual)):
        found += (dual[i] < _RETIRING * means[i]) & (ys[i] == 0.0)
    for i in range(len(dual) if found else 0):
        if dual[i] < _RETIRING * means[i] and ys[i] == 0.0:
            lost += weights[i] * means[i]
    if not found or lost > most:
        return False
    for i in range(len(dual)):
        if dual[i] < _RETIRING * means[i] and ys[i] == 0.0:
            for j in range(len(live)):
                short[GRADIENT, j] += weights[i] * means[i] * columns[live[j], i]
            means[i], long[SPREAD, i] = 0.0, 0.0
    return True


@hot_subroutine
def _bound_here(data: Data, work: Work, live: Indices, point: Point, most_lost: float) -> float:
    """The bound of the point's step, or −∞. The point keeps its dual means."""
    long, short, factor, coefs, rows = work.long, work.short, point.factor, point.coefs, point.rows
    count = len(live)
    inside = step_means(data, work, long[FITTED], rows[VARIANCE], 1.0)
    for attempt in range(4):
        if (inside and attempt) or not _retire_runaways(data, work, live, most_lost):
            break
        _curve(data, work, live, point, 1e100)  # so only for the rows that have no variance left
        solve(factor, count, short[GRADIENT], coefs[STEP])
        combine(data, live, coefs[STEP], long[IMAGE])
        spend(work, count + 10.0)
        inside = step_means(data, work, long[FITTED], rows[VARIANCE], 1.0)
    if not inside:
        return -math.inf
    for j in range(count):
        short[KEPT, j] = 1.0
    bound = dual_bound(data, work, live, point, -math.inf)
    keep_dual(work, point)
    return bound


@hot_subroutine
def keep_dual(work: Work, point: Point) -> None:
    long, rows = work.long, point.rows
    for i in range(0, long.shape[1], LANES):
        store(rows, MEAN * long.shape[1] + i, load(long, DUAL * long.shape[1] + i))


@hot_subroutine
def _fit_at(data: Data, work: Work, live: Indices, point: Point, share: float) -> float:
    """The fit after this share of the work's direction, whose image is known."""
    ridge, long, short, coefs = data.ridge, work.long, work.short, point.coefs
    total = measure(data, long[ETA], long[IMAGE], share, long[FITTED], long[SPREAD])
    for j in range(len(live)):
        total += 0.5 * ridge[live[j]] * (coefs[COEF, j] + share * short[DIRECTION, j]) ** 2
    spend(work, 20.0)
    return total


@hot_subroutine
def _advance(
    data: Data, work: Work, live: Indices, point: Point, limit: float, least_share: float
) -> float:
    """Go along the direction, halving it until the fit is below the limit. ∞ if it never is."""
    long, short, coefs = work.long, work.short, point.coefs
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


@kernel(Data, Work, "i8[::1]", Point, "f8, f8, b1", allocates=False)
def fit(
    data: Data, work: Work, live: Indices, point: Point, cutoff: float, looseness: float,
    curved: bool,
) -> tuple[float, float]:  # fmt: skip
    """Improve the point's coefficients, and return their fit and a bound on every fit, or −∞.

    It stops once the bound reaches the cutoff, or once the fit is below the cutoff and is known to
    within `looseness` times the distance. A point that is `curved` has an H to start from.
    """
    ridge, long, short, factor, coefs = data.ridge, work.long, work.short, point.factor, point.coefs
    count, length, bound = len(live), long.shape[1], -math.inf
    for j in range(count):
        short[DIRECTION, j], coefs[COEF, j] = coefs[COEF, j], 0.0
    for i in range(length):
        long[ETA, i] = 0.0
    combine(data, live, short[DIRECTION], long[IMAGE])
    # No start need be worse than the empty model.
    value = _advance(data, work, live, point, 1 + 1e-9, 0.1)
    if value == math.inf:
        for j in range(count):
            short[DIRECTION, j] = 0.0
        combine(data, live, short[DIRECTION], long[IMAGE])
        value = _fit_at(data, work, live, point, 0.0)
    for step in range(_MOST_STEPS):
        distance = abs(cutoff - value) if looseness else 0.0
        accuracy = max(looseness * distance, _CLOSEST * value, 0.1 * PERFECT)
        retire(data, min(accuracy, 0.01 * value) / length, long[FITTED], long[SPREAD])
        weigh_residuals(data, long[FITTED], long[RESIDUAL])
        correlate(data, live, long[RESIDUAL], short[GRADIENT])
        spend(work, 10.0 + 2.0 * count)
        ratio = _STALE[min(step, len(_STALE) - 1) if looseness else -1]
        _curve(data, work, live, point, ratio if curved or step else 1.0)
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
            bound = _bound_here(data, work, live, point, most_lost)
            near = value - bound <= 20.0 * accuracy or fall <= 0.03 * accuracy
            if bound >= cutoff or (settled and near):
                break
            combine(data, live, short[DIRECTION], long[IMAGE])
        better = _advance(data, work, live, point, value * (1 + 1e-13), 1e-15)
        if better == math.inf:
            break
        value, bound = better, -math.inf
    if bound == -math.inf:  # the means are then no dual point, but still tell of the fit
        _fit_at(data, work, live, point, 0.0)
        step_means(data, work, long[FITTED], long[SPREAD], 0.0)
        keep_dual(work, point)
    return value, bound
