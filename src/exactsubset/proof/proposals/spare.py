"""Proposals of spare columns, by the solver's elimination on the null space."""

from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import fields, hot_subroutine
from exactsubset.numerics.null_space import ABSENT, SPARE_FIRST, SPARE_LAST, find_spare

__all__ = ["ABSENT", "SPARE_FIRST", "SPARE_LAST", "Spare", "make_spare", "propose_spare"]


@fields("f8[:, ::1], i8[::1], f8[:, ::1], i8[::1], i8[::1]")
class Spare(NamedTuple):
    """The arguments of `find_spare`. The checker writes `roles`, and reads `rows` and `pivots`."""

    null: Floats
    roles: Indices
    rows: Floats
    pivots: Indices
    marks: Indices


def make_spare(null: Floats, errors: Floats) -> Spare:
    own, (roles, marks) = np.column_stack([null, errors]), np.zeros((2, null.shape[1]), np.int64)
    return Spare(own, roles, np.empty_like(own), np.zeros(len(own), np.int64), marks)


@hot_subroutine
def propose_spare(spare: Spare) -> int:
    """Returns the number of null vectors on the columns that are present."""
    return find_spare(spare.null, spare.roles, spare.rows, spare.pivots, spare.marks)[0]
