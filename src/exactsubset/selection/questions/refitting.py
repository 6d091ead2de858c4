"""A plain fit of given columns, with no search: for the all-columns baseline and for intervals."""

from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import Loss
from exactsubset.numerics.columns import lengths_of
from exactsubset.problem.data import Rows

DEPENDENT = 1e-9  # a singular value below this share of the largest counts as zero
_MOST_STEPS = 60
_SETTLED = 1e-11


class Refit(NamedTuple):
    """A fit on `design`: the columns less their means and over their lengths, then a constant."""

    design: Floats
    means: Floats
    lengths: Floats
    solution: Floats
    eta: Floats

    def restore(self, solution: Floats) -> Floats:
        """Along the last axis: the columns' own coefficients, and then the intercept."""
        coef = solution[..., :-1] / self.lengths
        intercept = solution[..., -1:] * self.design[0, -1] - coef @ self.means[:, None]
        return np.concatenate([coef, intercept], axis=-1)


def refit(
    rows: Rows, columns: Indices, loss: Loss, intercept: bool, ridge: Floats | None = None
) -> Refit:
    """Fisher scoring. Of dependent columns it gives the shortest solution at unit length.

    It minimises the deviance + Σ (ridgeⱼ·βⱼ)².
    """
    weights = np.ones(len(rows.y)) if rows.weights is None else rows.weights
    X, size = rows.X[:, columns], len(columns)
    means = np.average(X, axis=0, weights=weights) if intercept and size else np.zeros(size)
    means = np.where((np.ptp(X, axis=0) == 0) & intercept, X[0], means)
    lengths = lengths_of((X - means).T) if size else np.zeros(0)
    lengths[lengths == 0] = 1.0
    level = intercept / np.sqrt(len(X))
    design = np.column_stack([(X - means) / lengths, np.full(len(X), level)])
    shrink = np.zeros(size + 1) if ridge is None else np.append(ridge / lengths, 0.0)
    offset = 0.0 if rows.offset is None else rows.offset

    def objective(coef: Floats) -> float:
        deviance = loss.held_out_deviance(rows.y, design @ coef + offset, rows.weights)
        return deviance + float(np.square(shrink * coef).sum())

    start = np.clip(
        loss.null_intercept(rows.y, rows.weights, rows.offset), -loss.surest, loss.surest
    )
    coef = np.append(np.zeros(size), start / level if intercept else 0.0)
    value, roots = objective(coef), np.sqrt(weights)
    for _ in range(1 if loss.is_quadratic else _MOST_STEPS):
        eta = design @ coef + offset
        spread = np.sqrt(np.maximum(loss.information(eta), 1e-16))
        residuals = roots * loss.score(rows.y, eta) / spread
        step = _newton_step(design * (roots * spread)[:, None], residuals, shrink, coef)
        while (reached := objective(coef + step)) > value and np.abs(step).max() > 1e-12:
            step /= 2
        coef, gain, value = coef + step, value - reached, reached
        if gain <= _SETTLED * weights.mean():
            break
    return Refit(design, means, lengths, coef, design @ coef + offset)


def _newton_step(matrix: Floats, residuals: Floats, shrink: Floats, coef: Floats) -> Floats:
    if not shrink.any():
        return np.asarray(np.linalg.lstsq(matrix, residuals, rcond=DEPENDENT)[0], np.float64)
    # A ridge by the SVD, once the constant is projected out, needs no square matrix of columns.
    target, constant = residuals + matrix @ coef, matrix[:, -1]
    along = constant / (constant @ constant or 1.0)
    scaled = matrix[:, :-1] / shrink[:-1]
    left, values, right = np.linalg.svd(scaled - np.outer(constant, along @ scaled), False)
    shrunk = (values / (values**2 + 1) * (target @ left)) @ right
    return np.append(shrunk / shrink[:-1], along @ (target - scaled @ shrunk)) - coef
