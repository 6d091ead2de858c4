"""A node's free columns and y with its in-columns eliminated, and the inverse of their basis."""

import numpy as np
from scipy.linalg.blas import dtrsm

from exactsubset.arrays import Floats
from exactsubset.proof.claim import Claim
from exactsubset.proof.node import NONE, Node
from exactsubset.proof.scaled import ROUNDOFF, cholesky

_MOST_PROJECTED = 2_500  # columns


class Reduced:
    """Unit j of `units` has columns `starts[j]` to `starts[j + 1]`. Fits are shares of `scale`.

    With `projected`, the elimination is in double-double. `rank` and `ranks` count only what a
    factorisation, or the ridge, has shown to be independent.
    """

    def __init__(
        self, claim: Claim, node: Node, projected: bool, backward: bool, needed: bool = True
    ) -> None:
        spare, shared = claim.dependences.split(node.live, ~node.inside)
        order = np.argsort(np.where(node.inside, -1, node.units), kind="stable")
        free = order[node.inside.sum() :]
        self.units, starts = np.unique(node.units[free], return_index=True)
        self.starts, self.scale, self.inverted = np.append(starts, len(free)), 1.0, False
        widths, own = np.diff(self.starts), ~(spare | shared)[free]
        sure = np.diff(np.append(0, own.cumsum())[self.starts])
        # A unit most of whose columns are its own may go out and leave the others in the basis.
        self.entangled = (2 * sure <= widths) & needed
        self.dependent, self.columns = (sure < widths) & needed, node.live[free]
        least = claim.price.least_rank
        self.inside = NONE  # a basis of the in-columns
        self.rank, self.ranks = 0, widths if claim.rho else np.full(len(widths), least)
        if not needed:
            return
        # An in-column may be left out only if the other in-columns span it.
        inside = node.live[node.inside]
        inside = inside[~claim.dependences.split(inside, np.ones(len(inside), dtype=bool))[0]]
        self.inside, columns = inside, np.append(inside, node.live[free])
        q, data = len(columns), claim.data
        projection = None
        if projected and len(inside) and q <= _MOST_PROJECTED:
            projection = claim.accurate.project(inside, node.live[free])
        gram, self.scale, error = projection or (data.gram(columns), 1.0, data.error(2 * q))
        shift = (min(claim.most_columns, q) + 1) * error
        self.gram = _reduce(gram - shift * np.eye(q + 1), len(inside))
        if np.isfinite(self.gram).all():
            self.rank = len(inside)
        if backward:
            basis = np.append(~spare[free], True)
            inverse = _invert(self.gram[np.ix_(basis, basis)], shift, q)
            # Only a column that no other needs has a cost of dropping.
            kept, self.inverse = np.append(own, True), np.eye(len(free) + 1)
            self.inverse[np.ix_(kept, kept)] = inverse[np.ix_(kept[basis], kept[basis])]
            self.inverted = bool(np.isfinite(inverse).all())
            if self.inverted:
                self.ranks = np.maximum(sure, least)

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
    return gram[count:, count:] - rows.T @ rows


def _invert(reduced: Floats, shift: float, q: int) -> Floats:
    """[H β̂; β̂ᵀ −RSS], with H a little above the inverse of the free columns' block."""
    factor = cholesky(reduced[:-1, :-1])
    # The margins need WR − I to be small, with R = Lᵀ, and β̂ to come from that same W.
    W = solve_lower(factor, np.eye(len(reduced) - 1)).T
    at_y = solve_lower(factor, reduced[:-1, -1:])[:, 0]
    inverse = np.empty_like(reduced)
    inverse[:-1, :-1] = W @ W.T
    np.fill_diagonal(inverse[:-1, :-1], inverse.diagonal()[:-1] * (1 + 6 * q * (q + 2) * ROUNDOFF))
    inverse[-1, :-1] = inverse[:-1, -1] = W @ at_y
    corner = at_y @ at_y - reduced[-1, -1]
    # A shifted RSS below zero means a column of R longer than 1, and larger errors to match.
    inverse[-1, -1] = corner + 2 * shift * max(corner, 0.0) + (q + 6) * ROUNDOFF
    return inverse if np.abs(inverse).max() < 1e100 else np.full_like(inverse, np.nan)
