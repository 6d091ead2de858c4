"""The multinomial loss, log Σ e^η − η_y, with a part of each long vector for each class.

A row's spread is its probabilities. Its state is those too, but with 0 for its own class, whose
probability is 1 less the others. So a well-classified row keeps its digits.
"""

import math
from typing import Any

from exactsubset.arrays import Floats
from exactsubset.losses.compiled.form import OFFSET, ROUNDOFF, WEIGHT, Form, Y
from exactsubset.numerics.compiling import hot_subroutine, inlined
from exactsubset.numerics.elementary import exp, log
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
def _row_sum(form: Form, vector: Floats, i: int) -> Any:
    total = splat(0.0)
    for at in range(i, len(vector), form.height):
        total = total + load(vector, at)
    return total


@hot_subroutine
def measure(
    form: Form, eta: Floats, image: Floats, share: float, means: Floats, spread: Floats
) -> float:
    rows, length, zero, one, total = form.rows, len(eta), splat(0.0), splat(1.0), splat(0.0)
    for i in range(0, form.height, LANES):
        largest, own, others = splat(-math.inf), zero, zero
        for at in range(i, length, form.height):
            value = load(rows, OFFSET * length + at) + load(eta, at)
            value = value + splat(share) * load(image, at)
            store(spread, at, value)
            largest, own = maximum(largest, value), own + load(rows, Y * length + at) * value
        for at in range(i, length, form.height):
            power = exp(load(spread, at) - largest)
            store(spread, at, power)
            others = others + (one - load(rows, Y * length + at)) * power
        mine = exp(own - largest)
        whole = others + mine
        for at in range(i, length, form.height):
            store(spread, at, load(spread, at) / whole)
            store(means, at, (one - load(rows, Y * length + at)) * load(spread, at))
        # The last term is what rounding the sum lost.
        loss = largest - own + log(whole) + (others - (whole - mine)) / whole
        total = total + load(rows, WEIGHT * length + i) * loss
    return lane_sum(total)


@hot_subroutine
def retire(
    form: Form, means: Floats, spread: Floats, dual: Floats, cut: float, each: float, most: float
) -> bool:
    """What can be fitted ever better is a row's probability of a class that is not its own."""
    rows, length, zero, never = form.rows, len(means), splat(0.0), splat(math.inf)
    for applying in range(2):
        lost = zero
        for at in range(0, length, LANES):
            mean = load(means, at)
            loss = choose_below(zero, mean, load(rows, WEIGHT * length + at) * mean, never)
            loss = choose_below(load(dual, at), splat(cut) * mean, loss, never)
            loss = choose_below(mean, splat(0.1), loss, never)
            lost = lost + choose_below(loss, splat(each), loss, zero)
            if applying:
                store(means, at, choose_below(loss, splat(each), zero, mean))
                store(spread, at, choose_below(loss, splat(each), zero, load(spread, at)))
        if not (applying or 0.0 < lane_sum(lost) <= most):
            return False
    return True


@hot_subroutine
def weigh_residuals(form: Form, means: Floats, residuals: Floats) -> float:
    rows, length, squares = form.rows, len(means), splat(0.0)
    for i in range(0, form.height, LANES):
        others, weight = _row_sum(form, means, i), load(rows, WEIGHT * length + i)
        for at in range(i, length, form.height):
            value = weight * (load(rows, Y * length + at) * others - load(means, at))
            store(residuals, at, value)
            squares = squares + value * value
    return math.sqrt(lane_sum(squares) / 2)


@hot_subroutine
def move(form: Form, means: Floats, spread: Floats, image: Floats, dual: Floats) -> bool:
    rows, length, inside, one = form.rows, len(means), ALL_LANES, splat(1.0)
    for i in range(0, form.height, LANES):
        whole, average, others = _row_sum(form, spread, i), splat(0.0), splat(0.0)
        for at in range(i, length, form.height):
            average = average + load(spread, at) * load(image, at)
        for at in range(i, length, form.height):
            mean = load(means, at) + load(spread, at) * (whole * load(image, at) - average)
            mean = (one - load(rows, Y * length + at)) * mean
            store(dual, at, mean)
            inside, others = inside & not_below(mean, splat(0.0)), others + mean
        inside &= not_below(one, others)
    return inside == ALL_LANES


@hot_subroutine
def clip(form: Form, means: Floats, dual: Floats, share: float) -> None:
    one = splat(1.0)
    for i in range(0, form.height, LANES):
        for at in range(i, len(dual), form.height):
            store(dual, at, maximum(load(dual, at), splat(share) * load(means, at)))
        others, ceiling = (
            _row_sum(form, dual, i),
            one - splat(share) * (one - _row_sum(form, means, i)),
        )
        factor = choose_below(ceiling, others, ceiling / others, one)
        for at in range(i, len(dual), form.height):
            store(dual, at, factor * load(dual, at))


@hot_subroutine
def dual_value(form: Form, means: Floats) -> float:
    rows, length, zero = form.rows, len(means), splat(0.0)
    total, sizes = zero, zero
    for i in range(0, form.height, LANES):
        others = _row_sum(form, means, i)
        own = splat(1.0) - others
        value, size = zero - own * log(own), choose_below(zero, others, splat(1.0), zero)
        for at in range(i, length, form.height):
            mean, offset = load(means, at), load(rows, OFFSET * length + at)
            shift, entropy = (
                (mean - load(rows, Y * length + at) * others) * offset,
                mean * log(mean),
            )
            value, size = value + shift - entropy, size + magnitude(shift) - entropy
        weight = load(rows, WEIGHT * length + i)
        total, sizes = total + weight * value, sizes + weight * size
    return lane_sum(total) - ROUNDOFF * (length / LANES + 48) * lane_sum(sizes)


@hot_subroutine
def weigh_pair(form: Form, spread: Floats, first: int, second: int, weights: Floats) -> None:
    """Write each row's weight in the block of the Hessian between two classes."""
    rows, height = form.rows, form.height
    for i in range(0, height, LANES):
        other = splat(0.0) - load(spread, second * height + i)
        if first == second:
            other = splat(0.0)
            for at in range(i, len(spread), height):
                other = other if at == first * height + i else other + load(spread, at)
        weight = load(rows, WEIGHT * len(spread) + i)
        store(weights, i, weight * load(spread, first * height + i) * other)
