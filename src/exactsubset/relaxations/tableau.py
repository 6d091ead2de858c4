"""The optimality conditions of the perspective bound on single columns, followed pivot by pivot.

A column's value is x = √(dw)·b, and its gradient is scaled to match. Each pool of columns has a
capacity and a level τ ≥ √slope. At the optimum a column is

    whole, with z = 1:      |x| ≥ wτ, and its gradient is x/w;
    part, with z = |x|/wτ:  its gradient is ±τ;
    or 0, with a gradient of at most τ.

The part columns' |x| add up to τ times the capacity that the whole ones leave spare, or to less if
τ is at its floor. For one such pattern the conditions are linear and symmetric in x and τ, and each
change of pattern is of rank one. The tableau keeps the inverse K of that system, with a slot for
each pool and then one for each column in use. Errors in it cost only speed, since any b is a bound.
"""

from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import fields, hot_subroutine, inlined
from exactsubset.numerics.simd import LANES, aligned, lane_sum, load, padded, splat, store

# The step is K times the residual. A pool's weight is its spare capacity.
VALUE, SIGN, WEIGHT, SCALE, RESIDUAL, STEP, ROW, VECTOR = range(8)
# The index is among the node's columns, and the position is in Q.
KIND, POOL, INDEX, POSITION = range(4)
LEVEL, FLOOR, PART, WHOLE, FORCED = range(5)

_DAMPING = 1e-7  # the least pivot; it lets in a column that those in use span, until one leaves
_TIE = 1e-11


@fields("f8[:, ::1], f8[:, ::1], i8[:, ::1]")
class Tableau(NamedTuple):
    inverse: Floats  # K
    numbers: Floats  # VALUE to VECTOR, by slot
    marks: Indices  # KIND to POSITION, by slot


def make_tableau(slots: int) -> Tableau:
    width = padded(slots) | LANES  # rows that are a power of two apart would share cache lines
    return Tableau(
        aligned(width, width), aligned(VECTOR + 1, width), np.empty((4, width), np.int64)
    )


@inlined
def _dot(numbers: Floats, first: int, second: int, count: int) -> float:
    width, total = numbers.shape[1], splat(0.0)
    for lane in range(0, count, LANES):
        total = total + load(numbers, first * width + lane) * load(numbers, second * width + lane)
    return lane_sum(total)


@hot_subroutine
def multiply(tableau: Tableau, count: int, source: int, target: int) -> None:
    """One row of numbers becomes K times another."""
    inverse, numbers = tableau.inverse, tableau.numbers
    width, vector = inverse.shape[1], numbers[source]
    for lane in range(0, count, LANES):
        a = b = c = d = splat(0.0)
        for i in range(0, count, 4):
            at = i * width + lane
            a = a + splat(vector[i]) * load(inverse, at)
            b = b + splat(vector[i + 1]) * load(inverse, at + width)
            c = c + splat(vector[i + 2]) * load(inverse, at + 2 * width)
            d = d + splat(vector[i + 3]) * load(inverse, at + 3 * width)
        store(numbers, target * width + lane, (a + b) + (c + d))


@hot_subroutine
def _update(tableau: Tableau, count: int, factor: float) -> None:
    """Add factor·uuᵀ to K, where u is the row `VECTOR`."""
    inverse, numbers = tableau.inverse, tableau.numbers
    width, vector = inverse.shape[1], numbers[VECTOR]
    along = splat(factor * _dot(numbers, VECTOR, RESIDUAL, count))
    for lane in range(0, count, LANES):
        part, step = load(numbers, VECTOR * width + lane), STEP * width + lane
        store(numbers, step, load(numbers, step) + along * part)
        part = part * splat(factor)
        for i in range(0, count, 2):
            at = i * width + lane
            store(inverse, at, load(inverse, at) + splat(vector[i]) * part)
            store(inverse, at + width, load(inverse, at + width) + splat(vector[i + 1]) * part)


@hot_subroutine
def open_slot(tableau: Tableau, slot: int) -> None:
    """Everything from the slot to the end of its vector is 0, so loops can take whole vectors."""
    inverse, numbers = tableau.inverse, tableau.numbers
    width = inverse.shape[1]
    if slot % LANES == 0:
        for row in range(len(numbers)):
            store(numbers, row * width + slot, splat(0.0))
        for row in range(slot + LANES):
            for lane in range(slot if row < slot else 0, slot + LANES, LANES):
                store(inverse, row * width + lane, splat(0.0))


@hot_subroutine
def admit(tableau: Tableau, count: int, slot: int, diagonal: float) -> None:
    """Border K, at a slot that is 0 in it, by the row `ROW` of the system and this diagonal."""
    numbers, marks = tableau.numbers, tableau.marks
    multiply(tableau, count, ROW, VECTOR)
    pivot = diagonal - _dot(numbers, ROW, VECTOR, count)
    if marks[KIND, slot] != LEVEL:
        pivot = max(pivot, _DAMPING * (abs(diagonal) + 1.0))
    numbers[VECTOR, slot] = -1.0
    _update(tableau, count, 1.0 / pivot)


@hot_subroutine
def _expel(tableau: Tableau, count: int, slot: int) -> None:
    """Hold a slot at its value."""
    inverse, numbers, marks = tableau.inverse, tableau.numbers, tableau.marks
    for i in range(count):
        numbers[VECTOR, i] = inverse[slot, i]
    pivot = inverse[slot, slot]
    if marks[KIND, slot] == LEVEL:
        pivot = min(pivot, -_DAMPING / numbers[WEIGHT, slot])
    _update(tableau, count, -1.0 / pivot)
    for i in range(count):
        inverse[slot, i] = inverse[i, slot] = 0.0
    numbers[RESIDUAL, slot] = numbers[STEP, slot] = 0.0


@hot_subroutine
def _close_slot(tableau: Tableau, last: int, slot: int) -> None:
    inverse, numbers, marks = tableau.inverse, tableau.numbers, tableau.marks
    for i in range(last + 1):
        inverse[slot, i], inverse[last, i] = inverse[last, i], 0.0
    for i in range(last + 1):
        inverse[i, slot], inverse[i, last] = inverse[i, last], 0.0
    for row in range(len(numbers)):
        numbers[row, slot], numbers[row, last] = numbers[row, last], 0.0
    for row in range(len(marks)):
        marks[row, slot] = marks[row, last]


@hot_subroutine
def _switch(tableau: Tableau, count: int, slot: int) -> None:
    """A part column becomes whole, or a whole one part."""
    inverse, numbers, marks = tableau.inverse, tableau.numbers, tableau.marks
    pool, sign, weight = marks[POOL, slot], numbers[SIGN, slot], numbers[WEIGHT, slot]
    way = 1.0 if marks[KIND, slot] == PART else -1.0
    for i in range(count):
        numbers[VECTOR, i] = sign * inverse[slot, i] - weight * inverse[pool, i]
    pivot = weight + way * (sign * numbers[VECTOR, slot] - weight * numbers[VECTOR, pool])
    _update(tableau, count, -way / max(pivot, _DAMPING * weight))
    marks[KIND, slot] = PART + WHOLE - marks[KIND, slot]
    numbers[WEIGHT, pool] -= way * weight


@hot_subroutine
def lift(tableau: Tableau, count: int, pool: int) -> None:
    """Let a pool's level leave its floor."""
    numbers, marks = tableau.numbers, tableau.marks
    for slot in range(count):
        shares = marks[KIND, slot] == PART and marks[POOL, slot] == pool
        numbers[ROW, slot] = numbers[SIGN, slot] if shares else 0.0
    marks[KIND, pool], numbers[RESIDUAL, pool] = LEVEL, 0.0
    admit(tableau, count, pool, -numbers[WEIGHT, pool])


@hot_subroutine
def _first_event(tableau: Tableau, count: int, floor: float) -> tuple[float, int, bool]:
    """The share of the step that keeps the pattern; the slot that ends it, or −1; if it leaves."""
    numbers, marks = tableau.numbers, tableau.marks
    share, event, leaves, filled, filling = 1.0, -1, False, 0.0, 0.0
    for slot in range(count):
        kind, pool = marks[KIND, slot], marks[POOL, slot]
        if not PART <= kind <= WHOLE:
            continue
        sign, weight = numbers[SIGN, slot], numbers[WEIGHT, slot]
        size, rate = sign * numbers[VALUE, slot], sign * numbers[STEP, slot]
        above, rise = size - weight * numbers[VALUE, pool], rate - weight * numbers[STEP, pool]
        if kind == PART:
            filled, filling = filled + size, filling + rate
            if size + share * rate < 0.0 and rate < 0.0:
                share, event, leaves = max(-size / rate, 0.0), slot, True
        else:
            above, rise = -above, -rise
        crosses = above + share * rise > _TIE * abs(size) and rise > 0.0
        if crosses and (kind == WHOLE or numbers[WEIGHT, pool] > weight * (1.0 + 1e-9)):
            share, event, leaves = max(-above / rise, 0.0), slot, False
    if floor > 0.0:  # there is one pool
        above, rise = floor - numbers[VALUE, 0], -numbers[STEP, 0]
        if marks[KIND, 0] == FLOOR:
            above, rise = filled / numbers[WEIGHT, 0] - floor, filling / numbers[WEIGHT, 0]
        if above + share * rise > _TIE * floor and rise > 0.0:
            share, event, leaves = max(-above / rise, 0.0), 0, marks[KIND, 0] == LEVEL
    return share, event, leaves


@hot_subroutine
def settle(tableau: Tableau, count: int, floor: float) -> tuple[int, int]:
    """Move until the residual is gone. Returns the slots in use, and the pivots that it took."""
    numbers, marks = tableau.numbers, tableau.marks
    most = 20 + 4 * count
    for pivots in range(most):
        share, slot, leaves = _first_event(tableau, count, floor)
        for i in range(count):
            numbers[VALUE, i] += share * numbers[STEP, i]
            numbers[STEP, i] *= 1.0 - share
            numbers[RESIDUAL, i] *= 1.0 - share
        if slot < 0:
            return count, pivots
        kind = marks[KIND, slot]
        if leaves:
            _expel(tableau, count, slot)
        if kind == LEVEL:
            marks[KIND, slot], numbers[VALUE, slot] = FLOOR, floor
        elif kind == FLOOR:
            lift(tableau, count, slot)
        elif leaves:
            count -= 1
            _close_slot(tableau, count, slot)
        else:
            _switch(tableau, count, slot)
    return count, most
