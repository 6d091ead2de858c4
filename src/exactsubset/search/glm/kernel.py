"""The compiled search of a logistic or Poisson subtree, depth first and "in" before "out".

A node with a unit in has its parent's columns, and so its fit. One with a unit out is first tried
on a dual point moved from the parent's, and is fitted only if that falls short. A fitted node
closes if its free units split into enough sets that a subset cannot do without. Otherwise it
branches on the unit that is dearest to drop.
"""

import math
from typing import NamedTuple

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.dropping import wald
from exactsubset.likelihood.levels import (
    COUNT,
    HESSIAN,
    ROOTS,
    Layout,
    Stack,
    bound_extension,
    bound_part,
    bound_quickly,
    bound_without_set,
    fit_level,
)
from exactsubset.likelihood.newton import Work
from exactsubset.likelihood.passes import Data
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine, kernel
from exactsubset.problem import clauses as logic
from exactsubset.problem.clauses import FREE, IN, OUT
from exactsubset.proof.tape import DEFERRED, FIRST_BRANCH, PRUNED, SCANNED, Tokens
from exactsubset.search.glm import packing

COST, RANK = range(2)
# For each depth: of `steps`, and of `numbers`.
UNIT, LEVEL, CHOSEN, N_FREE = range(4)
BOUND, SPEND, GAINED = range(3)
DEPTH, AT_LEAF, NODES = range(3)
FINISHED, PAUSED, SUSPECTS, OPEN = range(4)

# Dropping a column that others can stand in for makes those dear, so its score grows with the
# inflation of its variance: by this power, up to this factor.
_INFLATION_POWER, _MOST_FAVOUR = 0.125, 3.0
_DEPENDENT = 1e9  # at this inflation a column has no loss of its own
_STAND_IN = 0.1  # and is given this share of the gap
_MARGIN = 1.2  # by which the quadratic must outdo what a dual point has to show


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
def _score(
    work: Work, layout: Layout, stack: Stack, level: int, gap: float, scores: Floats
) -> None:
    """How far each free unit would raise its two children: out by the fit, and in by its width."""
    starts, sides, places, matrices = layout.starts, layout.sides, stack.places, stack.matrices
    coefs, block, listed = stack.coefs, work.block, work.places
    count, roots, own = places[level, COUNT], matrices[level, ROOTS], coefs[level]
    for unit in range(len(sides)):
        if sides[unit] == FREE:
            first, width = places[level, unit], starts[unit + 1] - starts[unit]
            for j in range(width):
                listed[j] = first + j
            loss = wald(block, own, roots, count, listed[:width])
            inflation = block[0, 0] ** 2 * matrices[level, HESSIAN, first, first]
            least = _STAND_IN * gap if inflation > _DEPENDENT else 0.0
            favour = inflation**_INFLATION_POWER
            favour = favour if favour < _MOST_FAVOUR and loss < gap else _MOST_FAVOUR
            score = loss * math.sqrt(width)
            scores[unit] = favour * (score if score > least else least)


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
    data: Data, work: Work, layout: Layout, stack: Stack, prices: Prices, steps: Indices,
    numbers: Floats, scratch: tuple[Indices, Floats, Floats],
) -> int:  # fmt: skip
    """Close the node by sets of free units, each of which costs a subset one more. Counts them."""
    sides, units, (sets, figures, cutoffs) = layout.sides, prices.units, scratch
    level, rank, spend, n_sets = steps[LEVEL], numbers[GAINED], numbers[SPEND], ZERO
    own_bound = packing.begin(layout, stack, level, sets, figures)
    while True:
        cutoffs[n_sets] = _cutoff(prices, steps[CHOSEN] + n_sets, rank, spend)
        if numbers[BOUND] >= cutoffs[n_sets]:
            break
        wanted, n_sets = _MARGIN * (cutoffs[n_sets] - own_bound), n_sets + 1
        if not packing.grow_set(work, layout, stack, level, sets, figures, n_sets, wanted):
            return 0
        least_rank, least_cost = math.inf, math.inf
        for unit in range(len(sides)):
            if sets[unit] == n_sets:
                least_rank = min(least_rank, units[RANK, unit])
                least_cost = min(least_cost, units[COST, unit])
        rank, spend = rank + least_rank, spend + least_cost
    for number in range(1, n_sets + 1):
        cutoff = cutoffs[number - 1]
        if not bound_without_set(data, work, layout, stack, level, sets, number, cutoff) >= cutoff:
            return 0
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
    Data, Work, Layout, Stack, Prices, "i8[::1]",
    "Tuple((i8[::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1], f8[:, ::1]",
    "f8[::1])), b1, u2[::1], f8, i8, b1",
    allocates=False,
)  # fmt: skip
def search(
    data: Data, work: Work, layout: Layout, stack: Stack, prices: Prices, clauses: Indices,
    state: tuple[Indices, Indices, Floats, Floats, Floats, Indices, Floats, Floats],
    backward: bool,
    tokens: Tokens, most_ticks: float, most_nodes: int, leaving: bool,
) -> tuple[int, int, int]:  # fmt: skip
    """Go on until the caller is needed. Returns why, the tokens written, and the suspects.

    When `leaving`, it stops at each open node. Without `backward`, the root has room for one unit.
    """
    sides, ticks = layout.sides, work.ticks
    (counters, steps, numbers, scores, suspects, sets, figures, cutoffs), count = state, 0
    while True:
        depth = counters[DEPTH]
        if counters[AT_LEAF]:
            while depth > 0 and sides[steps[depth - 1, UNIT]] == OUT:
                sides[steps[depth - 1, UNIT]], depth = FREE, depth - 1
            if depth == 0:
                return FINISHED, count, 0
            sides[steps[depth - 1, UNIT]], counters[DEPTH], counters[AT_LEAF] = OUT, depth, 0
            _descend(prices, steps, numbers, depth, ZERO + OUT)
        spent = ticks[0] >= most_ticks or counters[NODES] >= most_nodes
        if count + 2 * len(sides) * backward >= len(tokens) or (spent and not leaving):
            return PAUSED, count, 0
        counters[NODES] += not leaving
        here, known, ticks[0] = steps[depth], numbers[depth], ticks[0] + 50.0
        cutoff = _cutoff(prices, here[CHOSEN], known[GAINED], known[SPEND])
        tokens[count], count, counters[AT_LEAF] = PRUNED, count + 1, 1
        barred = logic.find_barred(clauses, sides)
        if known[BOUND] >= cutoff or barred == logic.BROKEN:
            continue
        if leaving:
            tokens[count - 1] = DEFERRED
            return OPEN, count, 0
        level, fitted = here[LEVEL], depth > 0 and sides[steps[depth - 1, UNIT]] == IN
        room = prices.room
        last = here[N_FREE] == 0 or here[CHOSEN] == room
        if barred >= 0 and backward and not last:  # the child with it in is broken, so needs no fit
            tokens[count - 1] = _branch(prices, counters, steps, numbers, sides, barred)
            continue
        stale = level >= 0 and not fitted
        if stale and bound_quickly(data, work, layout, stack, level, ZERO + FREE, cutoff) >= cutoff:
            continue
        if last or (not fitted and _is_worth_a_scan(layout, prices, here, known, backward)):
            tokens[count - 1] = SCANNED
            found = _scan(data, work, layout, stack, prices, clauses, here, known, suspects)
            if found:
                return SUSPECTS, count, found
            continue
        if not fitted:
            level += 1
            bound = fit_level(data, work, layout, stack, level, cutoff)
            if bound >= cutoff:
                continue
            here[LEVEL], known[BOUND] = level, max(known[BOUND], bound)
            _score(work, layout, stack, level, cutoff - known[BOUND], scores[level])
        n_sets = _pack(data, work, layout, stack, prices, here, known, (sets, figures, cutoffs))
        if n_sets:
            count = _write_sets(sets, n_sets, tokens, count - 1)
            continue
        best = -1
        for unit in range(len(sides)):
            if sides[unit] == FREE and (best < 0 or scores[level, unit] > scores[level, best]):
                best = unit
        best = logic.before(clauses, sides, best)
        tokens[count - 1] = _branch(prices, counters, steps, numbers, sides, best)
