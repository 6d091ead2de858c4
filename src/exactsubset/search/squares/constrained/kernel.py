"""The compiled depth-first search on L(d, b, ν) with a fixed d.

It returns to the caller with each subset that may win, and when its work is up.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.active_set import COUNTS, PLACE, WORK, System, X
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine, kernel, subroutine
from exactsubset.numerics.constrained import DAMPING
from exactsubset.problem.clauses import BROKEN, FREE, IN, NO_UNIT, OUT, before, find_barred
from exactsubset.search.squares.constrained.relaxation import (
    PART,
    UNIT_TERM,
    WEIGHT,
    Relaxation,
    evaluate,
    relax,
)
from exactsubset.search.tree.knapsack import FLOOR, RANK, SIZE, SPEND, SPENT, weigh

# Why the search returned. After LEAF or WHOLE, `Stack.subset` has the side of each unit.
PAUSED, LEAF, WHOLE, SPLIT = range(4)
# An entry of the log is one of these, a count, and that many pairs of a number and a value.
BRANCH, BOUND, FIX, IMPLIED, CLOSE = range(5)
# Slots of `Stack.counts`.
TOP, NODES, LOGGED, OFFERED = range(4)
# Slots of `Stack.values`: the least merit of all that was closed, and the bound on a leaf's fit.
CLOSED, LEAF_FIT = range(2)
_EFFORT = 0.05
_LIFTS = (1e-5, 1e-9)


@fields("i8[:, ::1], f8[:, ::1], f8[:, ::1], i8[::1], i8[::1], f8[::1], f8[::1]")
class Stack(NamedTuple):
    """The open nodes, of which the last is next."""

    sides: Indices
    points: Floats  # x, and then the price of a place
    merits: Floats  # bounds, by level
    subset: Indices
    counts: Indices
    values: Floats
    log: Floats  # empty if there is no proof


@fields("f8[:, ::1], f8[::1], f8[:, ::1], i8[::1], f8, f8, f8, f8, b1")
class Price(NamedTuple):
    """The price and the rules at the root of the search."""

    takes: Floats  # these three as for `weigh`
    numbers: Floats
    rates: Floats
    clauses: Indices
    capacity: float  # these two of the linear price
    target: float
    cutoff: float
    hopeless: float  # a fit that only a subset with no allowed point has
    largest_only: bool  # whether a subset answers for its parts


@kernel(System, Relaxation, Price, Stack, "i8, i8, i8")
def search(
    system: System, own: Relaxation, price: Price, stack: Stack, ticks: int, nodes: int, only: int
) -> int:
    """Work until the system's count of ticks, or the stack's of nodes, reaches these.

    If `only` is a unit, the root is bounded and split on that, and no more.
    """
    counts, sides, size, n_units = stack.counts, own.sides, len(system.matrix), len(own.sides)
    free, verdicts = np.empty(n_units, np.int64), np.empty(n_units, np.int64)
    terms, takes, numbers = np.empty(n_units), np.empty((3, n_units)), np.empty(FLOOR + 1)
    while counts[TOP] >= 0 and system.lists[COUNTS, WORK] < ticks and counts[NODES] < nodes:
        if 0 < len(stack.log) < counts[LOGGED] + 6 * size + 16:
            break
        top = counts[TOP]
        point, merits = stack.points[top], stack.merits[top]
        for unit in range(n_units):
            sides[unit] = stack.sides[top, unit]
        barred = find_barred(price.clauses, sides)
        if barred >= 0:
            stack.sides[top, barred] = OUT
            _log_pair(stack, _log(stack, IMPLIED), barred, -1.0)
            continue
        n_free, weight = _gather(own, price, free, takes, numbers)
        if barred == BROKEN or numbers[SIZE] < 0.0 or numbers[SPEND] < 0.0:
            _close(stack)
            continue
        if numbers[SIZE] == 0.0:
            for place in range(n_free):
                sides[free[place]] = OUT
            n_free = ZERO
        for j in range(size):
            system.numbers[X, j] = point[j] if abs(point[j]) < math.inf else 0.0
        capacity, target = max(price.capacity - weight, 0.0), price.target - own.slope * weight
        for level in range(min(int(numbers[RANK]), len(merits)) if len(merits) > 1 else ZERO):
            merits[level] = math.inf
        last = point[size] if n_free else 0.0
        base, bound, last = relax(system, own, last, capacity, target, _EFFORT)
        counts[NODES] += 1
        system.lists[COUNTS, WORK] += 300 + 10 * n_units
        if n_free or bound >= target or not _lift_leaf(system, own, stack, base):
            _log_bound(system, stack)
        else:
            base = stack.values[LEAF_FIT]
        for place in range(n_free):
            terms[place] = own.units[UNIT_TERM, free[place]]
        least_fixed = weigh(
            base, terms[:n_free], takes, numbers, price.rates, price.cutoff, merits, verdicts
        )[1]
        if _is_closed(price, stack, merits, bound >= price.hopeless):
            _close(stack)
            continue
        for j in range(size):
            point[j] = system.numbers[X, j]
        point[size] = last
        stack.values[CLOSED] = min(stack.values[CLOSED], least_fixed)
        n_used, fractional, changed, entry = ZERO, False, False, ZERO - 1
        for place in range(n_free):
            unit, verdict = free[place], verdicts[place]
            used = _is_used(system, own, unit)
            n_used += used
            fractional |= used and own.units[PART, unit] < 1.0 - 1e-9
            if verdict:
                entry = _log(stack, FIX) if entry < 0 else entry
                _log_pair(stack, entry, unit, float(verdict))
                stack.sides[top, unit] = sides[unit] = IN if verdict > 0 else OUT
                changed |= verdict > 0 or used or len(price.clauses) > 0
        chosen = _choose(system, own)
        if changed or (chosen == NO_UNIT and n_free > 0):
            continue
        few = n_used <= numbers[SIZE] and (price.largest_only or not fractional)
        all_fit = price.largest_only and n_free <= numbers[SIZE] and not len(price.clauses)
        if n_free == 0 or all_fit:
            for unit in range(n_units):
                stack.subset[unit] = OUT if sides[unit] == OUT else IN
            stack.values[LEAF_FIT] = base if n_free == 0 else -math.inf
            _close(stack)
            return LEAF
        if few and not counts[OFFERED]:
            for unit in range(n_units):
                stack.subset[unit] = IN if sides[unit] == IN or _is_used(system, own, unit) else OUT
            counts[OFFERED] = 1
            return WHOLE
        if only != NO_UNIT:
            if sides[only] == FREE:
                _branch(stack, only)
            return SPLIT
        _branch(stack, before(price.clauses, sides, chosen))
        counts[OFFERED] = few
    return PAUSED


@hot_subroutine
def _gather(
    own: Relaxation, price: Price, free: Indices, takes: Floats, numbers: Floats
) -> tuple[int, float]:
    """List the free units for `weigh`. Returns their number, and the weight of those taken."""
    n_free, weight = ZERO, 0.0
    for slot in range(len(numbers)):
        numbers[slot] = price.numbers[slot]
    for unit in range(len(own.sides)):
        if own.sides[unit] == FREE:
            for row in range(len(takes)):
                takes[row, n_free] = price.takes[row, unit]
            free[n_free], n_free = unit, n_free + 1
        elif own.sides[unit] == IN:
            weight += own.units[WEIGHT, unit]
            numbers[SIZE] -= 1.0
            numbers[SPEND] -= price.takes[SPEND, unit]
            numbers[SPENT] += price.takes[SPEND, unit]
            numbers[RANK] += price.takes[RANK, unit]
    return n_free, weight


@hot_subroutine
def _is_closed(price: Price, stack: Stack, merits: Floats, hopeless: bool) -> bool:
    closed = True
    for level in range(len(merits)):
        if merits[level] >= price.cutoff or hopeless:
            stack.values[CLOSED], merits[level] = min(stack.values[CLOSED], merits[level]), math.inf
        else:
            closed = False
    return closed


@hot_subroutine
def _is_used(system: System, own: Relaxation, unit: int) -> bool:
    used = False
    for j in range(own.starts[unit], own.starts[unit + 1]):
        used |= system.numbers[X, j] != 0.0
    return used and own.sides[unit] == FREE


@hot_subroutine
def _choose(system: System, own: Relaxation) -> int:
    """The free unit that is dearest to drop, or else the one of the largest term."""
    chosen, best = ZERO + NO_UNIT, -math.inf
    for unit in range(len(own.sides)):
        if own.sides[unit] != FREE:
            continue
        loss = 0.0
        for j in range(own.starts[unit], own.starts[unit + 1]):
            x, place = system.numbers[X, j], system.lists[PLACE, j]
            stiffness = 1.0 / system.inverse[place, place] if place >= 0 else system.matrix[j, j]
            loss += x * x * stiffness
        score = loss if loss > 0.0 else -1.0 / (1.0 + max(own.units[UNIT_TERM, unit], 0.0))
        if score > best or chosen == NO_UNIT:
            chosen, best = unit, score
    return chosen


@subroutine
def _lift_leaf(system: System, own: Relaxation, stack: Stack, base: float) -> bool:
    """Bound one subset with a larger d of its own, if its columns allow that and need it."""
    if base > -1.0:
        return False
    columns, size = np.empty(system.n_columns, np.int64), own.starts[0]
    for j in range(size):
        columns[j] = j
    for unit in range(len(own.sides)):
        for j in range(own.starts[unit], own.starts[unit + 1] * (own.sides[unit] == IN)):
            columns[size], size = j, size + 1
    factor = np.empty((size, size))
    system.lists[COUNTS, WORK] += 200 + size**3 // 6
    for lift in _LIFTS:
        shift, passes = DAMPING + 2.0 * lift + 2.0 * size * own.error, True
        for i in range(size):
            for j in range(i + 1):
                entry = system.matrix[columns[i], columns[j]] - shift * (i == j)
                for earlier in range(j):
                    entry -= factor[i, earlier] * factor[j, earlier]
                passes &= i > j or entry > 0.0
                factor[i, j] = entry / factor[j, j] if j < i else math.sqrt(abs(entry))
        if passes:
            stack.values[LEAF_FIT] = evaluate(system, own, lift)
            return True
    return False


@hot_subroutine
def _branch(stack: Stack, unit: int) -> None:
    """The node becomes the child without the unit, below the one with it."""
    top = stack.counts[TOP]
    for other in range(stack.sides.shape[1]):
        stack.sides[top + 1, other] = stack.sides[top, other]
    for j in range(stack.points.shape[1]):
        stack.points[top + 1, j] = stack.points[top, j]
    for level in range(stack.merits.shape[1]):
        stack.merits[top + 1, level] = stack.merits[top, level]
    stack.sides[top, unit], stack.sides[top + 1, unit], stack.counts[TOP] = OUT, IN, top + 1
    _log_pair(stack, _log(stack, BRANCH), unit, 0.0)


@hot_subroutine
def _close(stack: Stack) -> None:
    _log(stack, CLOSE)
    stack.counts[TOP] -= 1
    stack.counts[OFFERED] = 0


@hot_subroutine
def _log_bound(system: System, stack: Stack) -> None:
    entry = _log(stack, BOUND)
    for j in range(len(system.matrix) if len(stack.log) else ZERO):
        if system.numbers[X, j] != 0.0:
            _log_pair(stack, entry, j, system.numbers[X, j])


@hot_subroutine
def _log(stack: Stack, kind: int) -> int:
    """Begin an entry, and return where it is."""
    entry = stack.counts[LOGGED]
    if len(stack.log):
        stack.log[entry], stack.log[entry + 1], stack.counts[LOGGED] = kind, 0.0, entry + 2
    return entry


@hot_subroutine
def _log_pair(stack: Stack, entry: int, number: int, value: float) -> None:
    if len(stack.log):
        at = stack.counts[LOGGED]
        stack.log[at], stack.log[at + 1], stack.counts[LOGGED] = number, value, at + 2
        stack.log[entry + 1] += 1.0
