"""Cox's proportional hazards, with Efron's rule for ties.

y has a column of times, one that says whether the event was seen, and perhaps one of strata. A
whole weight stands for so many rows. Under other weights, each of a time's events makes one of
Efron's terms with their mean weight, as in R's `coxph`.
"""

from typing import Any

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.losses.base import Loss, checked_for_score, weighted_sum
from exactsubset.losses.canonical import (
    END,
    FIRST_EVENT,
    N_TERMS,
    RISK_SETS,
    TERM_WEIGHT,
    CanonicalRows,
)
from exactsubset.losses.concordance import ranks
from exactsubset.losses.links import Log
from exactsubset.losses.measures import Estimate, HeldOut, Measure, concordance_of, mean_deviance
from exactsubset.losses.partial_likelihood import (
    PartialLikelihood,
    efron_terms,
    events_of,
    log_risks,
    risk_sets,
    strata_of,
)
from exactsubset.losses.reporting import Words
from exactsubset.losses.survival import Baseline, kaplan_meier
from exactsubset.losses.targets import Target


class Survival(Target):
    n_columns = range(2, 4)
    rule = "A time must not be negative"
    separated = told_apart = "the order of the events"

    def invalid(self, y: Floats) -> Mask:
        return y[:, 0] < 0

    def coded(self, y: Floats) -> Floats:
        """With a status of 0 and 1 in place of 1 and 2."""
        is_shifted = np.array_equal(np.unique(y[~np.isnan(y[:, 1]), 1]), (1, 2))
        return y - (np.arange(y.shape[1]) == 1) if is_shifted else y

    def check(self, y: Floats) -> None:
        for row in np.flatnonzero(self.invalid(y)):
            raise ValueError(f"a time must not be negative, but y has {y[row, 0]:g} in row {row}")
        status = y[:, 1]
        for row in np.flatnonzero(~np.isin(status, (1, 2) if status.min() >= 1 else (0, 1))):
            raise ValueError(
                f"a status must be 0 or 1, but the second column of y has {status[row]:g} "
                f"in row {row}"
            )
        if self.lack(y):
            raise ValueError("the status is 0 in row 0 and in every other, so there are no events")

    def lack(self, y: Floats) -> str | None:
        return None if events_of(y).any() else "have no event"

    def strata(self, y: Floats) -> Floats:
        return y[:, 1]


def _concordance(rows: HeldOut) -> Estimate:
    """A row that is censored at the time of an event outlasted it."""
    events = events_of(rows.y)
    order = 2 * ranks(rows.y[:, 0]) + ~events
    return concordance_of(rows, order, events.astype(np.float64), strata_of(rows.y))


PARTIAL_DEVIANCE = mean_deviance(
    "Deviance is twice the partial log-likelihood lost against a perfect order: 0 is perfect."
)
CONCORDANCE = Measure(
    "concordance",
    "concordance",
    "Concordance is the chance that of two cases, the one with the earlier event has the higher "
    "risk: 0.5 is guessing.",
    "The earlier of two events has the higher risk {percent} of the time (concordance).",
    _concordance,
)


class Cox(Loss):
    name = "cox"
    target, link, measures = Survival(), Log(), (PARTIAL_DEVIANCE, CONCORDANCE)
    has_baseline = True
    absorbs_constants, has_intercept, is_rowwise = True, False, False
    words = Words(
        model="Cox regression",
        effect="the log hazard",
        effect_unit="log hazard",
        coefficient="A hazard ratio is what the hazard is multiplied by",
        ratio="hazard ratio",
        multiplied="the hazard",
        mean="relative hazard",
        deviance_meaning="Deviance is twice the log-likelihood lost against a perfect order",
        residuals="Deviance residuals, which are high where an event came sooner than expected",
        plots=("survival", "residuals", "leverage"),
    )

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return self._shares(y, eta, None)

    def deviance(self, y: Floats, eta: Floats, weights: Floats | None = None) -> float:
        return max(weighted_sum(self._shares(y, eta, weights), weights), 0.0)

    def _shares(self, y: Floats, eta: Floats, weights: Floats | None) -> Floats:
        """The deviance of each event: its time's mean term, less its own linear predictor."""
        if not events_of(y).any():
            return np.zeros(len(y))
        order, times = risk_sets(y, weights)
        logs = np.zeros(len(order)) if weights is None else np.log(weights[order])
        others, tied = log_risks(times, logs + eta[order])
        owners, left = efron_terms(times)
        terms = np.logaddexp(others[owners] - tied[owners] - np.log(left), 0.0)
        levels = tied - np.log(times[N_TERMS] * times[TERM_WEIGHT])
        at, shares = order[events_of(y)[order]], np.zeros(len(y))
        own = np.repeat(np.arange(len(tied)), (times[END] - times[FIRST_EVENT]).astype(np.int64))
        shares[at] = 2 * (
            (np.bincount(owners, terms) / times[N_TERMS])[own] + (levels[own] - eta[at])
        )
        return shares

    def held_out_deviances(self, y: Floats, eta: Floats, weights: Floats | None) -> Floats:
        """A row answers for its own event, and for its part in the others' risk sets."""
        return self._shares(y, eta, weights) - 2 * self.score(y, eta, weights)

    def held_out_deviance(
        self,
        y: Floats,
        eta: Floats,
        weights: Floats | None,
        training: tuple[Floats, Floats, Floats | None] | None = None,
    ) -> float:
        """With `training`, what these rows add to its deviance (Verweij and van Houwelingen).

        A few rows make too few risk sets of their own.
        """
        if training is None:
            return self.deviance(y, eta, weights)
        parts = [(y, eta, weights), training]
        filled = [(y, eta, np.ones(len(y)) if w is None else w) for y, eta, w in parts]
        return self.deviance(*map(np.concatenate, zip(*filled, strict=True))) - self.deviance(
            *training
        )

    def score(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        """The martingale residuals."""
        return events_of(y) - self.working_weights(y, eta, weights)

    def working_weights(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        """The events that are expected of each row."""
        return PartialLikelihood(y, eta, weights).expected if events_of(y).any() else 0 * eta

    def derivatives(
        self, y: Floats, eta: Floats, weights: Floats, X: Floats
    ) -> tuple[Floats, Floats]:
        """The one intercept has no score and no information."""
        likelihood = PartialLikelihood(y, eta, weights)
        scores, information = likelihood.scores(X), likelihood.information(X)
        return np.pad(scores, ((0, 0), (0, 1))), np.pad(information, (0, 1))

    def residuals(self, y: Floats, eta: Floats, weights: Floats | None = None) -> Floats:
        events, expected = events_of(y), self.working_weights(y, eta, weights)
        halves = expected - events - np.log(np.where(events, expected, 1.0))
        return np.copysign(np.sqrt(2 * np.maximum(halves, 0.0)), events - expected)

    def baseline(self, y: Floats, eta: Floats, weights: Floats | None) -> Baseline:
        kept = slice(None) if weights is None else weights > 0
        weights = None if weights is None else weights[kept]
        return PartialLikelihood(y[kept], eta[kept], weights).baseline()

    def drift(
        self, y: Floats, eta: Floats, weights: Floats, X: Floats, groups: Indices
    ) -> dict[int, tuple[float, float]]:
        """As R's `cox.zph`: time is measured by the share that have had their event."""
        from scipy.special import chdtrc  # slow to import, and `predict` has no use for it

        times, lasting = kaplan_meier(y[:, 0], events_of(y), weights)
        clock = 1 - np.append(1.0, lasting)[np.searchsorted(times, y[:, 0])]
        score, variance = PartialLikelihood(y, eta, weights).trend(X, clock)
        tests = {}
        for group in np.unique(groups).tolist():
            values, vectors = np.linalg.eigh(variance[np.ix_(groups == group, groups == group)])
            if (kept := values > max(1e-9 * np.abs(variance).max(), 1e-12)).any():
                statistic = float(
                    np.square(score[groups == group] @ vectors)[kept] @ (1 / values[kept])
                )
                tests[group] = statistic, float(chdtrc(kept.sum(), statistic))
        return tests

    def regressor_score(
        self, y: Any, predictions: Floats, weights: Any, offset: Floats | None = None
    ) -> float:
        """Harrell's concordance of the relative hazards."""
        y, weights = checked_for_score(self, y, predictions, weights)
        return CONCORDANCE.compute(HeldOut(self, y, weights, predictions))

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> float:
        return 0.0

    def saturated(self, y: Floats, weights: Floats | None = None) -> float:
        times = risk_sets(y, weights)[1]
        owners, left = efron_terms(times)
        totals = times[N_TERMS] * times[TERM_WEIGHT]
        return 2 * float(times[TERM_WEIGHT, owners] @ np.log(left * totals[owners]))

    def rounding_deviance(self, y: Floats, weights: Floats | None) -> float:
        return weighted_sum(events_of(y).astype(np.float64), weights)

    def observed(self, y: Floats) -> Mask:
        return events_of(y)

    def count_parameters(self, y: Floats, intercept: bool) -> tuple[int, int]:
        return 1, 0

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        order, times = risk_sets(y, weights)
        return CanonicalRows(
            RISK_SETS, np.ones(len(order)), events_of(y)[order].astype(np.float64), weights[order],
            offset[order],
            intercepts=np.empty((0, len(order))), sources=order, times=times,
        )  # fmt: skip
