"""The nodes that the checker has yet to finish, packed, under a limit on their memory."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from exactsubset.arrays import Indices
from exactsubset.proof.node import NONE, Node, among
from exactsubset.proof.verdict import require

MAX_WAITING_BYTES = 1 << 31
_OVERHEAD = 400  # what Python needs for an entry


class Waiting:
    """Nodes by key. A node costs a bit a column, plus its share of a diagonal and of terms."""

    def __init__(self, unit_of: Indices) -> None:
        self._unit_of = unit_of
        self._nodes: dict[int, Node] = {}
        self._users: Counter[int] = Counter()
        self._bytes = 0

    def __contains__(self, key: int) -> bool:
        return key in self._nodes

    def put(self, key: int, node: Node) -> None:
        live: np.ndarray = node.live.astype(np.int32)
        if 32 * len(live) > len(self._unit_of):
            live = np.packbits(np.bincount(live).astype(bool))
        self._nodes[key] = replace(node, live=live, units=NONE, inside=NONE)  # type: ignore[arg-type]
        self._count(self._nodes[key], 1)
        require(
            self._bytes <= MAX_WAITING_BYTES,
            f"the open nodes pass the limit of {MAX_WAITING_BYTES} bytes",
        )

    def take(self, key: int) -> Node:
        self._count(node := self._nodes.pop(key), -1)
        packed: np.ndarray = node.live
        live = np.flatnonzero(np.unpackbits(packed)) if packed.itemsize == 1 else packed.astype(int)
        units = self._unit_of[live]
        return replace(node, live=live, units=units, inside=among(units, np.array(node.taken, int)))

    def short_of(self, target: float) -> Iterator[Node]:
        """Take each node whose bound does not reach the target."""
        for key in [key for key, node in self._nodes.items() if not node.bounds.min() >= target]:
            yield self.take(key)

    def _count(self, node: Node, change: int) -> None:
        arrays = [
            node.live,
            node.bounds,
            *(basis for _, basis in node.spanned),
            *(node.quotas or ()),
        ]
        self._bytes += change * (
            sum(one.nbytes + 8 for one in arrays) + 8 * len(node.taken) + _OVERHEAD
        )
        for shared in (node.diagonal, node.terms, node.minorant, node.curvature):
            if shared is not None:
                self._users[id(shared)] += change
                if self._users[id(shared)] == max(change, 0):
                    self._bytes += change * (2 * shared.values.nbytes + _OVERHEAD)
                if not self._users[id(shared)]:
                    del self._users[id(shared)]
