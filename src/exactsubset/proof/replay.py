"""The compiled replay of a `search`: millions of nodes, each tested by Cholesky elimination.

Both tests eliminate columns from a symmetric matrix and look at its last corner.
Forward, the in-columns leave the Gram matrix, and the corner is a bound on their fit. Backward, the
out-columns leave the inverse, and the corner is minus a bound on the fit of all the others
together. A pivot that is not positive spreads NaN, which passes no test.

`steps[t]` holds, after t pivots, the factor's latest row, the diagonal and the last column. Steps
are computed only when a leaf needs them.
"""

import math
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from exactsubset.numerics import clauses as logic
from exactsubset.numerics.compiling import kernel, subroutine
from exactsubset.problem import Floats, Indices
from exactsubset.proof.tape import DEFERRED, FIRST_BRANCH, PRUNED

# Numba would compile a subroutine again for each plain `int` constant passed to it.
_ZERO, _ONE = cast(list[int], np.arange(2))
FORWARD, BACKWARD = _ZERO, _ONE
ROW, DIAGONAL, LAST = 0, 1, 2
# The entries of `state`. COUNT and READY have one for each direction.
COUNT, READY, SCHUR_READY, DEPTH, ROOM, N_FREE, AT_LEAF, N_DOUBTS, STATE_SIZE = (
    0,
    2,
    *range(4, 11),
)
# The rows of `tree`: each unit's side, the unit at each depth, the depth at which each column was
# decided, and the columns to eliminate in each direction.
SIDE, PATH, DECIDED, PIVOTS, TREE_ROWS = 0, 1, 2, 3, 5
FREE, IN, OUT = cast(list[int], np.array([logic.FREE, logic.IN, logic.OUT]))
UNDECIDED, NO_UNIT, ALL_UNITS = 1 << 60, -1, -2
# Why `replay` returned.
OUT_OF_TOKENS, FINISHED, MALFORMED, DEFER, NOT_PRUNED, DOUBTS, ENTANGLED = range(7)

# The rows of `units`: the cost above the cheapest, the rank above 1, and whether a branch on it
# calls for a new basis.
COST, RANK, IS_ENTANGLED = range(3)
# The fits below the target by further units and rank; `units`; the penalty, the budget that is
# left, and the cheapest cost; the most further units; whether only the size is limited; and the
# rank that any unit adds.
Price = tuple[Floats, Floats, float, float, float, int, bool, int]

_NO_COUNTS: dict[str, Any] = {"_nrt": False}  # nothing here allocates


@subroutine
def _reciprocal_root(pivot: float) -> float:
    return 1.0 / math.sqrt(pivot) if pivot > 1e-100 else math.nan


@subroutine
def _eliminate(matrix: Floats, steps: Floats, tree: Indices, state: Indices, way: int) -> None:
    """Bring `steps` up to date, left-looking."""
    y, width = len(matrix) - 1, matrix.shape[1]
    for t in range(state[READY + way], state[COUNT + way]):
        column, row = tree[PIVOTS + way, t], steps[t + 1, ROW]
        for j in range(width):
            row[j] = matrix[column, j]
        for s in range(1, t - 2, 4):
            a, b, c, d = steps[s, ROW], steps[s + 1, ROW], steps[s + 2, ROW], steps[s + 3, ROW]
            fa, fb, fc, fd = a[column], b[column], c[column], d[column]
            for j in range(width):
                row[j] = row[j] - fa * a[j] - fb * b[j] - fc * c[j] - fd * d[j]
        for s in range(t - t % 4 + 1, t + 1):
            a = steps[s, ROW]
            fa = a[column]
            for j in range(width):
                row[j] -= fa * a[j]
        scale = _reciprocal_root(row[column])
        at_y, old, new = row[y] * scale, steps[t], steps[t + 1]
        for j in range(width):
            row[j] *= scale
        for j in range(width):
            new[DIAGONAL, j] = old[DIAGONAL, j] - row[j] * row[j]
        for j in range(width):
            new[LAST, j] = old[LAST, j] - row[j] * at_y
    state[READY + way] = state[COUNT + way]


@subroutine
def _corner(matrix: Floats, steps: Floats, t: int, columns: Indices, factor: Floats) -> float:
    """The corner once these columns are eliminated too."""
    corner, at_y = steps[t, DIAGONAL, len(matrix) - 1], factor[len(columns)]
    for i in range(len(columns)):
        for j in range(i + 1):
            entry = matrix[columns[i], columns[j]]
            for s in range(1, t + 1):
                entry -= steps[s, ROW, columns[i]] * steps[s, ROW, columns[j]]
            for s in range(j):
                entry -= factor[i, s] * factor[j, s]
            factor[i, j] = entry * factor[j, j] if j < i else _reciprocal_root(entry)
        entry = steps[t, LAST, columns[i]]
        for s in range(i):
            entry -= factor[i, s] * at_y[s]
        at_y[i] = entry * factor[i, i]
        corner -= at_y[i] * at_y[i]
    return corner


@subroutine
def _list_columns(starts: Indices, unit: int, listed: Indices, count: int) -> int:
    for column in range(starts[unit], starts[unit + 1]):
        listed[count] = column
        count += 1
    return count


@subroutine
def _cutoff(price: Price, count: int, rank: int, spend: float) -> float:
    """For this many units and this rank, where `spend` is what they cost above the cheapest."""
    table, _, penalty, budget, cheapest, most, _, _ = price
    spend += count * cheapest
    if count > most or spend > budget:
        return -math.inf
    return table[min(count, len(table) - 1), min(rank, table.shape[1] - 1)] - penalty * spend


@subroutine
def _tally(tree: Indices, state: Indices, price: Price) -> tuple[int, int, float]:
    """How many units are in, their rank, and their cost above the cheapest."""
    (_, units, _, _, _, _, _, least), count, rank, spend = price, _ZERO, _ZERO, 0.0
    for depth in range(state[DEPTH]):
        unit = tree[PATH, depth]
        if tree[SIDE, unit] == IN:
            count, rank = count + 1, rank + least + int(units[RANK, unit])
            spend += units[COST, unit]
    return count, rank, spend


@subroutine
def _is_pruned(
    at_least: int, backward: bool, starts: Indices, tree: Indices, state: Indices, inverse: Floats,
    steps: Floats, work: Any, price: Price,
) -> bool:  # fmt: skip
    """Whether no subset with at least so many more units is below the target.

    Such a subset holds each unit whose dropping would reach the cutoff, and pays for it.
    """
    (listed, factor, _), (_, units, _, _, _, _, _, least) = work, price
    taken, rank, spend = _tally(tree, state, price)
    needed, extra_rank, extra_spend, cutoff = 0, 0.0, 0.0, math.inf
    while True:
        more, before = max(needed, at_least), cutoff
        gained = least * more + int(extra_rank)
        cutoff = _cutoff(price, taken + more, rank + gained, spend + extra_spend)
        if cutoff <= 0.0 or more > state[N_FREE]:
            return True
        if not (backward and cutoff < before):
            return False
        _eliminate(inverse, steps, tree, state, BACKWARD)
        t = state[COUNT + BACKWARD]
        gap = cutoff + steps[t, DIAGONAL, len(inverse) - 1]
        if gap <= 0.0:
            return True
        needed, extra_rank, extra_spend = 0, 0.0, 0.0
        for unit in range(len(starts) - 1):
            j, dear = starts[unit], tree[SIDE, unit] == FREE
            if starts[unit + 1] == j + 1:
                pivot, last = steps[t, DIAGONAL, j], steps[t, LAST, j]
                dear &= (pivot > 0.0) & (last * last > gap * pivot)
            elif dear:
                columns = listed[: _list_columns(starts, unit, listed, _ZERO)]
                dear = cutoff + _corner(inverse, steps, t, columns, factor) <= 0.0
            needed += dear
            extra_rank += dear * units[RANK, unit]
            extra_spend += dear * units[COST, unit]


@subroutine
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


@subroutine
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


@subroutine
def _scan(
    size: int, starts: Indices, tree: Indices, state: Indices, schur: Floats, steps: Floats,
    work: Any, price: Price, doubts: Indices, n_doubts: int,
) -> int:  # fmt: skip
    """Test every completion by this many units. Add failures to `doubts`, and count them."""
    (listed, factor, vectors), (_, units, _, _, _, _, _, _) = work, price
    gram, sides, costs = schur[0], tree[SIDE], units[COST]
    _eliminate(gram, steps, tree, state, FORWARD)
    t, (taken, _, spend) = state[COUNT + FORWARD], _tally(tree, state, price)
    step, n_units = steps[t], len(starts) - 1
    # A test that passes shows its columns to be independent, so their number is their rank.
    highest = _cutoff(price, taken + size, t + size, spend)
    if size == 0 or size == state[N_FREE]:
        count = _ZERO
        for unit in range(n_units if size else 0):
            if sides[unit] == FREE:
                count, spend = _list_columns(starts, unit, listed, count), spend + costs[unit]
        doubts[n_doubts, 0] = doubts[n_doubts, 1] = ALL_UNITS if size else NO_UNIT
        cutoff = _cutoff(price, taken + size, t + count, spend)
        return n_doubts + (not _corner(gram, steps, t, listed[:count], factor) > cutoff)

    # With y eliminated, a free single column passes if its pivot is positive.
    corner = step[DIAGONAL, len(gram) - 1] - max(highest, 0.0)
    w, pivots, scale = vectors[0], vectors[1], _reciprocal_root(corner)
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
        count = _list_columns(starts, first, listed, _ZERO)
        for second in range(first + 1, n_units) if size == 2 else range(NO_UNIT, 0):
            total, cost = count, spend + costs[first]
            if second != NO_UNIT:
                if sides[second] != FREE or (passed and starts[second + 1] == starts[second] + 1):
                    continue
                total, cost = _list_columns(starts, second, listed, count), cost + costs[second]
            cutoff = _cutoff(price, taken + size, t + total, cost)
            if not _corner(gram, steps, t, listed[:total], factor) > cutoff:
                doubts[n_doubts, 0], doubts[n_doubts, 1] = first, second
                n_doubts += 1
    return n_doubts


@subroutine
def _keep_allowed(clauses: Indices, sides: Indices, doubts: Indices, n_doubts: int) -> int:
    """Of doubts that add at most two units. Returns how many are left."""
    kept = _ZERO
    for i in range(n_doubts):
        first, second = doubts[i, 0], doubts[i, 1]
        for unit in range(len(sides) if first == ALL_UNITS else 0):
            if sides[unit] == FREE:
                first, second = unit, first
        if logic.allows(clauses, sides, first, second):
            doubts[kept, 0], doubts[kept, 1], kept = first, second, kept + 1
    return kept


@subroutine
def _move(starts: Indices, tree: Indices, state: Indices, unit: int, side: int) -> None:
    """Put the unit at the current depth on another side."""
    old = tree[SIDE, unit]
    if old != FREE:
        way = old - IN
        state[COUNT + way] -= starts[unit + 1] - starts[unit]
        state[READY + way] = min(state[READY + way], state[COUNT + way])
        state[SCHUR_READY] = min(state[SCHUR_READY], state[COUNT + FORWARD])
    if side != FREE:
        way = side - IN
        state[COUNT + way] = _list_columns(starts, unit, tree[PIVOTS + way], state[COUNT + way])
    for column in range(starts[unit], starts[unit + 1]):
        tree[DECIDED, column] = UNDECIDED if side == FREE else state[DEPTH]
    state[ROOM] += int(old == IN) - int(side == IN)
    state[N_FREE] += int(side == FREE) - int(old == FREE)
    tree[SIDE, unit] = side


@kernel(
    "u2[::1], i8, i8[::1], b1, b1, i8[::1], i8[:, ::1], i8[::1], f8[:, :, ::1], f8[:, :, ::1]",
    "f8[:, ::1], f8[:, :, ::1], Tuple((i8[::1], f8[:, ::1], f8[:, ::1]))",
    "Tuple((f8[:, ::1], f8[:, ::1], f8, f8, f8, i8, b1, i8)), i8[::1], i8[:, ::1]",
    **_NO_COUNTS,
)
def replay(
    tokens: NDArray[np.uint16], at: int, places: Indices, settled: bool, backward: bool,
    starts: Indices, tree: Indices, state: Indices, schur: Floats, forward_steps: Floats,
    inverse: Floats, backward_steps: Floats, work: Any, price: Price, clauses: Indices,
    doubts: Indices,
) -> tuple[int, int]:  # fmt: skip
    """Read tokens from `at` until the caller is needed; return why, and the next position.

    `places` turns a token's unit into one of these, or −1. Unit j has columns `starts[j]` to
    `starts[j + 1]`. A `settled` tree needs no arithmetic. A branch on an ENTANGLED unit changes the
    basis, so both its children are left to the caller.
    """
    (_, units, _, _, _, _, size_only, _), sides = price, tree[SIDE, : len(starts) - 1]
    while True:
        if state[AT_LEAF]:
            while state[DEPTH] > 0 and tree[SIDE, tree[PATH, state[DEPTH] - 1]] == OUT:
                state[DEPTH] -= 1
                _move(starts, tree, state, tree[PATH, state[DEPTH]], FREE)
            if state[DEPTH] == 0:
                return FINISHED, at
            _move(starts, tree, state, tree[PATH, state[DEPTH] - 1], OUT)
            state[AT_LEAF] = 0
        if at == len(tokens):
            return OUT_OF_TOKENS, at
        token = tokens[at]
        at += 1
        if token >= FIRST_BRANCH:
            unit = places[token - FIRST_BRANCH] if token - FIRST_BRANCH < len(places) else -1
            if unit < 0 or tree[SIDE, unit] != FREE or state[ROOM] <= 0:
                return MALFORMED, at
            tree[PATH, state[DEPTH]] = unit
            if units[IS_ENTANGLED, unit]:
                state[AT_LEAF] = 1
                if backward:
                    _eliminate(inverse, backward_steps, tree, state, BACKWARD)
                return ENTANGLED, at
            state[DEPTH] += 1
            _move(starts, tree, state, unit, IN)
            continue
        state[AT_LEAF] = 1
        if token == DEFERRED:
            if backward and not settled:
                _eliminate(inverse, backward_steps, tree, state, BACKWARD)
            return DEFER, at
        largest = min(state[ROOM], state[N_FREE])
        if token != PRUNED and size_only and 2 < largest < state[N_FREE]:
            return MALFORMED, at
        if settled or (len(clauses) and logic.find_barred(clauses, sides) == logic.BROKEN):
            continue
        n_doubts, size = _ZERO, _ZERO
        if token != PRUNED and size_only:
            # The largest subsets stand for the others, unless one is excused by the logic.
            size = largest
            n_doubts = _scan(
                size, starts, tree, state, schur, forward_steps, work, price, doubts, n_doubts
            )
            for smaller in range(size if n_doubts and len(clauses) and size <= 2 else 0):
                n_doubts = _scan(
                    smaller, starts, tree, state, schur, forward_steps, work, price, doubts,
                    n_doubts,
                )  # fmt: skip
        else:
            while not _is_pruned(
                size, backward, starts, tree, state, inverse, backward_steps, work, price
            ):
                if token == PRUNED or size == 3:
                    return NOT_PRUNED, at
                n_doubts = _scan(
                    size, starts, tree, state, schur, forward_steps, work, price, doubts, n_doubts
                )
                size += 1
            size -= 1
        if len(clauses) and size <= 2:
            n_doubts = _keep_allowed(clauses, sides, doubts, n_doubts)
        state[N_DOUBTS] = n_doubts
        if n_doubts:
            return DOUBTS, at
