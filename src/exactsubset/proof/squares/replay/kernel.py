"""The walk over a search's tokens."""

import math

import numpy as np
from numpy.typing import NDArray

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, hot_subroutine, kernel
from exactsubset.proof.clauses import FREE, IN, NO_UNIT, OUT, forbid
from exactsubset.proof.squares.replay.basis import Basis, choose_basis, mark_spanned
from exactsubset.proof.squares.replay.elimination import DIAGONAL, Work, begin, eliminate
from exactsubset.proof.squares.replay.pruning import is_pruned
from exactsubset.proof.squares.replay.scanning import scan
from exactsubset.proof.squares.replay.state import (
    ALL_UNITS,
    AT_LEAF,
    BACKWARD,
    BASIS_DEPTH,
    COUNT,
    DEPTH,
    FORWARD,
    GAINED,
    INVERTED,
    IS_ABSENT,
    IS_DEPENDENT,
    IS_ENTANGLED,
    IS_NEEDLESS,
    N_DOUBTS,
    N_FREE,
    PATH,
    RANK,
    READY,
    ROOM,
    SIDE,
    SPANNED,
    UNDECIDED,
    Price,
    move,
)
from exactsubset.proof.tape import DEFERRED, FIRST_BRANCH, PRUNED

# Why `replay` returned.
OUT_OF_TOKENS, FINISHED, MALFORMED, DEFER, NOT_PRUNED, DOUBTS = range(6)


@hot_subroutine
def _keep_allowed(clauses: Indices, sides: Indices, doubts: Indices, n_doubts: int) -> int:
    """Of doubts that add at most two units. Returns how many are left."""
    kept = ZERO
    for i in range(n_doubts):
        first, second = doubts[i, 0], doubts[i, 1]
        for unit in range(len(sides) if first == ALL_UNITS else 0):
            if sides[unit] == FREE:
                first, second = unit, first
        if not forbid(clauses, sides, first, second, True):
            doubts[kept, 0], doubts[kept, 1], kept = first, second, kept + 1
    return kept


@hot_subroutine
def _take(
    starts: Indices, tree: Indices, state: Indices, gram: Floats, steps: Floats, price: Price,
    unit: int,
) -> None:  # fmt: skip
    """Of a unit in a dependence, the columns that are left add to the rank if they factorise."""
    units, least, before = price.units, price.least_rank, state[COUNT + FORWARD]
    tree[PATH, state[DEPTH]] = unit
    state[DEPTH] += 1
    move(starts, tree, state, unit, IN)
    gained, count = least + int(units[RANK, unit]), state[COUNT + FORWARD]
    if units[IS_DEPENDENT, unit] and count - before > gained:
        eliminate(gram, steps, tree, state, FORWARD)
        if not math.isnan(steps[count, DIAGONAL, len(gram) - 1]):
            gained = count - before
    tree[GAINED, unit] = gained


@hot_subroutine
def _any_on(side: int, flags: Floats, tree: Indices, state: Indices) -> bool:
    found = False
    for depth in range(state[DEPTH]):
        found |= tree[SIDE, tree[PATH, depth]] == side and flags[tree[PATH, depth]] != 0.0
    return found


@hot_subroutine
def _change_basis(
    starts: Indices, tree: Indices, state: Indices, gram: Floats, basis: Basis, steps: Floats,
    units: Floats,
) -> None:  # fmt: skip
    state[INVERTED] = choose_basis(gram, starts, tree[SIDE, : len(starts) - 1], basis, units, True)
    state[READY + BACKWARD] = state[BASIS_DEPTH] = 0
    begin(basis.inverse, steps)
    for depth in range(state[DEPTH]):
        if units[IS_ABSENT, tree[PATH, depth]]:
            state[BASIS_DEPTH] = depth + 1


@kernel(
    "u2[::1], i8, i8[::1], b1, b1, i8[::1], i8[:, ::1], i8[::1], f8[:, :, ::1], f8[:, :, ::1]",
    Basis,
    "f8[:, :, ::1]",
    Work,
    Price,
    "i8[::1], i8[::1], i8[:, ::1]",
    allocates=False,
)
def replay(
    tokens: NDArray[np.uint16], at: int, places: Indices, settled: bool, backward: bool,
    starts: Indices, tree: Indices, state: Indices, schur: Floats, forward_steps: Floats,
    basis: Basis, backward_steps: Floats, work: Work, price: Price, clauses: Indices,
    ties: Indices, doubts: Indices,
) -> tuple[int, int]:  # fmt: skip
    """Read tokens from `at` until the caller is needed; return why, and the next position.

    `places` turns a token's unit into one of these, or −1. Unit j has columns `starts[j]` to
    `starts[j + 1]`. A `settled` tree needs no arithmetic.
    """
    units, size_only, sides = price.units, price.size_only, tree[SIDE, : len(starts) - 1]
    dependent, gram, inverse = len(basis.inside) > 0 and not settled, schur[0], basis.inverse
    if not settled and not state[DEPTH]:
        begin(gram, forward_steps)
        if backward:
            begin(inverse, backward_steps)
    while True:
        if state[AT_LEAF]:
            while state[DEPTH] > 0 and tree[SIDE, tree[PATH, state[DEPTH] - 1]] == OUT:
                state[DEPTH] -= 1
                move(starts, tree, state, tree[PATH, state[DEPTH]], FREE)
            if state[DEPTH] == 0:
                return FINISHED, at
            if state[DEPTH] < state[BASIS_DEPTH]:
                state[BASIS_DEPTH] = UNDECIDED
            move(starts, tree, state, tree[PATH, state[DEPTH] - 1], OUT)
            state[AT_LEAF] = 0
        if at == len(tokens):
            return OUT_OF_TOKENS, at
        token = tokens[at]
        at += 1
        if (dependent and token == PRUNED) and (
            _any_on(IN, units[IS_NEEDLESS], tree, state)
            or forbid(ties, sides, NO_UNIT, NO_UNIT, False)
        ):
            state[AT_LEAF] = 1
            continue
        if dependent and backward:
            is_stale = state[BASIS_DEPTH] == UNDECIDED
            if not is_stale and _any_on(OUT, units[IS_ENTANGLED], tree, state):
                is_stale = token != PRUNED or not is_pruned(
                    ZERO, state[INVERTED] != 0, starts, tree, state, gram, inverse, backward_steps,
                    work, price,
                )  # fmt: skip
            if is_stale:
                _change_basis(starts, tree, state, gram, basis, backward_steps, units)
        inverted = state[INVERTED] != 0
        if token >= FIRST_BRANCH:
            unit = places[token - FIRST_BRANCH] if token - FIRST_BRANCH < len(places) else -1
            if unit < 0 or tree[SIDE, unit] != FREE or state[ROOM] <= 0:
                return MALFORMED, at
            if dependent:
                mark_spanned(starts, sides, tree[SPANNED], basis, units, unit)
            _take(starts, tree, state, gram, forward_steps, price, unit)
            continue
        state[AT_LEAF] = 1
        if token == DEFERRED:
            if inverted:
                eliminate(inverse, backward_steps, tree, state, BACKWARD)
            return DEFER, at
        largest = min(state[ROOM], state[N_FREE])
        if token != PRUNED and size_only and 2 < largest < state[N_FREE]:
            return MALFORMED, at
        if settled or (len(clauses) and forbid(clauses, sides, NO_UNIT, NO_UNIT, False)):
            continue
        n_doubts, size = ZERO, ZERO
        if token != PRUNED and size_only:
            # The largest subsets stand for the others, unless one is excused by the logic.
            size = largest
            n_doubts = scan(
                size, starts, tree, state, schur, forward_steps, work, price, doubts, n_doubts
            )
            for smaller in range(size if n_doubts and len(clauses) and size <= 2 else 0):
                n_doubts = scan(
                    smaller, starts, tree, state, schur, forward_steps, work, price, doubts,
                    n_doubts,
                )  # fmt: skip
        else:
            while not is_pruned(
                size, inverted, starts, tree, state, gram, inverse, backward_steps, work, price
            ):
                if token == PRUNED or size == 3:
                    return NOT_PRUNED, at
                n_doubts = scan(
                    size, starts, tree, state, schur, forward_steps, work, price, doubts, n_doubts
                )
                size += 1
            size -= 1
        if len(clauses) and size <= 2:
            n_doubts = _keep_allowed(clauses, sides, doubts, n_doubts)
        state[N_DOUBTS] = n_doubts
        if n_doubts:
            return DOUBTS, at
