"""The fit of one subset as closely as can be: with dependent columns, outliers and signs."""

import math

import numpy as np
from scipy.linalg import qr, solve_triangular

from exactsubset.numerics.likelihood.design import Design, Fitted, fit_live
from exactsubset.numerics.likelihood.passes import FURTHEST_MOVE
from exactsubset.numerics.precise import PreciseData
from exactsubset.numerics.signs import Pull, choose_columns
from exactsubset.numerics.simd import aligned
from exactsubset.problem import Floats, Indices, Mask
from exactsubset.problem.centring import lengths_of

_CLEARLY_INDEPENDENT = 1e-10
_LIGHTEST_ROW = 1e-20  # of the heaviest, so that a basis also spans the rows with no curvature
_LARGEST_COEFFICIENT = 1e13  # past it, rounding alone would decide a model's predictions
_QUICKLY_REDUCED = 1e8  # multiplications
_SLOPE_MARGIN = 1e-9


def independent(design: Design, precise: PreciseData, columns: Indices) -> Mask:
    """The columns that count toward the rank, by the convention of least squares."""
    block = design.data[0][columns]
    nonzero = np.asarray(block.any(axis=1))
    if design.problem.rho or not nonzero.any():
        return nonzero
    gram = block[nonzero] @ block[nonzero].T / design.length
    margin = _CLEARLY_INDEPENDENT + len(gram) * design.length * 2.0**-52
    try:
        np.linalg.cholesky(gram - margin * np.eye(len(gram)))
    except np.linalg.LinAlgError:
        return precise.fit(columns, often=design.length * design.p**2 < _QUICKLY_REDUCED).kept
    return nonzero


def fit_subset(
    design: Design, precise: PreciseData, columns: Indices, cutoff: float = math.inf
) -> tuple[Fitted, Fitted]:
    """The fit under the problem's signs, and the one whose dual point bounds it."""
    signs, fits = design.problem.rules.signs, dict[bytes, Fitted]()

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
    live, (matrix, rows, ridge, highest) = best.live, design.data
    weights = np.ones(design.length)
    for attempt in range(0 if design.problem.rho or not 0 < len(live) <= len(design.turns) else 4):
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
        start = triangle @ best.coef / size if attempt else None
        other = fit_live((basis, rows, ridge, highest), np.arange(len(live)), start, cutoff)
        other = other._replace(live=live, coef=solve_triangular(triangle, other.coef * size))
        if not (other.bound > best.bound and _is_orthogonal(design, live, other.means)):
            other = other._replace(bound=best.bound, means=best.means)
        if np.abs(other.coef).max() > _LARGEST_COEFFICIENT:
            return best._replace(bound=other.bound, means=other.means)
        best = other._replace(ticks=best.ticks + 4 * other.ticks)
        weights = best.variances + _LIGHTEST_ROW * best.variances.max(initial=1e-200)
    return best


def _is_orthogonal(design: Design, live: Indices, means: Floats) -> bool:
    residuals = design.residuals(means)
    reach = math.sqrt(design.length) * lengths_of(residuals[None])[0]
    return bool((np.abs(design.products(residuals, live)) <= FURTHEST_MOVE * reach).all())
