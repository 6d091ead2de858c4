"""Columns that look dependent in the Gram matrix. Only X itself can say whether they are."""

import math

import numpy as np
from numpy.typing import NDArray

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import kernel


@kernel("f8[:, ::1], i8[::1], f8")
def find_twins(gram: Floats, positions: Indices, threshold: float) -> Indices:
    """For each position, the first earlier one that looks parallel to it, or −1."""
    twins = np.empty(len(positions), np.int64)
    for i in range(len(positions)):
        twins[i], row = -1, gram[positions[i]]
        for j in range(i):
            entry = row[positions[j]]
            if (
                entry * entry > 0.5
                and entry * entry
                >= threshold * row[positions[i]] * gram[positions[j], positions[j]]
            ):
                twins[i] = j
                break
    return twins


@kernel("f8[:, ::1], i8[::1], i8, i8[::1], f8, b1[::1]")
def flag_dependent(
    gram: Floats, positions: Indices, n_forced: int, starts: Indices, shift: float,
    flags: NDArray[np.bool_],
) -> None:  # fmt: skip
    """Flag columns with no pivot beside the unflagged forced ones and those of their own unit."""
    widest = 1
    for unit in range(len(starts) - 1):
        widest = max(widest, starts[unit + 1] - starts[unit])
    factor, kept = (
        np.empty((n_forced + widest, n_forced + widest)),
        np.empty(n_forced + widest, np.int64),
    )
    rank, forced_rank, unit = 0, 0, 0
    for index in range(len(positions)):
        if index == n_forced + starts[unit]:
            rank, unit = forced_rank, unit + 1
        source, row = gram[positions[index]], factor[rank]
        pivot = source[positions[index]] - 2.0 * shift
        for i in range(rank):
            entry = source[kept[i]]
            for j in range(i):
                entry -= row[j] * factor[i, j]
            row[i] = entry / factor[i, i]
            pivot -= row[i] * row[i]
        flags[index] = not pivot > 0.0
        if pivot > 0.0:
            row[rank], kept[rank] = math.sqrt(pivot), positions[index]
            rank += 1
            forced_rank += index < n_forced
