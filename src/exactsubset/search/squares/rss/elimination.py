"""Cholesky elimination of columns in any order, one level at a time.

Adding a column to the subset eliminates it from Q (forward); dropping one from the allowed set
eliminates it from Q⁻¹ (backward). A level stores only its row of the factor, the vector and the
diagonal, so a step costs O(level · q) and going back costs nothing. Both directions are plain
Cholesky factorisations, whose rounding errors the shift and the raised diagonal cover: nothing
drifts.

A side is one array, `side[plane, level or row, column]`. The backward side has further planes: two
of scratch, and from `INVERSES` on one inverse for each basis on the path.
"""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import brief_kernel, hot_subroutine, inlined
from exactsubset.numerics.lapack import cholesky, divide_rows, row_products
from exactsubset.numerics.simd import LANES, load, splat, store

MATRIX, FACTOR, VECTOR, DIAGONAL, COST, CEILING, _SCRATCH, _PRODUCTS, INVERSES = range(9)
FORWARD_PLANES = COST
FAR = 1e300
ROUNDOFF = 2.0**-53


@inlined
def start_of(side: Floats, plane: int, row: int) -> int:
    return (plane * side.shape[1] + row) * side.shape[2]


@inlined
def eliminate(side: Floats, matrix: int, first: int, level: int, column: int) -> float:
    """Make level + 1 from level, where level `first` is that of the plane `matrix`.

    Returns vⱼ²/Aⱼⱼ, which is NaN if the pivot is not positive.
    """
    width = side.shape[2]
    pivot = side[DIAGONAL, level, column]
    scale = 1.0 / math.sqrt(pivot) if pivot > 0.0 else math.nan
    weight = side[VECTOR, level, column] * scale
    source, factor = start_of(side, matrix, column), start_of(side, FACTOR, 0)
    row = factor + level * width
    lane = 0
    while lane + 4 * LANES <= width:  # four sums at once hide the latency of each
        a, b = load(side, source + lane), load(side, source + lane + LANES)
        c, d = load(side, source + lane + 2 * LANES), load(side, source + lane + 3 * LANES)
        for earlier in range(first, level):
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
        for earlier in range(first, level):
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
def block_gain(
    side: Floats, matrix: int, first: int, level: int, start: int, end: int, scratch: Floats
) -> float:
    """What eliminating columns start to end would add up to, without making their levels."""
    size, gain = end - start, 0.0
    if size == 1:
        pivot = side[DIAGONAL, level, start]
        return side[VECTOR, level, start] ** 2 / pivot if pivot > 0.0 else math.nan
    width, factor = side.shape[2], start_of(side, FACTOR, 0) + start
    for i in range(size):  # whole vectors, whose lanes outside the triangle are never used
        for lane in range(i // LANES * LANES, size, LANES):
            even, odd = load(side, start_of(side, matrix, start + i) + start + lane), splat(0.0)
            for earlier in range(first, level - 1, 2):
                at = factor + earlier * width + lane
                even = even - splat(side[FACTOR, earlier, start + i]) * load(side, at)
                odd = odd - splat(side[FACTOR, earlier + 1, start + i]) * load(side, at + width)
            if (level - first) & 1:
                at = factor + (level - 1) * width + lane
                even = even - splat(side[FACTOR, level - 1, start + i]) * load(side, at)
            store(scratch, i * scratch.shape[1] + lane, even + odd)
        scratch[i, size] = side[VECTOR, level, start + i]
    for i in range(size):
        if not scratch[i, i] > 0.0:
            return math.nan
        scale = 1.0 / scratch[i, i]
        gain += scratch[i, size] * scratch[i, size] * scale
        for j in range(i + 1, size):
            share = scratch[i, j] * scale
            for lane in range(j // LANES * LANES, size + 1, LANES):
                source, target = i * scratch.shape[1] + lane, j * scratch.shape[1] + lane
                store(scratch, target, load(scratch, target) - splat(share) * load(scratch, source))
    return gain


@inlined
def price_drops(
    forward: Floats, backward: Floats, level: int, starts: Indices, hidden: Floats
) -> None:
    """Fill the level's costs: how far dropping each unit would raise the RSS.

    A group's cost takes a factorisation, so it stays 0 until `price_groups`, under a ceiling.
    """
    n_units = len(starts) - 1
    if starts[n_units] == n_units:
        vector, diagonal = start_of(backward, VECTOR, level), start_of(backward, DIAGONAL, level)
        costs = start_of(backward, COST, level)
        for lane in range(0, backward.shape[2], LANES):
            entry, pivot = load(backward, vector + lane), load(backward, diagonal + lane)
            # A dropped column's pivot is rounding error; this keeps its cost finite.
            pivot = pivot - load(hidden, lane)
            store(backward, costs + lane, entry * entry / pivot)
    else:
        _bound_groups(forward, backward, level, starts, hidden)


@hot_subroutine
def _bound_groups(
    forward: Floats, backward: Floats, level: int, starts: Indices, hidden: Floats
) -> None:
    """Setting a group's coefficients to 0, with no refit, costs no less than dropping it."""
    coef = backward[VECTOR, level]
    for unit in range(backward.shape[2]):
        backward[COST, level, unit] = 0.0
    for unit in range(len(starts) - 1):
        start, end, ceiling = starts[unit], starts[unit + 1], 0.0
        if hidden[unit] == 0.0 and end == start + 1:
            cost = coef[start] * coef[start] / backward[DIAGONAL, level, start]
            backward[COST, level, unit] = cost if cost > 0.0 else 0.0
        elif hidden[unit] == 0.0:
            for i in range(start, end):
                product = 0.5 * forward[MATRIX, i, i] * coef[i]
                for j in range(start, i):
                    product += forward[MATRIX, i, j] * coef[j]
                ceiling += 2.0 * product * coef[i]
        backward[CEILING, level, unit] = ceiling


@hot_subroutine
def price_groups(
    backward: Floats, matrix: int, first: int, level: int, starts: Indices, hidden: Floats,
    shares: Floats, scratch: Floats, gap: float,
) -> int:  # fmt: skip
    """Price the free groups that are likely to cost this gap, or the most. Returns the ticks.

    `shares` holds how much of its ceiling each group has lately cost. A miss only weakens the
    bound.
    """
    ticks = 0
    while True:
        dearest, highest, best = 0.0, 0.0, -1
        for unit in range(len(starts) - 1):
            if hidden[unit] == 0.0:
                dearest = max(dearest, backward[COST, level, unit])
                if backward[CEILING, level, unit] * shares[unit] > highest:
                    highest, best = backward[CEILING, level, unit] * shares[unit], unit
        ticks += len(starts) // 2
        if best < 0 or highest < min(dearest, gap):
            return ticks
        start, end = starts[best], starts[best + 1]
        cost = block_gain(backward, matrix, first, level, start, end, scratch)
        if cost > 0.0:
            backward[COST, level, best] = cost
            shares[best] = 0.7 * shares[best] + 0.4 * cost / backward[CEILING, level, best]
        backward[CEILING, level, best] = 0.0
        ticks += (end - start) * (20 + level - first) // 2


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
    """Complete level 0 from the upper triangle of the matrix, and pad it."""
    for i in range(size):
        forward[DIAGONAL, 0, i] = forward[MATRIX, i, i]
        for j in range(i):
            forward[MATRIX, i, j] = forward[MATRIX, j, i]
        for j in range(size, forward.shape[2]):
            forward[MATRIX, i, j] = 0.0
    for j in range(size, forward.shape[2]):
        forward[VECTOR, 0, j], forward[DIAGONAL, 0, j] = 0.0, 1.0


@hot_subroutine
def invert(
    forward: Floats, backward: Floats, matrix: int, level: int, basis: Indices, size: int,
    marks: Indices, rest: float,
) -> tuple[int, float]:  # fmt: skip
    """Start a backward level afresh, from the inverse of the first `size` columns in `basis`.

    Only columns whose mark is 0 cost anything to drop. Returns the number of positive pivots, and
    the RSS of the fit on the basis.
    """
    factor, inverse, products = backward[MATRIX], backward[_SCRATCH], backward[_PRODUCTS]
    solved, whole = backward[COST, level], backward[matrix]
    for i in range(size):
        source, row = forward[MATRIX, basis[i]], factor[i]
        for j in range(i, size):
            row[j] = source[basis[j]]
        for lane in range(0, size, LANES):
            store(inverse, i * inverse.shape[1] + lane, splat(0.0))
        inverse[i, i], solved[i] = 1.0, forward[VECTOR, 0, basis[i]]
    rank = cholesky(factor, size)
    if rank < size:
        return rank, math.nan
    for i in range(size):
        solved[i] /= factor[i, i]
        rest -= solved[i] * solved[i]
        for j in range(i + 1, size):
            solved[j] -= factor[i, j] * solved[i]
    divide_rows(inverse, factor, size)
    row_products(inverse, size, products)
    for i in range(backward.shape[2]):
        backward[VECTOR, level, i], backward[DIAGONAL, level, i] = 0.0, 1.0
    for i in range(len(marks)):
        for lane in range(0, whole.shape[1], LANES):
            store(whole, i * whole.shape[1] + lane, splat(0.0))
        whole[i, i] = 1.0
    for i in range(size):
        column = basis[i]
        if marks[column]:
            continue
        coefficient = 0.0
        for j in range(i, size):
            coefficient += inverse[i, j] * solved[j]
            if not marks[basis[j]]:
                whole[column, basis[j]], whole[basis[j], column] = products[i, j], products[i, j]
        # A larger diagonal makes every cost smaller, by more than rounding can add.
        whole[column, column] *= 1.0 + 12.0 * size * (size + 2) * ROUNDOFF
        backward[VECTOR, level, column] = coefficient
        backward[DIAGONAL, level, column] = whole[column, column]
    return size, rest
