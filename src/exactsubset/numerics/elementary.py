"""exp and log of a vector, each to within 4 units in the last place."""

import math
from typing import Any

from exactsubset.numerics.compiling import inlined
from exactsubset.numerics.simd import choose_below, maximum, on_bits, splat

# The first part has few enough bits that its multiples are exact.
_LOG_2_HIGH, _LOG_2_LOW = 0.693147180369123816490, 1.90821492927058770002e-10
_ROUNDER = 1.5 * 2.0**52  # adding it leaves the nearest whole number in the low bits
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_ATANH_SERIES = tuple(2 / power for power in range(19, 0, -2))
_ROOT_HALF, _ONE, _FRACTION = 0x3FE6A09E667F3BCD, 0x3FF << 52, (1 << 52) - 1

_power_of_two = on_bits(("add", 1023), ("shl", 52))
# x = mantissa · 2^exponent, with the mantissa between √½ and √2.
_mantissa = on_bits(("add", _ONE - _ROOT_HALF), ("and_", _FRACTION), ("add", _ROOT_HALF))
_raised_exponent = on_bits(("add", _ONE - _ROOT_HALF), ("lshr", 52), ("or_", 0x433 << 52))


@inlined
def exp(x: Any) -> Any:
    """x is held between −200 and 300, so that no product of results leaves the normal range."""
    x = choose_below(x, splat(300.0), maximum(x, splat(-200.0)), splat(300.0))
    rounded = x * splat(1 / math.log(2.0)) + splat(_ROUNDER)
    whole = rounded - splat(_ROUNDER)
    rest = x - whole * splat(_LOG_2_HIGH) - whole * splat(_LOG_2_LOW)
    total = splat(1 / 6227020800)
    for coefficient in _EXP_SERIES:
        total = total * rest + splat(coefficient)
    return total * _power_of_two(rounded)


@inlined
def log(x: Any) -> Any:
    """Below 1e-300 it is that of 1e-300, so that 0·log 0 is 0."""
    x = maximum(x, splat(1e-300))
    mantissa, exponent = _mantissa(x), _raised_exponent(x) - splat(2.0**52 + 1023)
    ratio = (mantissa - splat(1.0)) / (mantissa + splat(1.0))
    square, total = ratio * ratio, splat(2 / 21)
    for coefficient in _ATANH_SERIES:
        total = total * square + splat(coefficient)
    return exponent * splat(_LOG_2_HIGH) + (ratio * total + exponent * splat(_LOG_2_LOW))
