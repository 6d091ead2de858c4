"""The subsets that a specification allows on some data, and their fits in the data's own units."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from exactsubset.arrays import Indices
from exactsubset.problem import Problem, check_count
from exactsubset.problem.criteria import Criterion
from exactsubset.problem.data import Data
from exactsubset.problem.preparing import Prepared
from exactsubset.result import Status
from exactsubset.search.answers import Answer
from exactsubset.search.family import Family, Solution
from exactsubset.search.session import Session
from exactsubset.selection.results import BestOfSize, Selection, SubsetFit
from exactsubset.selection.specification import Method, Specification


class Candidates:
    """What the three ways to a size share: the sizes worth trying, and the making of a result."""

    def __init__(self, data: Data, specification: Specification, method: Method) -> None:
        self.specification, self.method = specification, method
        self._problem = specification.problem(data)
        self.prepared, self.rules = prepared, rules = self._problem.prepared, self._problem.rules
        self.smallest = len(rules.included)
        self.largest = self.smallest + len(rules.free)
        self._widths = np.bincount(rules.unit_of, prepared.lengths > 0).astype(np.int64)
        self._free = rules.free[self._widths[rules.free] > 0]
        self._n_forced_columns = int(self._widths[rules.included].sum())
        self._n_columns = self._n_forced_columns + int(self._widths[self._free].sum())

    def problem(self, k: int | None, criterion: Criterion | None = None) -> Problem:
        return replace(self._problem.with_size(k), criterion=criterion)

    def check_size(self, name: str, k: int) -> int:
        """The size, or the largest there is if that is smaller."""
        k = check_count(name, k)
        if k < self.smallest:
            noun = "columns" if self.rules.n_units == len(self.rules.unit_of) else "groups"
            verb = "and requires force in" if self.rules.logic else "names"
            raise ValueError(
                f"include {verb} {self.smallest} {noun}, more than {name} = {k}; "
                f"included {noun} count toward the size"
            )
        return min(k, self.largest)

    @property
    def n_free(self) -> int:
        """The number of units that are neither forced in, forced out nor constant."""
        return len(self._free)

    @property
    def largest_useful(self) -> int:
        """A size that holds every subset that the budget and the limits allow."""
        rules, most = self.rules, self.n_free
        uncounted = set(self._free.tolist())
        for members, allowed in rules.logic.limits:
            own = uncounted.intersection(members.tolist())
            if (excess := len(own) - allowed + int(np.isin(members, rules.included).sum())) > 0:
                uncounted, most = uncounted - own, most - excess
        spends = rules.spend(rules.included) + np.cumsum(np.sort(rules.costs[self._free]))
        return self.smallest + min(most, sum(map(rules.affords, spends.tolist())))

    @property
    def crowded(self) -> bool:
        """Whether the model with every column has too few rows behind each coefficient."""
        most = self._n_columns + self.prepared.intercept
        return 2 * most > self.prepared.n or most > self.prepared.n_distinct

    def default_k_max(self, most_free: int) -> int:
        """Every size, but no more than the rows can support, nor `most_free` beyond `include`."""
        extra = min(self.largest_useful - self.smallest, most_free)
        if self.crowded and extra:
            # Past about n / log p columns, the best of so many subsets fits noise almost exactly.
            rows = self.prepared.n_distinct - self._n_forced_columns
            widths = np.sort(self._widths[self._free])[::-1]
            typical = int(rows / math.log(self.n_free + 1) / widths.mean())
            widest = int(np.searchsorted(np.cumsum(widths), rows / 2, side="right"))
            extra = max(1, min(extra, typical, widest))
        return self.smallest + extra

    def criterion(self, name: str, family: Family) -> Criterion:
        """The criterion on these data. `family` fits the model with every column, for Cp."""
        prepared = self.prepared
        misfit, n_parameters = prepared.total, int(prepared.intercept)
        has_full_fit = prepared.loss.is_quadratic and self._n_columns < 2 * prepared.n_distinct
        if name == "cp" and has_full_fit:
            every = tuple(sorted([*self.rules.included.tolist(), *self._free.tolist()]))
            full = family.solve(every).evaluation
            if full.rank + prepared.intercept < prepared.n_distinct:
                misfit, n_parameters = 2 * full.fit, full.rank + prepared.intercept
        variance = max(misfit, 2 * prepared.perfect_fit) / max(prepared.n - n_parameters, 1)
        return Criterion(name, n_free=self.n_free, variance=variance, **constants_of(prepared))

    def best_of_size(
        self, k: int, answer: Answer, criterion: Criterion | None = None
    ) -> BestOfSize:
        result = answer.result
        fit = self._fit(result.support, result.objective, answer.solution, criterion)
        return BestOfSize(**vars(fit), k=k, result=result)

    def selection(
        self, session: Session, problem: Problem, answer: Answer, k: int, proved: bool
    ) -> Selection:
        """The selection of this answer to the problem, as yet with no table of sizes."""
        runners_up = tuple(
            self._fit(other.support, other.objective, solution, problem.criterion)
            for other, solution in zip(answer.result.alternatives, answer.others, strict=True)
        )
        return Selection(
            self.specification,
            self.method,
            problem,
            self.best_of_size(k, answer, problem.criterion),
            runners_up,
            proved,
            interrupted=session.limits.reached is Status.INTERRUPTED,
            workers_lost=session.workers_lost,
            crowded=self.crowded,
            dependent=self._dependent(session.family),
        )

    def _dependent(self, family: Family) -> dict[int, tuple[int, ...]]:
        """The columns that were taken as combinations, each with the others if they are known."""
        taken: dict[int, tuple[int, ...]]
        taken = {j: () for j in sorted(family.precise.combined) if self.prepared.lengths[j]}
        parents = {one.column: one.parents.tolist() for one in self.prepared.reductions}
        for column, basis in family.dependences.listed():
            behind = (parent for j in (column, *basis) for parent in parents.get(j, ()))
            taken[column] = tuple(j for j in dict.fromkeys([*basis, *behind]) if j != column)
        return taken

    def _fit(
        self, support: Indices, objective: float, solution: Solution, criterion: Criterion | None
    ) -> SubsetFit:
        prepared, rho, score = self.prepared, self.specification.rho, None
        fit, rank, _, slack = solution.evaluation
        if criterion is not None:
            units = np.unique(self.rules.unit_of[support]).tolist()
            chosen = self._problem.counted(criterion, units, rank)
            score = criterion.score_of(fit if fit > slack else 0.0, rank, chosen)
        deviance = max(2 * fit - (rho * float(solution.coef @ solution.coef) if rho else 0.0), 0.0)
        r2 = max(1 - deviance / prepared.total, 0.0) if prepared.total else 1.0
        coef, count = prepared.restore(solution.coef), rank + prepared.intercept
        return SubsetFit(
            support, coef, solution.intercept, objective, deviance, r2, count, score,
            solution.separating,
        )  # fmt: skip


def constants_of(prepared: Prepared) -> dict[str, Any]:
    """The fields of a `Criterion` that depend on the data alone."""
    rows, floor = prepared.data.stored, prepared.perfect_fit
    per_column, n_fixed = prepared.loss.count_parameters(rows.y, prepared.intercept)
    return {
        "n": prepared.n,
        "n_fixed": n_fixed,
        "per_column": per_column,
        "total": max(prepared.total, 2 * floor),
        "floor": floor,
        "saturated": prepared.loss.saturated(rows.y, rows.weights),
    }
