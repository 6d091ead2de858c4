"""A quadratic below a loss, up to a ceiling. docs/proofs.md derives it.

The solver proposes columns Z that span the node's, the point where the quadratic touches the loss,
and a range for each row. Nothing is assumed of them.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.proof.likelihood.duality import FURTHEST_MOVE, Dual, make_form
from exactsubset.proof.losses.base import EXPONENTIAL, LOGISTIC, SQUARE, CanonicalRows
from exactsubset.proof.rows import lengths_of
from exactsubset.proof.scaled import ROUNDOFF, cholesky


class Minorant(NamedTuple):
    """The quadratic as a loss on a few rows, with a column for each of some sorted columns."""

    dual: Dual
    columns: Indices
    proposed: Any  # the solver's own, from which it proposes dual points

    @property
    def values(self) -> Floats:
        """What takes its memory."""
        return self.dual.columns


def has_minorants(dual: Dual) -> bool:
    """Whether each row's function b has |b‴| ≤ b″."""
    return dual.form.kind in (LOGISTIC, EXPONENTIAL) and not dual.form.n_gaps


def quadratic_below(
    dual: Dual, live: Indices, Z: Floats, centre: Floats, ranges: Floats
) -> Dual | None:
    """For the live columns, in their order. Z has a column to a row."""
    form, (rank, n) = dual.form, Z.shape
    if not ranges.min() >= 1e-3:
        return None
    y, eta, error = form.y[0], form.offset[0] + centre @ Z, 8 * (n + rank**2) * ROUNDOFF
    values = means = variances = np.exp(eta)
    if form.kind == LOGISTIC:
        values = np.logaddexp(0.0, eta)
        means, variances = np.exp(eta - values), np.exp(eta - 2 * values)
    weighted = Z * (form.weights * variances * 2 * (np.expm1(-ranges) + ranges) / ranges**2)
    gram = weighted @ Z.T
    if cholesky((gram - (1 + 1e-9 + error * np.trace(gram)) * np.eye(rank)) / 2) is None:
        return None  # the curvature in θ, the coefficients of Z, must be at least 1
    X = dual.columns[live]
    factor = np.linalg.solve(gram, weighted @ X.T)
    X -= factor.T @ Z
    blur = (rank + 2) * ROUNDOFF * (lengths_of(Z) @ np.abs(factor))
    if not (lengths_of(X) + blur <= FURTHEST_MOVE).all():
        return None
    residuals, reach = form.weights * (y - means), np.sqrt(np.einsum("ij,ij->j", Z, Z))
    step, losses = Z @ residuals, values - y * eta + form.constant
    radius = float(((ranges - np.abs(step @ Z)) / reach).min()) * (1 - 1e-6)
    size = form.weights @ (np.abs(losses) + np.abs(form.constant) + y)
    size += ROUNDOFF * rank / error * (np.abs(residuals) @ reach) * np.linalg.norm(centre)
    size += (np.abs(residuals) @ reach) * (radius + np.linalg.norm(step)) / 8
    floor = float(form.weights @ losses - step @ step / 2 - error * size)
    # Convexity keeps the loss up outside the ball only if it is lower somewhere inside.
    if not (radius > np.linalg.norm(step) * (1 + 1e-6) and math.isfinite(floor)):
        return None
    ones, sizes = np.ones(rank), np.fmax(lengths_of(factor.T), 1e-100)
    rows = CanonicalRows(SQUARE, ones, 0 * ones, ones, -(centre + step), floor / rank * ones)
    columns, ridge = (factor / sizes).T.copy(), np.fmin(dual.ridge[live] / sizes**2, 1e300)
    return Dual(make_form(rows, 1.0), columns, ridge * (1 - 1e-15), False, floor + radius**2 / 2)
