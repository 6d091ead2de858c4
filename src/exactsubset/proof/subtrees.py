"""Leaves that are settled by residual sums of squares: `scan` and `search`.

Both factor the Gram matrix less (K + 1)·ε on its diagonal. That outweighs an error of ε in every
entry for any β with K non-zeros, because ‖(β, 1)‖₁² ≤ (K + 1)·‖(β, 1)‖².
"""

from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrsm

from exactsubset.problem import Floats, Indices
from exactsubset.proof import replay as kernel
from exactsubset.proof.inequality import cholesky
from exactsubset.proof.node import Node
from exactsubset.proof.scaled import ROUNDOFF, ScaledData
from exactsubset.proof.verdict import require

Tokens = NDArray[np.uint16]


def scan_doubts(
    data: ScaledData, node: Node, target: float, most_columns: int
) -> Iterator[Indices]:
    """Of a node with room for at most one unit, the subsets that float64 cannot clear."""
    size = min(most_columns, len(node.live))
    shift = (size + 1) * data.error(size)
    inside, units = node.live[node.inside], node.free_units()
    if (subset := node.only_subset()) is not None:
        others = [subset]
    else:
        widths = np.bincount(node.units)
        others = [
            node.live[node.inside | (node.units == unit)] for unit in units[widths[units] > 1]
        ]
        single = ~node.inside & (widths[node.units] == 1)
        rows = data.products(np.eye(len(inside) + 1), inside, node.live)
        block = _shifted(rows[:, np.append(node.inside, True)], shift, target)
        pivots = 1 - shift - np.square(_solve(cholesky(block), rows[:, :-1][:, single])).sum(axis=0)
        for column in node.live[single][~(pivots > 0)]:
            yield np.sort(np.append(inside, column))
    for subset in others:
        if cholesky(_shifted(data.gram(subset), shift, target)) is None:
            yield subset


def search_leaves(
    data: ScaledData,
    node: Node,
    target: float,
    most_columns: int,
    chunks: Iterable[Tokens],
    backward: bool,
) -> Iterator[tuple[Node, bool]]:
    """Replay a search. Yields each leaf that it leaves open, and whether that one is deferred."""
    order = np.argsort(np.where(node.inside, -1, node.units), kind="stable")
    n_inside, settled = int(node.inside.sum()), node.bound >= target
    units, starts = np.unique(node.units[order[n_inside:]], return_index=True)
    size = len(order) - n_inside
    starts, width = np.append(starts, size), (size | 15) + 1
    deepest = 0 if settled else max(min(size, most_columns), np.diff(starts).max(initial=0))

    # The arrays are as large as any tree could need, but only the pages touched take memory.
    tree = np.zeros((kernel.TREE_ROWS, width), dtype=np.int64)
    tree[kernel.DECIDED, :size] = kernel.UNDECIDED
    state = np.zeros(kernel.STATE_SIZE, dtype=np.int64)
    state[kernel.ROOM], state[kernel.N_FREE] = node.room, len(units)
    work = np.empty(width, np.int64), np.empty((deepest + 1, deepest + 1)), np.empty((2, width))
    schur = forward = back = np.empty((1, 1, 1))
    inverse, doubts = schur[0], np.empty((1, 2), dtype=np.int64)
    if not settled:
        gram = data.gram(node.live[order])
        shift = (min(most_columns, len(order)) + 1) * data.error(2 * len(order))
        reduced = _reduce(_shifted(gram, shift, target), n_inside)
        schur, forward = _start(reduced, max(deepest - 2, 1), deepest, width)
        doubts = np.empty((len(units) ** 2 // 2 + 2, 2), dtype=np.int64)
        if backward:
            (inverse,), back = _start(_invert(reduced, shift, target, len(order)), 1, size, width)
    arrays = starts, tree, state, schur, forward, inverse, back, work, doubts

    event = kernel.OUT_OF_TOKENS
    for tokens in chunks:
        require(event != kernel.FINISHED, "a search has tokens left over")
        event, at = kernel.replay(tokens, 0, settled, backward, *arrays)
        while event not in (kernel.OUT_OF_TOKENS, kernel.FINISHED):
            require(event != kernel.MALFORMED, "a search has a token that is not allowed there")
            sides = tree[kernel.SIDE, : len(units)]
            leaf = node.deciding(units[sides == kernel.IN], units[sides == kernel.OUT])
            if event == kernel.DOUBTS:
                for pair in doubts[: state[kernel.N_DOUBTS]]:
                    whole = pair[0] == kernel.ALL_UNITS
                    yield leaf if whole else leaf.deciding(units[pair[pair >= 0]], units[:0]), False
            else:
                if backward and not settled:
                    corner = back[state[kernel.COUNT + kernel.BACKWARD], kernel.DIAGONAL, size]
                    leaf = leaf.raised(target - corner)
                yield leaf, event == kernel.DEFER
            event, at = kernel.replay(tokens, at, settled, backward, *arrays)
        require(at == len(tokens), "a search has tokens left over")
    require(event == kernel.FINISHED, "a search ends before all its subsets are covered")


def _shifted(gram: Floats, shift: float, target: float) -> Floats:
    np.fill_diagonal(gram, gram.diagonal() - shift)
    gram[-1, -1] -= target
    return gram


def _solve(factor: Floats | None, right: Floats) -> Floats:
    """L⁻¹·right, each column by substitution; NaN where there is no factor."""
    if factor is None:
        return np.full(right.shape, np.nan)
    return dtrsm(1.0, factor, right, lower=True) if right.size else right


def _reduce(gram: Floats, count: int) -> Floats:
    """Eliminate the first `count` columns."""
    rows = _solve(cholesky(gram[:count, :count]), gram[:count, count:])
    return gram[count:, count:] - rows.T @ rows


def _invert(reduced: Floats, shift: float, target: float, q: int) -> Floats:
    """[H β̂; β̂ᵀ target − RSS], with H a little above the inverse of the free columns' block."""
    factor = cholesky(reduced[:-1, :-1])
    # The margins need WR − I to be small, with R = Lᵀ, and β̂ to come from that same W.
    W, at_y = _solve(factor, np.eye(len(reduced) - 1)).T, _solve(factor, reduced[:-1, -1:])[:, 0]
    inverse = np.empty_like(reduced)
    inverse[:-1, :-1] = W @ W.T
    np.fill_diagonal(inverse[:-1, :-1], inverse.diagonal()[:-1] * (1 + 6 * q * (q + 2) * ROUNDOFF))
    inverse[-1, :-1] = inverse[:-1, -1] = W @ at_y
    corner = at_y @ at_y - reduced[-1, -1]
    # A shifted RSS below zero means a column of R longer than 1, and larger errors to match.
    inverse[-1, -1] = corner + 2 * shift * max(corner - target, 0.0) + (q + 4) * ROUNDOFF
    return inverse if np.abs(inverse).max() < 1e100 else np.full_like(inverse, np.nan)


def _start(matrix: Floats, levels: int, most_pivots: int, width: int) -> tuple[Floats, Floats]:
    """The padded matrix with room for its Schur complements, and its steps before any pivot."""
    size = len(matrix)
    padded, steps = np.empty((levels, size, width)), np.empty((most_pivots + 1, 3, width))
    padded[0], steps[0] = 0.0, 0.0
    padded[0, :, :size] = matrix
    steps[0, kernel.DIAGONAL, :size] = matrix.diagonal()
    steps[0, kernel.LAST, :size] = matrix[-1]
    return padded, steps
