"""A node's columns in a form that Newton's method can work with, where some are nearly dependent.

A total that was rounded apart from its parts leaves a tiny difference, which H cannot resolve. That
difference becomes a column of its own, which every subset gets free, and the total loses it and
becomes exactly dependent. Each subset then spans no less than it did, so a bound stays true.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import qr

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.design import block_of, with_columns
from exactsubset.likelihood.records import Data
from exactsubset.numerics.simd import aligned

NEARLY_DEPENDENT = 2e-6  # a singular value whose square is too near the rounding of H
_ROUNDING = 1e-13  # and one that is only the rounding of an exact dependence
_NEGLIGIBLE = 1e-4


class Columns(NamedTuple):
    """Data, the parameters in it that are always in, and the free ones."""

    data: Data
    fixed: Indices
    free: Indices


def condition(plain: Columns) -> tuple[Columns, Floats]:
    """Also the weights of the free columns in each near dependence. There must be no ridge."""
    data, live, step = plain.data, np.append(plain.fixed, plain.free), plain.data.n_predictors
    block, length, n_fixed = (
        block_of(data, live),
        math.sqrt(data.form.height),
        len(plain.fixed) // step,
    )
    differences, weights = [], []
    for spare, null in _dependences(block / length):
        # Tiny weights would leave a near dependence behind whenever one of their columns goes.
        others = np.setdiff1d(np.flatnonzero(np.abs(null) > _NEGLIGIBLE), spare)
        spanned = np.linalg.lstsq(block[others].T, block[spare])[0] @ block[others]
        if (size := np.linalg.norm(block[spare] - spanned) / length) > _ROUNDING:
            differences.append((block[spare] - spanned) / size)
            block[spare] = spanned
            weights.append(null[n_fixed:])
    if not differences:
        return plain, np.empty((0, len(plain.free) // step))
    columns = aligned(len(differences) + len(block), data.form.height)
    np.concatenate([differences, block], out=columns)
    fixed, free = np.split(np.arange(len(columns) * step), [(len(differences) + n_fixed) * step])
    huge = np.pad(data.huge[live], (len(differences) * step, 0))
    return Columns(with_columns(data, columns, huge), fixed, free), np.array(weights)


def _dependences(block: Floats) -> Iterator[tuple[int, Floats]]:
    """Each makes one column a combination of columns that are no such combination."""
    _, lengths, axes = np.linalg.svd(np.linalg.qr(block.T, mode="r"), full_matrices=False)
    if len(null := axes[lengths < NEARLY_DEPENDENT]):
        spares = qr(null, mode="r", pivoting=True)[1][: len(null)]
        yield from zip(spares.tolist(), np.linalg.solve(null[:, spares], null), strict=True)
