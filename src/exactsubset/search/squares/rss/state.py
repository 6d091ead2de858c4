"""The arrays of a compiled search, and the names of their rows. A unit is a free unit's index."""

from typing import NamedTuple

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import fields

# Rows of `lists`. By depth: the unit branched on, whether it is in; the most units of a subset that
# can still win; the backward and forward levels; a bound on the rank; the basis in use.
UNIT, TAKEN, TOP, DROPPED, ADDED, RANK, BASIS = range(7)
# The columns that are in, and other lists.
PATH, MEMBERS, SUSPECT, COUNTERS, FIRST_LEVEL, N_ENTANGLED = range(7, 13)
# Ties. By unit, its set or −1. By set, how many of its units are not in, and its spare one or −1.
TIE, TIE_MISSING, TIE_SPARE = range(13, 16)
ROLES, MARKS, PIVOTS = range(16, 19)  # scratch, for dependences
SIDE, LIST_ROWS = 19, 20  # by unit, for the logic

# Slots of `lists[COUNTERS]`.
DEPTH, N_TAKEN, NODES, TICKS, N_TOKENS, N_SUSPECTS, AT_LEAF = range(7)

# Rows of `numbers`: by unit, 0 if free and −FAR if not; the RSS by level on each side; by unit, its
# cost above the cheapest, and how soon to branch on it if it is entangled; the spend by depth.
HIDDEN, FORWARD_RSS, BACKWARD_RSS, SUSPECT_RSS, EXTRA_COST, PRIORITY, SPEND = range(7)
CEILING_SHARE = 7  # by unit
BLUR = 8  # one number: twelve shifts over the determinant of the forced columns
# From here on two rows for each basis, by unit: the rank that it is sure to add above the least,
# and how entangled it is.
EXTRA_RANK, IS_ENTANGLED = 9, 10
# A unit most of whose columns are in no dependence is dropped without the others, which stay in the
# basis and weaken the bound a little. Dropping any other entangled unit makes a new basis.
LENDS, REBASES = 1.0, 2.0


@fields("f8[:, ::1], f8, f8, f8, i8, b1")
class Offer(NamedTuple):
    """What is left of the price at the root of a compiled search."""

    cutoffs: Floats  # the fits to beat, as `Price.cutoffs` gives them
    penalty: float
    budget: float
    cheapest: float  # the least cost of a unit
    least_rank: int  # that every unit adds
    uniform: bool  # whether all units take the same


@fields("f8[:, :, ::1], f8[:, :, ::1], i8[::1], i8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, :, ::1]")
class State(NamedTuple):
    forward: Floats  # the Schur complements of Q, as units go in
    backward: Floats  # those of Q⁻¹, as units go out
    starts: Indices  # of the units
    lists: Indices
    numbers: Floats
    scratch: Floats
    null: Floats  # the null vectors, and scratch of the same shape
