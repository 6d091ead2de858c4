"""Multinomial logistic regression. The linear predictor has a column for each class."""

from collections.abc import Iterable

import numpy as np

from exactsubset.arrays import Floats, Mask
from exactsubset.losses.base import Loss
from exactsubset.losses.binomial import BRIER, SUREST
from exactsubset.losses.canonical import SOFTMAX, CanonicalRows
from exactsubset.losses.links import Link, Log
from exactsubset.losses.measures import ACCURACY, LOG_LOSS, Estimate, HeldOut, mean_of
from exactsubset.losses.reporting import Words
from exactsubset.losses.targets import Target


class Classes(Target):
    """A target of classes that are numbered from 0, with none left out."""

    n_classes = range(2, 21)
    rule = "The target must keep to its classes"
    separated, told_apart = "some of the classes", "the classes"

    def invalid(self, y: Floats) -> Mask:
        return (y < 0) | (y % 1 > 0)

    def check(self, y: Floats) -> None:
        for row in np.flatnonzero(self.invalid(y)):
            raise ValueError(f"y must number its classes from 0, but has {y[row]:g} in row {row}")
        if not np.ptp(y):
            raise ValueError(f"y has one class only: it is {y[0]:g} in row 0 and in every other")
        if lack := self.lack(y):
            raise ValueError(
                f"y must number its classes from 0 with none left out, but the rows {lack}"
            )

    def lack(self, y: Floats) -> str | None:
        present = np.unique(y)
        for missing in np.flatnonzero(present != np.arange(len(present))):
            return f"have none of class {missing}"
        return None if len(present) > 1 else "are all of one class"

    def strata(self, y: Floats) -> Floats:
        return y


def _log_softmax(eta: Floats) -> Floats:
    """With all the digits of a probability near 1."""
    shifted = eta - eta.max(axis=1, keepdims=True)
    others = np.sort(np.exp(shifted), axis=1)[:, :-1].sum(axis=1, keepdims=True)
    return np.asarray(shifted - np.log1p(others))


class Softmax(Link):
    def mean(self, eta: Floats) -> Floats:
        return np.exp(_log_softmax(eta))

    def average(self, models: Iterable[tuple[float, Floats]], mean_eta: Floats) -> Floats:
        return Log().average(((share, _log_softmax(eta)) for share, eta in models), mean_eta)


def _brier(rows: HeldOut) -> Estimate:
    return mean_of(np.square(rows.loss.score(rows.y, rows.eta)).sum(axis=1), rows.weights)


class Multinomial(Loss):
    name = "multinomial"
    target, link = Classes(), Softmax()
    measures = LOG_LOSS, ACCURACY, BRIER._replace(estimate=_brier)
    worst_deviance = 2 * SUREST
    error_name, error_per_deviance = "log_loss", 0.5
    takes_signs = False
    words = Words(
        model="multinomial logistic regression",
        effect="the log odds",
        effect_unit="log odds",
        coefficient="An odds ratio is what the odds of a class of {} are multiplied by",
        ratio="odds ratio",
        multiplied="the odds of {}",
        mean="share of the class",
        error="log loss",
        prediction_figures="log loss {error}, accuracy {accuracy}",
        plots=("confusion", "calibration"),
    )

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return -2 * self.log_probabilities(eta)[np.arange(len(y)), y.astype(np.int64)]

    def score(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        return np.asarray((y[:, None] == np.arange(eta.shape[1])) - self.link.mean(eta))

    def working_weights(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        """For two classes, this is the logistic weight."""
        return np.asarray((1 - np.square(self.link.mean(eta)).sum(axis=1)) / 2)

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, X: Floats
    ) -> tuple[Floats, Floats]:
        def spread(by_class: Floats) -> Floats:
            return np.hstack([(by_class[:, :, None] * X[:, None, :]).reshape(len(X), -1), by_class])

        chances, (n_classes, width) = self.link.mean(eta), (eta.shape[1], X.shape[1])
        rooted = spread(chances * np.sqrt(weights)[:, None])
        information, design = -rooted.T @ rooted, np.column_stack([X, np.ones(len(X))])
        for label, chance in enumerate(chances.T):
            own = np.append(label * width + np.arange(width), n_classes * width + label)
            information[np.ix_(own, own)] = (design.T * (weights * chance * (1 - chance))) @ design
        return spread(self.score(y, eta)), information

    def coef_shape(self, y: Floats) -> tuple[int, ...]:
        return (int(y.max()) + 1,)

    def residuals(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        """Classes have no order, so these have no sign."""
        return np.abs(super().residuals(y, eta))

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> Floats:
        logs = np.log(np.bincount(y.astype(np.int64), weights))
        return np.asarray(logs - logs.mean())

    def saturated(self, y: Floats, weights: Floats | None = None) -> float:
        return 0.0

    def count_parameters(self, y: Floats, intercept: bool) -> tuple[int, int]:
        return int(y.max()), int(y.max()) * intercept

    def log_probabilities(self, eta: Floats) -> Floats:
        return _log_softmax(eta)

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        own = 1.0 * (y == np.arange(offset.shape[1])[:, None])
        return CanonicalRows(SOFTMAX, np.ones(len(y)), own, weights, offset.T)
