"""What the checker needs of a loss. Least squares has bounds of its own, and needs only a name."""

from typing import ClassVar, NamedTuple

from exactsubset.arrays import Floats

# The functions b whose conjugates `entropies` knows.
LOGISTIC, EXPONENTIAL = range(2)


class CanonicalRows(NamedTuple):
    """A loss as Σ weight·(b(η) − y·η + constant), where η = sign·xᵀβ + offset."""

    kind: int
    signs: Floats
    y: Floats
    weights: Floats
    offset: Floats
    constant: Floats


class Loss:
    """Half the deviance, as a convex function of the linear predictor `eta`."""

    name: ClassVar[str]
    title: ClassVar[str] = ""
    is_quadratic: ClassVar[bool] = False

    def accepts(self, y: Floats) -> bool:
        return True

    def saturated(self, y: Floats, weights: Floats) -> float | None:
        """What −2·log-likelihood has beyond the deviance; None if the dispersion is estimated."""
        return None

    def half_deviances(self, y: Floats, eta: Floats) -> Floats:
        raise NotImplementedError

    def null_intercept(self, y: Floats, weights: Floats, offset: Floats) -> float:
        """About the intercept of the model with no columns."""
        raise NotImplementedError

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        raise NotImplementedError
