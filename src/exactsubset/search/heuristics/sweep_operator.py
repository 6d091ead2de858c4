"""The sweep operator, which lets units into and out of a fit. Its updates may drift.

A column of a chosen unit that the swept ones span stays unswept, until one of those leaves.
"""

from typing import NamedTuple

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import hot_subroutine, inlined

DEPENDENT = 1e-11  # a column with less than this left of its length adds nothing

# Rows of `vectors`: what is left of each column's length and of its product with y; whether it is
# swept; scratch.
LENGTH, PRODUCT, SWEPT, _SCRATCH = range(4)


class Sweep(NamedTuple):
    """A Gram matrix Q, swept on the columns S."""

    gram: Floats
    starts: Indices  # of the units
    slots: Indices  # the swept columns
    rows: Floats  # Q_SS⁻¹Q_S
    inverse: Floats  # Q_SS⁻¹, and last the coefficients
    vectors: Floats
    block: Floats  # scratch


@hot_subroutine
def _add(
    gram: Floats, column: int, size: int, slots: Indices, rows: Floats, inverse: Floats,
    vectors: Floats,
) -> float:  # fmt: skip
    """Put a column in slot `size`. Returns the fall in RSS."""
    width, last = len(gram), inverse.shape[1] - 1
    lengths, products, left, new = (
        vectors[LENGTH],
        vectors[PRODUCT],
        vectors[_SCRATCH],
        rows[size],
    )
    pivot, source = lengths[column], gram[column]
    coef = products[column] / pivot
    for j in range(width):
        left[j] = source[j]
    for slot in range(size):
        share, row = source[slots[slot]], rows[slot]
        for j in range(width):
            left[j] -= share * row[j]
    for j in range(width):
        new[j] = left[j] * (1.0 / pivot)
        lengths[j] -= left[j] * new[j]
        products[j] -= left[j] * coef
    for slot in range(size):
        inverse[slot, size] = inverse[size, slot] = -rows[slot, column] / pivot
    for slot in range(size):
        share, row = rows[slot, column], rows[slot]
        for other in range(size):
            inverse[slot, other] -= share * inverse[size, other]
        inverse[slot, last] -= share * coef
        for j in range(width):
            row[j] -= share * new[j]
    slots[size], inverse[size, size], inverse[size, last] = column, 1.0 / pivot, coef
    vectors[SWEPT, column] = 1.0
    return coef * coef * pivot


@hot_subroutine
def _remove(
    slot: int, size: int, slots: Indices, rows: Floats, inverse: Floats, vectors: Floats
) -> float:
    """Take a slot's column out, and move the last one there. Returns the rise in RSS."""
    width, last, final = rows.shape[1], inverse.shape[1] - 1, size - 1
    old, lengths, products = rows[slot], vectors[LENGTH], vectors[PRODUCT]
    scale, coef = 1.0 / inverse[slot, slot], inverse[slot, last]
    for j in range(width):
        lengths[j] += old[j] * old[j] * scale
        products[j] += old[j] * coef * scale
    for other in range(size):
        if other != slot:
            share, row = inverse[other, slot] * scale, rows[other]
            for j in range(width):
                row[j] -= share * old[j]
            for j in range(size):
                inverse[other, j] -= share * inverse[slot, j]
            inverse[other, last] -= share * coef
    for j in range(width):
        old[j] = rows[final, j]
    for j in range(size):
        inverse[slot, j] = inverse[final, j]
    for j in range(size):
        inverse[j, slot] = inverse[j, final]
    vectors[SWEPT, slots[slot]] = 0.0
    slots[slot], inverse[slot, last] = slots[final], inverse[final, last]
    return coef * coef * scale


@hot_subroutine
def enter(sweep: Sweep, unit: int, size: int) -> tuple[int, float]:
    """Sweep the unit's columns that add something. Returns the new size and the fall in RSS."""
    gram, starts, slots, rows = sweep.gram, sweep.starts, sweep.slots, sweep.rows
    inverse, vectors = sweep.inverse, sweep.vectors
    fall = 0.0
    for column in range(starts[unit], starts[unit + 1]):
        if vectors[LENGTH, column] > DEPENDENT and not vectors[SWEPT, column] and size < len(rows):
            fall += _add(gram, column, size, slots, rows, inverse, vectors)
            size += 1
    return size, fall


@hot_subroutine
def leave(sweep: Sweep, unit: int, size: int, chosen: Indices, count: int) -> tuple[int, float]:
    """Take out one of the chosen units. Returns the new size and the rise in RSS."""
    starts, slots, rows, inverse = sweep.starts, sweep.slots, sweep.rows, sweep.inverse
    vectors = sweep.vectors
    rise = 0.0
    for slot in range(size - 1, -1, -1):
        if starts[unit] <= slots[slot] < starts[unit + 1]:
            rise += _remove(slot, size, slots, rows, inverse, vectors)
            size -= 1
    for i in range(count):
        if chosen[i] != unit:
            size, fall = enter(sweep, chosen[i], size)
            rise -= fall
    return size, rise


@hot_subroutine
def _eliminate_block(block: Floats, width: int, least: float) -> tuple[float, int]:
    """vᵀA⁻¹v for the upper triangle of A with v beside it, and the rank of A."""
    gain, rank = 0.0, 0
    for i in range(width):
        if block[i, i] > least:
            gain, rank = gain + block[i, width] * block[i, width] / block[i, i], rank + 1
            for j in range(i + 1, width):
                share = block[i, j] / block[i, i]
                for later in range(j, width + 1):
                    block[j, later] -= share * block[i, later]
    return gain, rank


@hot_subroutine
def _group_gain(sweep: Sweep, start: int, width: int, size: int) -> tuple[float, int]:
    gram, slots, rows, vectors = sweep.gram, sweep.slots, sweep.rows, sweep.vectors
    block = sweep.block
    for i in range(width):
        block[i, i], block[i, width] = vectors[LENGTH, start + i], vectors[PRODUCT, start + i]
        for j in range(i + 1, width):
            block[i, j] = gram[start + i, start + j]
    for slot in range(size):
        for i in range(width - 1):
            share = gram[slots[slot], start + i]
            for j in range(i + 1, width):
                block[i, j] -= share * rows[slot, start + j]
    return _eliminate_block(block, width, DEPENDENT)


@inlined
def gain_of(sweep: Sweep, unit: int, size: int) -> tuple[float, int]:
    """How far the unit's entry would lower the RSS, and raise the rank."""
    starts, vectors = sweep.starts, sweep.vectors
    start, width = starts[unit], starts[unit + 1] - starts[unit]
    if width > 1:
        return _group_gain(sweep, start, width, size)
    if vectors[LENGTH, start] > DEPENDENT:
        return vectors[PRODUCT, start] ** 2 / vectors[LENGTH, start], 1
    return 0.0, 0


@hot_subroutine
def loss_of(
    sweep: Sweep, unit: int, size: int, chosen: Indices, count: int
) -> tuple[int, float, int]:
    """The size, and how far the unit's leaving would raise the RSS and lower the rank."""
    starts, slots, rows, inverse = sweep.starts, sweep.slots, sweep.rows, sweep.inverse
    vectors, block = sweep.vectors, sweep.block
    width, columns, stands_in = 0, 0, False
    for slot in range(size):
        if starts[unit] <= slots[slot] < starts[unit + 1]:
            block[width, -1], width = slot, width + 1
    for i in range(count):
        columns += starts[chosen[i] + 1] - starts[chosen[i]]
    for i in range(count if columns > size else 0):
        for column in range(starts[chosen[i]], starts[chosen[i] + 1]):
            for j in range(0 if vectors[SWEPT, column] or chosen[i] == unit else width):
                stands_in |= abs(rows[int(block[j, -1]), column]) > 1e-7
    if stands_in:
        smaller, rise = leave(sweep, unit, size, chosen, count)
        return enter(sweep, unit, smaller)[0], rise, size - smaller
    for i in range(width):
        block[i, width] = inverse[int(block[i, -1]), -1]
        for j in range(i, width):
            block[i, j] = inverse[int(block[i, -1]), int(block[j, -1])]
    return size, _eliminate_block(block, width, DEPENDENT)[0], width
