"""Intervals and p-values from rows that took no part in the selection."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from exactsubset.arrays import Floats, Mask
from exactsubset.losses import Loss
from exactsubset.problem.data import Rows
from exactsubset.runtime.blas import one_blas_thread
from exactsubset.selection.questions.refitting import DEPENDENT, Refit, refit
from exactsubset.selection.results import Selection

LEVEL = 0.95
_SEPARATED = 1e-8  # a row with less variance than this is fitted by an infinite coefficient


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float
    p_value: float


@dataclass(frozen=True)
class Inference:
    """The intervals from so many held-out `rows`. None stands for one they cannot determine."""

    rows: int
    level: float
    intercept: Interval | None
    coefficients: dict[int, Interval | None]  # by column


def infer(held_out: Rows, selection: Selection) -> Inference:
    """Refit the chosen columns with no ridge and no signs, which would bias the estimates."""
    loss, intercept = selection.problem.loss, selection.prepared.intercept
    columns = selection.model.support
    if held_out.weights is not None:  # Each row is one observation, whatever its weight.
        held_out = replace(held_out, weights=held_out.weights / held_out.weights.mean())
    with one_blas_thread():
        fit = refit(held_out, columns, loss, intercept)
        errors, determined, spare = _standard_errors(held_out, fit, loss)
    estimates, freedom = fit.restore(fit.solution), spare if loss.has_dispersion else math.inf
    *intervals, constant = (
        _interval(estimate, error, freedom) if known and spare > 0 else None
        for estimate, error, known in zip(estimates, errors, determined, strict=True)
    )
    coefficients = dict(zip(columns.tolist(), intervals, strict=True))
    return Inference(len(held_out.y), LEVEL, constant if intercept else None, coefficients)


def _standard_errors(rows: Rows, fit: Refit, loss: Loss) -> tuple[Floats, Mask, int]:
    """The standard errors, which coefficients the rows determine, and the degrees of freedom.

    Each error is the larger of the model's own and the sandwich estimate HC2. The first fails
    under unequal variances or overdispersion, and the second where a few rows carry a column.
    """
    variance = loss.information(fit.eta)
    live = variance > _SEPARATED
    roots = np.sqrt(1.0 if rows.weights is None else rows.weights[live])
    spread = np.sqrt(variance[live])
    residuals = roots * loss.score(rows.y, fit.eta)[live] / spread
    left, values, right = np.linalg.svd(fit.design[live] * (roots * spread)[:, None], False)
    kept = values > DEPENDENT * values.max(initial=0.0)
    left, values, right = left[:, kept], values[kept], right[kept]
    spare = len(residuals) - len(values)

    # Each coefficient is a linear function of the solution, and known if the rows span it.
    functions = fit.restore(np.eye(len(fit.solution))).T
    sizes = np.abs(functions).max(axis=1, keepdims=True)
    functions /= np.where(sizes > 0, sizes, 1.0)
    determined = np.abs(functions - functions @ right.T @ right).max(axis=1) < 1e-6
    influence = (functions @ right.T / values @ left.T) ** 2
    dispersion = residuals @ residuals / max(spare, 1) if loss.has_dispersion else 1.0
    leeway = np.maximum(1 - (left**2).sum(axis=1), 1e-8)
    variances = np.maximum(dispersion * influence.sum(axis=1), influence @ (residuals**2 / leeway))
    return sizes[:, 0] * np.sqrt(variances), determined, spare


def _interval(estimate: float, error: float, freedom: float) -> Interval:
    reach = error * stdtrit(freedom, (1 + LEVEL) / 2)
    p_value = 2 * stdtr(freedom, -abs(estimate) / error) if error else estimate == 0
    return Interval(*map(float, (estimate, estimate - reach, estimate + reach, p_value)))
