"""b(η) = e^η, for a vector of rows. `constant` is y·log y − y, which makes the least loss 0."""

from typing import Any

from exactsubset.numerics.compiling import inlined
from exactsubset.numerics.elementary import exp, log
from exactsubset.numerics.simd import magnitude

HIGHEST_MEAN = 1e200


@inlined
def moments(eta: Any, y: Any, constant: Any) -> tuple[Any, Any, Any]:
    """The loss, the mean and the variance."""
    mean = exp(eta)
    return mean - y * eta + constant, mean, mean


@inlined
def entropy(mean: Any, y: Any, constant: Any) -> tuple[Any, Any]:
    """Minus the conjugate of the loss, and the size of the terms that it was rounded from."""
    product = mean * log(mean)
    return mean - product + constant, mean + magnitude(product) + magnitude(constant) + y
