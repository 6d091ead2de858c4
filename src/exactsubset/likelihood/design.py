"""A problem's rows as the kernels want them, and the fit on one set of columns."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood import newton
from exactsubset.likelihood.passes import (
    CONSTANT,
    LENIENT,
    OFFSET,
    PRESENT,
    STRICT,
    WEIGHT,
    Data,
    Y,
)
from exactsubset.numerics.columns import blocks, lengths_of
from exactsubset.numerics.precise import accurate_product
from exactsubset.numerics.simd import aligned, padded
from exactsubset.problem.huge_cells import HUGE, middles_and_deviations
from exactsubset.problem.preparing import Prepared

MOST_FITTED = 200  # columns, for a bound from the fit of all that a node has
LOOSENESS = 0.12  # how closely such a bound is sought, as a share of its distance from the cutoff
_AGREED = 1e-9
_SMALL_STEP = 0.01
_LOST_IN_SUMS = 5e8  # typical deviations, beside which a column's other cells lose their digits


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
    """Column p is the intercept's. Coefficients of 0 give the empty model, whose fit is `scale`.

    A kernel's coefficient is that of the prepared X times `sizes`.
    """

    def __init__(self, prepared: Prepared, rho: float) -> None:
        given, loss = prepared.rows, prepared.loss
        self.prepared, self.rho, (n, p) = prepared, rho, given.X.shape
        self.n, self.length, self.p = n, padded(n), p
        self.shared = np.arange(p, p + prepared.intercept)
        weights = np.ones(n) if given.weights is None else given.weights
        self.level = 0.0
        if prepared.intercept:
            self.level = loss.null_intercept(given.y, given.weights, given.offset)
        offset = np.full(n, self.level) + (0.0 if given.offset is None else given.offset)
        empty = 0.5 * loss.deviance(given.y, offset, weights)
        # Where the empty model is perfect, a share of its fit would be a share of rounding error.
        self.scale = max(empty, 1e-9 * loss.rounding_deviance(given.y, weights))
        if not 1e-290 < self.scale < 1e290:
            raise ValueError("the weights, counts or exposures are past float64; rescale them")
        # An infimum of 0 is never reached, so a fit this near it counts as perfect.
        self.slack = min(100 * newton.PERFECT, prepared.negligible_fit / self.scale)

        canonical = loss.canonical_rows(given.y, weights, offset)
        rows = aligned(5, self.length)
        rows[:], rows[PRESENT, :n] = 0.0, 1.0
        rows[Y, :n], rows[CONSTANT, :n] = canonical.y, xlogy(canonical.y, canonical.y) - canonical.y
        rows[OFFSET, :n], rows[WEIGHT, :n] = canonical.offset, canonical.weights / self.scale
        columns, huge = self._standardise(canonical.signs)
        with np.errstate(over="ignore"):  # a smaller ridge only lowers a bound
            ridge = np.minimum((math.sqrt(rho / self.scale) / self.sizes) ** 2, 1e200)
        ridge[p] = 0.0
        self.data = Data(columns, rows, ridge, huge, canonical.kind)

    def _standardise(self, signs: Floats) -> tuple[Floats, Indices]:
        """Each column gets a mean of 0 and a mean square of 1, but for its huge cells."""
        prepared, X, n, p = self.prepared, self.prepared.rows.X, self.n, self.p
        columns, reach = aligned(p + 1, self.length), np.zeros(p + 1)
        self._centres, sizes = np.zeros(p + 1), np.ones(p + 1)
        for block in blocks(X):
            columns[:p, :n][:, block] = X[block].T
        columns[:, n:], columns[p, :n] = 0.0, 1.0
        for block in blocks(columns[:p]):
            part = columns[:p][block, :n]
            middles, deviations = middles_and_deviations(part)
            if not prepared.intercept:
                middles, deviations = 0 * middles, deviations + np.abs(middles)
            part -= middles[:, None]
            reach[:p][block] = np.maximum(part.max(axis=1), -part.min(axis=1)) / deviations
            ordinary = np.where(np.abs(part) > HUGE * deviations[:, None], 0.0, part)
            shifts = ordinary.mean(axis=1, keepdims=True) * prepared.intercept
            part -= shifts
            self._centres[:p][block] = middles + shifts[:, 0]
            lengths = lengths_of(ordinary - shifts)
            sizes[:p][block] = np.where(lengths > 0, lengths, deviations) / math.sqrt(self.length)
        constant = np.flatnonzero(prepared.lengths == 0)
        columns[constant], sizes[constant], sizes[p] = 0.0, 1.0, math.sqrt(n / self.length)
        for block in blocks(columns):
            columns[block, :n] *= signs / sizes[block, None]
        self.sizes = sizes / np.append(prepared.divisors, 1.0)
        is_huge = reach > HUGE
        doubtful = is_huge.any() and (
            reach.max() > _LOST_IN_SUMS
            or p >= min(n, 2000)
            or prepared.huge_cells.hidden_rank(np.arange(p)) is not None
        )
        return columns, is_huge * (STRICT if doubtful else LENIENT)

    def live(self, columns: Indices) -> Indices:
        return np.concatenate([self.shared, columns])

    def fit(self, columns: Indices, cutoff: float = math.inf, enough: float = 0.0) -> Fitted:
        """To the last digits, or until the bound reaches the cutoff, or to about `enough`."""
        if enough:
            return fit_live(self.data, self.live(columns), None, 2.0, enough / 4)
        return fit_live(self.data, self.live(columns), None, cutoff)

    def residuals(self, means: Floats) -> Floats:
        return np.asarray(self.data.rows[WEIGHT] * (self.data.rows[Y] - means))

    def products(self, vector: Floats, live: Indices) -> Floats:
        matrix = self.data.columns
        return matrix[live] @ vector if 4 * len(live) < len(matrix) else (matrix @ vector)[live]

    def restore(self, fitted: Fitted) -> tuple[Floats, float]:
        """A coefficient for each column of the prepared X, and the intercept of the caller's."""
        coef = np.zeros(self.p + 1)
        coef[fitted.live] = fitted.coef / self.sizes[fitted.live]
        shifts = self._centres[:-1] * self.prepared.restore(coef[:-1])
        return coef[:-1], math.fsum([self.level, coef[-1], *-shifts[shifts != 0]])

    def objective(self, columns: Indices, coef: Floats, intercept: float) -> float:
        """½·deviance + ½ρ‖β‖², from the rows and the very numbers that the caller is given."""
        given, loss = self.prepared.rows, self.prepared.loss
        eta = accurate_product(given.X, columns, coef / self.prepared.divisors[columns], intercept)
        eta += 0.0 if given.offset is None else given.offset
        ridge = float(np.square(math.sqrt(self.rho) * coef).sum())
        total = 0.5 * (loss.deviance(given.y, eta, given.weights) + ridge)
        return math.inf if math.isnan(total) else total


def fit_live(
    data: Data, live: Indices, start: Floats | None, cutoff: float, looseness: float = 0.0
) -> Fitted:
    length, width = data.columns.shape[1], max(len(live), 1)
    work, point = newton.make_work(length, width), newton.make_point(length, width)
    coef, step = point.coefs[newton.COEF, : len(live)], point.coefs[newton.STEP, : len(live)]
    coef[:] = 0.0 if start is None else start
    value, bound = newton.fit(data, work, live, point, cutoff, looseness, False)
    if not looseness and -math.inf < bound < cutoff and np.abs(step).sum() < _SMALL_STEP:
        # Too small to change the fit, unless a cell is huge, it gives the coefficients more digits.
        coef += step * (not data.huge[live].any())
    means, variances = point.rows
    return Fitted(live, coef, max(value, 0.0), bound, means, variances, work.ticks[0] + 15_000)
