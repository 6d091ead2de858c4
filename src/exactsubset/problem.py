"""Validated input: every public function starts by turning its arguments into these."""

import math
import numbers
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]

# A column counts as a combination of others when it differs from one by no more than this,
# relative to the lengths of the terms: the error of having stored them in float64.
RESOLUTION = 2.0**-51


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise ½‖y − Xβ‖² + ½ρ‖β‖² over β that use at most k units.

    A unit is a group of columns that enter together, or a column on its own. Units are numbered
    in the order of their first columns. X and y may be the caller's memory, and are read-only.
    """

    X: Floats
    y: Floats
    k: int
    rho: float
    unit_of: Indices
    included: Indices  # units
    excluded: Indices  # units
    resolution: float = RESOLUTION

    @cached_property
    def unit_widths(self) -> Indices:
        return np.bincount(self.unit_of)

    @property
    def n_units(self) -> int:
        return len(self.unit_widths)

    @cached_property
    def most_columns(self) -> int:
        """An upper limit on the number of columns in a subset."""
        return int(np.sort(self.unit_widths)[::-1][: min(self.k, self.n_units)].sum())

    def columns_of(self, units: ArrayLike) -> Indices:
        """The columns of these units, sorted."""
        chosen = np.zeros(self.n_units, dtype=bool)
        chosen[np.asarray(units, dtype=np.int64)] = True
        return np.flatnonzero(chosen[self.unit_of])


def make_problem(
    X: ArrayLike,
    y: ArrayLike,
    k: int,
    *,
    rho: float = 0.0,
    include: Iterable[int] | None = (),
    exclude: Iterable[int] | None = (),
    groups: Iterable[Hashable] | None = None,
    resolution: float = RESOLUTION,
) -> Problem:
    """Check the arguments, and raise `ValueError` or `TypeError` naming what is wrong."""
    k, rho = check_count("k", k), check_nonnegative("rho", rho)
    matrix, response = check_data(X, y)
    n_columns = matrix.shape[1]
    unit_of = _number_units(groups, n_columns)
    forced_in = check_columns("include", include, n_columns)
    forced_out = check_columns("exclude", exclude, n_columns)
    _check_no_conflict(forced_in, forced_out, unit_of)
    included, excluded = np.unique(unit_of[forced_in]), np.unique(unit_of[forced_out])
    if len(included) > k:
        noun = "columns" if groups is None else "groups"
        raise ValueError(
            f"include names {len(included)} {noun}, more than k = {k}; "
            f"included {noun} count toward k"
        )
    return Problem(matrix, response, k, rho, unit_of, included, excluded, resolution)


def check_data(X: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """X and y as finite, contiguous, read-only float64 arrays, copied only when need be."""
    matrix, response = _real_array("X", X), _real_array("y", y)
    if matrix.ndim != 2:
        raise ValueError(f"X must have 2 dimensions (rows, columns), but has shape {matrix.shape}")
    if response.ndim == 2 and response.shape[1] == 1:
        response = response[:, 0]
    if response.ndim != 1:
        raise ValueError(f"y must be a single column, but has shape {response.shape}")
    if len(matrix) != len(response):
        raise ValueError(
            f"X and y differ in length: X has {len(matrix)} rows and y has {len(response)}"
        )
    if 0 in matrix.shape:
        raise ValueError(f"X is empty: it has no {'columns' if len(matrix) else 'rows'}")
    if not (matrix.flags.c_contiguous or matrix.flags.f_contiguous):
        matrix = np.ascontiguousarray(matrix)
    response = np.ascontiguousarray(response)
    _check_finite(matrix, response)
    matrix, response = matrix.view(), response.view()
    matrix.flags.writeable = response.flags.writeable = False
    return matrix, response


def check_count(name: str, value: Any, minimum: int = 0) -> int:
    """A whole number of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a whole number (an integer), not {value!r}")
    if not isinstance(value, numbers.Integral) and not float(value).is_integer():
        raise ValueError(f"{name} must be a whole number (an integer), not {value}")
    count = int(value)  # type: ignore[call-overload]
    if count < minimum:
        limit = f"be at least {minimum}" if minimum else "not be negative"
        raise ValueError(f"{name} must {limit}, but is {value}")
    return int(count)


def check_nonnegative(name: str, value: Any) -> float:
    """A finite number of at least 0."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, but is {value}")
    if value < 0:
        raise ValueError(f"{name} must not be negative, but is {value}")
    return float(value)


def check_columns(name: str, columns: Any, n_columns: int) -> Indices:
    """Column numbers within range, in the order given."""
    if columns is None:
        columns = ()
    if isinstance(columns, str | bytes) or not isinstance(columns, Iterable):
        raise TypeError(f"{name} must be a list of column numbers, not {columns!r}")
    listed = list(columns)
    for column in listed:
        if isinstance(column, bool | np.bool_):
            raise TypeError(f"{name} takes column numbers, not a mask; use numpy.flatnonzero")
        if not isinstance(column, numbers.Integral):
            raise TypeError(f"{name} must hold whole column numbers, but holds {column!r}")
        if not 0 <= int(column) < n_columns:
            raise ValueError(
                f"{name} names column {column}, which is out of range: "
                f"X has columns 0 to {n_columns - 1}"
            )
    return np.array(listed, dtype=np.int64)


def _real_array(name: str, values: Any) -> Floats:
    if hasattr(values, "toarray"):
        raise TypeError(f"{name} is a sparse matrix; pass {name}.toarray()")
    if np.ma.is_masked(values):
        raise ValueError(f"{name} has masked (missing) values; drop or fill them first")
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"{name} is ragged: its rows differ in length") from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} is complex; it must hold real numbers")
    if array.dtype.kind in "US":
        raise TypeError(f"{name} holds text; it must be numeric")
    if array.dtype.kind == "O":
        for place, value in np.ndenumerate(array):
            if not isinstance(value, numbers.Number | np.bool_) or isinstance(value, complex):
                kind = "text" if isinstance(value, str | bytes) else type(value).__name__
                where = f" in column {place[1]}" if len(place) == 2 else ""
                raise TypeError(f"{name} holds {kind} ({value!r}){where}; it must be numeric")
    elif array.dtype.kind not in "biuf":
        raise TypeError(f"{name} holds {array.dtype} values; it must be numeric")
    return np.require(array, dtype=np.float64, requirements="A")


def _check_finite(matrix: Floats, response: Floats) -> None:
    def word(value: float) -> str:
        return "NaN" if math.isnan(value) else "infinity"

    with np.errstate(all="ignore"):
        # One pass with no array of X's size: a column's sum is finite if its entries are.
        suspects = np.flatnonzero(~np.isfinite(np.ones(len(matrix)) @ matrix))
        total = float(response @ response)
    for column in suspects:
        for row in np.flatnonzero(~np.isfinite(matrix[:, column])):
            raise ValueError(
                f"X must be finite, but has {word(matrix[row, column])} "
                f"in column {column} (row {row})"
            )
    for row in np.flatnonzero(~np.isfinite(response)):
        raise ValueError(f"y must be finite, but has {word(response[row])} in row {row}")
    if total > 1e300 or (total < 1e-280 and response.any()):
        size = "large" if total > 1 else "small"
        raise ValueError(f"y is too {size} for float64 to hold its sum of squares; rescale it")


def _number_units(groups: Any, n_columns: int) -> Indices:
    if groups is None:
        return np.arange(n_columns)
    if isinstance(groups, str | bytes | dict | set) or not isinstance(groups, Iterable):
        raise TypeError(f"groups must be a list with one label for each column, not {groups!r}")
    labels = list(groups)
    if len(labels) != n_columns:
        raise ValueError(f"groups has {len(labels)} labels, but X has {n_columns} columns")
    numbers_by_label: dict[Hashable, int] = {}
    for column, label in enumerate(labels):
        if not isinstance(label, Hashable):
            raise TypeError(f"groups must hold one label a column; column {column} has {label!r}")
        if isinstance(label, float | np.floating) and math.isnan(label):
            raise ValueError(f"groups has NaN as the label of column {column}")
        numbers_by_label.setdefault(label, len(numbers_by_label))
    return np.array([numbers_by_label[label] for label in labels], dtype=np.int64)


def _check_no_conflict(forced_in: Indices, forced_out: Indices, unit_of: Indices) -> None:
    if not (len(forced_in) and len(forced_out)):
        return
    for column in np.intersect1d(forced_in, forced_out):
        raise ValueError(f"column {column} is both included and excluded")
    for column in forced_in:
        for other in forced_out[unit_of[forced_out] == unit_of[column]]:
            raise ValueError(
                f"column {column} is included and column {other} is excluded, "
                "but both are in one group"
            )
