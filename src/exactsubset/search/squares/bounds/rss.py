"""The RSS bound: no subset fits better than all the node's columns, less those it must drop."""

import math
from functools import partial

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.search.squares import finishing
from exactsubset.search.squares.bounds import dcl, dependence
from exactsubset.search.squares.rss.subtree import Subtree, inversion_ticks
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.visit import Bound, Plan

# Each is set up for work of this many times the cost of an inversion.
PROJECTION_PAYBACK, INVERSION_PAYBACK = 6.0, 20.0
_PROBES = 24  # random dives behind an estimate
_OUTCLASSED = 16.0  # times a dive's work; an RSS search that should take this is not set up
_BLURRED = 1e4  # shifts: a cutoff or a pivot below this is too near its rounding error


def is_outclassed(visit: SquaresVisit) -> bool:
    """Whether an estimate above this node showed that DCL's d does far better."""
    plan, warm_start = visit.plans.get("fixed d"), visit.node.warm_start
    if plan is None or warm_start.diagonal is None or warm_start.rss_lag < _OUTCLASSED:
        return False
    return plan.work < visit.enumeration_work


class Projection(Bound[SquaresVisit]):
    """Project the forced columns out of the others, which the bounds above this one need."""

    def applies(self, visit: SquaresVisit) -> bool:
        return visit.searchable and not is_outclassed(visit)

    def cost(self, visit: SquaresVisit) -> float:
        return PROJECTION_PAYBACK * inversion_ticks(len(visit.node.free))

    def saving(self, visit: SquaresVisit) -> float:
        plan = visit.cheapest_plan
        return plan.work if plan is visit.plans.get("fixed d") else math.inf

    def apply(self, visit: SquaresVisit) -> None:
        subtree = visit.make_subtree()
        doubtful = not (subtree.sound and visit.frame.single and subtree.pivots.min(initial=1) > 0)
        if doubtful and not visit.family.dependences and dependence.remove_redundant(visit):
            visit.branch_on_idle()
            subtree = visit.make_subtree()
        blurred = _is_blurred(visit) or not subtree.sound
        if subtree.rank and (blurred or subtree.least_pivot < _BLURRED * visit.shift):
            _project_precisely(visit, subtree)
        visit.task.ticks += subtree.ticks


class Rss(Bound[SquaresVisit]):
    def applies(self, visit: SquaresVisit) -> bool:
        subtree = visit.subtree
        if subtree is None or visit.is_leaf or not visit.may_be_invertible:
            return False
        if subtree.size >= dcl.LOW_RANK_COLUMNS and dcl.has_room(visit) and visit.frame.single:
            # With so many columns, and several units to go or fewer rows, it stands no chance.
            deep = visit.enumeration_work >= 1e3 * dcl.trial_ticks(subtree.size)
            hopeless = deep or (
                subtree.size > len(visit.family.data.y) and not visit.node.warm_start.blocked
            )
            if hopeless and subtree.pivots.min() >= 0 and visit.task.only_bound is None:
                return False
        return len(visit.node.positions) <= dependence.MOST_INVERTED

    def cost(self, visit: SquaresVisit) -> float:
        return INVERSION_PAYBACK * inversion_ticks(len(visit.node.free))

    def saving(self, visit: SquaresVisit) -> float:
        forced = visit.task.only_bound or visit.node.warm_start.blocked
        return math.inf if forced else visit.enumeration_work

    def apply(self, visit: SquaresVisit) -> None:
        task, subtree = visit.task, visit.subtree
        assert subtree is not None
        before, blocker = subtree.ticks, subtree.invert()
        if subtree.bounded:
            if visit.tape is not None and visit.price.n_levels > 1:
                visit.tape.staircase(subtree.precise)  # else the checker works it out if it must
            visit.raise_fit(_staircase(visit, subtree), subtree.rank)
            if not visit.over:
                _offer_plan(visit, subtree)
        elif (
            task.only_bound
            or visit.node.warm_start.blocked
            or visit.enumeration_work > 10 * dependence.precise_ticks(visit)
        ):
            dependence.bound_precisely(visit)
            if not visit.over:
                visit.branch(dependence.unit_to_break(visit, subtree, blocker))
        task.ticks += subtree.ticks - before


def _staircase(visit: SquaresVisit, subtree: Subtree) -> Floats:
    """By level, the least fit plus further penalty. Step j holds the j dearest units to drop."""
    order = np.argsort(-subtree.losses, kind="stable")
    fits = subtree.fit + np.append(subtree.losses[order], 0.0)[: visit.room + 1]
    if visit.price.size_only:
        return fits[-1:]
    spends = np.append(0.0, np.cumsum(visit.costs[order]))[: len(fits)]
    affordable = visit.spend + spends <= visit.price.budget
    fits = np.minimum.accumulate((fits + visit.price.penalty * spends)[affordable])
    if visit.price.n_levels == 1:
        return fits[-1:]
    ranks = subtree.rank + np.append(0.0, np.cumsum(subtree.ranks[order]))[: len(fits)]
    return fits[np.searchsorted(ranks, np.arange(visit.price.n_levels), side="right") - 1]


def _offer_plan(visit: SquaresVisit, subtree: Subtree) -> None:
    only_bound, plain = visit.task.only_bound, visit.enumeration_work
    prices = visit.prices()[1]
    work = subtree.estimate(prices, visit.smallest, visit.room, _PROBES)
    losses = subtree.losses
    if _is_blurred(visit) and losses.max() > _BLURRED * visit.shift * subtree.scale:
        # With the units that matter projected out precisely, what is left of y comes into focus.
        visit.branch(int(losses.argmax()))
    elif work >= plain and only_bound != "rss" and visit.price.size_only:
        subtree.drop_bound()
    elif work > finishing.SPLIT_TICKS and only_bound is None:
        # Up here a new basis costs little, so dependences go before all units that may be dropped.
        forced = subtree.fit + losses.max() >= prices.cutoffs[0, 0]
        entangled = None if forced else subtree.first_entangled
        # A wide unit is dear to eliminate, and so is best decided once, near the top.
        first = (
            int((losses * np.sqrt(np.diff(visit.starts))).argmax())
            if entangled is None
            else entangled
        )
        visit.plans["plain"] = Plan(work, partial(visit.branch, first))
    else:
        visit.plans["plain"] = finishing.searching(visit, work)


def _is_blurred(visit: SquaresVisit) -> bool:
    """Whether the fit to beat is too near perfect for the Gram matrix to show."""
    scale = visit.subtree.scale if visit.subtree is not None else 1.0
    return 0 < visit.incumbents.cutoff < _BLURRED * visit.shift * scale


def _project_precisely(visit: SquaresVisit, subtree: Subtree) -> None:
    if len(visit.node.positions) <= dependence.MOST_INVERTED:
        columns = visit.frame.columns
        inside, others = columns[visit.basis.positions[: subtree.rank]], columns[visit.node.free]
        visit.task.ticks += dependence.precise_ticks(visit)
        if (projection := visit.family.precise.project(inside, others)) is not None:
            subtree.take_projection(projection)
