"""The bound L(d, b, ν) of one node, maximised over b and the constraints' multipliers ν.

The active set finds them for one price of a place in the subset, and Newton's method that price.
"""

import math
from typing import NamedTuple

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.active_set import (
    COMPLIANCE,
    COUNTS,
    DIAGONAL,
    END,
    GRADIENT,
    KNEE,
    LEVEL,
    PLACE,
    RIGHT,
    SEGMENT,
    STEP,
    WORK,
    System,
    X,
    apply_inverse,
    charge_within,
    find_gradient,
    hold_within,
    solve_system,
)
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine, inlined, kernel
from exactsubset.numerics.constrained import DAMPING, ROUNDOFF
from exactsubset.numerics.ranking import pack, rank_by_ratio
from exactsubset.problem.clauses import FREE, IN

# Rows of `columns`: the range; the share of its unit's price; its term; and scratch.
LOW, HIGH, SHARE, TERM, SCRATCH = range(5)
# Rows of `units`: its weight in the linear price; its term; the part z of it that is in the subset.
WEIGHT, UNIT_TERM, PART, _PROFIT = range(4)
LARGEST = 1e90  # a point with an entry this large gives no bound
_VIOLATED = 1e-7
_LEAST_SHARE = 1e-3


@fields("f8[:, ::1], f8[:, ::1], i8[::1], i8[::1], i8[::1], f8, f8, f8, f8")
class Relaxation(NamedTuple):
    """The forced columns come first in the system, and then those of the units."""

    columns: Floats
    units: Floats
    starts: Indices  # of the units
    sides: Indices  # FREE, IN or OUT, for each unit
    order: Indices  # scratch
    constant: float  # of the fit
    error: float  # in an entry of the system's matrix, and in its being positive semidefinite
    margin: float  # what each d loses for that
    slope: float  # of the linear price


@kernel(System, Relaxation, "f8, f8, f8, f8", allocates=False)
def relax(
    system: System, own: Relaxation, price: float, capacity: float, target: float, effort: float
) -> tuple[float, float, float]:
    """Leave each unit's term. Returns the base, the bound under the linear price, and the price.

    `price` is for each unit of weight, above the slope. It stops at the target, or when the bound
    could gain no more than `effort` times what it lacks.
    """
    below, above, base, bound = -1.0, math.inf, 0.0, 0.0
    if len(own.sides) < own.starts[-1] - own.starts[0]:
        for _ in range(1 if effort > 0.01 else 4):
            _solve_at(system, own, price)
            evaluate(system, own, 0.0)
            _share_prices(system, own)
    for _ in range(30):
        _solve_at(system, own, price)
        base = evaluate(system, own, 0.0)
        bound, first_out = _linear_bound(own, base, capacity)
        if bound >= target:
            return base, bound, price
        excess, fall = _excess(system, own, price)
        excess -= capacity
        below, above = (price, above) if excess > 0.0 else (below, price)
        step = excess / fall if fall > 0.0 else math.inf * excess
        gain = abs(excess) * min(0.5 * abs(step), above - max(below, 0.0))
        if abs(excess) < 1e-9 or not gain > effort * min(target - bound, abs(bound)):
            break
        if price == 0.0:
            price = first_out if 0.0 < first_out < math.inf else 1e-3 * abs(base) + 1e-12
            continue
        growth = 1.0 + 0.5 * step / price  # of the price's root, in which the excess is straighter
        price *= min(max(growth, 0.3), 4.0) ** 2
        if below < 0.0 and (growth < 0.1 or first_out == 0.0):
            price = 0.0
        elif not below < price < above:
            price = math.sqrt(below * above) if below > 0.0 else 0.3 * above
    base, bound = _try_rays(system, own, base, bound, capacity, target)
    return base, bound, price


@hot_subroutine
def evaluate(system: System, own: Relaxation, lift: float) -> float:
    """Write the terms of L(d + lift, b, ν), and return its base, all with room for rounding."""
    numbers, q, columns = system.numbers, system.n_columns, own.columns
    base, size, rounding = own.constant, 1.0, 16 * (len(system.matrix) + 16) * ROUNDOFF
    for j in range(q):
        columns[SCRATCH, j], size = 0.0, size + abs(numbers[X, j])
    for i in range(q, len(system.matrix)):
        nu = numbers[X, i]
        if nu != 0.0:
            paid = abs(nu) * numbers[LEVEL + (nu < 0.0), i]
            base -= 2.0 * (paid + rounding * abs(paid)) if abs(nu) < LARGEST else math.inf
            for j in range(q):
                pull = nu * system.matrix[i, j]
                base += pull * numbers[X, j]
                columns[SCRATCH, j] += abs(pull)
    base -= 3.0 * own.error * size * size if size < LARGEST else math.inf
    for j in range(q):
        b = numbers[X, j]
        if b == 0.0 and numbers[END, j] == numbers[END + 1, j] == 0.0:  # its unit is out
            columns[TERM, j] = 0.0
            continue
        g = numbers[GRADIENT, j] + (DAMPING + lift) * b
        spread = own.error * size + rounding * columns[SCRATCH, j]
        base -= b * (numbers[RIGHT, j] - g) + rounding * abs(b) * columns[SCRATCH, j]
        d = (numbers[DIAGONAL, j] + lift) * (1.0 - rounding) - own.margin
        low, high = columns[LOW, j], columns[HIGH, j]
        term = max(_gain(g - spread, d, low, high), _gain(g + spread, d, low, high))
        columns[TERM, j] = term + rounding * abs(term) if g == g and term < math.inf else math.inf
    for j in range(own.starts[0]):
        base -= columns[TERM, j]
    for unit in range(len(own.sides)):
        term = 0.0
        for j in range(own.starts[unit], own.starts[unit + 1]):
            term += columns[TERM, j]
        own.units[UNIT_TERM, unit] = term if own.sides[unit] == FREE else 0.0
        base -= term if own.sides[unit] == IN else 0.0
    system.lists[COUNTS, WORK] += 8 * q
    return base if base > -math.inf else -math.inf


@inlined
def part_of(system: System, j: int) -> float:
    """A free column's z."""
    segment = system.lists[SEGMENT, j]
    if abs(segment) == 1:
        return abs(system.numbers[X, j]) / system.numbers[KNEE + (segment < 0), j]
    return 1.0 if segment else 0.0


@inlined
def _gain(g: float, d: float, low: float, high: float) -> float:
    """The most of 2gx − dx², for x from `low` to `high`."""
    if d > 0.0:
        x = min(max(g / d, low), high)
    elif d < 0.0:
        if not high - low < math.inf:
            return math.inf
        x = high if 2.0 * g > d * (low + high) else low
    else:
        return 2.0 * g * (high if g > 0.0 else low) if g != 0.0 else 0.0
    return x * (2.0 * g - d * x) + 64 * ROUNDOFF * abs(x) * (abs(g) + abs(d * x))


@hot_subroutine
def _solve_at(system: System, own: Relaxation, price: float) -> None:
    numbers, columns = system.numbers, own.columns
    for j in range(own.starts[0]):
        hold_within(numbers, j, columns[LOW, j], columns[HIGH, j])
    for unit in range(len(own.sides)):
        side, charge = own.sides[unit], (own.slope + price) * own.units[WEIGHT, unit]
        for j in range(own.starts[unit], own.starts[unit + 1]):
            low, high = columns[LOW, j], columns[HIGH, j]
            if side == FREE:
                charge_within(numbers, j, low, high, charge * columns[SHARE, j])
            elif side == IN:
                hold_within(numbers, j, low, high)
            else:
                hold_within(numbers, j, 0.0, 0.0)
    system.lists[COUNTS, WORK] += 6 * system.n_columns
    solve_system(system)


@hot_subroutine
def _linear_bound(own: Relaxation, base: float, capacity: float) -> tuple[float, float]:
    """With the profit, for its weight, of the best unit that is left out."""
    profits, weights = own.units[_PROFIT], own.units[WEIGHT]
    for unit in range(len(own.sides)):
        profits[unit] = own.units[UNIT_TERM, unit] - own.slope * weights[unit]
    count = rank_by_ratio(profits, weights, len(own.sides), capacity, own.order)
    packed, _, first_out = pack(profits, weights, own.order, count, capacity)
    return (base - packed if packed < math.inf else -math.inf), first_out


@hot_subroutine
def _excess(system: System, own: Relaxation, price: float) -> tuple[float, float]:
    """The weight in use, and how fast it falls as the price rises. Writes each unit's z."""
    numbers, pulls, used, fall = system.numbers, own.columns[SCRATCH], 0.0, 0.0
    for j in range(len(pulls)):
        pulls[j] = 0.0
    for unit in range(len(own.sides)):
        own.units[PART, unit] = 0.0
        for j in range(own.starts[unit], own.starts[unit + 1] * (own.sides[unit] == FREE)):
            z, weight = part_of(system, j), own.units[WEIGHT, unit] * own.columns[SHARE, j]
            used += weight * z
            own.units[PART, unit] += own.columns[SHARE, j] * z
            segment = system.lists[SEGMENT, j]
            if abs(segment) == 1:
                knee = numbers[KNEE + (segment < 0), j]
                pulls[j] = 0.5 * segment * weight / knee
                if own.columns[LOW, j] < segment * knee < own.columns[HIGH, j]:
                    fall += 0.5 * weight * z / (own.slope + price)
    apply_inverse(system, pulls)
    for j in range(system.n_columns):
        if pulls[j] != 0.0:
            fall += 2.0 * pulls[j] * numbers[STEP, system.lists[PLACE, j]]
    return used, fall


@hot_subroutine
def _share_prices(system: System, own: Relaxation) -> None:
    """At the best shares, the columns of a group all have the same z."""
    columns = own.columns
    for unit in range(len(own.sides)):
        first, end, mean, total = own.starts[unit], own.starts[unit + 1], 0.0, 0.0
        if own.sides[unit] != FREE or end == first + 1:
            continue
        for j in range(first, end):
            mean += columns[SHARE, j] * part_of(system, j)
        for j in range(first, end):
            ratio = part_of(system, j) / mean if 0.0 < mean < 1.0 else 1.0
            columns[SCRATCH, j] = max(columns[TERM, j], 0.0) * min(max(ratio, 0.7), 2.0)
            total += columns[SCRATCH, j]
        for j in range(first, end if 0.0 < total < math.inf else ZERO):
            share = (1.0 - _LEAST_SHARE) * columns[SCRATCH, j] / total
            columns[SHARE, j] = share + _LEAST_SHARE / (end - first)


@hot_subroutine
def _try_rays(
    system: System, own: Relaxation, base: float, bound: float, capacity: float, target: float
) -> tuple[float, float]:
    """Where constraints had to give way, far larger multipliers of theirs may reach the target."""
    numbers, q, kept = system.numbers, system.n_columns, own.columns[SHARE]
    violated = False
    for i in range(q, len(kept)):
        kept[i] = numbers[X, i]  # a multiplier has no share, so its slot is free
        violated |= COMPLIANCE * abs(kept[i]) > _VIOLATED
    for stretch in (1e3, 1e6, 1e12, 1.0):
        if not violated or bound >= target:
            break
        for i in range(q, len(kept)):
            numbers[X, i] = kept[i] * (stretch if COMPLIANCE * abs(kept[i]) > _VIOLATED else 1.0)
        find_gradient(system)
        base = evaluate(system, own, 0.0)
        bound = _linear_bound(own, base, capacity)[0]
    return base, bound
