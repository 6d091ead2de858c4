"""The most that units' terms can take off a bound: at each level, a fractional knapsack.

Its multipliers then tell which units are worth fixing.
"""

import math

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import brief_kernel
from exactsubset.numerics.ranking import pack, rank_by_ratio

# Rows of `takes`, which has a column for each free unit. Among a node's `numbers` they are the room
# and the budget that are left, and the rank that is in.
SIZE, SPEND, RANK, PENALTY, SPENT, FLOOR = range(6)


@brief_kernel("f8, f8[::1], f8[:, ::1], f8[::1], f8[:, ::1], f8, f8[::1], i8[::1]")
def weigh(
    base: float, terms: Floats, takes: Floats, numbers: Floats, rates: Floats, cutoff: float,
    merits: Floats, verdicts: Indices,
) -> tuple[float, float]:  # fmt: skip
    """Raise `merits`, and give each unit a verdict: 1 for in, −1 for out.

    Returns this bound's own least merit, and the least merit of a choice ruled out. Uses up
    `terms`.
    """
    n_units, n_levels = len(terms), len(merits)
    rank, penalty, spend, floor = numbers[RANK], numbers[PENALTY], numbers[SPENT], numbers[FLOOR]
    order, packings = np.empty(n_units + 1, np.int64), np.empty((n_levels, 4))
    for unit in range(n_units):
        terms[unit] -= penalty * takes[SPEND, unit]
    count = rank_by_ratio(terms, takes[SIZE], n_units, numbers[SIZE], order)
    packed, axis = pack(terms, takes[SIZE], order, count, numbers[SIZE]), SIZE
    if numbers[SPEND] < math.inf:
        count = rank_by_ratio(terms, takes[SPEND], n_units, numbers[SPEND], order)
        by_spend = pack(terms, takes[SPEND], order, count, numbers[SPEND])
        if by_spend[0] < packed[0]:
            packed, axis = by_spend, SPEND
    top = n_levels - 1
    while top > 0 and not merits[top] < math.inf:
        top -= 1
    if n_levels > 1:
        count = rank_by_ratio(terms, takes[RANK], n_units, top - rank, order)
    bound = math.inf
    for level in range(top + 1):
        if not (merits[level] < math.inf and rates[0, level] < math.inf):
            merits[level] = math.inf
            continue
        best, packings[level, 3] = packed, axis
        if n_levels > 1:
            by_rank = pack(terms, takes[RANK], order, count, level - rank)
            if by_rank[0] < packed[0]:
                best, packings[level, 3] = by_rank, RANK
        # Far below 0 the terms are large, and adding one back would cancel.
        fit = base - best[0] if base - best[0] > -1.0 else -math.inf
        packings[level, 0], packings[level, 1], packings[level, 2] = fit, best[1], best[2]
        own = max(fit, floor) * rates[0, level] + rates[1, level] + penalty * spend
        bound, merits[level] = min(bound, own), max(merits[level], own)
    least = math.inf
    for unit in range(n_units):
        with_it, without_it = math.inf, math.inf
        for level in range(top + 1):
            if merits[level] < cutoff:
                weight = takes[int(packings[level, 3]), unit]
                fit, extra = packings[level, 0], rates[1, level] + penalty * spend
                price_in = packings[level, 1] * weight if weight > 0.0 else 0.0
                if fit > -math.inf:
                    taken = fit + max(price_in - terms[unit], 0.0)
                    left = fit + max(terms[unit] - packings[level, 2] * weight, 0.0)
                else:
                    taken = left = fit
                with_it = min(with_it, taken * rates[0, level] + extra)
                without_it = min(without_it, left * rates[0, level] + extra)
                if with_it < cutoff and without_it < cutoff:
                    break
        verdicts[unit] = -1 if with_it >= cutoff else 1 if without_it >= cutoff else 0
        if verdicts[unit]:
            least = min(least, with_it if verdicts[unit] < 0 else without_it)
    return bound, least
