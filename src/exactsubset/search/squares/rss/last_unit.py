"""Testing every unit that could complete a subset."""

from exactsubset.arrays import Floats
from exactsubset.numerics.compiling import ZERO, hot_subroutine
from exactsubset.numerics.simd import LANES, load, not_below, splat
from exactsubset.search.squares.rss.elimination import (
    DIAGONAL,
    INVERSES,
    VECTOR,
    block_gain,
    start_of,
)
from exactsubset.search.squares.rss.staircase import cutoff_at
from exactsubset.search.squares.rss.state import (
    BLUR,
    COUNTERS,
    EXTRA_COST,
    FORWARD_RSS,
    HIDDEN,
    IS_ENTANGLED,
    PATH,
    SUSPECT,
    SUSPECT_RSS,
    TICKS,
    Offer,
    State,
)


@hot_subroutine
def _most_gain(vector: Floats, inverse: Floats, start: int, end: int, blur: float) -> float:
    """A ceiling on what a group gains, with no factorisation, or infinity.

    Its block is no smaller beside the path than beside all other columns, where it is the inverse
    of its block of H. The shift changes that block by a share θ of at most `blur` times its width
    and the trace of H, and the gain by a factor of at most 1/(1 − θ).
    """
    gain, trace = 0.0, 0.0
    for i in range(start, end):
        product, trace = 0.5 * inverse[i, i] * vector[i], trace + inverse[i, i]
        for j in range(start, i):
            product += inverse[i, j] * vector[j]
        gain += 2.0 * product * vector[i]
    return 1.25 * gain if blur * (end - start) * trace < 0.1 else 1e300


@hot_subroutine
def scan_units(
    state: State, offer: Offer, bounded: bool, basis: int, level: int, taken: int, spend: float,
    found: int,
) -> int:  # fmt: skip
    """List the free units that may beat their cutoff when added. Returns the list's length."""
    forward, backward, starts, lists = state.forward, state.backward, state.starts, state.lists
    numbers, scratch = state.numbers, state.scratch
    n_units, rss = len(starts) - 1, numbers[FORWARD_RSS, level]
    highest = cutoff_at(offer, taken + 1, level + 1, spend + offer.cheapest)
    if starts[n_units] == n_units and rss > highest > 0.0:
        vector, diagonal = start_of(forward, VECTOR, level), start_of(forward, DIAGONAL, level)
        bits = 0
        for lane in range(0, forward.shape[2], LANES):
            entry, room = load(forward, vector + lane), splat(rss - highest)
            bits |= not_below(
                entry * entry + load(numbers, lane), room * load(forward, diagonal + lane)
            )
        if bits == 0:
            return found
    # The least eigenvalue of a matrix with a diagonal of at most 1 is over its determinant / e.
    blur = numbers[BLUR, 0]
    for earlier in range(level):
        blur /= forward[DIAGONAL, earlier, lists[PATH, earlier]]
    for unit in range(n_units):
        if numbers[HIDDEN, unit] != 0.0:
            continue
        start, end, cost = (
            starts[unit],
            starts[unit + 1],
            offer.cheapest + numbers[EXTRA_COST, unit],
        )
        cutoff = cutoff_at(offer, taken + 1, level + end - start, spend + cost)
        if bounded and end > start + 1 and not numbers[IS_ENTANGLED + 2 * basis, unit]:
            most = _most_gain(forward[VECTOR, level], backward[INVERSES + basis], start, end, blur)
            if rss - most >= cutoff:
                continue
        value = rss - block_gain(forward, ZERO, ZERO, level, start, end, scratch)
        lists[COUNTERS, TICKS] += (end - start - 1) * (20 + level) // 2
        if not value >= cutoff:
            lists[SUSPECT, found], numbers[SUSPECT_RSS, found] = unit, value
            found += 1
    return found
