"""A stack of fits, each on the columns of the one before less some units'. It only proposes."""

import math
from typing import NamedTuple, cast

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood import dropping, newton
from exactsubset.likelihood.records import (
    COEF,
    COEF_LEFT,
    DUAL,
    HELD,
    STATE,
    STEP,
    Data,
    Point,
    Work,
    make_work,
    spend,
)
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine, inlined
from exactsubset.numerics.simd import aligned, padded
from exactsubset.problem.clauses import FREE, IN, OUT

HESSIAN, FACTOR, INVERSE = range(3)
# Of a level: its bound; the largest inflation of a variance; and whether its dual point has
# failed a part of it.
BOUND, INFLATION, WORN = range(3)
COUNT = ABSENT = -1
LOOSENESS = 0.05  # how closely a node's bound is sought, as a share of its distance from the cutoff
_HOPE = 1.15  # a dual point seldom gains more than this many times what the quadratic does
_INFLATED = 1000.0
_STALE = 0.15  # of that distance, the loss that a level's quadratic is trusted with
_UNCURVED = cast(bool, np.False_)  # a plain False would compile the fit a second time


@fields("i8[::1], i8[::1], i8[::1], i8[::1]")
class Layout(NamedTuple):
    """The parameters of a compiled search, and the node that it is at."""

    fixed: Indices  # always in
    free: Indices
    starts: Indices  # of each unit, among the free parameters
    sides: Indices  # of each unit


@fields("i8[:, ::1], i8[:, ::1], i8[::1], f8[:, :, :, ::1], f8[:, :, ::1], f8[:, :, ::1]",
        "f8[:, ::1]")  # fmt: skip
class Stack(NamedTuple):
    """A fit for each level. The last two levels are for parts of a node."""

    lives: Indices  # the live parameters
    places: Indices  # where each unit starts among them, and then their COUNT
    origins: Indices  # of the level being made: its parameters' places in its source
    matrices: Floats  # HESSIAN, FACTOR and INVERSE
    coefs: Floats
    rows: Floats
    facts: Floats  # BOUND to WORN


def make_stack(data: Data, n_fixed: int, starts: Indices, backward: bool) -> tuple[Stack, Work]:
    """Only the pages that a tree reaches take memory."""
    n_units = len(starts) - 1
    width = 1 + n_fixed + int(starts[-1] if backward else np.diff(starts).max(initial=0))
    levels = 2 + (n_units + 1) * backward
    stack = Stack(
        np.empty((levels, width), np.int64), np.zeros((levels, n_units + 1), np.int64),
        np.empty(width, np.int64), aligned(levels, 3, width, padded(width)),
        np.zeros((levels, 4, padded(width))), aligned(levels, 2, data.form.rows.shape[1]),
        np.zeros((levels, 3)),
    )  # fmt: skip
    return stack, make_work(data, width, int(starts[-1]) * backward)


@inlined
def fit_of(stack: Stack, level: int) -> tuple[Indices, Point]:
    matrices = stack.matrices[level]
    point = Point(
        matrices[HESSIAN],
        matrices[FACTOR],
        matrices[INVERSE],
        stack.coefs[level],
        stack.rows[level],
    )
    return stack.lives[level][: stack.places[level, COUNT]], point


@hot_subroutine
def drop_unit(
    work: Work, layout: Layout, stack: Stack, level: int, unit: int, size: int
) -> tuple[float, int]:
    """As `dropping.drop`. Also returns how many parameters are then dropped."""
    (live, point), first, loss = fit_of(stack, level), stack.places[level, unit], 0.0
    for place in range(first, first + layout.starts[unit + 1] - layout.starts[unit]):
        loss, size = loss + dropping.drop(work, point, len(live), place, size), size + 1
    return loss, size


@hot_subroutine
def aim(work: Work, layout: Layout, stack: Stack, level: int, last_side: int) -> tuple[float, int]:
    """Drop from a level all but the units that are in, and perhaps the free ones."""
    (live, point), sides, total, size = fit_of(stack, level), layout.sides, 0.0, ZERO
    dropping.begin(work, point, len(live))
    for unit in range(len(sides)):
        if stack.places[level, unit] != ABSENT and not last_side <= sides[unit] <= IN:
            loss, size = drop_unit(work, layout, stack, level, unit, size)
            total += loss
    return total, size


@hot_subroutine
def _inherit(
    work: Work, layout: Layout, stack: Stack, level: int, source: int, last_side: int
) -> None:
    """List the parameters that are in, and then perhaps the free ones.

    If there is a source, they take its curvature, and its coefficients as `aim` left them.
    """
    fixed, free, starts, sides = layout.fixed, layout.free, layout.starts, layout.sides
    lives, places, origins, matrices = stack.lives, stack.places, stack.origins, stack.matrices
    coefs, short, count = stack.coefs, work.short, len(fixed)
    for j in range(count):
        lives[level, j], origins[j] = fixed[j], j
    for unit in range(len(sides)):
        places[level, unit] = count if last_side <= sides[unit] <= IN else ABSENT
        for j in range((starts[unit + 1] - starts[unit]) * (places[level, unit] != ABSENT)):
            lives[level, count] = free[starts[unit] + j]
            origins[count], count = places[source, unit] + j, count + 1
    places[level, COUNT], old, new = count, matrices[source, HESSIAN], matrices[level, HESSIAN]
    for j in range(count):
        coefs[level, COEF, j] = short[COEF_LEFT, origins[j]] if source >= 0 else 0.0
        coefs[level, STEP, j] = 0.0
    if source >= 0:
        for j in range(count):
            whole, part = old[origins[j]], new[j]
            for other in range(j, count):
                part[other] = whole[origins[other] & 0x7FFFFFFFFFFFFFFF]  # not from the end
        newton.copy(stack.rows[source, HELD], stack.rows[level, HELD])
    spend(work, 10.0)


@hot_subroutine
def refresh(
    data: Data, work: Work, layout: Layout, stack: Stack, level: int, cutoff: float
) -> tuple[int, float]:
    """A level for a node with fewer units than this one, or −1; and its bound, if it is new.

    The same level will do while its quadratic loses little by them, and its dual point serves.
    """
    facts = stack.facts
    if level >= 0:
        lost, gap = aim(work, layout, stack, level, ZERO + FREE)[0], cutoff - facts[level, BOUND]
        if lost < _STALE * gap < math.inf and not facts[level, WORN]:
            return level, -math.inf
    level += 1
    _inherit(work, layout, stack, level, level - 1, ZERO + FREE)
    live, point = fit_of(stack, level)
    _, bound = newton.fit(data, work, live, point, cutoff, LOOSENESS, level > 0)
    facts[level, BOUND], facts[level, WORN] = bound, 0.0
    if bound < cutoff:
        facts[level, INFLATION] = dropping.prepare(work, point, len(live))
    return level, bound


@hot_subroutine
def bound_part(
    data: Data, work: Work, layout: Layout, stack: Stack, source: int, last_side: int, cutoff: float
) -> float:
    """For the units that are in, and perhaps those that are free too, from a level with more.

    The last level but one gets the dual point; and without the free units, a fit to extend.
    """
    facts, level, bound = stack.facts, len(stack.lives) - 2, -math.inf
    if source >= 0:
        (lost, size), (live, point) = (
            aim(work, layout, stack, source, last_side),
            fit_of(stack, source),
        )
        if facts[source, BOUND] + _HOPE * lost >= cutoff:
            is_inflated = facts[source, INFLATION] > _INFLATED
            bound = dropping.bound_without(data, work, live, point, size, is_inflated, cutoff)
        facts[source, WORN] += not bound >= cutoff
    if last_side == IN or not bound >= cutoff:
        _inherit(work, layout, stack, level, source, last_side)
    live, point = fit_of(stack, level)
    if bound >= cutoff:
        newton.copy(work.long[DUAL], point.rows[STATE])
        newton.copy(stack.rows[source, HELD], point.rows[HELD])
        return bound
    looseness = LOOSENESS if last_side == FREE else 0.0
    _, bound = newton.fit(data, work, live, point, cutoff, looseness, source >= 0)
    return bound


@hot_subroutine
def bound_without_set(
    data: Data, work: Work, layout: Layout, stack: Stack, source: int, sets: Indices, number: int,
    cutoff: float,
) -> float:  # fmt: skip
    """As `bound_part`, for all but the free units that have this number."""
    sides = layout.sides
    for unit in range(len(sides)):
        sides[unit] = OUT if sets[unit] == number else sides[unit]
    bound = bound_part(data, work, layout, stack, source, ZERO + FREE, cutoff)
    for unit in range(len(sides)):
        sides[unit] = FREE if sets[unit] == number else sides[unit]
    return bound


@hot_subroutine
def bound_extension(
    data: Data, work: Work, layout: Layout, stack: Stack, unit: int, cutoff: float
) -> float:
    """For the last `bound_part`'s parameters and one more unit. The last level gets the point."""
    free, starts, lives, places = layout.free, layout.starts, stack.lives, stack.places
    coefs, level = stack.coefs, len(lives) - 1
    count = places[level - 1, COUNT]
    for j in range(count):
        lives[level, j] = lives[level - 1, j]
        coefs[level, COEF, j] = coefs[level - 1, COEF, j] + coefs[level - 1, STEP, j]
    for j in range(starts[unit], starts[unit + 1]):
        lives[level, count], coefs[level, COEF, count], count = free[j], 0.0, count + 1
    places[level, COUNT] = count
    live, point = fit_of(stack, level)
    _, bound = newton.fit(data, work, live, point, cutoff, 0.0, _UNCURVED)
    return bound
