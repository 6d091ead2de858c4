"""The rung of the ladder that uses the bounds and the constraints."""

from functools import partial
from typing import TYPE_CHECKING

from exactsubset.search.squares.bounds.last_unit import scan_last_unit
from exactsubset.search.squares.constrained.diagonal import Diagonals, step_ticks
from exactsubset.search.squares.constrained.dive import Dive
from exactsubset.search.squares.constrained.node import NodeRelaxation
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.propagation import plan_of
from exactsubset.search.tree.visit import Bound, Plan

if TYPE_CHECKING:
    from exactsubset.search.squares.constrained.family import ConstrainedSquares

_STEPS = 5  # that improving an inherited d takes
TRIAL = 1.0
AFTER = 3.0


class Perspective(Bound[SquaresVisit]):
    def __init__(self, family: "ConstrainedSquares") -> None:
        self._family = family

    def applies(self, visit: SquaresVisit) -> bool:
        return visit.frame.gram is not None and not visit.node.pools

    def apply(self, visit: SquaresVisit) -> None:
        if visit.is_leaf:
            return scan_last_unit(visit)
        relaxation = NodeRelaxation(self._family, visit)
        diagonals = Diagonals(relaxation)
        fresh = relaxation.diagonal is None and diagonals.begin()
        if self._family.has_plain_bounds and not (relaxation.is_curved or relaxation.is_boxed):
            return
        visit.plans["plain"] = Plan(0.0, partial(_search, relaxation, diagonals, fresh), True)
        plan_of(visit).carry_out()


def _search(relaxation: NodeRelaxation, diagonals: Diagonals, fresh: bool) -> None:
    task, cost = relaxation.visit.task, _STEPS * step_ticks(len(relaxation.gram))
    task.nodes -= 1  # the kernel counts this node again
    if relaxation.diagonal is not None:
        if not fresh:
            (dive := Dive(relaxation)).run(TRIAL * cost)
            if dive.finished:
                return dive.keep()
            relaxation.restart()
        diagonals.improve()
    (dive := Dive(relaxation)).run(AFTER * cost)
    dive.keep()
