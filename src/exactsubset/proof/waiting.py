"""The nodes that the checker has yet to finish, packed, under a limit on their memory."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from exactsubset.problem import Floats, Indices
from exactsubset.proof.node import Diagonal, Node, Terms, among
from exactsubset.proof.quotas import Quotas
from exactsubset.proof.reader import Stream
from exactsubset.proof.tape import encode_set
from exactsubset.proof.verdict import require

MAX_WAITING_BYTES = 1 << 31
_OVERHEAD = 400  # what Python needs for an entry

_Spanned = tuple[tuple[int, Indices], ...]
_Packed = tuple[bytes, int, Diagonal, Floats, float, Terms | None, _Spanned, Quotas | None]


class Waiting:
    """Nodes by key. A node costs a bit a column, plus its share of a diagonal and of terms."""

    def __init__(self, unit_of: Indices) -> None:
        self._unit_of = unit_of
        self._nodes: dict[int, _Packed] = {}
        self._users: Counter[int] = Counter()
        self._bytes = 0

    def __contains__(self, key: int) -> bool:
        return key in self._nodes

    def put(self, key: int, node: Node) -> None:
        sets = encode_set(node.live) + encode_set(node.taken)
        known = node.bounds, node.hope, node.terms, node.spanned, node.quotas
        self._nodes[key] = sets, node.room, node.diagonal, *known
        self._count(self._nodes[key], 1)
        require(
            self._bytes <= MAX_WAITING_BYTES,
            f"the open nodes pass the limit of {MAX_WAITING_BYTES} bytes",
        )

    def take(self, key: int) -> Node:
        packed = self._nodes.pop(key)
        self._count(packed, -1)
        sets = Stream(packed[:1], len(packed[0]))
        live, taken = sets.members(len(self._unit_of)), sets.members(len(self._unit_of))
        units = self._unit_of[live]
        return Node(live, units, among(units, taken), tuple(taken.tolist()), *packed[1:])

    def short_of(self, target: float) -> Iterator[Node]:
        """Take each node whose bound is below the target."""
        for key in [key for key, packed in self._nodes.items() if (packed[3] < target).any()]:
            yield self.take(key)

    def _count(self, packed: _Packed, change: int) -> None:
        spanned = sum(basis.nbytes + 8 for _, basis in packed[6])
        spanned += sum(part.nbytes for part in packed[7] or ())
        self._bytes += change * (len(packed[0]) + packed[3].nbytes + spanned + _OVERHEAD)
        for shared in (packed[2], packed[5]):
            if shared is not None:
                self._users[id(shared)] += change
                if self._users[id(shared)] == max(change, 0):
                    self._bytes += change * (2 * np.asarray(shared.values).nbytes + _OVERHEAD)
                if not self._users[id(shared)]:
                    del self._users[id(shared)]
