"""Both of a replay's tests eliminate columns from a symmetric matrix and look at its last corner.

Forward, the in-columns leave the Gram matrix, and the corner is a bound on their fit. Backward, the
out-columns leave the inverse, and the corner is minus a bound on the fit of all the others
together. A pivot that is not positive spreads NaN, which passes no test.

`steps[t]` holds, after t pivots, the factor's latest row, the diagonal and the last column. Steps
are computed only when a leaf needs them.
"""

import math
from typing import NamedTuple

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import any_order_subroutine, fields, hot_subroutine
from exactsubset.proof.squares.replay.state import COUNT, PIVOTS, READY

ROW, DIAGONAL, LAST = range(3)


@fields("i8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1]")
class Work(NamedTuple):
    """Scratch space."""

    listed: Indices  # columns
    factor: Floats  # of those
    vectors: Floats
    packed: Floats  # their rows of the steps' factor


@any_order_subroutine
def _product(rows: Floats, i: int, j: int, length: int) -> float:
    total = 0.0
    for s in range(length):
        total += rows[i, s] * rows[j, s]
    return total


@hot_subroutine
def reciprocal_root(pivot: float) -> float:
    return 1.0 / math.sqrt(pivot) if pivot > 1e-100 else math.nan


@hot_subroutine
def begin(matrix: Floats, steps: Floats) -> None:
    """The step before any pivot."""
    for j in range(matrix.shape[1]):
        steps[0, DIAGONAL, j] = matrix[j, j] if j < len(matrix) else 0.0
        steps[0, LAST, j] = matrix[-1, j]


@hot_subroutine
def eliminate(matrix: Floats, steps: Floats, tree: Indices, state: Indices, way: int) -> None:
    """Bring `steps` up to date, left-looking."""
    y, width = len(matrix) - 1, matrix.shape[1]
    for t in range(state[READY + way], state[COUNT + way]):
        column, row = tree[PIVOTS + way, t], steps[t + 1, ROW]
        for j in range(width):
            row[j] = matrix[column, j]
        for s in range(1, t - 2, 4):
            a, b, c, d = steps[s, ROW], steps[s + 1, ROW], steps[s + 2, ROW], steps[s + 3, ROW]
            fa, fb, fc, fd = a[column], b[column], c[column], d[column]
            for j in range(width):
                row[j] = row[j] - fa * a[j] - fb * b[j] - fc * c[j] - fd * d[j]
        for s in range(t - t % 4 + 1, t + 1):
            a = steps[s, ROW]
            fa = a[column]
            for j in range(width):
                row[j] -= fa * a[j]
        scale = reciprocal_root(row[column])
        at_y, old, new = row[y] * scale, steps[t], steps[t + 1]
        for j in range(width):
            row[j] *= scale
        for j in range(width):
            new[DIAGONAL, j] = old[DIAGONAL, j] - row[j] * row[j]
        for j in range(width):
            new[LAST, j] = old[LAST, j] - row[j] * at_y
    state[READY + way] = state[COUNT + way]


@hot_subroutine
def corner_after(matrix: Floats, steps: Floats, t: int, columns: Indices, work: Work) -> float:
    """The corner once these columns are eliminated too."""
    factor, packed, size = work.factor, work.packed, len(columns)
    corner, at_y = steps[t, DIAGONAL, len(matrix) - 1], factor[size]
    for i in range(size):
        for s in range(t):
            packed[i, s] = steps[s + 1, ROW, columns[i]]
        for j in range(i + 1):
            entry = matrix[columns[i], columns[j]] - _product(packed, i, j, t)
            for s in range(j):
                entry -= factor[i, s] * factor[j, s]
            factor[i, j] = entry * factor[j, j] if j < i else reciprocal_root(entry)
        entry = steps[t, LAST, columns[i]]
        for s in range(i):
            entry -= factor[i, s] * at_y[s]
        at_y[i] = entry * factor[i, i]
        corner -= at_y[i] * at_y[i]
    return corner


@hot_subroutine
def list_columns(starts: Indices, unit: int, listed: Indices, count: int) -> int:
    for column in range(starts[unit], starts[unit + 1]):
        listed[count] = column
        count += 1
    return count
