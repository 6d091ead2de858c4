"""The depth-first loop: branch on the unit that is dearest to drop, and take it first.

It serves several sizes at once: `cutoffs[m]` is the RSS that subsets with m more units must beat,
and a node lives while some size does. Work is counted in ticks, of about two nanoseconds.
"""

import math

import numpy as np
from numpy.typing import NDArray

from exactsubset.numerics.compiling import brief_kernel, hot_subroutine, inlined, kernel
from exactsubset.numerics.simd import (
    LANES,
    count_bits,
    largest_lane,
    load,
    lowest_bit,
    maximum,
    not_below,
    splat,
)
from exactsubset.problem import Floats, Indices
from exactsubset.proof.tape import FIRST_BRANCH, PRUNED, SCANNED
from exactsubset.search.rss.elimination import (
    COST,
    DIAGONAL,
    FAR,
    VECTOR,
    block_gain,
    eliminate,
    price_drops,
    start_of,
)
from exactsubset.search.rss.pairs import build_table, no_pair_is_better, remove_member

# Why `run` returned.
FINISHED, PAUSED, SUSPECTS, BLOCKED = range(4)
# Rows of `lists`. The first five are indexed by depth.
UNIT, TAKEN, TOP, DROPPED, ADDED, PATH, MEMBERS, SUSPECT, COUNTERS, LIST_ROWS = range(10)
# Slots of `lists[COUNTERS]`.
DEPTH, N_TAKEN, NODES, TICKS, N_TOKENS, N_SUSPECTS, AT_LEAF, N_COUNTERS = range(8)
# Rows of `numbers`: by unit, 0 if free and −FAR if not; the RSS by level on each side.
HIDDEN, FORWARD_RSS, BACKWARD_RSS, SUSPECT_RSS, NUMBER_ROWS = range(5)

# With two units to go, branching beats the pair scan if the first drop closes this much of the gap.
_BRANCH_SHARE = 0.15
# So many of the first drops aim at breaking up near-dependences.
_UNTANGLING_DROPS = 3


@inlined
def _survey(backward: Floats, level: int, numbers: Floats, gap: float) -> tuple[int, float]:
    """How many free units would each close the gap if dropped, and the largest cost."""
    costs, count, largest = start_of(backward, COST, level), 0, splat(-FAR)
    for lane in range(0, backward.shape[2], LANES):
        cost = maximum(load(backward, costs + lane), splat(0.0)) + load(numbers, lane)
        count += count_bits(not_below(cost, splat(gap)))
        largest = maximum(cost, largest)
    return count, largest_lane(largest)


@inlined
def _find(backward: Floats, level: int, numbers: Floats, cost: float) -> int:
    costs, lane, bits = start_of(backward, COST, level), -LANES, 0
    while bits == 0:
        lane += LANES
        found = maximum(load(backward, costs + lane), splat(0.0)) + load(numbers, lane)
        bits = not_below(found, splat(cost))
    return lane + lowest_bit(bits)


@hot_subroutine
def _find_entangled(backward: Floats, level: int, numbers: Floats, n_columns: int) -> int:
    """A dear column that others can stand in for. Dropping it makes those dear, for good."""
    best, best_score = 0, -1.0
    for column in range(n_columns):
        cost = backward[COST, level, column]
        score = cost * cost * backward[DIAGONAL, level, column]
        if numbers[HIDDEN, column] == 0.0 and (score > best_score or best_score < 0.0):
            best, best_score = column, score if score > 0.0 else 0.0
    return best


@hot_subroutine
def _drop(
    backward: Floats, level: int, unit: int, starts: Indices, numbers: Floats, scratch: Floats
) -> int:
    """Eliminate a unit from the backward side. Returns the new level."""
    for column in range(starts[unit], starts[unit + 1]):
        cost = eliminate(backward, level, column)
        # Losing a pivot is impossible in theory, and would leave the bound where it was.
        numbers[BACKWARD_RSS, level + 1] = numbers[BACKWARD_RSS, level] + (
            cost if cost > 0.0 else 0.0
        )
        level += 1
    price_drops(backward, level, starts, numbers[HIDDEN], scratch)
    return level


@hot_subroutine
def _extend(forward: Floats, done: int, wanted: int, lists: Indices, numbers: Floats) -> None:
    """Bring the forward side up to a level of the path."""
    for level in range(done, wanted):
        gain = eliminate(forward, level, lists[PATH, level])
        numbers[FORWARD_RSS, level + 1] = numbers[FORWARD_RSS, level] - gain


@inlined
def _step_ticks(width: int, level: int) -> int:
    return 20 + width * (level + 12) // 20


@inlined
def _scan_ticks(size: int) -> int:
    return 40 + size * (size + 40) // 18


@hot_subroutine
def _scan_units(
    forward: Floats, level: int, cutoff: float, starts: Indices, lists: Indices, numbers: Floats,
    scratch: Floats, found: int,
) -> int:  # fmt: skip
    """List the free units that may beat the cutoff when added. Returns the list's length."""
    n_units, rss = len(starts) - 1, numbers[FORWARD_RSS, level]
    if starts[n_units] == n_units and rss > cutoff:
        vector, diagonal = start_of(forward, VECTOR, level), start_of(forward, DIAGONAL, level)
        bits = 0
        for lane in range(0, forward.shape[2], LANES):
            entry, room = load(forward, vector + lane), splat(rss - cutoff)
            bits |= not_below(
                entry * entry + load(numbers, lane), room * load(forward, diagonal + lane)
            )
        if bits == 0:
            return found
    for unit in range(n_units):
        if numbers[HIDDEN, unit] == 0.0:
            value = rss - block_gain(forward, level, starts[unit], starts[unit + 1], scratch)
            if not value >= cutoff:
                lists[SUSPECT, found], numbers[SUSPECT_RSS, found] = unit, value
                found += 1
    return found


@kernel(
    "f8[:, :, ::1], f8[:, :, ::1], b1, i8[::1], f8[::1], i8, i8[:, ::1], f8[:, ::1]",
    "f8[:, ::1], f8[:, ::1], f8[:, ::1], u2[::1], i8, i8",
    allocates=False,
)
def run(
    forward: Floats, backward: Floats, bounded: bool, starts: Indices, cutoffs: Floats,
    smallest: int, lists: Indices, numbers: Floats, table: Floats, work: Floats, scratch: Floats,
    tokens: NDArray[np.uint16], tick_limit: int, node_limit: int,
) -> int:  # fmt: skip
    """Search on from the state in `lists`, with the backward side only if `bounded`.

    SUSPECTS lists subsets that may beat their cutoff: the path plus a unit, plus nothing (−1), or
    plus every free unit (−2). BLOCKED is a node below the root whose columns look dependent.
    """
    counters, n_units, width = lists[COUNTERS], len(starts) - 1, forward.shape[2]
    depth, taken, nodes, ticks = (
        counters[DEPTH],
        counters[N_TAKEN],
        counters[NODES],
        counters[TICKS],
    )
    written, at_leaf = counters[N_TOKENS], counters[AT_LEAF] != 0
    single = starts[n_units] == n_units
    group_ticks = 0 if single else 20 * n_units + 40 * (starts[n_units] - n_units)
    ready, found, outcome = 0, 0, FINISHED  # forward levels up to `ready` match the path
    table_level, table_size, table_cutoff = -1, 0, 0.0
    while True:
        if at_leaf:  # go to the second child of the deepest branch that is on its first
            while depth > 0 and lists[TAKEN, depth - 1] == 0:
                depth -= 1
                numbers[HIDDEN, lists[UNIT, depth]] = 0.0
            if depth == 0:
                break
            at_leaf, parent = False, depth - 1
            lists[TAKEN, parent], taken = 0, taken - 1
            unit, top, level = lists[UNIT, parent], lists[TOP, parent], lists[DROPPED, parent]
            added = lists[ADDED, depth] = lists[ADDED, parent]
            ready = min(ready, added)
            if table_level > added:
                table_level = -1
            if bounded:
                rss = numbers[BACKWARD_RSS, level] + backward[COST, level, unit]
                while top >= max(smallest, taken) and rss >= cutoffs[top]:
                    top -= 1
                if top >= max(smallest, taken):
                    level = _drop(backward, level, unit, starts, numbers, scratch)
                    ticks += _step_ticks(width, level) + group_ticks * (1 + level // 16)
                else:
                    top = -1
            lists[TOP, depth], lists[DROPPED, depth] = top, level
        if ticks >= tick_limit or nodes >= node_limit or written == len(tokens):
            outcome = PAUSED
            break
        top, level, added = lists[TOP, depth], lists[DROPPED, depth], lists[ADDED, depth]
        n_free, lowest, gap, cost = n_units - depth, max(smallest, taken), 1.0, 0.0
        while bounded and top >= lowest:
            gap = cutoffs[top] - numbers[BACKWARD_RSS, level]
            if gap > 0.0:
                count, cost = _survey(backward, level, numbers, gap)
                if count <= top - taken:
                    break
            top -= 1
        nodes, ticks, at_leaf = nodes + 1, ticks + 12 + width // 8, True
        written += 1
        tokens[written - 1] = PRUNED if top < lowest else SCANNED
        if top < lowest:
            continue
        budget = top - taken

        if n_free <= budget:  # the whole node is one subset, for the sizes that hold it
            end = added
            for unit in range(n_units):
                if numbers[HIDDEN, unit] == 0.0:
                    for column in range(starts[unit], starts[unit + 1]):
                        lists[PATH, end] = column
                        end += 1
            _extend(forward, ready, end, lists, numbers)
            ticks += (end - ready) * _step_ticks(width, end)
            ready, top = added, taken + n_free - 1
            budget = top - taken
            if not numbers[FORWARD_RSS, end] >= cutoffs[max(smallest, top + 1)]:
                lists[SUSPECT, 0], numbers[SUSPECT_RSS, 0] = -2, numbers[FORWARD_RSS, end]
                found = 1
            if top >= lowest:  # smaller sizes come back to this node
                lists[TOP, depth], at_leaf, written = top, False, written - 1
            if found:
                outcome = SUSPECTS
                break
            continue

        settled = budget <= 1
        fresh = depth == 0 or lists[TAKEN, depth - 1] == 1
        if budget == 2 and single and fresh and cost < _BRANCH_SHARE * gap:
            base, pivot_column = max(added - 1, 0), lists[PATH, added - 1] if added else -1
            position = -1
            if table_level == base and table_cutoff == cutoffs[top]:
                i = 0
                while i < table_size and table_size > n_free + 1:  # those gone since the last scan
                    if (
                        numbers[HIDDEN, lists[MEMBERS, i]] != 0.0
                        and lists[MEMBERS, i] != pivot_column
                    ):
                        remove_member(i, lists[MEMBERS], table_size, table, work)
                        table_size -= 1
                    else:
                        i += 1
                for i in range(table_size):
                    if lists[MEMBERS, i] == pivot_column:
                        position = i
            if position < 0:
                _extend(forward, ready, base, lists, numbers)
                ready, table_size = max(ready, base), 0
                for unit in range(n_units):
                    if numbers[HIDDEN, unit] == 0.0:
                        lists[MEMBERS, table_size] = unit
                        table_size += 1
                position, lists[MEMBERS, table_size] = table_size, pivot_column
                table_size += added > 0
                table_level, table_cutoff = base, cutoffs[top]
                room = numbers[FORWARD_RSS, base] - table_cutoff
                build_table(forward, base, room, lists[MEMBERS], table_size, table, work)
                ticks += 60 + table_size * (table_size + 24) * (base + 6) // 28
            pivot = math.inf
            if added:
                pivot = remove_member(position, lists[MEMBERS], table_size, table, work)
                table_size -= 1
            settled = no_pair_is_better(pivot, table_size, table, work)
            ticks += _scan_ticks(table_size)
            budget -= settled
            if settled and top == lowest:
                continue

        if settled:
            _extend(forward, ready, added, lists, numbers)
            ticks += max(added - ready, 0) * _step_ticks(width, added) + group_ticks
            ready = max(ready, added)
            if taken >= smallest and not numbers[FORWARD_RSS, added] >= cutoffs[taken]:
                lists[SUSPECT, 0], numbers[SUSPECT_RSS, 0] = -1, numbers[FORWARD_RSS, added]
                found = 1
            if budget == 1:
                cutoff = cutoffs[taken + 1]
                found = _scan_units(forward, added, cutoff, starts, lists, numbers, scratch, found)
            if found == 0:
                continue
            outcome = SUSPECTS
            for i in range(found if depth else 0):
                if math.isnan(numbers[SUSPECT_RSS, i]):
                    outcome = BLOCKED
            break

        unit = _find(backward, level, numbers, cost) if bounded else depth
        if bounded and single and level < _UNTANGLING_DROPS and cost < gap:
            unit = _find_entangled(backward, level, numbers, n_units)
        tokens[written - 1], at_leaf, numbers[HIDDEN, unit] = FIRST_BRANCH + unit, False, -FAR
        lists[UNIT, depth], lists[TAKEN, depth], lists[TOP, depth] = unit, 1, top
        for column in range(starts[unit], starts[unit + 1]):
            lists[PATH, added] = column
            added += 1
        depth, taken = depth + 1, taken + 1
        lists[TOP, depth], lists[DROPPED, depth], lists[ADDED, depth] = top, level, added
    counters[DEPTH], counters[N_TAKEN], counters[NODES], counters[TICKS] = (
        depth,
        taken,
        nodes,
        ticks,
    )
    counters[N_TOKENS], counters[N_SUSPECTS], counters[AT_LEAF] = written, found, at_leaf
    return outcome


@kernel("f8[:, :, ::1], i8[::1], f8, i8, f8[:, ::1], f8[:, ::1], i8, i8", allocates=False)
def estimate_ticks(
    backward: Floats, starts: Indices, cutoff: float, root_budget: int, numbers: Floats,
    scratch: Floats, probes: int, tick_limit: int,
) -> tuple[float, int]:  # fmt: skip
    """Knuth's estimate of a bounded run's work from random dives, and the work of making it."""
    n_units, width = len(starts) - 1, backward.shape[2]
    single = starts[n_units] == n_units
    group_ticks = 0 if single else 20 * n_units + 40 * (starts[n_units] - n_units)
    total, spent, seed = 0.0, 0, 12345
    done = 0
    while done < probes and (done < 2 or spent < tick_limit):
        done += 1
        weight, level, budget, n_free, fresh = 1.0, 0, root_budget, n_units, True
        while True:
            gap = cutoff - numbers[BACKWARD_RSS, level]
            count, cost = _survey(backward, level, numbers, gap)
            total, spent = total + weight * (12 + width // 8), spent + 25 + width // 8
            if count > budget or gap <= 0.0:
                break
            if budget <= 1 or n_free <= budget:
                total += weight * (1.5 * _step_ticks(width, root_budget) + group_ticks)
                break
            if budget == 2 and single and fresh and cost < _BRANCH_SHARE * gap:
                total += weight * 1.5 * _scan_ticks(n_free)
                break
            unit = _find(backward, level, numbers, cost)
            if single and level < _UNTANGLING_DROPS and cost < gap:
                unit = _find_entangled(backward, level, numbers, n_units)
                cost = max(backward[COST, level, unit], 0.0)
            numbers[HIDDEN, unit], n_free, fresh = -FAR, n_free - 1, True
            # In a tree that ends after m takes or r drops, r/(m + r) of it follows a drop.
            drops = min(gap / (cost + 1e-300), 0.5 * (n_free + 1 - budget))
            chance = drops / (drops + budget - 1.0) if cost < gap else 0.0
            seed = (seed * 48271) % 2147483647
            if seed < chance * 2147483647:
                level, fresh = _drop(backward, level, unit, starts, numbers, scratch), False
                ticks = _step_ticks(width, level) + group_ticks * (1 + level // 16)
                weight /= chance
                total, spent = total + weight * ticks, spent + ticks
            else:
                weight, budget = weight / (1.0 - chance), budget - 1
        for unit in range(n_units):
            numbers[HIDDEN, unit] = 0.0
    return total / done, spent


@brief_kernel("f8[:, :, ::1], i8[::1], f8[:, ::1], f8[:, ::1]", allocates=False)
def price_root(backward: Floats, starts: Indices, numbers: Floats, scratch: Floats) -> None:
    price_drops(backward, 0, starts, numbers[HIDDEN], scratch)
