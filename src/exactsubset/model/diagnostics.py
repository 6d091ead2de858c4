"""How the model meets single rows: residuals, leverage, calibration and the ROC curve."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import loss_named
from exactsubset.model.fitting import Analysis
from exactsubset.problem.data import triangular_factor
from exactsubset.selection.questions.refitting import DEPENDENT
from exactsubset.tables.table import Chunk

MOST_POINTS = 3000
_BINS = 10


@dataclass(frozen=True, eq=False)
class Residuals:
    """Of every row, or of a random few thousand.

    Attributes:
        rows: Their numbers among the table's data rows, from 1.
        residuals: Observed minus fitted; outside least squares, the deviance residuals.
        standardised: Those, over the standard deviation that the model gives them.
    """

    rows: Indices
    fitted: Floats
    residuals: Floats
    standardised: Floats
    leverage: Floats


class Outlook(NamedTuple):
    """Predictions beside outcomes, for each row that has both."""

    predicted: Floats
    observed: Floats
    weights: Floats
    held_out: bool


def residuals_of(analysis: Analysis) -> Residuals:
    """In one pass, so that it serves a streamed table too."""
    table, model, prepared = analysis.table, analysis.selection.model, analysis.selection.prepared
    family, support = analysis.recipe.family, model.support
    size = min(table.rows_used, MOST_POINTS)
    wanted = np.sort(np.random.default_rng(0).choice(table.rows_used, size, replace=False))
    # The ridge's own rows, beside a column for the intercept.
    factor = np.sqrt(analysis.selection.alpha) * np.eye(len(support), len(support) + 1)
    kept, start = [], 0
    for chunk in table.chunks():
        mean, weights = _fitted(analysis, chunk), _weights(chunk)
        scaled = (chunk.X[:, support] - prepared.means[support]) / prepared.divisors[support]
        constant = np.full(len(mean), prepared.intercept / np.sqrt(analysis.data.weight_total))
        design = np.column_stack([scaled, constant])
        design *= np.sqrt(weights * loss_named(family).variance(mean))[:, None]
        factor = triangular_factor([factor, design])
        at = wanted[(start <= wanted) & (wanted < start + len(mean))] - start
        kept.append([one[at] for one in (chunk.rows, chunk.y, mean, weights, design)])
        start += len(mean)
    rows, y, mean, weights, design = map(np.concatenate, zip(*kept, strict=True))
    leverage = np.minimum(np.square(design @ np.linalg.pinv(factor, DEPENDENT)).sum(axis=1), 1.0)
    residuals, dispersion = y - mean, model.rss / max(table.rows_used - model.n_parameters, 1)
    if family != "gaussian":
        residuals, dispersion = np.sign(residuals) * np.sqrt(_deviances(family, y, mean)), 1.0
    spread = np.sqrt(dispersion * (1 - leverage) / weights)
    # A row that the model must pass through has no residual to judge.
    usable = (leverage < 1 - 1e-9) & (spread > 0)
    standardised = np.where(usable, residuals / np.where(usable, spread, 1.0), 0.0)
    return Residuals(rows + 1, mean, residuals, standardised, leverage)


def outlook_of(analysis: Analysis) -> Outlook:
    """The held-out predictions of an assessment, if there is one, and else the fitted values."""
    rows, assessment = analysis.table.data, analysis.insights.assessment
    assert rows is not None
    predicted = _fitted(analysis, rows) if assessment is None else assessment.predictions
    known = ~np.isnan(predicted)
    return Outlook(predicted[known], rows.y[known], _weights(rows)[known], assessment is not None)


def calibration_of(outlook: Outlook) -> tuple[Floats, Floats]:
    """The mean prediction and outcome in each tenth of the rows. Ties stay together."""
    predicted, observed, weights, _ = outlook
    bins = np.searchsorted(np.quantile(predicted, np.arange(1, _BINS) / _BINS), predicted)
    totals = np.bincount(bins, weights)
    x, y = (np.bincount(bins, weights * one)[totals > 0] for one in (predicted, observed))
    return x / totals[totals > 0], y / totals[totals > 0]


def roc_of(outlook: Outlook) -> tuple[Floats, Floats]:
    """The shares of the other rows and of the events that lie above each threshold."""
    predicted, observed, weights, _ = outlook
    level = np.unique(-predicted, return_inverse=True)[1]
    others, events = (
        np.append(0.0, np.cumsum(np.bincount(level, weights * one)))
        for one in (1 - observed, observed)
    )
    at = np.unique(np.linspace(0, len(events) - 1, MOST_POINTS).astype(np.int64))
    return others[at] / (others[-1] or 1.0), events[at] / (events[-1] or 1.0)


def _fitted(analysis: Analysis, chunk: Chunk) -> Floats:
    model = analysis.selection.model
    linear = model.intercept + chunk.X[:, model.support] @ model.coef[model.support]
    offset = 0.0 if chunk.exposure is None else np.log(chunk.exposure)
    return loss_named(analysis.recipe.family).mean(linear + offset)


def _weights(chunk: Chunk) -> Floats:
    return np.ones(len(chunk.y)) if chunk.weights is None else chunk.weights


def _deviances(family: str, y: Floats, mean: Floats) -> Floats:
    if family == "binomial":
        return -2 * np.log(np.maximum(np.where(y > 0, mean, 1 - mean), 1e-16))
    return np.maximum(2 * (xlogy(y, y / np.maximum(mean, 1e-300)) - y + mean), 0.0)
