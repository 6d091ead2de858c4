"""Least squares."""

import math
from typing import Any

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.base import Loss, weighted_mean, weighted_sum
from exactsubset.losses.links import Identity
from exactsubset.losses.measures import Estimate, HeldOut, Measure, mean_error, mean_of
from exactsubset.losses.reporting import Hint, Words
from exactsubset.losses.targets import Target

_GROWTH = 2.0  # of the errors' size, from the lowest third of the predictions to the highest
_FEWEST_IN_A_THIRD = 20
_FEWEST_VALUES = 10  # Fewer are grades or codes, and no amounts.


def _rmse(rows: HeldOut) -> Estimate:
    squares, influence = mean_error(rows)
    return Estimate(math.sqrt(squares), influence / (2 * math.sqrt(squares) or 1.0))


def _r2(rows: HeldOut) -> Estimate:
    total = mean_of((rows.y - weighted_mean(rows.y, rows.weights)) ** 2, rows.weights)
    if not total.value:
        return total
    left = (error := mean_error(rows)).value / total.value
    return Estimate(1 - left, (left * total.influence - error.influence) / total.value)


RMSE = Measure(
    "rmse",
    "RMSE",
    "RMSE, the root mean square error, is in the target's own units.",
    "the typical error (RMSE)",
    _rmse,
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

    def score(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        return y - eta

    def working_weights(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        return np.ones_like(eta)

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> float:
        return weighted_mean(y, weights)

    def rounding_deviance(self, y: Floats, weights: Floats | None) -> float:
        return weighted_sum(np.square(y), weights)

    def hint(self, y: Floats, eta: Floats, weights: Floats, n_parameters: int) -> Hint | None:
        if y.min() <= 0 or len(np.unique(y)) < _FEWEST_VALUES:
            return None
        order = np.argsort(eta)
        ends = np.searchsorted(np.cumsum(weights[order]), weights.sum() * np.array([1, 2]) / 3)
        low, high = eta[order[ends]]
        thirds = eta <= low, eta >= high if high > low else eta > high
        if min(weights[one].sum() for one in thirds) < _FEWEST_IN_A_THIRD:
            return None
        sizes = [mean_of(np.abs(y - eta)[one], weights[one]) for one in thirds]
        noise = math.hypot(
            *map(Estimate.standard_error, sizes, (weights[one] for one in thirds), (True, True))
        )
        small, large = (size.value for size in sizes)
        # A target that hardly varies beside its mean is the same on the scale of logs.
        levels = [weighted_mean(y[one], weights[one]) for one in thirds]
        is_plain = large >= _GROWTH * small > 1e-9 * levels[0] and large - small > 4 * noise
        if not is_plain or levels[1] < 1.25 * levels[0]:
            return None
        growth = large / small
        reason = f"the errors are {growth:,.1f} times as large for high predictions as for low ones"
        return Hint("gamma", growth, reason)

    def regressor_score(
        self, y: Any, predictions: Floats, weights: Any, offset: Floats | None = None
    ) -> float:
        from sklearn.metrics import r2_score

        return float(r2_score(y, predictions, sample_weight=weights))
