"""The information criteria, as a merit that rises in a straight line with the fit."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats

TITLES = {
    "bic": "BIC", "aic": "AIC", "aicc": "AICc", "ebic": "extended BIC",
    "cp": "Cp", "adjr2": "adjusted R²",
}  # fmt: skip
NO_SCORE = 1e100  # the multiplier that stands for infinity


@dataclass(frozen=True)
class Criterion:
    """docs/proof-format.md gives the meanings. `Claim` holds each constant against the data."""

    name: str
    n: float
    n_fixed: int
    n_free: int
    total: float
    variance: float
    floor: float
    saturated: float | None
    per_column: int

    def rates(self, rank: ArrayLike, chosen: ArrayLike, version: int) -> tuple[Floats, Floats]:
        """The multiplier and the addend, in a proof of this version."""
        d, n = np.multiply(rank, self.per_column) + float(self.n_fixed), self.n
        charge = 2 * d if self.name in ("aic", "aicc") else d * math.log(n)
        if self.name == "aicc":
            charge = charge + 2 * d * (d + 1) / (n - d - 1)
        if self.name == "ebic":
            ways = np.vectorize(lambda j: math.log(math.comb(self.n_free, min(j, self.n_free))))
            charge = charge + 2 * ways(chosen)
        multiplier, addend = np.exp(charge / n), 0 * d
        if self.saturated is not None:
            multiplier, addend = np.ones_like(charge), charge / 2
        elif self.name == "cp":
            multiplier, addend = np.ones_like(d), self.variance * d
        elif self.name == "adjr2":
            multiplier = (n - self.n_fixed) / (n - d)
        may_saturate = self.saturated is not None and version >= 3
        scored = n - d > (1 if self.name == "aicc" else -may_saturate)
        if self.saturated is not None:
            addend = np.where(scored, addend, NO_SCORE + 1e10 * self.total)
        return np.where(scored, np.minimum(multiplier, NO_SCORE), NO_SCORE), addend

    def score(self, merit: float) -> float:
        """The figure that people know the criterion by."""
        if self.saturated is not None:
            return 2 * merit + self.saturated
        if self.name == "cp":
            return 2 * merit / self.variance - self.n
        if self.name == "adjr2":
            return 1 - 2 * merit / self.total
        return self.n * math.log(2 * max(merit, self.floor) / self.n)

    @property
    def gap(self) -> float:
        """A relative gap in merit that is at most a hundredth of a point."""
        return 0.01 / (self.n if self.saturated is None else max(self.n, self.total))
