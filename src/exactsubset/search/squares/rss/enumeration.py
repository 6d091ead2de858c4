"""The RSS search with no bound, as one step of other compiled code."""

import math

import numpy as np
from numpy.typing import NDArray

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import brief_kernel, hot_subroutine, subroutine
from exactsubset.numerics.simd import LANES
from exactsubset.search.squares.rss import kernel
from exactsubset.search.squares.rss.elimination import (
    FAR,
    FORWARD_PLANES,
    MATRIX,
    VECTOR,
    prepare_forward,
    project_out,
)
from exactsubset.search.squares.rss.pairs import WORK_ROWS
from exactsubset.search.squares.rss.state import (
    COUNTERS,
    EXTRA_COST,
    FORWARD_RSS,
    HIDDEN,
    IS_ENTANGLED,
    LIST_ROWS,
    N_TOKENS,
    SIDE,
    TICKS,
    TIE,
    TOP,
    Offer,
    State,
)


@hot_subroutine
def _choose(total: int, count: int) -> float:
    if count <= 0 or count >= total:
        return 1.0
    ways = math.lgamma(total + 1.0) - math.lgamma(count + 1.0) - math.lgamma(total - count + 1.0)
    return math.exp(min(ways, 200.0))


@brief_kernel("i8, i8, i8")
def enumeration_ticks(n_units: int, size: int, room: int) -> float:
    """The work of testing every way to add `room` of these units, which have `size` columns."""
    if room == 0 or n_units <= room:
        return 0.0
    if size > n_units:
        return 2.0 * size * size + _choose(n_units, room - 1) * (100 + 60 * size)
    pairs = _choose(n_units, room) / 9 + _choose(n_units, room - 1) * 3
    tables = _choose(n_units, room - 3) * n_units * (room + 6)
    return 2.0 * size * size + pairs + _choose(n_units, room - 2) * 100 + tables


@subroutine
def rule_out_all(
    gram: Floats, correlations: Floats, positions: Indices, n_forced: int, costs: Floats,
    smallest: int, room: int, shift: float, offer: Offer, tokens: NDArray[np.uint16],
    node_limit: int,
) -> tuple[int, int]:  # fmt: skip
    """Test every completion by single columns, with these costs. Returns the tokens and the ticks.

    No token is written if some subset may beat its cutoff, or a limit came first.
    """
    size = len(positions) - n_forced
    width = (size + 2 * LANES - 1) // (2 * LANES) * (2 * LANES) + (0 if size else 2 * LANES)
    forward = np.empty((FORWARD_PLANES, size + 2, width))
    rank, rest = project_out(
        gram, correlations, positions, n_forced, shift,
        np.empty((n_forced, len(positions) + 1)), forward[MATRIX], forward[VECTOR, 0],
    )  # fmt: skip
    ticks = 2000 + size * size * (8 + n_forced) // 8
    if rank < n_forced:
        return 0, ticks
    prepare_forward(forward, size)
    numbers = np.empty((IS_ENTANGLED + 1, width + 16))
    lists = np.empty((LIST_ROWS + 1, width + 16), np.int64)
    for i in range(width + 16):
        for row in range(len(numbers)):
            numbers[row, i] = 0.0
        lists[LIST_ROWS, i], lists[COUNTERS, i], lists[TIE, i] = i, 0, -1
        numbers[HIDDEN, i] = 0.0 if i < size else -FAR
        numbers[EXTRA_COST, i] = costs[i] - offer.cheapest if i < size else 0.0
    for row in range(COUNTERS):
        lists[row, 0] = 0
    lists[TOP, 0], numbers[FORWARD_RSS, 0] = room, rest
    state = State(forward, forward, lists[LIST_ROWS, : size + 1], lists, numbers, numbers, forward)
    table, work = np.empty((size + 1, width)), np.empty((WORK_ROWS + min(room, size) + 1, width))
    outcome = kernel.run(
        state, offer, lists[SIDE, :0], size < 0, smallest, table, work, tokens, size + (1 << 40),
        node_limit,
    )  # fmt: skip
    ticks += lists[COUNTERS, TICKS]
    return (lists[COUNTERS, N_TOKENS] if outcome == kernel.FINISHED else 0), ticks
