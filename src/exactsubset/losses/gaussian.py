"""Least squares."""

import math
from typing import Any

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.base import Loss, weighted_mean, weighted_sum
from exactsubset.losses.links import Identity
from exactsubset.losses.reporting import HeldOut, Measure, Words
from exactsubset.losses.targets import Target


def _r2(rows: HeldOut) -> float:
    variance = weighted_mean((rows.y - weighted_mean(rows.y, rows.weights)) ** 2, rows.weights)
    return 1 - rows.mean_deviance / variance if variance else 0.0


RMSE = Measure(
    "rmse",
    "RMSE",
    "RMSE, the root mean square error, is in the target's own units.",
    "the typical error (RMSE)",
    lambda rows: math.sqrt(rows.mean_deviance),
)
R2 = Measure(
    "r2",
    "R²",
    "R² is the share of its variance that is explained.",
    "R² is {value:.2f} there, and {fitted:.2f} on the rows fitted.",
    _r2,
)


class Gaussian(Loss):
    name = "gaussian"
    target, link, measures = Target(), Identity(), (RMSE, R2)
    is_quadratic = has_dispersion = True
    error_name = "mse"
    words = Words(
        model="least squares",
        effect="the prediction, in standard deviations of the target,",
        effect_unit="SDs of the target",
        coefficient="A coefficient is the change in {}",
        deviance="RSS",
        deviance_meaning="RSS is the sum of the squared errors",
        explained="R²",
        residuals="Observed minus fitted",
        error="MSE",
        prediction_figures="RSS {deviance}, root mean square error {root_error}",
        plots=("residuals", "quantiles", "leverage"),
    )

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return np.square(y - eta)

    def score(self, y: Floats, eta: Floats) -> Floats:
        return y - eta

    def information(self, eta: Floats) -> Floats:
        return np.ones_like(eta)

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> float:
        return weighted_mean(y, weights)

    def rounding_deviance(self, y: Floats, weights: Floats | None) -> float:
        return weighted_sum(np.square(y), weights)

    def regressor_score(self, y: Any, means: Floats, weights: Any) -> float:
        from sklearn.metrics import r2_score

        return float(r2_score(y, means, sample_weight=weights))
