"""The plan to close a node by L(d, b) with the d that it has, in compiled code."""

import math

import numpy as np

from exactsubset.search.squares.dive.subtree import dive
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.pseudocosts import KEPT_DCL, PWG
from exactsubset.search.tree.visit import VISIT_TICKS, Bound, Plan

_FIRST_GUESS = 40.0  # nodes, until there is evidence
_MOST_IN_USE = 400  # columns; a node with more costs about as much as one of DCL
_TOO_LARGE = 2e9  # ticks
_PATIENCE = 8.0  # a dive may take this many times the work expected


class Resume(Bound[SquaresVisit]):
    """For a node with DCL's d or with pools, which only the compiled search can use."""

    def applies(self, visit: SquaresVisit) -> bool:
        return bool(visit.node.pools or visit.node.warm_start.diagonal) and not visit.is_leaf

    def apply(self, visit: SquaresVisit) -> None:
        offer_dive(visit)


def can_dive(visit: SquaresVisit) -> bool:
    """It takes single columns with no dependence among them."""
    plain = len(visit.basis.positions) == len(visit.node.positions) and not len(visit.basis.null)
    allowed = visit.task.only_bound in (None, "dive", "kept")
    sparse = _in_use(visit) <= _MOST_IN_USE or bool(visit.node.pools)
    return (
        allowed and plain and sparse and visit.frame.single and visit.incumbents.cutoff < math.inf
    )


def _in_use(visit: SquaresVisit) -> int:
    coef = visit.node.warm_start.coef
    return int(np.count_nonzero(coef.values)) if coef else 0


def offer_dive(visit: SquaresVisit) -> bool:
    """Says whether there is such a plan."""
    if not can_dive(visit):
        return False
    task, size, in_use = visit.task, len(visit.node.positions), _in_use(visit)
    bound = PWG if visit.node.warm_start.diagonal is None else KEPT_DCL
    growth = task.growth(bound)
    node_ticks = 1000 + size * (16 + in_use // 3) + in_use**2 * (50 + in_use) // 20
    forecast = nodes_needed(visit, growth) * node_ticks
    trial = growth is None and not task.only_bound
    work = forecast if trial else forecast * task.overrun(bound)
    ticks = work if trial else _PATIENCE * work if work > 0 else math.inf
    # A node far too large for its task is only broken up, so that other tasks get its parts.
    ticks = min(ticks, task.tick_budget / (_PATIENCE if work > _TOO_LARGE else 1))

    def carry_out() -> None:
        before = task.ticks
        dive(visit, bound, int(ticks), trial)
        if not trial and forecast > 0:
            task.learnt.dives[bound] += (task.ticks - before) / forecast, not visit.children

    visit.plans["fixed d"] = Plan(work + VISIT_TICKS * (work > 0), carry_out)
    return True


def nodes_needed(visit: SquaresVisit, growth: float | None) -> float:
    """To close the node with its d. Negative where no other bound may be used."""
    if visit.task.only_bound:
        return -1.0
    gap = visit.incumbents.cutoff - (visit.node.warm_start.bound or visit.node.bound)
    return _FIRST_GUESS if growth is None else 3 * math.exp(min(growth * gap, 100.0))
