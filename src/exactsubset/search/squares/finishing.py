"""Ways to end a visit with no bound of their own: the compiled RSS search, and a plain branch."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from exactsubset.proof.tape import BACKWARD, DEFERRED, PROJECTED
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.squares.rss.kernel import BLOCKED, FINISHED, SUSPECTS
from exactsubset.search.squares.rss.subtree import OpenNode
from exactsubset.search.tree.node import Node
from exactsubset.search.tree.visit import Plan

if TYPE_CHECKING:
    from exactsubset.search.squares.visit import SquaresVisit

SLICE_TICKS = 20_000_000  # how long compiled code runs between looks at the clock
SPLIT_TICKS = 5e7  # larger subtrees are split, so that the parts get narrower matrices


def branch_by_correlation(visit: "SquaresVisit") -> None:
    squares = visit.frame.correlations[visit.node.free] ** 2
    visit.branch(int(np.add.reduceat(squares, visit.starts[:-1]).argmax()))


def searching(visit: "SquaresVisit", work: float) -> Plan:
    return Plan(work, partial(_search_subtree, visit), follows_logic=True)


def _search_subtree(visit: "SquaresVisit") -> None:
    """Search for a few times the work expected. What is then left becomes the node's children."""
    task, subtree, pieces = visit.task, visit.subtree, []
    if subtree is None:  # another plan fell through, so the ladder has to be climbed again
        visit.node.warm_start = visit.node.warm_start._replace(diagonal=None, bound=None)
        return visit.defer()
    ticks = max(task.tick_budget, 3 * min(visit.cheapest_plan.work, SPLIT_TICKS))
    subtree.begin(visit.smallest, visit.room)
    task.nodes -= 1  # the kernel counts this node again
    subtree.ticks, visit.over, started = 0, True, False
    while True:
        threshold, prices = visit.prices()
        # With nothing left to spend, the kernel only moves on to the next open node.
        left = 0 if should_stop() and started else ticks - subtree.ticks
        nodes, started, before = task.node_allowance - task.nodes, True, task.ticks
        outcome, tokens = subtree.run(prices, int(min(SLICE_TICKS, left)), nodes)
        task.nodes += len(tokens)
        if visit.tape is not None:
            pieces.append(tokens.copy())
        visit.count_closed(threshold)
        for indices, bound in subtree.suspects() if outcome == SUSPECTS else ():
            if should_stop():
                visit.abandon()
            else:
                visit.settle(visit.units[indices], bound)
        ticks -= task.ticks - before
        if outcome in (FINISHED, BLOCKED) or not len(tokens):
            break
    task.ticks += subtree.ticks
    if outcome == BLOCKED:
        visit.node.warm_start = visit.node.warm_start._replace(blocked=True)
    if outcome != FINISHED:
        visit.children += [_as_node(visit, part) for part in subtree.open_nodes()]
    if visit.tape is not None:
        pieces.append(np.full(len(visit.children), DEFERRED, dtype=np.uint16))
        visit.tape.search(
            np.concatenate(pieces), BACKWARD * subtree.bounded + PROJECTED * subtree.precise
        )


def _as_node(visit: "SquaresVisit", part: OpenNode) -> Node:
    entering, staying = np.zeros(len(visit.units), bool), np.ones(len(visit.units), bool)
    entering[part.taken], staying[part.decided] = True, False
    node, chosen = visit.child(entering, staying), visit.chosen + len(part.taken)
    price = visit.price
    merits = price.least_merits(
        part.fit, chosen * price.least_rank, chosen, price.spend(node.taken)
    )
    node.bounds = np.fmax(node.bounds, merits)
    node.warm_start = node.warm_start._replace(bound=None)
    return node
