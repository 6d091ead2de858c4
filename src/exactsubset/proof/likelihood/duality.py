"""The one test behind every bound from a dual point. docs/proofs.md derives it.

Newton's method only proposes the means u. Nothing is assumed of them.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import any_order_subroutine, fields, kernel
from exactsubset.proof.huge_cells import HUGE, hidden_rank, standardised
from exactsubset.proof.losses.base import RISK_SETS, SOFTMAX, CanonicalRows
from exactsubset.proof.losses.entropies import BLOCK, Form, rowwise_value, softmax_value, summing
from exactsubset.proof.losses.risk_sets import risk_sets_value
from exactsubset.proof.rows import Rows, lengths_of
from exactsubset.proof.scaled import ROUNDOFF

FURTHEST_MOVE = 1e-11  # of a column, as a share of its length, to be orthogonal to the residuals
_LOST_IN_SUMS = 1e9  # typical deviations


@fields(Form, "f8[:, ::1], f8[::1], b1, f8")
class Dual(NamedTuple):
    """A loss and its columns. The intercepts' columns follow those of X."""

    form: Form
    columns: Floats  # one to a row, each of length 1 but for its huge cells
    ridge: Floats  # of each column
    lenient: bool  # whether a huge cell may move by `FURTHEST_MOVE` of itself
    ceiling: float  # above which no bound from this loss counts


def make_form(rows: CanonicalRows, scale: float) -> Form:
    y, offset = (np.atleast_2d(one).copy() for one in (rows.y, rows.offset))
    residuals, scratch = np.empty_like(y), np.empty((len(rows.times), 6))
    weights = rows.weights / scale
    return Form(
        y, weights, offset, rows.constant, rows.times, residuals, scratch, rows.kind, rows.n_gaps
    )


def make_dual(rows: Rows, level: Floats, rho: float, scale: float) -> Dual:
    """`level` is added to the offset, which changes nothing but the meaning of the intercepts."""
    raw, p = rows.raw, rows.X.shape[1]
    assert raw.weights is not None
    offset = level[:, None] + (np.zeros(len(raw.y)) if raw.offset is None else raw.offset)
    form = rows.loss.canonical_rows(raw.y, raw.weights, offset)
    intercepts = form.signs[None] if form.intercepts is None else form.intercepts
    intercepts = intercepts[: len(intercepts) * rows.intercept]
    columns = np.zeros((p + len(intercepts), len(form.signs)))
    columns[p:], lengths, largest = (
        intercepts / np.linalg.norm(intercepts, axis=1)[:, None],
        np.ones(p),
        0.0,
    )
    for j in np.flatnonzero(rows.X.any(axis=0)):
        column = np.ascontiguousarray(
            raw.X[:, j] if form.sources is None else raw.X[form.sources, j]
        )
        column, deviation = standardised(column, rows.intercept)
        ordinary = np.where(np.abs(column) > HUGE * deviation, 0.0, column)
        shift, largest = (
            ordinary.mean() * rows.intercept,
            max(largest, abs(column).max() / deviation),
        )
        lengths[j] = lengths_of((ordinary - shift)[None])[0] or deviation
        columns[j] = (column - shift) * (form.signs / lengths[j])
    ridge = np.pad((math.sqrt(rho / scale) * rows.divisors / lengths) ** 2, (0, len(intercepts)))
    lenient = largest <= HUGE or (
        largest < _LOST_IN_SUMS
        and p < min(len(raw.y), 2000)
        and hidden_rank(rows, np.arange(p)) is None
    )
    ridge = np.fmin(ridge, 1e300) * (1 - 16 * ROUNDOFF)
    return Dual(make_form(form, scale), columns, ridge, bool(lenient), math.inf)


@any_order_subroutine
def _product(column: Floats, residuals: Floats) -> tuple[float, float]:
    """And the sum of the sizes of its terms."""
    product, size = 0.0, 0.0
    for start in range(0, len(column), BLOCK):
        block = 0.0
        for i in range(np.uint64(start), np.uint64(min(start + BLOCK, len(column)))):
            block, size = block + column[i] * residuals[i], size + abs(column[i] * residuals[i])
        product += block
    return product, size


@kernel(Dual, "f8[:, ::1], i8[::1], f8[::1]", allocates=False)
def checked_bound(dual: Dual, point: Floats, live: Indices, signs: Floats) -> float:
    """No fit on the live columns is below this, which may be −∞. `signs` is empty, or by column.

    Each row of the point is in equal parts: one for each class, or two for a partial likelihood.
    """
    form, taken = dual.form, 0.0
    n, stride = len(form.weights), point.shape[1] // (2 if form.kind == RISK_SETS else len(form.y))
    if stride < n or len(point) < 2:
        return -math.inf
    if form.kind == RISK_SETS:
        value, squares = risk_sets_value(form, point[0], point[1], point[1][stride:])
    elif form.kind == SOFTMAX:
        value, squares = softmax_value(form, point[0], stride)
    else:
        value, squares = rowwise_value(form, point[0])
    length = math.sqrt(squares)
    for j in live:
        for predictor in range(len(form.y)):
            product, size = _product(dual.columns[j], form.residuals[predictor])
            pull = abs(product) if j >= len(signs) or not signs[j] else signs[j] * product
            pull += summing(n) * size + 1e-300
            allowed = (FURTHEST_MOVE + summing(n)) * (max(length, size) if dual.lenient else length)
            if not pull <= allowed + 2e-300:
                taken += 0.5 * pull * pull / dual.ridge[j]
    value -= taken * (1 + (len(live) * len(form.y) + 8) * ROUNDOFF)
    return min(value, dual.ceiling) if abs(value) + length < math.inf else -math.inf
