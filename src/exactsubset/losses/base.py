"""What every loss has: a kind of target, a link, a deviance, measures and words."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from exactsubset.arrays import Floats, Mask
from exactsubset.losses.canonical import CanonicalRows
from exactsubset.losses.links import Link
from exactsubset.losses.reporting import Measure, Words
from exactsubset.losses.targets import Target


class Loss(ABC):
    """Half the deviance of a generalised linear model. `eta` is the linear predictor."""

    name: ClassVar[str]
    target: ClassVar[Target]
    link: ClassVar[Link]
    words: ClassVar[Words]
    measures: ClassVar[tuple[Measure, ...]]  # the first is an error, and the others are shares
    # Whether weights and an intercept can be taken into X and y, whose Gram matrix then suffices.
    is_quadratic: ClassVar[bool] = False
    takes_exposure: ClassVar[bool] = False
    # Whether the variance has a factor that is estimated from the residuals, and is not just 1.
    has_dispersion: ClassVar[bool] = False
    # The name in JSON of the mean held-out error, and that error for each unit of deviance.
    error_name: ClassVar[str] = "deviance"
    error_per_deviance: ClassVar[float] = 1.0
    # Held-out errors take no linear predictor past this: a separating model is surer than float64
    # can tell, and a far row could overflow an expected count.
    surest: ClassVar[float] = math.inf
    takes_signs: ClassVar[bool] = True
    has_intercept: ClassVar[bool] = True
    # Whether a constant added to eta changes no fit, since cut points or a baseline take it up.
    absorbs_constants: ClassVar[bool] = False
    # Whether the loss is a sum over the rows, so that equal ones can be merged.
    is_rowwise: ClassVar[bool] = True
    theta: float | None = None  # a shape that the loss is not convex in, and that a search holds

    @abstractmethod
    def deviances(self, y: Floats, eta: Floats) -> Floats:
        """Each row's deviance, to a few units in the last place; infinite on overflow."""

    @abstractmethod
    def score(self, y: Floats, eta: Floats) -> Floats:
        """The slope in eta of each row's log-likelihood, at a dispersion of 1."""

    @abstractmethod
    def information(self, eta: Floats) -> Floats:
        """The variance of each row's score, which is its weight in Fisher scoring."""

    @abstractmethod
    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> Any:
        """The intercept of the model with no columns; an array, if eta has several columns."""

    def count_parameters(self, y: Floats, intercept: bool) -> tuple[int, int]:
        """Those that a criterion charges for each column, and those that every model has."""
        return 1, int(intercept)

    def observed(self, y: Floats) -> Mask | None:
        """The rows that count toward a criterion's n, if not all do."""
        return None

    def shaped(self, theta: float | None) -> "Loss":
        """This loss with that `theta`."""
        return self

    def refitted(self, y: Floats, eta: Floats, weights: Floats | None) -> "Loss":
        """This loss with the `theta` that is likeliest at eta."""
        return self

    def check(self, y: Floats) -> None:
        """Raise `ValueError` if y cannot be this family's target."""
        self.target.check(y)

    def deviance(self, y: Floats, eta: Floats, weights: Floats | None = None) -> float:
        return weighted_sum(self.deviances(y, eta), weights)

    def held_out_deviance(self, y: Floats, eta: Floats, weights: Floats | None) -> float:
        """The deviance of rows that may not have been fitted, which is never infinite."""
        return self.deviance(y, np.clip(eta, -self.surest, self.surest), weights)

    def residuals(self, y: Floats, eta: Floats) -> Floats:
        """The deviance residuals: the root of each row's deviance, with the sign of y − mean."""
        deviances = self.deviances(y, np.clip(eta, -self.surest, self.surest))
        return np.copysign(np.sqrt(np.maximum(deviances, 0.0)), self.score(y, eta))

    def saturated(self, y: Floats, weights: Floats | None = None) -> float | None:
        """What −2·log-likelihood has beyond the deviance.

        None where the dispersion is estimated, so that the criteria take n·log(deviance/n).
        """
        return None

    def rounding_deviance(self, y: Floats, weights: Floats | None) -> float:
        """The deviance of means that are each off y by a small share e of it, over e²."""
        return weighted_sum(y, weights)

    def log_probabilities(self, eta: Floats) -> Floats:
        """For a target of classes, a row for each case with the logarithm of each one's chance."""
        raise NotImplementedError

    def regressor_score(self, y: Any, means: Floats, weights: Any) -> float:
        """For a target of numbers, the `score` of scikit-learn's regressors for this loss."""
        raise NotImplementedError

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        """The loss in the form that Newton's method works on. A quadratic one needs none."""
        raise NotImplementedError


def weighted_sum(values: Floats, weights: Floats | None) -> float:
    return float((values if weights is None else weights * values).sum())


def weighted_mean(values: Floats, weights: Floats | None) -> float:
    return float(np.average(values, weights=weights))
