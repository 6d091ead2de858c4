"""The fit of one subset as closely as can be: with dependent columns, outliers and signs."""

import math

import numpy as np
from scipy.linalg import qr, solve_triangular
from scipy.linalg.lapack import dpotrf

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.likelihood.design import Design, Fitted, fit_live
from exactsubset.likelihood.passes import WEIGHT, Y, deduction
from exactsubset.numerics.columns import lengths_of
from exactsubset.numerics.precise import PreciseData
from exactsubset.numerics.signs import Pull, choose_columns
from exactsubset.numerics.simd import aligned

_CLEARLY_INDEPENDENT = 1e-10
_LIGHTEST_ROW = 1e-20  # of the heaviest, so that a basis also spans the rows with no curvature
_LARGEST_COEFFICIENT = 1e13  # past it, rounding alone would decide a model's predictions
_QUICKLY_REDUCED = 1e8  # multiplications
_SLOPE_MARGIN = 1e-9
_FAR = 1e3  # times the root mean square of a column's other cells


def independent(design: Design, precise: PreciseData, columns: Indices) -> Mask:
    """The columns that count toward the rank, by the convention of least squares."""
    lengths = design.prepared.lengths[columns]
    nonzero = lengths > 0
    if design.rho or not nonzero.any():
        return nonzero
    block = design.prepared.X.T[columns[nonzero]] / lengths[nonzero, None]
    margin = _CLEARLY_INDEPENDENT + len(block) * design.n * 2.0**-52
    if dpotrf(block @ block.T - margin * np.eye(len(block)))[1]:
        return precise.fit(columns, often=design.n * design.p**2 < _QUICKLY_REDUCED).kept
    return nonzero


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
        fit, coef = plain(used), np.zeros(design.p + 1)
        coef[fit.live], residuals = fit.coef, design.residuals(fit.means)
        margin = _SLOPE_MARGIN * math.sqrt(design.length) * float(np.linalg.norm(residuals))
        return Pull(coef[columns], design.products(residuals, columns), margin)

    if signs is None or not signs[columns].any():
        return (plain(np.ones(len(columns), dtype=bool), cutoff),) * 2
    used, wider = choose_columns(signs[columns], pull)
    return plain(used), plain(wider)


def _refine(design: Design, columns: Indices, cutoff: float) -> Fitted:
    """Where Newton's method stalls, go on in an orthogonal basis, then under the fit's weights."""
    best = design.fit(columns, cutoff=cutoff)
    live, matrix = best.live, design.data.columns
    if design.data.huge[live].any() and not (best.agreed or best.bound >= cutoff):
        best = _better(design, best, _without_huge_rows(design, live))
    weights, latest = np.ones(design.length), best.coef
    for attempt in range(0 if design.rho or not 0 < len(live) <= design.n else 4):
        if best.agreed or best.bound >= cutoff:
            break
        triangle = qr((matrix[live] * np.sqrt(weights)).T, mode="r")[0][: len(live)]
        if not triangle.diagonal().all():
            break
        basis = aligned(len(live), design.length)
        basis[:] = solve_triangular(triangle, matrix[live], trans="T")
        # Each column then has the mean curvature, of which the damping is a share.
        size = math.sqrt(weights.sum())
        basis *= size
        # A fit that stalled may have run far off along a direction that it could not see.
        start = triangle @ latest / size if attempt else None
        data = design.data._replace(columns=basis, huge=0 * design.data.huge)
        other = fit_live(data, np.arange(len(live)), start, cutoff)
        other = other._replace(live=live, coef=solve_triangular(triangle, other.coef * size))
        latest, best = other.coef, _better(design, best, other)
        weights = other.variances + _LIGHTEST_ROW * other.variances.max(initial=1e-200)
    return best


def _without_huge_rows(design: Design, live: Indices) -> Fitted:
    """A huge cell holds up Newton's method, although the fit may well send its row far off."""
    rows, largest = design.data.rows.copy(), np.abs(design.data.columns[live]).max(axis=0)
    far = (largest > _FAR) & (rows[Y] == 0)
    rows[WEIGHT, far] = 0.0
    fitted = fit_live(design.data._replace(rows=rows), live, None, math.inf)
    return fitted._replace(means=np.where(far, 0.0, fitted.means))


def _better(design: Design, best: Fitted, other: Fitted) -> Fitted:
    """The better fit and the better bound. `other` is of altered data, so both are checked."""
    bound, means = other.bound - _deduction(design, other), other.means
    if not bound > best.bound:
        bound, means = best.bound, best.means
    usable = np.abs(other.coef).max() <= _LARGEST_COEFFICIENT
    value, ticks = _value_of(design, other) if usable else math.inf, best.ticks + 4 * other.ticks
    if value <= max(best.value, _value_of(design, best)) * (1 + 1e-12):
        best = other._replace(value=value)
    return best._replace(bound=bound, means=means, ticks=ticks)


def _value_of(design: Design, fitted: Fitted) -> float:
    coef, intercept = design.restore(fitted)
    columns = fitted.live[len(design.shared) :]
    return design.objective(columns, coef[columns], intercept) / design.scale


def _deduction(design: Design, fitted: Fitted) -> float:
    """With what is left of the products, at coefficients as large as the fit's own."""
    residuals = design.residuals(fitted.means)
    products, length = design.products(residuals, fitted.live), lengths_of(residuals[None])[0]
    taken = deduction(design.data, fitted.live, products, residuals, length)
    return taken + 2 * float(np.abs(products) @ np.abs(fitted.coef)) * (not design.rho)
