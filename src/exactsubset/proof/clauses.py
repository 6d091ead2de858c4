"""The clauses of `Rules.clauses`, inside a compiled replay. `sides` has each free unit's side."""

from exactsubset.arrays import Indices
from exactsubset.numerics.compiling import ZERO, hot_subroutine

FREE, IN, OUT = range(3)
NO_UNIT = ZERO - 1


@hot_subroutine
def forbid(clauses: Indices, sides: Indices, first: int, second: int, exactly: bool) -> bool:
    """Whether a clause is broken by the units that are in, with up to two more.

    Unless `exactly` those are meant, it must be broken whatever free units join them.
    """
    at = ZERO
    while at < len(clauses):
        guard, held = clauses[at + 1], ZERO
        for unit in clauses[at + 3 : at + clauses[at]]:
            held += sides[unit] == IN or unit in (first, second)
        lifted = guard >= 0 and (
            sides[guard] == IN or guard in (first, second) or (sides[guard] == FREE and not exactly)
        )
        if held > clauses[at + 2] and not lifted:
            return True
        at += clauses[at]
    return False
