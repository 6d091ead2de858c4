"""The logic inside a compiled search, as `Logic.clauses` lists it. `sides` has each unit's side."""

from exactsubset.arrays import Indices
from exactsubset.numerics.compiling import ZERO, hot_subroutine
from exactsubset.problem.logic import FIRST_MEMBER, GUARD, LENGTH, MOST, NO_GUARD

FREE, IN, OUT = range(3)
NO_UNIT, BROKEN = -1, -2


@hot_subroutine
def find_barred(clauses: Indices, sides: Indices) -> int:
    """BROKEN if no subset of the node is allowed; else a free unit that none may hold, if any."""
    at, barred = ZERO, ZERO + NO_UNIT
    while at < len(clauses):
        if clauses[at + GUARD] == NO_GUARD or sides[clauses[at + GUARD]] == OUT:
            held, free = ZERO, ZERO + NO_UNIT
            for place in range(at + FIRST_MEMBER, at + clauses[at + LENGTH]):
                held += sides[clauses[place]] == IN
                free = clauses[place] if sides[clauses[place]] == FREE else free
            if held > clauses[at + MOST]:
                return BROKEN
            if held == clauses[at + MOST] and free != NO_UNIT:
                barred = free
        at += clauses[at + LENGTH]
    return barred


@hot_subroutine
def allows(clauses: Indices, sides: Indices, first: int, second: int) -> bool:
    """For the subset of the units that are in, and of up to two more. Others are below 0."""
    at = ZERO
    while at < len(clauses):
        guard, held = clauses[at + GUARD], ZERO
        if guard == NO_GUARD or not (sides[guard] == IN or guard in (first, second)):
            for place in range(at + FIRST_MEMBER, at + clauses[at + LENGTH]):
                unit = clauses[place]
                held += sides[unit] == IN or unit in (first, second)
            if held > clauses[at + MOST]:
                return False
        at += clauses[at + LENGTH]
    return True


@hot_subroutine
def before(clauses: Indices, sides: Indices, unit: int) -> int:
    """The unit to branch on: a free one that this one requires, or else this one."""
    at, first = ZERO, unit
    while at < len(clauses):
        guard = clauses[at + GUARD]
        if guard != NO_GUARD and sides[guard] == FREE:
            for place in range(at + FIRST_MEMBER, at + clauses[at + LENGTH]):
                first = guard if clauses[place] == first else first
        at += clauses[at + LENGTH]
    return first
