"""Knuth's estimate of a bounded search's work, from random dives."""

from exactsubset.arrays import Indices
from exactsubset.numerics.compiling import ZERO, kernel
from exactsubset.problem import clauses as logic
from exactsubset.search.squares.rss.elimination import COST, FAR
from exactsubset.search.squares.rss.kernel import BRANCH_SHARE, scan_ticks
from exactsubset.search.squares.rss.staircase import choose_unit, cutoff_after, trim
from exactsubset.search.squares.rss.state import (
    BACKWARD_RSS,
    COUNTERS,
    EXTRA_COST,
    EXTRA_RANK,
    FIRST_LEVEL,
    HIDDEN,
    IS_ENTANGLED,
    PATH,
    REBASES,
    SIDE,
    TICKS,
    Offer,
    State,
)
from exactsubset.search.squares.rss.steps import (
    drop,
    drop_ticks,
    group_ticks,
    rebase,
    rebase_ticks,
    step_ticks,
)


@kernel(State, Offer, "i8[::1], i8, i8, i8, i8", allocates=False)
def estimate_ticks(
    state: State, offer: Offer, clauses: Indices, smallest: int, most: int, probes: int,
    tick_limit: int,
) -> tuple[float, int]:  # fmt: skip
    """The estimate, and the work of making it."""
    forward, backward, starts, lists = state.forward, state.backward, state.starts, state.lists
    numbers = state.numbers
    n_units, width = len(starts) - 1, backward.shape[2]
    single, sides = starts[n_units] == n_units, lists[SIDE]
    total, spent, seed, done = 0.0, 0, 12345, 0
    while done < probes and (done < 2 or spent < tick_limit):
        done += 1
        weight, top, n_free, fresh, spend = 1.0, most, n_units, True, 0.0
        level, basis, taken, added, rank = ZERO, ZERO, ZERO, ZERO, ZERO
        while True:
            lowest = max(min(smallest, taken + n_free), taken)
            top, gap, cost = trim(
                state, offer, n_units >= 0, level, basis, taken, rank, spend,
                lowest, min(top, taken + n_free),
            )  # fmt: skip
            ticks, lists[COUNTERS, TICKS] = 12 + width // 8 + lists[COUNTERS, TICKS], 0
            total, spent = total + weight * ticks, spent + 13 + ticks
            room, barred = top - taken, logic.find_barred(clauses, sides)
            if top < lowest or barred == logic.BROKEN:
                break
            if room <= 1 or (room == n_free and top == lowest):
                total += weight * (1.5 * step_ticks(width, top) + 2 * group_ticks(starts))
                break
            if room == 2 and single and fresh and cost < BRANCH_SHARE * gap:
                total += weight * 1.5 * scan_ticks(n_free)
                break
            widest = (
                cutoff_after(offer, taken, rank, spend, lowest - taken)
                - numbers[BACKWARD_RSS, level]
            )
            unit = choose_unit(backward, lists, numbers, starts, level, basis, gap, widest, cost)
            unit = barred if barred >= 0 else logic.before(clauses, sides, unit)
            cost, entangled = (
                max(backward[COST, level, unit], 0.0),
                numbers[IS_ENTANGLED + 2 * basis, unit],
            )
            numbers[HIDDEN, unit], n_free, fresh = -FAR, n_free - 1, True
            # In a tree that ends after m takes or r drops, r/(m + r) of it follows a drop.
            drops = min((gap + widest) / (2.0 * cost + 1e-300), max(0.5 * (n_free + 1 - room), 1.0))
            chance = drops / (drops + room - 1.0) if cost < widest else 0.0
            chance = 1.0 if barred >= 0 else chance
            seed = (seed * 48271) % 2147483647
            if seed >= chance * 2147483647:
                weight, taken, sides[unit] = weight / (1.0 - chance), taken + 1, logic.IN
                rank += offer.least_rank + int(numbers[EXTRA_RANK + 2 * basis, unit])
                spend += offer.cheapest + numbers[EXTRA_COST, unit]
                for column in range(starts[unit], starts[unit + 1]):
                    lists[PATH, added], added = column, added + 1
                continue
            first, fresh, sides[unit] = lists[FIRST_LEVEL, basis], False, logic.OUT
            if entangled == REBASES:
                level, basis, ticks = level + 1, basis + 1, rebase_ticks(starts[n_units])
                no_room = IS_ENTANGLED + 2 * basis >= len(numbers)
                if (
                    no_room
                    or rebase(state, n_units >= 0, basis, level, added, offer.least_rank) >= 0
                ):
                    break
            else:
                level = drop(forward, backward, basis, first, level, unit, starts, numbers)
                ticks = drop_ticks(starts, unit, width, level - first)
            weight /= chance
            total, spent = total + weight * ticks, spent + ticks
        for unit in range(n_units):
            numbers[HIDDEN, unit], sides[unit] = 0.0, logic.FREE
    return total / done, spent
