"""Which bounds a node gets: cheap ones first, a dear one where it should pay for itself.

Every choice rests on counted work, in ticks of about two nanoseconds, so a run repeats exactly.
"""

import math
from dataclasses import replace

import numpy as np

from exactsubset.problem import Floats
from exactsubset.search.bounds import dcl, dependence
from exactsubset.search.bounds.last_unit import scan_last_unit
from exactsubset.search.bounds.ridge import bound_by_ridge, enter_dense_frame, has_ridge
from exactsubset.search.bounds.ridge_dive import dive
from exactsubset.search.bounds.rss import make_subtree, search_subtree
from exactsubset.search.node import Node
from exactsubset.search.rss.enumeration import enumeration_ticks
from exactsubset.search.rss.subtree import Subtree, inversion_ticks
from exactsubset.search.visit import Ledger, Visit

_VISIT_TICKS = 80_000  # the interpreter's share of a visit
_MOST_INVERTED = 1600  # columns; more would hold up a limit or Ctrl-C
_MOST_CERTIFIED = 5000
_INVERSION_STAKE = 6.0  # the RSS bound is set up for work of this many times its cost
_PROBES = 24  # random dives behind an estimate
_RIDGE_TICKS = 20_000  # of a compiled PWG node, beyond its solver
_FIRST_GUESS = 30.0  # nodes that PWG needs, until there is evidence
_OUTCLASSED = 2.5  # PWG is left out below a node where its gap is this many times another bound's
_SPLIT_TICKS = 3e7  # larger subtrees are split, so that the parts get narrower matrices


def visit_node(ledger: Ledger, node: Node) -> Visit:
    """Close the node or split it."""
    ledger.ticks += _VISIT_TICKS
    visit = Visit(ledger, node)
    visit.raise_bound(node.bound)
    if visit.over:
        return visit
    ledger.nodes += 1
    if visit.frame.gram is None:
        _visit_wide(visit)
    elif visit.at_root:
        _presolve(visit)
    if not visit.over:
        _visit_dense(visit)
    return visit


def _presolve(visit: Visit) -> None:
    if visit.workspace.problem.rho == 0 and visit.incumbents.capacity == 1:
        dependence.remove_duplicates(visit)


def _visit_wide(visit: Visit) -> None:
    """End the visit, or leave it in a dense frame."""
    if _branch_on_idle(visit):
        return
    scores = None
    if visit.node.budget > 1 and not _is_leaf(visit) and has_ridge(visit):
        scores = bound_by_ridge(visit)
    node = visit.node
    if visit.over:
        return
    if node.budget <= 1:
        scan_last_unit(visit)
    elif len(node.positions) <= visit.workspace.dense_columns or _is_leaf(visit):
        if visit.ledger.should_stop():
            visit.defer()
            return
        node.warmth = node.warmth._replace(ridge_bound=None)
        enter_dense_frame(visit)
        _presolve(visit)
    else:
        visit.branch(_most_correlated(visit) if scores is None else int(scores.argmax()))


def _visit_dense(visit: Visit) -> None:
    if _branch_on_idle(visit):
        return
    ledger, scores, ridge_work = visit.ledger, None, math.inf
    if _wants_ridge(visit):
        before = ledger.ticks
        # A small ρ makes a dense solution, which is slow to find and little above the RSS bound.
        tall = len(visit.node.positions) <= len(visit.workspace.data.y)
        scores = bound_by_ridge(
            visit, inversion_ticks(len(visit.node.free)) / 4 + 5e5 if tall else math.inf
        )
        if visit.over:
            return
        ridge_work = _ridge_work(visit, ledger.ticks - before + _RIDGE_TICKS)
    if _wants_certificate(visit):
        node = visit.node
        dcl.bound_by_certificate(visit)
        if visit.over:
            return
        if visit.node is not node:  # units were fixed, so the scores no longer line up
            scores, ridge_work = None, math.inf
    plain_work, size = _plain_work(visit), len(visit.node.free)
    if (
        scores is not None
        and not _is_leaf(visit)
        and ridge_work < min(plain_work, _INVERSION_STAKE * inversion_ticks(size))
    ):
        _branch_by_ridge(visit, scores)
        return
    subtree = make_subtree(visit)
    doubtful = not (subtree.sound and visit.frame.single and subtree.pivots.min(initial=1) > 0)
    if doubtful and dependence.remove_redundant(visit):
        if _branch_on_idle(visit):
            return
        subtree, scores, ridge_work = make_subtree(visit), None, math.inf
    if subtree.sound:
        _search_or_branch(visit, subtree, scores, ridge_work)
    else:
        _visit_precisely(visit)
    ledger.ticks += subtree.ticks


def _search_or_branch(
    visit: Visit, subtree: Subtree, scores: Floats | None, ridge_work: float
) -> None:
    ledger, only_bound, work = visit.ledger, visit.ledger.only_bound, _plain_work(visit)
    worth_inverting = (
        work > _INVERSION_STAKE * inversion_ticks(subtree.size) or only_bound is not None
    )
    if subtree.size >= dcl.LOW_RANK_COLUMNS and _has_room_for_dcl(visit) and only_bound is None:
        # With so many columns and several units to go, the RSS search stands no chance.
        worth_inverting &= work < 1e3 * dcl.trial_ticks(subtree.size) or subtree.pivots.min() < 0
    if not _is_leaf(visit) and worth_inverting and _may_be_invertible(visit):
        rank, bound = subtree.invert()
        if subtree.bounded:
            visit.raise_bound(bound)  # the checker works this one out for itself
            if visit.over:
                return
            cutoff = visit.incumbents.close_cutoff
            bounded_work = subtree.estimate(cutoff, visit.node.budget, _PROBES)
            subtree.bounded = bounded_work < work or only_bound == "rss"
            work = min(work, bounded_work)
        elif only_bound or work > 10 * dependence.precise_ticks(visit, len(visit.node.positions)):
            dependence.bound_precisely(visit)
            if not visit.over:
                visit.branch(dependence.unit_to_break(visit, subtree, rank))
            return
    trial = dcl.trial_ticks(subtree.size) + 3 * _VISIT_TICKS + subtree.ticks
    stake, node = min(work, ridge_work) / trial, visit.node
    wants_dcl = ledger.experience.dcl_pays(stake) if only_bound is None else only_bound == "dcl"
    if wants_dcl and _has_room_for_dcl(visit):
        dcl_scores = dcl.bound_by_dcl(visit)
        ledger.learnt.note_dcl(stake, visit.over)
        if visit.over:
            return
        if visit.node is not node:  # units were fixed
            visit.defer()
            return
        if dcl_scores is not None and (only_bound or ledger.experience.dcl_pays(stake / 2)):
            visit.branch(int(dcl_scores.argmax()))
            return
    if scores is not None and ridge_work < work:
        _branch_by_ridge(visit, scores)
    elif work > _SPLIT_TICKS and subtree.bounded and only_bound is None:
        visit.branch(int(subtree.costs.argmax()))
    else:
        search_subtree(visit, subtree, max(ledger.tick_budget, min(3 * work, 3 * _SPLIT_TICKS)))


def _visit_precisely(visit: Visit) -> None:
    """For a node whose forced columns are nearly, but not quite, dependent."""
    if not _is_leaf(visit) and _may_be_invertible(visit):
        dependence.bound_precisely(visit)
    if visit.over:
        return
    if visit.node.budget <= 1 or _is_leaf(visit):
        scan_last_unit(visit)
    else:
        visit.branch(_most_correlated(visit))


def _most_correlated(visit: Visit) -> int:
    squares = visit.frame.correlations[visit.node.free] ** 2
    return int(np.add.reduceat(squares, visit.starts[:-1]).argmax())


def _branch_on_idle(visit: Visit) -> bool:
    """A ranking counts subsets that are padded with useless units; no bound knows of those."""
    node = visit.node
    if not node.idle or node.budget == 0:
        return False
    out = replace(node, idle=node.idle[1:], depth=node.depth + 1)
    visit.children.append(replace(out, taken=(*node.taken, node.idle[0]), budget=node.budget - 1))
    if len(visit.units) + len(out.idle) >= node.budget:
        visit.children.append(out)
    visit.over = True
    return True


def _is_leaf(visit: Visit) -> bool:
    """Whether the node holds just one subset of the largest size."""
    return visit.node.budget == 0 or len(visit.units) <= visit.node.budget


def _plain_work(visit: Visit) -> float:
    return enumeration_ticks(len(visit.units), len(visit.node.free), visit.node.budget)


def _wants_ridge(visit: Visit) -> bool:
    if _is_leaf(visit) or not has_ridge(visit):
        return False
    if visit.ledger.only_bound is not None:
        return visit.ledger.only_bound in ("pwg", "dive")
    cutoff, last = visit.incumbents.cutoff, visit.node.warmth.ridge_bound
    if last is not None and cutoff - last > _OUTCLASSED * (cutoff - visit.node.bound):
        return False
    return visit.at_root or _plain_work(visit) > 3 * _VISIT_TICKS


def _wants_certificate(visit: Visit) -> bool:
    applies = visit.at_root and visit.frame.single and visit.incumbents.capacity == 1
    allowed = visit.ledger.only_bound in (None, "dcl")
    return applies and allowed and _has_room_for_dcl(visit, _MOST_CERTIFIED)


def _ridge_work(visit: Visit, node_ticks: int) -> float:
    """The work of closing the node by the ridge bound alone."""
    if visit.ledger.only_bound in ("pwg", "dive"):
        return 0.0
    gap = visit.incumbents.cutoff - (visit.node.warmth.ridge_bound or 0.0)
    growth = visit.ledger.experience.ridge_growth
    nodes = _FIRST_GUESS if growth is None else 2 * math.exp(min(growth * gap, 100.0))
    return node_ticks * nodes + _VISIT_TICKS


def _branch_by_ridge(visit: Visit, scores: Floats) -> None:
    growth = visit.ledger.experience.ridge_growth
    if visit.ledger.only_bound == "dive":
        growth = 0.0
    if growth is not None and visit.frame.single:
        dive(visit, int(scores.argmax()), growth)
    else:
        visit.branch(int(scores.argmax()))


def _may_be_invertible(visit: Visit) -> bool:
    size = len(visit.node.positions)
    return size <= _MOST_INVERTED and (size <= len(visit.workspace.data.y) or has_ridge(visit))


def _has_room_for_dcl(visit: Visit, most_columns: int = dcl.MOST_COLUMNS) -> bool:
    """With far more columns than rows, the best d is little more than ρ."""
    size, n_rows = len(visit.node.positions), len(visit.workspace.data.y)
    roomy = size <= n_rows or (has_ridge(visit) and size <= 4 * n_rows)
    return roomy and size <= most_columns and not _is_leaf(visit)
