"""One node's turn: what the bounds may do to it, and the record of what they did."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from exactsubset.problem import Indices
from exactsubset.proof.tape import Tape
from exactsubset.search.experience import Experience
from exactsubset.search.frame import unit_starts
from exactsubset.search.heuristics import improve_within
from exactsubset.search.incumbents import Incumbent, Incumbents
from exactsubset.search.node import Node
from exactsubset.search.workspace import Workspace

NOTHING = np.empty(0, dtype=np.int64)
_ROUNDING_SHARE = 0.05  # of a task's work


@dataclass
class Ledger:
    """The state of one task, which its visits share."""

    workspace: Workspace
    incumbents: Incumbents
    experience: Experience
    most_columns: int
    tick_budget: int
    node_allowance: int
    should_stop: Callable[[], bool]
    proving: bool = False
    only_bound: str | None = None
    ticks: int = 0
    rounding_ticks: int = 0
    nodes: int = 0
    closed_bound: float = math.inf  # the least bound of all that was closed
    abandoned_bound: float = math.inf  # and of subsets left unexamined on a stop
    learnt: Experience = field(default_factory=Experience)


class Visit:
    """A visit is over once its node is closed or has handed all that is left to `children`."""

    def __init__(self, ledger: Ledger, node: Node) -> None:
        self.ledger, self.workspace, self.incumbents = ledger, ledger.workspace, ledger.incumbents
        self.tape = Tape() if ledger.proving else None
        self.children: list[Node] = []
        self.over = False
        self.at_root = node.depth == 0
        self.move_to(node)

    def move_to(self, node: Node) -> None:
        """Go on with a node that stands for the same subsets, or all that can still win."""
        self.node, self.frame = node, self.workspace.frame(node.frame_key)
        free_units = self.frame.units[node.free]
        # Where each free unit starts among the free columns, and which unit it is.
        self.starts = (
            np.arange(len(free_units) + 1) if self.frame.single else unit_starts(free_units)
        )
        self.units = free_units if self.frame.single else free_units[self.starts[:-1]]

    @property
    def shift(self) -> float:
        """Taking this off the Gram matrix's diagonal outweighs its rounding, for any subset."""
        return (self.ledger.most_columns + 1) * self.frame.slack

    @property
    def columns(self) -> Indices:
        """The live columns, by their numbers in X."""
        return self.frame.columns[self.node.positions]

    def by_column(self, flags: NDArray[np.bool_]) -> NDArray[np.bool_]:
        """One flag for each free unit, repeated for each of its columns."""
        return flags if self.frame.single else np.repeat(flags, np.diff(self.starts))

    def raise_bound(self, bound: float) -> None:
        """Take a bound that is on the tape, and close the node if it reaches the cutoff."""
        if bound > self.node.bound:
            self.node.bound = bound
        if self.node.bound >= self.incumbents.cutoff:
            self.close()

    def close(self) -> None:
        if self.tape is not None:
            self.tape.close()
        self.count_closed(self.node.bound)
        self.over = True

    def count_closed(self, bound: float) -> None:
        self.ledger.closed_bound = min(self.ledger.closed_bound, max(bound, self.node.bound))

    def abandon(self, bound: float) -> None:
        """Leave a doubtful subset unexamined, because the search must stop."""
        known = bound if bound > self.node.bound else self.node.bound
        self.ledger.abandoned_bound = min(self.ledger.abandoned_bound, known)

    def defer(self) -> None:
        if self.tape is not None:
            self.tape.defer()
        self.children.append(self.node)
        self.over = True

    def branch(self, index: int) -> None:
        """Split on the free unit at this index."""
        start, end, unit = self.starts[index], self.starts[index + 1], int(self.units[index])
        others = np.ones(self.starts[-1], dtype=bool)
        others[start:end] = False
        self.children.append(self.node.narrowed(np.arange(start, end), others, (unit,)))
        self.children.append(self.node.narrowed(NOTHING, others, ()))
        if self.tape is not None:
            self.tape.branch(unit)
            self.tape.defer()
            self.tape.defer()
        self.over = True

    def settle(self, extra: Iterable[int], bound: float) -> None:
        """Account for the subset of the node's units and these, whose `bound` may be NaN."""
        workspace, incumbents = self.workspace, self.incumbents
        if not bound >= incumbents.close_cutoff:
            units = tuple(sorted([*self.node.taken, *map(int, extra)]))
            self.ledger.ticks += 60_000
            if incumbents.offer(workspace, units) and self.frame.gram is not None:
                self.ledger.ticks += improve_within(workspace, self.frame, incumbents, units, 0)
            if not bound >= incumbents.cutoff:
                columns = workspace.columns_of(units)
                often = workspace.many_sizes or not self.at_root
                _, objective, bound = workspace.precise.fit(columns, often=often)
                incumbents.insert(Incumbent(objective / workspace.null_objective, units, True))
                bound /= workspace.null_objective
                self.ledger.ticks += 200_000 + 2 * len(workspace.data.y) * len(columns) ** 2
        self.count_closed(bound)

    def round(self, z: NDArray[np.float64]) -> None:
        """Descend from the free units with the largest z, if rounding has not had its share."""
        ledger = self.ledger
        if self.frame.gram is not None and ledger.rounding_ticks <= _ROUNDING_SHARE * ledger.ticks:
            chosen = self.units[np.argsort(-z, kind="stable")[: self.node.budget]]
            start = [*self.node.taken, *chosen.tolist()]
            ticks = improve_within(self.workspace, self.frame, self.incumbents, start, 0)
            ledger.ticks += ticks
            ledger.rounding_ticks += ticks
