"""A node's relaxation, set up for the compiled code."""

import math
from typing import TYPE_CHECKING

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.numerics import active_set
from exactsubset.numerics.active_set import COUNTS, DIAGONAL, WORK, X, make_system
from exactsubset.numerics.constrained import DAMPING, ROUNDOFF
from exactsubset.problem.clauses import FREE
from exactsubset.search.squares.constrained.kernel import Price
from exactsubset.search.squares.constrained.relaxation import (
    HIGH,
    LOW,
    SCRATCH,
    SHARE,
    WEIGHT,
    Relaxation,
    relax,
)
from exactsubset.search.tree.fixing import limits_of, linear_price
from exactsubset.search.tree.node import RegionStart, Sparse
from exactsubset.search.tree.visit import Visit

if TYPE_CHECKING:
    from exactsubset.search.squares.constrained.family import ConstrainedSquares


class NodeRelaxation:
    """For a node in a dense frame. Its columns are in the order of the node's positions.

    Attributes:
        gram: Q with the squares of the equalities.
        inherited: The d that the proof has for this node, or None for ρ.
        place_price: What a place in the subset cost at the last solution.
    """

    def __init__(self, family: "ConstrainedSquares", visit: Visit) -> None:
        node, frame, self.visit, self.family = visit.node, visit.frame, visit, family
        assert frame.gram is not None
        positions, own = node.positions, family.polyhedron.on(visit.columns)
        squares, pull, constant = own.squared()
        self.polyhedron, self.gram = own, frame.gram[positions[:, None], positions] + squares
        right = family.y_share * frame.correlations[positions] + own.linear + pull
        self.system = make_system(self.gram, right, own.rows, own.limits)
        whole, q, n_units = family.polyhedron, len(positions), len(visit.units)
        size = 1 + whole.equalities.sum() + constant + np.abs(whole.linear).max()
        self.error = float(size * (frame.slack + 4 * (len(own.rows) + 16) * ROUNDOFF))
        columns, widths = np.ones((SCRATCH + 1, len(self.system.matrix))), np.diff(visit.starts)
        columns[LOW, :q] = own.low - 32 * ROUNDOFF * np.abs(own.low)
        columns[HIGH, :q] = own.high + 32 * ROUNDOFF * np.abs(own.high)
        columns[SHARE, node.n_forced : q] = np.repeat(1 / widths, widths)
        self.own = Relaxation(
            columns, np.zeros((4, n_units)), visit.starts + node.n_forced, np.full(n_units, FREE),
            np.full(n_units + 2, MODE[0], np.int64), family.y_share**2 + constant, self.error, 0.0, 0.0,
        )  # fmt: skip
        # No column adds less than 1 to the rank where all are known to be independent.
        counted = float(visit.price.least_rank)
        self._rank, self._ranks = int(node.n_forced * counted), widths * counted
        self.price = self.reprice()
        warm, width = node.warm_start.region, len(frame.columns)
        self.inherited = warm.diagonal.at(positions, width) if warm and warm.diagonal else None
        self.set_diagonal(self.inherited)
        self.restart()

    def restart(self) -> None:
        """Go to the parent's solution."""
        node, self.place_price, self.system.numbers[X] = self.visit.node, 0.0, 0.0
        if (warm := node.warm_start.region) is not None:
            coef = warm.coef.at(node.positions, len(self.visit.frame.columns))
            self.system.numbers[X], self.place_price = np.append(coef, warm.multipliers), warm.price

    @property
    def is_curved(self) -> bool:
        """Whether every column has a d that stands clear of rounding error."""
        return bool(self.system.numbers[DIAGONAL, : len(self.gram)].min() > 1e3 * self.error)

    @property
    def is_boxed(self) -> bool:
        """Whether every range is finite, which gives a bound even with no d."""
        return bool(np.isfinite(self.polyhedron.high - self.polyhedron.low).all())

    @property
    def coef(self) -> Floats:
        return self.system.numbers[X, : len(self.gram)]

    @property
    def ticks(self) -> int:
        return int(self.system.lists[COUNTS, WORK])

    def set_diagonal(self, diagonal: Floats | None) -> None:
        """None is ρ, which needs no factorisation and so has no error."""
        visit, q = self.visit, len(self.gram)
        self.diagonal = diagonal
        margin = 0.0 if diagonal is None else 2 * min(visit.price.most_columns, q) * self.error
        d = visit.frame.ridge[visit.node.positions] if diagonal is None else diagonal
        self.own, self.system.numbers[DIAGONAL, :q] = self.own._replace(margin=margin), d
        active_set.set_diagonal(self.system, self.gram.diagonal() - d + DAMPING)

    def reprice(self) -> Price:
        """For the incumbents as they are now."""
        visit, hopeless = self.visit, self.family.hopeless
        charge = linear_price(visit, self._rank, self._ranks, most=hopeless)
        if visit.price.criterion is not None and not visit.incumbents.best.merit < math.inf:
            charge = charge._replace(slope=0.0, target=hopeless)
        self.own.units[WEIGHT] = charge.weights
        self.own = self.own._replace(slope=float(charge.slope))
        hopeless += charge.slope * charge.capacity
        target = hopeless if charge.target >= self.family.hopeless else charge.target
        self.price = Price(
            *limits_of(visit, self._rank, self._ranks), visit.clauses, float(charge.capacity),
            float(target), visit.incumbents.cutoff, float(hopeless), visit.price.size_only,
        )  # fmt: skip
        return self.price

    def solve(self, effort: float) -> float:
        """The node's bound under the linear price, which has to reach `price.target`."""
        price, self.own.sides[:] = self.price, FREE
        _, bound, self.place_price = relax(
            self.system, self.own, self.place_price, price.capacity, price.target, effort
        )
        return bound

    def warm_start(self, point: Floats, price: float) -> RegionStart:
        positions, q = self.visit.node.positions, len(self.gram)
        used = np.flatnonzero(point[:q])
        diagonal = None if self.diagonal is None else Sparse(positions, self.diagonal)
        return RegionStart(diagonal, Sparse(positions[used], point[used]), point[q:].copy(), price)


MODE = [0]
