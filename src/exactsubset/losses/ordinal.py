"""Proportional odds for ordered grades.

The linear predictor has a column for each grade but the last: the log odds of a higher grade. Its
columns share the coefficients, and their intercepts fall from one to the next.
"""

from collections.abc import Iterable

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.base import Loss
from exactsubset.losses.binomial import SUREST
from exactsubset.losses.canonical import LOGISTIC, CanonicalRows
from exactsubset.losses.links import Link, Logit
from exactsubset.losses.measures import ACCURACY, LOG_LOSS, Measure, concordance_of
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


def _ends(y: Floats, eta: Floats) -> tuple[Floats, Floats, Floats]:
    """The chances of a row's grade or a higher one, and of a higher one; and 1/(e^gap − 1)."""
    ends = np.pad(eta, ((0, 0), (1, 1)), constant_values=(np.inf, -np.inf))
    lower, upper = (ends[np.arange(len(y)), y.astype(np.int64) + step] for step in (0, 1))
    with np.errstate(over="ignore"):
        return Logit().mean(lower), Logit().mean(upper), 1 / np.expm1(lower - upper)


def _cuts_of(y: Floats, eta: Floats) -> tuple[Floats, Floats]:
    """For each row, a mark at the cut below its grade, and at that above, where there is one."""
    cuts = np.arange(eta.shape[1])
    return 1.0 * (y[:, None] - 1 == cuts), 1.0 * (y[:, None] == cuts)


CONCORDANCE = Measure(
    "concordance",
    "concordance",
    "Concordance is the chance that of two rows, the one with the higher grade is ranked higher.",
    "Of two rows, the higher grade is ranked higher {percent} of the time (concordance).",
    lambda rows: concordance_of(rows, -rows.y, np.ones(len(rows.y))),
)


class Ordinal(Loss):
    name = "ordinal"
    target, link, measures = Classes(), CumulativeLogit(), (LOG_LOSS, CONCORDANCE, ACCURACY)
    worst_deviance = 2 * SUREST
    error_name, error_per_deviance = "log_loss", 0.5
    absorbs_constants = True
    words = Words(
        model="ordinal logistic regression",
        effect="the log odds of a higher grade",
        effect_unit="log odds",
        coefficient="An odds ratio is what the odds of a higher grade of {} are multiplied by",
        ratio="odds ratio",
        multiplied="the odds of a higher grade of {}",
        mean="share of the grade",
        error="log loss",
        prediction_figures="log loss {error}, accuracy {accuracy}",
        plots=("confusion", "calibration"),
    )

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return -2 * _log_chances(eta)[np.arange(len(y)), y.astype(np.int64)]

    def score(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        (reached, passed, pull), (below, above) = _ends(y, eta), _cuts_of(y, eta)
        return below * (1 - reached + pull)[:, None] - above * (passed + pull)[:, None]

    def working_weights(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        return np.asarray((1 - (self.link.mean(eta) ** 3).sum(axis=1)) / 3)

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, X: Floats
    ) -> tuple[Floats, Floats]:
        """The information is the observed one, as in R's `polr`."""
        (reached, passed, pull), (below, above) = _ends(y, eta), _cuts_of(y, eta)
        parts = (
            (np.hstack([X, below]), reached * (1 - reached)),
            (np.hstack([X, above]), passed * (1 - passed)),
            (np.hstack([0 * X, below - above]), pull * (1 + pull)),
        )
        information = np.sum([(rows.T * (weights * bend)) @ rows for rows, bend in parts], axis=0)
        return np.hstack([X * (1 - reached - passed)[:, None], self.score(y, eta)]), information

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
        """A row for each middle grade's gap; then a logistic one for each end of a case's grade."""
        grades, n_cuts = y.astype(np.int64), offset.shape[1]
        above, below = np.flatnonzero(grades > 0), np.flatnonzero(grades < n_cuts)
        cases, cuts = np.append(above, below), np.append(grades[above] - 1, grades[below])
        signs = np.repeat([-1.0, 1.0], [len(above), len(below)])
        padding = (0, (1 - n_cuts) % _WHOLE_VECTOR)
        gaps = np.pad(np.diff(np.eye(n_cuts)), ((0, 0), padding))
        n_gaps, widths = gaps.shape[1], np.pad(np.diff(offset[0]), padding, constant_values=-1.0)
        return CanonicalRows(
            LOGISTIC,
            np.pad(signs, (n_gaps, 0)),
            np.zeros(n_gaps + len(cases)),
            np.append(np.pad(np.bincount(grades, weights)[1:-1], padding), weights[cases]),
            np.append(widths, signs * offset[cases, cuts]),
            intercepts=np.hstack([gaps, signs * (cuts == np.arange(n_cuts)[:, None])]),
            sources=np.pad(cases, (n_gaps, 0)),
            n_gaps=n_gaps,
        )  # fmt: skip
