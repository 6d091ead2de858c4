"""Checks of single arguments. Each raises `ValueError` or `TypeError` naming what is wrong."""

import math
import numbers
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats, Indices


def check_data(X: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """X and y as finite, contiguous, read-only float64 arrays, copied only when need be."""
    matrix, response = real_array("X", X), real_array("y", y)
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


def check_flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {value!r}")
    return bool(value)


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


def real_array(name: str, values: Any) -> Floats:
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
