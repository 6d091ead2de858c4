"""A node of the tree: the subsets that hold some units and avoid others."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from exactsubset.problem import Floats, Indices, Mask


class Sparse(NamedTuple):
    """Values, or rows of them, at some positions of a frame; the others are 0."""

    positions: Indices
    values: Floats

    def at(self, positions: Indices, width: int) -> Floats:
        dense = np.zeros((width, *self.values.shape[1:]))
        dense[self.positions] = self.values
        return dense[positions]


class Warmth(NamedTuple):
    """What the bounds pass from a node to its children. Only speed depends on it."""

    ridge_coef: Sparse | None = None
    ridge_bound: float | None = None  # on the merit
    shift: Sparse | None = None  # Newton's t, with its λ and μ
    multiplier: float = 0.0
    barrier: float = 0.0
    factor: Sparse | None = None  # the low-rank method's U, with the same λ
    blocked: bool = False  # whether a search above it ran into nearly dependent columns


@dataclass(slots=True)
class Node:
    """`positions` lists the frame's live columns: the forced ones, then free units in order."""

    frame_key: bytes
    positions: Indices
    n_forced: int
    taken: tuple[int, ...]  # the units that are in
    room: int  # for more of them
    bounds: Floats  # on the merit, by level; infinite where a level is done. Never changed in place
    warmth: Warmth = Warmth()  # noqa: RUF009
    idle: tuple[int, ...] = ()  # free units with no live column, kept only for a ranking
    depth: int = 0
    # Columns that were left out as combinations, each with the live columns that span it.
    spanned: tuple[tuple[int, Indices], ...] = ()
    number: int = 0  # its id in the proof

    @property
    def bound(self) -> float:
        return float(self.bounds[0] if len(self.bounds) == 1 else self.bounds.min())

    @property
    def free(self) -> Indices:
        return self.positions[self.n_forced :]

    @property
    def nbytes(self) -> int:
        """Roughly, counting in full the frame's key and the warm start, which it shares."""
        vectors = (self.warmth.ridge_coef, self.warmth.shift, self.warmth.factor)
        warm = sum(2 * vector.values.nbytes for vector in vectors if vector)
        return 900 + len(self.frame_key) + self.positions.nbytes + self.bounds.nbytes + warm

    def copy(self) -> "Node":
        """For a task to change, while the tree still counts the original as open."""
        return Node(
            self.frame_key, self.positions, self.n_forced, self.taken, self.room,
            self.bounds, self.warmth, self.idle, self.depth, self.spanned,
        )  # fmt: skip

    def narrowed(
        self, entering: Indices, staying: Indices | Mask, units: tuple[int, ...]
    ) -> "Node":
        """The node with `units` in. The other two arguments pick from its free columns."""
        free = self.free
        positions = np.concatenate([self.positions[: self.n_forced], free[entering], free[staying]])
        return Node(
            self.frame_key,
            positions,
            self.n_forced + len(entering),
            self.taken + units,
            self.room - len(units),
            self.bounds,
            self.warmth,
            self.idle,
            self.depth + 1,
            self.spanned,
        )
