"""A node of a proof's tree: the subsets that it stands for, and what is known of them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.proof.quotas import Quotas

if TYPE_CHECKING:
    from exactsubset.proof.likelihood.minorant import Minorant

NONE = np.zeros(0, dtype=np.int64)


class Diagonal(NamedTuple):
    """A d with Q − D(d) + E ⪰ 0 on these columns, for an E with no entry beyond `defect`.

    The `shared` columns span the live ones that are not among these, so every subset may use them.
    """

    columns: Indices
    values: Floats
    defect: float
    shared: Indices = NONE


class Terms(NamedTuple):
    """A bound L(d, b): `constant` less the term of each of these free units that a subset holds."""

    constant: float
    units: Indices
    values: Floats
    ranks: Floats  # what each adds to the rank, at least
    rank: int  # of the units that were in
    taken: tuple[int, ...]  # those units
    room: int
    allowance: float  # about how much was given up for rounding


@dataclass(frozen=True, eq=False)
class Node:
    """Every subset made of the `taken` units and at most `room` of the free ones.

    Bounds are on the merit, by level, as shares of ½yᵀy. A negative `room` leaves no subset at all.
    """

    live: Indices  # columns, ascending
    units: Indices  # of each live column
    inside: Mask  # whether each live column's unit is in
    taken: tuple[int, ...]
    room: int
    diagonal: Diagonal
    bounds: Floats
    hope: float = 0.0  # the bound with nothing allowed for rounding; it only words a refusal
    terms: Terms | None = None
    # Columns that were left out as combinations, each with the live columns that span it.
    spanned: tuple[tuple[int, Indices], ...] = ()
    quotas: Quotas | None = None  # a subset that breaks them belongs to another node
    minorant: "Minorant | None" = None
    curvature: Diagonal | None = None  # the d of `dual`, for a Q with the equalities; None is ρ

    def free_units(self) -> Indices:
        return np.flatnonzero(np.bincount(self.units[~self.inside]))

    def keeping(self, kept: Mask) -> "Node":
        return replace(self, live=self.live[kept], units=self.units[kept], inside=self.inside[kept])

    def deciding(self, taken: Indices, dropped: Indices = NONE) -> "Node":
        """The node with these free units in, and those out."""
        inside, units = self.inside | among(self.units, taken), (*self.taken, *taken.tolist())
        node = replace(self, inside=inside, taken=units, room=self.room - len(taken))
        return node.keeping(~among(self.units, dropped)) if len(dropped) else node

    def raised(self, merits: Floats | float, allowance: float = 0.0) -> "Node":
        """The node with these bounds where they are better. NaN never is."""
        bounds = np.fmax(self.bounds, merits)
        return replace(self, bounds=bounds, hope=max(self.hope, float(bounds.min()) + allowance))


def among(numbers: Indices, chosen: Indices) -> Mask:
    """`numpy.isin` for small whole numbers, at a fraction of its overhead."""
    if len(chosen) == 1:
        return numbers == chosen[0]
    table = np.zeros(max(numbers.max(initial=0), chosen.max(initial=0)) + 1, dtype=bool)
    table[chosen] = True
    return table[numbers]
