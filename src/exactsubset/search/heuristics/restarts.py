"""One run of the local search."""

from collections.abc import Sequence

from exactsubset.runtime.stopping import should_stop
from exactsubset.search.family import Family
from exactsubset.search.heuristics.stepwise import step_both_ways
from exactsubset.search.incumbents import Incumbents

MOST_ROUNDS = 32


def start_from(family: Family, incumbents: Incumbents, columns: Sequence[int]) -> None:
    """Offer as many of these columns as the rules allow, the first ones first, and descend."""
    if not len(columns):
        return
    rules, logic = incumbents.price.rules, incumbents.price.rules.logic
    units = rules.included.tolist()
    for unit in rules.unit_of[list(columns)].tolist():
        larger = logic.with_parents(logic.mask([*units, unit]))
        if not larger[rules.excluded].any() and rules.allows(
            listed := larger.nonzero()[0].tolist()
        ):
            units = listed
    incumbents.offer(family, units)
    if not should_stop():
        family.improve(incumbents, units, 0, 1)


def restart(family: Family, incumbents: Incumbents, rounds: int, run: int) -> int:
    """Run 0 starts from nothing, and the others from the incumbent. Returns the ticks."""
    rules, start = incumbents.price.rules, incumbents.best.units if run else ()
    if not incumbents.ranking and incumbents.size is not None:
        # A ranking takes only full subsets, which the local search may be unable to fill.
        incumbents.offer(family, [*rules.included, *rules.free][: incumbents.size])
    ticks = family.improve(incumbents, start, rounds, run)
    if not incumbents.ranking:
        incumbents.offer(family, rules.included)
    if rounds and not rules.plain and family.restarts_by_steps:
        # Each later run starts without other units of the incumbent.
        best = incumbents.best.units if incumbents.ranking else ()
        kept = [unit for i, unit in enumerate(best) if not run or (i + run) % 3]
        ticks += step_both_ways(family, incumbents, kept)
    return ticks
