"""What a bound of the form "a constant less the terms of the units that are in" says of a node.

If weights w of a subset's units add up to at most W, then for every r ≥ 0 their profits add up to
at most rW + Σ max(profit − rw, 0). That holds for any r, so finding a good one needs no care.
"""

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.proof.claim import Claim
from exactsubset.proof.node import NONE, Terms

_ROUNDOFF = 2.0**-53


def merits(claim: Claim, terms: Terms, left_out: Indices = NONE, taken: Indices = NONE) -> Floats:
    """Rows of bounds by level: of the node, with each of `left_out` out, and of `taken` in."""
    price, costs, spend = claim.price, claim.costs(terms.units), claim.price.spend(terms.taken)
    profits = terms.values - price.penalty * costs
    limits = [(np.ones(len(costs)), np.array([float(terms.room)]))]
    if price.budget < np.inf:
        limits.append((costs, np.array([price.budget - spend])))
    if price.criterion is not None:
        limits.append((terms.ranks, np.arange(price.n_levels, dtype=float) - terms.rank))
    outs, ins = np.searchsorted(terms.units, left_out), np.searchsorted(terms.units, taken)
    most = np.full((1 + len(outs) + len(ins), price.n_levels), np.inf)
    for weights, capacities in limits:
        np.fmin(most, _most_profit(profits, weights, capacities.clip(0.0), outs, ins), out=most)
    return price.least_merits(terms.constant - most, terms.rank, terms.taken)


def _most_profit(
    profits: Floats, weights: Floats, capacities: Floats, outs: Indices, ins: Indices
) -> Floats:
    """For each capacity: at most; with each of `outs` left out; and with each of `ins` taken."""
    order = np.flatnonzero(~(profits <= 0))
    if len(order) > 4 * (count := int(capacities.max()) + 1) and weights.min() >= 1:
        order = order[np.argpartition(-profits[order] / weights[order], count)[: count + 1]]
    with np.errstate(divide="ignore"):  # a unit that weighs nothing goes first
        ratios = profits[order] / weights[order]
    order, ratios = order[np.argsort(-ratios)], np.concatenate([[np.inf], -np.sort(-ratios), [0.0]])
    filled, gained = (
        np.append(0.0, weights[order].cumsum()),
        np.append(0.0, profits[order].cumsum()),
    )
    # The ratio of the first unit that does not fit whole, and of the last that has a part.
    whole = np.searchsorted(filled, capacities, side="right") - 1
    spare, first_out = capacities - filled[whole], ratios[whole + 1]
    last_in = np.where(spare > 0, first_out, ratios[whole])
    total = (gained[whole] + np.where(spare > 0, spare * first_out, 0.0)) * (
        1 + 4 * (len(order) + 2) * _ROUNDOFF
    )
    lost_out = profits[outs, None] - weights[outs, None] * first_out
    lost_in = (
        np.where(weights[ins, None] > 0, weights[ins, None] * last_in, 0.0) - profits[ins, None]
    )
    lost = np.concatenate([np.zeros((1, len(total))), lost_out, lost_in]).clip(0.0)
    return total - lost * (1 - 8 * _ROUNDOFF)
