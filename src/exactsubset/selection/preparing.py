"""The transformation made once before the solver, and undone after it.

A proof holds a fingerprint of the transformed data, so the same input must give the same bits
whatever its memory order and the number of threads. Hence every sum here is NumPy's own, along a
contiguous column, and none goes through BLAS.
"""

from dataclasses import dataclass

import numpy as np

from exactsubset.problem import RESOLUTION, Floats
from exactsubset.selection.data import Data, Rows, Summary

_COARSEST_RESOLUTION = 1e-10
# A summary carries the rounding of many QR updates as well as that of the stored values.
_SUMMARY_RESOLUTION = 128 * RESOLUTION
_BLOCK_ENTRIES = 1 << 18


@dataclass(frozen=True, eq=False)
class Prepared:
    """Weighted, centred and perhaps scaled data, on which the solver needs no intercept.

    Attributes:
        resolution: For `make_problem`: how far rounding may have moved a column.
        means: What was taken from each column of [X y]; zeros without an intercept.
        lengths: The length of each column of X before scaling; 0 for a constant column.
        divisors: What each column of X was divided by.
        n: The number of observations in the criteria: the total of whole-number weights, and
            otherwise the number of rows with a positive weight.
        n_distinct: The number of different rows, counted up to a few times the columns.
        total: The sum of squares of y here, which is the RSS of the empty model.
    """

    X: Floats
    y: Floats
    resolution: float
    intercept: bool
    means: Floats
    lengths: Floats
    divisors: Floats
    n: float
    n_distinct: int
    total: float

    def restore(self, coef: Floats) -> tuple[Floats, float]:
        """The solver's coefficients in the data's own units, and the intercept."""
        restored = coef / self.divisors
        return restored, float(self.means[-1] - (self.means[:-1] * restored).sum())


def prepare(data: Data, *, intercept: bool = True, scale: bool = False) -> Prepared:
    """Weight the rows, centre the columns, and with `scale` give those of X unit length."""
    if isinstance(data, Summary):
        columns, means = _summary_columns(data, intercept)
        resolution, weight_total = _SUMMARY_RESOLUTION, data.weight_total
        n = weight_total if data.whole_weights else data.n_rows
        n_distinct = data.n_rows
    else:
        if data.weights is not None and not data.weights.all():
            data = data.take(np.flatnonzero(data.weights))
        resolution, weight_total = RESOLUTION, data.weight_total
        whole = data.weights is None or not (data.weights % 1).any()
        n = weight_total if whole else len(data.y)
        n_distinct = _count_distinct(data)
        columns, means = _row_columns(data, intercept)

    X = columns[:-1]
    lengths = np.concatenate([_lengths(X[block]) for block in _blocks(X)])
    varying = lengths > 0
    # Centring keeps a column's rounding error but shortens the column.
    offsets = np.abs(means[:-1][varying]) / lengths[varying] * np.sqrt(weight_total)
    magnification = float(np.sqrt(1 + offsets.max(initial=0.0) ** 2))
    divisors = np.where(varying & scale, lengths, 1.0)
    if scale:
        X /= divisors[:, None]
    columns.flags.writeable = False
    return Prepared(
        X=columns[:-1].T,
        y=columns[-1],
        resolution=min(resolution * magnification, _COARSEST_RESOLUTION),
        intercept=intercept,
        means=means,
        lengths=lengths,
        divisors=divisors,
        n=float(n),
        n_distinct=n_distinct,
        total=float(np.square(columns[-1]).sum()),
    )


def _row_columns(rows: Rows, intercept: bool) -> tuple[Floats, Floats]:
    """The transformed columns of [X y], one to a row of the result, and their means."""
    n_rows, n_columns = rows.X.shape
    columns = np.empty((n_columns + 1, n_rows))
    for block in _blocks(rows.X):  # a transposition in pieces stays in the cache
        columns[:-1, block] = rows.X[block].T
    columns[-1] = rows.y
    means = np.zeros(n_columns + 1)
    if intercept:
        for block in _blocks(columns):
            means[block] = _centre(columns[block], rows.weights, rows.weight_total)
    if rows.weights is not None:
        columns *= np.sqrt(rows.weights)
    return columns, means


def _centre(columns: Floats, weights: Floats | None, weight_total: float) -> Floats:
    """Centre in place, and return the means."""
    low, high = columns.min(axis=1), columns.max(axis=1)
    constant = high - low <= RESOLUTION * np.abs(high)  # 0.3 and 0.1 + 0.2 do not differ
    means = np.zeros(len(columns))
    for _ in range(2):  # the second pass removes the rounding error of the first mean
        shift = (columns if weights is None else columns * weights).sum(axis=1) / weight_total
        columns -= shift[:, None]
        means += shift
    columns[constant] = 0.0
    return np.where(constant, low, means)


def _summary_columns(summary: Summary, intercept: bool) -> tuple[Floats, Floats]:
    columns = np.array(summary.factor.T, dtype=np.float64, order="C")
    means = np.array(summary.means, dtype=np.float64)
    level = means * np.sqrt(summary.weight_total)
    columns[_lengths(columns) <= 4 * RESOLUTION * np.abs(level)] = 0.0
    if intercept:
        return columns, means
    return np.hstack([columns, level[:, None]]), np.zeros_like(means)


def _lengths(columns: Floats) -> Floats:
    """Euclidean lengths, with no overflow or underflow in the squares."""
    _, exponents = np.frexp(np.abs(columns).max(axis=1))
    scaled = np.ldexp(columns, -exponents[:, None])
    return np.ldexp(np.sqrt(np.square(scaled, out=scaled).sum(axis=1)), exponents)


def _count_distinct(rows: Rows) -> int:
    """Repeating a row, like weighting it, does nothing to keep a model from fitting exactly."""
    enough = 32 * (rows.X.shape[1] + 1)
    if len(np.unique(rows.y[: 2 * enough])) >= min(enough, len(rows.y)):
        return min(enough, len(rows.y))
    seen: set[int] = set()
    for block in _blocks(rows.X):
        seen.update(hash(row.tobytes()) for row in np.column_stack([rows.X[block], rows.y[block]]))
        if len(seen) >= enough:
            return enough
    return len(seen)


def _blocks(array: Floats) -> list[slice]:
    """Slices of the first axis, small enough that temporaries cost no memory to speak of."""
    step = max(1, _BLOCK_ENTRIES // array.shape[1])
    return [slice(start, start + step) for start in range(0, len(array), step)]
