"""The price of doing without each chosen unit: a search of the subsets that lack it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, reduce

import numpy as np

from exactsubset.problem.rules import Rules
from exactsubset.result import Status
from exactsubset.runtime.blas import one_blas_thread
from exactsubset.runtime.stopping import StoppedError, finishing, should_stop
from exactsubset.search.family import Units
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
from exactsubset.selection.questions.overlap import Overlap
from exactsubset.selection.questions.points import Points
from exactsubset.selection.questions.window import Window
from exactsubset.selection.results import Selection
from exactsubset.selection.sharing import Deadline, OnDone, share_out

_ALONE_SHARE = 0.7  # of the time; twins have the rest
_MUCH = 6.0  # points a parameter. A chosen unit that is dearer is no twin of another chosen one.


@dataclass(frozen=True)
class Omission:
    """The best model without one unit and its twins, beside the chosen model.

    Attributes:
        price: How many points worse it is; infinite if the rules force the unit in.
        price_bound: No model without them is worse by less.
        replaced_by: The units that it gains and that take over their work.
        added, dropped: The other units that it gains, and the others that it loses.
        effect: The standard deviation of their term in the chosen model, with the sign of a
            single coefficient. For least squares it is a share of the target's.
        twins: The units that carry nearly the same information, and so would hide the price.
        alone: With twins, the omission of each chosen one of them all by itself.
    """

    unit: int
    price: float
    price_bound: float
    replaced_by: tuple[int, ...]
    added: tuple[int, ...]
    dropped: tuple[int, ...]
    proved: bool
    effect: float
    twins: tuple[int, ...] = ()
    alone: tuple["Omission", ...] = ()


def find_importance(
    selection: Selection, window: Window | None, settings: Settings, on_done: OnDone | None = None
) -> tuple[list[Omission] | None, bool]:
    """The omissions that time allowed, dearest first, or None; and whether Ctrl-C was pressed.

    A window already holds the low prices, and bounds the others.
    """
    if not selection.units:
        return [], False
    near: dict[Units, float] = {}
    reach, deadline = -math.inf, Deadline(settings)
    if window is not None and window.complete_within and window.models[0].units == selection.units:
        near, reach = {one.units: one.behind for one in window.models}, window.complete_within
    with one_blas_thread():
        overlap = Overlap(selection)
    omit = partial(_omit, replace(selection, sizes=()), overlap, near, reach)
    singles = [(unit,) for unit in selection.units]
    allotted = deadline.allot(settings, _ALONE_SHARE)
    done, stop = share_out(partial(omit, singles), len(singles), allotted, on_done)
    found = {one.unit: one for one in done.values() if one}
    groups: list[Units] = []
    if stop is None:
        with suppress(StoppedError), one_blas_thread():
            groups = _twin_groups(selection, overlap, found)
        done, stop = share_out(partial(omit, groups), len(groups), deadline.allot(settings))
    for joint in filter(None, done.values()) if groups else ():
        alone = tuple(found.pop(unit) for unit in (joint.unit, *joint.twins) if unit in found)
        bound = min(max(joint.price_bound, *(one.price_bound for one in alone)), joint.price)
        found[joint.unit] = replace(joint, price_bound=bound, alone=alone)
    return sorted(found.values(), key=lambda omission: -omission.price) or None, stop is not None


def _twin_groups(selection: Selection, overlap: Overlap, alone: dict[int, Omission]) -> list[Units]:
    """Each starts with its chosen unit of the largest effect. No chosen unit is in two."""
    logic, groups = selection.problem.rules.logic, []
    much = _MUCH * Points(selection).criterion.per_column
    linked = {*logic.children.tolist(), *logic.parents.tolist()}
    waiting = sorted(
        (u for u in alone if alone[u].price < math.inf), key=lambda u: -abs(alone[u].effect)
    )
    while waiting:
        unit = waiting.pop(0)
        alike = [
            other
            for other in waiting
            if max(alone[unit].price, alone[other].price) < much
            and linked.isdisjoint((unit, other))
            and overlap.are_alike(unit, other)
        ]
        waiting = [other for other in waiting if other not in alike]
        outside = sorted({twin for member in (unit, *alike) for twin in overlap.twins(member)})
        if alike or outside:
            groups.append((unit, *alike, *outside))
    return groups


def _omit(
    selection: Selection,
    overlap: Overlap,
    near: dict[Units, float],
    reach: float,
    groups: Sequence[Units],
    position: int,
    settings: Settings,
) -> Omission | None:
    """None if time ran out. `near` has every subset less than `reach` behind, best first."""
    chosen, group = selection.units, groups[position]
    best = next((units for units in near if set(group).isdisjoint(units)), None)
    if group[0] in selection.problem.rules.included:
        best, price, bound, proved = chosen, math.inf, math.inf, True
    elif best is not None and near[best] <= reach:
        price, bound, proved = near[best], near[best], True
    elif should_stop():
        return None
    else:
        try:
            best, price, bound, proved = _search_without(selection, group, settings)
        except StoppedError:
            return None
    lost = [unit for unit in group if unit in chosen]
    with finishing(), one_blas_thread():
        stand_ins = overlap.stand_ins(lost, best)
    return Omission(
        unit=group[0],
        price=price,
        price_bound=min(max(bound, reach), price),
        replaced_by=stand_ins,
        added=tuple(other for other in best if other not in (*chosen, *stand_ins)),
        dropped=tuple(other for other in chosen if other not in (*group, *best)),
        proved=proved,
        effect=_effect(selection, lost),
        twins=group[1:],
    )


def _search_without(
    selection: Selection, units: Units, settings: Settings
) -> tuple[Units, float, float, bool]:
    """The best subset that lacks the units, its price, a bound on that, and if it is proved."""
    points, model = Points(selection), selection.model
    rank = (model.n_parameters - points.criterion.n_fixed) // points.criterion.per_column
    merit, settings = points.merit(selection.units, model.objective, rank), points.close(settings)
    # It keeps the whole problem's criterion, whose constants would change with the units on offer.
    problem = replace(points.problem, rules=reduce(Rules.without, units, points.problem.rules))
    others = tuple(other for other in selection.units if other not in problem.rules.excluded)
    with open_session(problem, settings) as session:
        (answer,) = session.solve([problem], [others])
    if answer.result.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    if answer.result.status is Status.INFEASIBLE:
        return selection.units, math.inf, math.inf, True
    if answer.result.objective == math.inf:  # No subset has met the constraints yet.
        raise StoppedError
    fit, rank, *_ = answer.solution.evaluation
    price = points.between(merit, points.merit(answer.units, fit, rank))
    proved = answer.result.status is Status.OPTIMAL and model.result.gap <= settings.gap
    bound = points.between(merit, answer.merit_bound)
    # A proved price below 0 is a tie, within the gap.
    return answer.units, max(price, 0.0) if proved else price, bound, proved


def _effect(selection: Selection, units: Sequence[int]) -> float:
    """With several classes, the root mean square over them."""
    prepared, columns = selection.prepared, selection.problem.rules.columns_of(units)
    coef = np.atleast_2d(selection.model.result.coef)[:, columns]
    terms = prepared.X[:, columns] @ coef.T
    if prepared.loss.is_quadratic:  # which is weighted and centred already
        spread = math.sqrt(np.square(terms).sum() / prepared.total) if prepared.total else 0.0
    else:
        terms -= np.average(terms, axis=0, weights=prepared.rows.weights)
        spread = math.sqrt(np.average(terms**2, axis=0, weights=prepared.rows.weights).mean())
    return math.copysign(spread, coef[0, 0]) if coef.size == 1 else spread
