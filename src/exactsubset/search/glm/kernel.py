"""The compiled search of a subtree by dual points, depth first and "in" before "out".

A node closes if its free units split into enough sets that a subset cannot do without. Sets that
were confirmed before come first, and the quadratic of the latest fit proposes others. A node that
stays open branches on the unit that is dearest to drop.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood import levels
from exactsubset.likelihood.levels import Layout, Stack, bound_extension, bound_part
from exactsubset.likelihood.records import SPENT, Data, Work
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine, kernel
from exactsubset.problem import clauses as logic
from exactsubset.problem.clauses import FREE, IN, OUT
from exactsubset.proof.tape import DEFERRED, FIRST_BRANCH, PRUNED, SCANNED, Tokens
from exactsubset.search.glm import confirmed, packing
from exactsubset.search.glm.confirmed import Confirmed

COST, RANK = range(2)
# For each depth, of `steps`: the unit branched on; the level; the units chosen and those still
# free; and the depth whose scores it uses. And of `numbers`.
UNIT, LEVEL, CHOSEN, N_FREE, SCORED = range(5)
BOUND, SPEND, GAINED = range(3)
DEPTH, AT_LEAF, NODES = range(3)
FINISHED, PAUSED, SUSPECTS, OPEN = range(4)
_NOT_CLOSED, _TRY_AFRESH = -1, -2

_MARGIN = 1.15  # by which the quadratic must outdo what a dual point has to show


@fields("i8[::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[:, ::1], f8[::1]",
        Confirmed)  # fmt: skip
class State(NamedTuple):
    """Where a search is, and its scratch space."""

    counters: Indices  # DEPTH to NODES
    steps: Indices
    numbers: Floats
    scores: Floats  # by depth and unit
    suspects: Floats  # each a further unit, or −1, and a bound on its subset
    sets: Indices  # the number of each unit's
    figures: Floats
    cutoffs: Floats  # that each set has still to be confirmed to
    confirmed: Confirmed


def make_state(n_units: int, width: int, backward: bool) -> State:
    depths = 2 + n_units * backward
    steps = np.zeros((depths, 5), np.int64)
    steps[0, LEVEL], steps[0, N_FREE] = -1, n_units
    return State(
        np.zeros(3, np.int64), steps, np.zeros((depths, 3)), np.zeros((depths, n_units)),
        np.empty((n_units + 1, 2)), np.empty(n_units, np.int64),
        np.zeros((packing.N_FIGURES, width)), np.empty(n_units + 2),
        confirmed.make_confirmed(n_units * backward),
    )  # fmt: skip


@fields("f8[:, ::1], f8[:, ::1], f8, f8, i8, i8")
class Prices(NamedTuple):
    """What is left of the price at the root of the subtree."""

    cutoffs: Floats  # by further units and rank
    units: Floats  # the COST and the RANK of each
    penalty: float
    budget: float
    room: int
    least_rank: int  # that any unit adds


@hot_subroutine
def _cutoff(prices: Prices, chosen: int, rank: float, spend: float) -> float:
    table, penalty, budget, room = prices.cutoffs, prices.penalty, prices.budget, prices.room
    if chosen > room or spend > budget:
        return -math.inf
    return table[min(chosen, len(table) - 1), min(int(rank), table.shape[1] - 1)] - penalty * spend


@hot_subroutine
def _scan(
    data: Data, work: Work, layout: Layout, stack: Stack, prices: Prices, clauses: Indices,
    steps: Indices, numbers: Floats, suspects: Floats,
) -> int:  # fmt: skip
    """Fit the node's subsets with no more unit and with one. Count those that may win."""
    sides, units, count = layout.sides, prices.units, 0
    for unit in range(-1, len(sides)):
        chosen, rank, spend = steps[CHOSEN], numbers[GAINED], numbers[SPEND]
        if unit >= 0:
            chosen, rank, spend = chosen + 1, rank + units[RANK, unit], spend + units[COST, unit]
        cutoff = _cutoff(prices, chosen, rank, spend)
        allowed = logic.allows(clauses, sides, unit, unit)
        if unit < 0 or (sides[unit] == FREE and numbers[BOUND] < cutoff and allowed):
            if unit < 0:
                bound = bound_part(data, work, layout, stack, steps[LEVEL], ZERO + IN, cutoff)
            else:
                bound = bound_extension(data, work, layout, stack, unit, cutoff)
            if allowed and not bound >= cutoff:
                suspects[count, 0], suspects[count, 1], count = unit, bound, count + 1
    return count


@hot_subroutine
def _is_worth_a_scan(
    layout: Layout, prices: Prices, steps: Indices, numbers: Floats, backward: bool
) -> bool:
    """Whether no subset with two more units can win, and fitting the others is the cheaper way."""
    fixed, starts, sides, least_rank = layout.fixed, layout.starts, layout.sides, prices.least_rank
    chosen, rank, spend = steps[CHOSEN], numbers[GAINED], numbers[SPEND]
    if steps[N_FREE] == 0 or not backward:
        return True
    if numbers[BOUND] >= _cutoff(prices, chosen + 1, rank + least_rank, spend):
        return True
    if numbers[BOUND] < _cutoff(prices, chosen + 2, rank + 2 * least_rank, spend):
        return False
    forced, free = len(fixed) + 12.0, 0.0
    for unit in range(len(sides)):
        forced += (sides[unit] == IN) * (starts[unit + 1] - starts[unit])
        free += (sides[unit] == FREE) * (starts[unit + 1] - starts[unit])
    return steps[N_FREE] * forced * forced < 0.7 * (forced + free) ** 2


@hot_subroutine
def _pack(
    data: Data, work: Work, layout: Layout, stack: Stack, prices: Prices, state: State,
    reusing: bool,
) -> int:  # fmt: skip
    """Close the node by sets of free units, each of which costs a subset one more. Counts them."""
    sets, figures, cutoffs, kept = state.sets, state.figures, state.cutoffs, state.confirmed
    steps, numbers = state.steps[state.counters[DEPTH]], state.numbers[state.counters[DEPTH]]
    sides, units, level = layout.sides, prices.units, steps[LEVEL]
    rank, spend, n_sets, own_bound = (
        numbers[GAINED],
        numbers[SPEND],
        ZERO,
        stack.facts[level, levels.BOUND],
    )
    lost, size = packing.begin(work, layout, stack, level, sets, figures)
    confirmed.use_none(kept)
    has_reused = False
    while True:
        cutoff = cutoffs[n_sets] = _cutoff(prices, steps[CHOSEN] + n_sets, rank, spend)
        wanted = _MARGIN * (cutoff - own_bound) - lost
        if numbers[BOUND] >= cutoff or wanted <= 0.0:
            break
        n_sets, found = n_sets + 1, confirmed.smallest(kept, cutoff) if reusing else -1
        if found >= 0:
            cutoffs[n_sets - 1], has_reused = -math.inf, True
            for unit in range(len(sides)):
                if sides[unit] == FREE and confirmed.holds(kept, found, unit):
                    packing.claim(layout, stack, level, sets, figures, n_sets, unit)
        elif not packing.grow_set(work, layout, stack, level, sets, figures, n_sets, size, wanted):
            return _TRY_AFRESH if has_reused else _NOT_CLOSED
        least_rank, least_cost = math.inf, math.inf
        for unit in range(len(sides)):
            if sets[unit] == n_sets:
                least_rank = min(least_rank, units[RANK, unit])
                least_cost = min(least_cost, units[COST, unit])
                confirmed.use(kept, unit)
        rank, spend = rank + least_rank, spend + least_cost
    for number in range(1, n_sets + 2):  # the last set is empty, and bounds the whole node
        cutoff = cutoffs[number - 1]
        if numbers[BOUND] < cutoff:
            bound = levels.bound_without_set(data, work, layout, stack, level, sets, number, cutoff)
            confirmed.keep(kept, sets, number, bound)
            if not bound >= cutoff:
                return _NOT_CLOSED
    return n_sets


@hot_subroutine
def _write_sets(sets: Indices, n_sets: int, tokens: Tokens, count: int) -> int:
    for number in range(1, n_sets + 1):
        for unit in range(len(sets)):
            if sets[unit] == number:
                tokens[count], count = FIRST_BRANCH + len(sets) + unit, count + 1
        tokens[count], count = FIRST_BRANCH + 2 * len(sets), count + 1
    tokens[count] = PRUNED
    return count + 1


@hot_subroutine
def _descend(prices: Prices, steps: Indices, numbers: Floats, depth: int, side: int) -> None:
    """Fill in a depth from the one before, whose unit takes this side."""
    units, unit, taken = prices.units, steps[depth - 1, UNIT], side == IN
    for j in range(steps.shape[1]):
        steps[depth, j] = steps[depth - 1, j]
    for j in range(numbers.shape[1]):
        numbers[depth, j] = numbers[depth - 1, j]
    steps[depth, CHOSEN] += taken
    steps[depth, N_FREE] -= 1
    numbers[depth, SPEND] += taken * units[COST, unit]
    numbers[depth, GAINED] += taken * units[RANK, unit]


@hot_subroutine
def _branch(
    prices: Prices, counters: Indices, steps: Indices, numbers: Floats, sides: Indices, unit: int
) -> int:
    """Go to the child with this unit in. Returns the token."""
    steps[counters[DEPTH], UNIT], sides[unit] = unit, IN
    counters[DEPTH], counters[AT_LEAF] = counters[DEPTH] + 1, 0
    _descend(prices, steps, numbers, counters[DEPTH], ZERO + IN)
    return FIRST_BRANCH + unit


@kernel(
    Data, Work, Layout, Stack, Prices, State, "i8[::1], b1, u2[::1], f8, i8, b1", allocates=False
)
def search(
    data: Data, work: Work, layout: Layout, stack: Stack, prices: Prices, state: State,
    clauses: Indices, backward: bool, tokens: Tokens, most_ticks: float, most_nodes: int,
    leaving: bool,
) -> tuple[int, int, int]:  # fmt: skip
    """Go on until the caller is needed. Returns why, the tokens written, and the suspects.

    When `leaving`, it stops at each open node. Without `backward`, the root has room for one unit.
    """
    sides, ticks, count = layout.sides, work.ticks, 0
    counters, steps, numbers, scores = state.counters, state.steps, state.numbers, state.scores
    while True:
        depth = counters[DEPTH]
        if counters[AT_LEAF]:
            while depth > 0 and sides[steps[depth - 1, UNIT]] == OUT:
                sides[steps[depth - 1, UNIT]], depth = FREE, depth - 1
            if depth == 0:
                return FINISHED, count, 0
            sides[steps[depth - 1, UNIT]], counters[DEPTH], counters[AT_LEAF] = OUT, depth, 0
            _descend(prices, steps, numbers, depth, ZERO + OUT)
        spent = ticks[SPENT] >= most_ticks or counters[NODES] >= most_nodes
        if count + 2 * len(sides) * backward >= len(tokens) or (spent and not leaving):
            return PAUSED, count, 0
        counters[NODES] += not leaving
        here, known, ticks[SPENT] = steps[depth], numbers[depth], ticks[SPENT] + 400.0
        cutoff = _cutoff(prices, here[CHOSEN], known[GAINED], known[SPEND])
        tokens[count], count, counters[AT_LEAF] = PRUNED, count + 1, 1
        barred = logic.find_barred(clauses, sides)
        if known[BOUND] >= cutoff or barred == logic.BROKEN:
            continue
        if leaving:
            tokens[count - 1] = DEFERRED
            return OPEN, count, 0
        is_fresh = depth > 0 and sides[steps[depth - 1, UNIT]] == IN
        last = here[N_FREE] == 0 or here[CHOSEN] == prices.room
        if barred >= 0 and backward and not last:  # the child with it in is broken, so needs no fit
            tokens[count - 1] = _branch(prices, counters, steps, numbers, sides, barred)
            continue
        if last or (not is_fresh and _is_worth_a_scan(layout, prices, here, known, backward)):
            tokens[count - 1] = SCANNED
            found = _scan(data, work, layout, stack, prices, clauses, here, known, state.suspects)
            if found:
                return SUSPECTS, count, found
            continue
        level, known[BOUND] = here[LEVEL], confirmed.visit(state.confirmed, sides, known[BOUND])
        if not is_fresh and known[BOUND] < cutoff:
            level, bound = levels.refresh(data, work, layout, stack, level, cutoff)
            here[LEVEL], known[BOUND] = level, max(known[BOUND], bound)
        if known[BOUND] >= cutoff:
            continue
        n_sets = _TRY_AFRESH
        for attempt in range(2):
            if n_sets == _TRY_AFRESH:
                n_sets = _pack(data, work, layout, stack, prices, state, attempt == 0)
        if n_sets >= 0:
            count = _write_sets(state.sets, n_sets, tokens, count - 1)
            continue
        if not is_fresh:
            lost, size = packing.begin(work, layout, stack, level, state.sets, state.figures)
            here[SCORED], gap = depth, cutoff - known[BOUND] - lost
            packing.score_units(work, layout, stack, level, state.figures, size, gap, scores[depth])
        best, own = -1, scores[here[SCORED]]
        for unit in range(len(sides)):
            if sides[unit] == FREE and (best < 0 or own[unit] > own[best]):
                best = unit
        best = logic.before(clauses, sides, best)
        tokens[count - 1] = _branch(prices, counters, steps, numbers, sides, best)
