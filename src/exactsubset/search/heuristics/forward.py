"""Forward selection on a quadratic bᵀQb − 2cᵀb, by a Cholesky factor that grows a row a column."""

import math

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import any_order_subroutine, hot_subroutine, kernel

_DEPENDENT = 1e-11  # a column with less than this share of its square left adds nothing


@any_order_subroutine
def _dot(matrix: Floats, first: int, second: int) -> float:
    total = 0.0
    for i in range(matrix.shape[1]):
        total += matrix[first, i] * matrix[second, i]
    return total


@hot_subroutine
def _gain(
    blocks: Floats, at: int, first: int, width: int, slopes: Floats, least: Floats, work: Floats
) -> float:
    """How far a unit would lower the quadratic. What is left of its block of Q starts at `at`."""
    gain = 0.0
    for j in range(width):
        for i in range(j + 1):
            value = blocks[at + j * width + i]
            for h in range(i):
                value -= work[j, h] * work[i, h]
            if i < j:
                work[j, i] = value * work[i, i]
            else:  # the diagonal holds reciprocals, and 0 for a dependent column
                work[j, j] = 1 / math.sqrt(value) if value > least[first + j] else 0.0
        value = slopes[first + j]
        for h in range(j):
            value -= work[j, h] * work[width, h]
        work[width, j] = value * work[j, j]
        gain += work[width, j] ** 2
    return gain


@hot_subroutine
def _best_unit(gains: Floats, held: Indices, links: Indices, scores: Floats) -> int:
    """A unit that lacks parents lends them its gain, so that they come in first. −1 if none can."""
    lacking, shared = scores[0], scores[1]
    for unit in range(len(gains)):
        lacking[unit], shared[unit] = 0.0, gains[unit]
    for link in range(links.shape[1]):
        lacking[links[0, link]] += 1 - held[links[1, link]]
    for link in range(links.shape[1]):
        child, parent = links[0, link], links[1, link]
        if gains[child] >= 0 and gains[parent] >= 0:
            shared[parent] = max(
                shared[parent], (gains[child] + gains[parent]) / (1 + lacking[child])
            )
    best, most = -1, -0.5
    for unit in range(len(gains)):
        if not lacking[unit] and shared[unit] > most * (1 + 1e-9):  # ties go to the earliest
            best, most = unit, shared[unit]
    return best


@kernel(
    "f8[:, ::1], b1, f8[::1], f8[::1], i8[::1], i8[:, ::1], f8[:, ::1], f8[::1], i8",
    "i8[::1], i8[::1], i8[::1], f8[:, ::1], f8[::1]",
)
def select_forward(
    matrix: Floats, is_gram: bool, ridge: Floats, correlations: Floats, starts: Indices,
    links: Indices, uses: Floats, limits: Floats, n_given: int,
    order: Indices, ends: Indices, taken: Indices, factor: Floats, reduced: Floats,
) -> int:  # fmt: skip
    """Fill `order` with units, after its first `n_given`, and return how many it then has.

    Args:
        matrix: Q without its `ridge`; or else the columns, one to a row.
        starts: Where each unit's columns begin, and where the last one's end.
        links: A row of units, and a row of the units that those require.
        uses, limits: How much each unit uses of each limit, and how much there is.
        ends: Gets the number of independent columns after each unit.
        taken, factor, reduced: Get those columns, and R and z with RᵀR = Q and Rᵀz = c on them.
    """
    n_units, p, widest = len(starts) - 1, len(correlations), 1
    places = np.zeros(n_units + 1, np.int64)
    for unit in range(n_units):
        width = starts[unit + 1] - starts[unit]
        places[unit + 1], widest = places[unit] + width * width, max(widest, width)
    blocks, least, slopes = np.empty(places[n_units]), np.empty(p), correlations.copy()
    for unit in range(n_units):
        first, width = starts[unit], starts[unit + 1] - starts[unit]
        for j in range(first, first + width):
            at = places[unit] + (j - first) * width - first
            for i in range(first, j + 1):
                blocks[at + i] = matrix[j, i] if is_gram else _dot(matrix, j, i)
            blocks[at + j] += ridge[j]
            least[j] = _DEPENDENT * blocks[at + j]
    held, gains, left = np.zeros(n_units, np.int64), np.empty(n_units), limits.copy()
    work, scores, rank = np.empty((widest + 1, widest)), np.empty((2, n_units)), 0
    for step in range(len(order)):
        if step >= n_given:
            for unit in range(n_units):
                is_open = not held[unit]
                for limit in range(len(left)):
                    is_open = is_open and uses[limit, unit] <= left[limit]
                first, width = starts[unit], starts[unit + 1] - starts[unit]
                gains[unit] = -1.0
                if is_open:
                    gains[unit] = _gain(blocks, places[unit], first, width, slopes, least, work)
            order[step] = _best_unit(gains, held, links, scores)
            if order[step] < 0:
                return step
        chosen = order[step]
        held[chosen] = 1
        for limit in range(len(left)):
            left[limit] -= uses[limit, chosen]
        for column in range(starts[chosen], starts[chosen + 1]):
            row = factor[rank]
            for j in range(p):
                row[j] = matrix[column, j] if is_gram else _dot(matrix, column, j)
            row[column] += ridge[column]
            for earlier in range(rank):
                other, multiple = factor[earlier], factor[earlier, column]
                for j in range(p):
                    row[j] -= multiple * other[j]
            if not row[column] > least[column]:
                continue
            inverse = 1 / math.sqrt(row[column])
            taken[rank], reduced[rank] = column, slopes[column] * inverse
            for j in range(p):
                row[j] *= inverse
                slopes[j] -= reduced[rank] * row[j]
            for unit in range(n_units):
                first, width = starts[unit], starts[unit + 1] - starts[unit]
                for j in range(width):
                    for i in range(j + 1):
                        blocks[places[unit] + j * width + i] -= row[first + j] * row[first + i]
            rank += 1
        ends[step] = rank
    return len(order)
