"""Handing a node of single columns in a dense frame to a compiled search on the PWG bound.

Its nodes take about as long as the interpreter would spend around them, and the interpreter's share
could not run on several threads. It hands back whatever needs more than PWG and enumeration.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from exactsubset.problem import Floats, Indices
from exactsubset.proof.tape import Tape
from exactsubset.search.charges import limits_of
from exactsubset.search.frame import Frame
from exactsubset.search.node import Node, Sparse
from exactsubset.search.squares.bounds.inequality import aim, ranks_of
from exactsubset.search.squares.dive import (
    BOUND,
    BRANCH,
    FIX,
    LOG_LENGTH,
    MOST_TICKS,
    SEARCH,
    dive_from,
)
from exactsubset.search.squares.visit import SquaresVisit

_DEEPEST = 256  # levels of the stack


def dive(visit: SquaresVisit, index: int, growth: float) -> None:
    """Branch on this free unit and search on. PWG needs about e^(growth · gap) nodes for a gap."""
    node, frame, ledger = visit.node, visit.frame, visit.ledger
    assert frame.gram is not None
    assert node.warmth.ridge_coef is not None
    levels, size = min(visit.room, _DEEPEST) + 2, len(node.positions)
    positions, coefs = np.empty((levels, size), dtype=np.int64), np.empty((levels, size))
    shapes, bounds = np.empty((levels, 3), dtype=np.int64), np.empty((levels, len(node.bounds)))
    positions[0], bounds[0], shapes[0] = (
        node.positions,
        node.bounds,
        (size, node.n_forced, visit.room),
    )
    coefs[0] = node.warmth.ridge_coef.at(node.positions, len(frame.columns))
    charge, by_position = aim(visit), np.zeros((2, len(frame.columns)))
    by_position[:, node.free] = charge.weights, visit.costs
    threshold, prices = visit.prices()
    log = np.empty(LOG_LENGTH + 4 * size, dtype=np.int64)
    values, tokens = np.empty(len(log)), np.empty(4 * LOG_LENGTH, dtype=np.uint16)
    n_open, length, nodes, ticks, least = dive_from(
        (frame.gram, frame.correlations, frame.ridge, by_position),
        (positions, coefs, shapes, bounds),
        (*limits_of(visit, node.n_forced, ranks_of(visit))[1:], prices.cutoffs),
        (visit.incumbents.cutoff, threshold, *charge[1:], frame.slack, visit.shift, growth),
        index, visit.most_columns, visit.smallest > 0, (log, values, tokens),
        min(ledger.tick_budget, MOST_TICKS), ledger.node_allowance - ledger.nodes,
    )  # fmt: skip
    ledger.nodes += nodes
    ledger.ticks += ticks
    visit.count_closed(least)
    visit.over = True
    if visit.tape is not None:
        _transcribe(visit.tape, frame, log[:length], values, tokens)
    for level in reversed(range(n_open)):
        size, n_forced, _ = shapes[level].tolist()
        live, coef = positions[level, :size].copy(), coefs[level, :size]
        added = tuple(frame.units[live[node.n_forced : n_forced]].tolist())
        warm = Sparse(live[coef != 0], coef[coef != 0])
        child = Node(
            node.frame_key, live, n_forced, node.taken + added, node.room - len(added),
            bounds[level].copy(), node.warmth._replace(ridge_coef=warm, ridge_bound=None),
            depth=node.depth + 1 + level,
        )  # fmt: skip
        visit.children.append(child)
        if visit.tape is not None:
            visit.tape.defer()


def _entries(log: Indices) -> Iterator[tuple[int, slice]]:
    start = 0
    while start < len(log):
        kind, count = log[start : start + 2].tolist()
        yield kind, slice(start + 2, start + 2 + count)
        start += 2 + count


def _transcribe(
    tape: Tape, frame: Frame, log: Indices, values: Floats, tokens: NDArray[np.uint16]
) -> None:
    tape.ridge_diagonal()  # the node may have had DCL's since
    for kind, span in _entries(log):
        numbers = log[span]
        if kind == BRANCH:
            tape.branch(frame.units[numbers[0]])
        elif kind == BOUND:
            tape.bound(frame.columns[numbers], values[span])
        elif kind == FIX:
            units = frame.units[numbers]
            tape.fix(units[values[span] > 0], units[values[span] < 0])
        elif kind == SEARCH:
            tape.search(tokens[numbers[0] : numbers[1]], backward=False)
        else:
            tape.close()
