"""Losses that are a sum over the rows. A row's state is its mean, and its spread its variance."""

import math

from exactsubset.arrays import Floats
from exactsubset.losses.canonical import GEOMETRIC, SQUARE
from exactsubset.losses.compiled.cumulants import entropy, mean_range, moments
from exactsubset.losses.compiled.form import CONSTANT, OFFSET, ROUNDOFF, WEIGHT, Form, Y
from exactsubset.numerics.compiling import hot_subroutine, inlined
from exactsubset.numerics.simd import (
    ALL_LANES,
    LANES,
    choose_below,
    lane_sum,
    load,
    magnitude,
    maximum,
    not_below,
    splat,
    store,
)


@inlined
def _kind_at(form: Form, row: int) -> int:
    return GEOMETRIC if row < form.n_gaps else form.kind


@hot_subroutine
def measure(
    form: Form, eta: Floats, image: Floats, share: float, means: Floats, spread: Floats
) -> float:
    rows, length, total = form.rows, form.height, splat(0.0)
    for i in range(0, length, LANES):
        at = load(rows, OFFSET * length + i) + load(eta, i) + splat(share) * load(image, i)
        value, mean, variance = moments(_kind_at(form, i), at)
        loss = value - load(rows, Y * length + i) * at + load(rows, CONSTANT * length + i)
        total = total + load(rows, WEIGHT * length + i) * loss
        store(means, i, mean)
        store(spread, i, variance)
    return lane_sum(total)


@hot_subroutine
def retire(
    form: Form, means: Floats, spread: Floats, dual: Floats, cut: float, each: float, most: float
) -> bool:
    """The rows that can be fitted ever better are those with y = 0."""
    rows, length, zero, never = form.rows, form.height, splat(0.0), splat(math.inf)
    for applying in range(2 * (form.kind != SQUARE)):
        lost = zero
        for i in range(0, length, LANES):
            mean, y = load(means, i), load(rows, Y * length + i)
            loss = choose_below(zero, y, never, load(rows, WEIGHT * length + i) * mean)
            loss = choose_below(load(dual, i), splat(cut) * mean, loss, never)
            loss = choose_below(mean, splat(0.1 if cut > 1.0 else math.inf), loss, never)
            lost = lost + choose_below(loss, splat(each), loss, zero)
            if applying:
                store(means, i, choose_below(loss, splat(each), zero, mean))
                store(spread, i, choose_below(loss, splat(each), zero, load(spread, i)))
        if applying or not 0.0 < lane_sum(lost) <= most:
            return applying > 0
    return False


@hot_subroutine
def weigh_residuals(form: Form, means: Floats, residuals: Floats) -> float:
    rows, length, squares = form.rows, form.height, splat(0.0)
    for i in range(0, length, LANES):
        value = load(rows, WEIGHT * length + i) * (load(rows, Y * length + i) - load(means, i))
        store(residuals, i, value)
        squares = squares + value * value
    return math.sqrt(lane_sum(squares))


@hot_subroutine
def move(form: Form, means: Floats, spread: Floats, image: Floats, dual: Floats) -> bool:
    inside = ALL_LANES
    for i in range(0, form.height, LANES):
        lowest, highest = mean_range(_kind_at(form, i))
        mean = load(means, i) + load(spread, i) * load(image, i)
        store(dual, i, mean)
        inside &= not_below(mean, lowest) & not_below(highest, mean)
    return inside == ALL_LANES


@hot_subroutine
def clip(form: Form, means: Floats, dual: Floats, share: float) -> None:
    for i in range(0, form.height, LANES):
        mean, highest = load(means, i), mean_range(_kind_at(form, i))[1]
        value, ceiling = load(dual, i), highest - splat(share) * (highest - mean)
        value = choose_below(value, ceiling, maximum(value, splat(share) * mean), ceiling)
        store(dual, i, value)


@hot_subroutine
def dual_value(form: Form, means: Floats) -> float:
    rows, length = form.rows, form.height
    total, sizes, parts = splat(0.0), splat(0.0), splat(0.0)
    for i in range(0, length, LANES):
        mean, y = load(means, i), load(rows, Y * length + i)
        value, size = entropy(_kind_at(form, i), mean)
        weight, constant = load(rows, WEIGHT * length + i), load(rows, CONSTANT * length + i)
        shift = (mean - y) * load(rows, OFFSET * length + i)
        value = weight * (value + constant + shift)
        total, sizes = total + value, sizes + magnitude(value)
        parts = parts + weight * (size + magnitude(constant) + y + magnitude(shift))
    error = (length / LANES + 16) * lane_sum(sizes) + 32 * lane_sum(parts)
    return lane_sum(total) - ROUNDOFF * error
