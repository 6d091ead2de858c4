"""The compiled replay of a search by dual points.

The solver's fits only propose. Each bound passes `checked_bound`, on columns that are listed here.
"""

import math
from typing import NamedTuple

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine, kernel
from exactsubset.proof.clauses import FREE, IN, NO_UNIT, OUT, forbid
from exactsubset.proof.likelihood.duality import Dual, checked_bound
from exactsubset.proof.proposals.fits import Fits, fit_extension, fit_part, refresh
from exactsubset.proof.tape import DEFERRED, FIRST_BRANCH, PRUNED, Tokens

# For each depth: the unit branched on, and the last fit's level.
UNIT, LEVEL = range(2)
DEPTH, PHASE, N_SETS, N_DOUBTS = range(4)
NEW, IN_SETS, AT_LEAF = range(3)
FINISHED, PAUSED, MALFORMED, DEFER, NOT_PRUNED, DOUBTS = range(6)
LARGER = ZERO - 2  # in place of a unit: two or more
_OPEN_SET = ZERO - 1  # the number of a set until it is confirmed
_MOST_TICKS = 5e7  # between looks at the clock


@fields("f8[:, ::1], f8[::1], f8[::1], f8, f8, i8, i8")
class Price(NamedTuple):
    """What is left of the price at the root of a replay."""

    cutoffs: Floats  # by further units and rank
    costs: Floats  # of each unit
    ranks: Floats
    penalty: float
    budget: float
    room: int
    least_rank: int  # that any unit adds


@fields(Dual, "i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], i8[::1], f8[::1]")
class Walk(NamedTuple):
    """The columns of a replay, and the node that it is at."""

    dual: Dual
    fixed: Indices  # always in
    free: Indices
    starts: Indices  # of each unit, among the free columns
    sides: Indices  # of each unit
    sets: Indices  # each unit's set at this node, or 0
    listed: Indices  # room for columns
    no_signs: Floats


@hot_subroutine
def _cutoff(price: Price, walk: Walk, n_sets: int, extra: int, more: int) -> float:
    """For subsets with the units that are in, one of each set, the extra one, and so many more."""
    table, chosen, rank, spend = price.cutoffs, n_sets + more, float(price.least_rank * more), 0.0
    for unit in range(len(walk.sides)):
        if walk.sides[unit] == IN or unit == extra:
            chosen, rank, spend = chosen + 1, rank + price.ranks[unit], spend + price.costs[unit]
    for number in range(1, n_sets + 1):
        narrowest, cheapest = 1e9, math.inf
        for unit in range(len(walk.sides)):
            if walk.sets[unit] == number:
                narrowest = min(narrowest, price.ranks[unit])
                cheapest = min(cheapest, price.costs[unit])
        rank, spend = rank + narrowest, spend + cheapest
    if chosen > price.room or spend > price.budget or spend == math.inf:
        return -math.inf
    cutoff = table[min(chosen, len(table) - 1), min(int(rank), table.shape[1] - 1)]
    return cutoff - price.penalty * spend


@hot_subroutine
def _checked(walk: Walk, point: Floats, extra: int) -> float:
    """For the units that are in and the extra one; LARGER is all free ones outside the open set."""
    count = ZERO
    for column in walk.fixed:
        walk.listed[count], count = column, count + 1
    for unit in range(len(walk.sides)):
        stays = extra == LARGER and walk.sides[unit] == FREE and walk.sets[unit] != _OPEN_SET
        if stays or walk.sides[unit] == IN or unit == extra:
            for j in range(walk.starts[unit], walk.starts[unit + 1]):
                walk.listed[count], count = walk.free[j], count + 1
    return checked_bound(walk.dual, point, walk.listed[:count], walk.no_signs)


@hot_subroutine
def _show(fits: Fits, walk: Walk) -> None:
    """Give the solver its own copy of the node, without the open set."""
    for unit in range(len(walk.sides)):
        fits.layout.sides[unit] = OUT if walk.sets[unit] == _OPEN_SET else walk.sides[unit]


@hot_subroutine
def _bound_node(fits: Fits, walk: Walk, level: int, cutoff: float) -> float:
    """For the node's subsets that avoid the open set, which may be empty."""
    _show(fits, walk)
    return _checked(walk, fit_part(fits, level, True, cutoff).point, LARGER)


@hot_subroutine
def _scan(
    fits: Fits, walk: Walk, price: Price, clauses: Indices, level: int, bound: float,
    doubts: Indices,
) -> int:  # fmt: skip
    """Test the allowed subsets with at most one more unit. List the failures, and count them."""
    sides, count, n_free = walk.sides, 0, 0
    _show(fits, walk)
    cutoff = _cutoff(price, walk, ZERO, NO_UNIT, ZERO)
    point, allowed = (
        fit_part(fits, level, False, cutoff).point,
        not forbid(clauses, sides, NO_UNIT, NO_UNIT, True),
    )
    if allowed and not _checked(walk, point, NO_UNIT) >= cutoff:
        doubts[count], count = NO_UNIT, count + 1
    for unit in range(len(sides)):
        if sides[unit] == FREE:
            cutoff, n_free = _cutoff(price, walk, ZERO, unit, ZERO), n_free + 1
            is_open = not (bound >= cutoff or forbid(clauses, sides, unit, NO_UNIT, True))
            if (
                is_open
                and not _checked(walk, fit_extension(fits, unit, cutoff).point, unit) >= cutoff
            ):
                doubts[count], count = unit, count + 1
    cutoff = _cutoff(price, walk, ZERO, NO_UNIT, ZERO + 2)
    if n_free < 2 or bound >= cutoff:
        return count
    doubts[count] = LARGER
    return count + (level < 0 or not _bound_node(fits, walk, level, cutoff) >= cutoff)


@kernel(
    "u2[::1], i8", Fits, Walk, Price, "i8[::1], i8[::1], i8[:, ::1], f8[::1], i8[::1], b1",
    allocates=False,
)  # fmt: skip
def replay(
    tokens: Tokens, at: int, fits: Fits, walk: Walk, price: Price, clauses: Indices,
    state: Indices, steps: Indices, bounds: Floats, doubts: Indices, backward: bool,
) -> tuple[int, int]:  # fmt: skip
    """Read tokens from `at` until the caller is needed; return why, and the next position."""
    sides, sets, ticks = walk.sides, walk.sets, fits.work.ticks
    ticks[0], n_units = 0.0, len(sides)
    while True:
        depth = state[DEPTH]
        if state[PHASE] == AT_LEAF:
            while depth > 0 and sides[steps[depth - 1, UNIT]] == OUT:
                sides[steps[depth - 1, UNIT]], depth = FREE, depth - 1
            if depth == 0:
                return FINISHED, at
            sides[steps[depth - 1, UNIT]], state[DEPTH] = OUT, depth
            state[PHASE], state[N_SETS] = NEW, 0
            for unit in range(n_units):
                sets[unit] = 0
        if at == len(tokens) or ticks[0] > _MOST_TICKS:
            return PAUSED, at
        token, here, is_new, at = ZERO + tokens[at], steps[depth], state[PHASE] == NEW, at + 1
        if is_new and depth:
            here[LEVEL], bounds[depth] = steps[depth - 1, LEVEL], bounds[depth - 1]
        cutoff, unit = _cutoff(price, walk, state[N_SETS], NO_UNIT, ZERO), token - FIRST_BRANCH
        is_open = not (bounds[depth] >= cutoff or forbid(clauses, sides, NO_UNIT, NO_UNIT, False))
        if unit >= 0:
            named = unit if unit < n_units else unit - n_units
            if not backward or unit > 2 * n_units or (unit < n_units and not is_new):
                return MALFORMED, at
            if unit < 2 * n_units and (sides[named] != FREE or sets[named]):
                return MALFORMED, at
            stale = depth == 0 or sides[steps[depth - 1, UNIT]] == OUT
            barred = unit < n_units and forbid(clauses, sides, unit, NO_UNIT, False)
            if is_open and is_new and stale and not barred:
                _show(fits, walk)
                point, level = refresh(fits, here[LEVEL], cutoff)
                if level != here[LEVEL]:
                    bounds[depth] = max(bounds[depth], _checked(walk, point, LARGER))
                here[LEVEL] = level
            if unit < n_units:
                here[UNIT], sides[unit], state[DEPTH] = unit, IN, depth + 1
            elif unit < 2 * n_units:
                sets[named], state[PHASE] = _OPEN_SET, IN_SETS
            else:  # a set that is not confirmed counts for nothing
                holds = is_open and _bound_node(fits, walk, here[LEVEL], cutoff) >= cutoff
                state[N_SETS], state[PHASE] = state[N_SETS] + holds, IN_SETS
                for other in range(n_units):
                    sets[other] = state[N_SETS] * holds if sets[other] == _OPEN_SET else sets[other]
            continue
        for other in range(n_units):
            if sets[other] == _OPEN_SET or not (is_new or token == PRUNED):
                return MALFORMED, at
        state[PHASE] = AT_LEAF
        if token == DEFERRED:
            return DEFER, at
        if not is_open:
            continue
        if token != PRUNED:
            state[N_DOUBTS] = _scan(fits, walk, price, clauses, here[LEVEL], bounds[depth], doubts)
            if state[N_DOUBTS]:
                return DOUBTS, at
        elif not (backward and _bound_node(fits, walk, here[LEVEL], cutoff) >= cutoff):
            return NOT_PRUNED, at
