"""Two-way stepwise and swaps on true fits, for any family and under every rule.

It is far slower than the search on a quadratic, which knows only the price.
"""

from collections.abc import Iterable

import numpy as np

from exactsubset.runtime.stopping import should_stop
from exactsubset.search.family import Family, Units
from exactsubset.search.incumbents import Incumbents

_SWAPPED_IN = 4  # the best additions, each tried in place of every unit
_MOST_FITS = 20_000


def step_both_ways(family: Family, incumbents: Incumbents, start: Iterable[int]) -> int:
    """Offer each subset on the way down from the allowed part of `start`. Returns the ticks."""
    rules, logic, ticks = family.rules, family.rules.logic, 0
    included, merits = logic.mask(rules.included), dict[Units, float]()

    def merit(units: Units) -> float:
        nonlocal ticks
        if units not in merits:
            if should_stop() or len(merits) > _MOST_FITS:
                return np.inf
            merits[units] = incumbents.judge(family, units, family.evaluate(units, 1e-8)).merit
            ticks += family.fit_ticks(len(rules.columns_of(units)))
        return merits[units]

    def adding(units: Units, unit: int) -> Units:
        return tuple(np.flatnonzero(logic.with_parents(logic.mask([*units, unit]))).tolist())

    def dropping(units: Units, unit: int) -> Units:
        kept = logic.mask(units) & ~logic.with_children(logic.mask([unit]))
        return tuple(np.flatnonzero(kept | included).tolist())

    units: Units = tuple(rules.included.tolist())
    for unit in start:
        units = larger if rules.allows(larger := adding(units, unit)) else units
    while True:
        incumbents.offer(family, units)
        others = [unit for unit in family.promising(units, 1).places if unit not in units]
        smaller = [dropping(units, unit) for unit in units if not included[unit]]
        moves = [*smaller, *filter(rules.allows, (adding(units, unit) for unit in others))]
        if not min(map(merit, moves), default=np.inf) < merit(units):
            best = sorted(others, key=lambda unit: merit(adding(units, unit)))[:_SWAPPED_IN]
            moves = list(filter(rules.allows, (adding(less, u) for less in smaller for u in best)))
        following = min(moves, key=merit, default=units)
        if not merit(following) < merit(units) * (1 - 1e-12):
            return ticks
        units = following
