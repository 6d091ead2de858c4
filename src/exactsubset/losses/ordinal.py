"""Proportional odds for ordered grades.

The linear predictor has a column for each grade but the last: the log odds of a higher grade. Its
columns share the coefficients, and their intercepts fall from one to the next.
"""

from collections.abc import Iterable

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.base import Loss
from exactsubset.losses.binomial import LOG_LOSS
from exactsubset.losses.canonical import LOGISTIC, CanonicalRows
from exactsubset.losses.links import Link, Logit
from exactsubset.losses.multinomial import Classes
from exactsubset.losses.reporting import Words

_WHOLE_VECTOR = 8  # rows


def _log_chances(eta: Floats) -> Floats:
    """σ(a) − σ(b) is σ(a)·σ(−b)·(1 − e^(b − a)), in which nothing cancels."""
    ends = np.pad(eta, ((0, 0), (1, 1)), constant_values=(np.inf, -np.inf))
    with np.errstate(divide="ignore", invalid="ignore"):
        steps = np.diff(ends)
        gaps = np.where(steps < -1, np.log1p(-np.exp(steps)), np.log(-np.expm1(steps)))
    return np.asarray(gaps - np.logaddexp(0.0, -ends[:, :-1]) - np.logaddexp(0.0, ends[:, 1:]))


class CumulativeLogit(Link):
    def mean(self, eta: Floats) -> Floats:
        return np.exp(_log_chances(eta))

    def average(self, models: Iterable[tuple[float, Floats]], mean_eta: Floats) -> Floats:
        return Logit().average(models, mean_eta)


class Ordinal(Loss):
    name = "ordinal"
    target, link, measures = Classes(), CumulativeLogit(), (LOG_LOSS,)
    error_name, error_per_deviance = "log_loss", 0.5
    absorbs_constants = True
    words = Words(
        model="ordinal logistic regression",
        effect="the log odds of a higher grade",
        effect_unit="log odds",
        coefficient="An odds ratio is what the odds of a higher grade of {} are multiplied by",
        ratio="odds ratio",
        mean="share of the grade",
        error="log loss",
        prediction_figures="log loss {error}, accuracy {accuracy}",
        plots=("calibration",),
    )

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return -2 * _log_chances(eta)[np.arange(len(y)), y.astype(np.int64)]

    def score(self, y: Floats, eta: Floats) -> Floats:
        """In the part of eta that the grades share."""
        higher = np.pad(Logit().mean(eta), ((0, 0), (1, 1)), constant_values=(1.0, 0.0))
        return (1 - higher[:, :-1] - higher[:, 1:])[np.arange(len(y)), y.astype(np.int64)]

    def information(self, eta: Floats) -> Floats:
        return np.asarray((1 - (self.link.mean(eta) ** 3).sum(axis=1)) / 3)

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> Floats:
        totals = np.bincount(y.astype(np.int64), weights)
        return np.asarray(np.log(np.cumsum(totals[::-1])[-2::-1] / np.cumsum(totals)[:-1]))

    def saturated(self, y: Floats, weights: Floats | None = None) -> float:
        return 0.0

    def count_parameters(self, y: Floats, intercept: bool) -> tuple[int, int]:
        return 1, int(y.max())

    def log_probabilities(self, eta: Floats) -> Floats:
        return _log_chances(eta)

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        """A row for each middle grade's gap; then a logistic one for each end of each case's grade."""
        grades, n_cuts = y.astype(np.int64), offset.shape[1]
        above, below = np.flatnonzero(grades > 0), np.flatnonzero(grades < n_cuts)
        cases, cuts = np.append(above, below), np.append(grades[above] - 1, grades[below])
        signs = np.repeat([-1.0, 1.0], [len(above), len(below)])
        padding = (0, (1 - n_cuts) % _WHOLE_VECTOR)
        gaps = np.pad(np.diff(np.eye(n_cuts)), ((0, 0), padding))
        n_gaps = gaps.shape[1]
        return CanonicalRows(
            LOGISTIC,
            np.pad(signs, (n_gaps, 0)),
            np.zeros(n_gaps + len(cases)),
            np.append(np.pad(np.bincount(grades, weights)[1:-1], padding), weights[cases]),
            np.append(np.pad(np.diff(offset[0]), padding, constant_values=-1.0), signs * offset[cases, cuts]),
            intercepts=np.hstack([gaps, signs * (cuts == np.arange(n_cuts)[:, None])]),
            sources=np.pad(cases, (n_gaps, 0)),
            n_gaps=n_gaps,
        )  # fmt: skip
