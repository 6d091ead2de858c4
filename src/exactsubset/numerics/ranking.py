"""The few largest of many numbers, and the fractional knapsack."""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import hot_subroutine


@hot_subroutine
def rank_largest(values: Floats, size: int, wanted: int, order: Indices) -> int:
    """Write the positions of the `wanted` largest of the first `size` values, largest first.

    Ties go to the earlier position. Returns how many were written.
    """
    found = 0
    if wanted == 0:
        return found
    for position in range(size):
        value = values[position]
        if found < wanted:
            found += 1
        elif not value > values[order[found - 1]]:
            continue
        slot = found - 1
        while slot > 0 and value > values[order[slot - 1]]:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = position
    return found


@hot_subroutine
def rank_by_ratio(
    profits: Floats, weights: Floats, size: int, capacity: float, order: Indices
) -> int:
    """Write the positions of positive profits, most for their weight first, until they overflow.

    Returns how many were written. A weight may be 0.
    """
    found, total, least = 0, 0.0, 0.0
    for position in range(size):
        profit, weight = profits[position], weights[position]
        if not profit > least * weight:
            continue
        slot, found, total = found, found + 1, total + weight
        while slot > 0 and profit * weights[order[slot - 1]] > profits[order[slot - 1]] * weight:
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = position
        while found > 1 and total - weights[order[found - 1]] > capacity * (1.0 + 1e-9):
            found -= 1
            total -= weights[order[found]]
        if total > capacity * (1.0 + 1e-9):
            least = profits[order[found - 1]] / weights[order[found - 1]]
    return found


@hot_subroutine
def pack(
    profits: Floats, weights: Floats, order: Indices, count: int, capacity: float
) -> tuple[float, float, float]:
    """The most profit that fits, and the profit per weight of the last in and the first out."""
    total, last_in = 0.0, math.inf
    for place in range(count):
        profit, weight = profits[order[place]], weights[order[place]]
        ratio = profit / weight
        if weight > capacity:
            return total + capacity * ratio, ratio if capacity > 0.0 else last_in, ratio
        total, capacity, last_in = total + profit, capacity - weight, ratio
    return total, 0.0 if capacity > 0.0 else last_in, 0.0
