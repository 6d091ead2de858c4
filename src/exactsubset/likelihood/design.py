"""A problem's rows as the kernels want them, and the fit on one set of columns."""

import math
from typing import Any, NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood import newton
from exactsubset.likelihood.passes import combine, correlate
from exactsubset.likelihood.records import (
    COEF,
    KEPT,
    SPENT,
    STEP,
    Data,
    Work,
    make_point,
    make_work,
)
from exactsubset.likelihood.standardising import standardise
from exactsubset.losses import compiled
from exactsubset.losses.canonical import SOFTMAX
from exactsubset.losses.compiled.form import make_form
from exactsubset.losses.compiled.risk_sets import N_SUMS
from exactsubset.numerics.precise import accurate_product
from exactsubset.problem.preparing import Prepared

# Of a node that is bounded by the fit of all its columns: the most free ones, and the most in all.
MOST_FREE, MOST_FITTED = 200, 2500
_AGREED = 1e-9
_SMALL_STEP = 0.01


class Fitted(NamedTuple):
    """Fits are shares of the scale. The arrays are in the kernels' terms."""

    live: Indices
    coef: Floats
    value: float
    bound: float
    point: Floats  # the state and the spread of the dual point behind the bound
    ticks: float

    @property
    def agreed(self) -> bool:
        return self.value - max(self.bound, 0.0) <= _AGREED * self.value + newton.PERFECT


class Design:
    """Coefficients of 0 give the empty model, whose fit is `scale`.

    A kernel's coefficient is that of the prepared X times `sizes`. The `shared` parameters, which
    every subset has, are the intercepts'.
    """

    def __init__(self, prepared: Prepared, rho: float) -> None:
        given, loss = prepared.rows, prepared.loss
        self.prepared, self.rho, self.p = prepared, rho, given.X.shape[1]
        self.has_full_rank = False  # set by one who knows it, to spare tests of each subset
        self.last_independent = np.empty(0, np.int64), np.empty(0, bool)
        weights = np.ones(len(given.y)) if given.weights is None else given.weights
        eta = given.linear_predictor(np.zeros(self.p), prepared.null_intercept)
        # Where the empty model is perfect, a share of its fit would be a share of rounding error.
        self.scale = max(0.5 * prepared.total, 1e-9 * loss.rounding_deviance(given.y, weights))
        if not 1e-290 < self.scale < 1e290:
            raise ValueError("the weights, counts or exposures are past float64; rescale them")
        # An infimum of 0 is never reached, so a fit this near it counts as perfect.
        self.slack = min(100 * newton.PERFECT, prepared.negligible_fit / self.scale)

        canonical = loss.canonical_rows(given.y, weights, eta)
        form, self.n = make_form(canonical, self.scale), len(canonical.signs)
        self.length, self._n_classes = form.rows.shape[1], len(eta.T) * (form.kind == SOFTMAX)
        # Only a ridge tells apart coefficients that differ by the same amount in every class.
        self.n_predictors = step = max(self._n_classes - (not rho), 1)
        intercepts = canonical.signs[None] if canonical.intercepts is None else canonical.intercepts
        found = standardise(prepared, canonical, intercepts[: len(intercepts) * prepared.intercept])
        self.shared = np.arange(self.p * step, len(found.sizes) * step)
        self._centres, sizes = found.centres[: self.p], found.sizes
        sizes[: self.p] /= prepared.divisors
        self.sizes = np.repeat(sizes, step)
        with np.errstate(over="ignore"):  # a smaller ridge only lowers a bound
            ridge = np.minimum((math.sqrt(rho / self.scale) / self.sizes) ** 2, 1e200)
        ridge[self.shared] = 0.0
        self.data = Data(
            form, found.columns, found.codes, found.values, np.repeat(found.addresses, step), ridge,
            np.repeat(found.huge, step), int(np.count_nonzero(found.addresses < 0)), step,
        )  # fmt: skip

    def parameters(self, columns: Indices) -> Indices:
        step = self.n_predictors
        return columns if step == 1 else (step * columns[:, None] + np.arange(step)).ravel()

    def live(self, columns: Indices) -> Indices:
        return np.concatenate([self.shared, self.parameters(columns)])

    def columns_of(self, live: Indices) -> Indices:
        return live[len(self.shared) :: self.n_predictors] // self.n_predictors

    def fit(self, columns: Indices, cutoff: float = math.inf, enough: float = 0.0) -> Fitted:
        """To the last digits, or until the bound reaches the cutoff, or to about `enough`."""
        if enough:
            return fit_live(self.data, self.live(columns), None, 2.0, enough / 4)
        return fit_live(self.data, self.live(columns), None, cutoff)

    def residuals(self, point: Floats) -> tuple[Floats, float]:
        """Of a dual point; and the length beside which their products are judged."""
        residuals, form = np.zeros(self.length), self.data.form
        sums = np.empty((N_SUMS, form.times.shape[1]))
        return residuals, compiled.weigh_residuals(form, point[0], point[1], sums, residuals)

    def dual_value(self, point: Floats) -> float:
        form = self.data.form
        sums = np.empty((N_SUMS, form.times.shape[1]))
        return compiled.dual_value(form, point[0], point[1], sums, np.empty(self.length))

    def products(self, vector: Floats, live: Indices) -> Floats:
        products = np.empty(len(live))
        correlate(self.data, self._work_for_passes(len(live)), live, vector, products)
        return products

    def image(self, live: Indices, coef: Floats) -> Floats:
        image = np.zeros(self.length)
        combine(self.data, self._work_for_passes(len(live)), live, coef, image)
        return image

    def restore(self, fitted: Fitted) -> tuple[Floats, Any]:
        """A coefficient for each column of the prepared X, and the intercept of the caller's.

        With several classes there is a row of coefficients and an intercept for each, and each
        column's add up to 0.
        """
        flat, level = np.zeros(len(self.sizes)), self.prepared.null_intercept
        flat[fitted.live] = fitted.coef / self.sizes[fitted.live]
        table = flat.reshape(-1, self.n_predictors).T
        if self._n_classes:
            table = np.vstack([table, np.zeros((self._n_classes - len(table), table.shape[1]))])
            table -= table.mean(axis=0)
        coef, own = table[:, : self.p], table[:, self.p :].ravel()
        if len(own):
            shifts = [self._centres * self.prepared.restore(row) for row in coef]
            totals = [-math.fsum(row[row != 0]) for row in shifts]
            level = np.reshape(level + own + totals, np.shape(level))
        return coef if self._n_classes else coef[0], level if np.ndim(level) else float(level)

    def objective(self, columns: Indices, coef: Floats, intercept: float | Floats) -> float:
        """½·deviance + ½ρ‖β‖², from the rows and the very numbers that the caller is given."""
        given, loss = self.prepared.rows, self.prepared.loss
        levels = np.atleast_1d(intercept)
        rows = np.broadcast_to(coef / self.prepared.divisors[columns], (len(levels), len(columns)))
        eta = np.array(
            [accurate_product(given.X, columns, *one) for one in zip(rows, levels, strict=True)]
        )
        eta += 0.0 if given.offset is None else given.offset
        ridge = float(np.square(math.sqrt(self.rho) * coef).sum())
        deviance = loss.deviance(given.y, eta.T if np.ndim(intercept) else eta[0], given.weights)
        return math.inf if math.isnan(deviance + ridge) else 0.5 * (deviance + ridge)

    def _work_for_passes(self, width: int) -> Work:
        """With no room for blocks of rows, which would be large for wide data."""
        work = make_work(self.data, 0)
        short = np.zeros((len(work.short), width + 4))
        short[KEPT] = 1.0
        return work._replace(short=short, places=np.empty((3, width + 4), np.int64))


def block_of(data: Data, live: Indices, rows: slice = slice(None)) -> Floats:
    """A copy of the columns of these parameters, one to a row."""
    addresses = data.addresses[live[:: data.n_predictors]]
    block = np.zeros((len(addresses), len(data.form.rows[0, : data.form.height][rows])))
    block[addresses >= 0] = data.columns[addresses[addresses >= 0] // data.form.height, rows]
    for place in np.flatnonzero(addresses < 0):
        code, category = divmod(-1 - int(addresses[place]), 64)
        block[place] = data.values[category, rows] * (data.codes[category, rows] == code)
    return block


def with_columns(data: Data, columns: Floats, huge: Indices | int = 0) -> Data:
    """The same loss on other columns, with no ridge. `huge` is by parameter."""
    addresses = np.repeat(data.form.height * np.arange(len(columns)), data.n_predictors)
    return data._replace(
        columns=columns,
        addresses=addresses,
        ridge=np.zeros(len(addresses)),
        huge=0 * addresses + huge,
    )


def fit_live(
    data: Data, live: Indices, start: Floats | None, cutoff: float, looseness: float = 0.0
) -> Fitted:
    work, point = make_work(data, max(len(live), 1)), make_point(data, max(len(live), 1))
    coef, step = point.coefs[COEF, : len(live)], point.coefs[STEP, : len(live)]
    coef[:] = 0.0 if start is None else start
    value, bound = newton.fit(data, work, live, point, cutoff, looseness, False)
    if not looseness and -math.inf < bound < cutoff and np.abs(step).sum() < _SMALL_STEP:
        # Too small to change the fit, unless a cell is huge, it gives the coefficients more digits.
        coef += step * (not data.huge[live].any())
    return Fitted(live, coef, max(value, 0.0), bound, point.rows, work.ticks[SPENT] + 15_000)
