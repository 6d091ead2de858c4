"""How the model meets single rows: residuals, leverage, calibration, decisions and survival."""

from dataclasses import dataclass
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses.measures import HeldOut
from exactsubset.losses.survival import kaplan_meier
from exactsubset.model.fitting import TableFit
from exactsubset.problem.data import Rows, triangular_factor
from exactsubset.selection.questions.cautions import Cautions, find_cautions
from exactsubset.selection.questions.refitting import DEPENDENT
from exactsubset.selection.results import Selection
from exactsubset.tables.table import Chunk

MOST_POINTS = 3000
_BINS = 10
_RISK_GROUPS = 3
_cautions: WeakKeyDictionary[Selection, Cautions] = WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of every row, or of a random few thousand.

    Attributes:
        rows: Their numbers among the table's data rows, from 1.
        fitted: The means. With several classes, the chance of the row's own.
        residuals: The deviance residuals, which for least squares are observed minus fitted.
        standardised: Those, over the standard deviation that the model gives them.
    """

    rows: Indices
    fitted: Floats
    residuals: Floats
    standardised: Floats
    leverage: Floats


class Outcomes(NamedTuple):
    """Predictions beside outcomes. With several classes, a prediction has a chance for each."""

    predicted: Floats
    observed: Floats
    weights: Floats


class Decisions(NamedTuple):
    """What comes of predicting the event from this `threshold` of its probability.

    `majority` is the accuracy of always naming the commoner class. A share of no rows is NaN.
    """

    threshold: float
    accuracy: float
    majority: float
    sensitivity: float
    specificity: float
    precision: float


class RiskGroup(NamedTuple):
    """The Kaplan-Meier curve of `n` cases: from each of `times` on, the share that has lasted."""

    times: Floats
    survival: Floats
    n: float
    events: float


def cautions_of(fitted: TableFit) -> Cautions:
    """They are found once for a selection, however many layouts ask."""
    if (selection := fitted.selection) not in _cautions:
        _cautions[selection] = find_cautions(selection)
    return _cautions[selection]


def residuals_of(fitted: TableFit) -> Residuals:
    """The residuals, from one pass over the rows, so that a streamed table has them too."""
    table, model, prepared = fitted.table, fitted.selection.model, fitted.selection.prepared
    loss, support = prepared.loss, model.support
    size = min(table.rows_used, MOST_POINTS)
    wanted = np.sort(np.random.default_rng(0).choice(table.rows_used, size, replace=False))
    # The ridge's own rows, beside a column for the intercept.
    factor = np.sqrt(fitted.selection.rho) * np.eye(len(support), len(support) + 1)
    kept, start = [], 0
    for chunk in table.chunks() if table.data is None else [table.data]:
        y, eta, weights = chunk.y, _linear_predictor(fitted, chunk), _weights(chunk)
        if table.data is not None:  # The fit may have rescaled relative weights.
            weights = weights * (prepared.given.weight_total / weights.sum())
        scaled = (chunk.X[:, support] - prepared.means[support]) / prepared.divisors[support]
        constant = np.full(len(eta), prepared.intercept / np.sqrt(prepared.given.weight_total))
        design = np.column_stack([scaled, constant])
        design *= np.sqrt(weights * loss.working_weights(y, eta, weights))[:, None]
        factor = triangular_factor([factor, design])
        at = wanted[(start <= wanted) & (wanted < start + len(eta))] - start
        residuals = loss.residuals(y, eta, weights)
        kept.append([one[at] for one in (chunk.rows, y, eta, residuals, weights, design)])
        start += len(eta)
    rows, y, eta, residuals, weights, design = map(np.concatenate, zip(*kept, strict=True))
    leverage = np.minimum(np.square(design @ np.linalg.pinv(factor, DEPENDENT)).sum(axis=1), 1.0)
    spare = max(table.rows_used - model.n_parameters, 1)
    dispersion = model.deviance / spare if loss.has_dispersion else 1.0
    spread = np.sqrt(dispersion * (1 - leverage) / weights)
    # A row that the model must pass through has no residual to judge.
    usable = (leverage < 1 - 1e-9) & (spread > 0)
    standardised = np.where(usable, residuals / np.where(usable, spread, 1.0), 0.0)
    if (means := loss.link.mean(eta)).ndim > 1:
        means = means[np.arange(len(y)), y.astype(np.int64)]
    return Residuals(rows + 1, means, residuals, standardised, leverage)


def outcomes_of(fitted: TableFit) -> Outcomes:
    """The held-out predictions of an assessment, if there is one, and else the fitted values."""
    assessment = fitted.findings.assessment
    rows = _fitted_rows(fitted) if assessment is None else assessment.held_out
    return Outcomes(rows.loss.link.mean(rows.eta), rows.y, rows.weights)


def fitted_measures(fitted: TableFit) -> dict[str, float]:
    """The loss's measures on the rows that were fitted, by their keys."""
    rows = _fitted_rows(fitted)
    return {measure.key: measure.compute(rows) for measure in rows.loss.measures}


def calibration_of(outcomes: Outcomes, label: int | None = None) -> tuple[Floats, Floats]:
    """The mean prediction and outcome in each tenth of the weight. Ties stay together.

    Of several classes it takes that with the number `label`, or else all of them together.
    """
    predicted, observed, weights = outcomes
    if predicted.ndim > 1:
        labels = np.arange(predicted.shape[1]) if label is None else np.array([label])
        predicted, weights = predicted[:, labels].ravel(), weights.repeat(len(labels))
        observed = 1.0 * (observed[:, None] == labels).ravel()
    bins = _bins(predicted, weights, _BINS)
    x, y = (np.bincount(bins, weights * one) for one in (predicted, observed))
    return x / np.bincount(bins, weights), y / np.bincount(bins, weights)


def confusion_of(outcomes: Outcomes, threshold: float | None = None) -> Floats:
    """The weight of the rows, by their true class and then the one predicted.

    That is the likeliest, or of two classes the event where its probability passes `threshold`.
    """
    predicted, observed, weights = outcomes
    if predicted.ndim == 1:
        predicted = np.column_stack([1 - predicted, predicted])
    named, count = predicted.argmax(axis=1), predicted.shape[1]
    if threshold is not None and count == 2:
        named = predicted[:, 1] > threshold
    cells = np.bincount(count * observed.astype(np.int64) + named, weights, count**2)
    return cells.reshape(count, count).astype(np.float64)


def decisions_of(outcomes: Outcomes, threshold: float | None = None) -> Decisions:
    """For two classes. The threshold is a half unless it is given."""
    table = confusion_of(outcomes, threshold)
    right, observed = table.diagonal(), table.sum(axis=1)
    parts = np.array([right.sum(), observed.max(), right[1], right[0], right[1]])
    with np.errstate(invalid="ignore"):
        shares = parts / [table.sum(), table.sum(), observed[1], observed[0], table[:, 1].sum()]
    return Decisions(0.5 if threshold is None else threshold, *shares.tolist())


def survival_by_risk(fitted: TableFit) -> list[RiskGroup]:
    """The thirds of the cases by their predicted risk, lowest first. Ties may leave fewer."""
    risks, y, weights = outcomes_of(fitted)
    bins, groups = _bins(risks, weights, _RISK_GROUPS), []
    for own in (bins == group for group in range(bins.max() + 1)):
        times, lasting = kaplan_meier(y[own, 0], y[own, 1] > 0, weights[own])
        at = np.unique(np.linspace(0, len(times) - 1, MOST_POINTS).astype(np.int64))
        curve = np.append(0.0, times[at]), np.append(1.0, lasting[at])
        groups.append(RiskGroup(*curve, float(weights[own].sum()), float(weights[own] @ y[own, 1])))
    return groups


def roc_of(outcomes: Outcomes) -> tuple[Floats, Floats]:
    """The shares of the other rows and of the events that lie above each threshold."""
    predicted, observed, weights = outcomes
    level = np.unique(-predicted, return_inverse=True)[1]
    others, events = (
        np.append(0.0, np.cumsum(np.bincount(level, weights * one)))
        for one in (1 - observed, observed)
    )
    at = np.unique(np.linspace(0, len(events) - 1, MOST_POINTS).astype(np.int64))
    return others[at] / (others[-1] or 1.0), events[at] / (events[-1] or 1.0)


def _bins(values: Floats, weights: Floats, count: int) -> Indices:
    """Numbers from 0, with none left out, for about so many runs of values of equal weight."""
    level = np.unique(values, return_inverse=True)[1]
    totals = np.bincount(level, weights)
    middles = (np.cumsum(totals) - totals / 2) / totals.sum()
    return np.asarray(np.unique(np.floor(count * middles), return_inverse=True)[1][level])


def _fitted_rows(fitted: TableFit) -> HeldOut:
    rows, loss = fitted.table.data, fitted.selection.problem.loss
    assert rows is not None
    # The fit may have rescaled relative weights.
    weights = _weights(rows) * (fitted.selection.prepared.given.weight_total / _weights(rows).sum())
    return HeldOut(loss, rows.y, weights, _linear_predictor(fitted, rows))


def _linear_predictor(fitted: TableFit, chunk: Chunk) -> Floats:
    model, rows = fitted.selection.model, Rows(chunk.X, chunk.y, offset=chunk.offset)
    return rows.linear_predictor(model.coef, model.intercept)


def _weights(chunk: Chunk) -> Floats:
    return np.ones(len(chunk.y)) if chunk.weights is None else chunk.weights
