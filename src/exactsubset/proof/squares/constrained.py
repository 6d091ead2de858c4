"""The inequality f(β) ≥ L(d, b, ν) under bounds and constraints, with its rounding errors.

docs/constraints.md derives it. Q and c here include the squares of the equalities.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.proof.claim import Claim
from exactsubset.proof.node import NONE, Diagonal, Node, Terms, among
from exactsubset.proof.proposals.squares import constrained_point
from exactsubset.proof.region import TOLERANCE, Scaled
from exactsubset.proof.scaled import ROUNDOFF, cholesky
from exactsubset.proof.verdict import ProofError, Verdict, require

_LIFT, _STEEP = 1e-10, 1e-6
_ALIKE = 4e-14  # a dependent column's entry of a constraint may be moved by this share


def check_curvature(claim: Claim, node: Node, columns: Indices, d: Floats) -> Diagonal | None:
    """None, which stands for ρ, if there are no columns."""
    if not len(columns):
        return None
    left_out, scaled = ~among(node.live, columns), claim.region.scaled
    spare = shared = np.zeros(len(left_out), dtype=bool)
    if left_out.any():
        spare, shared = claim.dependences.split(node.live, left_out)
    spans = np.array_equal(node.live[~left_out], columns) and np.array_equal(spare, left_out)
    require(spans, "a curvature is not for a basis of the node's live columns")
    dependent = scaled.on(node.live[spare | shared])
    alike = not (dependent.rows.any() or dependent.linear.any())
    require(alike, "a curvature leaves out a column that a constraint tells from its basis")
    equal = scaled.on(columns).equalities[0]
    matrix, error = claim.data.gram(columns)[:-1, :-1] + equal.T @ equal, _error(claim, len(d))
    # A column of zeros that is in no equality has a row of exact zeros.
    curved = claim.data.nonzero[columns] | equal.any(axis=0) | bool(claim.rho)
    possible = (d >= 0) & (d <= matrix.diagonal() * curved)
    require(possible.all(), "a curvature is infeasible: it is not between 0 and Q's diagonal")
    matrix = (matrix - np.diag(d))[np.ix_(curved, curved)]
    if cholesky(matrix) is not None:
        return Diagonal(columns, d, error, node.live[shared])
    if cholesky(matrix + 2 * len(d) * error * np.eye(len(matrix))) is not None:
        raise ProofError(
            "a curvature is within rounding error of infeasible", Verdict.CANNOT_VERIFY
        )
    raise ProofError("a curvature is infeasible: Q − D(d) is not positive semidefinite")


def evaluate(claim: Claim, node: Node, columns: Indices, values: Floats, nu: Floats) -> Terms:
    """The parts of L(d, b, ν), each moved to the safe side by its rounding error."""
    data, region, live, curvature = claim.data, claim.region, node.live, node.curvature
    d, defect, shared = data.ridge[live], 0.0, NONE
    if curvature is not None:
        shared, defect = curvature.shared, curvature.defect
        live = np.union1d(live[among(live, curvature.columns)], shared)
        d = curvature.values[np.searchsorted(curvature.columns, live)]
    require(among(columns, live).all(), "a bound uses a column that is not live")
    largest = np.abs(np.append(values, nu)).max(initial=0)
    require(largest < 1e100, "a bound has coefficients that would overflow")
    own, b, is_shared = region.scaled.on(live), np.zeros(len(live)), among(live, shared)
    own.low[is_shared], own.high[is_shared] = -np.inf, np.inf
    b[np.searchsorted(live, columns)] = values
    equal, wanted = own.equalities
    products = data.products(np.append(-values, region.y_share)[None], columns, live)[0]
    missed = wanted - equal @ b
    g = products[:-1] + own.linear + missed @ equal + d * b  # c − (Q − D(d))b
    base = region.y_share * products[-1] - own.linear @ b + missed @ wanted + math.fsum(b * g)

    error, size = _error(claim, len(values)), 1 + float(np.abs(b).sum())
    rounding = (len(nu) + 16) * ROUNDOFF
    allowance = 2 * (defect + error) * size**2
    paid = nu * _limits_of(own, nu)
    base -= allowance + 2 * (paid.sum() + rounding * np.abs(paid).sum())
    spread = error * size + rounding * (np.abs(nu) @ np.abs(own.rows))
    d = d * (1 - 8 * ROUNDOFF) - 2 * min(claim.most_columns, len(live)) * defect
    terms = _gains(g - nu @ own.rows, spread, d, own.low, own.high)
    terms += (len(live) + 16) * ROUNDOFF * np.abs(terms)  # for the sums that follow
    inside, owners = among(live, node.live[node.inside]), claim.rules.unit_of[live]
    units, n_units, free = node.free_units(), claim.rules.n_units, ~(inside | is_shared)
    sums = np.bincount(owners[free], terms[free], n_units)[units].astype(float)
    # Columns count toward the rank only where they are known to be independent.
    shown = (d > 0).all() and not len(equal)
    counted = data.nonzero[live] * bool(shown or (claim.price.least_rank and not claim.price.plain))
    ranks = np.bincount(owners[free], counted[free], n_units)[units].astype(float)
    rank = max(claim.least_rank(node), int(counted[inside].sum()))
    constant = float(np.nan_to_num(base - terms[~free].sum(), nan=-np.inf, neginf=-np.inf))
    return Terms(constant, units, sums, ranks, rank, node.taken, claim.room(node), 2 * allowance)


class _Tangent(NamedTuple):
    """The Lagrangian at b + δ is at least `value` − 2gᵀδ + δᵀQδ, for a g within `spread`."""

    value: float
    g: Floats
    spread: Floats

    def loss(self, kept: Mask, d: Floats, ranges: Floats) -> float:
        gains = _gains(self.g[kept], self.spread[kept], d, *ranges[:, kept])
        return float(gains.sum() * (1 + (len(d) + 16) * ROUNDOFF))


def bound_subset(claim: Claim, columns: Indices) -> tuple[float, bool]:
    """A bound on these columns' fit, and whether it takes one of them as dependent.

    It is L with one d for all, about the proposed optimum, whose residuals come from the rows.
    """
    region, own = claim.region, claim.region.scaled.on(columns)
    sizes = region.lengths[columns], region.height
    b, nu = constrained_point(claim.rows, claim.rho, columns, own, *sizes, claim.target)
    if not np.abs(np.append(b := b.clip(own.low, own.high), nu)).max(initial=0) < 1e100:
        return 0.0, False
    widening = 8 * ROUNDOFF * (np.abs(b) + np.abs([own.low, own.high]))
    ranges = np.array([own.low - widening[0], own.high + widening[1]]) - b
    d, kept, moves = _subset_curvature(claim, columns, own, wider := ranges.copy())
    tangent = _tangent(claim, columns, b, nu, moves @ np.abs(b))
    bounds = [(0.0, False), (tangent.value - tangent.loss(kept, d, wider), not kept.all())]
    # Where the Lagrangian rises steeply toward an infinite end, the range may stop at 1: being
    # convex, and above its value at b all over that face, it stays above beyond it.
    steep = np.isinf(ranges) & (np.outer([1, -1], tangent.g) - tangent.spread > _STEEP)
    if steep.any() and not (kept.all() and d.any()):
        ranges = np.where(steep, np.sign(ranges), ranges)
        d, kept, _ = _subset_curvature(claim, columns, own, ranges)
        if kept.all() and (loss := tangent.loss(kept, d, ranges)) <= _STEEP:
            bounds.append((tangent.value - loss, False))
    return max(pair for pair in bounds if pair[0] < np.inf)


def fit_subset(claim: Claim, columns: Indices) -> float:
    """About the fit of the proposed optimum, or infinity unless it seems to be allowed."""
    region, own = claim.region, claim.region.scaled.on(columns)
    sizes = region.lengths[columns], region.height
    b, _ = constrained_point(claim.rows, claim.rho, columns, own, *sizes, 0.0)
    values = own.rows @ (b := b.clip(own.low, own.high))
    missed = np.abs(values - values.clip(*own.limits)) > TOLERANCE * (np.abs(own.rows) @ np.abs(b))
    if missed.any() or not np.abs(b).max(initial=0) < 1e100:
        return math.inf
    return _tangent(claim, columns, b, 0.0 * values, np.zeros(len(values) + 2)).value


def _tangent(claim: Claim, columns: Indices, b: Floats, nu: Floats, moved: Floats) -> _Tangent:
    """`moved` is how far dependent columns may shift the fitted values, each row, and eᵀb."""
    region, own, ridge = claim.region, claim.region.scaled.on(columns), claim.data.ridge[columns]
    lengths, share, rounding = (
        region.lengths[columns],
        (len(b) + 16) * ROUNDOFF,
        (len(nu) + 16) * ROUNDOFF,
    )
    residuals, blur = claim.accurate.residuals(columns, b * region.height / lengths)
    residuals, blur = residuals / region.height, blur / region.height + moved[0]
    length = math.sqrt(math.fsum(np.square(residuals).tolist()))
    fit = max(length - blur, 0.0) ** 2 * (1 - 24 * ROUNDOFF) + ridge @ np.square(b) * (
        1 - 2 * share
    )
    values, off = own.rows @ b, share * (np.abs(own.rows) @ np.abs(b)) + moved[1:-1]
    limits, (equal, wanted) = _limits_of(own, nu), own.equalities
    value = fit - 2 * (own.linear @ b + share * np.abs(own.linear) @ np.abs(b) + moved[-1])
    value += 2 * nu @ (values - limits)
    value -= (
        2 * np.abs(nu) @ (off + 8 * ROUNDOFF * np.abs(limits) + rounding * np.abs(values - limits))
    )

    missed = wanted - equal @ b
    g = residuals @ (claim.rows.X[:, columns] / lengths) - ridge * b
    g += own.linear + missed @ equal - nu @ own.rows
    unsure = off[own.limits[0] == own.limits[1]] + 8 * ROUNDOFF * np.abs(wanted)
    spread = rounding * (ridge * np.abs(b) + np.abs(own.linear) + np.abs(nu) @ np.abs(own.rows))
    spread += (unsure + rounding * np.abs(missed)) @ np.abs(equal)
    spread += ((len(residuals) + 16) * ROUNDOFF + rounding) * length + 2 * blur
    return _Tangent(float(value), g, spread)


def _subset_curvature(
    claim: Claim, columns: Indices, own: Scaled, ranges: Floats
) -> tuple[Floats, Mask, Floats]:
    """A feasible d on the columns that are kept; those; how far the others are moved.

    The basis of a dependent column takes over its part, so their `ranges` are widened. The moves
    have a row for X, one for each constraint, and one for the linear term.
    """
    equal, kept = own.equalities[0], np.ones(len(columns), dtype=bool)
    moves = np.zeros((len(own.rows) + 2, len(columns)))
    matrix = claim.data.gram(columns)[:-1, :-1] + equal.T @ equal

    def feasible(lift: Floats) -> Floats:
        """Half the least eigenvalue of Q + D(lift), less the lift; or else 0."""
        part = matrix[np.ix_(kept, kept)] + np.diag(lift[kept])
        theta = 0.5 * float(np.linalg.eigvalsh(part)[0]) if len(part) else 0.0
        error = claim.data.error(len(part) + len(equal)) * part.diagonal().max(initial=1.0)
        shifted = part - (theta + len(part) * error) * np.eye(len(part))
        return (theta - lift[kept]) * (theta > 0 and cholesky(shifted) is not None)

    def best() -> Floats:
        """A column with a finite range can afford a d just below 0, which frees the others."""
        boxed = np.asarray(np.isfinite(ranges).all(axis=0), dtype=np.float64)
        d = feasible(np.zeros(len(boxed)))
        return d if d.any() or boxed.all() else feasible(np.where(boxed, _LIFT, 0.0))

    if (d := best()).any() or np.isfinite(ranges).all():
        return d, kept, moves
    others = np.vstack([own.rows, own.linear])
    for j in range(len(columns)):
        basis = np.flatnonzero(kept[:j])
        if found := claim.accurate.combination(columns[j], columns[basis]):
            basis = basis[np.abs(found.weights) > 1e-9]
            found = claim.accurate.combination(columns[j], columns[basis])
        if found is None or not found.weights.all():
            continue
        sizes = np.abs(others[:, basis]) @ np.abs(found.weights)
        alike = np.abs(others[:, basis] @ found.weights - others[:, j]) <= _ALIKE * sizes
        if alike.all():
            kept[j], moves[0, j], moves[1:, j] = False, found.error, 2 * _ALIKE * sizes
            ends = np.sort(np.outer(ranges[:, j], found.weights), axis=0)
            ranges[:, basis] = (ranges[:, basis] + ends) * (1 + 4 * ROUNDOFF)
    return best(), kept, moves


def _gains(g: Floats, spread: Floats, d: Floats, low: Floats, high: Floats) -> Floats:
    """At least the most of 2γx − dx², for x from `low` to `high` and any γ within `spread` of g."""
    slopes = np.array([g - spread, g + spread])
    peaks = np.where(d > 0, slopes / d, low).clip(low, high)
    # With d ≤ 0 the most is at an end.
    x = np.array([peaks, np.where(d > 0, peaks, high)])
    curved = np.where(d == 0, 0.0, d * x)
    values = x * (2 * slopes - curved) + 16 * ROUNDOFF * np.abs(x) * (
        np.abs(slopes) + np.abs(curved)
    )
    falling = np.isinf(x) & (d == 0) & (slopes * x < 0)
    values = np.where(falling, -np.inf, np.where(np.isnan(values), np.inf, values))
    return np.asarray(values.max(axis=(0, 1)))


def _limits_of(own: Scaled, nu: Floats) -> Floats:
    """A positive multiplier is for the upper limit."""
    return np.where(nu > 0, own.limits[1], np.where(nu < 0, own.limits[0], 0.0))


def _error(claim: Claim, more: int) -> float:
    """In an entry of Q or c, or in the constant, after `more` further roundings."""
    scaled = claim.region.scaled
    wanted = scaled.equalities[1]
    size = 1 + len(wanted) + wanted @ wanted + np.abs(scaled.linear).max()
    return float(size * claim.data.error(more + len(scaled.rows) + 16))
