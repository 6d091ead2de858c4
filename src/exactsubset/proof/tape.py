"""The instructions of a proof. See docs/proof-format.md."""

from enum import IntEnum

import numpy as np
from numpy.typing import NDArray


class Op(IntEnum):
    """The first byte of an instruction."""

    BRANCH = 1
    CLOSE = 2
    DEFER = 3
    DIAGONAL = 4
    RIDGE_DIAGONAL = 5
    BOUND = 6
    FIX = 7
    PRECISE = 8
    REDUNDANT = 9
    DUPLICATE = 10  # up to version 2; `REDUNDANT` does its job
    SCAN = 11
    SEARCH = 12
    STAIRCASE = 13
    IMPLIED = 14
    SIGNED = 15
    SHARE = 16
    MINORANT = 17
    CURVATURE = 18
    DUAL = 19


# The tokens of a search. FIRST_BRANCH + j branches on the j-th unit that was free at its start.
PRUNED, SCANNED, DEFERRED, FIRST_BRANCH = 0, 1, 2, 3
# Among m such units, FIRST_BRANCH + m + j puts the j-th in a set, and FIRST_BRANCH + 2m ends a set.
# The flags of a search.
BACKWARD, PROJECTED, QUADRATIC = 1, 2, 4

Tokens = NDArray[np.uint16]

# The kinds of set: a list of 32-bit numbers, or one bit for each number from 0 up.
LIST, BITMAP = 0, 1
