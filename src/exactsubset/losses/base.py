"""What every loss has: a kind of target, a link, a deviance, measures and words."""

import math
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.losses.canonical import CanonicalRows
from exactsubset.losses.links import Link
from exactsubset.losses.measures import Measure
from exactsubset.losses.reporting import Hint, Words
from exactsubset.losses.survival import Baseline
from exactsubset.losses.targets import Target


class Loss(ABC):
    """Half the deviance of a generalised linear model. `eta` is the linear predictor."""

    name: ClassVar[str]
    target: ClassVar[Target]
    link: ClassVar[Link]
    words: ClassVar[Words]
    measures: ClassVar[tuple[Measure, ...]]  # the first is an error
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
    worst_deviance: ClassVar[float] = math.inf  # of a held-out row, for the same reason
    has_baseline: ClassVar[bool] = False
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
    def score(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        """The slope of the log-likelihood in each entry of eta, over its row's weight.

        That is at a dispersion of 1. Only a loss that is no sum over the rows needs the weights.
        """

    @abstractmethod
    def working_weights(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        """The variance of each row's score, which is its weight in Fisher scoring.

        Where the rows or eta's columns share information, it is a summary for leverages.
        """

    @abstractmethod
    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> Any:
        """The intercept of the model with no columns; an array, if eta has several columns."""

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, X: Floats
    ) -> tuple[Floats, Floats]:
        """Each row's score, and the information, in `coef.ravel()` and then the intercepts."""
        design = np.column_stack([X, np.ones(len(X))])
        rooted = design * np.sqrt(weights * self.working_weights(y, eta))[:, None]
        return design * self.score(y, eta)[:, None], rooted.T @ rooted

    def coef_shape(self, y: Floats) -> tuple[int, ...]:
        """The shape of one column's coefficients."""
        return ()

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

    def held_out_deviances(self, y: Floats, eta: Floats, weights: Floats | None) -> Floats:
        """Each row's part in the deviance of rows that may not have been fitted; never infinite."""
        deviances = self.deviances(y, np.clip(eta, -self.surest, self.surest))
        return np.minimum(deviances, self.worst_deviance)

    def held_out_deviance(
        self,
        y: Floats,
        eta: Floats,
        weights: Floats | None,
        training: tuple[Floats, Floats, Floats | None] | None = None,
    ) -> float:
        """Their sum. A loss that is not rowwise uses the same three of the `training` rows."""
        return weighted_sum(self.held_out_deviances(y, eta, weights), weights)

    def residuals(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        """The deviance residuals: the root of each row's deviance, with the sign of y − mean."""
        deviances = self.held_out_deviances(y, eta, weights)
        signs = self.score(y, eta).reshape(len(y), -1).sum(axis=1)
        return np.copysign(np.sqrt(np.maximum(deviances, 0.0)), signs)

    def baseline(self, y: Floats, eta: Floats, weights: Floats | None) -> Baseline | None:
        """The hazard that goes with a fit, if the loss `has_baseline`."""
        return None

    def drift(
        self, y: Floats, eta: Floats, weights: Floats, X: Floats, groups: Indices
    ) -> dict[int, tuple[float, float]]:
        """For each group of columns, χ² and the p-value of a test that its effect stays in time."""
        return {}

    def hint(self, y: Floats, eta: Floats, weights: Floats, n_parameters: int) -> Hint | None:
        """Another family, if this fit plainly calls for one. The weights count observations."""
        return None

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

    def regressor_score(
        self, y: Any, predictions: Floats, weights: Any, offset: Floats | None = None
    ) -> float:
        """The `score` of scikit-learn's regressors. Under the log link it is D².

        That is the share of the empty model's deviance that is explained; `offset` is in both.
        """
        y, weights = checked_for_score(self, np.ravel(y), predictions, weights)
        empty = self.null_intercept(y, weights, offset) + (0 * y if offset is None else offset)
        with np.errstate(divide="ignore", invalid="ignore"):
            own, total = (
                np.float64(self.held_out_deviance(y, eta, weights))
                for eta in (np.log(predictions), empty)
            )
            return float(1 - own / total) if len(y) > 1 else math.nan

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        """The loss in the form that Newton's method works on. A quadratic one needs none."""
        raise NotImplementedError


def checked_for_score(
    loss: Loss, y: Any, predictions: Floats, weights: Any
) -> tuple[Floats, Floats]:
    """The caller's y and weights as arrays, or a `ValueError`."""
    y = np.asarray(y, dtype=np.float64)
    weights = np.ones(len(y)) if weights is None else np.asarray(weights, dtype=np.float64)
    if not len(y) == len(predictions) == weights.size:
        raise ValueError(
            f"X, y and the weights have {len(predictions)}, {len(y)} and {weights.size} rows"
        )
    for row in np.flatnonzero(~np.isfinite(y).reshape(len(y), -1).all(axis=1)):
        raise ValueError(f"y must be finite, but has {y[row]} in row {row}")
    for row in np.flatnonzero(loss.target.invalid(y)):
        raise ValueError(f"{loss.target.rule}, but y has {y[row]} in row {row}")
    return y, weights


def weighted_sum(values: Floats, weights: Floats | None) -> float:
    return float((values if weights is None else weights * values).sum())


def weighted_mean(values: Floats, weights: Floats | None) -> float:
    return float(np.average(values, weights=weights))
