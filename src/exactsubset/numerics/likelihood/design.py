"""A problem's rows as the kernels want them, and the fit on one set of columns."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from exactsubset.numerics.likelihood import binomial, newton, poisson
from exactsubset.numerics.likelihood.passes import CONSTANT, OFFSET, PRESENT, WEIGHT, Data, Y
from exactsubset.numerics.simd import aligned, padded
from exactsubset.problem import Floats, Indices, Problem
from exactsubset.problem.centring import blocks, lengths_of
from exactsubset.problem.losses import LOSSES

SLACK = 100 * newton.PERFECT
MOST_FITTED = 200  # columns, for a bound from the fit of all that a node has
LOOSENESS = 0.12  # how closely such a bound is sought, as a share of its distance from the cutoff
_AGREED = 1e-9
_SMALL_STEP = 0.01


class Fitted(NamedTuple):
    """Fits are shares of the scale. The arrays are in the kernels' terms."""

    live: Indices
    coef: Floats
    value: float
    bound: float
    means: Floats  # the dual point behind the bound
    variances: Floats
    ticks: float

    @property
    def agreed(self) -> bool:
        return self.value - max(self.bound, 0.0) <= _AGREED * self.value + newton.PERFECT


class Design:
    """Column p is the intercept's. Coefficients of 0 give the empty model, whose fit is `scale`."""

    def __init__(self, problem: Problem) -> None:
        self.problem, (n, p) = problem, problem.X.shape
        self.length, self.p = padded(n), p
        self.shared = np.arange(p, p + (problem.uncentred is not None))
        two_classes = problem.family == "binomial"
        self.turns = 1 - 2 * problem.y if two_classes else np.ones(n)
        self.sizes = np.append(lengths_of(problem.X.T) / math.sqrt(self.length), 1.0)
        self.sizes[self.sizes == 0], self.sizes[p] = 1.0, math.sqrt(n / self.length)
        columns, rows = aligned(p + 1, self.length), aligned(5, self.length)
        columns[:, n:], rows[:] = 0.0, 0.0
        for block in blocks(problem.X.T):
            np.divide(problem.X.T[block], self.sizes[:p][block, None], out=columns[:p][block, :n])
        columns[p, :n], rows[PRESENT, :n] = 1 / self.sizes[p], 1.0
        columns[:, :n] *= self.turns
        weights = np.ones(n) if problem.weights is None else problem.weights
        offset = np.zeros(n) if problem.offset is None else problem.offset
        if not two_classes:
            rows[Y, :n], rows[CONSTANT, :n] = problem.y, xlogy(problem.y, problem.y) - problem.y
        self.level = _first_level(problem, weights, offset) if len(self.shared) else 0.0
        rows[OFFSET, :n], rows[WEIGHT, :n] = (
            self.turns * (offset + self.level),
            weights / weights.sum(),
        )
        highest = (binomial if two_classes else poisson).HIGHEST_MEAN
        self.data: Data = columns, rows, np.zeros(p + 1), highest
        if len(self.shared):
            self.level += float(self.fit(np.empty(0, np.int64)).coef[0]) / self.sizes[p]
            rows[OFFSET, :n] = self.turns * (offset + self.level)
        empty = 0.5 * LOSSES[problem.family].deviance(problem.y, offset + self.level, weights)
        # Where the empty model is perfect, a share of its fit would be a share of rounding error.
        self.scale = max(empty, 1e-9 * float(weights @ problem.y))
        rows[WEIGHT, :n] = weights / self.scale
        with np.errstate(over="ignore"):
            ridge = (math.sqrt(problem.rho / self.scale) / self.sizes[:p]) ** 2
        self.data[2][:p] = np.minimum(ridge, 1e200)

    def live(self, columns: Indices) -> Indices:
        return np.concatenate([self.shared, columns])

    def fit(self, columns: Indices, cutoff: float = math.inf, enough: float = 0.0) -> Fitted:
        """To the last digits, or until the bound reaches the cutoff, or to about `enough`."""
        if enough:
            return fit_live(self.data, self.live(columns), None, 2.0, enough / 4)
        return fit_live(self.data, self.live(columns), None, cutoff)

    def residuals(self, means: Floats) -> Floats:
        rows = self.data[1]
        return np.asarray(rows[WEIGHT] * (rows[Y] - means))

    def products(self, vector: Floats, live: Indices) -> Floats:
        matrix = self.data[0]
        return matrix[live] @ vector if 4 * len(live) < len(matrix) else (matrix @ vector)[live]

    def restore(self, fitted: Fitted) -> tuple[Floats, float]:
        """A coefficient for each column of X, and the intercept."""
        coef = np.zeros(self.p + 1)
        coef[fitted.live] = fitted.coef / self.sizes[fitted.live]
        return coef[:-1], self.level + float(coef[-1]) + self.problem.intercept_of(coef[:-1])

    def objective(self, columns: Indices, coef: Floats, intercept: float) -> float:
        """½·deviance + ½ρ‖β‖², from X itself and the very numbers that the caller is given."""
        problem, level = self.problem, 0.0
        if problem.uncentred is not None:
            level = math.fsum([intercept, *(problem.uncentred.means[columns] * coef)])
        eta = (
            problem.X[:, columns] @ coef
            + level
            + (0.0 if problem.offset is None else problem.offset)
        )
        ridge = float(np.square(math.sqrt(problem.rho) * coef).sum())
        return 0.5 * (LOSSES[problem.family].deviance(problem.y, eta, problem.weights) + ridge)


def fit_live(
    data: Data, live: Indices, start: Floats | None, cutoff: float, looseness: float = 0.0
) -> Fitted:
    length, width = data[0].shape[1], max(len(live), 1)
    work, point = newton.make_work(length, width), newton.make_point(length, width)
    coef = point[2][newton.COEF, : len(live)]
    coef[:] = 0.0 if start is None else start
    value, bound = newton.fit(data, work, live, point, cutoff, looseness, False)
    means, variances = point[3]
    step = point[2][newton.STEP, : len(live)]
    if not looseness and -math.inf < bound < cutoff and np.abs(step).sum() < _SMALL_STEP:
        coef += step  # too small to change the fit, it still gives the coefficients more digits
    return Fitted(live, coef, max(value, 0.0), bound, means, variances, work[-1][0] + 15_000)


def _first_level(problem: Problem, weights: Floats, offset: Floats) -> float:
    """The empty model's intercept, or a start for it where two classes have an offset."""
    events, highest = float(weights @ problem.y), float(offset.max())
    if problem.family == "binomial":
        return math.log(events / float(weights @ (1 - problem.y))) - float(offset.mean())
    return math.log(events / float(weights @ np.exp(offset - highest))) - highest
