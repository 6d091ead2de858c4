"""The dual value of a row, e(u) = −b*(u), for each function b. Then b(η) ≥ u·η + e(u)."""

import math

import numpy as np

from exactsubset.numerics.compiling import inlined
from exactsubset.proof.losses.base import LOGISTIC

_SERIES = tuple(2 / power for power in range(21, 0, -2))
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD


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
    own = u * log(u)
    if kind == LOGISTIC:
        value = -own - (1.0 - u) * log(1.0 - u)
        return value if (u >= 0.0) & (u <= 1.0) else math.nan, value + min(u * 1e16, 0.0625)
    return u - own if u >= 0.0 else math.nan, u + abs(own)
