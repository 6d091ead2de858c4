"""One node, set up for the compiled search."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dposv

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.precise import Projection
from exactsubset.numerics.simd import LANES, aligned, padded
from exactsubset.search.presolve.frame import Frame
from exactsubset.search.squares.rss import kernel, state
from exactsubset.search.squares.rss.elimination import (
    COST,
    DIAGONAL,
    FAR,
    FORWARD_PLANES,
    INVERSES,
    MATRIX,
    VECTOR,
    prepare_forward,
    project_out,
)
from exactsubset.search.squares.rss.estimate import estimate_ticks
from exactsubset.search.squares.rss.pairs import WORK_ROWS
from exactsubset.search.squares.rss.steps import price_root, rebase

_TOKENS_A_SLICE = 1 << 18
_MOST_INVERSE_BYTES = 128 << 20
_NO_SIDE = np.empty((0, 0, 0))


class OpenNode(NamedTuple):
    """A part of the subtree that is still to do, by indices of the root's free units."""

    taken: Indices
    decided: Indices
    fit: float


class Prices(NamedTuple):
    """What the free units cost, and the fits to beat, as `Price.cutoffs` gives them."""

    cutoffs: Floats
    costs: Floats
    penalty: float = 0.0
    budget: float = np.inf


class Subtree:
    """The search's state. `sound` says whether the forced columns could be projected out.

    `null` holds the dependences, as `Dependences.among` gives them. Each unit adds `least_rank` or
    more to the rank, or with `full_rank` its width.
    """

    def __init__(
        self,
        frame: Frame,
        positions: Indices,
        n_forced: int,
        starts: Indices,
        shift: float,
        null: Floats,
        least_rank: int = 1,
        full_rank: bool = False,
    ) -> None:
        assert frame.gram is not None
        self.size, self.starts, self.rank = len(positions) - n_forced, starts, n_forced
        self.n_units, self._shift, self._least_rank = len(starts) - 1, shift, least_rank
        self.width = width = 2 * padded((max(self.size, 1) + 1) // 2)
        self.forward, self.backward = aligned(FORWARD_PLANES, self.size + 2, width), _NO_SIDE
        self.bounded, self.scale, self.precise = False, 1.0, False
        self._n_bases = 1 + min(len(null), max(_MOST_INVERSE_BYTES // (8 * width**2), 1))
        self._null = np.array([null, null])
        self.numbers = aligned(state.EXTRA_RANK + 2 * self._n_bases, width + 16)
        self.numbers[:], self.numbers[state.HIDDEN, self.n_units :] = 0.0, -FAR
        self.lists = np.zeros((state.LIST_ROWS, width + 16), dtype=np.int64)
        self.lists[state.TIE], self.clauses = -1, np.empty(0, dtype=np.int64)
        widest = 1 if frame.single else int(np.diff(starts).max(initial=1))
        self._scratch = np.zeros((widest, widest + LANES))
        if full_rank:
            self.numbers[state.EXTRA_RANK, : self.n_units] = np.diff(starts) - least_rank
        self._load(frame.gram, frame.correlations, positions, n_forced)
        self.ticks = 30_000 + self.size**2 * (8 + n_forced) // 8
        if len(null):
            rebase(self._state, False, 0, 0, 0, least_rank)

    def take_projection(self, projection: Projection) -> None:
        """Use this in place of the projection in float64."""
        gram, self.scale, self.precise = projection.gram, projection.scale, True
        self._load(gram, gram[-1].copy(), np.arange(self.size), 0)
        self.numbers[state.FORWARD_RSS, 0] -= 1 - gram[-1, -1]

    def avoid_ties(self, ties: Sequence[tuple[Indices, int, int]]) -> None:
        """Each set is given by its free units, how many are not in, and its spare one or −1."""
        for number, (members, missing, spare) in enumerate(ties):
            self.lists[state.TIE, members] = number
            self.lists[[state.TIE_MISSING, state.TIE_SPARE], number] = missing, spare

    @property
    def pivots(self) -> Floats:
        """What is left of each free column's squared length beside the forced ones."""
        return self.forward[DIAGONAL, 0, : self.size]

    @property
    def gains(self) -> Floats:
        """Roughly, how far adding each free unit would lower the RSS."""
        gains = self.forward[VECTOR, 0, : self.size] ** 2 / np.maximum(self.pivots, 1e-12)
        return np.add.reduceat(gains, self.starts[:-1])

    @property
    def fit(self) -> float:
        """Of all the columns together, once inverted."""
        return float(self.numbers[state.BACKWARD_RSS, 0]) * self.scale

    @property
    def losses(self) -> Floats:
        """How far dropping each free unit would raise the RSS, once inverted."""
        return np.fmax(self.backward[COST, 0, : self.n_units], 0.0) * self.scale

    @property
    def ranks(self) -> Floats:
        """What each free unit is sure to add to the rank."""
        return self.numbers[state.EXTRA_RANK, : self.n_units] + self._least_rank

    @property
    def first_entangled(self) -> int | None:
        """The unit with which to break a dependence, once inverted."""
        units = np.flatnonzero(self.numbers[state.IS_ENTANGLED] == state.REBASES)
        return int(units[self.numbers[state.PRIORITY, units].argmax()]) if len(units) else None

    def invert(self) -> int:
        """Set up the RSS bound. Returns −1, or the first free column in the way."""
        self.backward = aligned(INVERSES + self._n_bases, self.size + 2, self.width)
        unproved = self.numbers[state.EXTRA_RANK].copy()
        blocker = rebase(self._state, True, 0, 0, 0, self._least_rank)
        self.ticks += inversion_ticks(self.size)
        self.bounded, self._unproved_ranks = blocker < 0, unproved
        if not self.bounded:
            self.drop_bound()
            return blocker
        if self.size > self.n_units:
            self.numbers[state.CEILING_SHARE] = 0.5
            price_root(self._state)
        if self.lists[state.N_ENTANGLED, 0]:
            self.numbers[state.PRIORITY, : self.n_units] = self._shares_of_fit()
        return blocker

    def drop_bound(self) -> None:
        """Enumerate after all."""
        self.bounded, self.numbers[state.EXTRA_RANK] = False, self._unproved_ranks

    def estimate(self, prices: Prices, smallest: int, room: int, probes: int) -> float:
        """The work that a bounded run would take."""
        limit = 200_000 + inversion_ticks(self.size) // 4
        ticks, spent = estimate_ticks(
            self._state, self._offer(prices), self.clauses, smallest, room, probes, limit
        )
        self.ticks += spent
        return ticks

    def begin(self, smallest: int, room: int) -> None:
        """Start a search for subsets with `smallest` to `room` of the free units."""
        self._smallest, self.lists[state.TOP, 0] = smallest, room
        self._table = aligned(self.size + 1, self.width)
        self._work = aligned(WORK_ROWS + min(room, self.size) + 1, self.width)
        self._tokens = np.empty(_TOKENS_A_SLICE, dtype=np.uint16)

    def run(self, prices: Prices, ticks: int, nodes: int) -> tuple[int, NDArray[np.uint16]]:
        """Search on within these limits. Returns why it stopped, and a view of a token a node."""
        counters = self.lists[state.COUNTERS]
        counters[state.NODES] = counters[state.TICKS] = counters[state.N_TOKENS] = 0
        outcome = kernel.run(
            self._state, self._offer(prices), self.clauses, self.bounded, self._smallest,
            self._table, self._work, self._tokens, ticks, nodes,
        )  # fmt: skip
        self.ticks += int(counters[state.TICKS]) + 5000
        return outcome, self._tokens[: counters[state.N_TOKENS]]

    def suspects(self) -> Iterator[tuple[list[int], float]]:
        """The subsets that `run` could not rule out, lowest first, each with its bound or NaN."""
        count, depth = self.lists[state.COUNTERS, [state.N_SUSPECTS, state.DEPTH]]
        path = self.lists[state.UNIT, :depth][self.lists[state.TAKEN, :depth] == 1].tolist()
        bounds = self.numbers[state.SUSPECT_RSS, :count]
        for place in np.argsort(bounds, kind="stable"):
            unit = int(self.lists[state.SUSPECT, place])
            extra = [unit] if unit >= 0 else []
            if unit == kernel.ALL_UNITS:
                extra = np.flatnonzero(self.numbers[state.HIDDEN] == 0).tolist()
            yield path + extra, float(bounds[place]) * self.scale

    def open_nodes(self) -> Iterator[OpenNode]:
        """The current node, and then the second children still waiting, in preorder."""
        depth = self.lists[state.COUNTERS, state.DEPTH]
        units, taken = self.lists[state.UNIT, :depth], self.lists[state.TAKEN, :depth] == 1
        yield OpenNode(units[taken], units, self._fit_at(depth, None))
        for step in np.flatnonzero(taken)[::-1]:
            fit = self._fit_at(step, units[step])
            yield OpenNode(units[:step][taken[:step]], units[: step + 1], fit)

    @property
    def _state(self) -> state.State:
        sides = self.forward, self.backward
        return state.State(*sides, self.starts, self.lists, self.numbers, self._scratch, self._null)

    def _offer(self, prices: Prices) -> state.Offer:
        cheapest = float(prices.costs.min(initial=FAR)) if self.n_units else 0.0
        extra = self.numbers[state.EXTRA_COST, : self.n_units]
        np.subtract(prices.costs, cheapest, out=extra)
        by_rank = prices.cutoffs.shape[1] > 1 and (self.size > self.n_units or not self._least_rank)
        return state.Offer(
            prices.cutoffs / self.scale, prices.penalty / self.scale, prices.budget, cheapest,
            self._least_rank, not (by_rank or extra.any()),
        )  # fmt: skip

    def _load(self, gram: Floats, correlations: Floats, positions: Indices, n_forced: int) -> None:
        factor = np.empty((n_forced, len(positions) + 1))
        rank, self.numbers[state.FORWARD_RSS, 0] = project_out(
            gram, correlations, positions, n_forced, self._shift, factor,
            self.forward[MATRIX], self.forward[VECTOR, 0],
        )  # fmt: skip
        self.sound = rank == n_forced
        if self.sound:
            self.least_pivot = float(factor.diagonal().min(initial=1.0)) ** 2
            determinant = max(float(factor.diagonal().prod()) ** 2, 1e-200)
            self.numbers[state.BLUR, 0] = 12 * self._shift / determinant
            prepare_forward(self.forward, self.size)

    def _shares_of_fit(self) -> Floats:
        """How much of the fit each unit carries, where dependent columns share theirs evenly."""
        matrix = self.forward[MATRIX, : self.size, : self.size] + 1e-6 * np.eye(self.size)
        coef = dposv(matrix, self.forward[VECTOR, 0, : self.size], overwrite_a=True)[1]
        return np.add.reduceat(np.nan_to_num(coef**2 * self.pivots), self.starts[:-1])

    def _fit_at(self, depth: int, dropped: int | None) -> float:
        if not self.bounded:
            return 0.0
        level = self.lists[state.DROPPED, depth]
        cost = 0.0 if dropped is None else self.backward[COST, level, dropped]
        return (
            float(self.numbers[state.BACKWARD_RSS, level] + (cost if cost > 0 else 0.0))
            * self.scale
        )


def inversion_ticks(size: int) -> int:
    return 15_000 + 8 * size**2 + size**3 // 16
