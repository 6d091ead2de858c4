"""The forward test: every completion of a node by at most two units."""

import math

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, hot_subroutine
from exactsubset.proof.clauses import FREE
from exactsubset.proof.squares.replay.elimination import (
    DIAGONAL,
    LAST,
    ROW,
    Work,
    corner_after,
    eliminate,
    list_columns,
    reciprocal_root,
)
from exactsubset.proof.squares.replay.state import (
    ALL_UNITS,
    COST,
    COUNT,
    DECIDED,
    FORWARD,
    N_FREE,
    NO_UNIT,
    PIVOTS,
    SCHUR_READY,
    SIDE,
    UNDECIDED,
    Price,
    cutoff_at,
    tally,
)


@hot_subroutine
def _update_schur(schur: Floats, steps: Floats, tree: Indices, state: Indices, level: int) -> None:
    """Make `schur[level]` the upper triangle after that many pivots, in the rows still needed."""
    for t in range(state[SCHUR_READY], level):
        depth = tree[DECIDED, tree[PIVOTS + FORWARD, t]]
        for i in range(schur.shape[1] - 1):
            if tree[DECIDED, i] > depth:
                start, factor = i & -16, steps[t + 1, ROW, i]
                old, new = schur[t, i][start:], schur[t + 1, i][start:]
                row = steps[t + 1, ROW][start:]
                for j in range(len(row)):
                    new[j] = old[j] - factor * row[j]
        state[SCHUR_READY] = t + 1


@hot_subroutine
def _pairs_pass(entries: Floats, row: Floats, w: Floats, pivots: Floats, i: int) -> bool:
    """Whether column i passes with every later one. y was eliminated first, with the row w."""
    start, failures = i & -16, 0
    row_i, w_i, pivot_i = row[i], w[i], pivots[i]
    pivots[i] = math.inf  # this and every earlier column now pass
    entries, row, w, pivots = entries[start:], row[start:], w[start:], pivots[start:]
    for j in range(len(row)):
        entry = entries[j] - row_i * row[j] - w_i * w[j]
        failures += not entry * entry < pivot_i * pivots[j]
    return failures == 0


@hot_subroutine
def scan(
    size: int, starts: Indices, tree: Indices, state: Indices, schur: Floats, steps: Floats,
    work: Work, price: Price, doubts: Indices, n_doubts: int,
) -> int:  # fmt: skip
    """Test every completion by this many units. Add failures to `doubts`, and count them."""
    listed, vectors, units = work.listed, work.vectors, price.units
    gram, sides, costs = schur[0], tree[SIDE], units[COST]
    eliminate(gram, steps, tree, state, FORWARD)
    t, (taken, _, spend) = state[COUNT + FORWARD], tally(tree, state, price)
    step, n_units = steps[t], len(starts) - 1
    # A test that passes shows its columns to be independent, so their number is their rank.
    highest = cutoff_at(price, taken + size, t + size, spend)
    if size == 0 or size == state[N_FREE]:
        count = ZERO
        for unit in range(n_units if size else 0):
            if sides[unit] == FREE:
                count, spend = list_columns(starts, unit, listed, count), spend + costs[unit]
        doubts[n_doubts, 0] = doubts[n_doubts, 1] = ALL_UNITS if size else NO_UNIT
        cutoff = cutoff_at(price, taken + size, t + count, spend)
        return n_doubts + (not corner_after(gram, steps, t, listed[:count], work) > cutoff)

    # With y eliminated, a free single column passes if its pivot is positive.
    corner = step[DIAGONAL, len(gram) - 1] - max(highest, 0.0)
    w, pivots, scale = vectors[0], vectors[1], reciprocal_root(corner)
    for j in range(len(w)):
        w[j] = step[LAST, j] * scale
        pivot = step[DIAGONAL, j] - w[j] * w[j]
        pivots[j] = math.inf if tree[DECIDED, j] != UNDECIDED else pivot if pivot > 0.0 else 0.0
    level, grouped = max(t - 1, 0), len(gram) - 1 > n_units
    if size == 2:
        _update_schur(schur, steps, tree, state, level)
    for first in range(n_units):
        if sides[first] != FREE:
            continue
        i, passed = starts[first], False
        if starts[first + 1] == i + 1 and size == 1:
            passed = pivots[i] > 0.0
        elif starts[first + 1] == i + 1:
            passed = _pairs_pass(schur[level, i], step[ROW], w, pivots, i)
        if passed and not (grouped and size == 2):
            continue
        count = list_columns(starts, first, listed, ZERO)
        for second in range(first + 1, n_units) if size == 2 else range(NO_UNIT, 0):
            total, cost = count, spend + costs[first]
            if second != NO_UNIT:
                if sides[second] != FREE or (passed and starts[second + 1] == starts[second] + 1):
                    continue
                total, cost = list_columns(starts, second, listed, count), cost + costs[second]
            cutoff = cutoff_at(price, taken + size, t + total, cost)
            if not corner_after(gram, steps, t, listed[:total], work) > cutoff:
                doubts[n_doubts, 0], doubts[n_doubts, 1] = first, second
                n_doubts += 1
    return n_doubts
