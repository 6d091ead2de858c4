"""The functions b of `CanonicalRows`, inside kernels. Each takes the kind and a vector of rows."""

from typing import Any

from exactsubset.losses.base import LOGISTIC
from exactsubset.losses.compiled import exponential, logistic
from exactsubset.numerics.compiling import inlined


@inlined
def highest_mean(kind: int) -> float:
    return logistic.HIGHEST_MEAN if kind == LOGISTIC else exponential.HIGHEST_MEAN


@inlined
def moments(kind: int, eta: Any, y: Any, constant: Any) -> tuple[Any, Any, Any]:
    """The loss, the mean and the variance."""
    return logistic.moments(eta) if kind == LOGISTIC else exponential.moments(eta, y, constant)


@inlined
def entropy(kind: int, mean: Any, y: Any, constant: Any) -> tuple[Any, Any]:
    """Minus the conjugate of the loss, and the size of the terms that it was rounded from."""
    return logistic.entropy(mean) if kind == LOGISTIC else exponential.entropy(mean, y, constant)
