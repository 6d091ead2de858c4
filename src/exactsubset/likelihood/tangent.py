"""The loss near given coefficients, with the best intercept for them."""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.design import Design, fit_live
from exactsubset.likelihood.passes import OFFSET, WEIGHT

_FLATTEST = 1e-6  # the least variance that a row is given, as a share of their mean


class Quadratic(NamedTuple):
    """The fit is about total − 2cᵀb + bᵀQb, where b is `factors` times the coefficients."""

    gram: Floats  # Q, with a unit diagonal
    correlations: Floats
    total: float
    ridge: Floats  # the part of Q's diagonal that is ρ
    factors: Floats


class Tangent:
    """`means` is a dual point for the intercept alone, if `is_dual`. `loss` has no ridge term."""

    def __init__(self, design: Design, columns: Indices, coef: Floats) -> None:
        self._design, self.coef = design, np.zeros(design.p)
        self.coef[columns], used = coef, coef != 0
        moved = design.data.rows.copy()
        moved[OFFSET] += coef[used] @ design.data.columns[columns[used]]
        fitted = fit_live(design.data._replace(rows=moved), design.shared, None, math.inf)
        self.loss, self.means, self.is_dual = fitted.value, fitted.means, fitted.bound > -math.inf
        self._variances, self.residuals = fitted.variances, design.residuals(fitted.means)
        self.ticks = 40_000 + fitted.ticks + design.length * np.count_nonzero(used) / 2

    def quadratic(self, columns: Indices) -> Quadratic:
        """On columns that hold all those in use."""
        design, coef = self._design, self.coef[columns]
        matrix, rows, ridge = design.data.columns, design.data.rows, design.data.ridge
        weights = rows[WEIGHT] * (self._variances + _FLATTEST * self._variances.mean() + 1e-30)
        block, roots = matrix[columns], np.sqrt(weights)
        gradient = block @ self.residuals
        block *= roots
        for constant in matrix[design.shared] * roots:
            block -= np.outer(block @ constant / (constant @ constant), constant)
        gram = block @ block.T
        pushed = gram @ coef
        total = self.loss + float(coef @ (gradient + 0.5 * pushed))
        gram.flat[:: len(gram) + 1] += ridge[columns] + 1e-300
        lengths = np.sqrt(gram.diagonal())
        gram /= lengths
        gram /= lengths[:, None]
        factors = lengths / math.sqrt(2)
        correlations = (gradient + pushed) / (2 * factors)
        return Quadratic(gram, correlations, total, ridge[columns] / lengths**2, factors)
