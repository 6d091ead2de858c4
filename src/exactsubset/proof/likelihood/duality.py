"""The one test behind every bound from a dual point. docs/proofs.md derives it.

Newton's method only proposes the means u. Nothing is assumed of them.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import fields, inlined, kernel
from exactsubset.proof.huge_cells import HUGE, hidden_rank, standardised
from exactsubset.proof.losses.entropies import entropy
from exactsubset.proof.rows import Rows, lengths_of
from exactsubset.proof.scaled import ROUNDOFF

FURTHEST_MOVE = 1e-11  # of a column, as a share of its length, to be orthogonal to the residuals
_BLOCK = 256  # rows are summed in blocks, each in any order
_LOST_IN_SUMS = 1e9  # typical deviations


@fields("f8[:, ::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], f8[::1], i8, b1")
class Dual(NamedTuple):
    """A loss in its canonical form, as shares of the scale. The last column is the intercept's."""

    columns: Floats  # one to a row, each of length 1 but for its huge cells
    ridge: Floats  # of each column
    y: Floats
    weights: Floats
    offset: Floats
    constant: Floats
    residuals: Floats  # weight·(y − u), of the last u
    kind: int
    lenient: bool  # whether a huge cell may move by `FURTHEST_MOVE` of itself


def make_dual(rows: Rows, level: float, rho: float, scale: float) -> Dual:
    """`level` is added to the offset, which changes nothing but the meaning of an intercept."""
    raw, (n, p) = rows.raw, rows.X.shape
    assert raw.weights is not None
    offset = np.full(n, level) + (0.0 if raw.offset is None else raw.offset)
    form = rows.loss.canonical_rows(raw.y, raw.weights, offset)
    columns, lengths, largest = np.zeros((p + 1, n)), np.full(p + 1, math.sqrt(n)), 0.0
    columns[p] = form.signs / lengths[p]
    for j in np.flatnonzero(rows.X.any(axis=0)):
        column, deviation = standardised(np.ascontiguousarray(raw.X[:, j]), rows.intercept)
        ordinary = np.where(np.abs(column) > HUGE * deviation, 0.0, column)
        shift, largest = (
            ordinary.mean() * rows.intercept,
            max(largest, abs(column).max() / deviation),
        )
        lengths[j] = lengths_of((ordinary - shift)[None])[0] or deviation
        columns[j] = (column - shift) * (form.signs / lengths[j])
    ridge = np.append((math.sqrt(rho / scale) * rows.divisors / lengths[:p]) ** 2, 0.0)
    lenient = largest <= HUGE or (
        largest < _LOST_IN_SUMS and p < min(n, 2000) and hidden_rank(rows, np.arange(p)) is None
    )
    y, weights, residuals = form.y.copy(), form.weights / scale, np.empty(n)
    ridge = np.fmin(ridge, 1e300) * (1 - 16 * ROUNDOFF)
    return Dual(
        columns, ridge, y, weights, form.offset, form.constant, residuals, form.kind, bool(lenient)
    )


@inlined
def _row(dual: Dual, i: int, u: float) -> tuple[float, float, float]:
    """A row's part of E(u), the size of the terms that it was rounded from, and its residual."""
    y, weight, constant = dual.y[i], dual.weights[i], dual.constant[i]
    (value, size), shift = entropy(dual.kind, u), (u - y) * dual.offset[i]
    size += abs(constant) + y + abs(shift)
    return weight * (value + constant + shift), weight * size, weight * (y - u)


@inlined
def _summing(n: int) -> float:
    return (min(n, _BLOCK) + n / _BLOCK + 12) * ROUNDOFF


@kernel(Dual, "f8[::1], i8[::1], f8[::1]", allocates=False, fastmath={"reassoc", "contract"})
def checked_bound(dual: Dual, means: Floats, live: Indices, signs: Floats) -> float:
    """No fit on the live columns is below this, which may be −∞. `signs` is empty, or by column."""
    n, residuals, total, sizes, parts, squares = len(dual.y), dual.residuals, 0.0, 0.0, 0.0, 0.0
    if len(means) < n:
        return -math.inf
    for start in range(0, n, _BLOCK):
        block = 0.0
        for i in range(np.uint64(start), np.uint64(min(start + _BLOCK, n))):
            value, size, residuals[i] = _row(dual, i, means[i])
            block, sizes, parts = block + value, sizes + abs(value), parts + size
            squares += residuals[i] * residuals[i]
        total += block
    length, taken = math.sqrt(squares), 0.0
    for j in live:
        column, product, size = dual.columns[j], 0.0, 0.0
        for start in range(0, n, _BLOCK):
            block = 0.0
            for i in range(np.uint64(start), np.uint64(min(start + _BLOCK, n))):
                block, size = block + column[i] * residuals[i], size + abs(column[i] * residuals[i])
            product += block
        pull = abs(product) if j >= len(signs) or not signs[j] else signs[j] * product
        pull += _summing(n) * size + 1e-300
        allowed = (FURTHEST_MOVE + _summing(n)) * (max(length, size) if dual.lenient else length)
        if not pull <= allowed + 2e-300:
            taken += 0.5 * pull * pull / dual.ridge[j]
    error = _summing(n) * sizes + 16 * ROUNDOFF * parts + (len(live) + 8) * ROUNDOFF * taken
    return total - taken - error if abs(total) + taken + error + length < math.inf else -math.inf
