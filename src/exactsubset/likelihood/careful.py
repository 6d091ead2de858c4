"""The fit of one subset as closely as can be: with dependent columns, outliers and signs."""

import math

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.lapack import dpotrf

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.likelihood.design import Design, Fitted, block_of, fit_live, with_columns
from exactsubset.likelihood.passes import deduction
from exactsubset.likelihood.records import HELD, STATE
from exactsubset.losses.canonical import SOFTMAX
from exactsubset.losses.compiled.form import WEIGHT, Y
from exactsubset.numerics.precise import PreciseData
from exactsubset.numerics.signs import Pull, choose_columns
from exactsubset.numerics.simd import aligned
from exactsubset.runtime.stopping import should_stop

_CLEARLY_INDEPENDENT = 1e-10
_LIGHTEST_ROW = 1e-20  # of the heaviest, so that a basis also spans the rows with no curvature
_LARGEST_COEFFICIENT = 1e13  # past it, rounding alone would decide a model's predictions
_QUICKLY_REDUCED = 1e8  # multiplications
_SLOPE_MARGIN = 1e-9
_FAR = 1e3  # times the root mean square of a column's other cells


def is_clearly_independent(gram: Floats, n_rows: int) -> bool:
    """For the Gram matrix of columns of unit length."""
    margin = _CLEARLY_INDEPENDENT + len(gram) * n_rows * 2.0**-52
    return not dpotrf(gram - margin * np.eye(len(gram)))[1]


def independent(design: Design, precise: PreciseData, columns: Indices) -> Mask:
    """The columns that count toward the rank, by the convention of least squares."""
    lengths = design.prepared.lengths[columns]
    nonzero = lengths > 0
    if design.rho or design.has_full_rank or not nonzero.any():
        return nonzero
    known, kept = design.last_independent
    if np.array_equal(known, columns):  # a subset is evaluated, examined and solved in turn
        return kept
    block, kept = design.prepared.X.T[columns[nonzero]] / lengths[nonzero, None], nonzero
    if not is_clearly_independent(block @ block.T, block.shape[1]):
        kept = precise.fit(columns, often=design.n * design.p**2 < _QUICKLY_REDUCED).kept
    design.last_independent = columns.copy(), kept
    return kept


def fit_subset(
    design: Design,
    precise: PreciseData,
    columns: Indices,
    signs: Floats | None,
    cutoff: float = math.inf,
) -> tuple[Fitted, Fitted]:
    """The fit under these signs of X's columns, and the one whose dual point bounds it."""
    fits = dict[bytes, Fitted]()

    def plain(used: Mask, cutoff: float = math.inf) -> Fitted:
        if (key := used.tobytes()) not in fits:
            some = columns[used]
            fits[key] = _refine(design, some[independent(design, precise, some)], cutoff)
        return fits[key]

    def pull(used: Mask) -> Pull:
        fit, coef = plain(used), np.zeros(len(design.sizes))
        coef[fit.live], (residuals, length) = fit.coef, design.residuals(fit.point)
        margin = _SLOPE_MARGIN * math.sqrt(design.length) * length
        return Pull(coef[columns], design.products(residuals, columns), margin)

    if signs is None or not signs[columns].any():
        return (plain(np.ones(len(columns), dtype=bool), cutoff),) * 2
    used, wider = choose_columns(signs[columns], pull)
    return plain(used), plain(wider)


def _refine(design: Design, columns: Indices, cutoff: float) -> Fitted:
    """Where Newton's method stalls, go on in an orthogonal basis, then under the fit's weights."""
    best, data = design.fit(columns, cutoff=cutoff), design.data
    live, step, is_rowwise = best.live, design.n_predictors, data.form.kind < SOFTMAX
    if is_rowwise and data.huge[live].any() and not (best.agreed or best.bound >= cutoff):
        best = _better(design, best, _without_huge_rows(design, live))
    weights, latest, width = np.ones(data.form.height), best.coef, len(live) // step
    for attempt in range(0 if design.rho or not 0 < width <= design.n else 4):
        if best.agreed or best.bound >= cutoff or should_stop():
            break
        block = block_of(data, live)
        triangle = qr((block * np.sqrt(weights)).T, mode="r")[0][:width]
        if not triangle.diagonal().all():
            break
        # Each column then has the mean curvature, beside which a pivot is judged.
        triangle /= math.sqrt(weights.sum())
        basis = aligned(*block.shape)
        basis[:] = solve_triangular(triangle, block, trans="T")
        # A fit that stalled may have run far off along a direction that it could not see.
        start = (triangle @ latest.reshape(width, step)).ravel() if attempt else None
        other = fit_live(with_columns(data, basis), np.arange(len(live)), start, cutoff)
        latest = solve_triangular(triangle, other.coef.reshape(width, step)).ravel()
        best = _better(design, best, other._replace(live=live, coef=latest))
        if is_rowwise:
            weights = other.point[HELD] + _LIGHTEST_ROW * other.point[HELD].max(initial=1e-200)
    return best


def _without_huge_rows(design: Design, live: Indices) -> Fitted:
    """A huge cell holds up Newton's method, although the fit may well send its row far off."""
    form = design.data.form
    rows, largest = form.rows.copy(), np.abs(block_of(design.data, live)).max(axis=0)
    far = (largest > _FAR) & (rows[Y] == 0)
    rows[WEIGHT, far] = 0.0
    fitted = fit_live(design.data._replace(form=form._replace(rows=rows)), live, None, math.inf)
    fitted.point[STATE, far] = 0.0
    return fitted


def _better(design: Design, best: Fitted, other: Fitted) -> Fitted:
    """The better fit and the better bound. `other` is of altered data, so both are checked."""
    bound, point = other.bound - _deduction(design, other), other.point
    if not bound > best.bound:
        bound, point = best.bound, best.point
    usable = np.abs(other.coef).max() <= _LARGEST_COEFFICIENT
    value, ticks = _value_of(design, other) if usable else math.inf, best.ticks + 4 * other.ticks
    if value <= max(best.value, _value_of(design, best)) * (1 + 1e-12):
        best = other._replace(value=value)
    return best._replace(bound=bound, point=point, ticks=ticks)


def _value_of(design: Design, fitted: Fitted) -> float:
    (coef, intercept), columns = design.restore(fitted), design.columns_of(fitted.live)
    return design.objective(columns, coef[..., columns], intercept) / design.scale


def _deduction(design: Design, fitted: Fitted) -> float:
    """With what is left of the products, at coefficients as large as the fit's own."""
    residuals, length = design.residuals(fitted.point)
    products = design.products(residuals, fitted.live)
    taken = deduction(design.data, fitted.live, np.ones(len(products)), products, residuals, length)
    return taken + 2 * float(np.abs(products) @ np.abs(fitted.coef)) * (not design.rho)
