"""The best subsets found so far, and the cutoffs that they set."""

import bisect
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from exactsubset.result import GAP_FLOOR
from exactsubset.search.fitting import subset_value
from exactsubset.search.workspace import Workspace

# A subset displaces an earlier one only if it is better by this much, so ties keep their order.
_TIE = 1e-13


class Incumbent(NamedTuple):
    value: float
    units: tuple[int, ...]
    precise: bool = False  # whether it takes the double-double fit to reach this value


@dataclass
class Incumbents:
    """The `capacity` best subsets, best first. In a ranking, all have exactly `size` units."""

    size: int
    capacity: int
    gap: float
    ceiling: float = math.inf  # subsets above this are of no interest
    ranking: list[Incumbent] = field(default_factory=list)

    @property
    def best(self) -> Incumbent:
        return self.ranking[0]

    @property
    def threshold(self) -> float:
        """The value that a subset must beat to enter the ranking."""
        return self.ranking[-1].value if len(self.ranking) == self.capacity else math.inf

    @property
    def cutoff(self) -> float:
        """A node whose bound reaches this is closed. The rest of the gap absorbs rounding."""
        return self._cutoff(0.98 * self.gap)

    @property
    def close_cutoff(self) -> float:
        """For the RSS search, which gains little from a small gap and so can settle near-ties."""
        return self.cutoff if self.gap > 1e-3 else self._cutoff(1e-3 * self.gap)

    def _cutoff(self, gap: float) -> float:
        value = self.threshold
        if value == math.inf:
            return self.ceiling
        return min(self.ceiling, value - max(gap * value, 0.9 * GAP_FLOOR))

    def offer(self, workspace: Workspace, units: Iterable[int]) -> bool:
        """Fit the subset, and say whether it entered the ranking."""
        subset = tuple(sorted(map(int, units)))
        if not self._is_new(subset):
            return False
        accuracy = min(0.01 * self.gap, 1e-8)
        return self.insert(Incumbent(subset_value(workspace, subset, accuracy), subset))

    def insert(self, candidate: Incumbent) -> bool:
        tied = candidate.value * (1 + _TIE)
        if candidate.precise:
            self.ranking = [
                entry
                for entry in self.ranking
                if entry.units != candidate.units or entry.value <= tied
            ]
        place = bisect.bisect_right(self.ranking, tied, key=lambda entry: entry.value)
        if place >= self.capacity or not self._is_new(candidate.units):
            return False
        self.ranking.insert(place, candidate)
        del self.ranking[self.capacity :]
        return True

    def copy(self) -> "Incumbents":
        return replace(self, ranking=list(self.ranking))

    def _is_new(self, units: tuple[int, ...]) -> bool:
        if self.capacity > 1 and len(units) != self.size:
            return False
        return all(entry.units != units for entry in self.ranking)
