"""A node's free columns and y with its in-columns eliminated, and the inverse of their basis."""

import numpy as np
from scipy.linalg.blas import dtrsm

from exactsubset.arrays import Floats
from exactsubset.proof.claim import Claim
from exactsubset.proof.clauses import FREE
from exactsubset.proof.node import Node
from exactsubset.proof.scaled import cholesky
from exactsubset.proof.squares.replay.basis import Basis, choose_basis
from exactsubset.proof.squares.replay.state import RANK, UNIT_ROWS

_MOST_PROJECTED = 2_500  # columns


class Reduced:
    """Unit j of `units` has columns `starts[j]` to `starts[j + 1]`. Fits are shares of `scale`.

    With `projected`, the elimination is in double-double. `rank` and `ranks` count only what a
    factorisation, or the ridge, has shown to be independent.
    """

    def __init__(
        self, claim: Claim, node: Node, projected: bool, backward: bool, needed: bool = True
    ) -> None:
        order = np.argsort(np.where(node.inside, -1, node.units), kind="stable")
        free, least = order[node.inside.sum() :], claim.price.least_rank
        self.units, starts = np.unique(node.units[free], return_index=True)
        self.starts, size = np.append(starts, len(free)), len(free) + 1
        self.scale, self.rank, self.inverted, shift = 1.0, 0, False, 0.0
        self.table = np.zeros((UNIT_ROWS, len(self.units)))
        # An in-column may be left out only if the other in-columns span it.
        inside, dependences = node.live[node.inside], claim.dependences
        inside = inside[~dependences.split(inside, np.ones(len(inside), dtype=bool))[0]]
        q, data = len(inside) + len(free), claim.data
        if needed:
            projection = None
            if projected and len(inside) and q <= _MOST_PROJECTED:
                projection = claim.accurate.project(inside, node.live[free])
            columns = np.append(inside, node.live[free])
            gram, self.scale, error = projection or (data.gram(columns), 1.0, data.error(2 * q))
            shift = (min(claim.most_columns, q) + 1) * error
            self.gram = _reduce(gram - shift * np.eye(q + 1), len(inside))
            self.rank = len(inside) if np.isfinite(self.gram).all() else 0
        height, width = size * (backward and needed), (len(free) | 15) + 1
        self.basis = Basis(
            dependences.declared, dependences.roles(inside, False),
            dependences.places(node.live[free]), np.empty((height, width)),
            np.empty((2, height, width)), np.empty((2, size), np.int64), shift, q, least,
            claim.price.plain,
        )  # fmt: skip
        self.inverse, sides = self.basis.inverse[:, :size], np.full(len(self.units), FREE)
        if needed:
            own = self.gram, self.starts, sides, self.basis, self.table, backward
            self.inverted = choose_basis(*own)
        if claim.rho:
            self.table[RANK] = np.diff(self.starts) - least
        self.ranks = self.table[RANK] + least

    @property
    def fit(self) -> float:
        return -float(self.inverse[-1, -1])

    def losses(self) -> Floats:
        """How far dropping each unit raises the fit, at least."""
        firsts = self.starts[:-1]
        losses = self.inverse[-1, firsts] ** 2 / self.inverse.diagonal()[firsts]
        for unit in np.flatnonzero(np.diff(self.starts) > 1):
            span = slice(*self.starts[unit : unit + 2])
            solved = solve_lower(cholesky(self.inverse[span, span]), self.inverse[span, -1:])
            losses[unit] = np.square(solved).sum()
        return np.fmax(losses, 0.0)


def solve_lower(factor: Floats | None, right: Floats) -> Floats:
    """L⁻¹·right, each column by substitution; NaN where there is no factor."""
    if factor is None:
        return np.full(right.shape, np.nan)
    return dtrsm(1.0, factor, right, lower=True) if right.size else right


def _reduce(gram: Floats, count: int) -> Floats:
    """Eliminate the first `count` columns."""
    rows = solve_lower(cholesky(gram[:count, :count]), gram[:count, count:])
    return np.ascontiguousarray(gram[count:, count:] - rows.T @ rows)
