"""The dual value E(u) of a loss that is a sum over the rows. docs/proofs.md derives it.

A row's part is its entropy e(u) = −b*(u), for which b(η) ≥ u·η + e(u) whatever η.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.numerics.compiling import any_order_subroutine, fields, inlined
from exactsubset.proof.losses.base import EXPONENTIAL, GEOMETRIC, LOGISTIC, SQUARE
from exactsubset.proof.scaled import ROUNDOFF

BLOCK = 256  # rows are summed in blocks, each in any order
_SERIES = tuple(2 / power for power in range(21, 0, -2))
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


@fields("f8[:, ::1], f8[::1], f8[:, ::1], f8[::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], i8, i8")
class Form(NamedTuple):
    """`CanonicalRows` inside kernels, as shares of the scale. Some have a row for each class."""

    y: Floats
    weights: Floats
    offset: Floats
    constant: Floats
    times: Floats
    residuals: Floats  # weight·(y − u), of the last u
    scratch: Floats  # six numbers for each time
    kind: int
    n_gaps: int


@inlined
def summing(n: int) -> float:
    """The relative error of a sum over so many rows."""
    return (min(n, BLOCK) + n / BLOCK + 12) * ROUNDOFF


@inlined
def log(x: float) -> float:
    """To 4 units in the last place; of 1e-300 below that. Unlike the library's, it vectorises."""
    bits = np.float64(x if x > 1e-300 else 1e-300).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)  # from √½ to √2
    ratio, total = (mantissa - 1.0) / (mantissa + 1.0), 0.0
    for coefficient in _SERIES:  # of 2·artanh
        total = total * (ratio * ratio) + coefficient
    return float(np.int32(exponent) * math.log(2.0) + ratio * total)


@inlined
def entropy(kind: int, u: float) -> tuple[float, float]:
    """e(u), which is NaN out of range; and the size of the terms that it was rounded from."""
    if kind == SQUARE:
        return -0.5 * u * u, u * u
    own, other = u * log(u), 1.0 - u if kind == LOGISTIC else 1.0 + u
    rest = u if kind == EXPONENTIAL else abs(other * log(other))
    size = rest + abs(own) + (kind != EXPONENTIAL) * min(u * 1e16, 0.0625)
    return rest - own if (u >= 0.0) & (other >= 0.0) else math.nan, size


@inlined
def _row(form: Form, kind: int, i: int, u: float) -> tuple[float, float, float]:
    y, weight, constant = form.y[0, i], form.weights[i], form.constant[i]
    (value, size), shift = entropy(kind, u), (u - y) * form.offset[0, i]
    size += abs(constant) + y + abs(shift)
    return weight * (value + constant + shift), weight * size, weight * (y - u)


@any_order_subroutine
def _rows(form: Form, kind: int, first: int, end: int, means: Floats) -> tuple[float, float]:
    residuals, total, sizes, parts, squares = form.residuals[0], 0.0, 0.0, 0.0, 0.0
    for start in range(first, end, BLOCK):
        block = 0.0
        for i in range(np.uint64(start), np.uint64(min(start + BLOCK, end))):
            value, size, residuals[i] = _row(form, kind, i, means[i])
            block, sizes, parts = block + value, sizes + abs(value), parts + size
            squares += residuals[i] * residuals[i]
        total += block
    return total - summing(end) * sizes - 16 * ROUNDOFF * parts, squares


@inlined
def rowwise_value(form: Form, means: Floats) -> tuple[float, float]:
    """E(u) less its rounding error, and the squared length of the residuals, which it writes."""
    n, gaps = len(form.weights), _rows(form, GEOMETRIC, 0, form.n_gaps, means)
    if form.kind == LOGISTIC:
        rest = _rows(form, LOGISTIC, form.n_gaps, n, means)
    elif form.kind == EXPONENTIAL:
        rest = _rows(form, EXPONENTIAL, form.n_gaps, n, means)
    else:
        rest = _rows(form, SQUARE, form.n_gaps, n, means)
    return gaps[0] + rest[0], gaps[1] + rest[1]


@inlined
def softmax_value(form: Form, chances: Floats, stride: int) -> tuple[float, float]:
    """As `rowwise_value`. A row's chance of its own class is not read: it is 1 less the others."""
    (n_classes, n), total, sizes, squares = form.y.shape, 0.0, 0.0, 0.0
    for i in range(n):
        others, value, size, weight = 0.0, 0.0, 0.0, form.weights[i]
        for c in range(n_classes):
            others += 0.0 if form.y[c, i] else chances[c * stride + i]
        for c in range(n_classes):
            excess = -others if form.y[c, i] else chances[c * stride + i]
            u, shift = form.y[c, i] + excess, excess * form.offset[c, i]
            value += shift - u * log(u) if u >= 0.0 else math.nan
            size += abs(shift) + abs(u * log(u))
            form.residuals[c, i] = -weight * excess
            squares += (weight * excess) ** 2
        total, sizes = (
            total + weight * value,
            sizes + weight * (size + (others > 0.0) * 32 / (n + 32)),
        )
    return total - (n + 32) * (1 + n_classes / 16) * ROUNDOFF * sizes, squares
