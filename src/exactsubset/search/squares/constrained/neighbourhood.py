"""Local search under constraints: a short search among the incumbent's units and a few more."""

from typing import TYPE_CHECKING

import numpy as np

from exactsubset.search.incumbents import Incumbents
from exactsubset.search.squares.constrained.diagonal import Diagonals
from exactsubset.search.squares.constrained.dive import Dive
from exactsubset.search.squares.constrained.node import NodeRelaxation
from exactsubset.search.squares.constrained.relaxation import PART, UNIT_TERM
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.node import Node
from exactsubset.search.tree.propagation import follow_logic
from exactsubset.search.tree.pseudocosts import Pseudocosts
from exactsubset.search.tree.visit import TaskState

if TYPE_CHECKING:
    from exactsubset.search.squares.constrained.family import ConstrainedSquares

_OTHERS = 10  # units
_NODES = 60


def search_around(
    family: "ConstrainedSquares", incumbents: Incumbents, rounds: int, seed: int
) -> int:
    """The other units are those that the root's relaxation favours. Returns the ticks."""
    frame, price, included = family.root_frame, incumbents.price, family.rules.included
    task = TaskState(family, incumbents, Pseudocosts(), 0, 1 << 30)
    forced, taken = np.isin(frame.units, included), tuple(included.tolist())
    bounds = price.least_merits(0.0, 0, 0, price.spend(taken))
    root = Node(
        b"", np.argsort(~forced, kind="stable"), int(forced.sum()), taken, price.room, bounds
    )
    if frame.gram is None or (visit := family.visit(task, root)).is_leaf:
        return 0
    relaxation = NodeRelaxation(family, visit)
    relaxation.solve(0.05)
    sizes = np.add.reduceat(relaxation.coef[root.n_forced :] ** 2, visit.starts[:-1])
    order = np.lexsort((-relaxation.own.units[UNIT_TERM], -relaxation.own.units[PART], -sizes))
    random, places = np.random.default_rng(seed), np.argsort(order) + 1.0
    for _ in range(1 + rounds // 4):
        held = np.isin(visit.units, incumbents.best.units if incumbents.ranking else ())
        size = int(held.sum() * bool(seed)) or min(visit.room, int(np.count_nonzero(sizes)))
        blurred = places * random.lognormal(sigma=0.8 * bool(seed), size=len(places))
        staying = np.zeros(len(held), dtype=bool)
        staying[np.argsort(np.where(held, 0.0, blurred))[: size + _OTHERS]] = True
        _search(family, family.visit(task, visit.child(np.zeros_like(held), staying)), size)
    return task.ticks + relaxation.ticks


def _search(family: "ConstrainedSquares", visit: SquaresVisit, size: int) -> None:
    follow_logic(visit)
    if visit.over:
        return
    if visit.is_leaf:
        visit.incumbents.offer(family, [*visit.node.taken, *visit.units[: visit.room]])
        return
    relaxation = NodeRelaxation(family, visit)
    Diagonals(relaxation).begin()
    Dive(relaxation).run(3e7, _NODES + 2 * size)
