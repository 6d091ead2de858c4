"""A least-squares node's turn: the views of it that its bounds share."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from exactsubset.arrays import Floats, Mask
from exactsubset.numerics.null_space import INDEPENDENT
from exactsubset.search.squares import finishing
from exactsubset.search.squares.heuristics import improve_within
from exactsubset.search.squares.rss.enumeration import enumeration_ticks
from exactsubset.search.squares.rss.subtree import Prices, Subtree
from exactsubset.search.tree.basis import Basis, basis_of, open_ties
from exactsubset.search.tree.node import Node
from exactsubset.search.tree.visit import Bound, Plan, TaskState, Visit

if TYPE_CHECKING:
    from exactsubset.search.squares.family import LeastSquares

_ROUNDING_SHARE = 0.05  # of a task's work


class SquaresVisit(Visit):
    def __init__(
        self, family: "LeastSquares", ladder: Sequence[Bound[Any]], task: TaskState, node: Node
    ) -> None:
        self.family, self.ladder = family, ladder
        self.new_frame = node.depth == 0
        # A basis may have more columns than any subset, since entangled ones come free.
        columns = task.incumbents.price.most_columns
        self.most_columns = len(family.root_frame.columns) if family.dependences else columns
        super().__init__(task, node)

    def move_to(self, node: Node) -> None:
        super().move_to(node)
        self.subtree: Subtree | None = None
        self._basis: Basis | None = None

    @property
    def basis(self) -> Basis:
        self._basis = self._basis or basis_of(self)
        return self._basis

    @property
    def dependent(self) -> Mask:
        """Which of the node's columns are in a dependence among them."""
        marks = self.family.dependences.among(self.node.positions, self.node.n_forced).marks
        return np.asarray(marks != INDEPENDENT)

    @property
    def shift(self) -> float:
        """Taking this off the Gram matrix's diagonal outweighs its rounding, for any subset."""
        return (self.most_columns + 1) * self.frame.slack

    @property
    def has_ridge(self) -> bool:
        """Whether ρ stands clear of rounding error in every column."""
        return self.frame.least_ridge > 1e3 * self.shift

    @property
    def may_be_invertible(self) -> bool:
        return len(self.basis.positions) <= len(self.family.data.y) or self.has_ridge

    @property
    def searchable(self) -> bool:
        """Whether the RSS search's matrices may be set up."""
        narrow = len(self.node.positions) <= self.family.dense_columns
        return self.frame.gram is not None and (narrow or self.is_leaf)

    @property
    def smallest(self) -> int:
        """The fewest further units of a subset that needs a look of its own."""
        return self.node.room if self.price.size_only or self.incumbents.size is not None else 0

    @property
    def enumeration_work(self) -> float:
        n_units, size = len(self.units), len(self.node.free)
        if self.price.size_only:
            return enumeration_ticks(n_units, size, self.room)
        return enumeration_ticks(n_units, size, min(self.room, n_units // 2)) * (1 + self.room / 4)

    def plain_plan(self) -> Plan:
        if not self.searchable:
            return Plan(math.inf, partial(finishing.branch_by_correlation, self))
        return finishing.searching(self, self.enumeration_work)

    def promise(self) -> Floats:
        if self.subtree is not None:
            return self.subtree.losses if self.subtree.bounded else self.subtree.gains
        return np.add.reduceat(self.frame.correlations[self.node.free] ** 2, self.starts[:-1])

    def make_subtree(self) -> Subtree:
        basis, price = self.basis, self.price
        positions = np.concatenate([basis.positions[: basis.rank], self.node.free])
        self.subtree = Subtree(
            self.frame, positions, basis.rank, self.starts, self.shift, basis.null,
            price.least_rank, bool(self.family.problem.rho),
        )  # fmt: skip
        self.subtree.avoid_ties(open_ties(self))
        self.subtree.clauses = self.clauses
        return self.subtree

    def prices(self) -> tuple[float, Prices]:
        """The merit that the compiled search must beat, and how."""
        threshold, cutoffs = self.cutoffs(self.basis.rank)
        spare = self.price.budget - self.spend
        return threshold, Prices(cutoffs, self.costs, self.price.penalty, spare)

    def polish(self, units: Iterable[int]) -> None:
        if self.frame.gram is not None:
            self.task.ticks += improve_within(self.family, self.frame, self.incumbents, units, 0)

    def round(self, z: Floats, count: int) -> None:
        """Descend from the free units with the largest z, if rounding has not had its share."""
        task, before = self.task, self.task.ticks
        if task.rounding_ticks <= _ROUNDING_SHARE * task.ticks:
            chosen = self.units[np.argsort(-z, kind="stable")[: min(count, self.room)]]
            self.polish([*self.node.taken, *chosen.tolist()])
            task.rounding_ticks += task.ticks - before
