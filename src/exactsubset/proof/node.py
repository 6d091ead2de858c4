"""A node of a proof's tree: the subsets that it stands for, and what is known of them."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from exactsubset.problem import Floats, Indices

Mask = NDArray[np.bool_]


class Diagonal(NamedTuple):
    """A d with Q − D(d) + E ⪰ 0 on these columns, for an E with no entry beyond `defect`."""

    columns: Indices
    values: Floats
    defect: float


class Terms(NamedTuple):
    """A bound L(d, b), which is `constant` less the `room` largest of the free units' terms."""

    constant: float
    units: Indices
    values: Floats
    room: int
    allowance: float  # about how much was given up for rounding


@dataclass(frozen=True, eq=False)
class Node:
    """Every subset made of the in-units and at most `room` of the free ones.

    Bounds are shares of ½yᵀy. A negative `room` leaves no subset at all.
    """

    live: Indices  # columns, ascending
    units: Indices  # of each live column
    inside: Mask  # whether each live column's unit is in
    room: int
    diagonal: Diagonal
    bound: float = 0.0
    hope: float = 0.0  # the bound with nothing allowed for rounding; it only words a refusal
    terms: Terms | None = None

    def free_units(self) -> Indices:
        return np.flatnonzero(np.bincount(self.units[~self.inside]))

    def keeping(self, kept: Mask) -> "Node":
        return replace(self, live=self.live[kept], units=self.units[kept], inside=self.inside[kept])

    def deciding(self, taken: Indices, dropped: Indices) -> "Node":
        """The node with these free units in, and those out."""
        inside = self.inside | among(self.units, taken)
        node = replace(self, inside=inside, room=self.room - len(taken))
        return node.keeping(~among(self.units, dropped)) if len(dropped) else node

    def raised(self, bound: float, allowance: float = 0.0) -> "Node":
        """The node with this bound if it is better. NaN never is."""
        return replace(self, bound=max(self.bound, bound), hope=max(self.hope, bound + allowance))

    def only_subset(self) -> Indices | None:
        """The columns of the subset that contains all the node's others, if there is one."""
        if self.room == 0:
            return self.live[self.inside]
        return self.live if len(self.free_units()) <= self.room else None


def among(numbers: Indices, chosen: Indices) -> Mask:
    """`numpy.isin` for small whole numbers, at a fraction of its overhead."""
    if len(chosen) == 1:
        return numbers == chosen[0]
    table = np.zeros(max(numbers.max(initial=0), chosen.max(initial=0)) + 1, dtype=bool)
    table[chosen] = True
    return table[numbers]
