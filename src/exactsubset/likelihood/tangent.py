"""The loss near given coefficients, with the best intercepts for them."""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.curvature import curve
from exactsubset.likelihood.design import Design, Fitted, fit_live
from exactsubset.likelihood.records import HELD, KEPT, SPREAD, Data, make_point, make_work
from exactsubset.losses.compiled.form import OFFSET

_FLATTEST = 1e-6  # the least spread that a row is given, as a share of their mean


class Quadratic(NamedTuple):
    """The fit is about total − 2cᵀb + bᵀQb, where b is `factors` times the coefficients."""

    gram: Floats  # Q, with a unit diagonal
    correlations: Floats
    total: float
    ridge: Floats  # the part of Q's diagonal that is ρ
    factors: Floats


class Tangent:
    """`point` is a dual point for the intercepts alone, if `is_dual`. `loss` has no ridge term."""

    def __init__(self, design: Design, parameters: Indices, coef: Floats) -> None:
        self._design, self.coef = design, np.zeros(design.p * design.n_predictors)
        self.coef[parameters], form = coef, design.data.form
        rows = form.rows.copy()
        rows[OFFSET] += design.image(parameters, coef)
        moved = design.data._replace(form=form._replace(rows=rows))
        fitted = fit_live(moved, design.shared, None, math.inf)
        self.loss, self.point, self.is_dual = fitted.value, fitted.point, fitted.bound > -math.inf
        self.residuals, self.length = design.residuals(fitted.point)
        self.ticks = 40_000 + fitted.ticks + design.length * np.count_nonzero(coef) / 8

    @classmethod
    def at(cls, design: Design, fit: Fitted) -> "Tangent":
        return cls(design, fit.live[len(design.shared) :], fit.coef[len(design.shared) :])

    def quadratic(self, parameters: Indices) -> Quadratic:
        """On parameters that hold all those in use."""
        design, coef, ridge = (
            self._design,
            self.coef[parameters],
            self._design.data.ridge[parameters],
        )
        spread, first = self.point[HELD], len(design.shared)
        spread = spread + (_FLATTEST * spread[: design.n].mean() + 1e-30)
        whole = hessian_of(design.data, np.concatenate([design.shared, parameters]), spread)
        taken = np.linalg.lstsq(whole[:first, :first], whole[:first, first:], 1e-12)[0]
        gram = whole[first:, first:] - whole[first:, :first] @ taken
        gradient, pushed = design.products(self.residuals, parameters), gram @ coef
        total = self.loss + float(coef @ (gradient + 0.5 * pushed))
        least = 1e-13 * whole.diagonal()[first:] + 1e-300
        gram.flat[:: len(gram) + 1] = np.maximum(gram.diagonal(), least) + ridge
        lengths = np.sqrt(gram.diagonal())
        gram /= lengths
        gram /= lengths[:, None]
        factors = lengths / math.sqrt(2)
        correlations = (gradient + pushed) / (2 * factors)
        return Quadratic(gram, correlations, total, ridge / lengths**2, factors)


def hessian_of(data: Data, live: Indices, spread: Floats) -> Floats:
    """Of the loss alone."""
    work, point = make_work(data, max(len(live), 1)), make_point(data, max(len(live), 1))
    work.long[SPREAD], work.short[KEPT] = spread, 1.0
    curve(data._replace(ridge=np.zeros(len(data.ridge))), work, live, point, 1.0)
    upper = np.triu(point.hessian[: len(live), : len(live)])
    return upper + np.triu(upper, 1).T
