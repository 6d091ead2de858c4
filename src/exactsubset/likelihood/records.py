"""What the kernels of Newton's method pass to one another.

A parameter is a column's coefficient in one linear predictor. A fit lists its `live` parameters,
column by column, and short vectors follow that order.
"""

from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses.compiled.form import Form
from exactsubset.losses.compiled.risk_sets import N_SUMS
from exactsubset.numerics.compiling import fields, inlined
from exactsubset.numerics.simd import LANES, aligned, padded

BLOCK_ROWS = 256
MOST_CATEGORIES = 63
# Of a column with huge cells: whether each may also move by a small share of itself.
LENIENT, STRICT = 1, 2

# Rows of `Point.coefs`, and of `Point.rows`.
COEF, STEP, VARIANCE, CURVATURE = range(4)
STATE, HELD = range(2)
# Rows of `Work.long`, of `Work.short` and of `Work.places`.
ETA, IMAGE, RESIDUAL, FITTED, SPREAD, DUAL = range(6)
GRADIENT, PRODUCTS, DIRECTION, KEPT, COEF_LEFT, VARIANCE_LEFT, FACTORS = range(7)
ADDRESSES, PLACES, ROWS = range(3)
SPENT, UNPOLLED = range(2)


@fields(Form, "f8[:, ::1], i8[:, ::1], f8[:, ::1], i8[::1], f8[::1], i8[::1], i8, i8")
class Data(NamedTuple):
    """A loss and its columns, each of mean square 1 but for its huge cells.

    The dummies of a category with many levels are kept as one code and one value for each row.
    """

    form: Form
    columns: Floats  # the others, one to a row
    codes: Indices  # by category and row; `n_codes` where a row has none of its dummies
    values: Floats
    # Of each parameter: where its column starts in `columns`, or else −1 − 64·code − category.
    addresses: Indices
    ridge: Floats  # of each parameter
    huge: Indices  # of each parameter: 0, LENIENT or STRICT
    n_codes: int
    n_predictors: int


@fields("f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1]")
class Point(NamedTuple):
    """One fit. Only a fit that others start from has its `inverse`, VARIANCE and CURVATURE."""

    hessian: Floats
    factor: Floats
    inverse: Floats
    coefs: Floats  # COEF, their Newton STEP, and the diagonals of H⁻¹ and of H
    rows: Floats  # the STATE of the dual point, and the spread that is HELD in H


@fields("f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1], i8[:, ::1]",
        "f8[::1]")  # fmt: skip
class Work(NamedTuple):
    """Scratch space."""

    long: Floats  # ETA to DUAL, the last dual point tried, with entries for each row
    short: Floats  # GRADIENT to FACTORS, with an entry for each live parameter
    block: Floats  # some rows of the live columns
    basis: Floats  # of the parameters that are dropped
    sums: Floats
    by_code: Floats
    places: Indices
    ticks: Floats  # the work SPENT, and how much of it since the last look at the clock


def make_work(data: Data, width: int, most_dropped: int = 0) -> Work:
    """For up to `width` parameters."""
    length, n_times = data.form.rows.shape[1], data.form.times.shape[1]
    long = aligned(6, length)
    long[:, data.form.height * data.n_predictors :] = 0.0  # parts that some forms never write
    n_sums = min(2 * n_times, data.form.height)
    return Work(
        long, np.zeros((7, padded(width))),
        aligned(width + 9, padded(max(BLOCK_ROWS + LANES, n_sums))),
        aligned(most_dropped + 1, padded(width)), np.empty((N_SUMS, n_times)),
        np.zeros((2, data.n_codes + 1)), np.empty((3, max(BLOCK_ROWS, width) + LANES), np.int64),
        np.zeros(2),
    )  # fmt: skip


def make_point(data: Data, width: int) -> Point:
    square, rows = np.zeros((2, width, padded(width))), aligned(2, data.form.rows.shape[1])
    rows[:] = 0.0
    return Point(square[0], square[1], square[1], np.zeros((2, padded(width))), rows)


@inlined
def spend(work: Work, passes: float) -> None:
    """Count the work of so many passes over one column."""
    long, ticks = work.long, work.ticks
    cost = passes * (0.05 * long.shape[1] + 2.0)
    ticks[SPENT], ticks[UNPOLLED] = ticks[SPENT] + cost, ticks[UNPOLLED] + cost
