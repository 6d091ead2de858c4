"""Leaves that are settled by residual sums of squares: `scan`, `staircase` and `search`.

All factor the Gram matrix less (K + 1)·ε on its diagonal. That outweighs an error of ε in every
entry for any β with K non-zeros, because ‖(β, 1)‖₁² ≤ (K + 1)·‖(β, 1)‖².
"""

from collections.abc import Iterable, Iterator

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.proof.claim import Claim
from exactsubset.proof.clauses import IN, OUT
from exactsubset.proof.node import Node
from exactsubset.proof.scaled import cholesky
from exactsubset.proof.squares.reduced import Reduced, solve_lower
from exactsubset.proof.squares.replay import elimination, kernel, state
from exactsubset.proof.squares.replay.pruning import MOST_PENDING
from exactsubset.proof.tape import DEFERRED, PRUNED, SCANNED, Tokens
from exactsubset.proof.verdict import require


def scan_doubts(claim: Claim, node: Node) -> Iterator[tuple[int, ...]]:
    """Of a node with room for at most one unit, the subsets that float64 cannot clear."""
    data, price, inside = claim.data, claim.price, node.live[node.inside]
    size = min(claim.most_columns, len(node.live))
    shift, table = (size + 1) * data.error(size), claim.cutoffs(node, len(inside))

    def cutoffs(units: Indices, rank: int) -> Floats:
        """A test that passes shows its columns to be independent, so their number is their rank."""
        costs = claim.costs(units)
        entry = table[min(1, len(table) - 1), min(rank, table.shape[1] - 1)]
        return np.where(
            price.spend(node.taken) + costs > price.budget, -np.inf, entry - price.penalty * costs
        )

    def fit_of(columns: Indices) -> float:
        factor = cholesky(data.gram(columns) - shift * np.eye(len(columns) + 1))
        return np.nan if factor is None else float(factor[-1, -1]) ** 2

    if (subset := claim.only_subset(node)) is not None or not price.size_only:
        subset = subset or node.taken
        if not fit_of(node.live[np.isin(node.units, subset)]) > table[0, 0]:
            yield subset
    if claim.only_subset(node) is not None:
        return
    units, widths = node.free_units(), np.bincount(node.units)
    single = ~node.inside & (widths[node.units] == 1)
    rows = data.products(np.eye(len(inside) + 1), inside, node.live)
    block = rows[:, np.append(node.inside, True)] - shift * np.eye(len(inside) + 1)
    solved = solve_lower(cholesky(block[:-1, :-1]), rows[:-1][:, np.append(single, True)])
    solved, at_y = solved[:, :-1], solved[:, -1]
    pivots, entries = (
        1 - shift - np.square(solved).sum(axis=0),
        rows[-1, :-1][single] - at_y @ solved,
    )
    fits = np.where(pivots > 0, block[-1, -1] - at_y @ at_y - entries**2 / pivots, np.nan)
    for unit in node.units[single][~(fits > cutoffs(node.units[single], 1))]:
        yield (*node.taken, int(unit))
    for unit in units[widths[units] > 1]:
        fit = fit_of(node.live[node.inside | (node.units == unit)])
        if not fit > cutoffs(np.array([unit]), widths[unit])[0]:
            yield (*node.taken, int(unit))


def raise_by_staircase(claim: Claim, node: Node, projected: bool) -> Node:
    """A subset that holds the j dearest units to drop, and not the next, pays for both."""
    reduced, price = Reduced(claim, node, projected, backward=True), claim.price
    if not reduced.inverted:
        return node
    losses = reduced.losses()
    order = np.argsort(-losses)
    spends = np.append(0.0, claim.costs(reduced.units)[order].cumsum())
    fits = (reduced.fit + np.append(losses[order], 0.0)) * reduced.scale + price.penalty * spends
    allowed = (np.arange(len(fits)) <= claim.room(node)) & (
        price.spend(node.taken) + spends <= price.budget
    )
    ranks = reduced.rank + np.append(0.0, reduced.ranks[order].cumsum())
    reached = ranks <= np.arange(price.n_levels)[:, None] if price.criterion else True
    return claim.raised(node, np.where(allowed & reached, fits, np.inf).min(axis=-1), reduced.rank)


def search_leaves(
    claim: Claim, node: Node, chunks: Iterable[Tokens], backward: bool, projected: bool
) -> Iterator[tuple[Node, int]]:
    """Replay a search. Yields each leaf that it leaves open, and the token that it came from."""
    numbering = node.free_units()
    stack: list[Node | _Replay] = [node]
    for tokens in chunks:
        at, event = 0, kernel.FINISHED
        while stack and event != kernel.OUT_OF_TOKENS:
            if isinstance(top := stack[-1], Node):
                top = stack[-1] = _Replay(claim, top, numbering, backward, projected)
            event, at = kernel.replay(tokens, at, *top.arguments)
            require(event != kernel.MALFORMED, "a search has a token that is not allowed there")
            if event == kernel.FINISHED:
                stack.pop()
            elif event in (kernel.NOT_PRUNED, kernel.DOUBTS) and claim.dependences and top.depth:
                stack.append(top.leaf())  # the leaf's own rank and projection may do better
                at -= 1
            elif event == kernel.DOUBTS:
                yield from ((leaf, SCANNED) for leaf in top.doubts())
            elif event != kernel.OUT_OF_TOKENS:
                yield top.leaf(), DEFERRED if event == kernel.DEFER else PRUNED
        require(at == len(tokens), "a search has tokens left over")
    require(not stack, "a search ends before all its subsets are covered")


class _Replay:
    """The arrays of one replay."""

    def __init__(
        self, claim: Claim, node: Node, numbering: Indices, backward: bool, projected: bool
    ) -> None:
        self._claim, self._node, settled = claim, node, claim.reaches(node)
        self._reduced = reduced = Reduced(claim, node, projected, backward, needed=not settled)
        units, starts, size = reduced.units, reduced.starts, int(reduced.starts[-1])
        width, backward = reduced.basis.inverse.shape[1], backward and not settled
        places = np.where(np.isin(numbering, units), np.searchsorted(units, numbering), -1)
        deepest = (
            0 if settled else max(min(size, claim.most_columns), np.diff(starts).max(initial=0))
        )
        # The arrays are as large as any tree could need, but only the pages touched take memory.
        self._tree = np.zeros((state.TREE_ROWS, width), dtype=np.int64)
        self._tree[state.DECIDED, :size] = state.UNDECIDED
        self._state = np.zeros(state.STATE_SIZE, dtype=np.int64)
        self._state[state.ROOM], self._state[state.N_FREE] = node.room, len(units)
        self._doubts = np.empty((1 if settled else (len(units) + 1) ** 2 // 2 + 2, 2), np.int64)
        self._state[state.INVERTED] = reduced.inverted
        schur = forward = np.empty((1, 1, 1))
        self._back = np.empty(((size + 1) * backward, 3, width))
        if not settled:
            schur = np.empty((max(deepest - 2, 1), size + 1, width))
            schur[0, :, : size + 1], schur[0, :, size + 1 :] = reduced.gram, 0.0
            forward = np.empty((deepest + 1, 3, width))
        widest = max(deepest, MOST_PENDING) + 1
        work = elimination.Work(
            np.empty(width, np.int64), np.empty((widest, widest)), np.empty((2, width)),
            np.empty((widest, width)),
        )  # fmt: skip
        price, costs = claim.price, claim.costs(units)
        cheapest, table = float(costs.min()) if len(costs) else 0.0, reduced.table
        table[state.COST], table[state.CEILING_SHARE] = costs - cheapest, 0.5
        prices = state.Price(
            claim.cutoffs(node, reduced.rank) / reduced.scale, table,
            price.penalty / reduced.scale, price.budget - price.spend(node.taken), cheapest,
            claim.room(node), price.size_only, price.least_rank,
        )  # fmt: skip
        self.arguments = (
            places, settled, backward, starts, self._tree, self._state, schur, forward,
            reduced.basis, self._back, work, prices, claim.clauses(node),
            claim.dependences.tie_clauses(node), self._doubts,
        )  # fmt: skip

    @property
    def depth(self) -> int:
        return int(self._state[state.DEPTH])

    def leaf(self) -> Node:
        node, ready = self._decided(), self._state[state.READY + state.BACKWARD]
        if self._state[state.INVERTED]:
            corner = self._back[ready, elimination.DIAGONAL, self._reduced.starts[-1]]
            node = self._claim.raised(node, -corner * self._reduced.scale)
        return node

    def doubts(self) -> Iterator[Node]:
        node, units = self._decided(), self._reduced.units
        for pair in self._doubts[: self._state[state.N_DOUBTS]]:
            free = node.free_units()
            taken = free if pair[0] == state.ALL_UNITS else units[pair[pair >= 0]]
            yield node.deciding(taken, np.setdiff1d(free, taken))

    def _decided(self) -> Node:
        units = self._reduced.units
        sides = self._tree[state.SIDE, : len(units)]
        return self._node.deciding(units[sides == IN], units[sides == OUT])
