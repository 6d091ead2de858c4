"""What a fit says of the same parameters less some, with no new factorisation.

Each that is dropped adds a row to the work's basis B, and H⁻¹ − BᵀB is then the inverse for the
others. The work holds their coefficients and variances, by the fit's quadratic.
"""

import math

from exactsubset.arrays import Indices
from exactsubset.likelihood.newton import bound_moved
from exactsubset.likelihood.passes import combine
from exactsubset.likelihood.records import (
    COEF,
    COEF_LEFT,
    CURVATURE,
    DIRECTION,
    GRADIENT,
    IMAGE,
    KEPT,
    PRODUCTS,
    SPENT,
    STATE,
    STEP,
    VARIANCE,
    VARIANCE_LEFT,
    Data,
    Point,
    Work,
)
from exactsubset.likelihood.triangles import invert, mirror, multiply, solve_without
from exactsubset.numerics.compiling import hot_subroutine, inlined
from exactsubset.numerics.simd import LANES, load, splat, store

BLURRED = 1e-14  # a variance that cancelled to this share of itself is rounding error


@hot_subroutine
def prepare(work: Work, point: Point, count: int) -> float:
    """Make a fit ready to drop from. Returns the largest inflation of a variance."""
    coefs, inflation = point.coefs, 1.0
    invert(point.factor, count, point.inverse)
    mirror(point.hessian, count)
    for j in range(count):
        coefs[COEF, j], coefs[STEP, j] = coefs[COEF, j] + coefs[STEP, j], 0.0
        coefs[VARIANCE, j], coefs[CURVATURE, j] = point.inverse[j, j], point.hessian[j, j]
        inflation = max(inflation, coefs[VARIANCE, j] * coefs[CURVATURE, j])
    work.ticks[SPENT] += count * (10.0 + 0.01 * count * count)
    return inflation


@inlined
def begin(work: Work, point: Point, count: int) -> None:
    """Drop nothing."""
    short, coefs, width = work.short, point.coefs, work.short.shape[1]
    for start in range(0, count, LANES):
        store(short, COEF_LEFT * width + start, load(coefs, COEF * width + start))
        store(short, VARIANCE_LEFT * width + start, load(coefs, VARIANCE * width + start))
        store(short, KEPT * width + start, splat(1.0))


@inlined
def drop(work: Work, point: Point, count: int, place: int, size: int) -> float:
    """Drop the parameter at this place, after `size` others. Returns the further loss."""
    short, basis, inverse, width = work.short, work.basis, point.inverse, work.short.shape[1]
    variance = max(short[VARIANCE_LEFT, place], BLURRED * abs(point.coefs[VARIANCE, place]))
    scale = 1.0 / math.sqrt(variance)
    pulled = short[COEF_LEFT, place] * scale
    for start in range(0, count, LANES):
        row = load(inverse, place * width + start)
        for earlier in range(size):
            row = row - splat(basis[earlier, place]) * load(basis, earlier * width + start)
        row, coefs, variances = row * splat(scale), COEF_LEFT * width, VARIANCE_LEFT * width
        store(basis, size * width + start, row)
        store(short, coefs + start, load(short, coefs + start) - splat(pulled) * row)
        store(short, variances + start, load(short, variances + start) - row * row)
    short[KEPT, place] = 0.0
    work.ticks[SPENT] += 10.0 + count * (size + 4) / 40
    return 0.5 * pulled * pulled


@hot_subroutine
def bound_without(
    data: Data, work: Work, live: Indices, point: Point, size: int, is_inflated: bool, wanted: float
) -> float:
    """For the parameters that are left: the point's dual, moved as their coefficients have."""
    short, coefs, count = work.short, point.coefs, len(live)
    direction, products = short[DIRECTION], short[PRODUCTS]
    for j in range(count):
        direction[j] = short[COEF_LEFT, j] - coefs[COEF, j]
    for _ in range(2 * is_inflated):  # H⁻¹ has lost digits, which H gives back
        multiply(point.hessian, count, direction, products)
        for j in range(count):
            products[j] *= short[KEPT, j]
        solve_without(point.inverse, work.basis, size, count, products, short[GRADIENT])
        for j in range(count):
            direction[j] -= short[GRADIENT, j]
    combine(data, work, live, direction, work.long[IMAGE])
    return bound_moved(data, work, live, point, point.rows[STATE], wanted, size)
