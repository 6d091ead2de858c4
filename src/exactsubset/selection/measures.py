"""How far a model's predictions are from the rows, in each family's own terms."""

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses import Loss
from exactsubset.problem.data import Data, Rows, Summary


def deviance_of(loss: Loss, rows: Rows, eta: Floats) -> float:
    """Of rows that may not have been fitted. For least squares it is the RSS."""
    return loss.deviance(rows.y, np.clip(eta, -loss.surest, loss.surest), rows.weights)


def mean_error(loss: Loss, data: Data, coef: Floats, intercept: float) -> float:
    """The loss's own measure of a model, for each unit of weight."""
    if isinstance(data, Summary):
        return data.squared_error(coef, intercept) / data.weight_total
    deviance = deviance_of(loss, data, data.linear_predictor(coef, intercept))
    return loss.error_per_deviance * deviance / data.weight_total
