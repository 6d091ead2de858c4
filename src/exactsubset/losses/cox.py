"""Cox's proportional hazards, with Efron's rule for ties.

y has a column of times, one that says whether the event was seen, and perhaps one of strata. A
whole weight stands for so many rows. Under other weights, each of a time's events makes one of
Efron's terms with their mean weight, as in R's `coxph`.
"""

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.losses.base import Loss, weighted_sum
from exactsubset.losses.canonical import (
    CARRIED,
    END,
    FIRST_EVENT,
    N_TERMS,
    RISK_SETS,
    TERM_WEIGHT,
    CanonicalRows,
)
from exactsubset.losses.links import Log
from exactsubset.losses.reporting import Measure, Words
from exactsubset.losses.targets import Target

_MOST_TERMS = 10**8


def events_of(y: Floats) -> Mask:
    """A status of 1 and 2 is read as R reads it: 2 is the event."""
    return np.asarray(y[:, 1] == max(y[:, 1].max(), 1.0))


class Survival(Target):
    n_columns = range(2, 4)
    rule = "A time must not be negative"
    separated = told_apart = "the order of the events"

    def invalid(self, y: Floats) -> Mask:
        return y[:, 0] < 0

    def check(self, y: Floats) -> None:
        for row in np.flatnonzero(self.invalid(y)):
            raise ValueError(f"a time must not be negative, but y has {y[row, 0]:g} in row {row}")
        status = y[:, 1]
        for row in np.flatnonzero(~np.isin(status, (1, 2) if status.min() >= 1 else (0, 1))):
            raise ValueError(
                f"a status must be 0 or 1, but the second column of y has {status[row]:g} in row {row}"
            )
        if self.lack(y):
            raise ValueError("the status is 0 in row 0 and in every other, so there are no events")

    def lack(self, y: Floats) -> str | None:
        return None if events_of(y).any() else "have no event"

    def strata(self, y: Floats) -> Floats:
        return y[:, 1]


def risk_sets(y: Floats, weights: Floats | None) -> tuple[Indices, Floats]:
    """The rows that are ever at risk, from the last time to the first; and the table of `times`."""
    events, strata = events_of(y), y[:, 2] if y.shape[1] > 2 else np.zeros(len(y))
    order = np.lexsort((events, -y[:, 0], strata))
    # A row is at risk only if an event of its stratum comes at or after it in this order.
    following = np.minimum.accumulate(np.where(events[order], np.arange(len(y)), len(y))[::-1])[
        ::-1
    ]
    order = order[np.append(strata[order], np.nan)[following] == strata[order]]
    at = np.flatnonzero(events[order])
    is_new_stratum = np.diff(strata[order[at]], prepend=np.nan) != 0
    firsts = np.flatnonzero(is_new_stratum | (np.diff(y[order[at], 0], prepend=np.nan) != 0))
    times, counts = np.empty((5, len(firsts))), np.diff(firsts, append=len(at))
    totals = counts if weights is None else np.add.reduceat(weights[order[at]], firsts)
    times[FIRST_EVENT], times[END] = at[firsts], at[firsts] + counts
    times[N_TERMS] = counts if weights is not None and (weights % 1).any() else totals
    times[TERM_WEIGHT], times[CARRIED] = totals / times[N_TERMS], ~is_new_stratum[firsts]
    if times[N_TERMS].sum() > _MOST_TERMS:
        raise ValueError(f"whole weights count as rows, and these make over {_MOST_TERMS:,} events")
    return order, times


def efron_terms(times: Floats) -> tuple[Indices, Floats]:
    """For each term, its time, and the share of that time's events that are still at risk."""
    counts = times[N_TERMS].astype(np.int64)
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, (np.cumsum(counts)[owners] - np.arange(len(owners))) / counts[owners]


def log_risks(times: Floats, logs: Floats) -> tuple[Floats, Floats]:
    """For each time, the log of Σ e^logs over the others who are at risk, and over its events."""
    edges = np.append(0, times[[FIRST_EVENT, END]].T.astype(np.int64))
    sums = np.where(np.diff(edges) > 0, np.logaddexp.reduceat(logs, edges[:-1]), -np.inf)
    strata = np.split(sums, 2 * np.flatnonzero(times[CARRIED] == 0)[1:])
    return np.concatenate([np.logaddexp.accumulate(one)[::2] for one in strata]), sums[1::2]


PARTIAL_DEVIANCE = Measure(
    "deviance",
    "mean deviance",
    "Deviance is twice the partial log-likelihood lost against a perfect order: 0 is perfect.",
    "the error (mean deviance)",
    lambda rows: rows.mean_deviance,
)


class Cox(Loss):
    name = "cox"
    target, link, measures = Survival(), Log(), (PARTIAL_DEVIANCE,)
    absorbs_constants, has_intercept, is_rowwise = True, False, False
    words = Words(
        model="Cox regression",
        effect="the log hazard",
        effect_unit="log hazard",
        coefficient="A hazard ratio is what the hazard of {} is multiplied by",
        ratio="hazard ratio",
        plots=(),
    )

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return self._shares(y, eta, None)

    def deviance(self, y: Floats, eta: Floats, weights: Floats | None = None) -> float:
        return max(weighted_sum(self._shares(y, eta, weights), weights), 0.0)

    def _shares(self, y: Floats, eta: Floats, weights: Floats | None) -> Floats:
        """The deviance of each event: its time's mean term, less its own linear predictor."""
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

    def score(self, y: Floats, eta: Floats) -> Floats:
        """The martingale residuals, by Breslow's hazard."""
        order, times = risk_sets(y, None)
        steps = np.log(times[N_TERMS]) - np.logaddexp(*log_risks(times, eta[order]))
        strata = np.split(steps, np.flatnonzero(times[CARRIED] == 0)[1:])
        hazards = np.concatenate([np.logaddexp.accumulate(one[::-1])[::-1] for one in strata])
        residuals = 1.0 * events_of(y)
        faced = np.repeat(hazards, np.diff(times[END], prepend=0).astype(np.int64))
        residuals[order] -= np.exp(eta[order] + faced)
        return residuals

    def information(self, eta: Floats) -> Floats:
        raise NotImplementedError

    def null_intercept(self, y: Floats, weights: Floats | None, offset: Floats | None) -> float:
        return 0.0

    def saturated(self, y: Floats, weights: Floats | None = None) -> float:
        times = risk_sets(y, weights)[1]
        owners, left = efron_terms(times)
        totals = times[N_TERMS] * times[TERM_WEIGHT]
        return 2 * float(times[TERM_WEIGHT, owners] @ np.log(left * totals[owners]))

    def rounding_deviance(self, y: Floats, weights: Floats | None) -> float:
        return weighted_sum(1.0 * events_of(y), weights)

    def observed(self, y: Floats) -> Mask:
        return events_of(y)

    def count_parameters(self, y: Floats, intercept: bool) -> tuple[int, int]:
        return 1, 0

    def canonical_rows(self, y: Floats, weights: Floats, offset: Floats) -> CanonicalRows:
        order, times = risk_sets(y, weights)
        return CanonicalRows(
            RISK_SETS, np.ones(len(order)), 1.0 * events_of(y)[order], weights[order], offset[order],
            intercepts=np.empty((0, len(order))), sources=order, times=times,
        )  # fmt: skip
