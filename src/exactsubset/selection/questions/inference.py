"""Intervals and p-values from rows that took no part in the selection."""

import math
import numbers
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import stdtr, stdtrit

from exactsubset.arrays import Floats, Mask
from exactsubset.losses import loss_named
from exactsubset.runtime.blas import one_blas_thread
from exactsubset.selection import Rows, Selection, Specification
from exactsubset.selection.folds import shuffled_places, strata_of
from exactsubset.selection.questions.refitting import DEPENDENT, Refit, refit

LEVEL = 0.95
_SEPARATED = 1e-8  # a row with less variance than this is fitted by an infinite coefficient


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float
    p_value: float


@dataclass(frozen=True)
class Inference:
    """From so many held-out `rows`. None stands for what they cannot determine."""

    rows: int
    level: float
    intercept: Interval | None
    coefficients: dict[int, Interval | None]  # by column


def hold_out(rows: Rows, share: float, family: str, seed: int = 0) -> tuple[Rows, Rows]:
    """The rows to select on, and that share of the rows, each class alike, to infer from."""
    if isinstance(share, bool) or not isinstance(share, numbers.Real) or not 0 < share < 1:
        raise ValueError(f"the share to hold out must lie between 0 and 1, not {share!r}")
    used = np.arange(len(rows.y)) if rows.weights is None else np.flatnonzero(rows.weights)
    count = round(share * len(used))
    if not 2 <= count <= len(used) - 2:
        raise ValueError(
            f"holding out {share:g} of {len(used)} rows leaves fewer than 2 on one side"
        )
    strata = strata_of(rows, family)
    places = shuffled_places(len(used), seed, None if strata is None else strata[used])
    # Evenly spaced places, so that each stratum gives its share.
    held = np.isin(places, ((np.arange(count) + 0.5) * len(used) / count).astype(np.int64))
    selecting = used[~held]
    return rows.part(selecting, selecting), rows.part(used[held], selecting)


def infer(held_out: Rows, selection: Selection, specification: Specification) -> Inference:
    """Refit the chosen columns with no ridge and no signs, which would bias the estimates."""
    family, columns = selection.family, selection.model.support
    if held_out.weights is not None:  # Each row is one observation, whatever its weight.
        held_out = replace(held_out, weights=held_out.weights / held_out.weights.mean())
    with one_blas_thread():
        fit = refit(held_out, columns, family, specification.intercept)
        errors, determined, spare = _standard_errors(held_out, fit, family)
    freedom = spare if family == "gaussian" else math.inf
    intervals = [
        _interval(estimate, error, freedom) if known and spare > 0 else None
        for estimate, error, known in zip(
            fit.restore(fit.solution), errors, determined, strict=True
        )
    ]
    return Inference(
        rows=len(held_out.y),
        level=LEVEL,
        intercept=intervals[-1] if specification.intercept else None,
        coefficients=dict(zip(columns.tolist(), intervals[:-1], strict=True)),
    )


def _standard_errors(rows: Rows, fit: Refit, family: str) -> tuple[Floats, Mask, int]:
    """Also which coefficients the rows determine, and the residual degrees of freedom.

    Each error is the larger of the model's own and the sandwich estimate HC2. The first fails
    under unequal variances or overdispersion, and the second where a few rows carry a column.
    """
    mean = loss_named(family).mean(fit.eta)
    variance = loss_named(family).variance(mean)
    live = variance > _SEPARATED
    roots = np.sqrt(1.0 if rows.weights is None else rows.weights[live])
    spread = np.sqrt(variance[live])
    residuals = roots * (rows.y - mean)[live] / spread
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
    dispersion = residuals @ residuals / max(spare, 1) if family == "gaussian" else 1.0
    leeway = np.maximum(1 - (left**2).sum(axis=1), 1e-8)
    variances = np.maximum(dispersion * influence.sum(axis=1), influence @ (residuals**2 / leeway))
    return sizes[:, 0] * np.sqrt(variances), determined, spare


def _interval(estimate: float, error: float, freedom: float) -> Interval:
    reach = error * stdtrit(freedom, (1 + LEVEL) / 2)
    p_value = 2 * stdtr(freedom, -abs(estimate) / error) if error else estimate == 0
    return Interval(*map(float, (estimate, estimate - reach, estimate + reach, p_value)))
