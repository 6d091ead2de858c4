"""The RSS search with no bound, as one step of other compiled code."""

import math

import numpy as np
from numpy.typing import NDArray

from exactsubset.numerics.compiling import brief_kernel, hot_subroutine, subroutine
from exactsubset.numerics.simd import LANES
from exactsubset.problem import Floats, Indices
from exactsubset.search.rss import kernel
from exactsubset.search.rss.elimination import (
    FAR,
    MATRIX,
    PLANES,
    VECTOR,
    prepare_forward,
    project_out,
)
from exactsubset.search.rss.pairs import WORK_ROWS


@hot_subroutine
def _choose(total: int, count: int) -> float:
    if count <= 0 or count >= total:
        return 1.0
    ways = math.lgamma(total + 1.0) - math.lgamma(count + 1.0) - math.lgamma(total - count + 1.0)
    return math.exp(min(ways, 200.0))


@brief_kernel("i8, i8, i8")
def enumeration_ticks(n_units: int, size: int, budget: int) -> float:
    """The work of testing every way to add `budget` of these units, which have `size` columns."""
    if budget == 0 or n_units <= budget:
        return 0.0
    if size > n_units:
        return 2.0 * size * size + _choose(n_units, budget - 1) * (100 + 60 * size)
    pairs = _choose(n_units, budget) / 9 + _choose(n_units, budget - 1) * 3
    tables = _choose(n_units, budget - 3) * n_units * (budget + 6)
    return 2.0 * size * size + pairs + _choose(n_units, budget - 2) * 100 + tables


@subroutine
def rule_out_all(
    gram: Floats, correlations: Floats, positions: Indices, n_forced: int, budget: int,
    shift: float, cutoff: float, tokens: NDArray[np.uint16], node_limit: int,
) -> tuple[int, int]:  # fmt: skip
    """Test every completion by single columns. Returns the tokens written, and the ticks.

    The count is 0 if some subset may beat the cutoff, or a limit came first.
    """
    size = len(positions) - n_forced
    width = (size + 2 * LANES - 1) // (2 * LANES) * (2 * LANES) + (0 if size else 2 * LANES)
    forward = np.empty((PLANES - 1, size + 2, width))
    rank, rest = project_out(
        gram, correlations, positions, n_forced, shift,
        np.empty((n_forced, len(positions) + 1)), forward[MATRIX], forward[VECTOR, 0],
    )  # fmt: skip
    ticks = 2000 + size * size * (8 + n_forced) // 8
    if rank < n_forced:
        return 0, ticks
    prepare_forward(forward, size)
    numbers = np.empty((kernel.NUMBER_ROWS + 1, width + budget + 16))
    lists = np.empty((kernel.LIST_ROWS + 1, width + budget + 16), np.int64)
    starts, cutoffs = lists[kernel.LIST_ROWS, : size + 1], numbers[kernel.NUMBER_ROWS]
    for i in range(len(cutoffs)):
        lists[kernel.LIST_ROWS, i], lists[kernel.COUNTERS, i], cutoffs[i] = i, 0, cutoff
        numbers[kernel.HIDDEN, i] = 0.0 if i < size else -FAR
    lists[kernel.TOP, 0], lists[kernel.DROPPED, 0], lists[kernel.ADDED, 0] = budget, 0, 0
    numbers[kernel.FORWARD_RSS, 0] = rest
    outcome = kernel.run(
        forward, forward, size < 0, starts, cutoffs, min(budget, size), lists, numbers,
        np.empty((size + 1, width)), np.empty((WORK_ROWS + budget + 1, width)), np.empty((1, 2)),
        tokens, size + (1 << 40), node_limit,
    )  # fmt: skip
    ticks += lists[kernel.COUNTERS, kernel.TICKS]
    return (lists[kernel.COUNTERS, kernel.N_TOKENS] if outcome == kernel.FINISHED else 0), ticks
