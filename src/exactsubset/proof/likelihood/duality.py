"""The one test behind every logistic and Poisson bound. docs/proofs.md derives it.

Newton's method only proposes the means u. Nothing is assumed of them.
"""

import math

from exactsubset.numerics.compiling import kernel
from exactsubset.numerics.likelihood.elementary import log
from exactsubset.numerics.likelihood.passes import CONSTANT, DATA, OFFSET, WEIGHT, Data, Y
from exactsubset.numerics.simd import LANES, lane_sum, load, magnitude, not_below, splat, store
from exactsubset.problem import Floats, Indices

FURTHEST_MOVE = 1e-12  # of a column, as a share of its length, to be orthogonal to the residuals
_ROUNDOFF = 2.0**-53
_ALL_LANES = (1 << LANES) - 1


@kernel(DATA, "f8[::1], i8[::1], f8[::1]", allocates=False)
def checked_bound(data: Data, means: Floats, live: Indices, residuals: Floats) -> float:
    """No fit on the live columns is below this. It may be −∞.

    Writes weight·(y − u) to `residuals`.
    """
    columns, rows, ridge, highest = data
    length, zero, one = columns.shape[1], splat(0.0), splat(1.0)
    total, sizes, parts, squares, in_range = zero, zero, zero, zero, _ALL_LANES
    for i in range(0, length, LANES):
        u, y, weight = load(means, i), load(rows, Y * length + i), load(rows, WEIGHT * length + i)
        in_range &= not_below(u, zero) & not_below(splat(highest), u)  # a NaN reaches the total
        own, shift = u * log(u), (u - y) * load(rows, OFFSET * length + i)
        if highest == 1.0:
            value = zero - own - (one - u) * log(one - u)
            size = value + splat(0.0625)
        else:
            constant = load(rows, CONSTANT * length + i)
            value, size = u - own + constant, u + magnitude(own) + magnitude(constant) + y
        value, residual = weight * (value + shift), weight * (y - u)
        total, sizes = total + value, sizes + magnitude(value)
        parts, squares = parts + weight * (size + magnitude(shift)), squares + residual * residual
        store(residuals, i, residual)
    summing = (length / LANES + 12) * _ROUNDOFF
    bound = lane_sum(total) - summing * lane_sum(sizes) - 16 * _ROUNDOFF * lane_sum(parts)
    reach, taken = math.sqrt(length * lane_sum(squares)), 0.0
    for j in range(len(live)):
        start, sums = live[j] * length, zero
        for i in range(0, length, LANES):
            sums = sums + load(columns, start + i) * load(residuals, i)
        product = abs(lane_sum(sums))
        if not product <= FURTHEST_MOVE * reach:
            taken += 0.5 * (product + summing * reach) ** 2 / ridge[live[j]]
    bound -= taken * (1 + (len(live) + 8) * _ROUNDOFF)
    return bound if in_range == _ALL_LANES and bound > -math.inf else -math.inf
