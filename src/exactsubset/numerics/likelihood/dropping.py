"""What a fit says of the same columns less one unit's, with no new factorisation.

The unit's columns are those from `first` to `end` of the live ones. `roots` holds the rows of R⁻¹
for the free columns, where RᵀR = H.
"""

import math

from exactsubset.numerics.compiling import hot_subroutine, inlined
from exactsubset.numerics.likelihood.newton import (
    COEF,
    DIRECTION,
    IMAGE,
    MEAN,
    STEP,
    VARIANCE,
    Point,
    Work,
    dual_bound,
    spend,
    step_means,
)
from exactsubset.numerics.likelihood.passes import Data, combine
from exactsubset.numerics.likelihood.triangles import row_product, solve
from exactsubset.problem import Floats, Indices


@inlined
def wald(block: Floats, coefs: Floats, roots: Floats, count: int, first: int, end: int) -> float:
    """What the quadratic loses without the unit.

    `block` gets the factor of the unit's part of H⁻¹, and after it the coefficients solved by that.
    """
    loss = 0.0
    for i in range(first, end):
        for j in range(first, i + 1):
            entry = row_product(roots, i, j, count)
            whole = entry
            for place in range(first, j):
                entry -= block[i, place] * block[j, place]
            block[i, j] = entry / block[j, j] if j < i else math.sqrt(max(entry, 1e-15 * whole))
        entry = coefs[COEF, i] + coefs[STEP, i]
        for j in range(first, i):
            entry -= block[i, j] * block[count, j]
        block[count, i] = entry / block[i, i]
        loss += 0.5 * block[count, i] ** 2
    return loss


@hot_subroutine
def aim(work: Work, point: Point, count: int, first: int, end: int) -> None:
    """After `wald`, make the direction the quadratic's way to the fit without the unit."""
    (_, short, block, _, _), (_, factor, _, _) = work, point
    multipliers = short[DIRECTION]
    for j in range(count):
        multipliers[j] = 0.0
    for i in range(end - 1, first - 1, -1):
        entry = -block[count, i]
        for j in range(i + 1, end):
            entry -= block[j, i] * multipliers[j]
        multipliers[i] = entry / block[i, i]
    solve(factor, count, multipliers, multipliers)


@hot_subroutine
def bound_without(data: Data, work: Work, live: Indices, point: Point, wanted: float) -> float:
    """For the columns that are KEPT: the point's dual, moved in the direction while in range."""
    (_, _, _, highest), (long, short, _, _, _), (_, _, _, rows) = data, work, point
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
        if not (share > 0.0 and step_means(data, work, means, variances, 0.999 * share)):
            return -math.inf
    return dual_bound(data, work, live, point, wanted)
