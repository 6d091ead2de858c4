"""Intervals and p-values from rows that took no part in the selection."""

import math
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.losses import Loss
from exactsubset.losses.measures import HeldOut
from exactsubset.problem.data import Rows
from exactsubset.runtime.blas import one_blas_thread
from exactsubset.runtime.stopping import finishing
from exactsubset.selection.questions.refitting import (
    Refit,
    leverages,
    refit,
    weighted_rows,
    weights_of,
)
from exactsubset.selection.results import Selection

LEVEL = 0.95
_SEPARATED = 1e-8  # rows with less variance than this are fitted by an infinite coefficient
_MOST_ROUNDS = 20


class Interval(NamedTuple):
    estimate: float
    low: float
    high: float
    p_value: float


# A list has an entry for each class, or for each cut between grades.
Intervals = Interval | list[Interval | None] | None


@dataclass(frozen=True)
class Inference:
    """The intervals from so many held-out `rows`. None stands for one they cannot determine.

    `held_out` has those rows with the chosen model's own predictions, and not the refit's.
    """

    rows: int
    level: float
    intercept: Intervals
    coefficients: dict[int, Intervals]  # by column
    held_out: HeldOut = field(repr=False, compare=False)


def infer(held_out: Rows, selection: Selection) -> Inference:
    """Refit the chosen columns with no ridge and no signs, which would bias the estimates."""
    model, prepared, rows = selection.model, selection.prepared, weighted_rows(held_out)
    loss, columns, weights = prepared.loss, model.support, weights_of(rows)
    predicted = HeldOut(loss, rows.y, weights, rows.linear_predictor(model.coef, model.intercept))
    if not prepared.counts:
        rows = replace(rows, weights=weights / weights.mean())
    coef = np.full(model.coef[..., columns].shape, None)
    levels = np.full(np.shape(model.intercept), None)
    is_whole = True
    if loss.target.n_classes:  # A grade that is absent takes only a cut with it.
        present, codes = np.unique(rows.y, return_inverse=True)
        is_whole, rows = (
            len(present) == prepared.rows.y.max() + 1,
            replace(rows, y=codes.astype(np.float64)),
        )
    if not loss.target.lack(rows.y) and (is_whole or coef.ndim == 1):
        with one_blas_thread(), finishing():
            found = _intervals(rows, columns, loss, prepared.intercept, prepared.counts)
        for place, interval in enumerate(found[: coef.size]):
            coef.flat[place] = interval
        for place, interval in enumerate(found[coef.size :] if is_whole else ()):
            levels.flat[place] = interval
    n = round(rows.weight_total) if prepared.counts else len(rows.y)
    intercept = levels.tolist() if prepared.intercept and loss.has_intercept else None
    coefficients = dict(zip(columns.tolist(), coef.T.tolist(), strict=True))
    return Inference(n, LEVEL, intercept, coefficients, predicted)


def _intervals(
    rows: Rows, columns: Indices, loss: Loss, intercept: bool, counts: bool
) -> list[Interval | None]:
    """Of `coef.ravel()`, and then of the intercepts."""
    for _ in range(_MOST_ROUNDS):
        fit, held = refit(rows, columns, loss, intercept), loss
        loss = loss.refitted(rows.y, fit.eta, rows.weights)
        if math.isclose(loss.theta or 1.0, held.theta or 1.0, rel_tol=1e-7):
            break
    errors, spare = _standard_errors(rows, fit, loss, intercept, counts)
    freedom = spare if loss.has_dispersion else math.inf
    return [
        _interval(estimate, error, freedom) if spare > 0 and not math.isnan(error) else None
        for estimate, error in zip(np.append(*fit.restore(fit.solution)), errors, strict=True)
    ]


def _standard_errors(
    rows: Rows, fit: Refit, loss: Loss, intercept: bool, counts: bool
) -> tuple[Floats, float]:
    """The standard errors, NaN where the rows determine none; and the degrees of freedom.

    Each error is the larger of the model's own and the sandwich estimate HC2. The first fails
    under unequal variances or overdispersion, and the second where a few rows carry a column.
    """
    weights, free = weights_of(rows), fit.parameters.is_free(fit.basis.shape[1])
    copies = weights if counts else np.ones(len(weights))  # the observations in each row
    scores, information = loss.derivatives(rows.y, fit.eta, weights, fit.basis)
    values, vectors = np.linalg.eigh(information * np.outer(free, free))
    kept = values > max(_SEPARATED * weights.sum(), 1e-11 * values.max())
    values, vectors = values[kept], vectors[:, kept]
    variance = loss.working_weights(rows.y, fit.eta, weights)
    spare = float(copies[variance > _SEPARATED].sum()) - len(values)

    # Each coefficient is a linear function of the solution, and known if the rows span it.
    functions = np.array([np.append(*fit.restore(one)) for one in np.eye(len(free))]).T * free
    sizes = np.abs(functions).max(axis=1)
    functions /= np.where(sizes > 0, sizes, 1.0)[:, None]
    known = _is_spanned(functions, vectors.T)
    own = _is_spanned(np.vstack([np.eye(len(fit.means)), fit.means / fit.scales]), fit.span)
    known &= np.append(
        np.broadcast_to(own[:-1], (*fit.parameters.shape, len(own) - 1)),
        own[-1:].repeat(len(fit.parameters.empty)),
    )

    solved = functions @ vectors / values @ vectors.T
    dispersion = 1.0
    if loss.has_dispersion:
        dispersion = float(weights @ (loss.score(rows.y, fit.eta) ** 2 / variance)) / max(spare, 1)
    design = np.column_stack([fit.basis, np.full(len(weights), float(intercept))])
    leeway = np.maximum(
        1 - leverages(design, weights * variance * (variance > _SEPARATED)) / copies, 1e-8
    )
    sandwich = (weights**2 / copies / leeway) @ np.square(scores @ solved.T)
    errors = sizes * np.sqrt(np.maximum(dispersion * (solved * functions).sum(axis=1), sandwich))
    return np.where(known, errors, np.nan), spare


def _is_spanned(vectors: Floats, span: Floats) -> Mask:
    """For each row of the first, whether the orthonormal rows of the second span it."""
    left = np.abs(vectors - vectors @ span.T @ span).max(axis=1, initial=0.0)
    return np.asarray(left <= 1e-6 * np.abs(vectors).max(axis=1, initial=0.0))


def _interval(estimate: float, error: float, freedom: float) -> Interval:
    from scipy.special import stdtr, stdtrit  # slow to import

    reach = error * stdtrit(freedom, (1 + LEVEL) / 2)
    p_value = 2 * stdtr(freedom, -abs(estimate) / error) if error else estimate == 0
    return Interval(*map(float, (estimate, estimate - reach, estimate + reach, p_value)))
