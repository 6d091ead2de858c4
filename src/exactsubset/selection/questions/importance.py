"""The price of doing without each chosen unit: a search of the subsets that lack it."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from exactsubset.result import Status
from exactsubset.search.family import Units
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
from exactsubset.selection.questions.points import Points
from exactsubset.selection.questions.window import Window
from exactsubset.selection.results import Selection
from exactsubset.selection.sharing import OnDone, share_out


@dataclass(frozen=True)
class Omission:
    """The best model without one unit, beside the chosen model.

    Attributes:
        price: How many points worse it is; infinite if the rules force the unit in.
        price_bound: No model without the unit is worse by less.
        replaced_by, dropped: The units that it gains, and the others that it loses.
        effect: The standard deviation of the unit's term in the chosen model, with the sign of a
            single coefficient. For least squares it is a share of the target's.
    """

    unit: int
    price: float
    price_bound: float
    replaced_by: tuple[int, ...]
    dropped: tuple[int, ...]
    proved: bool
    effect: float


def find_importance(
    selection: Selection, window: Window | None, settings: Settings, on_done: OnDone | None = None
) -> tuple[list[Omission], bool]:
    """The omission of each chosen unit, dearest first; and whether Ctrl-C left some of them out.

    A window already holds the low prices, and bounds the others.
    """
    near: dict[Units, float] = {}
    reach = -math.inf
    if window is not None and window.complete_within and window.models[0].units == selection.units:
        near, reach = {one.units: one.behind for one in window.models}, window.complete_within
    omit = partial(_omit, selection, near, reach)
    done, stop = share_out(omit, len(selection.units), settings, on_done)
    return sorted(done.values(), key=lambda omission: -omission.price), stop is not None


def _omit(
    selection: Selection, near: dict[Units, float], reach: float, position: int, settings: Settings
) -> Omission:
    """`near` has every subset that is less than `reach` behind, best first, with how far it is."""
    chosen = selection.units
    unit = chosen[position]
    best = next((units for units in near if unit not in units), None)
    if unit in selection.problem.rules.included:
        best, price, bound, proved = chosen, math.inf, math.inf, True
    elif best is not None and near[best] <= reach:
        price, bound, proved = near[best], near[best], True
    else:
        best, price, bound, proved = _search_without(selection, unit, settings)
    return Omission(
        unit=unit,
        price=price,
        price_bound=min(max(bound, reach), price),
        replaced_by=tuple(other for other in best if other not in chosen),
        dropped=tuple(other for other in chosen if other not in (unit, *best)),
        proved=proved,
        effect=_effect(selection, unit),
    )


def _search_without(
    selection: Selection, unit: int, settings: Settings
) -> tuple[Units, float, float, bool]:
    """The best subset that lacks the unit, its price, a bound on that, and whether it is proved."""
    points, model = Points(selection), selection.model
    rank = model.n_parameters - selection.prepared.intercept
    merit, settings = points.merit(selection.units, model.objective, rank), points.close(settings)
    # It keeps the whole problem's criterion, whose constants would change with the units on offer.
    problem = replace(points.problem, rules=points.problem.rules.without(unit))
    others = tuple(other for other in selection.units if other not in problem.rules.excluded)
    with open_session(problem, settings) as session:
        (answer,) = session.solve([problem], [others])
    if answer.result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    fit, rank, *_ = answer.solution.evaluation
    price = points.between(merit, points.merit(answer.units, fit, rank))
    proved = answer.result.status is Status.OPTIMAL and model.result.gap <= settings.gap
    bound = points.between(merit, answer.merit_bound)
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
