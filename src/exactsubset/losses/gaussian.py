"""Least squares."""

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.base import Loss, weighted_mean, weighted_sum


class Gaussian(Loss):
    name = "gaussian"
    is_quadratic = True
    error_name = "mse"

    def check(self, y: Floats) -> None:
        """Any finite numbers will do."""

    def mean(self, eta: Floats) -> Floats:
        return eta

    def variance(self, mean: Floats) -> Floats:
        return np.ones_like(mean)

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return np.square(y - eta)

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> float:
        return weighted_mean(y, weights)

    def rounding_deviance(self, y: Floats, weights: Floats | None) -> float:
        return weighted_sum(np.square(y), weights)
