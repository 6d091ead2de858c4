"""The Cholesky factor R of a few dozen columns, where a call of LAPACK costs more than the work.

Rows are padded to whole vectors, and within the vectors that a row reaches, it is 0 off the
triangle. Nothing here is trusted: a poor solution only makes a dual point fail its test.
"""

import math
from typing import Any

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.numerics.compiling import hot_subroutine, inlined
from exactsubset.numerics.simd import LANES, choose_below, lane_sum, load, splat, store

_LANE_NUMBERS = np.arange(float(LANES))
# A pivot below the first share of its diagonal is that of a dependent column, or of one that only
# retired rows have. Raising it to the second changes no solution, and keeps H⁻¹ usable.
_DEPENDENT, _RAISED = 2e-14, 1e-9


@inlined
def _within(value: Any, start: int, first: int, end: int) -> Any:
    """The vector from `start` on, with 0 outside the places from `first` to `end`."""
    places, zero = load(_LANE_NUMBERS, 0) + splat(float(start)), splat(0.0)
    value = choose_below(places, splat(float(end)), value, zero)
    return choose_below(places, splat(float(first)), zero, value)


@hot_subroutine
def factorise(hessian: Floats, count: int, weight: float, factor: Floats) -> None:
    """`weight` is the sum of W, which is about what H has on its diagonal."""
    width = factor.shape[1]
    for i in range(count):
        size, scale = max(hessian[i, i], weight) + 1e-290, 0.0
        for start in range(i & -LANES, count, LANES):
            even, odd = load(hessian, i * width + start), splat(0.0)
            for k in range(0, i - 1, 2):
                even = even - splat(factor[k, i]) * load(factor, k * width + start)
                odd = odd - splat(factor[k + 1, i]) * load(factor, (k + 1) * width + start)
            if i % 2:
                even = even - splat(factor[i - 1, i]) * load(factor, (i - 1) * width + start)
            row = _within(even + odd, start, i, count)
            if start <= i:
                pivot = lane_sum(_within(row, start, i, i + 1))
                # A pivot that rounding made negative shows how large rounding is here.
                raised = max(_RAISED * size, -30.0 * pivot)
                root = math.sqrt(pivot if pivot > _DEPENDENT * size else raised)
                scale = 1.0 / root
                row = _within(row, start, i + 1, count) + _within(
                    splat(root * root), start, i, i + 1
                )
            store(factor, i * width + start, row * splat(scale))


@hot_subroutine
def solve(factor: Floats, count: int, right: Floats, solution: Floats) -> None:
    """(RᵀR)⁻¹·right. The two vectors are padded too, and may be the same."""
    width = factor.shape[1]
    for start in range(0, count, LANES):
        total, end = _within(load(right, start), start, start, count), min(start + LANES, count)
        for k in range(start):
            total = total - splat(solution[k]) * load(factor, k * width + start)
        store(solution, start, total)
        for k in range(start, end):
            value = solution[k] * (1.0 / factor[k, k])
            solution[k] = value
            for j in range(k + 1, end):
                solution[j] -= value * factor[k, j]
    for start in range((count - 1) & -LANES, -1, -LANES):
        end = min(start + LANES, count)
        for i in range(end - 1, start - 1, -1):
            total = splat(0.0)
            for later in range(start + LANES, count, LANES):
                total = total + load(factor, i * width + later) * load(solution, later)
            value = solution[i] - lane_sum(total)
            for j in range(end - 1, i, -1):
                value -= factor[i, j] * solution[j]
            solution[i] = value * (1.0 / factor[i, i])


@hot_subroutine
def invert(factor: Floats, count: int, inverse: Floats) -> None:
    """Write all of H⁻¹, from its last row up."""
    width = factor.shape[1]
    for i in range(count - 1, -1, -1):
        scale, own = 1.0 / factor[i, i], splat(0.0)
        for start in range(i & -LANES, count, LANES):
            total = _combination(inverse, start, factor[i], i + 1, count)
            row = _within(total * splat(-scale), start, i + 1, count)
            store(inverse, i * width + start, row)
            own = own + row * load(factor, i * width + start)
        inverse[i, i] = scale * (scale - lane_sum(own))
        for j in range(i + 1, count):
            inverse[j, i] = inverse[i, j]


@hot_subroutine
def mirror(matrix: Floats, count: int) -> None:
    """Make an upper triangle a symmetric matrix, with a padding of 0."""
    for i in range(count):
        for j in range(i):
            matrix[i, j] = matrix[j, i]
        last = i * matrix.shape[1] + ((count - 1) & -LANES)
        store(matrix, last, _within(load(matrix, last), (count - 1) & -LANES, 0, count))


@inlined
def _combination(matrix: Floats, start: int, weights: Floats, first: int, end: int) -> Any:
    """One vector of Σ weight·row, over these rows."""
    width, even, odd = matrix.shape[1], splat(0.0), splat(0.0)
    for k in range(first, end - 1, 2):
        even = even + splat(weights[k]) * load(matrix, k * width + start)
        odd = odd + splat(weights[k + 1]) * load(matrix, (k + 1) * width + start)
    if (end - first) % 2:
        even = even + splat(weights[end - 1]) * load(matrix, (end - 1) * width + start)
    return even + odd


@hot_subroutine
def multiply(matrix: Floats, count: int, vector: Floats, product: Floats) -> None:
    """By a symmetric matrix."""
    for start in range(0, count, LANES):
        store(product, start, _combination(matrix, start, vector, 0, count))


@hot_subroutine
def solve_without(
    inverse: Floats, basis: Floats, size: int, count: int, right: Floats, solution: Floats
) -> None:
    """(H⁻¹ − BᵀB)·right, for the first `size` rows B of the basis."""
    multiply(inverse, count, right, solution)
    for row in range(0, size * basis.shape[1], basis.shape[1]):
        total = splat(0.0)
        for start in range(0, count, LANES):
            total = total + load(basis, row + start) * _within(load(right, start), start, 0, count)
        along = splat(lane_sum(total))
        for start in range(0, count, LANES):
            store(solution, start, load(solution, start) - along * load(basis, row + start))
