"""Bounds that are a base less one term for each unit, set against the price and the rules.

PWG and DCL both have that form.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Mask
from exactsubset.search.tree.knapsack import RANK, SPEND, weigh
from exactsubset.search.tree.visit import Visit

_LIGHTEST = 1e-9  # of the weights given to a solver, as a share of the heaviest


class LinearPrice(NamedTuple):
    """The price as a straight line, for a solver to aim at.

    The node closes if fit + slope · weight reaches the target for every weight within the capacity.
    """

    weights: Floats  # of the free units
    capacity: float
    slope: float
    target: float


def linear_price(visit: Visit, rank: int, ranks: Floats, most: float = 2.0) -> LinearPrice:
    """For a node whose units have this rank, and whose free ones add at least these.

    No fit past `most` is aimed at.
    """
    price, cutoff = visit.price, visit.incumbents.cutoff
    if price.criterion is not None:
        # The cutoff is convex in the rank, so its chord lies above it.
        multipliers, addends = price.least_rates(rank, visit.chosen)
        alive = np.flatnonzero((visit.node.bounds < math.inf) & (multipliers < math.inf))
        low, high = (alive[0], alive[-1]) if len(alive) else (rank, rank)
        cutoffs = np.minimum((min(cutoff, 1e200) - addends) / multipliers, most)
        first, last = cutoffs[np.minimum([low, high], len(cutoffs) - 1)]
        slope = max(first - last, 0.0) / max(high - low, 1)
        weights = np.maximum(ranks, _LIGHTEST)
        return LinearPrice(
            weights, max(float(high - rank), 0.5), slope, first + slope * (low - rank)
        )
    target, ones = min(cutoff - price.penalty * visit.spend, most), np.ones(len(visit.units))
    if not price.counts_spend or not (heaviest := (costs := visit.costs).max()):
        return LinearPrice(ones, float(visit.room), 0.0, target)
    spare, by_size = price.budget - visit.spend, float(np.sort(costs)[-visit.room :].sum())
    if not price.penalty and visit.room * costs.mean() < spare:
        return LinearPrice(ones, float(visit.room), 0.0, target)
    weights, capacity = np.maximum(costs / heaviest, _LIGHTEST), min(spare, by_size) / heaviest
    return LinearPrice(weights, max(capacity, _LIGHTEST), price.penalty * heaviest, target)


def worth(terms: Floats, charge: LinearPrice, weights: Floats) -> float:
    """About what the best of these units take off the bound."""
    profits = terms - charge.slope * weights
    count = min(len(terms), int(charge.capacity / weights.mean()) + 1 - (weights == 1).all())
    return float(np.partition(profits, -count)[-count:].clip(0.0).sum()) if count else 0.0


def limits_of(visit: Visit, rank: int, ranks: Floats) -> tuple[Floats, Floats, Floats]:
    """For `weigh`: what each free unit takes; the node's numbers; the rates by level."""
    price, takes = visit.price, np.ones((3, len(visit.units)))
    takes[SPEND], takes[RANK] = visit.costs, ranks
    numbers = visit.room, price.budget - visit.spend, rank, price.penalty, visit.spend, price.floor
    rates = np.ascontiguousarray(price.least_rates(rank, visit.chosen))
    return takes, np.array(numbers, dtype=np.float64), rates


def apply_terms(
    visit: Visit, base: float, terms: Floats, rank: int, ranks: Floats
) -> tuple[float, Mask]:
    """Bound the node, and fix the units whose other choice reaches the cutoff.

    The bound must be on the tape. Returns it, and which of the units that were free still are.
    """
    merits, verdicts = visit.node.bounds.copy(), np.empty(len(terms), dtype=np.int64)
    bound, least_fixed = weigh(
        base, terms, *limits_of(visit, rank, ranks), visit.incumbents.cutoff, merits, verdicts
    )
    visit.raise_bounds(merits)
    staying = verdicts == 0
    if not (visit.over or staying.all()):
        if visit.tape is not None:
            visit.tape.fix(visit.units[verdicts > 0], visit.units[verdicts < 0])
        visit.count_closed(least_fixed)
        visit.move_to(visit.child(verdicts > 0, staying))
        if not visit.price.size_only:
            visit.raise_fit(0.0)
    return bound, staying
