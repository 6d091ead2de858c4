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

if TYPE_CHECKING:
    from exactsubset.search.squares.constrained.family import ConstrainedSquares
    from exactsubset.search.squares.visit import SquaresVisit


class NodeRelaxation:
    """For a node in a dense frame.

    With `on_basis`, the node's spare columns are left out, and those that span them are open to
    every subset with no bounds.

    Attributes:
        positions: Of its columns: those that every subset has, and then each free unit's own.
        gram: Q with the squares of the equalities.
        inherited: The d that the proof has for this node, or None.
        place_price: What a place in the subset cost at the last solution.
    """

    def __init__(
        self, family: "ConstrainedSquares", visit: "SquaresVisit", on_basis: bool = False
    ) -> None:
        node, frame, self.visit, self.family = visit.node, visit.frame, visit, family
        assert frame.gram is not None
        positions, n_shared, starts = node.positions, node.n_forced, visit.starts
        self._on_basis, self._n_forced = on_basis, node.n_forced
        if on_basis:
            positions, self._n_forced, n_shared, starts = visit.basis[:4]
        self.positions, self.columns = positions, frame.columns[positions]
        own, q, n_units = family.polyhedron.on(self.columns), len(positions), len(visit.units)
        if on_basis:
            shared = np.isin(positions, node.positions[visit.dependent])
            own.low[shared], own.high[shared] = -np.inf, np.inf
        squares, pull, constant = own.squared()
        self.polyhedron, self.gram = own, frame.gram[positions[:, None], positions] + squares
        right = family.y_share * frame.correlations[positions] + own.linear + pull
        self.system = make_system(self.gram, right, own.rows, own.limits)
        size = 1 + own.equalities.sum() + constant + np.abs(family.polyhedron.linear).max()
        self.error = float(size * (frame.slack + 4 * (len(own.rows) + 16) * ROUNDOFF))
        columns, self._widths = np.ones((SCRATCH + 1, len(self.system.matrix))), np.diff(starts)
        columns[LOW, :q] = own.low - 32 * ROUNDOFF * np.abs(own.low)
        columns[HIGH, :q] = own.high + 32 * ROUNDOFF * np.abs(own.high)
        columns[SHARE, n_shared:q] /= np.repeat(self._widths, self._widths)
        self.own = Relaxation(
            columns, np.zeros((4, n_units)), starts + n_shared, np.full(n_units, FREE),
            np.empty(n_units + 1, np.int64), family.y_share**2 + constant, self.error, 0.0, 0.0,
        )  # fmt: skip
        kept = node.warm_start.region and node.warm_start.region.diagonal
        self.inherited = kept.at(positions, len(frame.columns)) if kept else None
        self.set_diagonal(self.inherited)
        self.reprice()
        self.restart()

    def restart(self) -> None:
        """Go to the parent's solution."""
        self.place_price, self.system.numbers[X] = 0.0, 0.0
        if (warm := self.visit.node.warm_start.region) is not None:
            coef = warm.coef.at(self.positions, len(self.visit.frame.columns))
            self.system.numbers[X], self.place_price = np.append(coef, warm.multipliers), warm.price

    @property
    def is_curved(self) -> bool:
        """Whether every column has a d that stands clear of rounding error."""
        least = self.system.numbers[DIAGONAL, : len(self.gram)].min(initial=1.0)
        return bool(least > 2 * self.own.margin + 10 * self.error)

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
        margin = 0.0 if diagonal is None else 2 * min(visit.most_columns, q) * self.error
        d = visit.frame.ridge[self.positions] if diagonal is None else diagonal
        self.own, self.system.numbers[DIAGONAL, :q] = self.own._replace(margin=margin), d
        active_set.set_diagonal(self.system, self.gram.diagonal() - d + DAMPING)

    def reprice(self) -> None:
        """For the incumbents and the d as they are now."""
        visit, hopeless = self.visit, self.family.hopeless
        # Each column adds to the rank where all are known to be independent.
        shown = self.is_curved and not self.polyhedron.equalities.any()
        shown = shown and bool(self.family.data.nonzero[self.columns].all())
        counted = float(visit.price.least_rank or shown)
        rank, ranks = int(self._n_forced * counted), self._widths * counted
        charge = linear_price(visit, rank, ranks, most=hopeless)
        if visit.price.criterion is not None and not visit.incumbents.best.merit < math.inf:
            charge = charge._replace(slope=0.0, target=hopeless)
        self.own.units[WEIGHT] = charge.weights
        self.own = self.own._replace(slope=float(charge.slope))
        hopeless += charge.slope * charge.capacity
        target = hopeless if charge.target >= self.family.hopeless else charge.target
        self.price = Price(
            *limits_of(visit, rank, ranks), visit.clauses, float(charge.capacity), float(target),
            visit.incumbents.cutoff, float(hopeless), visit.price.size_only,
        )  # fmt: skip

    def solve(self, effort: float) -> float:
        """The node's bound under the linear price, which has to reach `price.target`."""
        price, self.own.sides[:] = self.price, FREE
        _, bound, self.place_price = relax(
            self.system, self.own, self.place_price, price.capacity, price.target, effort
        )
        return bound

    def warm_start(self, point: Floats, price: float) -> RegionStart:
        """A d for a basis does not last, since the children have other bases."""
        positions, used = self.positions, np.flatnonzero(point[: len(self.gram)])
        kept = None if self.diagonal is None or self._on_basis else Sparse(positions, self.diagonal)
        multipliers = point[len(self.gram) :].copy()
        return RegionStart(kept, Sparse(positions[used], point[used]), multipliers, price)
