"""How far a model's predictions are from the rows, in each family's own terms."""

import math

import numpy as np
from scipy.special import expit, xlogy

from exactsubset.problem import Floats
from exactsubset.selection.data import Data, Rows, Summary

# What a held-out error is called. The log loss is half the deviance.
MEASURES = {"gaussian": "mse", "binomial": "log_loss", "poisson": "deviance"}
# A separating model is surer than float64 can tell, and a far row could overflow an expected count.
_SUREST = {"gaussian": math.inf, "binomial": -math.log(2.0**-52), "poisson": 300.0}


def check_family(name: object) -> str:
    if not isinstance(name, str) or name not in MEASURES:
        raise ValueError(f"family must be one of {', '.join(MEASURES)}, not {name!r}")
    return name


def mean_of(family: str, eta: Floats) -> Floats:
    """The fitted value, the probability of the event, or the expected count."""
    if family == "gaussian":
        return eta
    return expit(eta) if family == "binomial" else np.exp(np.minimum(eta, _SUREST[family]))


def deviance_of(family: str, rows: Rows, eta: Floats) -> float:
    """For least squares, the RSS."""
    y, eta = rows.y, np.clip(eta, -_SUREST[family], _SUREST[family])
    if family == "gaussian":
        each = (y - eta) ** 2
    elif family == "binomial":
        each = 2 * np.logaddexp(0, (1 - 2 * y) * eta)
    else:
        each = 2 * (xlogy(y, y) - y * eta - y + np.exp(eta))
    return float(each.sum() if rows.weights is None else rows.weights @ each)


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
