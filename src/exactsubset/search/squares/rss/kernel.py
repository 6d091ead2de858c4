"""The depth-first loop: branch on the unit that is dearest to drop, and take it first.

A node lives while some size of subset may win in it. With two units to go or fewer, it is scanned.
Work is counted in ticks, of about two nanoseconds.
"""

import math

import numpy as np
from numpy.typing import NDArray

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, hot_subroutine, inlined, kernel
from exactsubset.problem import clauses as logic
from exactsubset.proof.tape import FIRST_BRANCH, PRUNED, SCANNED
from exactsubset.search.squares.rss.elimination import (
    COST,
    FAR,
)
from exactsubset.search.squares.rss.last_unit import scan_units
from exactsubset.search.squares.rss.pairs import build_table, no_pair_is_better, remove_member
from exactsubset.search.squares.rss.staircase import (
    choose_unit,
    cutoff_after,
    cutoff_at,
    find_entangled,
    trim,
)
from exactsubset.search.squares.rss.state import (
    ADDED,
    AT_LEAF,
    BACKWARD_RSS,
    BASIS,
    COUNTERS,
    DEPTH,
    DROPPED,
    EXTRA_COST,
    EXTRA_RANK,
    FIRST_LEVEL,
    FORWARD_RSS,
    HIDDEN,
    IS_ENTANGLED,
    LENDS,
    MEMBERS,
    N_SUSPECTS,
    N_TAKEN,
    N_TOKENS,
    NODES,
    PATH,
    RANK,
    REBASES,
    SIDE,
    SPEND,
    SUSPECT,
    SUSPECT_RSS,
    TAKEN,
    TICKS,
    TIE,
    TOP,
    UNIT,
    Offer,
    State,
)
from exactsubset.search.squares.rss.steps import (
    REDUNDANT,
    UNCLEAR,
    drop,
    drop_ticks,
    extend,
    group_ticks,
    only_ties,
    rebase,
    rebase_ticks,
    step_ticks,
    take_entangled,
)

# Why `run` returned.
FINISHED, PAUSED, SUSPECTS, BLOCKED = range(4)
# A suspect is the path plus a unit, or plus one of these.
NO_UNIT, ALL_UNITS = -1, -2

# With two units to go, branching beats the pair scan if the first drop closes this much of the gap.
BRANCH_SHARE = 0.15


@inlined
def scan_ticks(size: int) -> int:
    return 40 + size * (size + 40) // 18


@hot_subroutine
def _find_in_table(
    lists: Indices, numbers: Floats, table: Floats, work: Floats, size: int, n_free: int, pivot: int
) -> tuple[int, int]:
    """Remove the columns gone since the last scan. Returns the size, and the pivot's position."""
    members, i, position = lists[MEMBERS], 0, -1
    while i < size and size > n_free + 1:
        if numbers[HIDDEN, members[i]] != 0.0 and members[i] != pivot:
            remove_member(i, members, size, table, work)
            size -= 1
        else:
            i += 1
    for i in range(size):
        if members[i] == pivot:
            position = i
    return size, position


@hot_subroutine
def _keep_allowed(clauses: Indices, lists: Indices, numbers: Floats, found: int) -> int:
    """Of the suspects. Returns how many are left."""
    kept = 0
    for i in range(found):
        if logic.allows(clauses, lists[SIDE], lists[SUSPECT, i], ZERO + NO_UNIT):
            lists[SUSPECT, kept], numbers[SUSPECT_RSS, kept] = (
                lists[SUSPECT, i],
                numbers[SUSPECT_RSS, i],
            )
            kept += 1
    return kept


@kernel(State, Offer, "i8[::1], b1, i8, f8[:, ::1], f8[:, ::1], u2[::1], i8, i8", allocates=False)
def run(
    state: State, offer: Offer, clauses: Indices, bounded: bool, smallest: int, table: Floats,
    work: Floats, tokens: NDArray[np.uint16], tick_limit: int, node_limit: int,
) -> int:  # fmt: skip
    """Search on, for subsets of `smallest` units or more; with the backward side if `bounded`.

    SUSPECTS lists subsets that may beat their cutoff. BLOCKED is a node below the root whose
    columns look dependent in a way that the root did not establish.
    """
    forward, backward, starts, lists = state.forward, state.backward, state.starts, state.lists
    numbers = state.numbers
    counters, n_units, width = lists[COUNTERS], len(starts) - 1, forward.shape[2]
    depth, taken = counters[DEPTH], counters[N_TAKEN]
    nodes, ticks, written = counters[NODES], 0, counters[N_TOKENS]
    at_leaf, single, least_rank = (
        counters[AT_LEAF] != 0,
        starts[n_units] == n_units,
        offer.least_rank,
    )
    ready, found, outcome = ZERO, ZERO, FINISHED  # forward levels up to `ready` match the path
    table_level, table_size, table_cutoff = -1, ZERO, 0.0
    sides, ruled = lists[SIDE], len(clauses) > 0
    while True:
        if at_leaf:  # go to the second child of the deepest branch that is on its first
            while depth > 0 and lists[TAKEN, depth - 1] == 0:
                depth -= 1
                numbers[HIDDEN, lists[UNIT, depth]], sides[lists[UNIT, depth]] = 0.0, logic.FREE
            if depth == 0:
                break
            at_leaf, parent = False, depth - 1
            lists[TAKEN, parent], taken = 0, taken - 1
            unit, top, level = lists[UNIT, parent], lists[TOP, parent], lists[DROPPED, parent]
            added, rank, basis = lists[ADDED, parent], lists[RANK, parent], lists[BASIS, parent]
            spend = numbers[SPEND, depth] = numbers[SPEND, parent]
            lists[ADDED, depth], lists[RANK, depth], lists[DROPPED, depth] = added, rank, level
            most, sides[unit] = taken + n_units - depth, logic.OUT
            ready, lowest, top = min(ready, added), max(min(smallest, most), taken), min(top, most)
            if table_level > added:
                table_level = -1
            if bounded:
                rss = numbers[BACKWARD_RSS, level] + backward[COST, level, unit]
                while top >= lowest and rss >= cutoff_after(offer, taken, rank, spend, top - taken):
                    top -= 1
            if top < lowest:
                top = -1
            elif numbers[IS_ENTANGLED + 2 * basis, unit] == REBASES:
                # The checker knows nothing of the old basis, so neither may the sizes that are
                # left.
                top, table_level, level, basis = lists[TOP, 0], -1, level + 1, basis + 1
                ticks += rebase_ticks(starts[n_units] if bounded else 0)
                no_room = IS_ENTANGLED + 2 * basis >= len(numbers)
                if no_room or rebase(state, bounded, basis, level, added, least_rank) >= 0:
                    outcome = BLOCKED
                    break
            elif bounded:
                first = lists[FIRST_LEVEL, basis]
                level = drop(forward, backward, basis, first, level, unit, starts, numbers)
                ticks += drop_ticks(starts, unit, width, level - first)
            lists[TOP, depth], lists[DROPPED, depth], lists[BASIS, depth] = top, level, basis
        if ticks + counters[TICKS] >= tick_limit or nodes >= node_limit or written == len(tokens):
            outcome = PAUSED
            break
        level, added, basis = lists[DROPPED, depth], lists[ADDED, depth], lists[BASIS, depth]
        rank, spend, n_free = lists[RANK, depth], numbers[SPEND, depth], n_units - depth
        lowest = max(min(smallest, taken + n_free), taken)
        barred = logic.find_barred(clauses, sides) if ruled else NO_UNIT
        top, gap, cost = trim(
            state, offer, bounded, level, basis, taken, rank, spend, lowest,
            min(lists[TOP, depth], taken + n_free) if barred != logic.BROKEN else -1,
        )  # fmt: skip
        nodes, ticks, at_leaf = nodes + 1, ticks + 12 + (width + 2 * len(clauses)) // 8, True
        written += 1
        tokens[written - 1] = PRUNED if top < lowest else SCANNED
        if top < lowest:
            continue
        room, unit = top - taken, -1
        whole = room == n_free > 0 and top == lowest and not ruled  # one subset stands for all
        # Where a scan factors every group, it is cheaper to take a unit that has to be in.
        settled = whole or room == 0 or (room == 1 and (single or cost < gap))
        fresh = depth == 0 or lists[TAKEN, depth - 1] == 1
        if not settled and room == 2 and single and fresh and cost < BRANCH_SHARE * gap:
            base, pivot_column = max(added - 1, 0), lists[PATH, added - 1] if added else -1
            position, cutoff = -1, cutoff_at(offer, top, added + 2, spend + 2 * offer.cheapest)
            if table_level == base and table_cutoff == cutoff:
                table_size, position = _find_in_table(
                    lists, numbers, table, work, table_size, n_free, pivot_column
                )
            if position < 0:
                extend(forward, ready, base, lists, numbers)
                ready, table_size = max(ready, base), 0
                for column in range(n_units):
                    if numbers[HIDDEN, column] == 0.0:
                        lists[MEMBERS, table_size] = column
                        table_size += 1
                position, lists[MEMBERS, table_size] = table_size, pivot_column
                table_size += added > 0
                table_level, table_cutoff = base, cutoff
                above = numbers[FORWARD_RSS, base] - max(cutoff, 0.0)
                build_table(forward, base, above, lists[MEMBERS], table_size, table, work)
                ticks += 60 + table_size * (table_size + 24) * (base + 6) // 28
            pivot = math.inf
            if added:
                pivot = remove_member(position, lists[MEMBERS], table_size, table, work)
                table_size -= 1
            settled = no_pair_is_better(pivot, table_size, table, work)
            ticks += scan_ticks(table_size)
            room -= settled
            if settled and top == lowest:
                continue
        if settled:
            end = added
            for other in range(n_units if whole else 0):
                if numbers[HIDDEN, other] == 0.0:
                    for column in range(starts[other], starts[other + 1]):
                        lists[PATH, end] = column
                        end += 1
            extend(forward, ready, end, lists, numbers)
            ticks += max(end - ready, 0) * step_ticks(width, end) + group_ticks(starts)
            ready, rss = added, numbers[FORWARD_RSS, end]
            wanted = whole or taken == lowest or ruled
            if wanted and not rss >= cutoff_at(offer, top if whole else taken, end, spend):
                lists[SUSPECT, 0], numbers[SUSPECT_RSS, 0] = ALL_UNITS if whole else NO_UNIT, rss
                found = 1
            if room == 1 and not whole:
                found = scan_units(state, offer, bounded, basis, added, taken, spend, found)
            if ruled:
                ticks += found * len(clauses) // 4
                found = _keep_allowed(clauses, lists, numbers, found)
            if found == 0:
                continue
            outcome = SUSPECTS
            for i in range(found):
                if math.isnan(numbers[SUSPECT_RSS, i]):
                    outcome, other = BLOCKED if depth else SUSPECTS, lists[SUSPECT, i]
                    if other == ALL_UNITS:
                        unit = find_entangled(numbers, basis, n_units, LENDS)
                    elif other >= 0 and numbers[IS_ENTANGLED + 2 * basis, other]:
                        unit = other
            if unit < 0:
                written -= outcome == BLOCKED
                break
            found, outcome = 0, FINISHED  # taking that unit will show which columns are spare
        elif barred >= 0:
            unit = barred
        elif bounded:
            widest = (
                cutoff_after(offer, taken, rank, spend, lowest - taken)
                - numbers[BACKWARD_RSS, level]
            )
            unit = choose_unit(backward, lists, numbers, starts, level, basis, gap, widest, cost)
        else:
            unit = 0
            while numbers[HIDDEN, unit] != 0.0:
                unit += 1
        if ruled and not settled and barred < 0:
            unit = logic.before(clauses, sides, unit)
        tokens[written - 1], at_leaf, numbers[HIDDEN, unit] = FIRST_BRANCH + unit, False, -FAR
        lists[UNIT, depth], lists[TAKEN, depth], lists[TOP, depth] = unit, 1, top
        sides[unit] = logic.IN
        depth, taken, end = depth + 1, taken + 1, added
        gained = least_rank + int(numbers[EXTRA_RANK + 2 * basis, unit])
        if numbers[IS_ENTANGLED + 2 * basis, unit]:
            end, table_level = take_entangled(state, unit, added, least_rank), -1
            gained = max(end - added if bounded else 0, least_rank)
            ticks += rebase_ticks(0)
        else:
            for column in range(starts[unit], starts[unit + 1]):
                lists[PATH, end] = column
                end += 1
        if end == REDUNDANT or (
            lists[TIE, unit] >= 0 and only_ties(lists, depth, lists[TIE, unit])
        ):
            top = -1
        lists[TOP, depth], lists[DROPPED, depth], lists[BASIS, depth] = top, level, basis
        lists[ADDED, depth], lists[RANK, depth] = max(end, added), rank + gained
        numbers[SPEND, depth] = spend + offer.cheapest + numbers[EXTRA_COST, unit]
        if end == UNCLEAR:
            outcome = BLOCKED
            break
    counters[DEPTH], counters[N_TAKEN] = depth, taken
    counters[NODES], counters[TICKS], counters[N_TOKENS] = nodes, counters[TICKS] + ticks, written
    counters[N_SUSPECTS], counters[AT_LEAF] = found, at_leaf
    return outcome
