"""The information criteria, as a merit that rises in a straight line with the fit.

The fit is half the (penalised) RSS or deviance. Subsets rank by
fit · multiplier + addend as they do by the criterion's own score.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats

CRITERIA = {
    "bic": "BIC",
    "aic": "AIC",
    "aicc": "AICc",
    "cp": "Cp",
    "adjr2": "adjusted R²",
    "ebic": "extended BIC",
}
# The multiplier of a model with too many parameters to have a score.
_HOPELESS = 1e100
# A proof to a relative gap of 1e-6 would leave this many points open at 10,000 rows.
_POINTS = 0.01


def check_criterion(name: object) -> str:
    """A key of `CRITERIA`, or "auto"."""
    if not isinstance(name, str) or name not in (*CRITERIA, "auto"):
        raise ValueError(f"criterion must be one of {', '.join(CRITERIA)} or auto, not {name!r}")
    return name


@dataclass(frozen=True)
class Criterion:
    """One criterion on one data set.

    A subset is described by the rank of its columns and by how many units it chose freely.

    Attributes:
        n: The number of observations.
        n_fixed: The parameters that every model has, such as the intercept.
        n_free: The units on offer, for extended BIC.
        total: The RSS or deviance of the empty model.
        variance: The estimate of the noise variance, for Cp.
        floor: A fit below this counts as this, so that perfect fits tie.
        saturated: What −2·log-likelihood has beyond the deviance; None where the dispersion is
            estimated.
        per_column: The parameters that each unit of the rank brings.
    """

    name: str
    n: float
    n_fixed: int
    n_free: int
    total: float
    variance: float
    floor: float
    saturated: float | None = None
    per_column: int = 1

    @property
    def counts_units(self) -> bool:
        return self.name == "ebic"

    @property
    def gap(self) -> float:
        """The relative gap in merit at which the choice counts as proved."""
        return min(1e-6, _POINTS / (self.n if self.saturated is None else max(self.n, self.total)))

    def scores(self, rank: int) -> bool:
        """Whether a model of this rank leaves enough degrees of freedom to have a score."""
        return bool(self._spare(rank) > 0)

    def rates(self, rank: ArrayLike, chosen: ArrayLike) -> tuple[Floats, Floats]:
        """The multiplier and the addend."""
        d, spare = np.multiply(rank, self.per_column) + float(self.n_fixed), self._spare(rank)
        with np.errstate(all="ignore"):
            if self.saturated is not None:
                multiplier = np.ones_like(charge := self._charge(d, chosen))
                addend = np.where(spare > 0, charge / 2, _HOPELESS + 1e10 * self.total)
            elif self.name == "cp":
                multiplier, addend = np.ones_like(d), self.variance * d
            elif self.name == "adjr2":
                multiplier, addend = (self.n - self.n_fixed) / spare, 0 * d
            else:
                multiplier, addend = np.exp(self._charge(d, chosen) / self.n), 0 * d
        return np.where(spare > 0, np.minimum(multiplier, _HOPELESS), _HOPELESS), addend

    def score(self, merit: float) -> float:
        """The figure that people know the criterion by."""
        if self.saturated is not None:
            return 2 * merit + self.saturated
        if self.name == "cp":
            return 2 * merit / self.variance - self.n
        if self.name == "adjr2":
            return 1 - 2 * merit / self.total
        return self.n * math.log(2 * max(merit, self.floor) / self.n)

    def score_bound(self, merit: float, score: float) -> float:
        """From a bound on the merit, where this score has been reached."""
        if math.isinf(score):
            return score
        return (
            max(self.score(merit), score) if self.name == "adjr2" else min(self.score(merit), score)
        )

    def score_of(self, fit: float, rank: int, chosen: int) -> float:
        if not self.scores(rank):
            return -math.inf if self.name == "adjr2" else math.inf
        multiplier, addend = self.rates(rank, chosen)
        return self.score(float(max(fit, self.floor) * multiplier + addend))

    def _spare(self, rank: ArrayLike) -> Floats:
        # With no dispersion to estimate, a model may have a parameter for each observation.
        most = self.n - self.n_fixed + (-1 if self.name == "aicc" else self.saturated is not None)
        return np.asarray(most - np.multiply(rank, self.per_column))

    def _charge(self, d: Floats, chosen: ArrayLike) -> Floats:
        """The points that the criterion adds for the parameters."""
        if self.name == "aic":
            return 2 * d
        if self.name == "aicc":
            return 2 * d + 2 * d * (d + 1) / (self.n - d - 1)
        charge = d * math.log(self.n)
        if self.name == "ebic":
            log_ways = np.vectorize(lambda j: math.log(math.comb(self.n_free, j)))
            charge = charge + 2 * log_ways(np.minimum(chosen, self.n_free))
        return charge
