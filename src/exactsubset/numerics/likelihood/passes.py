"""The passes over the rows, of which every fit and bound is made.

`Data` is the columns, one to a row and each of mean square 1; what is known of each row; each
column's ridge; and the highest mean there can be. Rows are padded to whole vectors with no weight.
`live` lists the columns in use, and short vectors follow its order.
"""

import math

from exactsubset.numerics.compiling import hot_subroutine, kernel
from exactsubset.numerics.lapack import add_row_products
from exactsubset.numerics.likelihood import binomial, poisson
from exactsubset.numerics.simd import (
    LANES,
    choose_below,
    lane_sum,
    load,
    magnitude,
    splat,
    square_root,
    store,
)
from exactsubset.problem import Floats, Indices

Data = tuple[Floats, Floats, Floats, float]
DATA = "Tuple((f8[:, ::1], f8[:, ::1], f8[::1], f8))"
Y, WEIGHT, OFFSET, CONSTANT = range(4)
BLOCK_ROWS = 256

# A dual point counts as orthogonal to a column if moving the column by this share of its length
# would make it so.
FURTHEST_MOVE = 1e-12
_ROUNDOFF = 2.0**-53


@hot_subroutine
def combine(data: Data, live: Indices, coef: Floats, image: Floats) -> None:
    """Write X·coef."""
    columns, _, _, _ = data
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
    columns, _, _, _ = data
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
    _, rows, _, highest = data
    length, total = rows.shape[1], splat(0.0)
    for i in range(0, length, LANES):
        at = load(rows, OFFSET * length + i) + load(eta, i) + splat(share) * load(image, i)
        if highest == binomial.HIGHEST_MEAN:
            loss, mean, variance = binomial.moments(at)
        else:
            y, constant = load(rows, Y * length + i), load(rows, CONSTANT * length + i)
            loss, mean, variance = poisson.moments(at, y, constant)
        total = total + load(rows, WEIGHT * length + i) * loss
        store(means, i, mean)
        store(variances, i, variance)
    return lane_sum(total)


@hot_subroutine
def retire(data: Data, negligible: float, means: Floats, variances: Floats) -> None:
    """Fit exactly, and give no curvature to, the rows with y = 0 that have next to no loss."""
    _, rows, _, _ = data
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
    _, rows, _, _ = data
    length, squares = rows.shape[1], splat(0.0)
    for i in range(0, length, LANES):
        value = load(rows, WEIGHT * length + i) * (load(rows, Y * length + i) - load(means, i))
        store(residuals, i, value)
        squares = squares + value * value
    return math.sqrt(lane_sum(squares))


@hot_subroutine
def curve(data: Data, live: Indices, variances: Floats, block: Floats, hessian: Floats) -> float:
    """Write the upper triangle of XᵀWX, with the ridge. Returns the sum of W."""
    columns, rows, ridge, _ = data
    length, count, total = columns.shape[1], len(live), splat(0.0)
    roots = block[count]
    for start in range(0, length, BLOCK_ROWS):
        height = min(BLOCK_ROWS, length - start)
        for i in range(0, height, LANES):
            weight = load(rows, WEIGHT * length + start + i) * load(variances, start + i)
            store(roots, i, square_root(weight))
            total = total + weight
        for j in range(count):
            source, target = live[j] * length + start, j * block.shape[1]
            for i in range(0, height, LANES):
                store(block, target + i, load(roots, i) * load(columns, source + i))
        add_row_products(block, count, height, hessian, 1.0 if start else 0.0)
    for j in range(count):
        hessian[j, j] += ridge[live[j]]
    return lane_sum(total)


@kernel(DATA, "f8[::1]", allocates=False)
def dual_value(data: Data, means: Floats) -> float:
    """E(u), less its rounding error, for means that are in range."""
    _, rows, _, highest = data
    length, total, sizes, parts = rows.shape[1], splat(0.0), splat(0.0), splat(0.0)
    for i in range(0, length, LANES):
        mean, y = load(means, i), load(rows, Y * length + i)
        if highest == binomial.HIGHEST_MEAN:
            value, size = binomial.entropy(mean)
        else:
            value, size = poisson.entropy(mean, y, load(rows, CONSTANT * length + i))
        weight = load(rows, WEIGHT * length + i)
        shift = (mean - y) * load(rows, OFFSET * length + i)
        value = weight * (value + shift)
        total, sizes = total + value, sizes + magnitude(value)
        parts = parts + weight * (size + magnitude(shift))
    error = (length / LANES + 16) * lane_sum(sizes) + 32 * lane_sum(parts)
    return lane_sum(total) - _ROUNDOFF * error


@hot_subroutine
def deduction(data: Data, live: Indices, products: Floats, residual_length: float) -> float:
    """What the products g of the columns with the residuals take off E(u). It may be infinite."""
    columns, _, ridge, _ = data
    length, total = columns.shape[1], 0.0
    reach = math.sqrt(length) * residual_length
    for j in range(len(live)):
        if ridge[live[j]] > 0.0 and abs(products[j]) > 0.5 * FURTHEST_MOVE * reach:
            most = abs(products[j]) + (length / LANES + 16) * _ROUNDOFF * reach
            total += 0.5 * most * most / ridge[live[j]]
        elif not abs(products[j]) <= 0.5 * FURTHEST_MOVE * reach:
            return math.inf
    return total * (1 + (len(live) + 16) * _ROUNDOFF)
