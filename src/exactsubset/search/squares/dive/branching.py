"""Where to branch: on the column, or the cluster of columns, whose children should gain most.

Holding the sum of z over some part columns at a whole number changes the tableau by rank one, so
what a child gains is known at once, for as long as the pattern lasts. That favours columns that
nothing can stand in for. Where an unused neighbour would step in at once, dropping a column gains
nothing, and the branch is on how many columns its cluster gives.
"""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, hot_subroutine
from exactsubset.relaxations.gradient import price_columns
from exactsubset.relaxations.pooled import Columns
from exactsubset.relaxations.tableau import (
    INDEX,
    KIND,
    PART,
    POOL,
    POSITION,
    RESIDUAL,
    ROW,
    SCALE,
    SIGN,
    STEP,
    VALUE,
    VECTOR,
    WEIGHT,
    WHOLE,
    Tableau,
    multiply,
)
from exactsubset.search.squares.dive.stack import CHOSEN

# Rows of the tableau that are free once it is solved: each cluster's |x| and K at its pool.
_LENGTH, _AT_POOL = RESIDUAL, STEP
_STAND_IN = 0.5  # a swap that costs under this share of a drop's gain shows a cluster


@hot_subroutine
def _gain(tableau: Tableau, pool: int, length: float, own: float, cross: float, m: float) -> float:
    """Of giving capacity m to columns of this length, whose sums of K are `own` and `cross`."""
    inverse, numbers = tableau.inverse, tableau.numbers
    spread = m + own - 2.0 * m * cross + m * m * inverse[pool, pool]
    return (length - m * numbers[VALUE, pool]) ** 2 / max(spread, 1e-12 * (m + abs(own)) + 1e-300)


@hot_subroutine
def _score(down: float, up: float, gap: float) -> float:
    """The drop counts for more, since a take uses up room as well."""
    return (min(down, gap) + 1e-6 * gap) ** 1.3 * (min(up, gap) + 1e-3 * gap)


@hot_subroutine
def _best_column(tableau: Tableau, count: int, marks: Indices, gap: float) -> int:
    """Its slot, or −1 if no free column is in use."""
    inverse, numbers, kinds, best = tableau.inverse, tableau.numbers, tableau.marks, -1
    best_score = -1.0
    for slot in range(count):
        kind, pool = kinds[KIND, slot], kinds[POOL, slot]
        if PART <= kind <= WHOLE and marks[kinds[INDEX, slot]] == 0:
            length, own = abs(numbers[VALUE, slot]), inverse[slot, slot]
            cross, weight = numbers[SIGN, slot] * inverse[slot, pool], numbers[WEIGHT, slot]
            down = _gain(tableau, pool, length, own, cross, 0.0)
            up = _gain(tableau, pool, length, own, cross, weight) if kind == PART else 0.0
            if _score(down, up, gap) > best_score:
                best, best_score = slot, _score(down, up, gap)
    return best


@hot_subroutine
def _has_stand_in(
    gram: Floats, columns: Columns, tableau: Tableau, slot: int, marks: Indices, first: int
) -> bool:
    """Whether moving all of a column's z to an unused one costs far less than its drop promises."""
    positions, pools, diagonal = columns.positions, columns.pools, columns.diagonal
    coef, gradient, inverse = columns.coef, columns.gradient, tableau.inverse
    numbers, kinds = tableau.numbers, tableau.marks
    index, pool, scale = kinds[INDEX, slot], kinds[POOL, slot], numbers[SCALE, slot]
    length, row = abs(numbers[VALUE, slot]), gram[kinds[POSITION, slot]]
    own = (row[positions[index]] - diagonal[index]) * scale * scale
    promised = _STAND_IN * length / inverse[slot, slot]
    level = abs(gradient[index]) * scale
    least = max(level - 0.5 * promised, 0.0)
    for j in range(first, len(positions)):
        near = gradient[j] * gradient[j] > least * least * diagonal[j]
        if near and coef[j] == 0.0 and pools[j] == pool and marks[j] == 0:
            other = 1.0 / math.sqrt(diagonal[j])
            product = row[positions[j]] * scale * math.copysign(other, gradient[j] * coef[index])
            apart = own + (1.0 - diagonal[j]) * other * other - 2.0 * product
            if 2.0 * (level - abs(gradient[j]) * other) + length * apart < promised:
                return True
    return False


@hot_subroutine
def _best_cluster(tableau: Tableau, count: int, gap: float, sums: Floats, clusters: Indices) -> int:
    """Merge part columns, the most opposed first, and put the best cluster's signs in `ROW`.

    Returns its pool, or −1 if every cluster's z is a whole number.
    """
    inverse, numbers, kinds, best = tableau.inverse, tableau.numbers, tableau.marks, -1
    best_score = 0.0
    lengths, crosses = numbers[_LENGTH], numbers[_AT_POOL]
    for i in range(count):
        clusters[i], lengths[i] = i if kinds[KIND, i] == PART else -1, abs(numbers[VALUE, i])
        crosses[i] = numbers[SIGN, i] * inverse[i, kinds[POOL, i]]
        for j in range(count):
            sums[i, j] = numbers[SIGN, i] * numbers[SIGN, j] * inverse[i, j]
    start, end = ZERO, count
    while start < end:
        for i in range(start, end):
            pool = kinds[POOL, i]
            z = lengths[i] / numbers[VALUE, pool] if clusters[i] == i else 0.0
            if 1e-6 < z - math.floor(z) < 1.0 - 1e-6:
                down = _gain(tableau, pool, lengths[i], sums[i, i], crosses[i], math.floor(z) + 0.0)
                up = _gain(tableau, pool, lengths[i], sums[i, i], crosses[i], math.floor(z) + 1.0)
                if _score(down, up, gap) > best_score:
                    best, best_score = pool, _score(down, up, gap)
                    for j in range(count):
                        numbers[ROW, j] = numbers[SIGN, j] if clusters[j] == i else 0.0
        start, end, other, lowest = ZERO, ZERO, ZERO, 0.0
        for i in range(count):
            for j in range(i if clusters[i] == i else 0):
                if clusters[j] == j and kinds[POOL, j] == kinds[POOL, i]:
                    opposed = sums[i, j] * abs(sums[i, j]) / (sums[i, i] * sums[j, j])
                    if opposed < lowest:
                        start, end, other, lowest = i, i + 1, j, opposed
        if start < end:
            lengths[start], crosses[start] = (
                lengths[start] + lengths[other],
                crosses[start] + crosses[other],
            )
            for j in range(count):
                sums[start, j] += sums[other, j]
                clusters[j] = start if clusters[j] == other else clusters[j]
            for j in range(count):
                sums[j, start] += sums[j, other]
    return best


@hot_subroutine
def _mark_cluster(
    gram: Floats, c: Floats, columns: Columns, tableau: Tableau, count: int, pool: int,
    marks: Indices, first: int, scratch: Floats,
) -> float:  # fmt: skip
    """Choose the cluster, and the unused columns whose gradients would follow it rather than the
    rest of its pool if their levels parted. Returns the flops."""
    positions, pools, diagonal = columns.positions, columns.pools, columns.diagonal
    coef, gradient, numbers, kinds = columns.coef, columns.gradient, tableau.numbers, tableau.marks
    change, moved = scratch[0], scratch[1]
    multiply(tableau, count, ROW, VECTOR)
    for j in range(len(positions)):
        change[j] = 0.0
    for slot in range(count):
        if kinds[KIND, slot] >= PART:
            change[kinds[INDEX, slot]] = numbers[VECTOR, slot] * numbers[SCALE, slot]
            if numbers[ROW, slot] != 0.0 and marks[kinds[INDEX, slot]] == 0:
                marks[kinds[INDEX, slot]] = CHOSEN
    flops = price_columns(gram, c, positions, diagonal, change, moved, scratch[2])
    for j in range(first, len(positions)):
        if coef[j] == 0.0 and pools[j] == pool and marks[j] == 0:
            rise = (moved[j] - c[positions[j]]) * math.copysign(1.0, gradient[j])
            if numbers[VECTOR, pool] - rise / math.sqrt(diagonal[j]) > 0.5:
                marks[j] = CHOSEN
    return flops


@hot_subroutine
def choose(
    gram: Floats, c: Floats, columns: Columns, first: int, tableau: Tableau, count: int, gap: float,
    may_share: bool, marks: Indices, scratch: Floats, sums: Floats, clusters: Indices,
) -> float:  # fmt: skip
    """Mark some free columns, from `first` on, that have no mark yet. Returns the flops."""
    positions, pools, diagonal = columns.positions, columns.pools, columns.diagonal
    gradient, kinds = columns.gradient, tableau.marks
    slot, flops = _best_column(tableau, count, marks, gap), 100.0 * count
    if slot >= 0 and may_share and _has_stand_in(gram, columns, tableau, slot, marks, first):
        pool = _best_cluster(tableau, count, gap, sums, clusters)
        flops += 2.0 * count**3
        if pool >= 0:
            flops += _mark_cluster(gram, c, columns, tableau, count, pool, marks, first, scratch)
            chosen, others = ZERO, ZERO
            for j in range(first, len(positions)):
                chosen += marks[j] == CHOSEN
                others += marks[j] == 0 and pools[j] == pool
            if chosen and others:
                return flops
            for j in range(first, len(positions)):
                marks[j] *= marks[j] != CHOSEN
    best, largest = kinds[INDEX, slot] if slot >= 0 else -1, -1.0
    for j in range(first, len(positions) if best < 0 else 0):
        if marks[j] == 0 and not gradient[j] * gradient[j] / diagonal[j] <= largest:
            best, largest = j, gradient[j] * gradient[j] / diagonal[j]
    if best >= 0:
        marks[best] = CHOSEN
    return flops
