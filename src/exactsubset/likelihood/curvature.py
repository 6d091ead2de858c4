"""H = XᵀWX with the ridge, as an upper triangle.

Any W gives true dual points, so long as H is of that same W. So W follows the variances loosely,
and only the rows whose variance has moved far are worked in again.
"""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.passes import WEIGHT, Data
from exactsubset.numerics.compiling import hot_subroutine
from exactsubset.numerics.lapack import add_row_products
from exactsubset.numerics.simd import (
    LANES,
    count_bits,
    lane_sum,
    load,
    lowest_bit,
    not_below,
    splat,
    square_root,
    store,
)

BLOCK_ROWS = 256
_MOST_MOVED = 0.35  # of the rows, past which forming H afresh is as quick
_ALL_LANES = (1 << LANES) - 1


@hot_subroutine
def form(data: Data, live: Indices, variances: Floats, block: Floats, hessian: Floats) -> None:
    columns, rows, ridge = data.columns, data.rows, data.ridge
    length, count = columns.shape[1], len(live)
    roots = block[count]
    for start in range(0, length, BLOCK_ROWS):
        height = min(BLOCK_ROWS, length - start)
        for i in range(0, height, LANES):
            weight = load(rows, WEIGHT * length + start + i) * load(variances, start + i)
            store(roots, i, square_root(weight))
        for j in range(count):
            source, target = live[j] * length + start, j * block.shape[1]
            for i in range(0, height, LANES):
                store(block, target + i, load(roots, i) * load(columns, source + i))
        add_row_products(block, count, height, hessian, 1.0, 1.0 if start else 0.0)
    for j in range(count):
        hessian[j, j] += ridge[live[j]]


@hot_subroutine
def _moved(held: Floats, wanted: Floats, i: int, ratio: float, slight: float, sign: float) -> int:
    """A bit for each row whose variance has risen, or fallen, by more than the ratio."""
    old, new = load(held, i), load(wanted, i)
    if sign > 0.0:
        return _ALL_LANES - not_below(splat(ratio) * old + splat(slight), new)
    return _ALL_LANES - not_below(splat(ratio) * new, old)


@hot_subroutine
def _rework(
    data: Data, live: Indices, held: Floats, wanted: Floats, ratio: float, slight: float,
    sign: float, block: Floats, places: Indices, hessian: Floats,
) -> None:  # fmt: skip
    columns, rows, count, height = data.columns, data.rows, len(live), 0
    length, roots = len(held), block[count]
    for start in range(0, length, LANES):
        bits = _moved(held, wanted, start, ratio, slight, sign)
        while bits:
            i, bits = start + lowest_bit(bits), bits & (bits - 1)
            roots[height] = math.sqrt(rows[WEIGHT, i] * abs(wanted[i] - held[i]))
            places[height], held[i], height = i, wanted[i], height + 1
        if height > BLOCK_ROWS - LANES or (height and start + LANES == length):
            for j in range(count):
                source, target = columns[live[j]], block[j]
                for i in range(height):
                    target[i] = roots[i] * source[places[i] & 0x7FFFFFFFFFFFFFFF]
            add_row_products(block, count, height, hessian, sign, 1.0)
            height = 0


@hot_subroutine
def follow(
    data: Data, live: Indices, held: Floats, wanted: Floats, ratio: float, slight: float,
    block: Floats, places: Indices, hessian: Floats,
) -> float:  # fmt: skip
    """Bring the variances that H holds within the ratio of those wanted; with 1, afresh.

    A `slight` rise does not count. Returns the share of the work of forming H that it took.
    """
    length, moved = len(held), 0
    for i in range(0, length if ratio > 1.0 else 0, LANES):
        moved += count_bits(_moved(held, wanted, i, ratio, slight, 1.0))
        moved += count_bits(_moved(held, wanted, i, ratio, slight, -1.0))
    if ratio == 1.0 or moved > _MOST_MOVED * length:
        for i in range(0, length, LANES):
            store(held, i, load(wanted, i))
        form(data, live, held, block, hessian)
        return 1.0
    if moved:
        _rework(data, live, held, wanted, ratio, slight, 1.0, block, places, hessian)
        _rework(data, live, held, wanted, ratio, slight, -1.0, block, places, hessian)
    return 2.0 * moved / length


@hot_subroutine
def total_weight(data: Data, variances: Floats) -> float:
    rows, length, total = data.rows, len(variances), splat(0.0)
    for i in range(0, length, LANES):
        total = total + load(rows, WEIGHT * length + i) * load(variances, i)
    return lane_sum(total)
