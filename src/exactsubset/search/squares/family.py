"""Least squares with an optional ridge, as the tree sees it. Fits are shares of ½yᵀy."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.precise import Fit
from exactsubset.problem import Problem
from exactsubset.runtime.stopping import finishing
from exactsubset.search.family import Evaluation, Family, Solution, Units
from exactsubset.search.heuristics.local import fill
from exactsubset.search.incumbents import Incumbents
from exactsubset.search.limits import Limits
from exactsubset.search.presolve.frame import Frame
from exactsubset.search.squares import heuristics, joint
from exactsubset.search.squares.bounds import LADDER
from exactsubset.search.squares.fitting import (
    fit_by_gram,
    refine,
)
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.node import Node
from exactsubset.search.tree.scheduler import Tree
from exactsubset.search.tree.visit import TaskState, Visit

_VISIBLE_SLACK = 1e-4  # a fit above this share of the scale is beyond any rounding


class LeastSquares(Family):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.scale = 0.5 * self.data.y_length**2 or 1.0

    def visit(self, task: TaskState, node: Node) -> Visit:
        return SquaresVisit(self, LADDER, task, node)

    def evaluate(self, units: Units, accuracy: float) -> Evaluation:
        columns = self.rules.columns_of(units)
        fit = fit_by_gram(self, columns)
        if fit is not None and fit.error <= accuracy * fit.value and self.data.y_length:
            return self.describe(units, columns, fit.kept, fit.value)
        return self._evaluation(units, columns, refine(self, columns, fit), self.scale)

    def examine(self, units: Units) -> tuple[Evaluation, float, int]:
        columns = self.rules.columns_of(units)
        fit = self._fit_precisely(columns)
        ticks = 200_000 + 2 * len(self.data.y) * len(columns) ** 2
        return self._evaluation(units, columns, fit, self.scale), fit.bound / self.scale, ticks

    @finishing()
    def solve(self, units: Units) -> Solution:
        columns, coef = self.rules.columns_of(units), np.zeros(len(self.position))
        fit = refine(self, columns, fit_by_gram(self, columns))
        coef[columns] = fit.coef
        evaluation = self._evaluation(units, columns, fit, 1.0)
        return Solution(coef, self.problem.prepared.intercept_of(coef), evaluation)

    def improve(
        self, incumbents: Incumbents, start: Iterable[int], rounds: int, seed: int = 0
    ) -> int:
        return heuristics.improve(self, incumbents, start, rounds, seed)

    def grow(self, units: Units, size: int) -> list[int]:
        return fill(self.promising(units, size), self.rules, units, size).units

    def promising(self, units: Units, size: int) -> Frame:
        return heuristics.promising_frame(self, units, size)

    def fit_ticks(self, n_columns: int) -> int:
        return 50_000 + 20 * n_columns**2

    def earliest_tie(self, units: Units) -> Units:
        if self.root_frame.gram is None or not self.root_frame.single:
            return units
        found = fill(self.root_frame, self.rules, units, len(units), patience=10**6, ties_only=True)
        return tuple(sorted(found.units))

    def search_jointly(
        self,
        trees: Sequence[Tree],
        limits: Limits,
        ticks: float,
        report: Callable[[], None],
    ) -> None:
        if self.rules.plain:
            joint.search_jointly(self, trees, limits, ticks, report)

    def _fit_precisely(self, columns: Indices) -> Fit:
        return self.precise.fit(columns, often=len(self.data.y) * len(self.position) ** 2 < 1e7)

    def _evaluation(self, units: Units, columns: Indices, fit: Fit, scale: float) -> Evaluation:
        evaluation = self.describe(units, columns, fit.kept, fit.objective / scale)
        if fit.objective > _VISIBLE_SLACK * self.scale:
            return evaluation
        return evaluation._replace(slack=self._slack(columns, fit.coef) / scale)

    def _slack(self, columns: Indices, coef: Floats) -> float:
        return self.precise.slack(columns, coef)
