"""Survival curves: those of a model, from its baseline hazard, and Kaplan and Meier's."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats, Mask


class Baseline(NamedTuple):
    """The cumulative hazard at a linear predictor of 0, with an entry for each time of an event.

    Attributes:
        strata: The stratum's code, in order; 0 where there are no strata.
        times: They rise within a stratum.
        log_hazards: Logarithms, since a linear predictor of 0 may be far from any real case.
    """

    strata: Floats
    times: Floats
    log_hazards: Floats

    def survival(self, eta: Floats, times: ArrayLike, strata: Floats | None = None) -> Floats:
        """For each case, the chance of lasting past each time. It is flat after the last event."""
        strata, times = np.zeros(len(eta)) if strata is None else strata, np.ravel(times)
        chances = np.full((len(eta), len(times)), np.nan)
        for code in np.unique(strata[~np.isnan(strata)]):
            own, cases = self.strata == code, strata == code
            steps = np.searchsorted(self.times[own], times, side="right")
            logs = np.append(-np.inf, self.log_hazards[own])[steps]
            with np.errstate(over="ignore", invalid="ignore"):
                chances[cases] = np.exp(-np.exp(eta[cases, None] + logs))
        return chances


def kaplan_meier(times: Floats, events: Mask, weights: Floats) -> tuple[Floats, Floats]:
    """The different times, in order, and the estimated share that lasts past each."""
    distinct, place = np.unique(times, return_inverse=True)
    at_risk = np.cumsum(np.bincount(place, weights)[::-1])[::-1]
    return distinct, np.cumprod(1 - np.bincount(place, weights * events) / at_risk, dtype=float)
