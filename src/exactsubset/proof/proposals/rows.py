"""Proposals about the rows."""

from exactsubset.arrays import Floats, Indices
from exactsubset.problem.data import Rows


def read_only(array: Floats) -> Floats:
    """A view through which the solver's code cannot change the checker's numbers."""
    view = array.view()
    view.flags.writeable = False
    return view


def equal_rows(X: Floats, y: Floats, offset: Floats | None) -> tuple[Indices, Indices] | None:
    """One of each set of equal rows, and each row's place among those; or None."""
    logs = None if offset is None else read_only(offset)
    return Rows(read_only(X), read_only(y), None, logs).merging()
