"""Handing a node to the compiled RSS search, and taking back what it leaves."""

import numpy as np

from exactsubset.proof.tape import DEFERRED
from exactsubset.search.node import Node
from exactsubset.search.rss.kernel import BLOCKED, FINISHED, SUSPECTS
from exactsubset.search.rss.subtree import OpenNode, Subtree
from exactsubset.search.visit import Visit

SLICE_TICKS = 20_000_000  # how long compiled code runs between looks at the clock


def make_subtree(visit: Visit) -> Subtree:
    node = visit.node
    return Subtree(visit.frame, node.positions, node.n_forced, visit.starts, visit.shift)


def search_subtree(visit: Visit, subtree: Subtree, ticks: float) -> None:
    """Search for about this much work. What is then left becomes the node's children."""
    ledger, budget, pieces = visit.ledger, visit.node.budget, []
    subtree.begin(budget, min(budget, len(visit.units)))
    ledger.nodes -= 1  # the kernel counts this node again
    end, visit.over = ledger.ticks + subtree.ticks + ticks, True
    started = False
    while True:
        cutoff = visit.incumbents.close_cutoff
        # With nothing left to spend, the kernel only moves on to the next open node.
        left = 0 if ledger.should_stop() and started else end - ledger.ticks - subtree.ticks
        nodes, started = ledger.node_allowance - ledger.nodes, True
        outcome, tokens = subtree.run(
            np.full(budget + 1, cutoff), int(min(SLICE_TICKS, left)), nodes
        )
        ledger.nodes += len(tokens)
        if visit.tape is not None:
            pieces.append(tokens[: len(tokens) - (outcome == BLOCKED)].copy())
        visit.count_closed(cutoff)
        if outcome == SUSPECTS:
            for indices, bound in subtree.suspects():
                if ledger.should_stop():
                    visit.abandon(bound)
                else:
                    visit.settle(visit.units[indices], bound)
            continue
        if outcome in (FINISHED, BLOCKED) or not len(tokens):
            break
    if outcome != FINISHED:
        visit.children += [_as_node(visit, part) for part in subtree.open_nodes()]
    if visit.tape is not None:
        pieces.append(np.full(len(visit.children), DEFERRED, dtype=np.uint16))
        visit.tape.search(np.concatenate(pieces), subtree.bounded)


def _as_node(visit: Visit, part: OpenNode) -> Node:
    entering, staying = np.zeros(len(visit.units), bool), np.ones(len(visit.units), bool)
    entering[part.taken], staying[part.decided] = True, False
    node = visit.node.narrowed(
        np.flatnonzero(visit.by_column(entering)),
        visit.by_column(staying),
        tuple(visit.units[entering].tolist()),
    )
    node.bound = max(node.bound, part.bound)
    node.warmth = node.warmth._replace(ridge_bound=None)
    return node
