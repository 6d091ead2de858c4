"""The subsets that a specification allows on some data, and their fits in the data's own units."""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from exactsubset.arrays import Indices
from exactsubset.losses import Loss
from exactsubset.losses.targets import Counts
from exactsubset.problem import Problem, check_count
from exactsubset.problem.criteria import Criterion
from exactsubset.problem.data import Data, Rows
from exactsubset.problem.preparing import Prepared, Scale
from exactsubset.result import Status, require_subset
from exactsubset.search.answers import Answer
from exactsubset.search.family import Evaluation, Family, Solution
from exactsubset.search.session import Session
from exactsubset.search.settings import Settings
from exactsubset.search.theta import with_own_theta
from exactsubset.selection.curves import bends_of, with_bends_on_lines, with_size
from exactsubset.selection.results import BestOfSize, Selection, SubsetFit
from exactsubset.selection.specification import Method, Specification

_LEAST_MEAN_COUNT = 5  # the usual rule for the cells of a contingency table


class Candidates:
    """What the ways to a size share: the sizes worth trying, and the making of a result."""

    def __init__(self, data: Data, specification: Specification, method: Method) -> None:
        self.specification, self.method = specification, method
        curves = data.curves if isinstance(data, Rows) else ()
        self.bends = bends_of(curves, specification.rules)
        linked = replace(specification, rules=with_bends_on_lines(specification.rules, curves))
        self._problem = linked.problem(data)
        self.prepared, self.rules = prepared, rules = self._problem.prepared, self._problem.rules
        self.smallest = self.size_of(rules.included.tolist())
        self.largest = self.smallest + self.size_of(rules.free.tolist())
        self._widths = np.bincount(rules.unit_of, prepared.lengths > 0).astype(np.int64)
        self._free = rules.free[self._widths[rules.free] > 0]
        self._counted = np.setdiff1d(self._free, self.bends) if self.bends else self._free
        self._n_forced_columns = int(self._widths[rules.included].sum())
        self._n_columns = self._n_forced_columns + int(self._widths[self._free].sum())

    def problem(
        self, k: int | None, criterion: Criterion | None = None, most_bends: int | None = None
    ) -> Problem:
        """That of subsets of at most k units, apart from their bends."""
        rules = with_size(self.rules, k, self.bends, most_bends)
        return replace(self._problem, rules=rules, criterion=criterion)

    def size_of(self, units: Sequence[int]) -> int:
        """The k of a subset, in which a curved column counts once."""
        return len(set(units).difference(self.bends))

    @property
    def linked(self) -> Specification:
        """The specification, with the rules that curves add."""
        return replace(self.specification, rules=self.rules)

    def at(
        self, rho: float | None = None, loss: Loss | None = None, scale: Scale | None = None
    ) -> "Candidates":
        """The same at another ridge penalty, at another θ, or on another scale."""
        own = self.specification
        rho, scale = own.rho if rho is None else rho, own.scale if scale is None else scale
        wanted = replace(own, rho=rho, loss=loss or own.loss, scale=scale)
        if scale != own.scale or (bool(rho) != bool(own.rho) and len(self.rules.logic.children)):
            return Candidates(self.prepared.given, wanted, self.method)  # prepared otherwise
        other = copy.copy(self)
        other._problem = replace(self._problem.with_loss(wanted.loss), rho=wanted.rho)
        other.specification, other.prepared = wanted, other._problem.prepared
        return other

    def at_own_theta(
        self,
        settings: Settings,
        state: Callable[["Candidates"], Problem],
        choose: Callable[["Candidates", Settings], Selection],
    ) -> Selection:
        """What `choose` selects at the θ of its own subset. `state` gives its problem."""
        if self.specification.loss.theta is None:
            return choose(self, settings)

        def search(loss: Loss, settings: Settings) -> tuple[Selection, Indices | None]:
            found = choose(self.at(loss=loss), settings)
            return found, None if found.interrupted else found.model.support

        own = self.specification.loss
        return with_own_theta(own, settings, lambda loss: state(self.at(loss=loss)), search)

    def at_likely_theta(self, settings: Settings) -> "Candidates":
        """At the θ of a good subset by BIC. Folds hold it, so that their errors can be compared."""
        if (own := self.specification.loss).theta is None:
            return self

        def state(loss: Loss) -> Problem:
            shaped = self.at(loss=loss)
            k_max = self.default_k_max(self.n_free) if self.crowded else None
            return shaped.problem(k_max, shaped.criterion("bic"))

        return self.at(loss=with_own_theta(own, settings, state, lambda loss, _: (loss, None)))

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
        rules, most = self.rules, len(self._counted)
        uncounted = set(self._counted.tolist())
        for members, allowed in rules.logic.limits:
            own = uncounted.intersection(members.tolist())
            if (excess := len(own) - allowed + int(np.isin(members, rules.included).sum())) > 0:
                uncounted, most = uncounted - own, most - excess
        spends = rules.spend(rules.included) + np.cumsum(np.sort(rules.costs[self._counted]))
        return self.smallest + min(most, sum(map(rules.affords, spends.tolist())))

    @cached_property
    def crowded(self) -> bool:
        """Whether the model with every column has too few rows behind each coefficient."""
        most = self._n_columns + self.prepared.intercept
        is_crowded = 2 * most > self.prepared.n or most > self.prepared.n_distinct
        return is_crowded and not (most <= self.prepared.n_rows and self._is_contingency_table)

    @property
    def _is_contingency_table(self) -> bool:
        """Whether each row is a cell that counts many cases, so that few rows say a great deal."""
        prepared = self.prepared
        if not isinstance(prepared.loss.target, Counts) or prepared.loss.theta is not None:
            return False
        X, y = prepared.rows.X, prepared.rows.y
        has_two_values = (X.min(axis=0) == X) | (X.max(axis=0) == X)
        return bool(has_two_values.all() and y.mean() >= _LEAST_MEAN_COUNT)

    def default_k_max(self, most_free: int) -> int:
        """Every size, but no more than the rows can support, nor `most_free` beyond `include`."""
        extra = min(self.largest_useful - self.smallest, most_free)
        if self.crowded and extra:
            # Past about n / log p columns, the best of so many subsets fits noise almost exactly.
            rows = self.prepared.n_distinct - self._n_forced_columns
            widths = np.sort(self._widths[self._counted])[::-1]
            typical = int(rows / math.log(self.n_free + 1) / widths.mean())
            widest = int(np.searchsorted(np.cumsum(widths), rows / 2, side="right"))
            extra = max(1, min(extra, typical, widest))
        return self.smallest + extra

    def criterion(self, name: str, family: Family | None = None) -> Criterion:
        """The criterion on these data. `family` fits the model with every column, for Cp."""
        prepared = self.prepared
        misfit, n_parameters = prepared.total, int(prepared.intercept)
        has_full_fit = prepared.loss.is_quadratic and self._n_columns < 2 * prepared.n_distinct
        if name == "cp" and has_full_fit and family is not None:
            every = tuple(sorted([*self.rules.included.tolist(), *self._free.tolist()]))
            if self.rules.region is None:
                full = family.solve(every).evaluation
            else:  # the plain fit, since the constraints may not allow that subset
                plain = family.precise.fit(columns := self.rules.columns_of(every))
                kept = prepared.lengths[columns] > 0 if self.specification.rho else plain.kept
                full = Evaluation(plain.objective, int(kept.sum()))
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
        require_subset(answer.result)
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
            bends=self.bends,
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
        deviance = max(2 * fit - (rho * float(np.square(solution.coef).sum()) if rho else 0.0), 0.0)
        r2 = max(1 - deviance / prepared.total, 0.0) if prepared.total else 1.0
        per_column, n_fixed = prepared.loss.count_parameters(
            prepared.data.stored.y, prepared.intercept
        )
        coef, count = prepared.restore(solution.coef), per_column * rank + n_fixed
        if self.rules.region is not None:  # undoing the scale may leave one an ulp outside
            coef = self.rules.region.clip(coef)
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
