"""Householder QR in double-double arithmetic: each number is an unevaluated sum high + low.

A matrix is a pair of arrays with one *column* in each row. Every operation is within a few u² of
exact, relative to its operands (u = 2⁻⁵³). Nothing here may be compiled with fast-math flags:
they would optimise the error terms away.
"""

import math
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic
from numpy.typing import NDArray

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import kernel, strict_subroutine

Pair = tuple[float, float]

# One reflection moves a column by at most this share of its length. The pairwise sums keep it
# independent of the height: a count of the roundings gives under 800u² for up to 2²⁴ rows.
REFLECTION_ERROR = 1024 * 2.0**-106
# What is left of a column of length about 1 is rounding error long before its square underflows.
_NEGLIGIBLE = 1e-200

# Nothing here allocates, so slices need no reference counts.
_STRICT: dict[str, Any] = {"fastmath": False, "_nrt": False}


@intrinsic
def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return numba.float64(numba.float64, numba.float64, numba.float64), generate


@strict_subroutine
def _add(a: float, a_low: float, b: float, b_low: float) -> Pair:
    total = a + b
    part = total - a
    error = ((a - (total - part)) + (b - part)) + (a_low + b_low)
    high = total + error
    return high, error - (high - total)


@strict_subroutine
def _multiply(a: float, a_low: float, b: float, b_low: float) -> Pair:
    product = a * b
    error = _fma(a, b_low, _fma(a_low, b, _fma(a, b, -product)))
    high = product + error
    return high, error - (high - product)


@strict_subroutine
def _divide(a: float, a_low: float, b: float, b_low: float) -> Pair:
    quotient = a / b
    back, back_low = _multiply(quotient, 0.0, b, b_low)
    return _add(quotient, 0.0, _add(a, a_low, -back, -back_low)[0] / b, 0.0)


@strict_subroutine
def _root(a: float, a_low: float) -> Pair:
    root = math.sqrt(a)
    return _add(root, 0.0, (_fma(-root, root, a) + a_low) / (2.0 * root), 0.0)


@strict_subroutine
def _subtract_multiple(
    a: Floats, a_low: Floats, factor: float, factor_low: float, b: Floats, b_low: Floats
) -> None:
    """a −= factor·b over the length of b."""
    for i in range(len(b)):
        term, term_low = _multiply(-factor, -factor_low, b[i], b_low[i])
        a[i], a_low[i] = _add(a[i], a_low[i], term, term_low)


@strict_subroutine
def _dot(a: Floats, a_low: Floats, b: Floats, b_low: Floats, work: Floats) -> Pair:
    """Over the length of a, summed pairwise, which vectorises and bounds the error."""
    sums, sums_low = work[0], work[1]
    sums[0] = sums_low[0] = 0.0
    count = len(a)
    for i in range(count):
        sums[i], sums_low[i] = _multiply(a[i], a_low[i], b[i], b_low[i])
    while count > 1:
        half = (count + 1) >> 1
        upper, upper_low = sums[half:count], sums_low[half:count]
        for i in range(len(upper)):
            sums[i], sums_low[i] = _add(sums[i], sums_low[i], upper[i], upper_low[i])
        count = half
    return sums[0], sums_low[0]


@strict_subroutine
def _back_substitute(high: Floats, low: Floats, kept: Indices, work: Floats) -> None:
    """Replace the pair of vectors in `work` by R⁻¹ times it; R is made of the columns `kept`."""
    x, x_low = work[0], work[1]
    for i in range(len(kept) - 1, -1, -1):
        column, column_low = high[kept[i]], low[kept[i]]
        x[i], x_low[i] = _divide(x[i], x_low[i], column[i], column_low[i])
        _subtract_multiple(x, x_low, x[i], x_low[i], column[:i], column_low[:i])


@strict_subroutine
def _regress(high: Floats, low: Floats, kept: Indices, j: int, work: Floats) -> float:
    """Put column j's coefficients in `work`, and return the squared length of what is left."""
    rest, rest_low = high[j][len(kept) :], low[j][len(kept) :]
    square = _dot(rest, rest_low, rest, rest_low, work)[0]
    for i in range(len(kept)):
        work[0, i], work[1, i] = high[j, i], low[j, i]
    _back_substitute(high, low, kept, work)
    return square


@kernel(
    "f8[:, ::1], f8[:, ::1], i8[::1], b1[::1], i8, i8, i8, f8[::1], f8[::1], f8, f8",
    "f8[:, ::1]",
    **_STRICT,
)
def reflect(
    high: Floats,
    low: Floats,
    kept: Indices,
    combined: NDArray[np.bool_],
    rank: int,
    start: int,
    stop: int,
    lengths: Floats,
    blurs: Floats,
    largest_weight: float,
    noise: float,
    work: Floats,
) -> int:
    """Continue a QR factorisation with columns `start` to `stop`, and return the new rank.

    `kept[:rank]` lists the columns of R so far. A column with nothing left is passed over. With a
    positive `largest_weight`, so is a combination of the kept ones, which is marked in `combined`.
    A column's blur is how far rounding may have moved it. Whatever its weights, a column is also
    passed over if less than `noise` times them is left of it.
    """
    for j in range(start, stop):
        if largest_weight > 0.0 or noise > 0.0:
            left = math.sqrt(_regress(high, low, kept[:rank], j, work))
            weight, blur = 0.0, blurs[j]
            for i in range(rank):
                weight += abs(work[0, i]) * lengths[kept[i]]
                blur += abs(work[0, i]) * blurs[kept[i]]
            if weight <= largest_weight * lengths[j] and left <= blur:
                combined[j] = True
                continue
            if left < noise * (lengths[j] + weight):
                continue
        end = high.shape[1]
        while end > rank and high[j, end - 1] == 0.0:
            end -= 1
        v, v_low = high[j][rank:end], low[j][rank:end]
        square, square_low = _dot(v, v_low, v, v_low, work)
        if square <= _NEGLIGIBLE:
            continue
        norm, norm_low = _root(square, square_low)
        if v[0] < 0.0:
            norm, norm_low = -norm, -norm_low
        v[0], v_low[0] = _add(v[0], v_low[0], norm, norm_low)
        half_square, half_square_low = _multiply(norm, norm_low, v[0], v_low[0])
        for later in range(j + 1, len(high)):
            a, a_low = high[later][rank:], low[later][rank:]
            factor, factor_low = _dot(v, v_low, a, a_low, work)
            factor, factor_low = _divide(factor, factor_low, half_square, half_square_low)
            _subtract_multiple(a, a_low, factor, factor_low, v, v_low)
        for i in range(len(v)):
            v[i] = v_low[i] = 0.0
        v[0], v_low[0] = -norm, -norm_low
        kept[rank] = j
        rank += 1
    return rank


@kernel("f8[:, ::1], f8[:, ::1], i8[::1], f8[::1], f8[:, ::1]", **_STRICT)
def solve_last(high: Floats, low: Floats, kept: Indices, lengths: Floats, work: Floats) -> Pair:
    """Regress the last column on the columns of R, leaving the coefficients in `work[0]`.

    Returns the squared length of the residual, and ‖R⁻¹‖² (Frobenius) for columns of length 1.
    """
    inverse_square = 0.0
    for j in range(len(kept)):
        for i in range(j + 1):
            work[0, i] = work[1, i] = 0.0
        work[0, j] = 1.0
        _back_substitute(high, low, kept[: j + 1], work)
        for i in range(j + 1):
            entry = work[0, i] * lengths[kept[i]]
            inverse_square += entry * entry
    return _regress(high, low, kept, len(high) - 1, work), inverse_square


@kernel("f8[:, ::1], f8[:, ::1], i8[::1], f8[:, ::1], f8[:, :, ::1]", **_STRICT)
def regress_each(high: Floats, low: Floats, kept: Indices, work: Floats, coefs: Floats) -> None:
    """Write both parts of each column's coefficients on the columns of R that come before it."""
    rank = 0
    for j in range(len(high)):
        for i in range(rank):
            work[0, i], work[1, i] = high[j, i], low[j, i]
        _back_substitute(high, low, kept[:rank], work)
        for i in range(rank):
            coefs[0, j, kept[i]], coefs[1, j, kept[i]] = work[0, i], work[1, i]
        rank += rank < len(kept) and kept[rank] == j


@kernel("f8[:, ::1], f8[::1], f8[:, ::1]", **_STRICT)
def subtract_columns(columns: Floats, coef: Floats, work: Floats) -> None:
    """work[0] −= coef·columns, rounded once. The other two rows of `work` must be zero."""
    for j in range(len(coef)):
        _subtract_multiple(work[0], work[1], coef[j], 0.0, columns[j], work[2])
