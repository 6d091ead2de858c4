"""One RSS search for many sizes at once, which costs little more than the largest alone."""

from collections.abc import Callable, Sequence

import numpy as np

from exactsubset.search.bounds.rss import SLICE_TICKS
from exactsubset.search.frame import unit_starts
from exactsubset.search.limits import Limits
from exactsubset.search.rss.kernel import BLOCKED, FINISHED, SUSPECTS
from exactsubset.search.rss.subtree import Subtree
from exactsubset.search.tree import Tree

# A size that would take more than this is left to its own tree, which has the other bounds too.
_MOST_TICKS = 1.5e8
_MOST_COLUMNS = 300


def search_jointly(trees: Sequence[Tree], limits: Limits, report: Callable[[], None]) -> None:
    """Close the trees of the smallest sizes if that is cheap. `trees[m]` has room for m units.

    It gives up, keeping only its incumbents, on anything that needs the ladder's care.
    """
    workspace = trees[0].workspace
    frame, included = workspace.root_frame, workspace.problem.included
    if frame.gram is None or len(frame.columns) > _MOST_COLUMNS:
        return
    forced = np.isin(frame.units, included)
    free_units = frame.units[~forced]
    starts = unit_starts(free_units)
    units, trees = free_units[starts[:-1]], trees[: len(starts)]
    shift = (trees[-1].problem.most_columns + 1) * frame.slack
    subtree = Subtree(frame, np.argsort(~forced, kind="stable"), int(forced.sum()), starts, shift)
    if not (len(units) and subtree.sound and subtree.invert()[0] == subtree.size):
        return
    # Small problems need no estimate: 2^units nodes are within the budget.
    for budget in range(2, len(trees) if len(units) > 20 else 0):
        if subtree.estimate(trees[budget].incumbents.close_cutoff, budget, 32) > _MOST_TICKS:
            trees = trees[:budget]
            break
    subtree.begin(len(trees) - 1, 0)
    bounds, outcome = np.full(len(trees), np.inf), -1
    while outcome != FINISHED:
        if outcome == BLOCKED or limits.reached or subtree.ticks > 8 * _MOST_TICKS:
            return
        cutoffs = np.array([tree.incumbents.close_cutoff for tree in trees])
        np.minimum(bounds, cutoffs, out=bounds)
        allowance = limits.reserve(1 << 24)
        outcome, tokens = subtree.run(cutoffs, SLICE_TICKS, allowance)
        limits.release(allowance, len(tokens))
        trees[-1].nodes += len(tokens)
        for indices, bound in subtree.suspects() if outcome == SUSPECTS else ():
            incumbents, size = trees[len(indices)].incumbents, len(indices)
            if not bound >= incumbents.close_cutoff:
                incumbents.offer(workspace, [*included, *units[indices]])
            bounds[size] = np.minimum(bounds[size], bound)
        report()
    for tree, bound in zip(trees, bounds, strict=True):
        if bound >= tree.incumbents.cutoff:
            tree.close_all(float(bound))
