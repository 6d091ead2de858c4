"""A node's columns less the spare ones, and the subsets that dependences make needless."""

from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.null_space import ENTANGLED, FURTHEST_REDUNDANT_MOVE, INDEPENDENT, SPARE
from exactsubset.search.tree.visit import Visit


class Basis(NamedTuple):
    """Columns that span the node's, in this order: forced, entangled, and each free unit's own.

    Any subset lies in the span of the first two kinds and of its own units' columns.
    """

    positions: Indices
    rank: int  # how many are forced
    n_shared: int  # and how many forced or entangled
    starts: Indices  # of the free units after those; a unit may have no column
    null: Floats  # the dependences that involve free columns
    redundant: bool  # whether some chosen unit adds nothing to the others that are in


def basis_of(visit: Visit) -> Basis:
    node, dependences = visit.node, visit.task.family.dependences
    if not dependences:
        null = np.empty((0, len(node.free) + 1))
        return Basis(node.positions, node.n_forced, node.n_forced, visit.starts, null, False)
    marks, null, move = dependences.among(node.positions, node.n_forced)
    forced, free = node.positions[: node.n_forced], marks[node.n_forced :]
    kept, entangled = forced[marks[: node.n_forced] != SPARE], node.free[free == ENTANGLED]
    positions = np.concatenate([kept, entangled, node.free[free == INDEPENDENT]])
    starts = np.append(0, np.cumsum(free == INDEPENDENT))[visit.starts]
    units = visit.frame.units
    idle = {*units[forced].tolist()} - {*units[kept].tolist(), *visit.price.rules.included.tolist()}
    redundant = bool(idle) and move <= FURTHEST_REDUNDANT_MOVE
    return Basis(positions, len(kept), len(kept) + len(entangled), starts, null, redundant)


def only_ties(visit: Visit) -> bool:
    """Whether each of the node's subsets ties with one that lacks some set's spare unit."""
    return any(missing <= 1 and spare < 0 for _, missing, spare in open_ties(visit))


def open_ties(visit: Visit) -> list[tuple[Indices, int, int]]:
    """For each set of ties: its free units' indices, how many are not in, and the spare's or −1."""
    found = []
    taken, places = set(visit.node.taken), None
    for spare, members in () if visit.incumbents.keeps_ties else visit.task.family.ties:
        places = places or {unit: index for index, unit in enumerate(visit.units.tolist())}
        missing = set(members.tolist()) - taken
        if spare in taken or spare in places:
            free = np.array([places[unit] for unit in missing if unit in places], dtype=np.int64)
            found.append((free, len(missing), places.get(spare, -1)))
    return found
