"""Running the compiled search below one node, and writing down what it did."""

import math

import numpy as np

from exactsubset.numerics.active_set import X
from exactsubset.problem.clauses import FREE, IN, NO_UNIT
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.squares.constrained import kernel
from exactsubset.search.squares.constrained.kernel import CLOSED, LOGGED, NODES, TOP, Stack
from exactsubset.search.squares.constrained.node import NodeRelaxation
from exactsubset.search.squares.constrained.relaxation import LARGEST
from exactsubset.search.squares.finishing import SLICE_TICKS
from exactsubset.search.tree.tape import Tape

_LOG_LENGTH = 1 << 17
_CALL_TICKS = 60_000


class Dive:
    """What it closes counts only once it is kept, so a dive may be tried and thrown away."""

    def __init__(self, relaxation: NodeRelaxation) -> None:
        self._relaxation, self._tape = relaxation, Tape()
        visit, size = relaxation.visit, len(relaxation.system.matrix)
        depth, n_units = min(visit.room, len(visit.units)) + 2, len(visit.units)
        self._stack = stack = Stack(
            np.full((depth, n_units), FREE),
            np.empty((depth, size + 1)),
            np.empty((depth, len(visit.node.bounds))),
            np.empty(n_units, np.int64),
            np.zeros(4, np.int64),
            np.full(2, math.inf),
            np.empty(0 if visit.tape is None else _LOG_LENGTH + 8 * size),
        )
        stack.points[0] = *relaxation.system.numbers[X], relaxation.place_price
        stack.merits[0] = visit.node.bounds

    @property
    def finished(self) -> bool:
        return bool(self._stack.counts[TOP] < 0)

    def run(self, ticks: float, nodes: float = math.inf, only: int = NO_UNIT) -> None:
        """If `only` is the index of a unit, bound the node and split it on that."""
        relaxation, stack = self._relaxation, self._stack
        visit, task, started = relaxation.visit, relaxation.visit.task, False
        end, last = task.ticks + ticks, stack.counts[NODES] + nodes
        while not self.finished:
            before, counted = relaxation.ticks, int(stack.counts[NODES])
            spare = min(task.node_allowance - task.nodes, last - counted)
            if started and (task.ticks >= end or spare <= 0 or should_stop()):
                break
            threshold, started = visit.incumbents.cutoff, True
            limits = int(max(min(end - task.ticks, SLICE_TICKS), 1)), max(int(spare), 1)
            outcome = kernel.search(
                relaxation.system, relaxation.own, relaxation.price, stack,
                before + limits[0], counted + limits[1], only,
            )  # fmt: skip
            task.ticks += relaxation.ticks - before + _CALL_TICKS
            task.nodes += int(stack.counts[NODES]) - counted
            self._transcribe()
            if outcome == kernel.SPLIT:
                break
            if outcome == kernel.LEAF:
                visit.settle(visit.units[stack.subset == IN], stack.values[kernel.LEAF_FIT])
            elif outcome == kernel.WHOLE:
                units = [*visit.node.taken, *visit.units[stack.subset == IN]]
                visit.incumbents.offer(task.family, units)
                task.ticks += task.family.fit_ticks(len(units))
            if visit.incumbents.cutoff != threshold:
                relaxation.reprice()

    def keep(self) -> None:
        """End the visit, with the nodes that are still open as its children."""
        relaxation, stack, visit = self._relaxation, self._stack, self._relaxation.visit
        visit.count_closed(float(stack.values[CLOSED]))
        for level in reversed(range(stack.counts[TOP] + 1)):
            node = visit.child(stack.sides[level] == IN, stack.sides[level] == FREE)
            warm = relaxation.warm_start(stack.points[level, :-1], stack.points[level, -1])
            node.bounds, node.depth = stack.merits[level].copy(), node.depth + level
            node.warm_start = node.warm_start._replace(region=warm, bound=None)
            visit.children.append(node)
            self._tape.defer()
        if visit.tape is not None:
            if relaxation.diagonal is not None and relaxation.diagonal is not relaxation.inherited:
                visit.tape.curvature(relaxation.columns, relaxation.diagonal)
            elif relaxation.diagonal is None and visit.task.family.dependences:
                visit.tape.curvature([], [])  # the node may have had a basis's
            visit.tape.extend(self._tape.data())
        visit.over = True

    def _transcribe(self) -> None:
        visit, tape, log, start = self._relaxation.visit, self._tape, self._stack.log, 0
        columns, q = self._relaxation.columns, len(self._relaxation.gram)
        while start < self._stack.counts[LOGGED]:
            kind, end = log[start], start + 2 + 2 * int(log[start + 1])
            numbers, values = log[start + 2 : end : 2].astype(np.int64), log[start + 3 : end : 2]
            if kind == kernel.CLOSE:
                tape.close()
            elif kind == kernel.BRANCH:
                tape.branch(visit.units[numbers[0]])
            elif kind == kernel.IMPLIED:
                tape.implied([], visit.units[numbers])
            elif kind == kernel.FIX:
                tape.fix(visit.units[numbers[values > 0]], visit.units[numbers[values < 0]])
            elif (np.abs(values) < LARGEST).all():
                count = np.searchsorted(numbers, q)
                tape.dual(
                    columns[numbers[:count]], values[:count], numbers[count:] - q, values[count:]
                )
            start = end
        self._stack.counts[LOGGED] = 0
