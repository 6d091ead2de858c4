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
_DAMPING = 4e-15  # lets dependent columns, and those of retired rows alone, stay in the factor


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
        least, scale = _DAMPING * max(hessian[i, i], weight) + 1e-300, 0.0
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
                root = math.sqrt(pivot + least if pivot > -0.5 * least else -30.0 * pivot)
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
            value = solution[k] / factor[k, k]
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
def invert_corner(factor: Floats, first: int, count: int, roots: Floats) -> None:
    """Write the rows of R⁻¹ from `first` on. Their products are the entries of H⁻¹."""
    width = factor.shape[1]
    for i in range(count - 1, first - 1, -1):
        scale = splat(1.0 / factor[i, i])
        for start in range(i & -LANES, count, LANES):
            even, odd, end = (
                _within(splat(1.0), start, i, i + 1),
                splat(0.0),
                min(start + LANES, count),
            )
            for k in range(end - 1, i + 1, -2):
                even = even - splat(factor[i, k]) * load(roots, k * width + start)
                odd = odd - splat(factor[i, k - 1]) * load(roots, (k - 1) * width + start)
            if (end - 1 - i) % 2:
                odd = odd - splat(factor[i, i + 1]) * load(roots, (i + 1) * width + start)
            store(roots, i * width + start, (even + odd) * scale)


@inlined
def row_product(roots: Floats, i: int, j: int, count: int) -> float:
    """Of rows i and j ≤ i of a triangle."""
    width, total = roots.shape[1], splat(0.0)
    for start in range(i & -LANES, count, LANES):
        total = total + load(roots, i * width + start) * load(roots, j * width + start)
    return lane_sum(total)
