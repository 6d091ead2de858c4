"""The RSS bound against the price.

A subset whose fit is within a gap of the node's holds every unit that would close that gap if it
were dropped. Those units have their price, which narrows the gap, and so on.
"""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import hot_subroutine, inlined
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
from exactsubset.search.squares.rss.elimination import (
    COST,
    DIAGONAL,
    FAR,
    INVERSES,
    price_groups,
    start_of,
)
from exactsubset.search.squares.rss.state import (
    BACKWARD_RSS,
    CEILING_SHARE,
    COUNTERS,
    EXTRA_COST,
    EXTRA_RANK,
    FIRST_LEVEL,
    HIDDEN,
    IS_ENTANGLED,
    N_ENTANGLED,
    PRIORITY,
    REBASES,
    TICKS,
    Offer,
    State,
)

# So many of the first drops aim at breaking up near-dependences.
_UNTANGLING_DROPS = 3
# An exact dependence is broken once no drop would close this share of the widest gap.
_BREAKING_SHARE = 0.3


@inlined
def cutoff_at(offer: Offer, units: int, rank: int, spend: float) -> float:
    """The RSS to beat with this many units, this much rank and this spend, or more of any."""
    table, penalty, budget = offer.cutoffs, offer.penalty, offer.budget
    entry = table[min(units, table.shape[0] - 1), min(rank, table.shape[1] - 1)]
    return entry - penalty * spend if spend <= budget else -math.inf


@inlined
def cutoff_after(offer: Offer, units: int, rank: int, spend: float, more: int) -> float:
    """With `more` further units, whichever they are."""
    return cutoff_at(
        offer, units + more, rank + more * offer.least_rank, spend + more * offer.cheapest
    )


@inlined
def _survey(backward: Floats, level: int, numbers: Floats, gap: float) -> tuple[int, float]:
    """How many free units would each close the gap if dropped, and the largest cost."""
    costs, count, largest = start_of(backward, COST, level), 0, splat(-FAR)
    for lane in range(0, backward.shape[2], LANES):
        cost = maximum(load(backward, costs + lane), splat(0.0)) + load(numbers, lane)
        count += count_bits(not_below(cost, splat(gap)))
        largest = maximum(cost, largest)
    return count, largest_lane(largest)


@hot_subroutine
def _extras(
    backward: Floats, level: int, numbers: Floats, basis: int, n_units: int, gap: float
) -> tuple[int, float]:
    """The rank and the spend that the units which would close the gap take above the least."""
    rank, spend = 0.0, 0.0
    for unit in range(n_units):
        if numbers[HIDDEN, unit] == 0.0 and backward[COST, level, unit] >= gap:
            rank += numbers[EXTRA_RANK + 2 * basis, unit]
            spend += numbers[EXTRA_COST, unit]
    return int(rank), spend


@inlined
def trim(
    state: State, offer: Offer, bounded: bool, level: int, basis: int, taken: int,
    rank: int, spend: float, lowest: int, top: int,
) -> tuple[int, float, float]:  # fmt: skip
    """The largest size from `lowest` to `top` that may win, or one below; its gap; the top cost."""
    backward, starts, lists, numbers = state.backward, state.starts, state.lists, state.numbers
    scratch = state.scratch
    n_units = len(starts) - 1
    rss, gap, cost = numbers[BACKWARD_RSS, level] if bounded else 0.0, 1.0, 0.0
    while top >= lowest:
        more = top - taken
        gap = cutoff_after(offer, taken, rank, spend, more) - rss
        while gap > 0.0:
            if not bounded:
                return top, gap, cost
            if starts[n_units] > n_units:
                first, hidden, shares = (
                    lists[FIRST_LEVEL, basis],
                    numbers[HIDDEN],
                    numbers[CEILING_SHARE],
                )
                lists[COUNTERS, TICKS] += price_groups(
                    backward, INVERSES + basis, first, level, starts, hidden, shares, scratch, gap
                )
            count, cost = _survey(backward, level, numbers, gap)
            if count > more:
                break
            if offer.uniform or count == 0:
                return top, gap, cost
            extra_rank, extra_spend = _extras(backward, level, numbers, basis, n_units, gap)
            narrower = (
                cutoff_after(offer, taken, rank + extra_rank, spend + extra_spend, more) - rss
            )
            if not narrower < gap:
                return top, gap, cost
            gap = narrower
        top -= 1
    return top, gap, cost


@inlined
def _find(backward: Floats, level: int, numbers: Floats, cost: float) -> int:
    costs, lane, bits = start_of(backward, COST, level), -LANES, 0
    while bits == 0:
        lane += LANES
        found = maximum(load(backward, costs + lane), splat(0.0)) + load(numbers, lane)
        bits = not_below(found, splat(cost))
    return lane + lowest_bit(bits)


@hot_subroutine
def _find_replaceable(backward: Floats, level: int, numbers: Floats, n_columns: int) -> int:
    """A dear column that others can stand in for. Dropping it makes those dear, for good."""
    best, best_score = 0, -1.0
    for column in range(n_columns):
        cost = backward[COST, level, column]
        score = cost * cost * backward[DIAGONAL, level, column]
        if numbers[HIDDEN, column] == 0.0 and (score > best_score or best_score < 0.0):
            best, best_score = column, score if score > 0.0 else 0.0
    return best


@hot_subroutine
def find_entangled(numbers: Floats, basis: int, n_units: int, least: float) -> int:
    """The first in priority of the free units that are at least so entangled, or −1."""
    best = -1
    for unit in range(n_units):
        entangled = (
            numbers[HIDDEN, unit] == 0.0 and numbers[IS_ENTANGLED + 2 * basis, unit] >= least
        )
        if entangled and (best < 0 or numbers[PRIORITY, unit] > numbers[PRIORITY, best]):
            best = unit
    return best


@inlined
def choose_unit(
    backward: Floats, lists: Indices, numbers: Floats, starts: Indices, level: int, basis: int,
    gap: float, widest: float, cost: float,
) -> int:  # fmt: skip
    """The dearest unit to drop, unless it may go and there are dependences to break first."""
    n_units = len(starts) - 1
    if lists[N_ENTANGLED, basis] and cost < _BREAKING_SHARE * widest:
        unit = find_entangled(numbers, basis, n_units, REBASES)
        if unit >= 0:
            return unit
    if (
        cost < gap
        and starts[n_units] == n_units
        and level - lists[FIRST_LEVEL, basis] < _UNTANGLING_DROPS
    ):
        return _find_replaceable(backward, level, numbers, n_units)
    return _find(backward, level, numbers, cost)
