"""A stack of fits, each on the columns of the one before less a unit's. It only proposes."""

import math
from typing import NamedTuple, cast

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood import newton
from exactsubset.likelihood.design import LOOSENESS
from exactsubset.likelihood.dropping import aim, bound_without
from exactsubset.likelihood.newton import (
    COEF,
    DIRECTION,
    STEP,
    VARIANCE,
    Point,
    Work,
)
from exactsubset.likelihood.passes import Data
from exactsubset.likelihood.triangles import invert_corner
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine
from exactsubset.numerics.simd import aligned, padded
from exactsubset.problem.clauses import FREE, IN, OUT

HESSIAN, FACTOR, ROOTS = range(3)
BOUND = 2  # the row after a level's coefficients and their step, which starts with its bound
COUNT = ABSENT = -1
_HOPE = 1.15  # a dual point seldom gains more than this many times what the quadratic does
_UNCURVED = cast(bool, np.False_)  # a plain False would compile the fit a second time


@fields("i8[::1], i8[::1], i8[::1], i8[::1]")
class Layout(NamedTuple):
    """The columns of a compiled search, and the node that it is at."""

    fixed: Indices  # always in
    free: Indices
    starts: Indices  # of each unit, among the free columns
    sides: Indices  # of each unit


@fields("i8[:, ::1], i8[:, ::1], i8[::1], f8[:, :, :, ::1], f8[:, :, ::1], f8[:, :, ::1]")
class Stack(NamedTuple):
    """A fit for each level. The last two levels are for parts of a node."""

    lives: Indices  # the live columns
    places: Indices  # where each unit starts among them, and then their COUNT
    origins: Indices  # of the level being made: its columns' places in its source
    matrices: Floats  # HESSIAN, FACTOR and ROOTS
    coefs: Floats
    rows: Floats


def make_stack(length: int, n_fixed: int, starts: Indices, backward: bool) -> tuple[Stack, Work]:
    """Only the pages that a tree reaches take memory."""
    n_units = len(starts) - 1
    width = 1 + n_fixed + int(starts[-1] if backward else np.diff(starts).max(initial=0))
    levels = 2 + (n_units + 1) * backward
    stack = Stack(
        np.empty((levels, width), np.int64), np.zeros((levels, n_units + 1), np.int64),
        np.empty(width, np.int64), np.zeros((levels, 3, width, padded(width))),
        np.zeros((levels, 3, padded(width))), aligned(levels, 2, length),
    )  # fmt: skip
    return stack, newton.make_work(length, width)


@hot_subroutine
def fit_of(stack: Stack, level: int) -> tuple[Indices, Point]:
    lives, places, matrices, coefs = stack.lives, stack.places, stack.matrices, stack.coefs
    rows = stack.rows
    point = Point(matrices[level, HESSIAN], matrices[level, FACTOR], coefs[level], rows[level])
    return lives[level][: places[level, COUNT]], point


@hot_subroutine
def _aim(work: Work, layout: Layout, stack: Stack, source: int, last_side: int) -> float:
    """From a level, at the units that are now in and perhaps the free ones. Returns the loss."""
    starts, sides, places, matrices = layout.starts, layout.sides, stack.places, stack.matrices
    dropped = work.places
    (live, point), size = fit_of(stack, source), 0
    for unit in range(len(sides)):
        if places[source, unit] != ABSENT and not last_side <= sides[unit] <= IN:
            for j in range(starts[unit + 1] - starts[unit]):
                dropped[size], size = places[source, unit] + j, size + 1
    return aim(work, point, matrices[source, ROOTS], len(live), dropped[:size])


@hot_subroutine
def _inherit(
    work: Work, layout: Layout, stack: Stack, level: int, source: int, last_side: int
) -> int:
    """List the columns that are in, and then perhaps the free ones. Returns how many are in.

    If there is a source, they take its curvature, and its coefficients moved as `_aim` left them.
    """
    fixed, free, starts, sides = layout.fixed, layout.free, layout.starts, layout.sides
    lives, places, origins, matrices = stack.lives, stack.places, stack.origins, stack.matrices
    coefs, rows = stack.coefs, stack.rows
    for j in range(len(fixed)):
        lives[level, j], origins[j] = fixed[j], j
    for unit in range(len(sides)):
        places[level, unit] = ABSENT
    short, count, n_forced = work.short, len(fixed), len(fixed)
    for side in range(IN, last_side - 1, -1):
        for unit in range(len(sides)):
            if sides[unit] == side:
                places[level, unit] = count
                for j in range(starts[unit + 1] - starts[unit]):
                    lives[level, count] = free[starts[unit] + j]
                    origins[count], count = places[source, unit] + j, count + 1
        n_forced = count if side == IN else n_forced
    places[level, COUNT], old, new = count, matrices[source, HESSIAN], matrices[level, HESSIAN]
    for j in range(count):
        coefs[level, COEF, j], coefs[level, STEP, j] = 0.0, 0.0
    for j in range(count if source >= 0 else 0):
        place = origins[j]
        coefs[level, COEF, j] = coefs[source, COEF, place] + coefs[source, STEP, place]
        coefs[level, COEF, j] += short[DIRECTION, place]
        for other in range(j, count):
            new[j, other] = old[min(place, origins[other]), max(place, origins[other])]
    held, copy = rows[source, VARIANCE], rows[level, VARIANCE]
    for i in range(len(held) if source >= 0 else 0):
        copy[i] = held[i]
    return n_forced


@hot_subroutine
def bound_quickly(
    data: Data, work: Work, layout: Layout, stack: Stack, source: int, last_side: int, cutoff: float
) -> float:
    """From a level with more units, by moving its dual point; −∞ unless that reaches the cutoff."""
    (live, point), coefs = fit_of(stack, source), stack.coefs
    gain = _HOPE * _aim(work, layout, stack, source, last_side)
    return bound_without(data, work, live, point, cutoff, (cutoff - coefs[source, BOUND, 0]) / gain)


@hot_subroutine
def fit_level(
    data: Data, work: Work, layout: Layout, stack: Stack, level: int, cutoff: float
) -> float:
    """Fit the columns that are not out, from the level before, and return the bound."""
    matrices, coefs = stack.matrices, stack.coefs
    if level:
        _aim(work, layout, stack, level - 1, ZERO + FREE)
    n_forced = _inherit(work, layout, stack, level, level - 1, ZERO + FREE)
    live, point = fit_of(stack, level)
    _, bound = newton.fit(data, work, live, point, cutoff, LOOSENESS, level > 0)
    coefs[level, BOUND, 0] = bound
    if bound < cutoff:
        invert_corner(matrices[level, FACTOR], n_forced, len(live), matrices[level, ROOTS])
    return bound


@hot_subroutine
def bound_part(
    data: Data, work: Work, layout: Layout, stack: Stack, source: int, last_side: int, cutoff: float
) -> float:
    """For the units that are in, and perhaps those that are free too, from a level with more.

    The last level but one gets the dual point; and without the free units, a fit to extend.
    """
    lives, bound = stack.lives, -math.inf
    level = len(lives) - 2
    if source >= 0:
        bound = bound_quickly(data, work, layout, stack, source, last_side, cutoff)
    if last_side == IN or not bound >= cutoff:
        _inherit(work, layout, stack, level, source, last_side)
        newton.spend(work, 20.0)
    live, point = fit_of(stack, level)
    if bound >= cutoff:
        newton.keep_dual(work, point)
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
    """For the columns of the last `bound_part` and one more unit. The last level gets the point."""
    free, starts, lives, places = layout.free, layout.starts, stack.lives, stack.places
    coefs = stack.coefs
    level = len(lives) - 1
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
