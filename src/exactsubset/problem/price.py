"""The price: how well a subset has to fit, for what it takes, to beat another.

Every price ranks subsets by a merit, the lower the better:

    merit = max(fit, floor) · multiplier + addend + penalty · spend

The spend is the sum of the subset's costs. The multiplier and the addend are a criterion's, and
depend on the rank of the subset's columns and on how many units it chose beyond the included ones.
Solving the formula for the fit gives the cutoff.

Bounds are kept for each level. Under a criterion a level is a rank, and otherwise there is one.
"""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from exactsubset.arrays import Floats, Mask
from exactsubset.problem.rules import BUDGET_TOLERANCE
from exactsubset.problem.statement import Problem

_ONE_LEVEL = np.zeros(1)


class Price:
    """A problem's price, for fits and merits that are given as shares of `scale`.

    A unit that adds nothing to the rank can only make a subset dearer, so bounds may pass such
    subsets by. They do not where a rule may need the unit, nor with `padded`, because a ranking
    lists them.
    """

    def __init__(self, problem: Problem, scale: float, padded: bool = False) -> None:
        self.rules = rules = problem.rules
        self.criterion, self.padded = problem.criterion, padded
        self.penalty = _penalty_share(problem, scale)
        self.floor = max(self.criterion.floor / scale, 1e-300) if self.criterion else 0.0
        # A hair above the rule, so that no order of adding costs can lose an allowed subset.
        self.budget = math.inf
        if rules.budget is not None:
            self.budget = rules.budget * (1 + 2 * BUDGET_TOLERANCE)
        self.counts_spend = self.penalty > 0 or rules.budget is not None
        # Then no subset is better than the largest one that holds it.
        gaps = rules.region is not None and rules.region.has_gaps
        self.size_only = not (self.counts_spend or gaps) and self.criterion is None
        self.room = self._most_chosen(padded or problem.may_exceed_empty)
        plain = rules.plain and problem.linear is None
        self.skips_needless = plain and not padded
        # The rank that each unit adds, at least.
        self.least_rank = int(not padded and (plain or problem.has_no_idle_units))
        self._uncounted = frozenset(rules.included.tolist())
        if self.criterion is not None and self.criterion.counts_units and not rules.plain:
            sizes = np.bincount(rules.unit_of, problem.prepared.lengths > 0)
            self._uncounted |= frozenset(np.flatnonzero(sizes == 0).tolist())
        widest = np.cumsum(np.sort(rules.widths[rules.free])[::-1][: self.room])
        self._most_ranks = rules.widths[rules.included].sum() + np.append(0, widest)
        self.most_columns = int(self._most_ranks[-1])
        self._scale = scale
        # How far, as a share of itself, rounding may move a merit or the threshold of a cutoff.
        self.rounding = 0.0 if self.size_only else (min(self.room, 1000) + 16) * 2.0**-53

    @property
    def n_levels(self) -> int:
        return self._rates[0].shape[1]

    def spend(self, units: Sequence[int]) -> float:
        return self.rules.spend(units) if self.counts_spend else 0.0

    def chosen(self, units: Sequence[int]) -> int:
        """How many of a subset's units a criterion counts: not the included or constant ones."""
        return len(units) - len(self._uncounted.intersection(units))

    def rate(self, rank: int, chosen: int) -> tuple[float, float]:
        """The multiplier and the addend of one subset."""
        if self.criterion is None:
            return 1.0, 0.0
        multiplier, addend = self.criterion.rates(rank, chosen)
        return float(multiplier), float(addend) / self._scale

    def merit(self, fit: float, rank: int, chosen: int, spend: float) -> float:
        multiplier, addend = self.rate(rank, chosen)
        return max(fit, self.floor) * multiplier + addend + self.penalty * spend

    def judge(
        self, fit: float, slack: float, rank: int, chosen: int, units: Sequence[int]
    ) -> tuple[float, float]:
        """A subset's merit and the slack in it, from its fit and the slack in that."""
        if self.floor and fit <= slack:  # perfect fits tie, so that the smallest wins
            fit = slack = 0.0
        if fit == math.inf:
            return fit, 0.0
        merit = self.merit(fit, rank, chosen, self.spend(units))
        return merit, max(slack * self.rate(rank, chosen)[0], 64 * self.rounding * merit)

    @property
    def tables(self) -> Floats:
        """The multipliers and the addends, by units chosen and by level; the last one repeats."""
        return self._rates

    def least_rates(self, rank: int, chosen: int) -> Floats:
        """For each level, the least multiplier and addend of a subset that has this much or more.

        The multiplier is infinite where there is no such subset.
        """
        if self.criterion is None:
            return self._rates[:, 0]
        if self._rates.shape[1] == 1:
            rates = self._rates[:, 0].copy()
            rates[0, :rank] = np.inf
            return rates
        more = np.arange(self._rates.shape[1] - self._row(chosen))[:, None]
        reachable = np.arange(self.n_levels) >= rank + more * self.least_rank
        later = self._rates[:, self._row(chosen) :]
        rates = np.where(reachable & (later[0] < np.inf), later, np.inf).min(axis=1)
        rates[1, np.isinf(rates[0])] = 0.0
        return rates

    def least_merits(self, fits: float | Floats, rank: int, chosen: int, spend: float) -> Floats:
        """Bounds on the merit at each level, from one bound on the fit or one for each level."""
        if self.criterion is None:
            return np.fmax(fits, _ONE_LEVEL) + self.penalty * spend
        multipliers, addends = self.least_rates(rank, chosen)
        return np.fmax(fits, self.floor) * multipliers + addends + self.penalty * spend

    def least_merit(self, fit: float, rank: int, chosen: int, spend: float) -> float:
        if self.criterion is None:
            return (fit if fit > 0 else 0.0) + self.penalty * spend
        return float(self.least_merits(fit, rank, chosen, spend).min())

    def cutoffs(
        self, threshold: float, alive: Mask, rank: int, chosen: int, spend: float
    ) -> Floats:
        """The fit to beat, by further units and further rank, before any further spend.

        An entry covers every subset of a live level with at least that much of both, and is −∞
        where none can get below the threshold. The last row and column repeat.
        """
        if self.criterion is None:
            return np.full((1, 1), threshold - self.penalty * spend if alive[0] else -math.inf)
        rank = min(rank, self.n_levels - 1)
        multipliers, addends = self._rates[:, self._row(chosen) :, rank:]
        with np.errstate(invalid="ignore", over="ignore"):
            table = (threshold - addends) / multipliers
        table = np.where(alive[rank:] & (table > self.floor), table, -np.inf)
        table = np.ascontiguousarray(np.maximum.accumulate(table[:, ::-1], axis=1)[:, ::-1])
        for row in reversed(range(len(table) - 1)):
            part = table[row, : table.shape[1] - self.least_rank]
            np.maximum(part, table[row + 1, self.least_rank :], out=part)
        return table

    def _row(self, chosen: int) -> int:
        return min(chosen, self._rates.shape[1] - 1)

    @cached_property
    def _rates(self) -> Floats:
        if self.criterion is None:
            return np.array([[[1.0]], [[0.0]]])
        # The last level is past every subset. A ranking under a criterion has one size.
        levels = np.arange(self.most_columns + 2)
        by_size = self.criterion.counts_units and not self.padded
        chosen = np.arange(self.room + 1)[:, None] if by_size else np.array([[self.room]])
        multipliers, addends = self.criterion.rates(levels, chosen)
        possible = (levels <= self._most_ranks[chosen]) & (
            levels >= chosen * by_size * self.least_rank
        )
        return np.array(
            [np.where(possible, multipliers, np.inf), np.where(possible, addends / self._scale, 0)]
        )

    def _most_chosen(self, any_merit: bool) -> int:
        """No subset with more units than this, beyond the included ones, is allowed and can win."""
        rules = self.rules
        most = len(rules.free) if rules.k is None else rules.k - len(rules.included)
        spare = self.budget - self.spend(rules.included.tolist())
        if self.penalty and not any_merit:  # more would cost more than there is to fit
            spare = min(spare, (1 + 1e-9) / self.penalty)
        if spare < math.inf:
            cheapest = np.cumsum(np.sort(rules.costs[rules.free]))
            most = min(most, int(np.searchsorted(cheapest, spare, side="right")))
        return min(most, len(rules.free))


def _penalty_share(problem: Problem, scale: float) -> float:
    """The penalty as a share of the scale, which must keep its digits when it meets the costs."""
    share, spend = problem.penalty / scale, float(problem.rules.costs.sum())
    if problem.penalty and not (
        share * max(spend, 1.0) < 1e300 and max(share, 1 / max(spend, 1.0)) > 1e-250
    ):
        raise ValueError(
            f"the penalty ({problem.penalty:g}) and the costs (in all {spend:g}) are too far "
            f"in size from the fit of the empty model ({scale:g}) for float64; rescale them"
        )
    return share
