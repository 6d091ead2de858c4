"""One RSS search for many sizes at once, which costs little more than the largest alone."""

from collections.abc import Callable, Sequence

import numpy as np

from exactsubset.numerics.null_space import SPARE
from exactsubset.search.family import Family
from exactsubset.search.limits import Limits
from exactsubset.search.presolve.frame import unit_starts
from exactsubset.search.squares.finishing import SLICE_TICKS
from exactsubset.search.squares.rss.kernel import BLOCKED, FINISHED, SUSPECTS
from exactsubset.search.squares.rss.subtree import Prices, Subtree
from exactsubset.search.tree.scheduler import Tree

# A size that would take more than this is left to its own tree, which has the other bounds too.
_MOST_TICKS = 1.5e8
_MOST_COLUMNS = 300


def search_jointly(
    family: Family,
    trees: Sequence[Tree],
    limits: Limits,
    ticks: float,
    report: Callable[[], None],
) -> None:
    """Close the trees of the smallest sizes if that is cheap. `trees[m]` has room for m units.

    The price is the path's: a subset must beat the best of its size. The search gives up, keeping
    only its incumbents, on anything that needs the ladder's care, or after this much work.
    """
    frame, included = family.root_frame, family.rules.included
    if frame.gram is None or len(frame.columns) > _MOST_COLUMNS or not trees[-1].price.size_only:
        return
    forced = np.isin(frame.units, included)
    positions, n_forced = np.argsort(~forced, kind="stable"), int(forced.sum())
    starts = unit_starts(frame.units[~forced])
    units, trees = frame.units[~forced][starts[:-1]], trees[: len(starts)]
    marks, null, _ = family.dependences.among(positions, n_forced)
    spare = np.flatnonzero(marks[:n_forced] == SPARE)
    shift = ((len(positions) if len(null) else trees[-1].price.most_columns) + 1) * frame.slack
    subtree = Subtree(
        frame, np.delete(positions, spare), n_forced - len(spare), starts, shift, null
    )
    if not (len(units) and subtree.sound and subtree.invert() < 0):
        return
    costs = np.zeros(len(units))

    def prices_of(some: Sequence[Tree]) -> Prices:
        return Prices(np.array([[tree.incumbents.close_cutoff] for tree in some]), costs)

    # Small problems need no estimate: 2^units nodes are within the budget.
    for room in range(2, len(trees) if len(units) > 20 else 0):
        work = subtree.estimate(prices_of(trees[room : room + 1]), room, room, 32)
        if work > min(_MOST_TICKS, ticks / 4):
            trees = trees[:room]
            break
    subtree.begin(0, len(trees) - 1)
    bounds, outcome, start = np.full(len(trees), np.inf), -1, trees[-1].ticks
    while outcome != FINISHED:
        trees[-1].ticks = start + subtree.ticks
        if outcome == BLOCKED or limits.reached or subtree.ticks > min(8 * _MOST_TICKS, ticks):
            return
        prices = prices_of(trees)
        np.minimum(bounds, prices.cutoffs[:, 0], out=bounds)
        allowance = limits.reserve(1 << 24)
        outcome, tokens = subtree.run(prices, SLICE_TICKS, allowance)
        limits.release(allowance, len(tokens))
        trees[-1].nodes += len(tokens)
        for indices, bound in subtree.suspects() if outcome == SUSPECTS else ():
            incumbents, size = trees[len(indices)].incumbents, len(indices)
            if not bound >= incumbents.close_cutoff:
                incumbents.offer(family, [*included, *units[indices]])
                subtree.ticks += 60_000
            bounds[size] = np.minimum(bounds[size], bound)
        report()
    # The search passes by subsets that tie with a smaller one, so a size has that one's bound too.
    for tree, bound in zip(trees, np.minimum.accumulate(bounds), strict=True):
        if bound >= tree.incumbents.cutoff:
            tree.close_all(float(bound))
