"""Link functions: from a linear predictor `eta` to the mean of the target."""

from abc import ABC, abstractmethod
from collections.abc import Iterable

import numpy as np

from exactsubset.arrays import Floats


class Link(ABC):
    @abstractmethod
    def mean(self, eta: Floats) -> Floats:
        """The expected y."""

    @abstractmethod
    def average(self, models: Iterable[tuple[float, Floats]], mean_eta: Floats) -> Floats:
        """The eta of the mean prediction of several models, each given as its share and its eta.

        It does not go through the predictions, which may have rounded to an end of their range.
        `mean_eta` is the mean of the etas themselves.
        """


class Identity(Link):
    def mean(self, eta: Floats) -> Floats:
        return eta

    def average(self, models: Iterable[tuple[float, Floats]], mean_eta: Floats) -> Floats:
        return mean_eta


class Log(Link):
    def mean(self, eta: Floats) -> Floats:
        with np.errstate(over="ignore"):
            return np.exp(eta)

    def average(self, models: Iterable[tuple[float, Floats]], mean_eta: Floats) -> Floats:
        total = np.full_like(mean_eta, -np.inf)
        for share, eta in models:
            total = np.logaddexp(total, np.log(share) + eta)
        return total


class Logit(Link):
    def mean(self, eta: Floats) -> Floats:
        small = np.exp(-np.abs(eta))
        return np.asarray(np.where(eta < 0, small, 1.0) / (1 + small))

    def average(self, models: Iterable[tuple[float, Floats]], mean_eta: Floats) -> Floats:
        sides = ((share, -np.logaddexp(0, [-eta, eta])) for share, eta in models)
        events, others = Log().average(sides, mean_eta)
        return np.asarray(events - others)
