"""Following the root's exact dependences down the tree, in compiled code.

A row holds a null vector of the scaled X, and last a bound on the length of its product with X.
Eliminating the absent columns leaves the dependences among those that are present. Each of them
makes one column spare: the others span it, once it is moved by the row's error over its entry.
"""

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import hot_subroutine, kernel

# The role of a column: whether it is there, and how readily it may be called spare.
ABSENT, SPARE_FIRST, SPARE_LAST = range(3)
# What is found of it. An entangled column is in a dependence, so dropping it alone loses nothing.
INDEPENDENT, ENTANGLED, SPARE = range(3)

# A dependence that would move a column by more than this share of its length is forgotten.
FURTHEST_MOVE = 1e-10
# Passing a subset by for one without a redundant unit can repeat, so it may move a column less.
FURTHEST_REDUNDANT_MOVE = 1e-12
_CANCELLED = 1024.0  # times its row's error, an entry that cancels counts as 0


@hot_subroutine
def _clear_column(rows: Floats, count: int, pivot_row: int, column: int) -> None:
    size, source = rows.shape[1] - 1, rows[pivot_row]
    for index in range(count):
        row = rows[index]
        if index == pivot_row or row[column] == 0.0:
            continue
        factor = row[column] / source[column]
        error = row[size] + abs(factor) * source[size]
        for j in range(size):
            if source[j] != 0.0:
                before, term = row[j], factor * source[j]
                row[j] -= term
                error += 2.0**-52 * (abs(before) + abs(term))
                if j == column or (before != 0.0 and abs(row[j]) <= _CANCELLED * error):
                    error, row[j] = error + abs(row[j]), 0.0
        row[size] = error


@hot_subroutine
def _swap(rows: Floats, first: int, second: int) -> None:
    for j in range(rows.shape[1] if first != second else 0):
        rows[first, j], rows[second, j] = rows[second, j], rows[first, j]


@kernel("f8[:, ::1], i8[::1], f8[:, ::1], i8[::1], i8[::1]", allocates=False)
def find_spare(
    null: Floats, roles: Indices, rows: Floats, pivots: Indices, marks: Indices
) -> tuple[int, float]:
    """Mark each column, and leave the dependences that remain in `rows`, with their spare columns.

    Returns how many remain, and the furthest move; one past `FURTHEST_MOVE` means that one was
    forgotten.
    """
    count, size = len(null), null.shape[1] - 1
    for index in range(count):
        for j in range(size + 1):
            rows[index, j] = null[index, j]
    for column in range(size):
        marks[column], best, sharpest = INDEPENDENT, -1, 0.0
        for index in range(count if roles[column] == ABSENT else 0):
            if abs(rows[index, column]) > sharpest * rows[index, size]:
                best, sharpest = index, abs(rows[index, column]) / rows[index, size]
        if best >= 0:
            _clear_column(rows, count, best, column)
            count -= 1
            _swap(rows, best, count)
    done, furthest = 0, 0.0
    for role in range(SPARE_FIRST, SPARE_LAST + 1):
        for index in range(done, count):
            best, largest = -1, 0.0
            for column in range(size):
                if roles[column] == role and abs(rows[index, column]) > largest:
                    best, largest = column, abs(rows[index, column])
            if best >= 0 and rows[index, size] <= FURTHEST_MOVE * largest:
                _clear_column(rows, count, index, best)
                _swap(rows, index, done)
                pivots[done], done = best, done + 1
    if done < count:
        furthest = 1.0
    count = 0
    for index in range(done):
        move = rows[index, size] / abs(rows[index, pivots[index]])
        furthest = max(furthest, move)
        if move <= FURTHEST_MOVE:
            for column in range(size):
                if rows[index, column] != 0.0:
                    marks[column] = max(marks[column], ENTANGLED)
            marks[pivots[index]], pivots[count] = SPARE, pivots[index]
            _swap(rows, index, count)
            count += 1
    return count, furthest
