"""The risk sets of a partial likelihood, and its derivatives under Efron's rule for ties."""

from functools import cached_property

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.losses.canonical import CARRIED, END, FIRST_EVENT, N_TERMS, TERM_WEIGHT
from exactsubset.losses.survival import Baseline

_MOST_TERMS = 10**8
_LEAST_LOG_RISK = -650.0  # beside the stratum's largest, so that no risk set sums to 0


def events_of(y: Floats) -> Mask:
    """A status of 1 and 2 is read as R reads it: 2 is the event."""
    return np.asarray(y[:, 1] == y[:, 1].max(initial=1.0))


def strata_of(y: Floats) -> Floats:
    return y[:, 2] if y.shape[1] > 2 else np.zeros(len(y))


def risk_sets(y: Floats, weights: Floats | None) -> tuple[Indices, Floats]:
    """The rows that are ever at risk, from the last time to the first; and the table of `times`."""
    events, strata = events_of(y), strata_of(y)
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


class PartialLikelihood:
    """At one linear predictor, on rows of positive weight that have an event among them.

    Its own arrays follow `risk_sets`: they have an entry for each row at risk, or for each time.
    """

    def __init__(self, y: Floats, eta: Floats, weights: Floats | None) -> None:
        self._y, (self._order, self._times) = y, risk_sets(y, weights)
        times, eta = self._times, eta[self._order]
        self._weights = np.ones(len(eta)) if weights is None else weights[self._order]
        self._is_event = events_of(y)[self._order]
        self._edges = np.append(0, times[[FIRST_EVENT, END]].T.astype(np.int64))
        self._time_of = np.repeat(np.arange(times.shape[1]), np.diff(self._edges[::2]))
        self._starts = np.flatnonzero(times[CARRIED] == 0)
        tops = np.maximum.reduceat(eta, self._edges[2 * self._starts])
        self._shifts = tops[np.cumsum(times[CARRIED] == 0) - 1]
        self._risks = np.exp(np.maximum(eta - self._shifts[self._time_of], _LEAST_LOG_RISK))
        others, tied = self._sums(self._weights * self._risks)
        self._at_risk, self._events = others + tied, times[N_TERMS] * times[TERM_WEIGHT]
        self._owners, self._left = efron_terms(times)
        # Each term's denominator, as a share of its time's whole risk set.
        owners = self._owners
        self._shares = (others[owners] + self._left * tied[owners]) / self._at_risk[owners]

    @cached_property
    def expected(self) -> Floats:
        """For each row of the data, the events that the model expects of it."""
        return self._by_row(self._expected(1.0))

    def baseline(self) -> Baseline:
        rows = self._y[self._order[self._edges[1::2]]]
        hazards = self._running(self._terms(0, 1) / self._at_risk, backwards=True)
        order = np.lexsort((rows[:, 0], strata_of(rows)))
        logs = np.log(hazards) - self._shifts
        return Baseline(strata_of(rows)[order], rows[order, 0], logs[order])

    def scores(self, X: Floats) -> Floats:
        """The score residuals. Their weighted sum is the gradient of the log-likelihood."""
        X = X[self._order]
        others, tied = self._means(X)
        whole, own = (
            (others.T * self._terms(power, 2) + tied.T * self._terms(power + 1, 2)) / self._at_risk
            for power in (0, 1)
        )
        faced = self._risks[:, None] * self._faced(whole.T, own.T)
        return self._by_row(self._schoenfeld(X) - self._expected(1.0)[:, None] * X + faced)

    def information(self, X: Floats, factors: Floats | float = 1.0) -> Floats:
        """Minus the Hessian, with each time's part multiplied by its entry of `factors`."""
        X = X[self._order]
        others, tied = self._means(X)
        first, mixed, last = (factors * self._terms(power, 2) for power in range(3))
        squares = (X.T * (self._weights * self._expected(factors))) @ X
        squares -= (others.T * first + tied.T * mixed) @ others
        return np.asarray(squares - (others.T * mixed + tied.T * last) @ tied)

    def trend(self, X: Floats, clock: Floats) -> tuple[Floats, Floats]:
        """The score of coefficients that move in a line with `clock`, and its variance.

        This is Grambsch and Therneau's test of proportional hazards. `clock` has an entry for each
        row of the data. The fixed coefficients are taken to be estimated.
        """
        at = clock[self._order[self._edges[1::2]]]
        at = at - np.average(at, weights=self._events)
        residuals = self._weights[:, None] * self._schoenfeld(X[self._order])
        fixed, mixed, moving = (self.information(X, at**power) for power in range(3))
        taken = mixed @ np.linalg.pinv(fixed, 1e-12, hermitian=True)
        score = at[self._time_of] @ residuals - taken @ residuals.sum(axis=0)
        return score, moving - taken @ mixed

    def _schoenfeld(self, X: Floats) -> Floats:
        """For each event, its columns less their mean over the rows at risk."""
        others, tied = self._means(X)
        means = (others.T * self._terms(0, 1) + tied.T * self._terms(1, 1)) / self._events
        return np.asarray(self._is_event[:, None] * (X - means.T[self._time_of]))

    def _expected(self, factors: Floats | float) -> Floats:
        whole, own = (factors * self._terms(power, 1) / self._at_risk for power in (0, 1))
        return self._risks * self._faced(whole, own)

    def _faced(self, whole: Floats, own: Floats) -> Floats:
        """For each row, the sum of `whole` up to its time. An event has `own` for that last one."""
        faced = self._running(whole, backwards=True)[self._time_of]
        faced[self._is_event] += (own - whole)[self._time_of[self._is_event]]
        return faced

    def _terms(self, left: int, share: int) -> Floats:
        """For each time, the weighted sum over its terms of `_left`^left / `_shares`^share."""
        sums = np.bincount(self._owners, self._left**left / self._shares**share)
        return np.asarray(self._times[TERM_WEIGHT] * sums)

    def _means(self, X: Floats) -> tuple[Floats, Floats]:
        others, tied = self._sums((self._weights * self._risks)[:, None] * X)
        return others / self._at_risk[:, None], tied / self._at_risk[:, None]

    def _sums(self, values: Floats) -> tuple[Floats, Floats]:
        """For each time, the sum over the others who are at risk, and over its events."""
        sums = np.add.reduceat(values, self._edges[:-1])
        sums[np.diff(self._edges) == 0] = 0.0
        return self._running(sums, parts=2)[::2], sums[1::2]

    def _running(self, values: Floats, parts: int = 1, backwards: bool = False) -> Floats:
        """Running sums within each stratum, of so many `parts` for each time."""
        way = slice(None, None, -1 if backwards else 1)
        strata = np.split(values, parts * self._starts[1:])
        return np.concatenate([np.cumsum(one[way], axis=0)[way] for one in strata])

    def _by_row(self, values: Floats) -> Floats:
        spread = np.zeros((len(self._y), *values.shape[1:]))
        spread[self._order] = values
        return spread
