"""The best subsets found so far, and the cutoffs that they set."""

import bisect
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from exactsubset.problem.price import Price
from exactsubset.result import ROUNDING_GAP, relative_gap
from exactsubset.search.family import Evaluation, Family, Units
from exactsubset.search.settings import Margin

# A subset displaces an earlier one only if it is better by this much, so ties keep their order.
_TIE = 2e-14


class Incumbent(NamedTuple):
    merit: float
    units: Units
    slack: float = 0.0  # a bound this far below the merit has met it


@dataclass
class Incumbents:
    """The `capacity` best subsets, best first. With a `size`, all have exactly that many units.

    With a `margin`, only those under the ceiling that it sets above the best one.
    """

    price: Price
    capacity: int
    gap: float
    size: int | None = None
    margin: Margin | None = None
    ranking: list[Incumbent] = field(default_factory=list)

    @property
    def best(self) -> Incumbent:
        return self.ranking[0]

    @property
    def keeps_ties(self) -> bool:
        """Whether a subset must be found even if another spans the same space as cheaply."""
        return self.capacity > 1 or not self.price.rules.plain

    @property
    def ceiling(self) -> float:
        if self.margin is None or not self.ranking:
            return math.inf
        return self.best.merit * self.margin.factor + self.margin.addend

    @property
    def threshold(self) -> float:
        """The merit that a subset must beat to enter the ranking."""
        return self.ranking[-1].merit if len(self.ranking) == self.capacity else self.ceiling

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this is closed. The rest of the gap absorbs rounding."""
        return self._cutoff(0.98 * self.gap)

    @property
    def close_cutoff(self) -> float:
        """For the RSS search, which gains little from a small gap and so can settle near-ties."""
        return self.cutoff if self.gap > 1e-3 else self._cutoff(1e-3 * self.gap)

    def _cutoff(self, gap: float) -> float:
        if len(self.ranking) < self.capacity or self.best.merit == math.inf:
            return self.ceiling
        last = self.ranking[-1]
        return last.merit - max(max(gap, 0.8 * ROUNDING_GAP) * last.merit, 0.9 * last.slack)

    def falls_short(self, bound: float, entry: Incumbent) -> bool:
        """Whether a bound on one subset is further below its merit than the gap allows."""
        return relative_gap(entry.merit, bound, entry.slack) > self.gap

    def offer(self, family: Family, units: Iterable[int]) -> bool:
        """Fit the subset, and say whether it entered the ranking."""
        subset = tuple(sorted(map(int, units)))
        if not self.admits(subset) or any(entry.units == subset for entry in self.ranking):
            return False
        evaluation = family.evaluate(subset, min(0.01 * self.gap, 1e-8))
        return self.insert(self.judge(family, subset, evaluation))

    def admits(self, units: Units) -> bool:
        """Whether the rules allow a subset that holds the included units and no excluded one."""
        return self.size in (None, len(units)) and self.price.rules.allows(units)

    def judge(self, family: Family, units: Units, evaluation: Evaluation) -> Incumbent:
        """The subset with its merit, and without its needless units where they would be charged."""
        price = self.price
        if self.margin:  # a window lists no redundant unit
            units = family.essential(units, evaluation.rank)
        elif price.skips_needless and not price.size_only:
            units = tuple(unit for unit in units if unit not in evaluation.needless)
        chosen = family.problem.counted(price.criterion, units, evaluation.rank)
        merit, slack = price.judge(evaluation.fit, evaluation.slack, evaluation.rank, chosen, units)
        return Incumbent(merit, units, slack)

    def insert(self, candidate: Incumbent) -> bool:
        """A subset that is there already keeps the better of its two merits.

        One with no allowed coefficients has an infinite merit. It only stands in until there is
        another, so that the ranking has a best.
        """
        if not candidate.merit < math.inf:
            self.ranking = self.ranking or [candidate]
            return False
        tied = candidate.merit * (1 + _TIE)
        known = any(e.units == candidate.units and e.merit <= tied for e in self.ranking)
        if known or self.size not in (None, len(candidate.units)):
            return False
        others = [entry for entry in self.ranking if entry.units != candidate.units]
        others = others if others and others[0].merit < math.inf else []
        place = bisect.bisect_right(others, tied, key=lambda entry: entry.merit)
        if place >= self.capacity or candidate.merit > self.ceiling:
            return False
        self.ranking = [*others[:place], candidate, *others[place : self.capacity - 1]]
        while self.ranking[-1].merit > self.ceiling:
            self.ranking.pop()
        return True

    def copy(self) -> "Incumbents":
        return replace(self, ranking=list(self.ranking))
