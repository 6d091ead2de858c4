"""One scale on which to compare subsets, whichever way the size was chosen."""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats
from exactsubset.problem import Problem
from exactsubset.problem.criteria import Criterion
from exactsubset.search.family import Units
from exactsubset.search.settings import Margin
from exactsubset.selection import Selection, Specification
from exactsubset.selection.candidates import Candidates


@dataclass(frozen=True)
class FitAlone(Criterion):
    """AIC with no charge for parameters. It ranks as a given size does, by the fit alone."""

    def scores(self, rank: int) -> bool:
        return True

    def rates(self, rank: ArrayLike, chosen: ArrayLike) -> tuple[Floats, Floats]:
        return np.ones(np.shape(rank)), np.zeros(np.shape(rank))


class Points:
    """Differences of −2 log-likelihood plus the criterion's charge, if a criterion chose."""

    def __init__(self, selection: Selection, specification: Specification) -> None:
        self.specification = replace(specification, alpha=selection.alpha)
        self.candidates = Candidates(selection.prepared, self.specification)
        criterion, self.name = selection.problem.criterion, selection.method
        if criterion is None:
            criterion, self.name = (
                FitAlone(**vars(self.candidates.criterion("aic"))),
                "likelihood",
            )
        self.criterion = criterion
        self.problem: Problem = replace(selection.problem, criterion=criterion)
        # The merit of a point, where points are a straight line in the merit and not its log.
        self._rate = None if selection.family == "gaussian" else 0.5
        if criterion.name == "cp":
            self._rate = criterion.variance / 2

    def merit(self, units: Units, fit: float, rank: int) -> float:
        """In the data's own units."""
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
