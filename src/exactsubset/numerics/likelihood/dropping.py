"""What a fit says of the same columns less one unit's, with no new factorisation.

The unit's columns are those from `first` to `end` of the live ones. `covariance` is the corner of
H⁻¹ for the live columns from `n_forced` on.
"""

import math

from exactsubset.numerics.compiling import hot_subroutine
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
    solve,
    spend,
    step_means,
)
from exactsubset.numerics.likelihood.passes import Data, combine
from exactsubset.problem import Floats, Indices


@hot_subroutine
def invert_corner(factor: Floats, n_forced: int, count: int, roots: Floats) -> None:
    """Write the rows of R⁻¹ for the free columns. Their products are the entries of H⁻¹."""
    for i in range(count - 1, n_forced - 1, -1):
        row = roots[i][i:count]
        for j in range(len(row)):
            row[j] = 0.0
        for other in range(i + 1, count):
            scale, source, target = factor[i, other], roots[other][other:count], row[other - i :]
            for j in range(len(source)):
                target[j] -= scale * source[j]
        row[0], scale = 1.0, 1.0 / factor[i, i]
        for j in range(len(row)):
            row[j] *= scale


@hot_subroutine
def wald(work: Work, point: Point, roots: Floats, count: int, first: int, end: int) -> float:
    """What the quadratic model loses without the unit. Leaves the multipliers as the direction."""
    (_, short, block, _, _), (_, coefs, _) = work, point
    multipliers, loss = short[DIRECTION], 0.0
    for j in range(count):
        multipliers[j] = 0.0
    for i in range(first, end):
        for j in range(first, i + 1):
            entry = 0.0
            for place in range(i, count):
                entry += roots[i, place] * roots[j, place]
            whole = entry
            for place in range(first, j):
                entry -= block[i, place] * block[j, place]
            block[i, j] = entry / block[j, j] if j < i else math.sqrt(max(entry, 1e-15 * whole))
        entry = -coefs[COEF, i] - coefs[STEP, i]
        for j in range(first, i):
            entry -= block[i, j] * multipliers[j]
        multipliers[i] = entry / block[i, i]
        loss += 0.5 * multipliers[i] ** 2
    for i in range(end - 1, first - 1, -1):
        for j in range(i + 1, end):
            multipliers[i] -= block[j, i] * multipliers[j]
        multipliers[i] /= block[i, i]
    return loss


@hot_subroutine
def aim(work: Work, point: Point, roots: Floats, count: int, first: int, end: int) -> float:
    """Make the direction the model's way to the fit without the unit. Returns what it loses."""
    (_, short, _, _, _), (factor, _, _) = work, point
    loss = wald(work, point, roots, count, first, end)
    solve(factor, count, short[DIRECTION], short[DIRECTION])
    return loss


@hot_subroutine
def bound_without(
    data: Data, work: Work, live: Indices, point: Point, first: int, end: int, wanted: float
) -> float:
    """Move the point's dual means along the direction, as far as their range lets them."""
    (_, _, _, highest), (long, short, _, _, _), (_, _, rows) = data, work, point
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
    return dual_bound(data, work, live, point, first, end, wanted)
