"""How subsets rank: merit = max(fit, floor) · multiplier + addend + penalty · spend.

Fits and merits are shares of a scale. Bounds are kept for each level: under a criterion a level is
a rank, and otherwise there is one.
"""

import math

import numpy as np

from exactsubset.arrays import Floats, Mask
from exactsubset.proof.criterion import Criterion
from exactsubset.proof.header import Header
from exactsubset.proof.region import Region
from exactsubset.proof.rules import BUDGET_TOLERANCE, Rules, Units
from exactsubset.proof.verdict import ProofError, Verdict, require


class Price:
    """`nonzero` flags the units with a column that is not constant."""

    def __init__(
        self, header: Header, rules: Rules, region: Region, criterion: Criterion | None,
        scale: float, nonzero: Mask,
    ) -> None:  # fmt: skip
        self.rules, self.criterion, self._scale = rules, criterion, scale
        self._version = header.version
        self.penalty, spend = header.penalty / scale, max(float(rules.costs.sum()), 1.0)
        require(spend < 1e305, "the settings are impossible: the costs overflow")
        if header.penalty and not (
            self.penalty * spend < 1e305 and max(self.penalty, 1 / spend) > 1e-260
        ):
            raise ProofError("the penalty times the costs is past float64", Verdict.CANNOT_VERIFY)
        self.floor = max(criterion.floor / scale, 1e-300) if criterion else 0.0
        # A hair above the rule, so that no order of adding costs can lose an allowed subset.
        self.budget = rules.budget * (1 + BUDGET_TOLERANCE)
        self.counts_spend = header.penalty > 0 or header.budget is not None
        self.size_only = not (self.counts_spend or region.has_gaps) and criterion is None

        # No subset with more units than this, beyond the included ones, is allowed and can win.
        spare = self.budget - self.spend(rules.included)
        if not region.is_stated:  # or else β = 0 may not be allowed
            spare = min(spare, (1 + 1e-9) / (self.penalty or 1e-320))
        affordable = np.searchsorted(np.sort(rules.costs[rules.free]).cumsum(), spare, side="right")
        self.room = max(min(rules.k - len(rules.included), int(affordable)), 0)
        widest = np.sort(rules.widths[rules.free])[::-1][: self.room].cumsum()
        self._most_ranks = rules.widths[rules.included].sum() + np.append(0, widest)
        self.most_columns = int(self._most_ranks[-1])
        # How far, as a share of itself, rounding may move a merit or the threshold of a cutoff.
        self.rounding = 0.0 if self.size_only else (min(self.room, 1000) + 16) * 2.0**-53

        self.by_size = criterion is not None and criterion.name == "ebic"
        self._uncounted = rules.mask(rules.included) | (~nonzero & self.by_size)
        # Whether a unit may be left out, or swapped for one that spans the same.
        self.plain = rules.signs is None and not (rules.has_logic or region.is_stated)
        self.least_rank = int(self.plain)
        self._table = self._tabulate()

    def note_independent_units(self) -> None:
        """Each unit that a subset may need has been shown to add to its rank."""
        self.least_rank = 1
        self._table = self._tabulate()

    @property
    def n_levels(self) -> int:
        return self._table.shape[2]

    def spend(self, units: Units) -> float:
        return self.rules.spend(units) if self.counts_spend else 0.0

    def chosen(self, units: Units) -> int:
        """How many of these units a criterion counts."""
        return len(units) - int(self._uncounted[np.asarray(units, dtype=np.int64)].sum())

    def rate(self, rank: int, chosen: int) -> tuple[float, float]:
        """The multiplier and the addend of one subset."""
        if self.criterion is None:
            return 1.0, 0.0
        multiplier, addend = self.criterion.rates(rank, chosen, self._version)
        return float(multiplier), float(addend) / self._scale

    def merit(self, fit: float, rank: int, chosen: int, units: Units) -> float:
        multiplier, addend = self.rate(rank, chosen)
        return max(fit, self.floor) * multiplier + addend + self.penalty * self.spend(units)

    def least_merits(self, fits: float | Floats, rank: int, taken: Units) -> Floats:
        """Bounds at each level on subsets that hold these units, and have this rank or more."""
        later = self._later(taken)
        if self.criterion is not None:
            ranks = rank + np.arange(later.shape[1])[:, None] * self.least_rank
            later = np.where(
                (np.arange(self.n_levels) >= ranks) & (later[0] < np.inf), later, np.inf
            )
        multipliers, addends = later.min(axis=1)
        merits = np.fmax(fits, self.floor) * multipliers + addends
        return merits + self.penalty * self.spend(taken)

    def cutoffs(self, target: float, alive: Mask, rank: int, taken: Units) -> Floats:
        """The fit to beat, by further units and further rank, before any further spend.

        An entry covers every subset of a live level with at least that much of both, and is −∞
        where none can get below the target. The last row and column repeat.
        """
        if self.criterion is None:
            return np.full(
                (1, 1), target - self.penalty * self.spend(taken) if alive[0] else -np.inf
            )
        rank = min(rank, self.n_levels - 1)
        multipliers, addends = self._later(taken)[:, :, rank:]
        table = (target - addends) / multipliers
        table = np.where(alive[rank:] & (table > self.floor), table, -np.inf)
        table = np.maximum.accumulate(table[:, ::-1], axis=1)[:, ::-1].copy()
        for row in reversed(range(len(table) - 1)):
            part = table[row, : table.shape[1] - self.least_rank]
            np.maximum(part, table[row + 1, self.least_rank :], out=part)
        return table

    def _later(self, taken: Units) -> Floats:
        return self._table[:, min(self.chosen(taken), self.room) if self.by_size else 0 :]

    def _tabulate(self) -> Floats:
        """The multipliers and the addends, by units chosen and by level. The last is past all."""
        if self.criterion is None:
            return np.array([[[1.0]], [[0.0]]])
        levels = np.arange(self.most_columns + 2)
        chosen = np.arange(self.room + 1)[:, None] if self.by_size else np.array([[self.room]])
        multipliers, addends = self.criterion.rates(levels, chosen, self._version)
        least = chosen * self.by_size * self.least_rank
        possible = (least <= levels) & (levels <= self._most_ranks[chosen])
        rates = (
            np.where(possible, multipliers, math.inf),
            np.where(possible, addends / self._scale, 0),
        )
        return np.array(rates)
