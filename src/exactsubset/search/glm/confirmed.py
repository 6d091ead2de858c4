"""The latest sets that dual points have confirmed, for other nodes of a search to use again.

Each is kept whole, as all the units that its dual point did without, and with that point's bound.
At a node that has none of those in, the ones that are still free make a set with the same bound.
"""

from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import fields, hot_subroutine, inlined
from exactsubset.numerics.simd import count_bits
from exactsubset.problem.clauses import IN, OUT

_KEPT = 128
# Rows of `node`: the units that are in; out; and in some set of the node.
_TAKEN, _DROPPED, _USED = range(3)


@fields("i8[:, ::1], f8[::1], i8[:, ::1], i8[::1]")
class Confirmed(NamedTuple):
    """Sets of units are bits, in words of 64."""

    members: Indices  # by word, and then by set
    bounds: Floats
    node: Indices
    usable: (
        Indices  # the sets that the node can use, then their count, then how many were ever kept
    )


def make_confirmed(n_units: int) -> Confirmed:
    words = -(-n_units // 64)
    members, node = np.zeros((words, _KEPT), np.int64), np.zeros((3, words), np.int64)
    return Confirmed(members, np.full(_KEPT, -np.inf), node, np.zeros(_KEPT + 2, np.int64))


@hot_subroutine
def visit(confirmed: Confirmed, sides: Indices, known: float) -> float:
    """List the sets that the node can use. Returns its bound, which an empty set raises."""
    members, bounds, node, usable = confirmed
    for word in range(len(members)):
        taken, dropped = 0, 0
        for unit in range(64 * word, min(64 * word + 64, len(sides))):
            taken |= (sides[unit] == IN) << (unit & 63)
            dropped |= (sides[unit] == OUT) << (unit & 63)
        node[_TAKEN, word], node[_DROPPED, word] = taken, dropped
    count = 0
    for at in range(min(usable[-1], _KEPT)):
        usable[count] = at
        count += (members[0, at] & node[_TAKEN, 0] == 0) & (bounds[at] > known)
    usable[-2] = 0
    for at in usable[:count]:
        taken, free = 0, 0
        for word in range(len(members)):
            taken |= members[word, at] & node[_TAKEN, word]
            free |= members[word, at] & ~node[_DROPPED, word]
        if not taken:
            known = known if free else max(known, bounds[at])
            usable[usable[-2]], usable[-2] = at, usable[-2] + (free != 0)
    return known


@inlined
def use_none(confirmed: Confirmed) -> None:
    for word in range(len(confirmed.members)):
        confirmed.node[_USED, word] = 0


@inlined
def use(confirmed: Confirmed, unit: int) -> None:
    confirmed.node[_USED, unit >> 6] |= 1 << (unit & 63)


@inlined
def holds(confirmed: Confirmed, at: int, unit: int) -> bool:
    return bool(confirmed.members[unit >> 6, at] >> (unit & 63) & 1)


@hot_subroutine
def smallest(confirmed: Confirmed, cutoff: float) -> int:
    """The set with the fewest free units, none of them used, that reaches the cutoff; or −1."""
    (members, bounds, node, usable), best, least = confirmed, -1, 1 << 20
    for at in usable[: usable[-2]]:
        size = (bounds[at] < cutoff) << 20
        for word in range(len(members)):
            size += (members[word, at] & node[_USED, word] != 0) << 20
            size += count_bits(members[word, at] & ~node[_DROPPED, word])
        if size < least:
            best, least = at, size
    return best


@hot_subroutine
def keep(confirmed: Confirmed, sets: Indices, number: int, bound: float) -> None:
    """Keep the node's set of this number in place of the oldest. The node must be visited anew."""
    members, bounds, node, usable = confirmed
    at, usable[-1] = usable[-1] % _KEPT, usable[-1] + 1
    for word in range(len(members)):
        members[word, at] = node[_DROPPED, word]
    for unit in range(len(sets)):
        members[unit >> 6, at] |= (sets[unit] == number) << (unit & 63)
    bounds[at] = bound
