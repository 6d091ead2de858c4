"""One scale on which to compare subsets, whichever way the size was chosen."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats
from exactsubset.problem.criteria import Criterion
from exactsubset.search.family import Units
from exactsubset.search.settings import Margin, Settings
from exactsubset.selection.candidates import constants_of
from exactsubset.selection.results import Selection


@dataclass(frozen=True)
class FitAlone(Criterion):
    """AIC with no charge for parameters. It ranks as a given size does, by the fit alone."""

    def scores(self, rank: int) -> bool:
        return True

    def rates(self, rank: ArrayLike, chosen: ArrayLike) -> tuple[Floats, Floats]:
        return np.ones(np.shape(rank)), np.zeros(np.shape(rank))


class Points:
    """Differences of −2 log-likelihood plus the criterion's charge, if a criterion chose."""

    def __init__(self, selection: Selection) -> None:
        self.name = selection.criterion or "likelihood"
        self.criterion = criterion = selection.problem.criterion or FitAlone(
            "aic", n_free=0, variance=1.0, **constants_of(selection.prepared)
        )
        self.problem = replace(selection.problem, criterion=criterion)
        # The merit of a point, where points are a straight line in the merit and not its log.
        self._rate = None if criterion.saturated is None else 0.5
        if criterion.name == "cp":
            self._rate = criterion.variance / 2

    def close(self, settings: Settings) -> Settings:
        """The settings, with a gap that leaves only a small part of a point open."""
        return replace(settings, gap=min(settings.gap, self.criterion.gap))

    def merit(self, units: Units, fit: float, rank: int) -> float:
        """What the search ranks this subset by, in the data's own units."""
        chosen = self.problem.counted(self.criterion, units, rank)
        multiplier, addend = self.criterion.rates(rank, chosen)
        return float(max(fit, self.criterion.floor) * multiplier + addend)

    def between(self, merit: float, other: float) -> float:
        """By how many points the other merit is worse."""
        if self._rate is not None:
            return (other - merit) / self._rate
        floor = self.criterion.floor
        return self.criterion.n * (math.log(max(other, floor)) - math.log(max(merit, floor)))

    def margin(self, points: float) -> Margin:
        if self._rate is not None:
            return Margin(1.0, points * self._rate)
        return Margin(math.exp(min(points / self.criterion.n, 200.0)), 0.0)
