"""Cholesky elimination of columns in any order, one level at a time.

Adding a column to the subset eliminates it from Q (forward); dropping one from the allowed set
eliminates it from Q⁻¹ (backward). A level stores only its row of the factor, the vector and the
diagonal, so a step costs O(level · q) and going back costs nothing. Both directions are plain
Cholesky factorisations, whose rounding errors the shifts in `prepare` cover: nothing drifts.

A side is one array, `side[plane, level or row, column]`.
"""

import math

from exactsubset.numerics.compiling import brief_kernel, hot_subroutine, inlined, kernel
from exactsubset.numerics.lapack import cholesky, divide_rows, row_products
from exactsubset.numerics.simd import LANES, load, splat, store
from exactsubset.problem import Floats, Indices

MATRIX, FACTOR, VECTOR, DIAGONAL, COST, PLANES = range(6)
FAR = 1e300
ROUNDOFF = 2.0**-53


@inlined
def start_of(side: Floats, plane: int, row: int) -> int:
    return (plane * side.shape[1] + row) * side.shape[2]


@inlined
def eliminate(side: Floats, level: int, column: int) -> float:
    """Make level + 1 from level. Returns vⱼ²/Aⱼⱼ, which is NaN if the pivot is not positive."""
    width = side.shape[2]
    pivot = side[DIAGONAL, level, column]
    scale = 1.0 / math.sqrt(pivot) if pivot > 0.0 else math.nan
    weight = side[VECTOR, level, column] * scale
    source, factor = start_of(side, MATRIX, column), start_of(side, FACTOR, 0)
    row = factor + level * width
    lane = 0
    while lane + 4 * LANES <= width:  # four sums at once hide the latency of each
        a, b = load(side, source + lane), load(side, source + lane + LANES)
        c, d = load(side, source + lane + 2 * LANES), load(side, source + lane + 3 * LANES)
        for earlier in range(level):
            share, at = splat(side[FACTOR, earlier, column]), factor + earlier * width + lane
            a, b = a - share * load(side, at), b - share * load(side, at + LANES)
            c = c - share * load(side, at + 2 * LANES)
            d = d - share * load(side, at + 3 * LANES)
        store(side, row + lane, a)
        store(side, row + lane + LANES, b)
        store(side, row + lane + 2 * LANES, c)
        store(side, row + lane + 3 * LANES, d)
        lane += 4 * LANES
    while lane < width:
        a, b = load(side, source + lane), load(side, source + lane + LANES)
        for earlier in range(level):
            share, at = splat(side[FACTOR, earlier, column]), factor + earlier * width + lane
            a, b = a - share * load(side, at), b - share * load(side, at + LANES)
        store(side, row + lane, a)
        store(side, row + lane + LANES, b)
        lane += 2 * LANES
    vector, diagonal = start_of(side, VECTOR, level), start_of(side, DIAGONAL, level)
    for lane in range(0, width, LANES):
        entry = load(side, row + lane) * splat(scale)
        store(side, row + lane, entry)
        store(side, vector + width + lane, load(side, vector + lane) - entry * splat(weight))
        store(side, diagonal + width + lane, load(side, diagonal + lane) - entry * entry)
    return weight * weight


@hot_subroutine
def block_gain(side: Floats, level: int, start: int, end: int, scratch: Floats) -> float:
    """What eliminating columns start to end would add up to, without making their levels."""
    size, gain = end - start, 0.0
    for i in range(size):
        scratch[i, size] = side[VECTOR, level, start + i]
        for j in range(i, size):
            scratch[i, j] = side[MATRIX, start + i, start + j]
        scratch[i, i] = side[DIAGONAL, level, start + i]
    for earlier in range(level if size > 1 else 0):
        for i in range(size):
            share = side[FACTOR, earlier, start + i]
            for j in range(i + 1, size):
                scratch[i, j] -= share * side[FACTOR, earlier, start + j]
    for i in range(size):
        if not scratch[i, i] > 0.0:
            return math.nan
        gain += scratch[i, size] * scratch[i, size] / scratch[i, i]
        for j in range(i + 1, size):
            share = scratch[i, j] / scratch[i, i]
            for later in range(j, size + 1):
                scratch[j, later] -= share * scratch[i, later]
    return gain


@inlined
def price_drops(
    backward: Floats, level: int, starts: Indices, hidden: Floats, scratch: Floats
) -> None:
    """Fill the level's costs: how far dropping each unit would raise the RSS."""
    n_units = len(starts) - 1
    if starts[n_units] == n_units:
        vector, diagonal = start_of(backward, VECTOR, level), start_of(backward, DIAGONAL, level)
        costs = start_of(backward, COST, level)
        for lane in range(0, backward.shape[2], LANES):
            entry, pivot = load(backward, vector + lane), load(backward, diagonal + lane)
            # A dropped column's pivot is rounding error; this keeps its cost finite.
            pivot = pivot - load(hidden, lane)
            store(backward, costs + lane, entry * entry / pivot)
        return
    for unit in range(backward.shape[2]):
        cost = 0.0
        if hidden[unit] == 0.0:
            cost = block_gain(backward, level, starts[unit], starts[unit + 1], scratch)
        backward[COST, level, unit] = cost if cost > 0.0 else 0.0


@hot_subroutine
def _fill(side: Floats, size: int) -> None:
    """Complete level 0 from the upper triangle of the matrix, and pad it."""
    for i in range(size):
        side[DIAGONAL, 0, i] = side[MATRIX, i, i]
        for j in range(i):
            side[MATRIX, i, j] = side[MATRIX, j, i]
        for j in range(size, side.shape[2]):
            side[MATRIX, i, j] = 0.0
    for j in range(size, side.shape[2]):
        side[VECTOR, 0, j], side[DIAGONAL, 0, j] = 0.0, 1.0


@brief_kernel(
    "f8[:, ::1], f8[::1], i8[::1], i8, f8, f8[:, ::1], f8[:, ::1], f8[::1]", allocates=False
)
def project_out(
    gram: Floats, correlations: Floats, columns: Indices, n_forced: int, shift: float,
    rows: Floats, matrix: Floats, vector: Floats,
) -> tuple[int, float]:  # fmt: skip
    """The Schur complement of the first `n_forced` columns in the Gram matrix less shift·I.

    Writes its upper triangle and its c; `rows` gets the factor, with y as its last column.
    Returns how many of those columns had positive pivots, and the RSS of their fit.
    """
    size, rest = len(columns), 1.0 - shift
    for i in range(size):
        source = gram[columns[i]]
        row = rows[i, i:size] if i < n_forced else matrix[i - n_forced, i - n_forced :]
        for j in range(size - i):
            row[j] = source[columns[i + j]]
        row[0] -= shift
        entry = correlations[columns[i]]
        for earlier in range(min(i, n_forced)):
            share, factor = rows[earlier, i], rows[earlier, i:size]
            entry -= share * rows[earlier, size]
            for j in range(size - i):
                row[j] -= share * factor[j]
        if i >= n_forced:
            vector[i - n_forced] = entry
            continue
        if not row[0] > 0.0:
            return i, math.nan
        scale = 1.0 / math.sqrt(row[0])
        for j in range(size - i):
            row[j] *= scale
        rows[i, size] = entry * scale
        rest -= rows[i, size] * rows[i, size]
    return n_forced, rest


@brief_kernel("f8[:, :, ::1], i8", allocates=False)
def prepare_forward(forward: Floats, size: int) -> None:
    _fill(forward, size)


@kernel("f8[:, :, ::1], f8[:, :, ::1], i8, f8", allocates=False)
def prepare_backward(
    forward: Floats, backward: Floats, size: int, rest: float
) -> tuple[int, float]:
    """Invert the forward side. Returns the number of positive pivots, and the full fit's RSS."""
    factor, inverse, solved = backward[FACTOR], backward[COST], backward[DIAGONAL, 1]
    for i in range(size):
        for j in range(size):
            factor[i, j], inverse[i, j] = forward[MATRIX, i, j], 0.0
        inverse[i, i], solved[i] = 1.0, forward[VECTOR, 0, i]
    rank = cholesky(factor, size)
    if rank < size:
        return rank, math.nan
    for i in range(size):
        solved[i] /= factor[i, i]
        rest -= solved[i] * solved[i]
        for j in range(i + 1, size):
            solved[j] -= factor[i, j] * solved[i]
    divide_rows(inverse, factor, size)
    row_products(inverse, size, backward[MATRIX])
    for i in range(size):
        # A larger diagonal makes every cost smaller, by more than rounding can add.
        backward[MATRIX, i, i] *= 1.0 + 12.0 * size * (size + 2) * ROUNDOFF
        coefficient = 0.0
        for j in range(i, size):
            coefficient += inverse[i, j] * solved[j]
        backward[VECTOR, 0, i] = coefficient
    _fill(backward, size)
    return size, rest
