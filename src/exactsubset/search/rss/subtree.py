"""One node, set up for the compiled search."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exactsubset.numerics.simd import aligned, padded
from exactsubset.problem import Floats, Indices
from exactsubset.search.frame import Frame
from exactsubset.search.rss import kernel
from exactsubset.search.rss.elimination import (
    COST,
    DIAGONAL,
    FAR,
    MATRIX,
    PLANES,
    VECTOR,
    prepare_backward,
    prepare_forward,
    project_out,
)
from exactsubset.search.rss.pairs import WORK_ROWS

_TOKENS_A_SLICE = 1 << 18
_NO_SIDE = np.empty((0, 0, 0))


class OpenNode(NamedTuple):
    """A part of the subtree that is still to do, by indices of the root's free units."""

    taken: Indices
    decided: Indices
    bound: float


class Subtree:
    """The search's state. `sound` says whether the forced columns could be factored."""

    def __init__(
        self, frame: Frame, positions: Indices, n_forced: int, starts: Indices, shift: float
    ) -> None:
        assert frame.gram is not None
        self.size, self.starts = len(positions) - n_forced, starts
        self.width = width = 2 * padded((max(self.size, 1) + 1) // 2)
        self.forward, self.backward = aligned(PLANES - 1, self.size + 2, width), _NO_SIDE
        self.bounded = False
        rank, self._rest = project_out(
            frame.gram, frame.correlations, positions, n_forced, shift,
            np.empty((n_forced, len(positions) + 1)), self.forward[MATRIX], self.forward[VECTOR, 0],
        )  # fmt: skip
        self.sound = rank == n_forced
        if self.sound:
            prepare_forward(self.forward, self.size)
        self.numbers = aligned(kernel.NUMBER_ROWS, width + 16)
        self.numbers[kernel.HIDDEN] = -FAR
        self.numbers[kernel.HIDDEN, : len(starts) - 1] = 0.0
        self.numbers[kernel.FORWARD_RSS, 0] = self._rest
        widest = 1 if frame.single else int(np.diff(starts).max(initial=1))
        self._scratch = np.empty((widest, widest + 1))
        self.ticks = 30_000 + self.size**2 * (8 + n_forced) // 8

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
    def costs(self) -> Floats:
        """How far dropping each free unit would raise the RSS, once inverted."""
        return self.backward[COST, 0, : len(self.starts) - 1]

    def invert(self) -> tuple[int, float]:
        """Set up the RSS bound. Returns the first column in the way, or `size` and the bound."""
        self.backward = aligned(PLANES, self.size + 2, self.width)
        rank, bound = prepare_backward(self.forward, self.backward, self.size, self._rest)
        self.ticks += inversion_ticks(self.size)
        if rank == self.size:
            self.bounded, self.numbers[kernel.BACKWARD_RSS, 0] = True, bound
            kernel.price_root(self.backward, self.starts, self.numbers, self._scratch)
        return rank, bound

    def estimate(self, cutoff: float, budget: int, probes: int) -> float:
        """The work that a bounded run would take."""
        ticks, spent = kernel.estimate_ticks(
            self.backward, self.starts, cutoff, budget, self.numbers, self._scratch,
            probes, 200_000 + inversion_ticks(self.size) // 4,
        )  # fmt: skip
        self.ticks += spent
        return ticks

    def begin(self, budget: int, smallest: int) -> None:
        """Start a search for subsets with `smallest` to `budget` of the free units."""
        self._smallest = smallest
        self.lists = np.empty((kernel.LIST_ROWS, self.width + 16), dtype=np.int64)
        self.lists[:, 0] = self.lists[kernel.COUNTERS] = 0
        self.lists[kernel.TOP, 0] = budget
        self._table = aligned(self.size + 1, self.width)
        self._work = aligned(WORK_ROWS + min(budget, self.size) + 1, self.width)
        self._tokens = np.empty(_TOKENS_A_SLICE, dtype=np.uint16)

    def run(self, cutoffs: Floats, ticks: int, nodes: int) -> tuple[int, NDArray[np.uint16]]:
        """Search on within these limits. Returns why it stopped, and a view of a token a node."""
        counters = self.lists[kernel.COUNTERS]
        counters[kernel.NODES] = counters[kernel.TICKS] = counters[kernel.N_TOKENS] = 0
        outcome = kernel.run(
            self.forward, self.backward, self.bounded, self.starts, cutoffs, self._smallest,
            self.lists, self.numbers, self._table, self._work, self._scratch, self._tokens,
            ticks, nodes,
        )  # fmt: skip
        self.ticks += int(counters[kernel.TICKS]) + 5000
        return outcome, self._tokens[: counters[kernel.N_TOKENS]]

    def suspects(self) -> Iterator[tuple[list[int], float]]:
        """The subsets that `run` could not rule out, lowest first, each with its bound or NaN."""
        count, depth = self.lists[kernel.COUNTERS, [kernel.N_SUSPECTS, kernel.DEPTH]]
        path = self.lists[kernel.UNIT, :depth][self.lists[kernel.TAKEN, :depth] == 1].tolist()
        bounds = self.numbers[kernel.SUSPECT_RSS, :count]
        for place in np.argsort(bounds, kind="stable"):
            unit = int(self.lists[kernel.SUSPECT, place])
            extra = [unit] if unit >= 0 else []
            if unit == -2:
                extra = np.flatnonzero(self.numbers[kernel.HIDDEN] == 0).tolist()
            yield path + extra, float(bounds[place])

    def open_nodes(self) -> Iterator[OpenNode]:
        """The current node, and then the second children still waiting, in preorder."""
        depth = self.lists[kernel.COUNTERS, kernel.DEPTH]
        units, taken = self.lists[kernel.UNIT, :depth], self.lists[kernel.TAKEN, :depth] == 1
        yield OpenNode(units[taken], units, self._bound_at(depth, None))
        for step in np.flatnonzero(taken)[::-1]:
            bound = self._bound_at(step, units[step])
            yield OpenNode(units[:step][taken[:step]], units[: step + 1], bound)

    def _bound_at(self, depth: int, dropped: int | None) -> float:
        if not self.bounded:
            return 0.0
        level = self.lists[kernel.DROPPED, depth]
        cost = 0.0 if dropped is None else self.backward[COST, level, dropped]
        return float(self.numbers[kernel.BACKWARD_RSS, level] + (cost if cost > 0 else 0.0))


def inversion_ticks(size: int) -> int:
    return 15_000 + 8 * size**2 + size**3 // 16
