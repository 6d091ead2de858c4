"""The best b for a fixed d, where every unit is one column and each pool has its own capacity.

It is the problem of `perspective`, for the many small nodes of a compiled search. Those differ from
their parents in a few columns, and a pivot of the `tableau` costs far less than a Newton step.
"""

import math
from typing import NamedTuple

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine
from exactsubset.numerics.ranking import rank_largest
from exactsubset.relaxations.gradient import price_columns
from exactsubset.relaxations.tableau import (
    FLOOR,
    FORCED,
    INDEX,
    KIND,
    LEVEL,
    PART,
    POOL,
    POSITION,
    RESIDUAL,
    ROW,
    SCALE,
    SIGN,
    STEP,
    VALUE,
    WEIGHT,
    WHOLE,
    Tableau,
    admit,
    multiply,
    open_slot,
    settle,
)


@fields("i8[::1], i8[::1], f8[::1], f8[::1], f8[::1], f8[::1]")
class Columns(NamedTuple):
    """Of a node, with the forced ones first."""

    positions: Indices  # in Q
    pools: Indices  # −1 for a column that may not be used
    diagonal: Floats  # d
    weights: Floats
    coef: Floats  # b
    gradient: Floats  # g


_MOST_ROUNDS = 200
_NEARLY = 0.75  # a column with this share of its level may enter before the next pass over Q
_ENOUGH = 0.1  # a node that cannot be closed is solved to this share of its gap


@hot_subroutine
def _describe(tableau: Tableau, slot: int, columns: Columns, index: int, kind: int) -> None:
    numbers, marks, positions = tableau.numbers, tableau.marks, columns.positions
    pools, diagonal, weights, coef = columns.pools, columns.diagonal, columns.weights, columns.coef
    weight = weights[index] if kind != FORCED else 1.0
    scale = 1.0 / math.sqrt(diagonal[index] * weight)
    marks[KIND, slot], marks[POOL, slot] = kind, pools[index] if kind != FORCED else 0
    marks[INDEX, slot], marks[POSITION, slot] = index, positions[index]
    numbers[WEIGHT, slot], numbers[SCALE, slot] = weight, scale
    numbers[VALUE, slot], numbers[SIGN, slot] = coef[index] / scale, math.copysign(1.0, coef[index])


@hot_subroutine
def _gather(gram: Floats, tableau: Tableau, n_pools: int, slot: int) -> float:
    """Put a column's products with those before it in `ROW`. Returns their sum, weighted by x."""
    numbers, marks = tableau.numbers, tableau.marks
    source, scale, total = gram[marks[POSITION, slot]], numbers[SCALE, slot], 0.0
    for pool in range(n_pools):
        numbers[ROW, pool] = 0.0
    for other in range(n_pools, slot):
        numbers[ROW, other] = source[marks[POSITION, other]] * scale * numbers[SCALE, other]
        total += numbers[ROW, other] * numbers[VALUE, other]
    numbers[ROW, slot] = 0.0
    return total


@hot_subroutine
def _enter(tableau: Tableau, slot: int, own: float) -> None:
    """Border the tableau by the gathered column, whose scaled entry of A is `own`."""
    numbers, marks = tableau.numbers, tableau.marks
    if marks[KIND, slot] == PART:
        numbers[ROW, marks[POOL, slot]] = numbers[SIGN, slot]
    else:
        own += 1.0 / numbers[WEIGHT, slot]
    admit(tableau, slot + 1, slot, own)


@hot_subroutine
def _wanted(tableau: Tableau, slot: int) -> float:
    """The gradient that a column in use has at the optimum."""
    numbers, marks = tableau.numbers, tableau.marks
    if marks[KIND, slot] == PART:
        return numbers[SIGN, slot] * numbers[VALUE, marks[POOL, slot]]
    return numbers[VALUE, slot] / numbers[WEIGHT, slot]


@hot_subroutine
def _find_pattern(tableau: Tableau, n_pools: int, count: int, floor: float) -> None:
    """Make the longest columns whole, and set the levels that the others then have."""
    numbers, marks = tableau.numbers, tableau.marks
    changed = True
    while changed:
        changed = False
        for pool in range(n_pools):
            numbers[VALUE, pool] = 0.0
        for slot in range(n_pools, count):
            if marks[KIND, slot] == PART:
                pool = marks[POOL, slot]
                numbers[VALUE, pool] += abs(numbers[VALUE, slot]) / numbers[WEIGHT, pool]
        for slot in range(n_pools, count):
            pool, weight = marks[POOL, slot], numbers[WEIGHT, slot]
            long = abs(numbers[VALUE, slot]) > weight * max(numbers[VALUE, pool], floor)
            if marks[KIND, slot] == PART and long and numbers[WEIGHT, pool] > weight * (1 + 1e-9):
                marks[KIND, slot], changed = WHOLE, True
                numbers[WEIGHT, pool] -= weight
    for pool in range(n_pools):
        held = numbers[VALUE, pool] < floor or not numbers[WEIGHT, pool] > 0.0
        marks[KIND, pool] = FLOOR if held else LEVEL
        numbers[VALUE, pool] = max(numbers[VALUE, pool], floor)


@hot_subroutine
def _start(
    gram: Floats, c: Floats, columns: Columns, n_forced: int, capacities: Floats, floor: float,
    tableau: Tableau,
) -> int:  # fmt: skip
    """Set the tableau up at the b that is given. Returns the slots in use."""
    inverse, numbers, marks = tableau.inverse, tableau.numbers, tableau.marks
    positions, pools, diagonal = columns.positions, columns.pools, columns.diagonal
    coef = columns.coef
    count = n_pools = len(capacities)
    for pool in range(n_pools):
        open_slot(tableau, pool)
        numbers[WEIGHT, pool], marks[POOL, pool] = capacities[pool], pool
    for index in range(len(positions)):
        used = index < n_forced or (coef[index] != 0.0 and pools[index] >= 0)
        if used and count < len(inverse):
            open_slot(tableau, count)
            _describe(tableau, count, columns, index, FORCED if index < n_forced else PART)
            count += 1
    _find_pattern(tableau, n_pools, count, floor)
    for pool in range(n_pools):
        inverse[pool, pool] = -1.0 / numbers[WEIGHT, pool] if marks[KIND, pool] == LEVEL else 0.0
    for slot in range(n_pools, count):
        position, scale, value = marks[POSITION, slot], numbers[SCALE, slot], numbers[VALUE, slot]
        own = (gram[position, position] - diagonal[marks[INDEX, slot]]) * scale * scale
        rest = c[position] * scale - _gather(gram, tableau, n_pools, slot) - own * value
        for other in range(n_pools, slot):
            numbers[RESIDUAL, other] -= numbers[ROW, other] * value
        numbers[RESIDUAL, slot] = rest - _wanted(tableau, slot)
        _enter(tableau, slot, own)
    multiply(tableau, count, RESIDUAL, STEP)
    return count


@hot_subroutine
def _rank_idle(columns: Columns, n_forced: int, tableau: Tableau, excess: Floats) -> float:
    """By how much each unused column's term is above its level. Returns the sum of those over 0."""
    positions, pools, diagonal = columns.positions, columns.pools, columns.diagonal
    weights, coef, gradient = columns.weights, columns.coef, columns.gradient
    numbers = tableau.numbers
    missed = 0.0
    for i in range(n_forced):
        excess[i] = -math.inf
    for i in range(n_forced, len(positions)):
        level, term = numbers[VALUE, max(pools[i], 0)], gradient[i] * gradient[i] / diagonal[i]
        price = weights[i] * level * level
        idle = (coef[i] == 0.0) & (pools[i] >= 0) & (term > _NEARLY * price)
        excess[i] = term - price if idle else -math.inf
        missed += max(excess[i], 0.0)
    return missed


@hot_subroutine
def _offer(
    gram: Floats, c: Floats, columns: Columns, index: int, tableau: Tableau, n_pools: int,
    count: int,
) -> bool:  # fmt: skip
    """Put an unused column in the next slot, if its gradient is now above its level."""
    inverse, numbers, marks = tableau.inverse, tableau.numbers, tableau.marks
    positions, diagonal = columns.positions, columns.diagonal
    known = False
    for slot in range(n_pools, count):
        known |= marks[INDEX, slot] == index
    if known or count == len(inverse):
        return False
    open_slot(tableau, count)
    _describe(tableau, count, columns, index, PART)
    position, scale = positions[index], numbers[SCALE, count]
    gradient = c[position] * scale - _gather(gram, tableau, n_pools, count)
    if not abs(gradient) > numbers[VALUE, marks[POOL, count]] * (1.0 + 1e-9):
        return False
    numbers[VALUE, count], numbers[SIGN, count] = 0.0, math.copysign(1.0, gradient)
    numbers[RESIDUAL, count] = gradient - _wanted(tableau, count)
    _enter(tableau, count, (gram[position, position] - diagonal[index]) * scale * scale)
    return True


@hot_subroutine
def _write_coef(tableau: Tableau, n_pools: int, count: int, coef: Floats) -> bool:
    """Says whether the values are of a sensible size. If not, b is 0."""
    numbers, marks, total = tableau.numbers, tableau.marks, 0.0
    for i in range(len(coef)):
        coef[i] = 0.0
    for slot in range(n_pools, count):
        total += abs(numbers[VALUE, slot] * numbers[SCALE, slot])
    for slot in range(n_pools, count if total < 1e8 else 0):
        coef[marks[INDEX, slot]] = numbers[VALUE, slot] * numbers[SCALE, slot]
    return total < 1e8


@hot_subroutine
def _measure(
    c: Floats, columns: Columns, tableau: Tableau, capacities: Floats, count: int, slope: float
) -> tuple[float, float]:
    """The bound on the columns in use, less ½yᵀy, and about what their residuals cost it.

    Those residuals are worked out afresh.
    """
    numbers, marks, coef, gradient = tableau.numbers, tableau.marks, columns.coef, columns.gradient
    value, unsettled = 0.0, 0.0
    for pool in range(len(capacities)):
        value -= capacities[pool] * (numbers[VALUE, pool] ** 2 - slope)
        numbers[RESIDUAL, pool] = numbers[WEIGHT, pool] * numbers[VALUE, pool]
    for slot in range(len(capacities), count):
        index, level = marks[INDEX, slot], numbers[VALUE, marks[POOL, slot]]
        scaled = gradient[index] * numbers[SCALE, slot]
        numbers[RESIDUAL, slot] = scaled - _wanted(tableau, slot)
        unsettled += abs(numbers[RESIDUAL, slot] * numbers[VALUE, slot])
        if marks[KIND, slot] == PART:
            numbers[RESIDUAL, marks[POOL, slot]] -= numbers[SIGN, slot] * numbers[VALUE, slot]
        price = level * level if marks[KIND, slot] != FORCED else 0.0
        value -= coef[index] * (c[marks[POSITION, slot]] - gradient[index])
        value -= numbers[WEIGHT, slot] * max(scaled * scaled - price, 0.0)
    multiply(tableau, count, RESIDUAL, STEP)
    return 0.5 * value, unsettled


@hot_subroutine
def maximise_pooled(
    gram: Floats, c: Floats, columns: Columns, n_forced: int, capacities: Floats, slope: float,
    target: float, tableau: Tableau, scratch: Floats, order: Indices, most_flops: float,
) -> tuple[int, float]:  # fmt: skip
    """Improve b, and its g, until the bound reaches the target or is known to fall short of it.

    The g that is given only suggests which columns to try first. With a slope there is one pool.
    Returns the slots in use, and the flops.
    """
    positions, diagonal, coef = columns.positions, columns.diagonal, columns.coef
    gradient = columns.gradient
    n_pools, size, floor = len(capacities), len(positions), math.sqrt(slope)
    count = _start(gram, c, columns, n_forced, capacities, floor, tableau)
    flops, most_tried = count * count * (6.0 + count / 2.0), min(8 + size // 50, 40)
    failures, last_value = ZERO, math.inf
    _rank_idle(columns, n_forced, tableau, scratch)
    for _ in range(_MOST_ROUNDS):
        count, pivots = settle(tableau, count, floor)
        n_tried = rank_largest(scratch, size, most_tried, order)
        while n_tried and scratch[order[n_tried - 1]] == -math.inf:
            n_tried -= 1
        for place in range(n_tried):
            if _offer(gram, c, columns, order[place], tableau, n_pools, count):
                count, more = settle(tableau, count + 1, floor)
                pivots += more + 2
        sound = _write_coef(tableau, n_pools, count, coef)
        if not sound:  # rounding has ruined the tableau, so it starts again from b = 0
            count = _start(gram, c, columns, n_forced, capacities, floor, tableau)
            failures += 1
        flops += price_columns(gram, c, positions, diagonal, coef, gradient, scratch)
        flops += 24.0 * size + count * ((pivots + 1) * (count + 24.0) + 12.0 * n_tried)
        value, unsettled = _measure(c, columns, tableau, capacities, count, slope)
        missed = 0.5 * _rank_idle(columns, n_forced, tableau, scratch)
        enough = missed + unsettled <= 1e-13 + _ENOUGH * max(target - value, 0.0)
        stuck = abs(value - last_value) < 1e-15 or failures > 1 or flops > most_flops
        if (sound and enough) or stuck or value - missed >= target:
            break
        last_value = value
    return count, flops
