"""Least squares under signs, bounds or linear constraints, as the tree sees it."""

import math
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.constrained import GramFit, RowFit
from exactsubset.numerics.precise import Fit
from exactsubset.numerics.signs import fit_signed_squares
from exactsubset.problem import Problem
from exactsubset.runtime.stopping import finishing, should_stop
from exactsubset.search.family import Evaluation, Signed, Solution, Units
from exactsubset.search.incumbents import Incumbents
from exactsubset.search.squares.constrained.bound import ConstrainedVisit
from exactsubset.search.squares.constrained.neighbourhood import search_around
from exactsubset.search.squares.constrained.scaling import scale_region
from exactsubset.search.squares.family import LeastSquares
from exactsubset.search.squares.fitting import fit_by_gram, gram_of
from exactsubset.search.tree.node import Node
from exactsubset.search.tree.visit import TaskState

_MOST_DENSE = 6000  # columns that get a Gram matrix, since only that can use the constraints
_MOST_COLUMNS = 20_000


class ConstrainedSquares(LeastSquares):
    """A bound that ignores the constraints is still a bound.

    Attributes:
        has_plain_bounds: Whether those of `LeastSquares` apply as they are, and may be of use.
    """

    restarts_by_steps = False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.polyhedron, self.lengths, self.height, self.hopeless = scale_region(problem, self.data)
        self.scale, self.y_share = 0.5 * self.height**2, self.data.y_length / self.height
        ordinary = problem.linear is None and not problem.needed_constants.any()
        self.has_plain_bounds = ordinary and (self.y_share == 1 or not problem.may_exceed_empty)
        columns = self.root_frame.columns
        wanted = len(self.polyhedron.rows) and len(columns) <= _MOST_DENSE
        if self.root_frame.gram is None and (wanted or not self.has_plain_bounds):
            if len(columns) > _MOST_COLUMNS:
                raise ValueError(
                    f"these constraints need a Gram matrix of all {len(columns):,} columns, "
                    f"and the limit is {_MOST_COLUMNS:,}"
                )
            self.root_frame = self.data.dense_frame(columns)
            self.dependences = replace(self.dependences, frame=self.root_frame)

    def visit(self, task: TaskState, node: Node) -> ConstrainedVisit:
        return ConstrainedVisit(self, task, node)

    def fit_quickly(self, columns: Indices) -> GramFit | None:
        if not (len(columns) and self.data.nonzero[columns].all()):
            return None
        gram, correlations, slack = gram_of(self, columns)
        return GramFit(gram, correlations, self.y_share, slack, self.polyhedron.on(columns))

    def evaluate(self, units: Units, accuracy: float) -> Evaluation:
        columns = self.rules.columns_of(units)
        plain = fit_by_gram(self, columns)
        if plain is None or (quick := self.fit_quickly(columns)) is None:
            return self.examine(units)[0]
        if not quick.point.allowed:
            return self.describe(units, columns, plain.kept, math.inf)
        fit, error = quick.value()
        if not error <= accuracy * fit:
            return self.examine(units)[0]
        return self.describe(units, columns, plain.kept, fit)

    @finishing()
    def solve(self, units: Units) -> Solution:
        columns, coef = self.rules.columns_of(units), np.zeros(len(self.position))
        fit = self._fit_precisely(columns)
        coef[columns] = fit.coef
        evaluation = self._evaluation(units, columns, fit, 1.0)
        return Solution(coef, self.problem.prepared.intercept_of(coef), evaluation)

    def improve(
        self, incumbents: Incumbents, start: Iterable[int], rounds: int, seed: int = 0
    ) -> int:
        start = tuple(start)
        ticks = super().improve(incumbents, start, rounds, seed) if self.has_plain_bounds else 0
        if not incumbents.ranking:
            incumbents.offer(self, self.rules.included)
        if should_stop() and incumbents.ranking and incumbents.best.merit < math.inf:
            return ticks
        return ticks + search_around(self, incumbents, rounds, seed)

    def bound_signed(self, columns: Indices) -> Signed:
        plain, signed = self.precise.fit(columns, often=True), self._fit_precisely(columns)
        weights = np.abs(signed.coef) * self.data.lengths[columns]
        ticks = 800_000 + 8 * len(self.data.y) * len(columns) + 40 * len(columns) ** 3
        return Signed(plain.objective / self.scale, signed.bound / self.scale, weights, ticks)

    def grow(self, units: Units, size: int) -> list[int]:
        return super().grow(units, size) if self.has_plain_bounds else list(units)

    def earliest_tie(self, units: Units) -> Units:
        return super().earliest_tie(units) if self.has_plain_bounds else units

    def fit_ticks(self, n_columns: int) -> int:
        return 2 * super().fit_ticks(n_columns)

    def _fit_precisely(self, columns: Indices) -> Fit:
        """Its objective is infinite if no allowed point was found."""
        problem, own, lengths = self.problem, self.polyhedron.on(columns), self.lengths[columns]
        if not problem.may_exceed_empty:
            assert self.rules.signs is not None
            often = len(self.data.y) * len(self.position) ** 2 < 1e9
            return fit_signed_squares(self.precise, columns, self.rules.signs, often)[0]
        plain, region = super()._fit_precisely(columns), problem.region
        low, high = region.low[columns], region.high[columns]
        if own.linear.any():
            plain = plain._replace(bound=0.0)
        elif own.holds(plain.coef * lengths / self.height):
            return plain._replace(coef=plain.coef.clip(low, high))
        found = RowFit(self.precise, columns, own, lengths, self.height)
        bound = max(found.bound(self.hopeless)[0] * self.scale, plain.bound)
        if not found.point.allowed:
            return Fit(np.zeros(len(columns)), math.inf, bound, plain.kept)
        b = found.point.coef
        coef = (b * self.height / lengths).clip(low, high)
        for scaled, end in ((own.low, low), (own.high, high)):  # exactly, in spite of the scaling
            coef = np.where((b == scaled) & np.isfinite(end), end, coef)
        objective = self.precise.objective(columns, coef)
        if problem.linear is not None:
            objective = max(objective - math.fsum(problem.linear[columns] * coef), 0.0)
        return Fit(coef, objective, min(bound, objective), plain.kept)

    def _slack(self, columns: Indices, coef: Floats) -> float:
        if self.y_share == 1 or not self.problem.may_exceed_empty:
            return super()._slack(columns, coef)
        sizes = np.abs(coef) * self.problem.prepared.lengths[columns]
        blur = self.precise.resolution[[*columns, -1]] @ [*sizes, self.data.y_length]
        return 0.5 * min(float(blur), 1e-12 * self.height) ** 2
