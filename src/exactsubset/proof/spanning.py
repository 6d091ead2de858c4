"""Which of some columns the others span, by the dependences that a proof declares.

Elimination only proposes these dependences. Each is then measured against the declared ones, so no
chain of them can move a column by more than the limit.
"""

from typing import NamedTuple

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import fields, kernel
from exactsubset.proof.proposals.spare import ABSENT, Spare, propose_spare

# As shares of a column's length: to bound a node, and to pass a subset by for another.
FURTHEST_MOVE, FURTHEST_REDUNDANT_MOVE = 1e-9, 1e-11
# What is found of a column. A spare one is spanned by those that are needed.
OWN, NEEDED, _PROPOSED, SPARE = range(4)


@fields("f8[:, ::1], i8[::1], f8[::1], i8[::1], i8[::1], f8[::1]", Spare)
class Declared(NamedTuple):
    """The dependences, on the columns that are in any."""

    null: Floats  # a row for each
    spare: Indices  # the column that has a 1 in that row, and 0 in the others
    errors: Floats  # of each row, with the rounding of a sum of rows
    roles: Indices  # of each column: ABSENT, or how readily it is proposed as spare
    marks: Indices
    remainder: Floats
    proposal: Spare


@kernel(Declared, "f8", allocates=False)
def mark_spare(declared: Declared, limit: float) -> float:
    """Mark the columns by their roles. Returns the furthest that a spare one is moved."""
    null, spare, errors, roles, marks, remainder, proposal = declared
    rows, pivots, size, furthest = proposal.rows, proposal.pivots, len(roles), 0.0
    for j in range(size):
        marks[j], proposal.roles[j] = OWN, roles[j]
    count = min(propose_spare(proposal), len(null))
    for i in range(count):
        if not 0 <= pivots[i] < size or roles[pivots[i]] == ABSENT or marks[pivots[i]] != OWN:
            count = i
            break
        marks[pivots[i]] = _PROPOSED
    for i in range(count):
        row, pivot, length = rows[i], pivots[i], 0.0
        for j in range(size):
            is_usable = j == pivot or (roles[j] != ABSENT and marks[j] < _PROPOSED)
            row[j] = remainder[j] = row[j] if is_usable else 0.0
        # The row is a sum of the declared ones, but for a remainder.
        for other in range(len(null)):
            share = row[spare[other]]
            length += abs(share) * errors[other]
            for j in range(size if share else 0):
                remainder[j] -= share * null[other, j]
        for j in range(size):
            length += abs(remainder[j])
        if length < limit * abs(row[pivot]):
            for j in range(size):
                marks[j] = NEEDED if row[j] else marks[j]
            marks[pivot], furthest = SPARE, max(furthest, length / abs(row[pivot]))
    for j in range(size):
        marks[j] = OWN if marks[j] == _PROPOSED else marks[j]
    return furthest
