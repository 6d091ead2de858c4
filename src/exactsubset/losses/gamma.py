"""Gamma regression with the log link, for a positive target whose errors grow with it."""

from typing import Any

import numpy as np

from exactsubset.arrays import Floats, Mask
from exactsubset.losses.base import Loss, weighted_mean, weighted_sum
from exactsubset.losses.canonical import EXPONENTIAL, CanonicalRows
from exactsubset.losses.links import Log
from exactsubset.losses.reporting import Measure, Words
from exactsubset.losses.targets import Target


class Positive(Target):
    rule = "A gamma target must be positive"

    def invalid(self, y: Floats) -> Mask:
        return y <= 0

    def check(self, y: Floats) -> None:
        for row in np.flatnonzero(self.invalid(y)):
            raise ValueError(f"a gamma target must be positive, but y has {y[row]:g} in row {row}")


MEAN_DEVIANCE = Measure(
    "deviance",
    "mean deviance",
    "The gamma deviance is about the square of the relative error: 0 is perfect.",
    "the error (mean deviance)",
    lambda rows: rows.mean_deviance,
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
    )

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        excess = np.log(y) - eta
        with np.errstate(over="ignore"):
            return np.asarray(2 * (np.expm1(excess) - excess))

    def score(self, y: Floats, eta: Floats) -> Floats:
        return np.asarray(np.expm1(np.log(y) - eta))

    def information(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> float:
        logs = np.log(y) - (0.0 if offset is None else offset)
        return float(np.log(weighted_mean(np.exp(logs - logs.max()), weights)) + logs.max())

    def rounding_deviance(self, y: Floats, weights: Floats | None) -> float:
        return weighted_sum(np.ones(len(y)), weights)

    def regressor_score(self, y: Any, means: Floats, weights: Any) -> float:
        from sklearn.metrics import d2_tweedie_score

        return float(d2_tweedie_score(y, means, sample_weight=weights, power=2))

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        """With t = log y − η, the loss is e^t − t − 1."""
        ones = np.ones(len(y))
        return CanonicalRows(EXPONENTIAL, -ones, ones, weights, np.log(y) - offset, -1.0)
