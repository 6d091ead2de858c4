"""The subsets on offer, and their models in the data's own units."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.problem import Problem, check_count
from exactsubset.problem.criteria import Criterion
from exactsubset.problem.preparing import Prepared
from exactsubset.search.answers import Answer
from exactsubset.search.family import Evaluation, Family, Solution, Units
from exactsubset.selection.results import Model, RunnerUp, Specification


class Candidates:
    """The subsets that a specification allows on prepared data."""

    def __init__(self, prepared: Prepared, specification: Specification) -> None:
        self.prepared = prepared
        self._problem = specification.problem(prepared, None)
        self.rules = rules = self._problem.rules
        self.alpha = self._problem.rho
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
        """The groups that are neither forced in, forced out nor constant."""
        return len(self._free)

    @property
    def largest_useful(self) -> int:
        """No subset that the budget and the limits allow needs a larger size."""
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

    def criterion(
        self, name: str, evaluate: Callable[[Units], Evaluation] | None = None
    ) -> Criterion:
        """`evaluate` gives a subset's fit, which Cp needs of the model with every column."""
        prepared = self.prepared
        floor = prepared.perfect_fit
        misfit, n_parameters = prepared.total, int(prepared.intercept)
        if (
            name == "cp"
            and prepared.loss.is_quadratic
            and self._n_columns < 2 * prepared.n_distinct
        ):
            assert evaluate is not None
            full = evaluate(tuple(sorted([*self.rules.included.tolist(), *self._free.tolist()])))
            if full.rank + prepared.intercept < prepared.n_distinct:
                misfit, n_parameters = 2 * full.fit, full.rank + prepared.intercept
        variance = max(misfit, 2 * floor) / max(prepared.n - n_parameters, 1)
        total = max(prepared.total, 2 * floor)
        rows = prepared.data.stored
        saturated = prepared.loss.saturated(rows.y, rows.weights)
        return Criterion(
            name,
            prepared.n,
            prepared.intercept,
            self.n_free,
            total,
            variance,
            floor,
            saturated,
        )

    def model(self, k: int, answer: Answer, criterion: Criterion | None = None) -> Model:
        support, solution = answer.result.support, answer.solution
        coef, intercept, rss, r2 = self._restore(solution)
        parameters = solution.evaluation.rank + self.prepared.intercept
        score = self._score(support, solution, criterion)
        return Model(
            k,
            support,
            coef,
            intercept,
            rss,
            r2,
            parameters,
            answer.result,
            score,
            separating=solution.separating,
        )

    def runners_up(
        self, answer: Answer, criterion: Criterion | None = None
    ) -> tuple[RunnerUp, ...]:
        found = []
        for other, solution in zip(answer.result.alternatives, answer.others, strict=True):
            coef, intercept, rss, r2 = self._restore(solution)
            score = self._score(other.support, solution, criterion)
            found.append(
                RunnerUp(
                    other.support,
                    coef,
                    intercept,
                    other.objective,
                    rss,
                    r2,
                    score,
                    solution.separating,
                )
            )
        return tuple(found)

    def dependent(self, family: Family) -> dict[int, tuple[int, ...]]:
        """The columns that were taken as combinations, each with the others if they are known."""
        taken: dict[int, tuple[int, ...]]
        taken = {j: () for j in sorted(family.precise.combined) if self.prepared.lengths[j]}
        parents = {one.column: one.parents.tolist() for one in self.prepared.reductions}
        for column, basis in family.dependences.listed():
            behind = (parent for j in (column, *basis) for parent in parents.get(j, ()))
            taken[column] = tuple(j for j in dict.fromkeys([*basis, *behind]) if j != column)
        return taken

    def _score(
        self, support: Indices, solution: Solution, criterion: Criterion | None
    ) -> float | None:
        if criterion is None:
            return None
        fit, rank, _, slack = solution.evaluation
        chosen = self._problem.counted(
            criterion, np.unique(self.rules.unit_of[support]).tolist(), rank
        )
        return criterion.score_of(fit if fit > slack else 0.0, rank, chosen)

    def _restore(self, solution: Solution) -> tuple[Floats, float, float, float]:
        """The coefficients, the intercept, the RSS and R²."""
        ridge = self.alpha * float(solution.coef @ solution.coef) if self.alpha else 0.0
        rss, total = max(2 * solution.evaluation.fit - ridge, 0.0), self.prepared.total
        return (
            self.prepared.restore(solution.coef),
            solution.intercept,
            rss,
            max(1 - rss / total, 0.0) if total else 1.0,
        )
