"""g = c − Ab for a sparse b, where A = Q − D(d)."""

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, brief_kernel, hot_subroutine


@hot_subroutine
def _next_used(b: Floats, size: int, start: int) -> int:
    while start < size and b[start] == 0.0:
        start += 1
    return start


@hot_subroutine
def price_columns(
    gram: Floats, c: Floats, columns: Indices, d: Floats, b: Floats, g: Floats, scratch: Floats
) -> float:
    """Fill g on these columns, four rows of Q at a time. Returns the flops."""
    size, width = len(columns), gram.shape[1]
    whole_rows = width < 4 * size  # cheaper than picking entries out
    for j in range(width if whole_rows else size):
        scratch[j] = 0.0
    flops, first = 0.0, _next_used(b, size, ZERO)
    while first < size:
        second = _next_used(b, size, first + 1)
        third = _next_used(b, size, second + 1)
        fourth = _next_used(b, size, third + 1)
        row1, b1 = gram[columns[first]], b[first]
        row2, b2 = (gram[columns[second]], b[second]) if second < size else (row1, 0.0)
        row3, b3 = (gram[columns[third]], b[third]) if third < size else (row1, 0.0)
        row4, b4 = (gram[columns[fourth]], b[fourth]) if fourth < size else (row1, 0.0)
        if whole_rows:
            for j in range(width):
                scratch[j] += b1 * row1[j] + b2 * row2[j] + b3 * row3[j] + b4 * row4[j]
        else:
            for j in range(size):
                at = np.uint64(columns[j])
                scratch[j] += b1 * row1[at] + b2 * row2[at] + b3 * row3[at] + b4 * row4[at]
        flops, first = flops + 4.0 * min(width, 4 * size), _next_used(b, size, fourth + 1)
    for j in range(size):
        at = np.uint64(columns[j])
        g[j] = c[at] + d[j] * b[j] - scratch[at if whole_rows else np.uint64(j)]
    return flops + 8.0 * size


@brief_kernel("f8[:, ::1], f8[::1], i8[::1], f8[::1], f8[::1]")
def gradient_at(gram: Floats, c: Floats, columns: Indices, d: Floats, b: Floats) -> Floats:
    g = np.empty(len(columns))
    price_columns(gram, c, columns, d, b, g, np.empty(gram.shape[1]))
    return g
