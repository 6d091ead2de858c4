"""A loss as kernels hold it."""

from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.canonical import RISK_SETS, TERM_WEIGHT, CanonicalRows
from exactsubset.numerics.compiling import fields
from exactsubset.numerics.simd import aligned, padded

Y, WEIGHT, OFFSET, CONSTANT = range(4)
ROUNDOFF = 2.0**-53


@fields("f8[:, ::1], f8[:, ::1], i8, i8, i8, f8")
class Form(NamedTuple):
    """`CanonicalRows`, padded to whole vectors with rows of no weight.

    A long vector is made of parts with an entry for each row: one for each class, two for a partial
    likelihood, and otherwise one.
    """

    rows: Floats  # the long vectors Y, WEIGHT, OFFSET and CONSTANT
    times: Floats
    kind: int
    height: int  # of a part
    n_gaps: int
    total_weight: float


def make_form(canonical: CanonicalRows, scale: float) -> Form:
    """Its loss is a share of `scale`."""
    n, times = len(canonical.signs), canonical.times.copy()
    n_parts = 2 if canonical.kind == RISK_SETS else canonical.offset.size // n
    rows = aligned(4, n_parts, padded(n))
    rows[:, :, n:], weights = 0.0, canonical.weights / scale
    for row, values in enumerate((canonical.y, weights, canonical.offset, canonical.constant)):
        rows[row, :, :n] = values
    times[TERM_WEIGHT] /= scale
    total = float(np.sum(weights))
    return Form(rows.reshape(4, -1), times, canonical.kind, padded(n), canonical.n_gaps, total)
