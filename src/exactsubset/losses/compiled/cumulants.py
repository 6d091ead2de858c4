"""The cumulant functions b of the rowwise losses, and their conjugates, for a vector of rows.

| kind        | b(η)           | mean        |
| LOGISTIC    | log(1 + e^η)   | from 0 to 1 |
| EXPONENTIAL | e^η            | from 0 up   |
| SQUARE      | η²/2           | any         |
| GEOMETRIC   | −log(1 − e^η)  | from 0 up   |
"""

import math
from typing import Any

from exactsubset.losses.canonical import EXPONENTIAL, LOGISTIC, SQUARE
from exactsubset.numerics.compiling import inlined
from exactsubset.numerics.elementary import exp, log
from exactsubset.numerics.simd import choose_below, magnitude, maximum, splat


@inlined
def mean_range(kind: int) -> tuple[Any, Any]:
    return splat(-1e200 if kind == SQUARE else 0.0), splat(1.0 if kind == LOGISTIC else 1e200)


@inlined
def moments(kind: int, eta: Any) -> tuple[Any, Any, Any]:
    """b(η), the mean and the variance."""
    zero, one = splat(0.0), splat(1.0)
    if kind == SQUARE:
        return splat(0.5) * eta * eta, eta, one
    if kind == EXPONENTIAL:
        mean = exp(eta)
        return mean, mean, mean
    small = exp(zero - magnitude(eta))
    if kind == LOGISTIC:
        total = one + small
        large = one / total
        # The last term is what rounding 1 + small lost: all of a well-classified row's loss.
        value = maximum(eta, zero) + log(total) + (small - (total - one)) * large
        return value, choose_below(eta, zero, small * large, large), small * large * large
    mean = small / (one - small)
    value = choose_below(eta, zero, log(one + mean), splat(math.inf))
    return value, mean, mean * (one + mean)


@inlined
def entropy(kind: int, mean: Any) -> tuple[Any, Any]:
    """Minus the conjugate of b, and the size of the terms that it was rounded from."""
    zero, one = splat(0.0), splat(1.0)
    if kind == SQUARE:
        return splat(-0.5) * mean * mean, mean * mean
    own = mean * log(mean)
    if kind == EXPONENTIAL:
        return mean - own, mean + magnitude(own)
    other = one - mean if kind == LOGISTIC else one + mean
    rest = magnitude(other * log(other))
    return rest - own, rest + magnitude(own) + choose_below(zero, mean, splat(0.125), mean)
