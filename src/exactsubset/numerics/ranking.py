"""The few largest of many numbers."""

from exactsubset.numerics.compiling import hot_subroutine
from exactsubset.problem import Floats, Indices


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
