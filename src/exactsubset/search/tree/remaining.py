"""An estimate of the work that a search has left. It is only shown, and steers nothing.

A node with N subsets is taken to need a·Nᵇ ticks. That must equal its visit's ticks plus its
children's needs, so every visit is an observation, whether or not its subtree has been finished.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from exactsubset.search.tree.node import Node

MOST_VISITS, _FEWEST_VISITS = 400, 20
_STEPS = 30
_LARGEST = 200.0  # logarithm of a need


class Visited(NamedTuple):
    """The sizes are those of `size_of`."""

    size: float
    ticks: int
    children: tuple[float, ...]


def size_of(node: Node) -> float:
    """About the logarithm of its number of subsets."""
    free = len(node.positions) - node.n_forced
    taken = max(min(node.room, free // 2), 0)
    return math.lgamma(free + 1) - math.lgamma(taken + 1) - math.lgamma(free - taken + 1)


def ticks_left(visits: Sequence[Visited], open_nodes: Iterable[Node]) -> float | None:
    """By Gauss-Newton steps on the logarithms, weighted by work. None until there are visits."""
    children = np.array([(1.0, size) for visit in visits for size in visit.children])
    if len(visits) < _FEWEST_VISITS or not len(children):
        return None
    parents = np.array([(1.0, visit.size) for visit in visits])
    owners = np.repeat(np.arange(len(visits)), [len(visit.children) for visit in visits])
    ticks = np.array([max(visit.ticks, 1) for visit in visits], dtype=float)
    law, weights = np.array([math.log(ticks.mean()), 0.0]), ticks / ticks.mean()
    for _ in range(_STEPS):
        needs = np.exp(np.minimum(children @ law, _LARGEST))
        totals = ticks + np.bincount(owners, needs, len(visits))
        pulls = np.array([np.bincount(owners, needs * one, len(visits)) for one in children.T])
        slopes, misses = parents.T - pulls / totals, np.log(totals) - parents @ law
        curvature = (slopes * weights) @ slopes.T + 1e-3 * np.eye(2)
        law += 0.5 * np.linalg.solve(curvature, slopes @ (weights * misses))
    sizes = np.array([size_of(node) for node in open_nodes])
    return float(np.exp(np.minimum(law[0] + law[1] * sizes, _LARGEST)).sum())
