"""Handing a node of single columns in a dense frame to the compiled search on the PWG bound.

It hands back what is open when its work is up, or when it meets a subset that may win.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from exactsubset.arrays import Floats, Indices
from exactsubset.relaxations.tableau import make_tableau
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.presolve.frame import Frame
from exactsubset.search.squares.dive import stack
from exactsubset.search.squares.dive.kernel import LOG_LENGTH, Constants, Price, dive_from
from exactsubset.search.squares.finishing import SLICE_TICKS
from exactsubset.search.squares.inequality import aim, ranks_of
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.fixing import limits_of
from exactsubset.search.tree.node import Node, Pools, Sparse
from exactsubset.search.tree.pseudocosts import note_gain
from exactsubset.search.tree.tape import Tape

_DEEPEST, _SHARING_LEVELS = 256, 64  # of the stack
_PROBED_LEVELS = 14
_STEP_TICKS = 10_000  # of one call of the kernel

_Level = tuple[NDArray[np.generic], ...]  # one node of a stack


class _Kernel:
    """The compiled search, with all that the nodes below one visit share."""

    def __init__(self, visit: SquaresVisit, bound: int) -> None:
        node, frame, task, kept = (
            visit.node,
            visit.frame,
            visit.task,
            visit.node.warm_start.diagonal,
        )
        charge, (threshold, prices) = aim(visit), visit.prices()
        self.visit, self.by_position = visit, np.zeros((3, len(frame.columns)))
        self.by_position[0] = (
            frame.ridge if kept is None else kept.at(slice(None), len(frame.columns))
        )
        self.by_position[1:, node.free] = charge.weights, visit.costs
        _, numbers, rates = limits_of(visit, node.n_forced, ranks_of(visit))
        self.price = Price(numbers, rates, prices.cutoffs)
        growth = 0.0 if task.only_bound else task.growth(bound) or 0.0
        cutoffs = visit.incumbents.cutoff, threshold
        self.constants = Constants(
            *map(float, (*cutoffs, *charge[1:], frame.slack, visit.shift, growth))
        )
        self.nodes, size = _stack_of(visit), len(node.positions)
        in_use = node.n_forced + int(np.count_nonzero(self.nodes.vectors[0, stack.COEF]))
        self.tableau = make_tableau(min(size, 2 * in_use + 64) + min(visit.room, _DEEPEST) + 1)
        length = LOG_LENGTH + 4 * size + 16
        self.log = stack.Log(np.empty(length, dtype=np.int64), np.empty(length))
        self.tokens = np.empty(4 * LOG_LENGTH, dtype=np.uint16)

    def run(
        self, nodes: stack.Stack, top: int, at_root: bool, ticks: int
    ) -> tuple[int, int, int, float]:
        """As `dive_from`, with an empty log."""
        visit, frame, task = self.visit, self.visit.frame, self.visit.task
        assert frame.gram is not None
        self.log.numbers[0] = 1
        return dive_from(
            frame.gram, frame.correlations, self.by_position, nodes, top, self.tableau, self.price,
            self.constants, visit.most_columns, visit.smallest > 0,
            visit.price.size_only and visit.has_ridge, self.log, self.tokens, at_root, ticks,
            task.node_allowance - task.nodes,
        )  # fmt: skip


def dive(visit: SquaresVisit, bound: int, ticks: int, trial: bool) -> None:
    """Search for about this much work.

    A `trial` that leaves the node open is probed, and thrown away once the bound's worth is known.
    """
    kernel, task, tape = _Kernel(visit, bound), visit.task, Tape()
    top, at_root, least = 0, True, math.inf
    if visit.node.warm_start.diagonal is None:
        tape.ridge_diagonal()  # the node may have had DCL's
    while True:
        limit = min(ticks, SLICE_TICKS)
        top, counted, spent, closed = kernel.run(kernel.nodes, top, at_root, limit)
        task.nodes, task.ticks = task.nodes + counted, task.ticks + spent
        if visit.tape is not None:
            _transcribe(tape, visit.frame, kernel.log, kernel.tokens)
        ticks, at_root, least = ticks - spent, False, min(least, closed)
        paused = spent >= limit or kernel.log.numbers[0] > LOG_LENGTH
        if top < 0 or ticks <= 0 or not paused or should_stop():
            break
    if trial and top >= 0:
        _probe(kernel, task.learnt.gains[bound])
        if task.growth(bound) is not None:
            return visit.defer()
    visit.count_closed(least)
    visit.over = True
    for level in reversed(range(top + 1)):
        visit.children.append(_as_node(visit, kernel.nodes, level))
        tape.defer()
    if visit.tape is not None:
        visit.tape.extend(tape.data())


def _probe(kernel: _Kernel, gains: Floats) -> None:
    """Note what all the children gain, down the path of the lowest bounds.

    A depth-first search would see little but its strong children. The tableau's own forecasts run
    far too high where columns are nearly equal.
    """
    visit, nodes = kernel.visit, _stack_of(kernel.visit)
    cutoff, task = visit.incumbents.cutoff, visit.task

    def split(node: _Level) -> tuple[float, list[_Level]]:
        for array, part in zip(nodes, node, strict=True):
            array[0] = part
        top, _, spent, _ = kernel.run(nodes, 0, True, 0)
        task.ticks += spent + _STEP_TICKS
        bound = float(nodes.bounds[0, -1])
        children = list(zip(*(array[: top + 1].copy() for array in nodes), strict=True))
        return bound if children else max(bound, cutoff), children

    bound, children = split(tuple(array[0] for array in nodes))
    path: list[tuple[float, list[float]]] = []  # each node's bound, and its children's
    while len(children) > 1 and len(path) < _PROBED_LEVELS and not should_stop():
        parts = [split(child) for child in children]
        path.append((bound, [own for own, _ in parts]))
        bound, children = min(parts, key=lambda part: part[0])
    for parent, bounds in path:
        # Clusters gain nothing for some levels and then much, so the path's mean is the least.
        least = (min(bound, cutoff) - path[0][0]) / len(path)
        for own in bounds:
            note_gain(gains, max(own - parent, least), cutoff - parent, len(bounds))


def _stack_of(visit: SquaresVisit) -> stack.Stack:
    node, room, size = visit.node, visit.room, len(visit.node.positions)
    levels = min(room, _DEEPEST) + 2 + _SHARING_LEVELS * visit.price.size_only
    lists, vectors = np.empty((levels, 3, size), dtype=np.int64), np.empty((levels, 2, size))
    pools, quotas = node.pools.left(node) if node.pools else (0, [room])
    shapes = np.empty((levels, stack.QUOTAS + len(quotas) + levels + room), dtype=np.int64)
    bounds = np.empty((levels, len(node.bounds) + 1))
    lists[0, stack.POSITIONS], lists[0, stack.POOLS], vectors[0] = node.positions, pools, 0.0
    if (warm := node.warm_start.coef) is not None:
        vectors[0, stack.COEF] = warm.at(node.positions, len(visit.frame.columns))
    shapes[0, : stack.QUOTAS + len(quotas)] = size, node.n_forced, room, len(quotas), *quotas
    bounds[0, :-1], bounds[0, -1] = node.bounds, node.bound
    return stack.Stack(lists, vectors, shapes, bounds)


def _as_node(visit: SquaresVisit, nodes: stack.Stack, level: int) -> Node:
    (lists, vectors, shapes, bounds), node, frame = nodes, visit.node, visit.frame
    size, n_forced, _, n_pools = shapes[level, : stack.QUOTAS].tolist()
    live, coef = lists[level, stack.POSITIONS, :size].copy(), vectors[level, stack.COEF, :size]
    added, pools = tuple(frame.units[live[node.n_forced : n_forced]].tolist()), None
    if n_pools > 1:
        labels = np.full(len(frame.columns), -1, dtype=np.int32)
        labels[live[n_forced:]] = lists[level, stack.POOLS, n_forced:size]
        pools = Pools(labels, shapes[level, stack.QUOTAS :][:n_pools].copy())
    warm = Sparse(live[coef != 0], coef[coef != 0])
    return Node(
        node.frame_key, live, n_forced, node.taken + added, node.room - len(added),
        bounds[level, :-1].copy(),
        node.warm_start._replace(coef=warm, bound=float(bounds[level, -1])),
        depth=node.depth + 1 + level, pools=pools,
    )  # fmt: skip


def _entries(log: stack.Log) -> Iterator[tuple[int, Indices, Floats]]:
    (numbers, values), start = log, 1
    while start < numbers[0]:
        kind, count = numbers[start : start + 2].tolist()
        start += 2 + count
        yield kind, numbers[start - count : start], values[start - count : start]


def _transcribe(tape: Tape, frame: Frame, log: stack.Log, tokens: NDArray[np.uint16]) -> None:
    for kind, numbers, values in _entries(log):
        if kind == stack.BRANCH:
            tape.branch(frame.units[numbers[0]])
        elif kind == stack.SHARE:
            tape.share(frame.units[numbers], int(values[0]) - 1)
        elif kind == stack.BOUND:
            tape.bound(frame.columns[numbers], values)
        elif kind == stack.FIX and len(numbers):
            tape.fix(frame.units[numbers[values > 0]], frame.units[numbers[values < 0]])
        elif kind == stack.SEARCH:
            tape.search(tokens[numbers[0] :][: int(values[0])], flags=0)
        elif kind == stack.CLOSE:
            tape.close()
