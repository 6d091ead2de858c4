"""Testing every pair of columns that could complete a subset.

No subset's RSS is below a cutoff just when the Gram matrix of its columns and y, with the cutoff
taken off yᵀy, is positive definite. With y and the earlier columns eliminated, that leaves
|Bᵢⱼ| < √(BᵢᵢBⱼⱼ) for a pair. The table holds B before the last forced column is eliminated, so
siblings share it; it is a packed lower triangle, from which a column leaves by swapping.
"""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import hot_subroutine
from exactsubset.numerics.simd import (
    LANES,
    load,
    magnitude,
    maximum,
    not_below,
    splat,
    square_root,
    store,
)
from exactsubset.search.squares.rss.elimination import DIAGONAL, FACTOR, MATRIX, VECTOR

# Rows of the array of vectors, before those that hold the packed factor.
_DIAGONAL, _PIVOT_ROW, _ROOT, _SCALE, _LANE_MASK, WORK_ROWS = range(6)


@hot_subroutine
def build_table(
    forward: Floats, level: int, room: float, members: Indices, size: int,
    table: Floats, work: Floats,
) -> None:  # fmt: skip
    """B for these columns at a forward level whose RSS is `room` above the cutoff."""
    width, scale = table.shape[1], 1.0 / math.sqrt(room)
    for earlier in range(level + 1):
        source = forward[FACTOR, earlier] if earlier < level else forward[VECTOR, level]
        weight = 1.0 if earlier < level else scale
        for i in range(size):
            work[WORK_ROWS + earlier, i] = weight * source[members[i]]
        for i in range(size, min(size + 2 * LANES, width)):
            work[WORK_ROWS + earlier, i] = 0.0
    for i in range(size):
        source, y_share = forward[MATRIX, members[i]], work[WORK_ROWS + level, i]
        work[_DIAGONAL, i] = forward[DIAGONAL, level, members[i]] - y_share * y_share
        store(table, i * width + i // LANES * LANES, splat(0.0))
        for j in range(i):
            table[i, j] = source[members[j]]
    for lane in range(0, size, LANES):
        for i in range(lane + 1, size):
            entry = load(table, i * width + lane)
            for earlier in range(WORK_ROWS, WORK_ROWS + level + 1):
                entry = entry - splat(work[earlier, i]) * load(work, earlier * width + lane)
            store(table, i * width + lane, entry)
    for i in range(LANES):
        work[_LANE_MASK, i], work[_LANE_MASK, LANES + i] = 1.0, 0.0


@hot_subroutine
def remove_member(position: int, members: Indices, size: int, table: Floats, work: Floats) -> float:
    """Swap a column out of the table, leaving its row as the pivot row. Returns its diagonal."""
    last, pivot = size - 1, work[_DIAGONAL, position]
    for j in range(position):
        work[_PIVOT_ROW, j], table[position, j] = table[position, j], table[last, j]
    for i in range(position + 1, last):
        work[_PIVOT_ROW, i], table[i, position] = table[i, position], table[last, i]
    work[_PIVOT_ROW, position] = table[last, position]
    work[_DIAGONAL, position], members[position] = work[_DIAGONAL, last], members[last]
    return pivot


@hot_subroutine
def no_pair_is_better(pivot: float, size: int, table: Floats, work: Floats) -> bool:
    """Whether all pairs pass once the pivot row is eliminated. An infinite pivot means none."""
    if not pivot > 0.0:
        return False
    width, one = table.shape[1], splat(1.0)
    if pivot == math.inf:
        for i in range(size):
            work[_PIVOT_ROW, i] = 0.0
    for i in range(size, min(size + LANES, width)):
        work[_PIVOT_ROW, i], work[_DIAGONAL, i] = 0.0, 1.0
    failed, scale = 0, splat(1.0 / math.sqrt(pivot))
    for lane in range(0, size, LANES):
        row = load(work, _PIVOT_ROW * width + lane) * scale
        diagonal = load(work, _DIAGONAL * width + lane) - row * row
        failed |= not_below(splat(0.0), diagonal)
        root = square_root(diagonal)
        store(work, _PIVOT_ROW * width + lane, row)
        store(work, _ROOT * width + lane, root)
        store(work, _SCALE * width + lane, one / root)
    for lane in range(0, size, LANES):
        row, even, odd = load(work, _PIVOT_ROW * width + lane), splat(0.0), splat(0.0)
        for i in range(lane + 1, min(lane + LANES, size)):  # only lanes left of the diagonal
            entry = load(table, i * width + lane) - splat(work[_PIVOT_ROW, i]) * row
            entry = entry * load(work, _LANE_MASK * width + LANES + lane - i)
            even = maximum(magnitude(entry * splat(work[_SCALE, i])), even)
        i = lane + LANES
        while i < size:
            after = min(i + 1, size - 1)
            entry = load(table, i * width + lane) - splat(work[_PIVOT_ROW, i]) * row
            even = maximum(magnitude(entry * splat(work[_SCALE, i])), even)
            entry = load(table, after * width + lane) - splat(work[_PIVOT_ROW, after]) * row
            odd = maximum(magnitude(entry * splat(work[_SCALE, after])), odd)
            i += 2
        failed |= not_below(maximum(even, odd), load(work, _ROOT * width + lane))
    return failed == 0
