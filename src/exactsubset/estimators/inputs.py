"""What scikit-learn users pass, turned into what the selection takes."""

import difflib
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from exactsubset.problem import Floats

# The dense form, its centred copy, and a fold's or the solver's copy of that.
_COPIES = 3


def column_numbers(option: str, columns: Any, names: Any) -> Any:
    """`include` or `exclude` with names replaced by numbers. The problem checks the rest."""
    if isinstance(columns, str):
        columns = [columns]
    if not isinstance(columns, Iterable):
        return columns
    known = {} if names is None else {name: column for column, name in enumerate(names)}
    numbers = []
    for column in columns:
        if not isinstance(column, str):
            numbers.append(column)
        elif column in known:
            numbers.append(known[column])
        elif names is None:
            raise ValueError(
                f"{option} names the column {str(column)!r}, but X has no column names; pass a "
                "data frame (in a Pipeline, use set_output), or give column numbers"
            )
        else:
            near = difflib.get_close_matches(column, list(known), n=1)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise ValueError(f"{option} names {str(column)!r}, which is not a column of X{hint}")
    return numbers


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
