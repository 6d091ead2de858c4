"""The compiled replay of a logistic or Poisson search. Each bound passes `checked_bound`."""

import math

from exactsubset.numerics.compiling import ZERO, hot_subroutine, kernel
from exactsubset.numerics.likelihood.levels import (
    FREE,
    IN,
    LAYOUT,
    OUT,
    STACK,
    Layout,
    Stack,
    bound_dropped,
    fit_level,
    fit_of,
    fit_subset,
)
from exactsubset.numerics.likelihood.newton import DUAL, MEAN, RESIDUAL, WORK, Work
from exactsubset.numerics.likelihood.passes import DATA, Data
from exactsubset.problem import Floats, Indices
from exactsubset.proof.likelihood.duality import checked_bound
from exactsubset.proof.tape import DEFERRED, FIRST_BRANCH, PRUNED, Tokens

# The cutoffs by further units and rank; each unit's cost and rank; the penalty, the budget that is
# left, the room, and the rank that any unit adds.
Price = tuple[Floats, Floats, float, float, int, int]
COST, RANK = range(2)
# For each depth: the unit branched on, and the last fit's level; the node's bound, and that fit's.
UNIT, LEVEL = range(2)
BOUND, OWN_BOUND = range(2)
DEPTH, AT_LEAF, N_DOUBTS = range(3)
FINISHED, PAUSED, MALFORMED, DEFER, NOT_PRUNED, DOUBTS = range(6)
NO_UNIT, LARGER = ZERO - 1, ZERO - 2  # in place of a unit: none, and two or more
_MOST_TICKS = 5e7  # between looks at the clock


@hot_subroutine
def _cutoff(price: Price, sides: Indices, extra: int, more: int) -> float:
    """For subsets with the units that are in, the extra one, and at least so many more."""
    table, units, penalty, budget, room, least = price
    chosen, rank, spend = more, least * more, 0.0
    for unit in range(len(sides)):
        if sides[unit] == IN or unit == extra:
            chosen, rank, spend = (
                chosen + 1,
                rank + int(units[RANK, unit]),
                spend + units[COST, unit],
            )
    if chosen > room or spend > budget:
        return -math.inf
    return table[min(chosen, len(table) - 1), min(rank, table.shape[1] - 1)] - penalty * spend


@hot_subroutine
def _list_columns(layout: Layout, extra: int, listed: Indices) -> int:
    """Those of the units that are in and the extra one, which may stand for all that are free."""
    (fixed, free, starts, sides), count = layout, 0
    for column in fixed:
        listed[count], count = column, count + 1
    for unit in range(len(sides)):
        if sides[unit] == IN or unit == extra or (extra == LARGER and sides[unit] == FREE):
            for j in range(starts[unit], starts[unit + 1]):
                listed[count], count = free[j], count + 1
    return count


@hot_subroutine
def _checked_fit(
    data: Data, work: Work, layout: Layout, stack: Stack, level: int, extra: int, listed: Indices
) -> float:
    (long, _, _, _, _), (_, (_, _, rows)) = work, fit_of(stack, level)
    live = listed[: _list_columns(layout, extra, listed)]
    return checked_bound(data, rows[MEAN], live, long[RESIDUAL])


@hot_subroutine
def _refit(
    data: Data, work: Work, layout: Layout, stack: Stack, steps: Indices, bounds: Floats,
    dropped: int, cutoff: float, listed: Indices,
) -> None:  # fmt: skip
    """Give the node a level of its own, and that fit's bound."""
    steps[LEVEL] += 1
    bounds[OWN_BOUND] = fit_level(data, work, layout, stack, steps[LEVEL], dropped, cutoff)
    if bounds[OWN_BOUND] > bounds[BOUND]:
        checked = _checked_fit(data, work, layout, stack, steps[LEVEL], LARGER, listed)
        bounds[BOUND] = max(bounds[BOUND], checked)


@hot_subroutine
def _is_pruned_quickly(
    data: Data, work: Work, layout: Layout, stack: Stack, level: int, dropped: int, own: float,
    cutoff: float, listed: Indices,
) -> bool:  # fmt: skip
    (long, _, _, _, _), live = work, listed[: _list_columns(layout, LARGER, listed)]
    proposed = bound_dropped(data, work, layout, stack, level, dropped, own, cutoff) >= cutoff
    return proposed and checked_bound(data, long[DUAL], live, long[RESIDUAL]) >= cutoff


@hot_subroutine
def _scan(
    data: Data, work: Work, layout: Layout, stack: Stack, price: Price, source: int, bound: float,
    doubts: Indices, listed: Indices,
) -> int:  # fmt: skip
    """Test the subsets with no more unit and with one. List the failures, and count them."""
    (_, _, _, sides), count = layout, 0
    for unit in range(NO_UNIT, len(sides)):
        cutoff = _cutoff(price, sides, unit, ZERO) if unit < 0 or sides[unit] == FREE else -math.inf
        if unit < 0 or bound < cutoff:
            level, _ = fit_subset(data, work, layout, stack, source, unit, cutoff)
            if (
                not max(bound, _checked_fit(data, work, layout, stack, level, unit, listed))
                >= cutoff
            ):
                doubts[count], count = unit, count + 1
    return count


@kernel(
    "u2[::1], i8", DATA, WORK, LAYOUT, STACK, "Tuple((f8[:, ::1], f8[:, ::1], f8, f8, i8, i8))",
    "i8[::1], i8[:, ::1], f8[:, ::1], i8[::1], i8[::1], b1",
    allocates=False,
)  # fmt: skip
def replay(
    tokens: Tokens, at: int, data: Data, work: Work, layout: Layout, stack: Stack, price: Price,
    state: Indices, steps: Indices, bounds: Floats, doubts: Indices, listed: Indices,
    backward: bool,
) -> tuple[int, int]:  # fmt: skip
    """Read tokens from `at` until the caller is needed; return why, and the next position."""
    (_, _, _, sides), (_, _, _, _, ticks) = layout, work
    ticks[0] = 0.0
    while True:
        depth = state[DEPTH]
        if state[AT_LEAF]:
            while depth > 0 and sides[steps[depth - 1, UNIT]] == OUT:
                sides[steps[depth - 1, UNIT]], depth = FREE, depth - 1
            if depth == 0:
                return FINISHED, at
            sides[steps[depth - 1, UNIT]], state[DEPTH], state[AT_LEAF] = OUT, depth, 0
        if at == len(tokens) or ticks[0] > _MOST_TICKS:
            return PAUSED, at
        token, here, known, dropped = tokens[at], steps[depth], bounds[depth], NO_UNIT
        at += 1
        if depth:
            here[LEVEL], dropped = steps[depth - 1, LEVEL], steps[depth - 1, UNIT]
            known[BOUND], known[OWN_BOUND] = bounds[depth - 1, BOUND], bounds[depth - 1, OWN_BOUND]
        cutoff = _cutoff(price, sides, NO_UNIT, ZERO)
        stale = backward and known[BOUND] < cutoff and (depth == 0 or sides[dropped] == OUT)
        if token >= FIRST_BRANCH:
            unit = token - FIRST_BRANCH
            if not backward or unit >= len(sides) or sides[unit] != FREE:
                return MALFORMED, at
            if stale:
                _refit(data, work, layout, stack, here, known, dropped, cutoff, listed)
            here[UNIT], sides[unit], state[DEPTH] = unit, IN, depth + 1
            continue
        state[AT_LEAF] = 1
        if token == DEFERRED:
            return DEFER, at
        if known[BOUND] >= cutoff:
            continue
        if token == PRUNED:
            level, own = here[LEVEL], known[OWN_BOUND]
            if (
                stale
                and depth
                and _is_pruned_quickly(
                    data, work, layout, stack, level, dropped, own, cutoff, listed
                )
            ):
                continue
            if stale:
                _refit(data, work, layout, stack, here, known, dropped, cutoff, listed)
            if known[BOUND] < cutoff:
                return NOT_PRUNED, at
            continue
        state[N_DOUBTS] = _scan(
            data, work, layout, stack, price, here[LEVEL], known[BOUND], doubts, listed
        )
        n_free = 0
        for unit in range(len(sides)):
            n_free += sides[unit] == FREE
        if n_free >= 2 and known[BOUND] < _cutoff(price, sides, NO_UNIT, ZERO + 2):
            doubts[state[N_DOUBTS]] = LARGER
            state[N_DOUBTS] += 1
        if state[N_DOUBTS]:
            return DOUBTS, at
