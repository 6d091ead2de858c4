"""Newton's method, which gives a fit from above and a dual point from below.

With H = XᵀWX and the step δ = H⁻¹Xᵀ(y − μ), the means u = μ + WXδ leave residuals that are
orthogonal to the columns. They are a dual point if they are in the family's range.
"""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.curvature import curve
from exactsubset.likelihood.passes import combine, correlate, deduction
from exactsubset.likelihood.records import (
    COEF,
    DIRECTION,
    DUAL,
    ETA,
    FITTED,
    GRADIENT,
    HELD,
    IMAGE,
    KEPT,
    PRODUCTS,
    RESIDUAL,
    SPREAD,
    STATE,
    STEP,
    UNPOLLED,
    Data,
    Point,
    Work,
    spend,
)
from exactsubset.likelihood.triangles import factorise, solve, solve_without
from exactsubset.losses import compiled as loss
from exactsubset.numerics.compiling import ZERO, hot_subroutine, inlined, kernel
from exactsubset.numerics.polling import TICKS_BETWEEN_POLLS, should_stop
from exactsubset.numerics.simd import LANES, load, splat, store

PERFECT = 1e-13  # a fit below this share of the empty model's is as good as 0
_CLOSEST = 1e-11  # of a fit, the most that is asked of it
_RETIRING = 0.2  # a mean that a step cuts to this share may be running off to 0
# Step by step, the ratio by which a row's weight in H may be off its variance.
_STALE = 2.5, 1.5, 1.5, 1.5, 1.02
_CLIPPED = 0.3  # the share of its room that is left to a mean that went out of range
_MOST_STEPS = 100


@inlined
def copy(source: Floats, target: Floats) -> None:
    for i in range(0, len(source), LANES):
        store(target, i, load(source, i))


@hot_subroutine
def _factorise(data: Data, work: Work, live: Indices, point: Point, ratio: float) -> None:
    """Bring H and its factor within this ratio of the work's spread."""
    count, size = len(live), curve(data, work, live, point, ratio)
    factorise(point.hessian, count, size, point.factor)
    spend(work, count * (200.0 + 0.25 * count * count) / (work.long.shape[1] + 40.0))


@hot_subroutine
def _find_step(data: Data, work: Work, live: Indices, point: Point, ratio: float) -> float:
    """Newton's step from the work's fit, and its image. Returns the quadratic's fall."""
    ridge, long, short, coefs, fall = data.ridge, work.long, work.short, point.coefs, 0.0
    loss.weigh_residuals(data.form, long[FITTED], long[SPREAD], work.sums, long[RESIDUAL])
    correlate(data, work, live, long[RESIDUAL], short[GRADIENT])
    _factorise(data, work, live, point, ratio)
    for j in range(len(live)):
        short[GRADIENT, j] -= ridge[live[j]] * coefs[COEF, j]
    solve(point.factor, len(live), short[GRADIENT], coefs[STEP])
    combine(data, work, live, coefs[STEP], long[IMAGE])
    for j in range(len(live)):
        fall += 0.5 * short[GRADIENT, j] * coefs[STEP, j]
    spend(work, 10.0)
    return fall


@hot_subroutine
def bound_moved(
    data: Data,
    work: Work,
    live: Indices,
    point: Point,
    state: Floats,
    wanted: float,
    n_dropped: int,
) -> float:
    """The bound for the KEPT columns of this state, moved by the image; or −∞ if below `wanted`.

    Means that leave their range are put back. What that, or an ill-conditioned H, leaves of the
    products is then taken out by another move. The work's basis has the dropped parameters.
    """
    form, ridge, long, short, sums = data.form, data.ridge, work.long, work.short, work.sums
    held, dual, products = point.rows[HELD], long[DUAL], short[PRODUCTS]
    inside = loss.move(form, state, held, long[IMAGE], dual)
    for attempt in range(4):
        value = loss.dual_value(form, dual, held, sums, long[RESIDUAL]) if inside else math.inf
        spend(work, 8.0 + 30.0 * inside)
        if not value >= wanted:
            break
        if not inside and (attempt or not loss.clip(form, state, dual, _CLIPPED)):
            break
        length = loss.weigh_residuals(form, dual, held, sums, long[RESIDUAL])
        correlate(data, work, live, long[RESIDUAL], products)
        if inside:
            taken = deduction(data, live, short[KEPT], products, long[RESIDUAL], length)
            if taken < math.inf:
                return value - taken
        for j in range(len(live)):
            products[j] = 0.0 if ridge[live[j]] > 0.0 else products[j]
        if n_dropped:
            solve_without(
                point.inverse, work.basis, n_dropped, len(live), products, short[GRADIENT]
            )
        else:
            solve(point.factor, len(live), products, short[GRADIENT])
        combine(data, work, live, short[GRADIENT], long[IMAGE])
        inside = loss.move(form, dual, held, long[IMAGE], dual)
    return -math.inf


@hot_subroutine
def _bound_here(data: Data, work: Work, live: Indices, point: Point, most_lost: float) -> float:
    """The bound of the point's step, or −∞. What runs off is fitted exactly, if that is cheap."""
    form, long, held = data.form, work.long, point.rows[HELD]
    for attempt in range(4):
        inside = loss.move(form, long[FITTED], held, long[IMAGE], long[DUAL])
        if (inside and attempt) or not loss.retire(
            form, long[FITTED], long[SPREAD], long[DUAL], _RETIRING, math.inf, most_lost,
            work.sums, long[RESIDUAL],
        ):  # fmt: skip
            break
        _find_step(data, work, live, point, 1e100)  # so only for the rows with no variance left
    bound = bound_moved(data, work, live, point, long[FITTED], -math.inf, ZERO)
    copy(long[DUAL], point.rows[STATE])
    return bound


@hot_subroutine
def _fit_at(data: Data, work: Work, live: Indices, point: Point, share: float) -> float:
    """The fit after this share of the work's direction, whose image is known."""
    ridge, long, short, coefs = data.ridge, work.long, work.short, point.coefs
    total = loss.measure(data.form, long[ETA], long[IMAGE], share, long[FITTED], long[SPREAD])
    for j in range(len(live)):
        total += 0.5 * ridge[live[j]] * (coefs[COEF, j] + share * short[DIRECTION, j]) ** 2
    spend(work, 24.0)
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
            for i in range(0, len(eta), LANES):
                store(eta, i, load(eta, i) + splat(share) * load(image, i))
            return value
        share *= 0.5 if share > 0.02 else 0.05
    return math.inf


@inlined
def _must_stop(work: Work) -> bool:
    ticks = work.ticks
    if ticks[UNPOLLED] < TICKS_BETWEEN_POLLS or should_stop():
        return ticks[UNPOLLED] >= TICKS_BETWEEN_POLLS
    ticks[UNPOLLED] = 0.0
    return False


@kernel(Data, Work, "i8[::1]", Point, "f8, f8, b1", allocates=False)
def fit(
    data: Data, work: Work, live: Indices, point: Point, cutoff: float, looseness: float,
    curved: bool,
) -> tuple[float, float]:  # fmt: skip
    """Improve the point's coefficients, and return their fit and a bound on every fit, or −∞.

    It stops once the bound reaches the cutoff, or once the fit is below the cutoff and is known to
    within `looseness` times the distance, or when it must. A point that is `curved` has an H to
    start from.
    """
    form, long, short, coefs = data.form, work.long, work.short, point.coefs
    count, bound = len(live), -math.inf
    for j in range(count):
        short[DIRECTION, j], coefs[COEF, j], short[KEPT, j] = coefs[COEF, j], 0.0, 1.0
    for i in range(0, long.shape[1], LANES):
        store(long, ETA * long.shape[1] + i, splat(0.0))
    combine(data, work, live, short[DIRECTION], long[IMAGE])
    # No start need be worse than the empty model.
    value = _advance(data, work, live, point, 1 + 1e-9, 0.1)
    if value == math.inf:
        for j in range(count):
            short[DIRECTION, j] = 0.0
        combine(data, work, live, short[DIRECTION], long[IMAGE])
        value = _fit_at(data, work, live, point, 0.0)
    for step in range(_MOST_STEPS):
        if step and _must_stop(work):
            break
        distance = abs(cutoff - value) if looseness else 0.0
        accuracy = max(looseness * distance, _CLOSEST * value, 0.1 * PERFECT)
        negligible = min(accuracy, 0.01 * value) / form.height
        loss.retire(
            form, long[FITTED], long[SPREAD], long[FITTED], 2.0, negligible, math.inf, work.sums,
            long[RESIDUAL],
        )  # fmt: skip
        ratio = _STALE[min(step, len(_STALE) - 1) if looseness else -1]
        fall = _find_step(data, work, live, point, ratio if curved or step else 1.0)
        for j in range(count):
            short[DIRECTION, j] = coefs[STEP, j]
        settled = fall <= (accuracy if value < cutoff else _CLOSEST * value)
        if settled or value - fall >= cutoff:
            most_lost = 10.0 * accuracy if settled else value - cutoff
            bound = _bound_here(data, work, live, point, most_lost)
            near = value - bound <= 20.0 * accuracy or fall <= 0.03 * accuracy
            if bound >= cutoff or (settled and near):
                break
            combine(data, work, live, short[DIRECTION], long[IMAGE])
        better = _advance(data, work, live, point, value * (1 + 1e-13), 1e-15)
        if better == math.inf:
            break
        value, bound = better, -math.inf
    if bound == -math.inf:  # the state is then no dual point, but still tells of the fit
        _fit_at(data, work, live, point, 0.0)
        copy(long[FITTED], point.rows[STATE])
    return value, bound
