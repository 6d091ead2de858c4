"""A stack of fits, each on the columns of the one before less a unit's. It only proposes.

A tree's `Layout` is the columns that are always in, the free ones, where each free unit starts
among those, and each unit's side. A `Stack` has for each level the live columns, and where each
unit starts among them followed by how many there are; then room for one level's places in its
source; then for each level three matrices, and the rest of a `Point`. The last two levels are for
parts of a node.
"""

import math
from typing import cast

import numpy as np

from exactsubset.numerics.clauses import FREE, IN, OUT
from exactsubset.numerics.compiling import ZERO, hot_subroutine
from exactsubset.numerics.likelihood import newton
from exactsubset.numerics.likelihood.design import LOOSENESS
from exactsubset.numerics.likelihood.dropping import aim, bound_without
from exactsubset.numerics.likelihood.newton import (
    COEF,
    DIRECTION,
    STEP,
    VARIANCE,
    Point,
    Work,
)
from exactsubset.numerics.likelihood.passes import Data
from exactsubset.numerics.likelihood.triangles import invert_corner
from exactsubset.numerics.simd import aligned, padded
from exactsubset.problem import Floats, Indices

Layout = tuple[Indices, Indices, Indices, Indices]
Stack = tuple[Indices, Indices, Indices, Floats, Floats, Floats]
LAYOUT = "UniTuple(i8[::1], 4)"
STACK = "Tuple((i8[:, ::1], i8[:, ::1], i8[::1], f8[:, :, :, ::1], f8[:, :, ::1], f8[:, :, ::1]))"
HESSIAN, FACTOR, ROOTS = range(3)
BOUND = 2  # the row after a level's coefficients and their step, which starts with its bound
COUNT = ABSENT = -1
_HOPE = 1.15  # a dual point seldom gains more than this many times what the quadratic does
_UNCURVED = cast(bool, np.False_)  # a plain False would compile the fit a second time


def make_stack(length: int, n_fixed: int, starts: Indices, backward: bool) -> tuple[Stack, Work]:
    """Only the pages that a tree reaches take memory."""
    n_units = len(starts) - 1
    width = 1 + n_fixed + int(starts[-1] if backward else np.diff(starts).max(initial=0))
    levels = 2 + (n_units + 1) * backward
    stack = (
        np.empty((levels, width), np.int64), np.zeros((levels, n_units + 1), np.int64),
        np.empty(width, np.int64), np.zeros((levels, 3, width, padded(width))),
        np.zeros((levels, 3, padded(width))), aligned(levels, 2, length),
    )  # fmt: skip
    return stack, newton.make_work(length, width)


@hot_subroutine
def fit_of(stack: Stack, level: int) -> tuple[Indices, Point]:
    lives, places, _, matrices, coefs, rows = stack
    point = matrices[level, HESSIAN], matrices[level, FACTOR], coefs[level], rows[level]
    return lives[level][: places[level, COUNT]], point


@hot_subroutine
def _aim(work: Work, layout: Layout, stack: Stack, source: int, last_side: int) -> float:
    """From a level, at the units that are now in and perhaps the free ones. Returns the loss."""
    (_, _, starts, sides), (_, places, _, matrices, _, _), (_, _, _, dropped, _) = (
        layout,
        stack,
        work,
    )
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
    (fixed, free, starts, sides), (lives, places, origins, matrices, coefs, rows) = layout, stack
    for j in range(len(fixed)):
        lives[level, j], origins[j] = fixed[j], j
    for unit in range(len(sides)):
        places[level, unit] = ABSENT
    (_, short, _, _, _), count, n_forced = work, len(fixed), len(fixed)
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
    (live, point), (_, _, _, _, coefs, _) = fit_of(stack, source), stack
    gain = _HOPE * _aim(work, layout, stack, source, last_side)
    return bound_without(data, work, live, point, cutoff, (cutoff - coefs[source, BOUND, 0]) / gain)


@hot_subroutine
def fit_level(
    data: Data, work: Work, layout: Layout, stack: Stack, level: int, cutoff: float
) -> float:
    """Fit the columns that are not out, from the level before, and return the bound."""
    _, _, _, matrices, coefs, _ = stack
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
    (lives, _, _, _, _, _), bound = stack, -math.inf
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
    _, _, _, sides = layout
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
    (_, free, starts, _), (lives, places, _, _, coefs, _) = layout, stack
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
