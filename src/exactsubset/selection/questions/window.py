"""Occam's window: every subset that is nearly as good as the best, from one search."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.problem.rules import Rules
from exactsubset.result import Status, relative_gap
from exactsubset.search.family import Solution, Units
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
from exactsubset.selection.questions.points import Points
from exactsubset.selection.results import Selection

CAPACITY = 1000
# The tree's own fits are good to 1e-8, so it looks this much further, and exact fits then decide.
_REACH = 1 + 1e-7


@dataclass(frozen=True, eq=False)
class Neighbour:
    """One model of a window, `behind` the best by so many points."""

    units: tuple[int, ...]
    values: Floats = field(repr=False)  # the coefficients of those units' columns, in order
    intercept: Any
    score: float
    behind: float
    weight: float


@dataclass(frozen=True, eq=False)
class Window:
    """The subsets `within` so many points of the best that have no redundant unit, best first.

    Attributes:
        k_max: The most units of a subset that was looked at, if there is such a limit.
        complete: Whether it is proved that there is no other.
        complete_within: None is missing that is fewer points behind than this.
        inclusion: By unit, the weight of the listed models that have it.
        always: The units that every model within reach is proved to have.
    """

    criterion: str
    within: float
    k_max: int | None
    complete: bool
    complete_within: float
    capacity: int
    models: tuple[Neighbour, ...] = field(repr=False)
    inclusion: Floats
    always: tuple[int, ...]

    def inclusion_of(self, units: Iterable[int]) -> float:
        """The weight of the listed models that have any of these."""
        wanted = set(units)
        return min(math.fsum(m.weight for m in self.models if not wanted.isdisjoint(m.units)), 1.0)


def find_window(
    selection: Selection, within: float, settings: Settings, capacity: int = CAPACITY
) -> tuple[Window, bool]:
    """The window, and whether Ctrl-C cut its search short."""
    points = Points(selection)
    problem, margin = points.problem, points.margin(within)
    settings = replace(
        points.close(settings),
        n_best=capacity + 1,  # the last one shows that the list is cut, and where
        proof=False,
        callback=None,
        margin=margin._replace(factor=margin.factor * _REACH),
    )
    with open_session(problem, settings) as session:
        (tree,) = session.search([problem], settings, known=[selection.units])
        solutions = {e.units: session.family.solve(e.units) for e in tree.incumbents.ranking}
    merits = {units: points.merit(units, *one.evaluation[:2]) for units, one in solutions.items()}
    best = min(merits.values())
    behind = {units: points.between(best, merit) for units, merit in merits.items()}
    # Rounding must not put a model that ties with the chosen one ahead of it.
    order = sorted(behind, key=lambda one: (round(behind[one], 9), one != selection.units, one))
    listed = [
        units
        for units in order[:capacity]
        if behind[units] <= within + 1e-9 and not _is_padded(units, solutions, problem.rules)
    ]

    # A model that is left out must have a bound that puts it outside, and not only a poor fit.
    doubtful = tree.bound_beyond(set(listed))
    unlisted = min(doubtful, tree.incumbents.cutoff) * session.family.scale
    if len(order) > capacity:
        unlisted = min(unlisted, merits[order[capacity]])
    # Bounds that rounding keeps from settling the best subset cannot settle the others.
    leader = tree.incumbents.best
    settled = relative_gap(leader.merit, tree.lower_bound, leader.slack) <= settings.gap
    reach = points.between(best, unlisted) if settled else 0.0
    complete = reach > within or (
        settled and tree.finished and doubtful == math.inf and len(order) <= capacity
    )

    weights = np.exp([-behind[units] / 2 for units in listed])
    weights /= math.fsum(weights)
    inclusion, models = np.zeros(problem.rules.n_units), []
    for units, weight in zip(listed, weights.tolist(), strict=True):
        solution, score = solutions[units], points.criterion.score(merits[units])
        values = selection.prepared.restore(solution.coef)[..., problem.rules.columns_of(units)]
        models.append(Neighbour(units, values, solution.intercept, score, behind[units], weight))
        inclusion[list(units)] += weight
    window = Window(
        criterion=points.name,
        within=within,
        k_max=problem.rules.k,
        complete=complete,
        complete_within=within if complete else max(reach, 0.0),
        capacity=capacity,
        models=tuple(models),
        inclusion=np.minimum(inclusion, 1.0),
        always=tuple(sorted(set(listed[0]).intersection(*listed))) if complete else (),
    )
    return window, session.limits.reached is Status.INTERRUPTED


def _is_padded(units: Units, solutions: dict[Units, Solution], rules: Rules) -> bool:
    """Whether this is another of the solutions, with a unit more that a limit holds at zero."""
    used = set(rules.unit_of[np.atleast_2d(solutions[units].coef).any(axis=0)].tolist())
    return any(
        tuple(other for other in units if other != unit) in solutions
        for unit in units
        if rules.limits_coefficients and unit not in used
    )
