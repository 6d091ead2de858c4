"""A stack of fits, each on the columns of the one before less a unit's. It only proposes.

A tree's `Layout` is the columns that are always in, the free ones, where each free unit starts
among those, and each unit's side. A `Stack` has for each level: the live columns; where each unit
starts among them, and then how many are forced and how many there are; the parts of a `Point`; and
the rows of R⁻¹. Its last two levels are for subsets.
"""

import math

import numpy as np

from exactsubset.numerics.compiling import ZERO, hot_subroutine
from exactsubset.numerics.likelihood import newton
from exactsubset.numerics.likelihood.design import CEILING, LOOSENESS
from exactsubset.numerics.likelihood.dropping import aim, bound_without, invert_corner
from exactsubset.numerics.likelihood.newton import COEF, DIRECTION, STEP, Point, Work
from exactsubset.numerics.likelihood.passes import Data
from exactsubset.numerics.simd import aligned
from exactsubset.problem import Floats, Indices

Layout = tuple[Indices, Indices, Indices, Indices]
Stack = tuple[Indices, Indices, Floats, Floats, Floats, Floats]
LAYOUT = "UniTuple(i8[::1], 4)"
STACK = (
    "Tuple((i8[:, ::1], i8[:, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1], f8[:, :, ::1]))"
)
FREE, IN, OUT = range(3)
N_FORCED, COUNT = -2, -1


def make_stack(length: int, n_fixed: int, starts: Indices, backward: bool) -> tuple[Stack, Work]:
    """Only the pages that a tree reaches take memory."""
    n_units = len(starts) - 1
    width = 1 + n_fixed + int(starts[-1] if backward else np.diff(starts).max(initial=0))
    levels = 2 + (n_units + 1) * backward
    stack = (
        np.empty((levels, width), np.int64), np.zeros((levels, n_units + 2), np.int64),
        np.empty((levels, width, width)), np.empty((levels, 2, width)), aligned(levels, 2, length),
        np.empty((levels, width, width)),
    )  # fmt: skip
    return stack, newton.make_work(length, width)


@hot_subroutine
def fit_of(stack: Stack, level: int) -> tuple[Indices, Point]:
    lives, places, factors, coefs, rows, _ = stack
    return lives[level][: places[level, COUNT]], (factors[level], coefs[level], rows[level])


@hot_subroutine
def span_of(layout: Layout, stack: Stack, level: int, unit: int) -> tuple[int, int]:
    (_, _, starts, _), (_, places, _, _, _, _) = layout, stack
    return places[level, unit], places[level, unit] + starts[unit + 1] - starts[unit]


@hot_subroutine
def _list(layout: Layout, stack: Stack, level: int, source: int, side: int, count: int) -> int:
    """Append one side's columns, with the coefficients that the source level expects of them."""
    (_, free, starts, sides), (lives, places, _, coefs, _, _) = layout, stack
    for unit in range(len(sides)):
        if sides[unit] == side:
            places[level, unit] = count
            for j in range(starts[unit + 1] - starts[unit]):
                lives[level, count], coefs[level, COEF, count] = free[starts[unit] + j], 0.0
                if source >= 0:
                    old = places[source, unit] + j
                    coefs[level, COEF, count] = coefs[source, COEF, old] + coefs[source, STEP, old]
                count += 1
    return count


@hot_subroutine
def _list_forced(layout: Layout, stack: Stack, level: int, source: int) -> int:
    (fixed, _, _, _), (lives, places, _, coefs, _, _) = layout, stack
    for j in range(len(fixed)):
        lives[level, j] = fixed[j]
        coefs[level, COEF, j] = (
            coefs[source, COEF, j] + coefs[source, STEP, j] if source >= 0 else 0.0
        )
    count = _list(layout, stack, level, source, ZERO + IN, len(fixed))
    places[level, N_FORCED], places[level, COUNT] = count, count
    return count


@hot_subroutine
def bound_dropped(
    data: Data, work: Work, layout: Layout, stack: Stack, level: int, unit: int, bound: float,
    cutoff: float,
) -> float:  # fmt: skip
    """Without the unit, from a level with this bound; −∞ unless it reaches the cutoff."""
    (live, point), (first, end) = fit_of(stack, level), span_of(layout, stack, level, unit)
    _, _, _, _, _, roots = stack
    if not bound + 1.2 * aim(work, point, roots[level], len(live), first, end) >= cutoff:
        return -math.inf
    return bound_without(data, work, live, point, first, end, cutoff)


@hot_subroutine
def fit_level(
    data: Data, work: Work, layout: Layout, stack: Stack, level: int, dropped: int, cutoff: float
) -> float:
    """Fit the columns that are not out. The level before had the dropped unit's too."""
    (fixed, _, _, sides), (_, places, _, coefs, _, roots), (_, short, _, _, _) = layout, stack, work
    source, n_forced = level - 1, _list_forced(layout, stack, level, level - 1)
    places[level, COUNT] = _list(layout, stack, level, source, ZERO + FREE, n_forced)
    if level:
        (live, point), (first, end) = fit_of(stack, source), span_of(layout, stack, source, dropped)
        aim(work, point, roots[source], len(live), first, end)
        for j in range(len(fixed)):
            coefs[level, COEF, j] += short[DIRECTION, j]
        for unit in range(len(sides)):
            first, end = span_of(layout, stack, source, unit)
            for j in range(end - first if sides[unit] != OUT else 0):
                coefs[level, COEF, places[level, unit] + j] += short[DIRECTION, first + j]
    live, point = fit_of(stack, level)
    _, bound = newton.fit(data, work, live, point, cutoff, LOOSENESS, CEILING)
    factor, _, _ = point
    if bound < cutoff:
        invert_corner(factor, n_forced, len(live), roots[level])
    return bound


@hot_subroutine
def fit_subset(
    data: Data, work: Work, layout: Layout, stack: Stack, source: int, unit: int, cutoff: float
) -> tuple[int, float]:
    """Fit the units that are in, from a level; or, after that, those and one more unit.

    Returns the level that holds the fit, and its bound.
    """
    (_, free, starts, _), (lives, places, _, coefs, _, _) = layout, stack
    level = len(lives) - 2
    if unit < 0:
        _list_forced(layout, stack, level, source)
    else:
        count, level = places[level, COUNT], level + 1
        for j in range(count):
            lives[level, j] = lives[level - 1, j]
            coefs[level, COEF, j] = coefs[level - 1, COEF, j] + coefs[level - 1, STEP, j]
        for j in range(starts[unit], starts[unit + 1]):
            lives[level, count], coefs[level, COEF, count], count = free[j], 0.0, count + 1
        places[level, COUNT] = count
    live, point = fit_of(stack, level)
    _, bound = newton.fit(data, work, live, point, cutoff, 0.0, CEILING)
    return level, bound
