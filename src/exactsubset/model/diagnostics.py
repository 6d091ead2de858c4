"""How the model meets single rows: residuals, leverage, calibration and the ROC curve."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.model.fitting import TableFit
from exactsubset.problem.data import Rows, triangular_factor
from exactsubset.selection.questions.refitting import DEPENDENT
from exactsubset.tables.table import Chunk

MOST_POINTS = 3000
_BINS = 10


@dataclass(frozen=True, eq=False)
class Residuals:
    """The residuals of every row, or of a random few thousand.

    Attributes:
        rows: Their numbers among the table's data rows, from 1.
        residuals: The deviance residuals, which for least squares are observed minus fitted.
        standardised: Those, over the standard deviation that the model gives them.
    """

    rows: Indices
    fitted: Floats
    residuals: Floats
    standardised: Floats
    leverage: Floats


class Outcomes(NamedTuple):
    """Predictions beside outcomes, for each row that has both."""

    predicted: Floats
    observed: Floats
    weights: Floats
    rows: str  # which rows these are, in words


def residuals_of(fitted: TableFit) -> Residuals:
    """The residuals, from one pass over the rows, so that a streamed table has them too."""
    table, model, prepared = fitted.table, fitted.selection.model, fitted.selection.prepared
    loss, support = prepared.loss, model.support
    size = min(table.rows_used, MOST_POINTS)
    wanted = np.sort(np.random.default_rng(0).choice(table.rows_used, size, replace=False))
    # The ridge's own rows, beside a column for the intercept.
    factor = np.sqrt(fitted.selection.rho) * np.eye(len(support), len(support) + 1)
    kept, start = [], 0
    for chunk in table.chunks():
        eta, weights = _linear_predictor(fitted, chunk), _weights(chunk)
        scaled = (chunk.X[:, support] - prepared.means[support]) / prepared.divisors[support]
        constant = np.full(len(eta), prepared.intercept / np.sqrt(prepared.given.weight_total))
        design = np.column_stack([scaled, constant])
        design *= np.sqrt(weights * loss.information(eta))[:, None]
        factor = triangular_factor([factor, design])
        at = wanted[(start <= wanted) & (wanted < start + len(eta))] - start
        kept.append([one[at] for one in (chunk.rows, chunk.y, eta, weights, design)])
        start += len(eta)
    rows, y, eta, weights, design = map(np.concatenate, zip(*kept, strict=True))
    leverage = np.minimum(np.square(design @ np.linalg.pinv(factor, DEPENDENT)).sum(axis=1), 1.0)
    residuals, spare = loss.residuals(y, eta), max(table.rows_used - model.n_parameters, 1)
    dispersion = model.deviance / spare if loss.has_dispersion else 1.0
    spread = np.sqrt(dispersion * (1 - leverage) / weights)
    # A row that the model must pass through has no residual to judge.
    usable = (leverage < 1 - 1e-9) & (spread > 0)
    standardised = np.where(usable, residuals / np.where(usable, spread, 1.0), 0.0)
    return Residuals(rows + 1, loss.link.mean(eta), residuals, standardised, leverage)


def outcomes_of(fitted: TableFit) -> Outcomes:
    """The held-out predictions of an assessment, if there is one, and else the fitted values."""
    rows, assessment = fitted.table.data, fitted.findings.assessment
    assert rows is not None
    means = fitted.recipe.loss.link.mean(_linear_predictor(fitted, rows))
    predicted = means if assessment is None else assessment.predictions
    known = ~np.isnan(predicted)
    which = "fitted rows" if assessment is None else "held-out rows"
    return Outcomes(predicted[known], rows.y[known], _weights(rows)[known], which)


def calibration_of(outcomes: Outcomes) -> tuple[Floats, Floats]:
    """The mean prediction and outcome in each tenth of the rows. Ties stay together."""
    predicted, observed, weights, _ = outcomes
    bins = np.searchsorted(np.quantile(predicted, np.arange(1, _BINS) / _BINS), predicted)
    totals = np.bincount(bins, weights)
    x, y = (np.bincount(bins, weights * one)[totals > 0] for one in (predicted, observed))
    return x / totals[totals > 0], y / totals[totals > 0]


def roc_of(outcomes: Outcomes) -> tuple[Floats, Floats]:
    """The shares of the other rows and of the events that lie above each threshold."""
    predicted, observed, weights, _ = outcomes
    level = np.unique(-predicted, return_inverse=True)[1]
    others, events = (
        np.append(0.0, np.cumsum(np.bincount(level, weights * one)))
        for one in (1 - observed, observed)
    )
    at = np.unique(np.linspace(0, len(events) - 1, MOST_POINTS).astype(np.int64))
    return others[at] / (others[-1] or 1.0), events[at] / (events[-1] or 1.0)


def _linear_predictor(fitted: TableFit, chunk: Chunk) -> Floats:
    model, rows = fitted.selection.model, Rows(chunk.X, chunk.y, offset=chunk.offset)
    return rows.linear_predictor(model.coef, model.intercept)


def _weights(chunk: Chunk) -> Floats:
    return np.ones(len(chunk.y)) if chunk.weights is None else chunk.weights
