"""A basis of a node's live columns, and its inverse. Dropping a column may call for a new one."""

import math
from typing import NamedTuple

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import fields, hot_subroutine, kernel
from exactsubset.proof.clauses import IN, OUT
from exactsubset.proof.proposals.spare import ABSENT, SPARE_FIRST, SPARE_LAST
from exactsubset.proof.scaled import ROUNDOFF
from exactsubset.proof.spanning import (
    FURTHEST_MOVE,
    FURTHEST_REDUNDANT_MOVE,
    OWN,
    SPARE,
    Declared,
    mark_spare,
)
from exactsubset.proof.squares.replay.state import (
    IS_ABSENT,
    IS_DEPENDENT,
    IS_ENTANGLED,
    IS_NEEDLESS,
    RANK,
)


@fields(Declared, "i8[::1], i8[::1], f8[:, ::1], f8[:, :, ::1], i8[:, ::1], f8, i8, i8, b1")
class Basis(NamedTuple):
    """Of the columns that are free at the root of a replay."""

    declared: Declared
    inside: Indices  # the role of each declared column, as far as the root's in-columns go
    places: Indices  # of each free column among the declared ones, or −1
    inverse: Floats  # [H β̂; β̂ᵀ −RSS], with H a little above the inverse of the Gram matrix
    squares: Floats  # scratch
    lists: Indices  # scratch
    shift: float  # that the Gram matrix has lost from its diagonal
    n_columns: int  # with the in-columns
    least_rank: int  # that any unit adds
    is_plain: bool  # whether a subset with a unit that adds no rank may be passed by


@hot_subroutine
def _invert(gram: Floats, basis: Basis, count: int) -> bool:
    """On the first `count` of the listed columns. Only their own have a cost of dropping."""
    inverse, R, V = basis.inverse, basis.squares[0], basis.squares[1]
    listed, marks, y, q = basis.lists[0], basis.lists[1], len(gram) - 1, basis.n_columns
    listed[count], marks[y], corner = y, OWN, -gram[y, y]
    for i in range(count):
        # The margins need V = R⁻ᵀ to come by substitution, and β̂ from that same V.
        right, left = R[i, i : count + 1], V[i, : i + 1]
        for j in range(len(right)):
            right[j] = gram[listed[i], listed[i + j]]
        for j in range(i + 1):
            left[j] = 1.0 * (j == i)
        for k in range(i):
            share, above, before = R[k, i], R[k, i:], V[k]
            for j in range(len(right)):
                right[j] -= share * above[j]
            for j in range(k + 1):
                left[j] -= share * before[j]
        if not right[0] > 0.0:
            return False
        pivot = math.sqrt(right[0])
        for j in range(len(right)):
            right[j] /= pivot
        for j in range(i + 1):
            left[j] /= pivot
        corner += R[i, count] * R[i, count]
    for i in range(y + 1):
        for j in range(inverse.shape[1]):
            inverse[i, j] = 1.0 * (i == j)
    row, is_finite = R[count], abs(corner) < 1e100
    for i in range(count):
        column, coef = listed[i], 0.0
        if marks[column] != OWN:
            continue
        for j in range(i + 1):
            row[j] = 0.0
        for k in range(i, count):
            share, own = V[k, i], V[k]
            coef += share * R[k, count]
            for j in range(i + 1):
                row[j] += share * own[j]
        row[i] *= 1 + 6 * q * (q + 2) * ROUNDOFF
        for j in range(i + 1):
            if marks[listed[j]] == OWN:
                inverse[column, listed[j]] = inverse[listed[j], column] = row[j]
        inverse[column, y] = inverse[y, column] = coef
        is_finite &= row[i] + abs(coef) < 1e100
    # A shifted RSS below zero means a column of R longer than 1, and larger errors to match.
    inverse[y, y] = corner + 2 * basis.shift * max(corner, 0.0) + (q + 6) * ROUNDOFF
    return is_finite


@kernel("f8[:, ::1], i8[::1], i8[::1]", Basis, "f8[:, ::1], b1", allocates=False)
def choose_basis(
    gram: Floats, starts: Indices, sides: Indices, basis: Basis, units: Floats, backward: bool
) -> bool:
    """Without the units that are out and in a dependence. Returns whether it has an inverse."""
    declared, places, listed, marks = basis.declared, basis.places, basis.lists[0], basis.lists[1]
    for j in range(len(declared.roles)):
        declared.roles[j] = basis.inside[j]
    for unit in range(len(sides)):
        units[IS_ABSENT, unit] = False
        for place in places[starts[unit] : starts[unit + 1]]:
            if place >= 0:
                units[IS_ABSENT, unit] = sides[unit] == OUT
                declared.roles[place] = ABSENT if sides[unit] == OUT else SPARE_FIRST
    mark_spare(declared, FURTHEST_MOVE)
    count = 0
    for unit in range(len(sides)):
        width, n_own, is_there = starts[unit + 1] - starts[unit], 0, not units[IS_ABSENT, unit]
        for column in range(starts[unit], starts[unit + 1]):
            marks[column] = declared.marks[places[column]] if places[column] >= 0 else OWN
            listed[count], n_own = column, n_own + (marks[column] == OWN)
            count += is_there and marks[column] != SPARE
        # A unit most of whose columns are its own may go out and leave the others in the basis.
        units[IS_ENTANGLED, unit], units[IS_DEPENDENT, unit] = 2 * n_own <= width, n_own < width
        units[RANK, unit] = max(n_own - basis.least_rank, 0)
    inverted = backward and _invert(gram, basis, count)
    for unit in range(0 if inverted else len(sides)):
        units[RANK, unit] = 0
    return inverted


@hot_subroutine
def mark_spanned(
    starts: Indices, sides: Indices, spanned: Indices, basis: Basis, units: Floats, unit: int
) -> None:
    """Which columns of a unit that is about to go in are spanned, and whether it is needless."""
    declared, places, own = basis.declared, basis.places, range(starts[unit], starts[unit + 1])
    is_dependent, is_needless = units[IS_DEPENDENT, unit] != 0.0, False
    if is_dependent:
        for j in range(len(declared.roles)):
            declared.roles[j] = basis.inside[j]
        for other in range(len(sides)):
            for column in range(starts[other], starts[other + 1]):
                is_kept = sides[other] == IN and not spanned[column]
                if places[column] >= 0 and (is_kept or other == unit):
                    declared.roles[places[column]] = SPARE_LAST if is_kept else SPARE_FIRST
        is_needless = mark_spare(declared, FURTHEST_MOVE) < FURTHEST_REDUNDANT_MOVE
    for column in own:
        place = places[column]
        spanned[column] = is_dependent and place >= 0 and declared.marks[place] == SPARE
        is_needless &= spanned[column] != 0
    units[IS_NEEDLESS, unit] = is_needless and basis.is_plain
