"""The families that are fitted by Newton's method. Fits are shares of the empty model's."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.careful import fit_subset, independent, is_clearly_independent
from exactsubset.likelihood.conditioning import NEARLY_DEPENDENT
from exactsubset.likelihood.design import MOST_FITTED, MOST_FREE, Design, Fitted
from exactsubset.likelihood.separation import separating_columns
from exactsubset.problem import Problem
from exactsubset.runtime.stopping import finishing
from exactsubset.search.family import Evaluation, Family, Signed, Solution, Units
from exactsubset.search.glm import heuristics
from exactsubset.search.glm.ridge import Ridge
from exactsubset.search.glm.tall import Tall
from exactsubset.search.glm.visit import LikelihoodVisit
from exactsubset.search.heuristics.local import fill
from exactsubset.search.incumbents import Incumbents
from exactsubset.search.presolve.frame import Frame
from exactsubset.search.tree.node import Node
from exactsubset.search.tree.propagation import Dominance, Signs
from exactsubset.search.tree.visit import TaskState, Visit

LADDER = Dominance(), Tall(), Ridge(), Signs()


class Likelihood(Family):
    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.design = Design(problem.prepared, problem.rho)
        self.scale, gram = self.design.scale, self.root_frame.gram
        if gram is not None and 0 < len(gram) <= min(len(problem.y), MOST_FITTED):
            self.design.has_full_rank = is_clearly_independent(gram, len(problem.y))

    @cached_property
    def is_ill_conditioned(self) -> bool:
        """Whether some columns may be nearly dependent, beyond the exact dependences."""
        gram = self.root_frame.gram
        if self.problem.rho or self.design.has_full_rank:
            return False
        if gram is None or len(gram) > MOST_FREE:
            return True
        squares = np.linalg.eigvalsh(gram)[len(self.dependences) :]
        return bool(squares.min(initial=1.0) < 10 * NEARLY_DEPENDENT**2)

    def visit(self, task: TaskState, node: Node) -> Visit:
        return LikelihoodVisit(self, LADDER, task, node)

    def evaluate(self, units: Units, accuracy: float) -> Evaluation:
        if self.rules.signs is not None:
            return self.examine(units)[0]
        columns = self.rules.columns_of(units)
        kept = independent(self.design, self.precise, columns)
        return self._with_slack(
            self.describe(units, columns, kept, self.design.fit(columns[kept]).value)
        )

    def examine(self, units: Units) -> tuple[Evaluation, float, int]:
        columns = self.rules.columns_of(units)
        fit, below = fit_subset(self.design, self.precise, columns, self.rules.signs)
        value = self._model(fit, columns)[2] / self.scale
        return self._evaluation(units, columns, value), max(below.bound, 0.0), int(2 * fit.ticks)

    @finishing()
    def solve(self, units: Units) -> Solution:
        columns, design = self.rules.columns_of(units), self.design
        fit = fit_subset(design, self.precise, columns, self.rules.signs)[0]
        coef, intercept, objective = self._model(fit, columns)
        shares = self._evaluation(units, columns, objective / self.scale)
        evaluation = shares._replace(fit=objective, slack=shares.slack * self.scale)
        return Solution(coef, intercept, evaluation, separating_columns(design, fit))

    def improve(
        self, incumbents: Incumbents, start: Iterable[int], rounds: int, seed: int = 0
    ) -> int:
        return heuristics.improve(self, incumbents, start, rounds, seed)

    def grow(self, units: Units, size: int) -> list[int]:
        frame, total, _ = heuristics.model_near(self, units, size)
        return fill(frame, self.rules, units, size, total=total).units

    def promising(self, units: Units, size: int) -> Frame:
        return heuristics.model_near(self, units, size)[0]

    def bound_signed(self, columns: Indices) -> Signed:
        fit, below = fit_subset(self.design, self.precise, columns, self.rules.signs)
        weights, ticks = np.zeros(len(self.design.sizes)), 2 * self.fit_ticks(len(columns))
        weights[fit.live] = fit.coef**2
        return Signed(self.design.fit(columns).value, below.bound, weights[columns], ticks)

    def fit_ticks(self, n_columns: int) -> int:
        ticks = 60_000 + self.design.length * (n_columns + 12) ** 2 // 5
        return ticks * (1 if self.rules.signs is None else 5)

    def _model(self, fit: Fitted, columns: Indices) -> tuple[Floats, float, float]:
        """The coefficients, the intercept, and their fit, which storing them may have changed."""
        coef, intercept = self.design.restore(fit)
        return coef, intercept, self.design.objective(columns, coef[..., columns], intercept)

    def _evaluation(self, units: Units, columns: Indices, value: float) -> Evaluation:
        kept = independent(self.design, self.precise, columns)
        return self._with_slack(self.describe(units, columns, kept, value))

    def _with_slack(self, evaluation: Evaluation) -> Evaluation:
        slack = self.design.slack
        return evaluation._replace(slack=slack if evaluation.fit <= slack else 0.0)
