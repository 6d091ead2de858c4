"""What scikit-learn users pass, turned into what the selection takes."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from exactsubset.arrays import Floats

# The dense form, its centred copy, and a fold's or the solver's copy of that.
_COPIES = 3


def is_frame(X: Any) -> bool:
    """Whether X is a pandas, Polars or Arrow table."""
    return hasattr(X, "columns") and hasattr(X, "shape")


def is_numeric(frame: Any) -> bool:
    if hasattr(frame, "iloc"):
        return all(getattr(kind, "kind", "O") in "biufc" for kind in set(frame.dtypes))
    if hasattr(frame, "dtypes"):
        # NumPy has no type for Polars' widest integers.
        return all(kind.is_numeric() and "Int128" not in str(kind) for kind in set(frame.dtypes))
    return False  # Arrow's, which only the reading of tables knows


def labels_of(frame: Any) -> list[Any]:
    return list(frame.column_names if hasattr(frame, "column_names") else frame.columns)


def take_columns(frame: Any, positions: Iterable[int]) -> Any:
    if hasattr(frame, "iloc"):
        return frame.iloc[:, list(positions)]
    return (
        frame.select(list(positions))
        if hasattr(frame, "column_names")
        else frame[:, list(positions)]
    )


def fields_of(values: Any) -> tuple[str, ...]:
    """The names in a structured array."""
    return getattr(getattr(values, "dtype", None), "names", None) or ()


def in_seconds(values: Any) -> Any:
    """An array or a column of durations as seconds. Anything else is returned as it is."""
    if not hasattr(values, "dtype") or sparse.issparse(values):
        return values
    array = np.asarray(values)
    return array / np.timedelta64(1, "s") if array.dtype.kind == "m" else values


def times_and_status(y: Any) -> Floats:
    """From two columns or fields. The status may be first, as scikit-survival has it."""
    if fields_of(y):
        columns = [y[name] for name in fields_of(y)]
    elif is_frame(y):
        columns = [np.asarray(take_columns(y, [at])).ravel() for at in range(y.shape[1])]
    else:
        columns = list(array.T) if (array := np.asarray(y)).ndim == 2 else []
    if len(columns) != 2:
        raise ValueError(
            "for survival times, y must be two columns, the time and the status, or "
            "scikit-survival's structured array"
        )
    try:
        first, second = (np.asarray(in_seconds(one), dtype=np.float64) for one in columns)
    except (TypeError, ValueError) as error:
        raise ValueError(f"y must hold times, and a status of 0 or 1: {error}") from None
    only_first_can_be = np.isin(first, (0, 1)).all() and not np.isin(second, (0, 1, 2)).all()
    is_status_first = only_first_can_be or columns[0].dtype == bool != columns[1].dtype
    return np.column_stack([second, first] if is_status_first else [first, second])


def dense(X: Any) -> Floats:
    """X as an array. A sparse matrix is refused if the fit would not have the memory."""
    if not sparse.issparse(X):
        return X
    size = 8 * int(X.shape[0]) * int(X.shape[1])
    if _COPIES * size <= available_memory():
        with suppress(MemoryError):
            return X.toarray()
    raise ValueError(
        f"X is sparse, but centring and the search need its dense form: {X.shape[0]:,} rows by "
        f"{X.shape[1]:,} columns take {size / 1e9:,.1f} GB, and the fit about {_COPIES} times "
        "that, which is too large for this machine's free memory. Use fewer rows or columns"
    )


def available_memory() -> float:
    """Bytes, by the tightest of the limits that this system lets us read."""
    limits = [np.inf]
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError, ValueError, IndexError):
        kilobytes = Path("/proc/meminfo").read_text().split("MemAvailable:")[1].split()[0]
        limits.append(1024 * int(kilobytes))
    for container_limit in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int(Path("/sys/fs/cgroup", container_limit).read_text()))
    return min(limits)
