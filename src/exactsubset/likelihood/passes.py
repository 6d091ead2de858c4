"""The passes over the rows, of which every fit and bound is made.

`live` lists the columns in use, and short vectors follow its order.
"""

import math
from typing import NamedTuple

from exactsubset.arrays import Floats, Indices
from exactsubset.losses.compiled import entropy, moments
from exactsubset.numerics.compiling import fields, hot_subroutine, kernel
from exactsubset.numerics.simd import (
    LANES,
    choose_below,
    lane_sum,
    load,
    magnitude,
    splat,
    store,
)

Y, WEIGHT, OFFSET, CONSTANT, PRESENT = range(5)

# A dual point counts as orthogonal to a column if moving the column by this share of its length
# would make it so. Huge cells do not add to that length.
FURTHEST_MOVE = 5e-13
# Of a column with huge cells: whether each may also move by that share of itself.
LENIENT, STRICT = 1, 2
# A bound also allows for what is left of the products, at coefficients up to this size.
_USUAL_COEFFICIENT = 8.0
_ROUNDOFF = 2.0**-53


@fields("f8[:, ::1], f8[:, ::1], f8[::1], i8[::1], i8")
class Data(NamedTuple):
    """A loss in its canonical form. Rows are padded to whole vectors, with no weight."""

    columns: Floats  # one to a row, each of mean square 1 but for its huge cells
    rows: Floats  # Y, WEIGHT, OFFSET, CONSTANT and PRESENT
    ridge: Floats  # of each column
    huge: Indices  # of each column: 0, LENIENT or STRICT
    kind: int


@hot_subroutine
def combine(data: Data, live: Indices, coef: Floats, image: Floats) -> None:
    """Write X·coef."""
    columns = data.columns
    length, count = columns.shape[1], len(live)
    for i in range(0, length, LANES):
        store(image, i, splat(0.0))
    for j in range(0, count - 3, 4):
        a, b = live[j] * length, live[j + 1] * length
        c, d = live[j + 2] * length, live[j + 3] * length
        fa, fb, fc, fd = splat(coef[j]), splat(coef[j + 1]), splat(coef[j + 2]), splat(coef[j + 3])
        for i in range(0, length, LANES):
            total = load(image, i) + fa * load(columns, a + i) + fb * load(columns, b + i)
            store(image, i, total + fc * load(columns, c + i) + fd * load(columns, d + i))
    for j in range(count - count % 4, count):
        a, fa = live[j] * length, splat(coef[j])
        for i in range(0, length, LANES):
            store(image, i, load(image, i) + fa * load(columns, a + i))


@hot_subroutine
def correlate(data: Data, live: Indices, vector: Floats, products: Floats) -> None:
    """Write Xᵀ·vector."""
    columns = data.columns
    length, last = columns.shape[1], len(live) - 1
    for j in range(0, last + 1, 4):
        j1, j2, j3 = min(j + 1, last), min(j + 2, last), min(j + 3, last)
        a, b, c, d = live[j] * length, live[j1] * length, live[j2] * length, live[j3] * length
        sa, sb, sc, sd = splat(0.0), splat(0.0), splat(0.0), splat(0.0)
        for i in range(0, length, LANES):
            value = load(vector, i)
            sa, sb = sa + value * load(columns, a + i), sb + value * load(columns, b + i)
            sc, sd = sc + value * load(columns, c + i), sd + value * load(columns, d + i)
        products[j], products[j1] = lane_sum(sa), lane_sum(sb)
        products[j2], products[j3] = lane_sum(sc), lane_sum(sd)


@hot_subroutine
def measure(
    data: Data, eta: Floats, image: Floats, share: float, means: Floats, variances: Floats
) -> float:
    """The loss at offset + eta + share·image. Writes each row's mean and variance there."""
    rows = data.rows
    length, total = rows.shape[1], splat(0.0)
    for i in range(0, length, LANES):
        at = load(rows, OFFSET * length + i) + load(eta, i) + splat(share) * load(image, i)
        y, constant = load(rows, Y * length + i), load(rows, CONSTANT * length + i)
        loss, mean, variance = moments(data.kind, at, y, constant)
        total = total + load(rows, WEIGHT * length + i) * loss
        store(means, i, mean)
        store(variances, i, variance)
    return lane_sum(total)


@hot_subroutine
def retire(data: Data, negligible: float, means: Floats, variances: Floats) -> None:
    """Fit exactly, and give no curvature to, the rows with y = 0 that have next to no loss."""
    rows = data.rows
    length, zero = rows.shape[1], splat(0.0)
    for i in range(0, length, LANES):
        mean, y = load(means, i), load(rows, Y * length + i)
        loss = choose_below(zero, y, splat(math.inf), load(rows, WEIGHT * length + i) * mean)
        loss = choose_below(splat(0.1), mean, splat(math.inf), loss)
        store(means, i, choose_below(loss, splat(negligible), zero, mean))
        store(variances, i, choose_below(loss, splat(negligible), zero, load(variances, i)))


@hot_subroutine
def weigh_residuals(data: Data, means: Floats, residuals: Floats) -> float:
    """Write weight·(y − mean), and return its length."""
    rows = data.rows
    length, squares = rows.shape[1], splat(0.0)
    for i in range(0, length, LANES):
        value = load(rows, WEIGHT * length + i) * (load(rows, Y * length + i) - load(means, i))
        store(residuals, i, value)
        squares = squares + value * value
    return math.sqrt(lane_sum(squares))


@kernel(Data, "f8[::1]", allocates=False)
def dual_value(data: Data, means: Floats) -> float:
    """E(u), less its rounding error, for means that are in range."""
    rows = data.rows
    length, total, sizes, parts = rows.shape[1], splat(0.0), splat(0.0), splat(0.0)
    for i in range(0, length, LANES):
        mean, y = load(means, i), load(rows, Y * length + i)
        value, size = entropy(data.kind, mean, y, load(rows, CONSTANT * length + i))
        weight = load(rows, WEIGHT * length + i)
        shift = (mean - y) * load(rows, OFFSET * length + i)
        value = weight * (value + shift)
        total, sizes = total + value, sizes + magnitude(value)
        parts = parts + weight * (size + magnitude(shift))
    error = (length / LANES + 16) * lane_sum(sizes) + 32 * lane_sum(parts)
    return lane_sum(total) - _ROUNDOFF * error


@kernel(Data, "i8[::1], f8[::1], f8[::1], f8", allocates=False)
def deduction(
    data: Data, live: Indices, products: Floats, residuals: Floats, residual_length: float
) -> float:
    """What the products g of the columns with the residuals take off E(u). It may be infinite."""
    length, total = len(residuals), 0.0
    reach, summing = math.sqrt(length) * residual_length, (length / LANES + 16) * _ROUNDOFF
    for j in range(len(live)):
        column, size, allowed, error = live[j], abs(products[j]), FURTHEST_MOVE * reach, 0.0
        if data.huge[column]:
            sums = splat(0.0)
            for i in range(0, length, LANES):
                cells = load(data.columns, column * length + i)
                sums = sums + magnitude(cells * load(residuals, i))
            error = summing * max(lane_sum(sums) - reach, 0.0)
            if data.huge[column] == LENIENT:
                allowed = max(allowed, FURTHEST_MOVE * lane_sum(sums)) + error
        most = 0.5 * (size + error + summing * reach) ** 2 / data.ridge[column]
        if size + error <= allowed:
            total += (
                min(most, _USUAL_COEFFICIENT * min(size, FURTHEST_MOVE * reach)) if size else 0.0
            )
        else:
            total += most
    return total * (1 + (len(live) + 16) * _ROUNDOFF) if total < math.inf else math.inf
