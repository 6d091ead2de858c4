"""From a tree's state to what the caller gets, in the data's own units."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from exactsubset.result import Alternative, Progress, Result, Status, relative_gap
from exactsubset.search.family import Family, Solution, Units
from exactsubset.search.incumbents import Incumbent, Incumbents
from exactsubset.search.limits import Limits
from exactsubset.search.tree.scheduler import Tree


class Answer(NamedTuple):
    """A result, with what a criterion's score and its bound follow from."""

    result: Result
    units: Units
    solution: Solution
    merit_bound: float
    others: tuple[Solution, ...]  # of the result's alternatives


class _Fitted(NamedTuple):
    entry: Incumbent  # with the merit of this very solution
    solution: Solution


class Answers:
    """Remembers the last fit, since the incumbent changes far less often than it is reported."""

    def __init__(self, tree: Tree, limits: Limits) -> None:
        self._tree, self._limits = tree, limits
        self._fitted: tuple[Incumbent, _Fitted] | None = None
        self._found_at = 0.0

    @property
    def units(self) -> Units:
        return self._best().entry.units

    def progress(self) -> Progress:
        """Under a criterion, the objective is the fit, and its bound is for models as small."""
        tree, (entry, solution) = self._tree, self._best()
        price, rules, scale = tree.price, tree.problem.rules, tree.family.scale
        bound, objective = min(tree.lower_bound, entry.merit), self._objective(entry, solution)
        rank = solution.evaluation.rank
        multiplier, addend = price.rate(
            rank, tree.problem.counted(price.criterion, entry.units, rank)
        )
        return Progress(
            rules.k if rules.k is not None and price.criterion is None else len(entry.units),
            solution.coef,
            rules.columns_of(entry.units),
            objective,
            float(min(max((bound - addend) / multiplier * scale, 0.0), objective)),
            float(relative_gap(entry.merit, bound, entry.slack)),
            tree.nodes,
            self._limits.seconds,
            self._limits.seconds - self._found_at,
        )

    def report(self) -> Progress:
        """The progress for a callback, with the estimate that an answer has no use for."""
        share = self._tree.share_done if self._limits.seconds >= 1 else None
        return replace(self.progress(), share_done=share)

    def answer(self) -> Answer:
        tree, now, (entry, solution) = self._tree, self.progress(), self._best()
        ranking = self._proved_ranking()
        ranked = tree.finished and len(ranking) == len(tree.incumbents.ranking)
        found = entry.merit < math.inf
        if tree.finished and not found and tree.lower_bound >= 0.5 * tree.family.hopeless:
            status = Status.INFEASIBLE
        elif found and now.gap <= tree.settings.gap and (ranked or tree.settings.n_best == 1):
            status = Status.OPTIMAL
        elif tree.finished and tree.stopped_by in (None, Status.NODE_LIMIT):
            status = Status.NUMERICAL_LIMIT
        else:
            status = tree.stopped_by or Status.NODE_LIMIT
        merit_bound, proof = min(tree.lower_bound, entry.merit) * tree.family.scale, None
        others = [(e, tree.family.solve(e.units)) for e in ranking[1:]]
        if tree.writer is not None and found:
            proof = tree.writer.finish(
                now.support,
                now.coef,
                now.objective,
                now.lower_bound,
                intercept=solution.intercept,
                merit_bound=merit_bound,
            )
        result = Result(
            now.coef,
            now.support,
            now.objective,
            now.lower_bound,
            now.gap,
            status,
            now.nodes,
            self._limits.seconds,
            tuple(self._alternative(*other) for other in others),
            proof,
            solution.intercept,
            solution.separating,
            tree.problem.loss.theta,
        )
        return Answer(result, entry.units, solution, merit_bound, tuple(s for _, s in others))

    def _proved_ranking(self) -> list[Incumbent]:
        tree = self._tree
        reach = tree.bound_beyond({entry.units for entry in tree.incumbents.ranking})
        return [e for e in tree.incumbents.ranking if e.merit * (1 - tree.settings.gap) <= reach]

    def _alternative(self, entry: Incumbent, solution: Solution) -> Alternative:
        objective = self._objective(entry, solution)
        return Alternative(self._tree.problem.rules.columns_of(entry.units), objective)

    def _objective(self, entry: Incumbent, solution: Solution) -> float:
        problem = self._tree.problem
        return solution.evaluation.fit + problem.penalty * self._tree.price.spend(entry.units)

    def _best(self) -> _Fitted:
        family, incumbents = self._tree.family, self._tree.incumbents
        if self._fitted is None or self._fitted[0] != incumbents.best:
            fitted = _fit(family, incumbents, incumbents.best.units)
            if incumbents.capacity == 1 and fitted.entry.merit < math.inf:
                fitted = _simplest_tie(family, incumbents, fitted)
            self._fitted, self._found_at = (incumbents.best, fitted), self._limits.seconds
        return self._fitted[1]


def _fit(family: Family, incumbents: Incumbents, units: Units) -> _Fitted:
    solution = family.solve(units)
    real = solution.evaluation
    shares = real._replace(fit=real.fit / family.scale, slack=real.slack / family.scale)
    return _Fitted(incumbents.judge(family, units, shares), solution)


def _simplest_tie(family: Family, incumbents: Incumbents, best: _Fitted) -> _Fitted:
    """Of the subsets with the same merit, one with early columns and no unit that is not needed."""
    rules, limit = family.rules, best.entry.merit * (1 + 1e-13) + best.entry.slack
    included = set(rules.included.tolist())

    def consider(units: set[int], limit: float = limit) -> _Fitted:
        subset = tuple(sorted(units | included))
        if subset == best.entry.units or not incumbents.admits(subset):
            return best
        other = _fit(family, incumbents, subset)
        return other if other.entry.merit <= limit else best

    best = consider(set(family.earliest_tie(best.entry.units)))
    # Subsets of one span differ by the data's own rounding, which a large mean magnifies.
    alike = max(limit, best.entry.merit * (1 + min(0.01 * incumbents.gap, 1e-9)))
    for column, basis in family.dependences.listed():
        units, spare = set(best.entry.units), int(rules.unit_of[column])
        missing = set(rules.unit_of[basis].tolist()) - units
        if spare in units and len(missing) == 1:
            best = consider(units - {spare} | missing, alike)
    best = consider(set(rules.unit_of[np.atleast_2d(best.solution.coef).any(axis=0)].tolist()))
    # Where columns are dependent, later or included units may stand in for an earlier one.
    return consider(set(family.essential(best.entry.units, best.solution.evaluation.rank)))
