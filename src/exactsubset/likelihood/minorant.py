"""A quadratic below a rowwise loss, which stands in for it on tall data.

Where |b‴| ≤ b″, a row whose η moves by at most r keeps the share 2(e^−r − 1 + r)/r² of its
curvature. So the quadratic q with those shares lies below the loss f while every row keeps to its
range. Let the ranges cover the ellipsoid in which q is below a ceiling, and let that hold the point
where q touches f. Then f, being convex, is above the ceiling outside it. Hence f ≥ min(q, ceiling)
everywhere.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.conditioning import Columns
from exactsubset.likelihood.design import MOST_FREE, Design, block_of, with_columns
from exactsubset.likelihood.passes import FURTHEST_MOVE
from exactsubset.likelihood.records import Data
from exactsubset.likelihood.tangent import hessian_of
from exactsubset.losses.canonical import EXPONENTIAL, LOGISTIC, SQUARE, CanonicalRows
from exactsubset.losses.compiled import measure
from exactsubset.losses.compiled.form import CONSTANT, ROUNDOFF, WEIGHT, make_form
from exactsubset.numerics.simd import aligned
from exactsubset.runtime.stopping import should_stop

_FEWEST_ROWS, _ROWS_A_COLUMN = 5000, 100
_WIDEST_RANGE = 1.0  # of a typical row, past which the quadratic's tree would be far larger
_MOST_ROUNDS = 6
_NULL = 1e-13  # an eigenvalue of H, as a share of the largest
_SPARE = 1e-4  # of the curvature, which is given up so that rounding cannot matter
_CHUNK = 2048  # rows


class Minorant(NamedTuple):
    """The quadratic as a loss on a few rows, with a column for each of some sorted parameters."""

    data: Data
    live: Indices
    ceiling: float

    def standing_in(self, columns: Columns) -> Columns:
        return Columns(self.data, *(np.searchsorted(self.live, part) for part in columns[1:]))


class Evidence(NamedTuple):
    """What a checker needs. In the coordinates of the columns X·`basis`, the curvature is 1."""

    basis: Floats
    centre: Floats  # where the quadratic touches the loss
    ranges: Floats


def is_tall(design: Design, n_columns: int) -> bool:
    form = design.data.form
    if form.kind not in (LOGISTIC, EXPONENTIAL) or form.n_gaps or n_columns > MOST_FREE:
        return False
    return design.n >= max(_FEWEST_ROWS, _ROWS_A_COLUMN * n_columns)


def find_minorant(
    design: Design, columns: Indices, near: Indices, ceiling: float, widest: float = _WIDEST_RANGE
) -> tuple[Minorant, Evidence] | None:
    """On these columns, touching the loss at the fit of those that are `near`."""
    data, live, fit = design.data, np.sort(design.live(columns)), design.fit(near, enough=1e-6)
    point, weights = np.empty((2, design.length)), data.form.rows[WEIGHT]
    eta = design.image(fit.live, fit.coef)
    value = measure(data.form, eta, eta, 0.0, point[0], point[1])
    value -= 32 * (design.length + len(live) ** 2) * ROUNDOFF * _size_of_terms(data, value)
    gradient, ranges = design.products(design.residuals(point)[0], live), np.full(len(eta), 1e-3)
    for attempt in range(0 if data.huge[live].any() else _MOST_ROUNDS):
        spread = point[1] * _share_kept(ranges)
        squares, axes = np.linalg.eigh(hessian_of(data, live, spread))
        spans = squares > _NULL * squares[-1]
        roots = np.sqrt(squares[spans] * (1 - _SPARE))
        basis = axes[:, spans] / roots
        step = gradient @ basis
        floor = value - 0.5 * float(step @ step)
        radius = 1.001 * math.sqrt(2 * max(ceiling - value, 0.0) + float(step @ step))
        typical = radius * math.sqrt(len(roots) / float(weights @ spread))
        if should_stop() or not typical < widest * (2 if attempt else 1):
            break
        found = _survey(
            data, live, basis, axes[:, ~spans], step, radius, (attempt > 0) * weights * spread
        )
        needed, gram, furthest_move = found
        if furthest_move > FURTHEST_MOVE * math.sqrt(design.length):
            break
        if attempt and (needed <= ranges).all():
            if not np.linalg.eigvalsh(gram)[0] > 1 + 0.5 * _SPARE:
                break
            factor = (axes[:, spans] * roots).T
            centre = factor[:, np.searchsorted(live, fit.live)] @ fit.coef
            quadratic = _as_loss(data, live, factor, centre + step, floor)
            return Minorant(quadratic, live, ceiling), Evidence(basis, centre, ranges)
        growth = 1.1 if attempt else 1.05 / _share_kept(np.maximum(needed, typical))
        ranges = np.maximum(ranges, needed * growth)
    return None


def _size_of_terms(data: Data, value: float) -> float:
    rows = data.form.rows
    return 1.0 + abs(value) + 2 * float(rows[WEIGHT] @ np.abs(rows[CONSTANT]))


def _share_kept(ranges: Floats) -> Floats:
    return np.asarray(2 * (np.expm1(-ranges) + ranges) / ranges**2)


def _survey(
    data: Data, live: Indices, basis: Floats, null: Floats, step: Floats, radius: float,
    weights: Floats,
) -> tuple[Floats, Floats, float]:  # fmt: skip
    """The range that each row needs; the weighted Gram matrix; and the length of X·`null`."""
    needed, gram, squares = np.empty(len(weights)), np.zeros((len(step),) * 2), 0.0
    for start in range(0, len(weights), _CHUNK):
        rows = slice(start, start + _CHUNK)
        block = block_of(data, live, rows)
        squares += float(np.square(null.T @ block).sum())
        block = basis.T @ block
        needed[rows] = np.abs(step @ block) + radius * np.sqrt(np.einsum("ij,ij->j", block, block))
        if weights[rows].any():
            block *= np.sqrt(weights[rows])
            gram += block @ block.T
    return needed, gram, math.sqrt(squares)


def _as_loss(data: Data, live: Indices, factor: Floats, lowest: Floats, floor: float) -> Data:
    """floor + ½‖`factor`·β − `lowest`‖², with a row for each parameter."""
    ones, offset = np.ones(len(live)), np.pad(-lowest, (0, len(live) - len(lowest)))
    form = make_form(CanonicalRows(SQUARE, ones, 0 * ones, ones, offset, floor / len(live)), 1.0)
    sizes = np.linalg.norm(factor, axis=0) / math.sqrt(form.height) + 1e-100
    columns = aligned(len(live), form.height)
    columns[:] = np.pad(factor / sizes, ((0, form.height - len(factor)), (0, 0))).T
    codes, values = data.codes[:0, :0].copy(), data.values[:0, :0].copy()
    own = with_columns(data._replace(form=form, codes=codes, values=values, n_codes=0), columns)
    return own._replace(ridge=np.minimum(data.ridge[live] / sizes**2, 1e200))
