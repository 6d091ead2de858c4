"""The compiled replay of a logistic or Poisson search.

The fits are on data that may be transformed, and only propose. Each bound passes `checked_bound` on
the problem's own columns, which are listed here afresh.
"""

import math

from exactsubset.numerics import clauses as logic
from exactsubset.numerics.clauses import FREE, IN, OUT
from exactsubset.numerics.compiling import ZERO, hot_subroutine, kernel
from exactsubset.numerics.likelihood import levels
from exactsubset.numerics.likelihood.levels import LAYOUT, STACK, Layout, Stack
from exactsubset.numerics.likelihood.newton import MEAN, WORK, Work
from exactsubset.numerics.likelihood.passes import DATA, Data
from exactsubset.problem import Floats, Indices
from exactsubset.proof.likelihood.duality import checked_bound
from exactsubset.proof.tape import DEFERRED, FIRST_BRANCH, PRUNED, Tokens

# The cutoffs by further units and rank; each unit's cost and rank; the penalty, the budget that is
# left, the room, and the rank that any unit adds.
Price = tuple[Floats, Floats, float, float, int, int]
COST, RANK = range(2)
# The problem's own data and layout; each unit's set at this node, or 0; room to list columns; and
# for the residuals.
Truth = tuple[Data, Layout, Indices, Indices, Floats]
Proposer = tuple[Data, Work, Layout, Stack]
# For each depth: the unit branched on, and the last fit's level.
UNIT, LEVEL = range(2)
DEPTH, PHASE, N_SETS, N_DOUBTS = range(4)
NEW, IN_SETS, AT_LEAF = range(3)
FINISHED, PAUSED, MALFORMED, DEFER, NOT_PRUNED, DOUBTS = range(6)
NO_UNIT, LARGER = ZERO - 1, ZERO - 2  # in place of a unit: none, and two or more
_OPEN_SET = ZERO - 1  # the number of a set until it is confirmed
_MOST_TICKS = 5e7  # between looks at the clock


@hot_subroutine
def _cutoff(price: Price, truth: Truth, n_sets: int, extra: int, more: int) -> float:
    """For subsets with the units that are in, one of each set, the extra one, and so many more."""
    (table, units, penalty, budget, room, least), (_, layout, sets, _, _) = price, truth
    (_, _, _, sides), chosen, rank, spend = layout, n_sets + more, float(least * more), 0.0
    for unit in range(len(sides)):
        if sides[unit] == IN or unit == extra:
            chosen, rank, spend = chosen + 1, rank + units[RANK, unit], spend + units[COST, unit]
    for number in range(1, n_sets + 1):
        narrowest, cheapest = 1e9, math.inf
        for unit in range(len(sides)):
            if sets[unit] == number:
                narrowest, cheapest = (
                    min(narrowest, units[RANK, unit]),
                    min(cheapest, units[COST, unit]),
                )
        rank, spend = rank + narrowest, spend + cheapest
    if chosen > room or spend > budget or spend == math.inf:
        return -math.inf
    return table[min(chosen, len(table) - 1), min(int(rank), table.shape[1] - 1)] - penalty * spend


@hot_subroutine
def _checked(truth: Truth, means: Floats, extra: int) -> float:
    """For the units that are in and the extra one; LARGER is all free ones outside the open set."""
    data, layout, sets, listed, residuals = truth
    (fixed, free, starts, sides), count = layout, 0
    for column in fixed:
        listed[count], count = column, count + 1
    for unit in range(len(sides)):
        stays = extra == LARGER and sides[unit] == FREE and sets[unit] != _OPEN_SET
        if stays or sides[unit] == IN or unit == extra:
            for j in range(starts[unit], starts[unit + 1]):
                listed[count], count = free[j], count + 1
    return checked_bound(data, means, listed[:count], residuals)


@hot_subroutine
def _bound_node(proposer: Proposer, truth: Truth, level: int, cutoff: float) -> float:
    """For the node's subsets that avoid the open set, which may be empty."""
    (data, work, layout, stack), (_, _, sets, _, _) = proposer, truth
    _, _, _, _, _, rows = stack
    levels.bound_without_set(data, work, layout, stack, level, sets, _OPEN_SET, cutoff)
    return _checked(truth, rows[-2, MEAN], LARGER)


@hot_subroutine
def _scan(
    proposer: Proposer, truth: Truth, price: Price, clauses: Indices, level: int, bound: float,
    doubts: Indices,
) -> int:  # fmt: skip
    """Test the allowed subsets with at most one more unit. List the failures, and count them."""
    data, work, layout, stack = proposer
    (_, _, _, sides), (_, _, _, _, _, rows), count, n_free = layout, stack, 0, 0
    cutoff = _cutoff(price, truth, ZERO, NO_UNIT, ZERO)
    levels.bound_part(data, work, layout, stack, level, ZERO + IN, cutoff)
    allowed = logic.allows(clauses, sides, NO_UNIT, NO_UNIT)
    if allowed and not _checked(truth, rows[-2, MEAN], NO_UNIT) >= cutoff:
        doubts[count], count = NO_UNIT, count + 1
    for unit in range(len(sides)):
        if sides[unit] == FREE:
            cutoff, n_free = _cutoff(price, truth, ZERO, unit, ZERO), n_free + 1
            if bound < cutoff and logic.allows(clauses, sides, unit, NO_UNIT):
                levels.bound_extension(data, work, layout, stack, unit, cutoff)
                if not _checked(truth, rows[-1, MEAN], unit) >= cutoff:
                    doubts[count], count = unit, count + 1
    cutoff = _cutoff(price, truth, ZERO, NO_UNIT, ZERO + 2)
    if n_free < 2 or bound >= cutoff:
        return count
    doubts[count] = LARGER
    return count + (level < 0 or not _bound_node(proposer, truth, level, cutoff) >= cutoff)


@kernel(
    "u2[::1], i8", f"Tuple(({DATA}, {WORK}, {LAYOUT}, {STACK}))",
    f"Tuple(({DATA}, {LAYOUT}, i8[::1], i8[::1], f8[::1]))",
    "Tuple((f8[:, ::1], f8[:, ::1], f8, f8, i8, i8))",
    "i8[::1], i8[::1], i8[:, ::1], f8[::1], i8[::1], b1",
    allocates=False,
)  # fmt: skip
def replay(
    tokens: Tokens, at: int, proposer: Proposer, truth: Truth, price: Price, clauses: Indices,
    state: Indices, steps: Indices, bounds: Floats, doubts: Indices, backward: bool,
) -> tuple[int, int]:  # fmt: skip
    """Read tokens from `at` until the caller is needed; return why, and the next position."""
    (data, work, layout, stack), (_, _, sets, _, _) = proposer, truth
    (_, _, _, sides), (_, _, _, _, ticks), (_, _, _, _, _, rows) = layout, work, stack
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
        cutoff, unit = _cutoff(price, truth, state[N_SETS], NO_UNIT, ZERO), token - FIRST_BRANCH
        barred = logic.find_barred(clauses, sides)
        is_open = not bounds[depth] >= cutoff and barred != logic.BROKEN
        if unit >= 0:
            named = unit if unit < n_units else unit - n_units
            if not backward or unit > 2 * n_units or (unit < n_units and not is_new):
                return MALFORMED, at
            if unit < 2 * n_units and (sides[named] != FREE or sets[named]):
                return MALFORMED, at
            stale = depth == 0 or sides[steps[depth - 1, UNIT]] == OUT
            if is_open and is_new and stale and barred < 0:
                here[LEVEL] += 1
                levels.fit_level(data, work, layout, stack, here[LEVEL], cutoff)
                bounds[depth] = max(bounds[depth], _checked(truth, rows[here[LEVEL], MEAN], LARGER))
            if unit < n_units:
                here[UNIT], sides[unit], state[DEPTH] = unit, IN, depth + 1
            elif unit < 2 * n_units:
                sets[named], state[PHASE] = _OPEN_SET, IN_SETS
            else:  # a set that is not confirmed counts for nothing
                holds = is_open and _bound_node(proposer, truth, here[LEVEL], cutoff) >= cutoff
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
            state[N_DOUBTS] = _scan(
                proposer, truth, price, clauses, here[LEVEL], bounds[depth], doubts
            )
            if state[N_DOUBTS]:
                return DOUBTS, at
        elif not (backward and _bound_node(proposer, truth, here[LEVEL], cutoff) >= cutoff):
            return NOT_PRUNED, at
