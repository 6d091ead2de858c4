"""What a loss has to say: of its target, its link, its deviance and its measures."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from exactsubset.arrays import Floats

# The functions of the linear predictor that `losses.compiled` has passes for.
LOGISTIC, EXPONENTIAL = range(2)


class CanonicalRows(NamedTuple):
    """A loss as Σ weight·(b(η) − y·η), where η = sign·xᵀβ + offset and `kind` names b."""

    kind: int
    signs: Floats
    y: Floats
    weights: Floats
    offset: Floats


class Loss(ABC):
    """Half the deviance of a generalised linear model. `eta` is the linear predictor."""

    name: ClassVar[str]
    # Whether weights and an intercept can be taken into X and y, whose Gram matrix then suffices.
    is_quadratic: ClassVar[bool] = False
    takes_exposure: ClassVar[bool] = False
    # The name of the mean held-out error, and that error for each unit of deviance.
    error_name: ClassVar[str] = "deviance"
    error_per_deviance: ClassVar[float] = 1.0
    # Held-out errors take no linear predictor past this: a separating model is surer than float64
    # can tell, and a far row could overflow an expected count.
    surest: ClassVar[float] = math.inf

    @abstractmethod
    def check(self, y: Floats) -> None:
        """Raise `ValueError` if y cannot be this family's target."""

    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The expected y."""

    @abstractmethod
    def variance(self, mean: Floats) -> Floats:
        """The variance of y at this mean, but for any dispersion."""

    @abstractmethod
    def deviances(self, y: Floats, eta: Floats) -> Floats:
        """Each row's deviance, to a few units in the last place; infinite on overflow."""

    @abstractmethod
    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> float:
        """The intercept of the model with no columns."""

    def deviance(self, y: Floats, eta: Floats, weights: Floats | None = None) -> float:
        return weighted_sum(self.deviances(y, eta), weights)

    def saturated(self, y: Floats, weights: Floats | None = None) -> float | None:
        """What −2·log-likelihood has beyond the deviance.

        None where the dispersion is estimated, so that the criteria take n·log(deviance/n).
        """
        return None

    def rounding_deviance(self, y: Floats, weights: Floats | None) -> float:
        """The deviance of means that are each off y by a small share e of it, over e²."""
        return weighted_sum(y, weights)

    def strata(self, y: Floats) -> Floats | None:
        """A label for each row, where every part of the rows needs its share of each label."""
        return None

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        """The loss in the form that Newton's method works on. A quadratic one needs none."""
        raise NotImplementedError


def weighted_sum(values: Floats, weights: Floats | None) -> float:
    return float((values if weights is None else weights * values).sum())


def weighted_mean(values: Floats, weights: Floats | None) -> float:
    return float(np.average(values, weights=weights))
