"""What the tree asks of a family: how well a subset fits, and bounds on how well any can."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.search.presolve.frame import Frame
from exactsubset.search.presolve.workspace import Workspace

if TYPE_CHECKING:
    from exactsubset.search.incumbents import Incumbents
    from exactsubset.search.limits import Limits
    from exactsubset.search.tree.node import Node
    from exactsubset.search.tree.scheduler import Tree
    from exactsubset.search.tree.visit import TaskState, Visit

Units = tuple[int, ...]  # sorted


class Evaluation(NamedTuple):
    """One subset's fit, as a share of the family's scale."""

    fit: float
    rank: int
    needless: Units = ()  # those of its units that add nothing to the rank
    slack: float = 0.0  # what rounding alone could leave of a perfect fit


class Solution(NamedTuple):
    """One subset's model, with its fit and slack in the data's own units."""

    coef: Floats  # for all of X's columns; with several classes, a row for each
    intercept: Any
    evaluation: Evaluation
    separating: tuple[int, ...] = ()  # columns along which the fit gets better without end


class Signed(NamedTuple):
    """Of some columns together, under the rules' signs."""

    plain: float  # about their fit with any signs
    bound: float
    weights: Floats  # how much each seems to matter; 0 where it is held at 0
    ticks: int


class Family(Workspace, ABC):
    """The search measures fits and merits as shares of `scale`, the fit of the empty model."""

    scale: float
    hopeless = math.inf  # a bound on a fit that shows its subset to have no allowed coefficients
    restarts_by_steps = True  # whether, under rules, stepwise on true fits is worth its time

    @abstractmethod
    def visit(self, task: "TaskState", node: "Node") -> "Visit":
        """A node's turn, which knows this family's ladder of bounds."""

    @abstractmethod
    def evaluate(self, units: Units, accuracy: float) -> Evaluation:
        """A fit that the subset reaches, with a relative error below `accuracy`."""

    @abstractmethod
    def examine(self, units: Units) -> tuple[Evaluation, float, int]:
        """The subset's fit as exactly as can be, a bound that it is not below, and the ticks."""

    @abstractmethod
    def solve(self, units: Units) -> Solution: ...

    @abstractmethod
    def improve(
        self, incumbents: "Incumbents", start: Iterable[int], rounds: int, seed: int = 0
    ) -> int:
        """Offer what local search finds from these units, in so many rounds. Returns the ticks."""

    @abstractmethod
    def grow(self, units: Units, size: int) -> list[int]:
        """These units, and then those that forward selection adds, up to this size."""

    @abstractmethod
    def promising(self, units: Units, size: int) -> Frame:
        """A dense frame in which to grow these units to this size: of all columns, or some."""

    def bound_signed(self, columns: Indices) -> Signed:
        """For sorted columns, in a family that has `Signs` in its ladder."""
        raise NotImplementedError

    @abstractmethod
    def fit_ticks(self, n_columns: int) -> int:
        """About the work of one evaluation."""

    def describe(self, units: Units, columns: Indices, kept: Mask, fit: float) -> Evaluation:
        """Of a subset whose `kept` columns span it. Under a ridge even a duplicate counts."""
        if self.problem.rho:
            kept = self.data.nonzero[columns]
        if kept.all():
            return Evaluation(fit, len(columns))
        needed = {*self.rules.unit_of[columns[kept]].tolist(), *self.rules.included.tolist()}
        return Evaluation(fit, int(kept.sum()), tuple(u for u in units if u not in needed))

    def essential(self, units: Units, rank: int) -> Units:
        """The subset of this rank less units that the others span, the last ones first."""
        if len(self.rules.columns_of(units)) == rank:
            return units
        for unit in reversed(units):
            spare = np.count_nonzero(self.data.nonzero[self.rules.columns_of(units)]) > rank
            empty = not self.data.nonzero[self.rules.columns_of([unit])].any()
            if (spare or empty) and unit not in self.rules.included:
                others = tuple(other for other in units if other != unit)
                units = others if self._stands_in(others, units, rank) else units
        return units

    def _stands_in(self, fewer: Units, units: Units, rank: int) -> bool:
        if not self.rules.logic.allows(fewer) or (own := self.evaluate(fewer, 1.0)).rank != rank:
            return False
        if not self.rules.limits_coefficients and self.problem.linear is None:
            return True
        return own.fit <= self.evaluate(units, 1e-12).fit * (1 + 1e-12)

    def earliest_tie(self, units: Units) -> Units:
        """The subset reached by swapping columns for earlier ones that seem to fit as well."""
        return units

    def search_jointly(
        self,
        trees: Sequence["Tree"],
        limits: "Limits",
        ticks: float,
        report: Callable[[], None],
    ) -> None:
        """Close those trees of a path that one search can settle together, if there are any."""
