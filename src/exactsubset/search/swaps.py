"""Compiled local search: forward selection, then swaps with a tabu list, then restarts.

It only proposes subsets, which are fitted again before they count, so its updates may drift.
For the chosen columns S it keeps Q_SS⁻¹Q_S in `rows`, and Q_SS⁻¹ with the fit in `inverse`.
"""

import math

import numpy as np

from exactsubset.numerics.compiling import hot_subroutine, kernel
from exactsubset.problem import Floats, Indices

_DEPENDENT = 1e-11  # a column with less than this left of its length adds nothing
_TIE = 1e-14
_MOST_TICKS = 100_000_000  # of one call, once it has a subset
# Rows of `vectors`: what is left of each column's length and of its product with y; scratch.
_LENGTH, _PRODUCT, _SCRATCH = range(3)


@hot_subroutine
def _add(
    gram: Floats, column: int, size: int, slots: Indices, rows: Floats, inverse: Floats,
    vectors: Floats,
) -> float:  # fmt: skip
    """Put a column in slot `size`. Returns the fall in RSS."""
    width, last = len(gram), inverse.shape[1] - 1
    lengths, products, left, new = (
        vectors[_LENGTH],
        vectors[_PRODUCT],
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
    return coef * coef * pivot


@hot_subroutine
def _remove(
    slot: int, size: int, slots: Indices, rows: Floats, inverse: Floats, vectors: Floats
) -> float:
    """Take a slot's column out, and move the last one there. Returns the rise in RSS."""
    width, last, final = rows.shape[1], inverse.shape[1] - 1, size - 1
    old, lengths, products = rows[slot], vectors[_LENGTH], vectors[_PRODUCT]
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
    slots[slot], inverse[slot, last] = slots[final], inverse[final, last]
    return coef * coef * scale


@hot_subroutine
def _best_addition(
    gram: Floats, starts: Indices, barred: Indices, step: int, size: int, slots: Indices,
    rows: Floats, vectors: Floats, block: Floats,
) -> int:  # fmt: skip
    """The unit whose entry lowers the RSS most, of those not barred at this step; or −1."""
    best, best_gain = -1, -1.0
    for unit in range(len(starts) - 1):
        if barred[unit] > step:
            continue
        start, width, gain = starts[unit], starts[unit + 1] - starts[unit], 0.0
        for i in range(width):
            block[i, i], block[i, width] = vectors[_LENGTH, start + i], vectors[_PRODUCT, start + i]
            for j in range(i + 1, width):
                block[i, j] = gram[start + i, start + j]
        for slot in range(size if width > 1 else 0):
            for i in range(width - 1):
                share = gram[slots[slot], start + i]
                for j in range(i + 1, width):
                    block[i, j] -= share * rows[slot, start + j]
        for i in range(width):
            if block[i, i] > _DEPENDENT:
                gain += block[i, width] * block[i, width] / block[i, i]
                for j in range(i + 1, width):
                    for later in range(j, width + 1):
                        block[j, later] -= block[i, j] / block[i, i] * block[i, later]
        if gain > best_gain + _TIE:
            best, best_gain = unit, gain
    return best


@hot_subroutine
def _best_swap(
    barred: Indices, held: Indices, step: int, size: int, slots: Indices, rows: Floats,
    inverse: Floats, vectors: Floats, ties_only: bool,
) -> tuple[int, int]:  # fmt: skip
    """The single columns to let out and in, or (−1, −1). With `ties_only`, for an earlier tie."""
    leaving, entering, best = -1, -1, _TIE if ties_only else math.inf
    lengths, products = vectors[_LENGTH], vectors[_PRODUCT]
    for slot in range(size):
        if held[slots[slot]] > step:
            continue
        row, scale, coef = rows[slot], 1.0 / inverse[slot, slot], inverse[slot, -1]
        loss = coef * coef * scale
        for j in range(slots[slot] if ties_only else len(row)):
            product = products[j] + row[j] * coef * scale
            length = lengths[j] + row[j] * row[j] * scale
            if (
                product * product > (loss - best) * length
                and length > _DEPENDENT
                and barred[j] <= step
            ):
                leaving, entering, best = slots[slot], j, loss - product * product / length
                if ties_only:
                    return leaving, entering
    return leaving, entering


@kernel("f8[:, ::1], f8[::1], i8[::1], i8[::1], i8, i8, i8, i8, i8, i8, b1")
def search_swaps(
    gram: Floats, correlations: Floats, starts: Indices, given: Indices, n_fixed: int, k: int,
    most_columns: int, rounds: int, patience: int, seed: int, ties_only: bool,
) -> tuple[Indices, float, int]:  # fmt: skip
    """The best k units found from those given, whose first `n_fixed` stay; their RSS; the ticks.

    A round ends after `patience` moves that set no record. With `ties_only`, it instead swaps
    columns for earlier ones that fit as well, so that tied optima end at the same subset.
    """
    width, n_units, always = len(gram), len(starts) - 1, 1 << 60
    widest = 1
    for unit in range(n_units):
        widest = max(widest, starts[unit + 1] - starts[unit])
    rows, vectors = np.empty((most_columns + 1, width)), np.empty((3, width))
    inverse, block = np.empty((most_columns + 1, most_columns + 2)), np.empty((widest, widest + 1))
    lists = np.empty((6, width + 1), np.int64)
    slots, barred, held, chosen, best, queue = (
        lists[0],
        lists[1],
        lists[2],
        lists[3],
        lists[4],
        lists[5],
    )
    best_rss, best_count, ticks, random = math.inf, len(given), 0, 1 + seed % 2147483646
    for i in range(best_count):
        best[i] = given[i]
    for round_number in range(rounds):
        if ticks > _MOST_TICKS:
            break
        for j in range(width):
            vectors[_LENGTH, j], vectors[_PRODUCT, j], barred[j], held[j] = (
                gram[j, j],
                correlations[j],
                0,
                0,
            )
        for i in range(best_count):
            queue[i] = best[i]
        for _ in range(
            2 + round_number % max(k - n_fixed, 1) if round_number and k > n_fixed else 0
        ):
            random = random * 48271 % 2147483647
            queue[n_fixed + random % (k - n_fixed)] = random // k % n_units
        size, count, queued, step, stale, rss, record = 0, 0, 0, 0, 0, 1.0, math.inf
        while True:
            ticks += 200 + width * (size + 4) * (1 if widest == 1 else 4)
            entering, leaving = -1, -1
            if queued < best_count and step == 0:
                entering, queued = queue[queued], queued + 1
                if barred[entering]:
                    continue
            elif count == k:
                step, stale = step + 1, 0 if rss < record - _TIE else stale + 1
                record = min(record, rss)
                if rss < best_rss - _TIE or ties_only or best_rss == math.inf:
                    best_rss, best_count = rss, k
                    for i in range(k):
                        best[i] = chosen[i]
                if stale > patience or not n_fixed < k < n_units or ticks > _MOST_TICKS:
                    break
                if widest == 1:
                    leaving, entering = _best_swap(
                        barred, held, step, size, slots, rows, inverse, vectors, ties_only
                    )
                elif not ties_only:
                    leaving = chosen[n_fixed]  # the oldest
                if leaving < 0:
                    break
            random = random * 48271 % 2147483647
            if leaving >= 0:
                for slot in range(size - 1, -1, -1):
                    if starts[leaving] <= slots[slot] < starts[leaving + 1]:
                        rss += _remove(slot, size, slots, rows, inverse, vectors)
                        size -= 1
                kept = 0
                for i in range(count):
                    chosen[kept] = chosen[i]
                    kept += chosen[i] != leaving
                count = kept
                barred[leaving] = step + 3 + random % 5 if widest == 1 and not ties_only else 0
            if entering < 0:
                entering = _best_addition(
                    gram, starts, barred, step, size, slots, rows, vectors, block
                )
                if entering < 0:
                    break
            for column in range(starts[entering], starts[entering + 1]):
                if vectors[_LENGTH, column] > _DEPENDENT:
                    rss -= _add(gram, column, size, slots, rows, inverse, vectors)
                    size += 1
            barred[entering], held[entering] = always, step + 2 if step and not ties_only else 0
            if count < n_fixed:
                held[entering] = always
            chosen[count], count = entering, count + 1
    return best[:best_count], best_rss, ticks
