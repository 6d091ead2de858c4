"""Open nodes, in the order in which they are to be visited."""

import heapq
import math
from collections.abc import Iterator

from exactsubset.search.tree.node import Node

_Heap = list[tuple[float, float, int, int, Node]]


class Frontier:
    """Least bound first, or most room first, which makes open nodes fastest.

    Past `budget` bytes, and until half of that, new nodes go depth-first.
    """

    def __init__(self, budget: int, by_room: bool = False) -> None:
        self.depth_first, self._by_room = False, by_room
        self.budget, self._bytes = budget, 0
        # Two heaps, so that neither the switch nor the least bound costs a pass over all nodes.
        self._in_order: _Heap = []
        self._by_depth: _Heap = []

    def __len__(self) -> int:
        return len(self._in_order) + len(self._by_depth)

    def __iter__(self) -> Iterator[Node]:
        return (entry[-1] for entry in self._in_order + self._by_depth)

    @property
    def bound(self) -> float:
        candidates = self._in_order[: None if self._by_room else 1] + self._by_depth
        return min((entry[-1].bound for entry in candidates), default=math.inf)

    def push(self, node: Node) -> None:
        self._bytes += node.nbytes
        self.depth_first |= self._bytes > self.budget
        self._file(node)

    def pop(self) -> Node:
        node = heapq.heappop(self._by_depth or self._in_order)[-1]
        self._bytes -= node.nbytes
        if self.depth_first and self._bytes < self.budget // 2:
            self.depth_first = False
            while self._by_depth:
                self._file(self._by_depth.pop()[-1])
        return node

    def clear(self) -> None:
        self._in_order, self._by_depth, self._bytes = [], [], 0

    def _file(self, node: Node) -> None:
        # A branch that takes a unit goes first: a path has k of those, but p of the others.
        if self.depth_first:
            heapq.heappush(self._by_depth, (node.room, node.bound, -node.depth, node.number, node))
        else:
            first, second = (-node.room, node.bound) if self._by_room else (node.bound, node.room)
            heapq.heappush(self._in_order, (first, second, -node.depth, node.number, node))
