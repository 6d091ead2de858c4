"""The price of doing without each chosen group: a search of the subsets that lack it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from exactsubset.result import Status
from exactsubset.search.family import Units
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
from exactsubset.selection import Selection, Specification
from exactsubset.selection.questions.points import Points
from exactsubset.selection.questions.window import Window
from exactsubset.selection.sharing import OnDone, share_out


@dataclass(frozen=True)
class Omission:
    """The best model without one group, beside the chosen model.

    Attributes:
        price: How many points worse it is; infinite if the rules force the group in.
        price_bound: No model without the group is worse by less.
        replaced_by, dropped: The groups that it gains, and the others that it loses.
        effect: The standard deviation of the group's term in the chosen model, with the sign of a
            single coefficient. For least squares it is a share of the target's.
    """

    unit: int
    price: float
    price_bound: float
    replaced_by: tuple[int, ...]
    dropped: tuple[int, ...]
    proved: bool
    effect: float


@dataclass(frozen=True)
class Importance:
    """`score` is the chosen model's, and the dearest of `columns` is first."""

    criterion: str
    score: float
    columns: tuple[Omission, ...]


@dataclass(frozen=True)
class _Study:
    selection: Selection
    points: Points
    merit: float  # of the chosen model
    near: dict[Units, float]  # subsets, best first, with how far behind they are
    reach: float  # every subset that is less far behind is among them


def find_importance(
    selection: Selection,
    specification: Specification,
    window: Window | None,
    settings: Settings,
    on_done: OnDone | None = None,
) -> tuple[Importance, bool]:
    """The prices, and whether an interruption left some of them out.

    A window already holds the low ones, and bounds the others.
    """
    points, model = Points(selection, specification), selection.model
    rank = model.n_parameters - selection.prepared.intercept
    merit = points.merit(selection.units, model.result.objective, rank)
    near: dict[Units, float] = {}
    reach = -math.inf
    if window is not None and window.complete_within and window.models[0].units == selection.units:
        near, reach = {one.units: one.behind for one in window.models}, window.complete_within
    study = _Study(selection, points, merit, near, reach)
    done, stop = share_out(_omit, study, len(selection.units), settings, on_done)
    columns = tuple(sorted(done.values(), key=lambda omission: -omission.price))
    return Importance(points.name, points.criterion.score(merit), columns), stop is not None


def _omit(study: _Study, position: int, settings: Settings) -> Omission:
    selection = study.selection
    chosen = selection.units
    unit = chosen[position]
    best = next((units for units in study.near if unit not in units), None)
    if unit in selection.problem.rules.included:
        best, price, bound, proved = chosen, math.inf, math.inf, True
    elif best is not None and study.near[best] <= study.reach:
        price, bound, proved = study.near[best], study.near[best], True
    else:
        best, price, bound, proved = _search_without(study, unit, settings)
    return Omission(
        unit=unit,
        price=price,
        price_bound=min(max(bound, study.reach), price),
        replaced_by=tuple(other for other in best if other not in chosen),
        dropped=tuple(other for other in chosen if other not in (unit, *best)),
        proved=proved,
        effect=_effect(selection, unit),
    )


def _search_without(
    study: _Study, unit: int, settings: Settings
) -> tuple[Units, float, float, bool]:
    """The best subset that lacks the unit, its price, a bound on that, and whether it is proved."""
    selection, points, rules = study.selection, study.points, study.selection.problem.rules
    banned = rules.columns_of([*rules.excluded.tolist(), unit]).tolist()
    problem = replace(points.specification, exclude=banned).problem(selection.prepared, rules.k)
    # The whole problem's criterion: its constants would change with the groups on offer.
    problem = replace(problem, criterion=points.criterion)
    settings = replace(settings, gap=min(settings.gap, points.criterion.gap))
    others = tuple(other for other in selection.units if other not in problem.rules.excluded)
    with open_session(problem, settings) as session:
        (answer,) = session.solve([problem], [others])
    if answer.result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    fit, rank, *_ = answer.solution.evaluation
    price = points.between(study.merit, points.merit(answer.units, fit, rank))
    proved = answer.result.status is Status.OPTIMAL and selection.model.result.gap <= settings.gap
    bound = points.between(study.merit, answer.merit_bound)
    # A proved price below 0 is a tie, within the gap.
    return answer.units, max(price, 0.0) if proved else price, bound, proved


def _effect(selection: Selection, unit: int) -> float:
    prepared, columns = selection.prepared, selection.problem.rules.columns_of([unit])
    coef = selection.model.result.coef[columns]
    term = prepared.X[:, columns] @ coef
    if prepared.loss.is_quadratic:  # which is weighted and centred already
        spread = math.sqrt(term @ term / prepared.total) if prepared.total else 0.0
    else:
        term -= np.average(term, weights=prepared.rows.weights)
        spread = math.sqrt(np.average(term**2, weights=prepared.rows.weights))
    return math.copysign(spread, coef[0]) if len(coef) == 1 else spread
