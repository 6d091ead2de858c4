"""Lengths and means of columns, which are held one to a row of an array.

A proof is about the centred data, so the same input must give the same bits whatever its memory
order and the number of threads. Hence every sum here is NumPy's own, and none goes through BLAS.
"""

import numpy as np

from exactsubset.arrays import Floats

# How far storing a column in float64 may have moved it, as a share of its length.
RESOLUTION = 2.0**-51
_COARSEST_RESOLUTION = 1e-10
_BLOCK_ENTRIES = 1 << 18


def by_column(X: Floats, y: Floats) -> Floats:
    """A copy of the columns of [X y], one to a row."""
    columns = np.empty((X.shape[1] + 1, len(y)))
    for block in blocks(X):  # a transposition in pieces stays in the cache
        columns[:-1, block] = X[block].T
    columns[-1] = y
    return columns


def centre(columns: Floats, weights: Floats | None) -> Floats:
    """Centre each row of `columns` in place, and return the means."""
    total = float(columns.shape[1] if weights is None else weights.sum())
    return np.concatenate([_centre(columns[block], weights, total) for block in blocks(columns)])


def resolutions(
    means: Floats, lengths: Floats, weight_total: float, stored: float = RESOLUTION
) -> Floats:
    """Of each centred column. Centring keeps its rounding error but shortens it."""
    with np.errstate(over="ignore"):
        offsets = np.abs(means) / np.where(lengths > 0, lengths, np.inf) * np.sqrt(weight_total)
    return np.minimum(stored * np.hypot(1.0, offsets), _COARSEST_RESOLUTION)


def lengths_of(columns: Floats) -> Floats:
    """The Euclidean length of each row, with no overflow or underflow in the squares."""

    def measure(part: Floats) -> Floats:
        _, exponents = np.frexp(np.abs(part).max(axis=1))
        scaled = np.ldexp(part, -exponents[:, None])
        return np.ldexp(np.sqrt(np.square(scaled, out=scaled).sum(axis=1)), exponents)

    return np.concatenate([np.zeros(0), *(measure(columns[block]) for block in blocks(columns))])


def blocks(array: Floats) -> list[slice]:
    """Slices of the first axis, small enough that temporaries cost no memory to speak of."""
    step = max(1, _BLOCK_ENTRIES // array.shape[1])
    return [slice(start, start + step) for start in range(0, len(array), step)]


def _centre(columns: Floats, weights: Floats | None, weight_total: float) -> Floats:
    low, high = columns.min(axis=1), columns.max(axis=1)
    constant = high - low <= RESOLUTION * np.abs(high)  # 0.3 and 0.1 + 0.2 do not differ
    means = np.zeros(len(columns))
    for _ in range(2):  # the second pass removes the rounding error of the first mean
        shift = (columns if weights is None else columns * weights).sum(axis=1) / weight_total
        columns -= shift[:, None]
        means += shift
    columns[constant] = 0.0
    return np.where(constant, low, means)
