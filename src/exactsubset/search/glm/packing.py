"""Splitting a node's free units into sets, from each of which a subset must take one to win.

With RᵀR = H, dropping some columns loses half the squared length of z = Rβ along their rows of R⁻¹.
So a set is grown by Gram-Schmidt on those rows. It only proposes: a dual point must confirm a set.
"""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood import levels, newton
from exactsubset.likelihood.levels import Layout, Stack
from exactsubset.likelihood.newton import Work
from exactsubset.numerics.compiling import ZERO, hot_subroutine, inlined
from exactsubset.numerics.simd import LANES, lane_sum, load, splat, store
from exactsubset.problem.clauses import FREE

# Rows of `figures`, by column: the coefficient and its variance, in the node and without the set.
COEF, VARIANCE, COEF_LEFT, VARIANCE_LEFT = range(4)
DECIDED, UNUSED = -1, 0  # in place of the number of a unit's set
_BLURRED = 1e-13  # a variance that cancelled to this share of itself is rounding error


@inlined
def _product(first: Floats, i: int, second: Floats, j: int, start: int, end: int) -> float:
    total, i, j = splat(0.0), i * first.shape[1], j * second.shape[1]
    for place in range(start & -LANES, end, LANES):
        total = total + load(first, i + place) * load(second, j + place)
    return lane_sum(total)


@hot_subroutine
def _drop_column(
    roots: Floats, column: int, low: int, count: int, basis: Floats, size: int, figures: Floats,
    others: Indices,
) -> float:  # fmt: skip
    """Add a column to the set's basis, and update the other columns. Returns the further loss."""
    width, here = basis.shape[1], size * basis.shape[1]
    for start in range(low & -LANES, count, LANES):
        inside = start + LANES > column
        store(
            basis,
            here + start,
            load(roots, column * roots.shape[1] + start) if inside else splat(0.0),
        )
    for earlier in range(size):
        along = splat(_product(roots, column, basis, earlier, column, count))
        for start in range(low & -LANES, count, LANES):
            rest = load(basis, here + start) - along * load(basis, earlier * width + start)
            store(basis, here + start, rest)
    scale = 1.0 / math.sqrt(_product(basis, size, basis, size, low, count) + 1e-300)
    for start in range(low & -LANES, count, LANES):
        store(basis, here + start, load(basis, here + start) * splat(scale))
    pulled = figures[COEF_LEFT, column] * scale
    for j in others:
        along = _product(roots, j, basis, size, j, count)
        figures[COEF_LEFT, j] -= along * pulled
        figures[VARIANCE_LEFT, j] -= along * along
    return 0.5 * pulled * pulled


@hot_subroutine
def begin(layout: Layout, stack: Stack, level: int, sets: Indices, figures: Floats) -> float:
    """Leave every free unit unused. Returns the level's own bound, which the losses add to."""
    starts, sides, places, matrices = layout.starts, layout.sides, stack.places, stack.matrices
    coefs = stack.coefs
    roots, count = matrices[level, levels.ROOTS], places[level, levels.COUNT]
    for unit in range(len(sides)):
        sets[unit], first = UNUSED if sides[unit] == FREE else DECIDED, places[level, unit]
        for j in range(first, first + (starts[unit + 1] - starts[unit]) * (sides[unit] == FREE)):
            figures[COEF, j] = coefs[level, newton.COEF, j] + coefs[level, newton.STEP, j]
            figures[VARIANCE, j] = _product(roots, j, roots, j, j, count)
    return float(coefs[level, levels.BOUND, 0])


@inlined
def _next_unit(
    firsts: Indices, starts: Indices, sets: Indices, figures: Floats, hessian: Floats, wanted: float
) -> int:
    """The least dear unit that is enough; else a dear one that others stand in for; or −1."""
    best, most, enough, least = -1, -1.0, -1, math.inf
    for unit in range(len(sets)):
        if sets[unit] == UNUSED:
            gain, inflation = 0.0, 1.0
            for j in range(firsts[unit], firsts[unit] + starts[unit + 1] - starts[unit]):
                variance = max(figures[VARIANCE_LEFT, j], _BLURRED * figures[VARIANCE, j])
                gain = max(gain, 0.5 * figures[COEF_LEFT, j] ** 2 / variance)
                inflation = variance * hessian[j, j]
            if wanted <= gain < least:
                enough, least = unit, gain
            if gain * gain * inflation > most:
                best, most = unit, gain * gain * inflation
    return enough if enough >= 0 else best


@hot_subroutine
def grow_set(
    work: Work, layout: Layout, stack: Stack, level: int, sets: Indices, figures: Floats,
    number: int, wanted: float,
) -> bool:  # fmt: skip
    """Give this number to unused units until dropping them loses what is wanted, if it can."""
    starts, places, others, matrices = layout.starts, stack.places, stack.origins, stack.matrices
    basis, ticks = work.block, work.ticks
    firsts, roots, count = places[level], matrices[level, levels.ROOTS], places[level, levels.COUNT]
    low, size, n_others = count, ZERO, 0
    for unit in range(len(sets)):
        if sets[unit] == UNUSED:
            low = min(low, firsts[unit])
            for j in range(firsts[unit], firsts[unit] + starts[unit + 1] - starts[unit]):
                figures[COEF_LEFT, j], figures[VARIANCE_LEFT, j] = (
                    figures[COEF, j],
                    figures[VARIANCE, j],
                )
                others[n_others], n_others = j, n_others + 1
    while wanted > 0.0:
        unit = _next_unit(firsts, starts, sets, figures, matrices[level, levels.HESSIAN], wanted)
        if unit < 0 or wanted == math.inf:
            return False
        sets[unit] = number
        for column in range(firsts[unit], firsts[unit] + starts[unit + 1] - starts[unit]):
            kept = 0
            for i in range(n_others):
                others[kept] = others[i]
                kept += others[i] != column
            wanted -= _drop_column(roots, column, low, count, basis, size, figures, others[:kept])
            n_others, size = kept, size + 1
            ticks[0] += 30.0 + (kept + size) * (3.0 + (count - low) / 16)
    return True
