"""The open nodes of a dive, with the next in preorder on top, and the log of what befell them.

A node's free columns are divided into pools, and a subset takes at most its quota from each. Until
a pool is split there is one, whose quota is the room.
"""

import math
from typing import NamedTuple

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import fields, hot_subroutine

# A pool is −1 once its quota is used up. A mark is a verdict of `weigh`, or `CHOSEN`.
POSITIONS, POOLS, MARKS = range(3)
COEF, GRADIENT = range(2)
SIZE, N_FORCED, ROOM, N_POOLS, QUOTAS = range(5)  # the quotas take up the rest of a shape
IN, OUT, CHOSEN = 1, -1, 2
BRANCH, SHARE, BOUND, FIX, CLOSE, SEARCH = range(6)


@fields("i8[:, :, ::1], f8[:, :, ::1], i8[:, ::1], f8[:, ::1]")
class Stack(NamedTuple):
    """Each array has the node as its first index."""

    lists: Indices  # POSITIONS, POOLS and MARKS
    vectors: Floats  # COEF and GRADIENT
    shapes: Indices
    bounds: Floats  # one for each level, and last the PWG bound of the node's parent


@fields("i8[::1], f8[::1]")
class Log(NamedTuple):
    """An entry is a kind, a count, and that many numbers, each with a value."""

    numbers: Indices  # the first of all is where the next entry goes
    values: Floats


@hot_subroutine
def note(log: Log, kind: int, positions: Indices, values: Floats) -> None:
    """Add an entry of the positions whose values are not 0."""
    numbers, kept = log.numbers, log.values
    start = numbers[0]
    end = start + 2
    for i in range(len(positions)):
        numbers[end], kept[end] = positions[i], values[i]
        end += values[i] != 0.0
    numbers[0], numbers[start], numbers[start + 1] = end, kind, end - start - 2


@hot_subroutine
def _copy(stack: Stack, source: int, target: int) -> None:
    lists, vectors, shapes, bounds = stack.lists, stack.vectors, stack.shapes, stack.bounds
    for row in range(lists.shape[1]):
        old, new = lists[source, row], lists[target, row]
        for i in range(shapes[source, SIZE]):
            new[i] = old[i]
    for row in range(vectors.shape[1]):
        before, after = vectors[source, row], vectors[target, row]
        for i in range(shapes[source, SIZE]):
            after[i] = before[i]
    for i in range(QUOTAS + shapes[source, N_POOLS]):
        shapes[target, i] = shapes[source, i]
    for i in range(bounds.shape[1]):
        bounds[target, i] = bounds[source, i]


@hot_subroutine
def _close_full_pools(stack: Stack, top: int) -> None:
    lists, shapes = stack.lists, stack.shapes
    pools, shape = lists[top, POOLS], shapes[top]
    for i in range(shape[N_FORCED], shape[SIZE] if shape[N_POOLS] > 1 else 0):
        if pools[i] >= 0 and shape[QUOTAS + pools[i]] <= 0:
            pools[i] = -1


@hot_subroutine
def decide(stack: Stack, top: int, chosen: int) -> None:
    """Carry out the marks, with this one for the chosen columns. The free ones keep their order."""
    lists, vectors, shapes = stack.lists, stack.vectors, stack.shapes
    positions, pools, marks = lists[top, POSITIONS], lists[top, POOLS], lists[top, MARKS]
    coef, gradient, shape = vectors[top, COEF], vectors[top, GRADIENT], shapes[top]
    kept = shape[N_FORCED]
    for i in range(shape[N_FORCED], shape[SIZE]):
        mark = chosen if marks[i] == CHOSEN else marks[i]
        if mark == OUT:
            continue
        position, pool, b, g, place = positions[i], pools[i], coef[i], gradient[i], kept
        if mark == IN:
            while place > shape[N_FORCED]:
                place -= 1
                positions[place + 1], pools[place + 1] = positions[place], pools[place]
                coef[place + 1], gradient[place + 1] = coef[place], gradient[place]
                marks[place + 1] = marks[place]
            shape[N_FORCED], shape[ROOM] = place + 1, shape[ROOM] - 1
            if pool >= 0:
                shape[QUOTAS + pool] -= 1
        positions[place], pools[place], marks[place] = position, pool, mark
        coef[place], gradient[place], kept = b, g, kept + 1
    shape[SIZE] = kept
    _close_full_pools(stack, top)


@hot_subroutine
def branch(stack: Stack, top: int, log: Log, flags: Floats) -> int:
    """Replace the node by its children on the chosen columns. Returns the new top.

    One column goes in and then out. A cluster gets each share of its pool's quota, from 0 up.
    """
    lists, shapes = stack.lists, stack.shapes
    first, size, count, pool = shapes[top, N_FORCED], shapes[top, SIZE], 0, 0
    for i in range(first, size):
        flags[i] = 0.0
        if lists[top, MARKS, i] == CHOSEN:
            count, pool = count + 1, lists[top, POOLS, i]
            flags[i] = shapes[top, QUOTAS + max(pool, 0)] + 1.0
    note(log, SHARE if count > 1 else BRANCH, lists[top, POSITIONS, first:size], flags[first:])
    if count == 1:
        _copy(stack, top, top + 1)
        decide(stack, top, OUT)
        decide(stack, top + 1, IN)
        return top + 1
    quota, new = shapes[top, QUOTAS + pool], 0
    while new < shapes[top, N_POOLS] and shapes[top, QUOTAS + new] > 0:
        new += 1
    shapes[top, N_POOLS], most = max(shapes[top, N_POOLS], new + 1), min(quota, count)
    for i in range(first, size):
        if lists[top, MARKS, i] == CHOSEN:
            lists[top, POOLS, i] = new
    for share in range(most + 1):
        child = top + most - share
        if child > top:
            _copy(stack, top, child)
        shapes[child, QUOTAS + new], shapes[child, QUOTAS + pool] = share, quota - share
        _close_full_pools(stack, child)
    return top + most


@hot_subroutine
def close_levels(merits: Floats, cutoff: float) -> tuple[bool, float]:
    """Mark the levels that reach the cutoff as done. Returns whether all are, and their least."""
    closed, least = True, math.inf
    for level in range(len(merits)):
        if merits[level] >= cutoff:
            least, merits[level] = min(least, merits[level]), math.inf
        else:
            closed = False
    return closed, least
