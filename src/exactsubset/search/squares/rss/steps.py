"""Taking a unit and dropping one, with the exact dependences that either may touch.

The backward side inverts a basis of the live columns. Dropping a unit that is in a dependence lets
a spare column into the basis, which is then inverted afresh, so its margins are those of the root.
"""

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, hot_subroutine, inlined, kernel
from exactsubset.numerics.null_space import (
    ABSENT,
    FURTHEST_MOVE,
    FURTHEST_REDUNDANT_MOVE,
    SPARE,
    SPARE_FIRST,
    SPARE_LAST,
    find_spare,
)
from exactsubset.search.squares.rss.elimination import (
    INVERSES,
    eliminate,
    invert,
    price_drops,
    price_groups,
)
from exactsubset.search.squares.rss.state import (
    BACKWARD_RSS,
    CEILING_SHARE,
    EXTRA_RANK,
    FIRST_LEVEL,
    FORWARD_RSS,
    HIDDEN,
    IS_ENTANGLED,
    LENDS,
    MARKS,
    N_ENTANGLED,
    PATH,
    PIVOTS,
    REBASES,
    ROLES,
    TAKEN,
    TIE,
    TIE_MISSING,
    TIE_SPARE,
    UNIT,
    State,
)

REDUNDANT, UNCLEAR = -1, -2  # in place of a forward level


@inlined
def step_ticks(width: int, level: int) -> int:
    return 20 + width * (level + 12) // 20


@inlined
def group_ticks(starts: Indices) -> int:
    """Of a ceiling for every group."""
    return 4 * (starts[-1] + 1 - len(starts))


@inlined
def drop_ticks(starts: Indices, unit: int, width: int, level: int) -> int:
    columns = starts[unit + 1] - starts[unit]
    return columns * step_ticks(width, level) + group_ticks(starts)


@inlined
def rebase_ticks(size: int) -> int:
    return 2000 + 4 * size * size + size * size * size // 16


@hot_subroutine
def _mark(state: State, added: int, first: int, last: int) -> float:
    """Find the spare columns among the path's and those of the free units from first to last."""
    starts, lists, numbers, null = state.starts, state.lists, state.numbers, state.null
    size, roles = starts[-1], lists[ROLES]
    for unit in range(len(starts) - 1):
        present = first <= unit <= last and (numbers[HIDDEN, unit] == 0.0 or first == last)
        for column in range(starts[unit], starts[unit + 1]):
            roles[column] = SPARE_FIRST if present else ABSENT
    for level in range(added):
        roles[lists[PATH, level]] = SPARE_LAST
    return find_spare(null[0], roles[:size], null[1], lists[PIVOTS], lists[MARKS, :size])[1]


@kernel(State, "b1, i8, i8, i8, i8", allocates=False)
def rebase(state: State, bounded: bool, basis: int, level: int, added: int, least_rank: int) -> int:
    """Set up a basis of the path's columns and the free ones, from this backward level on.

    Returns −1, or if the basis has no inverse the first column in the way.
    """
    forward, backward, starts, lists = state.forward, state.backward, state.starts, state.lists
    numbers = state.numbers
    n_units, marks, columns = len(starts) - 1, lists[MARKS, : starts[-1]], lists[PIVOTS]
    hidden, entangled = numbers[HIDDEN], numbers[IS_ENTANGLED + 2 * basis]
    _mark(state, added, -1 + ZERO, n_units)
    lists[FIRST_LEVEL, basis], lists[N_ENTANGLED, basis], size = level, 0, ZERO
    for unit in range(n_units):
        own = 0
        for column in range(starts[unit], starts[unit + 1]):
            own += marks[column] == 0
            if lists[ROLES, column] != ABSENT and marks[column] != SPARE:
                columns[size], size = column, size + 1
        shared = starts[unit + 1] - starts[unit] - own if hidden[unit] == 0.0 else 0
        entangled[unit] = 0.0 if shared == 0 else LENDS if shared < own else REBASES
        lists[N_ENTANGLED, basis] += entangled[unit] == REBASES
        # Only an inverse shows that the basis is independent, and so what rank a unit adds.
        sure = max(own - least_rank, 0) if bounded else numbers[EXTRA_RANK, unit]
        numbers[EXTRA_RANK + 2 * basis, unit] = sure
    if not bounded:
        return -1
    rest = numbers[FORWARD_RSS, 0]
    rank, rss = invert(forward, backward, INVERSES + basis, level, columns, size, marks, rest)
    if rank < size:
        return columns[rank]
    numbers[BACKWARD_RSS, level] = rss
    price_drops(forward, backward, level, starts, hidden)
    return -1


@hot_subroutine
def drop(
    forward: Floats, backward: Floats, basis: int, first: int, level: int, unit: int,
    starts: Indices, numbers: Floats,
) -> int:  # fmt: skip
    """Eliminate those of a unit's columns that are in no dependence. Returns the new level."""
    for column in range(starts[unit], starts[unit + 1]):
        cost = eliminate(backward, INVERSES + basis, first, level, column)
        # Losing a pivot is impossible in theory, and would leave the bound where it was.
        numbers[BACKWARD_RSS, level + 1] = numbers[BACKWARD_RSS, level] + (
            cost if cost > 0.0 else 0.0
        )
        level += 1
    price_drops(forward, backward, level, starts, numbers[HIDDEN])
    return level


@hot_subroutine
def take_entangled(state: State, unit: int, added: int, least_rank: int) -> int:
    """Put on the path those of the unit's columns that it does not span. Returns its length."""
    starts, lists, before = state.starts, state.lists, added
    move = _mark(state, added, unit, unit)
    if move > FURTHEST_MOVE:
        return UNCLEAR
    for column in range(starts[unit], starts[unit + 1]):
        if lists[MARKS, column] != SPARE:
            lists[PATH, added], added = column, added + 1
    return (
        REDUNDANT if added == before and least_rank and move <= FURTHEST_REDUNDANT_MOVE else added
    )


@hot_subroutine
def only_ties(lists: Indices, depth: int, tie: int) -> bool:
    """Whether the units that are in hold the set's spare one, and all but one of the others."""
    missing, has_spare = lists[TIE_MISSING, tie], lists[TIE_SPARE, tie] < 0
    for step in range(depth):
        if lists[TAKEN, step] and lists[TIE, lists[UNIT, step]] == tie:
            missing -= 1
            has_spare |= lists[UNIT, step] == lists[TIE_SPARE, tie]
    return has_spare and missing <= 1


@hot_subroutine
def extend(forward: Floats, done: int, wanted: int, lists: Indices, numbers: Floats) -> None:
    """Bring the forward side up to a level of the path."""
    for level in range(done, wanted):
        gain = eliminate(forward, ZERO, ZERO, level, lists[PATH, level])
        numbers[FORWARD_RSS, level + 1] = numbers[FORWARD_RSS, level] - gain


@kernel(State, allocates=False)
def price_root(state: State) -> None:
    backward, starts, numbers, scratch = state.backward, state.starts, state.numbers, state.scratch
    hidden, shares = numbers[HIDDEN], numbers[CEILING_SHARE]
    price_groups(backward, INVERSES + ZERO, ZERO, ZERO, starts, hidden, shares, scratch, 0.0)
