"""Gamma regression with the log link, for a positive target whose errors grow with it."""

import numpy as np

from exactsubset.arrays import Floats, Mask
from exactsubset.losses.base import Loss, weighted_mean, weighted_sum
from exactsubset.losses.canonical import EXPONENTIAL, CanonicalRows
from exactsubset.losses.links import Log
from exactsubset.losses.measures import mean_deviance
from exactsubset.losses.reporting import Words
from exactsubset.losses.targets import Target


class Positive(Target):
    rule = "A gamma target must be positive"

    def invalid(self, y: Floats) -> Mask:
        return y <= 0

    def check(self, y: Floats) -> None:
        for row in np.flatnonzero(self.invalid(y)):
            raise ValueError(f"a gamma target must be positive, but y has {y[row]:g} in row {row}")


MEAN_DEVIANCE = mean_deviance(
    "The gamma deviance is about the square of the relative error: 0 is perfect."
)


class Gamma(Loss):
    name = "gamma"
    target, link, measures = Positive(), Log(), (MEAN_DEVIANCE,)
    takes_exposure = has_dispersion = True
    surest = 300.0
    words = Words(
        model="gamma regression",
        effect="the log of the mean",
        effect_unit="log of the mean",
        coefficient="A ratio is what the mean of {} is multiplied by",
        ratio="ratio",
        multiplied="the mean {}",
    )

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        excess = np.log(y) - eta
        with np.errstate(over="ignore"):
            return np.asarray(2 * (np.expm1(excess) - excess))

    def score(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        return np.asarray(np.expm1(np.log(y) - eta))

    def working_weights(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        return np.ones_like(eta)

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> float:
        logs = np.log(y) - (0.0 if offset is None else offset)
        return float(np.log(weighted_mean(np.exp(logs - logs.max()), weights)) + logs.max())

    def rounding_deviance(self, y: Floats, weights: Floats | None) -> float:
        return weighted_sum(np.ones(len(y)), weights)

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        """With t = log y − η, the loss is e^t − t − 1."""
        ones = np.ones(len(y))
        return CanonicalRows(EXPONENTIAL, -ones, ones, weights, np.log(y) - offset, -1.0)
