"""b(η) = log(1 + e^η), for a vector of rows whose y is 0."""

from typing import Any

from exactsubset.numerics.compiling import inlined
from exactsubset.numerics.elementary import exp, log
from exactsubset.numerics.simd import choose_below, magnitude, maximum, splat

HIGHEST_MEAN = 1.0


@inlined
def moments(eta: Any) -> tuple[Any, Any, Any]:
    """The loss, the mean and the variance."""
    zero, one = splat(0.0), splat(1.0)
    small = exp(zero - magnitude(eta))
    total = one + small
    large = one / total
    # The last term is what rounding 1 + small lost, which is all of a well-classified row's loss.
    loss = maximum(eta, zero) + log(total) + (small - (total - one)) * large
    return loss, choose_below(eta, zero, small * large, large), small * large * large


@inlined
def entropy(mean: Any) -> tuple[Any, Any]:
    """Minus the conjugate of the loss, and the size of the terms that it was rounded from."""
    other = splat(1.0) - mean
    value = splat(0.0) - mean * log(mean) - other * log(other)
    return value, value + choose_below(splat(0.0), mean, splat(0.125), mean)
