"""What a fit says of the same columns less some, with no new factorisation.

`dropped` lists their places among the `count` live ones, in order. `roots` holds the rows of R⁻¹
for the free columns, where RᵀR = H.
"""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.newton import (
    COEF,
    DIRECTION,
    IMAGE,
    KEPT,
    MEAN,
    STEP,
    VARIANCE,
    Point,
    Work,
    dual_bound,
    spend,
    step_means,
)
from exactsubset.likelihood.passes import Data, combine
from exactsubset.likelihood.triangles import row_product, solve
from exactsubset.losses.compiled import highest_mean
from exactsubset.numerics.compiling import hot_subroutine, inlined


@inlined
def wald(block: Floats, coefs: Floats, roots: Floats, count: int, dropped: Indices) -> float:
    """What the quadratic loses without them.

    `block` gets the factor of their part of H⁻¹, and after it their coefficients solved by that.
    """
    loss, size = 0.0, len(dropped)
    for i in range(size):
        for j in range(i + 1):
            entry = row_product(roots, dropped[i], dropped[j], count)
            whole = entry
            for earlier in range(j):
                entry -= block[i, earlier] * block[j, earlier]
            block[i, j] = entry / block[j, j] if j < i else math.sqrt(max(entry, 1e-15 * whole))
        entry = coefs[COEF, dropped[i]] + coefs[STEP, dropped[i]]
        for j in range(i):
            entry -= block[i, j] * block[size, j]
        block[size, i] = entry / block[i, i]
        loss += 0.5 * block[size, i] ** 2
    return loss


@hot_subroutine
def aim(work: Work, point: Point, roots: Floats, count: int, dropped: Indices) -> float:
    """Make the direction the quadratic's way to the fit without them. Returns what it loses."""
    short, block, ticks, factor = work.short, work.block, work.ticks, point.factor
    coefs, size = point.coefs, len(dropped)
    loss, multipliers = wald(block, coefs, roots, count, dropped), short[DIRECTION]
    for j in range(count):
        multipliers[j], short[KEPT, j] = 0.0, 1.0
    for i in range(size - 1, -1, -1):
        entry = -block[size, i]
        for j in range(i + 1, size):
            entry -= block[j, i] * multipliers[dropped[j]]
        multipliers[dropped[i]], short[KEPT, dropped[i]] = entry / block[i, i], 0.0
    solve(factor, count, multipliers, multipliers)
    ticks[0] += 10.0 * count + size * size * (3.0 + size / 10)
    return loss


@hot_subroutine
def bound_without(
    data: Data, work: Work, live: Indices, point: Point, wanted: float, needed: float
) -> float:
    """For the columns that are KEPT: the point's dual, moved in the direction while in range.

    It is −∞ if that gains less than the `needed` share of what the whole way would.
    """
    highest, long, short, rows = highest_mean(data.kind), work.long, work.short, point.rows
    if not needed <= 1.0:
        return -math.inf
    combine(data, live, short[DIRECTION], long[IMAGE])
    spend(work, len(live) + 6.0)
    means, variances, image = rows[MEAN], rows[VARIANCE], long[IMAGE]
    if not step_means(data, work, means, variances, 1.0):
        share = 1.0
        for i in range(len(means)):
            change = variances[i] * image[i]
            space = means[i] if change < 0.0 else highest - means[i]
            if share * abs(change) > space:
                share = space / abs(change)
        enough = share > 0.0 and share * (2.0 - share) >= needed
        if not (enough and step_means(data, work, means, variances, 0.999 * share)):
            return -math.inf
    return dual_bound(data, work, live, point, wanted)
