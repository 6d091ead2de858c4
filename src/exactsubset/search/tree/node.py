"""A node of the tree: the subsets that hold some units and avoid others."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from exactsubset.arrays import Floats, Indices, Mask

if TYPE_CHECKING:
    from exactsubset.likelihood.minorant import Minorant


class Sparse(NamedTuple):
    """Values, or rows of them, at some positions of a frame; the others are 0."""

    positions: Indices
    values: Floats

    def at(self, positions: Indices | slice, width: int) -> Floats:
        dense = np.zeros((width, *self.values.shape[1:]))
        dense[self.positions] = self.values
        return dense[positions]


class Pools(NamedTuple):
    """A subset takes at most its quota from each pool. A bound may ignore that."""

    labels: NDArray[np.int32]  # by position; −1 where no quota is left, or the unit was in already
    quotas: Indices

    def left(self, node: "Node") -> tuple[Indices, Indices]:
        """The pools of a node's columns, and the quotas after those that have gone in since."""
        labels = self.labels[node.positions]
        used = np.bincount(labels[: node.n_forced] + 1, minlength=len(self.quotas) + 1)[1:]
        quotas = np.maximum(self.quotas - used, 0)
        return np.where(quotas[labels] > 0, labels, -1), quotas


class RegionStart(NamedTuple):
    """Of the bound that uses constraints. Its d is the proof's too, and None stands for ρ."""

    diagonal: Sparse | None
    coef: Sparse
    multipliers: Floats
    price: float


class WarmStart(NamedTuple):
    """What the bounds pass from a node to its children. Only speed depends on it."""

    # L(d, b) with a fixed d: an ancestor's from DCL, which is then the proof's too, or None for ρ.
    diagonal: Sparse | None = None
    coef: Sparse | None = None
    bound: float | None = None  # on the merit
    shift: Sparse | None = None  # Newton's t, with its λ and μ
    multiplier: float = 0.0
    barrier: float = 0.0
    factor: Sparse | None = None  # the low-rank method's U, with the same λ
    rss_lag: float = 0.0  # how many times the work of a dive the RSS search should take
    blocked: bool = False  # whether a search above it ran into nearly dependent columns
    minorant: "Minorant | None" = None  # which is the proof's too
    region: RegionStart | None = None
    resisted: bool = False  # whether the constraints bind so hard that plain bounds are too weak


@dataclass(slots=True)
class Node:
    """`positions` lists the frame's live columns: the forced ones, then free units in order."""

    frame_key: bytes
    positions: Indices
    n_forced: int
    taken: tuple[int, ...]  # the units that are in
    room: int  # for more of them
    bounds: Floats  # on the merit, by level; infinite where a level is done. Never changed in place
    warm_start: WarmStart = WarmStart()  # noqa: RUF009
    idle: tuple[int, ...] = ()  # free units with no live column, kept only for a ranking
    depth: int = 0
    # Columns that were left out as combinations, each with the live columns that span it.
    spanned: tuple[tuple[int, Indices], ...] = ()
    pools: Pools | None = None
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
        vectors = (
            self.warm_start.diagonal,
            self.warm_start.coef,
            self.warm_start.shift,
            self.warm_start.factor,
            *(self.warm_start.region or ())[:2],
        )
        warm = sum(2 * vector.values.nbytes for vector in vectors if vector)
        warm += self.pools.labels.nbytes if self.pools else 0
        return 900 + len(self.frame_key) + self.positions.nbytes + self.bounds.nbytes + warm

    def copy(self) -> "Node":
        """For a task to change, while the tree still counts the original as open."""
        return Node(
            self.frame_key, self.positions, self.n_forced, self.taken, self.room,
            self.bounds, self.warm_start, self.idle, self.depth, self.spanned, self.pools,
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
            self.warm_start,
            self.idle,
            self.depth + 1,
            self.spanned,
            self.pools,
        )
