"""How far a model's predictions are from the rows, in each family's own terms."""

import math

import numpy as np

from exactsubset.problem import Floats
from exactsubset.problem.losses import LOSSES
from exactsubset.selection.data import Data, Rows, Summary

# What a held-out error is called. The log loss is half the deviance.
MEASURES = {"gaussian": "mse", "binomial": "log_loss", "poisson": "deviance"}
# A separating model is surer than float64 can tell, and a far row could overflow an expected count.
_SUREST = {"binomial": -math.log(2.0**-52), "poisson": 300.0}


def mean_of(family: str, eta: Floats) -> Floats:
    """The fitted value, the probability of the event, or the expected count."""
    return LOSSES[family].mean(eta) if family in LOSSES else eta


def deviance_of(family: str, rows: Rows, eta: Floats) -> float:
    """For least squares, the RSS."""
    if family in LOSSES:
        surest = _SUREST[family]
        return LOSSES[family].deviance(rows.y, np.clip(eta, -surest, surest), rows.weights)
    squares = (rows.y - eta) ** 2
    return float(squares.sum() if rows.weights is None else rows.weights @ squares)


def mean_error(family: str, data: Data, coef: Floats, intercept: float) -> float:
    """The family's measure of a model, for each unit of weight."""
    if isinstance(data, Summary):
        return data.squared_error(coef, intercept) / data.weight_total
    deviance = deviance_of(family, data, data.linear_predictor(coef, intercept))
    return deviance / data.weight_total / (2 if family == "binomial" else 1)


def empty_intercept(family: str, rows: Rows) -> float:
    """The intercept of the model with no columns."""
    mean = float(np.average(rows.y, weights=rows.weights))
    if family == "gaussian":
        return mean
    with np.errstate(divide="ignore"):
        if family == "binomial":
            intercept = np.log(mean) - np.log1p(-mean)
        else:
            exposure = np.ones_like(rows.y) if rows.offset is None else np.exp(rows.offset)
            intercept = np.log(mean / np.average(exposure, weights=rows.weights))
    return float(np.clip(intercept, -_SUREST[family], _SUREST[family]))
