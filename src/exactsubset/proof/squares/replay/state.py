"""The arrays of a replay, and what the path to a node has taken and paid."""

import math
from typing import NamedTuple

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine
from exactsubset.proof.clauses import FREE, IN, OUT

FORWARD, BACKWARD = range(2)
# The entries of `state`. COUNT and READY have one for each direction.
COUNT, READY = 0, 2
SCHUR_READY, DEPTH, ROOM, N_FREE, AT_LEAF, N_DOUBTS = range(4, 10)
# Whether the basis has an inverse; and the least depth at which it holds, which is UNDECIDED once
# the path has gone back past a unit that it does without.
INVERTED, BASIS_DEPTH, STATE_SIZE = range(10, 13)
# The rows of `tree`: each unit's side; the unit at each depth; the depth at which each column was
# decided; whether the path spans a column of an in-unit; the rank that an in-unit has added; and
# the columns to eliminate in each direction.
SIDE, PATH, DECIDED, SPANNED, GAINED, PIVOTS, TREE_ROWS = *range(6), 7
UNDECIDED, NO_UNIT, ALL_UNITS = 1 << 60, -1, -2

# The rows of `units`: the cost above the cheapest; the sure rank above the least; whether it is in
# a dependence; whether dropping it calls for a new basis; whether the basis does without it;
# whether it is in and dominated; and how much of its ceiling it last cost.
COST, RANK, IS_DEPENDENT, IS_ENTANGLED, IS_ABSENT, IS_NEEDLESS, CEILING_SHARE, UNIT_ROWS = range(8)


@fields("f8[:, ::1], f8[:, ::1], f8, f8, f8, i8, b1, i8")
class Price(NamedTuple):
    """What is left of the price at the root of a replay."""

    cutoffs: Floats  # the fits below the target, by further units and rank
    units: Floats
    penalty: float
    budget: float
    cheapest: float  # the least cost of a unit
    room: int
    size_only: bool
    least_rank: int  # that any unit adds


@hot_subroutine
def cutoff_at(price: Price, count: int, rank: int, spend: float) -> float:
    """For this many units and this rank, where `spend` is what they cost above the cheapest."""
    table, spend = price.cutoffs, spend + count * price.cheapest
    if count > price.room or spend > price.budget:
        return -math.inf
    return table[min(count, len(table) - 1), min(rank, table.shape[1] - 1)] - price.penalty * spend


@hot_subroutine
def tally(tree: Indices, state: Indices, price: Price) -> tuple[int, int, float]:
    """How many units are in, their rank, and their cost above the cheapest."""
    units, count, rank, spend = price.units, ZERO, ZERO, 0.0
    for depth in range(state[DEPTH]):
        unit = tree[PATH, depth]
        if tree[SIDE, unit] == IN:
            count, rank, spend = count + 1, rank + tree[GAINED, unit], spend + units[COST, unit]
    return count, rank, spend


@hot_subroutine
def move(starts: Indices, tree: Indices, state: Indices, unit: int, side: int) -> None:
    """Put the unit at the current depth on another side."""
    old = tree[SIDE, unit]
    for column in range(starts[unit], starts[unit + 1]):
        if old == OUT or (old == IN and not tree[SPANNED, column]):
            state[COUNT + old - IN] -= 1
    if old != FREE:
        state[READY + old - IN] = min(state[READY + old - IN], state[COUNT + old - IN])
        state[SCHUR_READY] = min(state[SCHUR_READY], state[COUNT + FORWARD])
    for column in range(starts[unit], starts[unit + 1]):
        tree[DECIDED, column] = UNDECIDED if side == FREE else state[DEPTH]
        if side == OUT or (side == IN and not tree[SPANNED, column]):
            tree[PIVOTS + side - IN, state[COUNT + side - IN]] = column
            state[COUNT + side - IN] += 1
    state[ROOM] += int(old == IN) - int(side == IN)
    state[N_FREE] += int(side == FREE) - int(old == FREE)
    tree[SIDE, unit] = side
