"""The backward test: a subset holds each unit whose dropping would reach the cutoff, and pays."""

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, hot_subroutine
from exactsubset.proof.clauses import FREE
from exactsubset.proof.squares.replay.elimination import (
    DIAGONAL,
    LAST,
    Work,
    corner_after,
    eliminate,
    list_columns,
)
from exactsubset.proof.squares.replay.state import (
    BACKWARD,
    CEILING_SHARE,
    COST,
    COUNT,
    N_FREE,
    PIVOTS,
    RANK,
    READY,
    SIDE,
    Price,
    cutoff_at,
    tally,
)

MOST_PENDING = 32  # out-columns that are first tried without their steps


@hot_subroutine
def _quick_fit(inverse: Floats, steps: Floats, tree: Indices, state: Indices, work: Work) -> float:
    """Most leaves fall to the fit alone, which does not need the last steps' whole rows."""
    ready, count = state[READY + BACKWARD], state[COUNT + BACKWARD]
    if count - ready > MOST_PENDING:
        eliminate(inverse, steps, tree, state, BACKWARD)
        ready = count
    return -corner_after(inverse, steps, ready, tree[PIVOTS + BACKWARD, ready:count], work)


@hot_subroutine
def _survey(starts: Indices, sides: Indices, gram: Floats, step: Floats, work: Work) -> None:
    """What dropping each free single column costs; and for a group, 0 and a ceiling.

    The ceiling, which is the cost with no refit, only says which groups to factorise.
    """
    vectors, coef = work.vectors, step[LAST]
    for unit in range(len(starts) - 1):
        start, end, loss, ceiling = starts[unit], starts[unit + 1], 0.0, 0.0
        if sides[unit] == FREE and end == start + 1 and step[DIAGONAL, start] > 0.0:
            loss = coef[start] * coef[start] / step[DIAGONAL, start]
        for i in range(start, end if sides[unit] == FREE and end > start + 1 else 0):
            product = 0.5 * gram[i, i] * coef[i]
            for j in range(start, i):
                product += gram[i, j] * coef[j]
            ceiling += 2.0 * product * coef[i]
        vectors[0, unit], vectors[1, unit] = loss, ceiling


@hot_subroutine
def is_pruned(
    at_least: int, backward: bool, starts: Indices, tree: Indices, state: Indices, gram: Floats,
    inverse: Floats, steps: Floats, work: Work, price: Price,
) -> bool:  # fmt: skip
    """Whether no subset with at least so many more units is below the target."""
    listed, vectors, units, least = work.listed, work.vectors, price.units, price.least_rank
    taken, rank, spend = tally(tree, state, price)
    cutoff = cutoff_at(price, taken + at_least, rank + least * at_least, spend)
    if cutoff <= 0.0 or at_least > state[N_FREE]:
        return True
    if not backward:
        return False
    if _quick_fit(inverse, steps, tree, state, work) >= cutoff:
        return True
    eliminate(inverse, steps, tree, state, BACKWARD)
    t, losses, ceilings = state[COUNT + BACKWARD], vectors[0], vectors[1]
    fit, needed, extra_rank, extra_spend = -steps[t, DIAGONAL, len(inverse) - 1], ZERO, 0.0, 0.0
    _survey(starts, tree[SIDE], gram, steps[t], work)
    while not fit >= cutoff:
        before, likeliest, best = needed, 0.0, -1
        for unit in range(len(starts) - 1):
            if losses[unit] > cutoff - fit:
                needed, losses[unit] = needed + 1, 0.0
                extra_rank += units[RANK, unit]
                extra_spend += units[COST, unit]
            likely = ceilings[unit] * units[CEILING_SHARE, unit]
            if ceilings[unit] > 0.99 * (cutoff - fit) and likely > likeliest:
                likeliest, best = likely, unit
        if needed > before:
            more = max(needed, at_least)
            gained = least * more + int(extra_rank)
            cutoff = cutoff_at(price, taken + more, rank + gained, spend + extra_spend)
            if cutoff <= 0.0:
                return True
        elif best < 0:
            return False
        else:
            columns = listed[: list_columns(starts, best, listed, ZERO)]
            losses[best] = -corner_after(inverse, steps, t, columns, work) - fit
            share = losses[best] / ceilings[best]
            units[CEILING_SHARE, best], ceilings[best] = share if share > 0.01 else 0.01, 0.0
    return True
