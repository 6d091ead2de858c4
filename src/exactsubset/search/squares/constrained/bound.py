"""The rung of the ladder that uses the bounds and the constraints."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from exactsubset.problem.clauses import NO_UNIT
from exactsubset.search.heuristics.local import search_locally
from exactsubset.search.squares.bounds import LADDER
from exactsubset.search.squares.bounds.last_unit import scan_last_unit
from exactsubset.search.squares.constrained.diagonal import Diagonals, step_ticks
from exactsubset.search.squares.constrained.dive import Dive
from exactsubset.search.squares.constrained.node import NodeRelaxation
from exactsubset.search.squares.fitting import fit_by_gram
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.node import Node
from exactsubset.search.tree.propagation import Signs, plan_of
from exactsubset.search.tree.visit import Bound, Plan, TaskState, Visit

if TYPE_CHECKING:
    from exactsubset.search.squares.constrained.family import ConstrainedSquares

_STEPS = 5  # that improving a d takes
_TRIAL = 1.0  # times the work of those, a node is searched with the d that it has
_AFTER = 3.0  # and with a better one, before its open nodes get their own
_TELLING = 0.02  # bounds that close this share of the plain gap are worth the slower search
_NEARLY_SINGULAR = 1e-9
_MOST_EXAMINED, _MOST_ENTANGLED = 500, 20  # columns
_MOST_RULED_OUT = 10  # subsets, before a plain search is given up


class ConstrainedVisit(SquaresVisit):
    family: "ConstrainedSquares"

    def __init__(self, family: "ConstrainedSquares", task: TaskState, node: Node) -> None:
        ladder = (Perspective(), *(*LADDER, _PreciseSigns()) * family.has_plain_bounds)
        super().__init__(family, ladder, task, node)
        self._ruled_out = 0

    def settle(self, extra: Iterable[int], fit_bound: float) -> None:
        """Most subsets that fit well only outside the region are ruled out by the Gram matrix."""
        family, extra = self.family, list(extra)
        columns = family.rules.columns_of([*self.node.taken, *extra])
        self.task.ticks += family.fit_ticks(len(columns))
        if quick := family.fit_quickly(columns):
            fit_bound = float(np.fmax(fit_bound, quick.bound(family.hopeless)[0]))
        cutoff = self.incumbents.cutoff
        super().settle(extra, fit_bound)
        self._ruled_out += self.incumbents.cutoff == cutoff and self.incumbents.capacity == 1
        if self._ruled_out == _MOST_RULED_OUT:
            self.node.warm_start = self.node.warm_start._replace(resisted=True)

    def polish(self, units: Iterable[int]) -> None:
        """Swaps that ignore the constraints would lead away from the subsets that meet them."""


class Perspective(Bound[ConstrainedVisit]):
    """Its nodes cost fifty times those of the RSS search, so bounds that hardly bind go without."""

    def applies(self, visit: ConstrainedVisit) -> bool:
        family, warm, only = visit.family, visit.node.warm_start, visit.task.only_bound
        if visit.frame.gram is None or visit.node.pools:
            return False
        if not family.has_plain_bounds or only == "perspective":
            return True
        wanted = warm.resisted or (visit.at_root and _binds(visit))
        return bool(wanted) and only is None

    def apply(self, visit: ConstrainedVisit) -> None:
        if visit.is_leaf:
            return scan_last_unit(visit)
        family, only = visit.family, NO_UNIT
        visit.node.warm_start = visit.node.warm_start._replace(resisted=True)
        relaxation, has_spare = NodeRelaxation(family, visit), _has_spare(visit)
        if relaxation.diagonal is None and not Diagonals(relaxation).begin() and has_spare:
            only, dependent = _entangled(visit), visit.columns[visit.dependent]
            own = family.polyhedron.on(dependent)
            if not (relaxation.is_boxed or own.rows.any() or own.linear.any()):
                on_basis = NodeRelaxation(family, visit, on_basis=True)
                relaxation = on_basis if Diagonals(on_basis).begin() else relaxation
        if relaxation.diagonal is None and only == NO_UNIT and not relaxation.is_curved:
            only = _nearly_entangled(relaxation)
        usable = relaxation.diagonal is not None or relaxation.is_curved or relaxation.is_boxed
        if usable or only != NO_UNIT or not family.has_plain_bounds:
            visit.plans["plain"] = Plan(0.0, partial(_search, relaxation, only), True)
            plan_of(visit).carry_out()


class _PreciseSigns(Signs):
    """For a node that `Perspective` would have taken, were its columns further from dependent."""

    def applies(self, visit: Visit) -> bool:
        signs_alone = not visit.task.family.problem.may_exceed_empty
        return signs_alone and visit.node.warm_start.resisted and super().applies(visit)


def _binds(visit: ConstrainedVisit) -> bool:
    """Whether the incumbent is well short of what a subset could do with no constraints."""
    family, best = visit.family, visit.incumbents.best
    if not best.merit < np.inf or family.polyhedron.equalities.any():
        return True
    found = search_locally(visit.frame, visit.price, best.units, 1, 8)
    everything = fit_by_gram(family, np.sort(visit.columns))
    visit.task.ticks += found.ticks
    least = visit.price.least_merit(everything.value if everything else 0.0, 0, 0, 0.0)
    return best.merit - found.merit > _TELLING * (best.merit - least)


def _has_spare(visit: ConstrainedVisit) -> bool:
    return len(visit.basis.positions) < len(visit.node.positions)


def _entangled(visit: ConstrainedVisit) -> int:
    """The index of the likeliest free unit that is in a dependence, if there is one."""
    free = visit.dependent[visit.node.n_forced :]
    scores = np.where(free, visit.frame.correlations[visit.node.free] ** 2, -1.0)
    return int(np.maximum.reduceat(scores, visit.starts[:-1]).argmax()) if free.any() else NO_UNIT


def _nearly_entangled(relaxation: NodeRelaxation) -> int:
    """The index of a free unit in a near dependence, such as a rounded total, if they are few."""
    visit, size = relaxation.visit, len(relaxation.gram)
    if size > min(len(visit.family.data.y), _MOST_EXAMINED):
        return NO_UNIT
    visit.task.ticks += 4 * step_ticks(size)
    values, vectors = np.linalg.eigh(relaxation.gram)
    shares = np.square(vectors[visit.node.n_forced :, values < _NEARLY_SINGULAR]).sum(axis=1)
    if not 0 < np.count_nonzero(shares > 1e-6) <= _MOST_ENTANGLED:
        return NO_UNIT
    return int(np.maximum.reduceat(shares, visit.starts[:-1]).argmax())


def _search(relaxation: NodeRelaxation, only: int) -> None:
    visit, cost = relaxation.visit, _STEPS * step_ticks(len(relaxation.gram))
    visit.task.nodes -= 1  # the kernel counts this node again
    if relaxation.diagonal is not None and only == NO_UNIT:
        if not visit.at_root:
            (dive := Dive(relaxation)).run(_TRIAL * cost)
            if dive.finished or visit.task.nodes >= visit.task.node_allowance:
                return dive.keep()
            relaxation.restart()
        Diagonals(relaxation).improve()
    (dive := Dive(relaxation)).run(_AFTER * cost, only=only)
    dive.keep()
