"""The depth-first loop: bound a node, fix columns, and then enumerate it or branch."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine, kernel, subroutine
from exactsubset.numerics.ranking import rank_largest
from exactsubset.relaxations.pooled import Columns, maximise_pooled
from exactsubset.relaxations.tableau import Tableau
from exactsubset.search.squares.dive.branching import choose
from exactsubset.search.squares.dive.stack import (
    BOUND,
    CHOSEN,
    CLOSE,
    COEF,
    FIX,
    GRADIENT,
    MARKS,
    N_FORCED,
    N_POOLS,
    POOLS,
    POSITIONS,
    QUOTAS,
    ROOM,
    SEARCH,
    SIZE,
    Log,
    Stack,
    branch,
    close_levels,
    decide,
    note,
)
from exactsubset.search.squares.rss.enumeration import enumeration_ticks, rule_out_all
from exactsubset.search.squares.rss.state import Offer
from exactsubset.search.squares.terms import FLOPS_A_TICK, split_inequality
from exactsubset.search.tree import knapsack

LOG_LENGTH = 1 << 17
_ALWAYS_ENUMERATE, _NEVER_ENUMERATE = 10_000, 3_000_000  # ticks
_MOST_FLOPS = 2e8  # of one node
# Rows of the frame's numbers by position.
DIAGONAL, WEIGHTS, COSTS = range(3)


@fields("f8[::1], f8[:, ::1], f8[:, ::1]")
class Price(NamedTuple):
    """At the root of a dive."""

    numbers: Floats  # as `weigh` takes them
    rates: Floats
    cutoffs: Floats  # for an enumeration


@fields("f8, f8, f8, f8, f8, f8, f8, f8")
class Constants(NamedTuple):
    cutoff: float
    close_cutoff: float
    capacity: float  # with the next two, the root's `LinearPrice`
    slope: float
    target: float
    slack: float  # the frame's
    shift: float
    growth: float  # of the tree with the gap


@hot_subroutine
def _charge_pools(
    terms: Floats, pools: Indices, quotas: Indices, scratch: Floats, order: Indices
) -> float:
    """Take off each term the least that its pool's quota would hold. Returns what that costs.

    One knapsack over what is left then gives the bound of all the quotas.
    """
    total = 0.0
    for pool in range(len(quotas)):
        count = ZERO
        for i in range(len(pools)):
            scratch[count] = terms[i]
            count += pools[i] == pool
        if 0 < quotas[pool] <= count:
            least = scratch[order[rank_largest(scratch, count, quotas[pool], order) - 1]]
            total += quotas[pool] * least
            for i in range(len(pools)):
                terms[i] -= least * (pools[i] == pool)
    for i in range(len(pools)):
        terms[i] = terms[i] if pools[i] >= 0 else -1e100
    return total * (1.0 + 1e-14 * len(quotas))


@subroutine
def _enumerate(
    gram: Floats, correlations: Floats, live: Indices, n_forced: int, room: int, costs: Floats,
    price: Price, spent: float, smallest: int, shift: float, tokens: NDArray[np.uint16],
    node_limit: int,
) -> tuple[int, int]:  # fmt: skip
    """As `rule_out_all`. Each column adds one to the rank, so the cutoffs lie on a diagonal."""
    numbers, cutoffs, n_free = price.numbers, price.cutoffs, len(live) - n_forced
    penalty, added = numbers[knapsack.PENALTY], n_forced - int(numbers[knapsack.RANK])
    by_size, cheapest = np.empty((room + 1, 1)), math.inf if n_free else 0.0
    for extra in range(room + 1):
        row, column = min(added + extra, len(cutoffs) - 1), min(added + extra, cutoffs.shape[1] - 1)
        by_size[extra, 0] = cutoffs[row, column] - penalty * spent
    for unit in range(n_free):
        cheapest = min(cheapest, costs[unit])
    offer = Offer(by_size, penalty, numbers[knapsack.SPEND] - spent, cheapest, ZERO + 1, room < 0)
    return rule_out_all(
        gram, correlations, live, n_forced, costs, smallest, room, shift, offer, tokens, node_limit
    )


@kernel(
    "f8[:, ::1], f8[::1], f8[:, ::1]", Stack, "i8", Tableau, Price, Constants, "i8, b1, b1", Log,
    "u2[::1], b1, i8, i8",
)  # fmt: skip
def dive_from(
    gram: Floats, correlations: Floats, by_position: Floats, stack: Stack, top: int,
    tableau: Tableau, price: Price, constants: Constants, most_columns: int, largest_only: bool,
    may_share: bool, log: Log, tokens: NDArray[np.uint16], at_root: bool, tick_limit: int,
    node_limit: int,
) -> tuple[int, int, int, float]:  # fmt: skip
    """Returns the top, which is −1 once all is closed; the nodes and ticks; the least bound closed.

    It stops at a limit, when the log is full, and at a node with a subset that may win. The root
    is always dealt with, so the search makes progress.
    """
    lists, vectors, shapes, bounds = stack.lists, stack.vectors, stack.shapes, stack.bounds
    root_numbers, root_rates = price.numbers, price.rates
    cutoff, close_cutoff, capacity, slope, target, slack, shift, growth = constants
    width, root_forced = lists.shape[2], int(root_numbers[knapsack.RANK])
    own, scratch = np.empty((4, width + 1)), np.empty((3, len(gram) + 1))
    diagonal, weights, terms, capacities = own[0], own[1], own[2], own[3]
    counts = np.empty((2, width + len(tableau.inverse)), np.int64)
    sums = np.empty(tableau.inverse.shape)
    counting, order, takes = counts[0], counts[1], np.empty((3, width))
    numbers, rates = np.empty(len(root_numbers)), np.empty(root_rates.shape)
    for i in range(width + 1):
        counting[i] = i
    for i in range(width):
        takes[knapsack.SIZE, i] = takes[knapsack.RANK, i] = 1.0
    for i in range(len(numbers)):
        numbers[i] = root_numbers[i]
    written, nodes, ticks, least = 0, -int(at_root), 0, math.inf
    while top >= 0:
        full = log.numbers[0] > LOG_LENGTH or 2 * written > len(tokens) or top + 1 == len(lists)
        if (ticks >= tick_limit or nodes >= node_limit or full) and not at_root:
            break
        shape, merits = shapes[top], bounds[top, :-1]
        nodes, ridge_work, bounded, closed = nodes + 1, math.inf, False, False
        while True:  # once more after the bound, which may fix columns
            size, n_forced, used, spent = shape[SIZE], shape[N_FORCED], 0.0, 0.0
            live, n_free, highest = lists[top, POSITIONS, :size], size - n_forced, len(merits) - 1
            for i in range(root_forced, n_forced):
                used += by_position[WEIGHTS, live[i]]
                spent += by_position[COSTS, live[i]]
            while highest > 0 and not merits[highest] < math.inf:
                highest -= 1
            room = min(shape[ROOM], highest - n_forced) if len(merits) > 1 else shape[ROOM]
            for unit in range(n_free):
                takes[knapsack.SPEND, unit] = by_position[COSTS, live[n_forced + unit]]
            sizes = max(room if largest_only else min(room, n_free // 2), 0)
            plain_work = max(enumeration_ticks(n_free, n_free, sizes), 2.0 * n_free * n_free)
            closed = room < 0 or spent > root_numbers[knapsack.SPEND]
            if closed or bounded or (plain_work <= _ALWAYS_ENUMERATE and not at_root):
                break
            for i in range(size):
                diagonal[i], weights[i] = (
                    by_position[DIAGONAL, live[i]],
                    by_position[WEIGHTS, live[i]],
                )
            pools, marks, n_pools = lists[top, POOLS], lists[top, MARKS], shape[N_POOLS]
            coef, gradient = vectors[top, COEF, :size], vectors[top, GRADIENT, :size]
            columns = Columns(live, pools, diagonal, weights, coef, gradient)
            for pool in range(n_pools):
                capacities[pool] = shape[QUOTAS + pool]
            if n_pools == 1:
                capacities[0] = max(min(capacity - used, room), 1e-9)
            count, flops = maximise_pooled(
                gram, correlations, columns, n_forced, capacities[:n_pools], slope,
                0.5 * (target - slope * used - 1.0), tableau, scratch[0], order, _MOST_FLOPS,
            )  # fmt: skip
            base = split_inequality(
                correlations, live, counting[: n_free + 1], n_forced, diagonal, coef, gradient,
                slack, most_columns, terms,
            )  # fmt: skip
            for i in range(size):
                marks[i] = 0
            bound, least_fixed, bounded = 0.0, math.inf, True
            if base > -math.inf:
                if n_pools > 1:
                    quotas = shape[QUOTAS : QUOTAS + n_pools]
                    base -= _charge_pools(terms, pools[n_forced:size], quotas, scratch[0], order)
                numbers[knapsack.SIZE], numbers[knapsack.RANK] = room, n_forced
                numbers[knapsack.SPEND] = root_numbers[knapsack.SPEND] - spent
                numbers[knapsack.SPENT] = root_numbers[knapsack.SPENT] + spent
                for level in range(len(merits)):
                    reachable = len(merits) == 1 or level >= n_forced
                    rates[0, level] = root_rates[0, level] if reachable else math.inf
                    rates[1, level] = root_rates[1, level]
                bound, least_fixed = knapsack.weigh(
                    base, terms[:n_free], takes, numbers, rates, cutoff, merits, marks[n_forced:]
                )
                note(log, BOUND, live, coef)
            closed, least_closed = close_levels(merits, cutoff)
            least, gap, bounds[top, -1] = min(least, least_closed), cutoff - bound, bound
            if not closed:
                for i in range(n_forced, size):
                    scratch[0, i] = marks[i]
                note(log, FIX, live[n_forced:], scratch[0, n_forced:])
                shares = may_share and top + room + 1 < len(lists)
                flops += choose(
                    gram, correlations, columns, n_forced, tableau, count, gap, shares, marks,
                    scratch, sums, order,
                )  # fmt: skip
                decide(stack, top, CHOSEN)
                least = min(least, least_fixed)
            node_ticks = 500 + 10 * size + int(flops / FLOPS_A_TICK)
            ticks += node_ticks
            ridge_work = node_ticks * math.exp(min(growth * gap, 100.0))
            if closed:
                break
        enumerable = plain_work <= max(min(ridge_work, _NEVER_ENUMERATE), _ALWAYS_ENUMERATE)
        if closed:
            note(log, CLOSE, live[:0], terms)
            top -= 1
        elif room == 0 or n_free == 0 or (enumerable and not at_root):
            room = min(room, n_free)
            count, cost = _enumerate(
                gram, correlations, live, n_forced, room, takes[knapsack.SPEND], price, spent,
                room * largest_only, shift, tokens[written:], node_limit - nodes + 1,
            )  # fmt: skip
            ticks += cost
            if count == 0:
                break
            order[0], terms[0] = written, count
            note(log, SEARCH, order[:1], terms)
            written, nodes = written + count, nodes + count - 1
            least, top = min(least, close_cutoff), top - 1
        else:
            top = branch(stack, top, log, terms)
        at_root = False
    return top, nodes, ticks, least
