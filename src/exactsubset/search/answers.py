"""From a tree's state to what the caller gets, in the data's own units."""

import numpy as np

from exactsubset.problem import Floats, Indices
from exactsubset.result import Alternative, Progress, Result, Status, relative_gap
from exactsubset.search.fitting import subset_fit
from exactsubset.search.heuristics import earliest_tie
from exactsubset.search.incumbents import Incumbent
from exactsubset.search.limits import Limits
from exactsubset.search.tree import Tree
from exactsubset.search.workspace import Workspace


class Answers:
    """Remembers the last fit, since the incumbent changes far less often than it is reported."""

    def __init__(self, tree: Tree, limits: Limits) -> None:
        self._tree, self._limits = tree, limits
        self._fitted: tuple[Incumbent, Floats, Indices, float] | None = None

    def progress(self) -> Progress:
        tree, (coef, support, objective) = self._tree, self._fit()
        null_objective = tree.workspace.null_objective
        bound = min(tree.lower_bound * null_objective, objective)
        gap = relative_gap(objective, bound, null_objective)
        seconds = self._limits.seconds
        return Progress(tree.problem.k, coef, support, objective, bound, gap, tree.nodes, seconds)

    def result(self, *, final: bool = True) -> Result:
        tree, now = self._tree, self.progress()
        ranking, ranked = self._proved_ranking(), tree.finished or tree.settings.n_best == 1
        if now.gap <= tree.settings.gap and ranked:
            status = Status.OPTIMAL
        elif not tree.finished:
            status = self._limits.reached or Status.NODE_LIMIT
        elif tree.incumbents.ceiling < tree.incumbents.best.value:
            status = Status.NODE_LIMIT
        else:
            status = Status.NUMERICAL_LIMIT
        alternatives = tuple(self._alternative(entry) for entry in ranking[1:] if final)
        proof = None
        if final and tree.writer is not None:
            proof = tree.writer.finish(now.support, now.coef, now.objective, now.lower_bound)
        return Result(
            now.coef,
            now.support,
            now.objective,
            now.lower_bound,
            now.gap,
            status,
            now.nodes,
            self._limits.seconds,
            alternatives,
            proof,
        )

    def _proved_ranking(self) -> list[Incumbent]:
        tree = self._tree
        reach = min(tree.open_bound, tree.incumbents.ceiling)
        return [e for e in tree.incumbents.ranking if e.value * (1 - tree.settings.gap) <= reach]

    def _alternative(self, entry: Incumbent) -> Alternative:
        workspace = self._tree.workspace
        return Alternative(
            workspace.columns_of(entry.units), subset_fit(workspace, entry.units, entry.precise)[1]
        )

    def _fit(self) -> tuple[Floats, Indices, float]:
        tree, best = self._tree, self._tree.incumbents.best
        if self._fitted is None or self._fitted[0] != best:
            units, (coef, objective) = (
                best.units,
                subset_fit(tree.workspace, best.units, best.precise),
            )
            if tree.settings.n_best == 1:
                units, coef, objective = _simplest_tie(tree.workspace, units, coef, objective)
            self._fitted = best, coef, tree.workspace.columns_of(units), objective
        return self._fitted[1:]


def _simplest_tie(
    workspace: Workspace, units: tuple[int, ...], coef: Floats, objective: float
) -> tuple[tuple[int, ...], Floats, float]:
    """Of the subsets that fit equally well, one with early columns and no unit that is not used."""
    problem, limit = workspace.problem, objective * (1 + 1e-13) + 1e-28 * workspace.null_objective
    included = set(problem.included.tolist())

    def used() -> set[int]:
        return set(problem.unit_of[np.flatnonzero(coef)].tolist())

    earlier = earliest_tie(workspace, units)
    if earlier != units and (tied := subset_fit(workspace, earlier))[1] <= limit:
        coef, objective = tied
    # An included unit goes unused when others stand in for it; then one of those can go.
    for unit in sorted(used() - included) if included - used() else ():
        if (tied := subset_fit(workspace, tuple(sorted(used() - {unit} | included))))[1] <= limit:
            coef, objective = tied
    return tuple(sorted(used() | included)), coef, objective
