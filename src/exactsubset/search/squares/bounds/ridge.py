"""The PWG bound, d = ρ, from the Gram matrix."""

import math
from functools import partial

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.search.squares.bounds.dive import can_dive, nodes_needed, offer_dive
from exactsubset.search.squares.inequality import aim, apply_inequality, best_coef
from exactsubset.search.squares.rss.subtree import inversion_ticks
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.node import Sparse
from exactsubset.search.tree.pseudocosts import PWG, note_gain
from exactsubset.search.tree.visit import VISIT_TICKS, Bound, Plan

MOST_TICKS = 3e8  # of one call of the solver, which no limit can cut short
_OUTCLASSED = 2.5  # PWG is left out below a node where its gap is this many times another bound's


class DenseRidge(Bound[SquaresVisit]):
    def applies(self, visit: SquaresVisit) -> bool:
        if visit.frame.gram is None or visit.is_leaf or not visit.has_ridge:
            return False
        if visit.node.pools or visit.node.warm_start.diagonal:
            return False
        if visit.task.only_bound is not None:
            return visit.task.only_bound in ("pwg", "dive")
        cutoff, last = visit.incumbents.cutoff, visit.node.warm_start.bound
        return last is None or not cutoff - last > _OUTCLASSED * (cutoff - visit.node.bound)

    def cost(self, visit: SquaresVisit) -> float:
        return 3 * VISIT_TICKS

    def saving(self, visit: SquaresVisit) -> float:
        needed = visit.at_root or visit.task.only_bound or not visit.searchable
        return math.inf if needed else visit.enumeration_work

    def apply(self, visit: SquaresVisit) -> None:
        task, before, (diagonal, coef) = visit.task, visit.task.ticks, start_of(visit)
        # A small ρ makes a dense solution, which is slow to find and little above the RSS bound.
        tall = len(coef) <= len(visit.family.data.y)
        ticks = min(
            inversion_ticks(len(visit.node.free)) / 4 + 5e5 if tall else math.inf, MOST_TICKS
        )
        coef, gradient, z = best_coef(visit, aim(visit), diagonal, coef, ticks)[:3]
        z = apply_ridge(visit, coef, gradient, z[1:], coef.nonzero()[0], visit.frame.slack)
        if not (visit.over or visit.is_leaf or offer_dive(visit)):
            work = nodes_needed(visit, task.growth(PWG)) * (task.ticks - before + VISIT_TICKS)
            visit.plans["fixed d"] = Plan(work, partial(visit.branch, int(z.argmax())))


def start_of(visit: SquaresVisit) -> tuple[Floats, Floats]:
    """d, and the parent's b."""
    positions, frame, warm = visit.node.positions, visit.frame, visit.node.warm_start.coef
    coef = warm.at(positions, len(frame.columns)) if warm else np.zeros(len(positions))
    return frame.ridge[positions], coef


def apply_ridge(
    visit: SquaresVisit, coef: Floats, gradient: Floats, z: Floats, used: Indices, slack: float
) -> Floats:
    """Bound the node. The children start from the columns `used`. Returns z where still free."""
    node = visit.node
    warm, parent_bound = Sparse(node.positions[used], coef[used]), node.warm_start.bound
    if visit.tape is not None:
        visit.tape.ridge_diagonal()
    diagonal = visit.frame.ridge[node.positions]
    bound, staying = apply_inequality(visit, diagonal, coef, gradient, slack)
    if parent_bound is not None and not can_dive(visit):  # a dive is probed
        gap = visit.incumbents.cutoff - parent_bound
        gain = max(bound - parent_bound, gap) if visit.over else bound - parent_bound
        note_gain(visit.task.learnt.gains[PWG], gain, gap, 2)
    if not visit.over:
        visit.node.warm_start = node.warm_start._replace(coef=warm, bound=bound)
        visit.round(
            z[staying], round(z[staying].sum()) if not visit.price.size_only else visit.room
        )
    return z[staying]
