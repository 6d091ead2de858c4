"""A compiled depth-first search on the PWG bound. It keeps a log from which a tape is written."""

import math

import numpy as np
from numpy.typing import NDArray

from exactsubset.numerics.compiling import ZERO, kernel
from exactsubset.problem import Floats, Indices
from exactsubset.relaxations.perspective import maximise
from exactsubset.search.knapsack import PENALTY, RANK, SIZE, SPEND, SPENT, weigh
from exactsubset.search.squares.rss.enumeration import enumeration_ticks, rule_out_all
from exactsubset.search.squares.terms import FLOPS_A_TICK, split_inequality

MOST_TICKS = 30_000_000
LOG_LENGTH = 1 << 17
_ALWAYS_ENUMERATE, _NEVER_ENUMERATE = 30_000, 3_000_000  # ticks

# The log is a run of entries, each a kind, a count, and that many numbers.
BRANCH, BOUND, FIX, CLOSE, SEARCH = range(5)
_SIZE, _N_FORCED, _ROOM = range(3)


@kernel(
    "Tuple((f8[:, ::1], f8[::1], f8[::1], f8[:, ::1]))",
    "Tuple((i8[:, ::1], f8[:, ::1], i8[:, ::1], f8[:, ::1]))",
    "Tuple((f8[::1], f8[:, ::1], f8[:, ::1])), UniTuple(f8, 8), i8, i8, b1",
    "Tuple((i8[::1], f8[::1], u2[::1])), i8, i8",
)
def dive_from(
    data: tuple[Floats, ...], stack: tuple[Indices, Floats, Indices, Floats],
    price: tuple[Floats, ...], constants: tuple[float, ...], index: int, most_columns: int,
    largest_only: bool, record: tuple[Indices, Floats, NDArray[np.uint16]], tick_limit: int,
    node_limit: int,
) -> tuple[int, int, int, int, float]:  # fmt: skip
    """Returns how many levels of the stack are open, the log's length, nodes, ticks, and the
    least bound of what was closed. The top of the stack is the next node in preorder."""
    gram, correlations, ridge, by_position = data
    positions, coefs, shapes, bounds = stack
    root_numbers, root_rates, cutoffs = price
    cutoff, close_cutoff, capacity, slope, target, slack, shift, growth = constants
    log, values, tokens = record
    width, root_forced = positions.shape[1], shapes[0, _N_FORCED]
    vectors, lists = np.empty((6, width + 1)), np.empty((4, width + 2), np.int64)
    diagonal, gradient, z, spare_coef = vectors[0], vectors[1], vectors[2], vectors[3]
    weights, terms, takes = vectors[4], vectors[5], np.empty((3, width))
    counting, edges, verdicts, spare = lists[0], lists[1], lists[2], lists[3]
    numbers, rates = np.empty(len(root_numbers)), np.empty(root_rates.shape)
    for i in range(width + 2):
        counting[i] = i
    for i in range(len(numbers)):
        numbers[i] = root_numbers[i]
    top, at, written, nodes, ticks, least = 0, 0, 0, 0, 0, math.inf
    while top >= 0:
        live, coef, merits = positions[top], coefs[top], bounds[top]
        size, n_forced, room = shapes[top, _SIZE], shapes[top, _N_FORCED], shapes[top, _ROOM]
        if index >= 0:  # the node becomes its second child, with the first above it
            if top + 1 == len(positions):
                break
            chosen = n_forced + index
            log[at], log[at + 1], log[at + 2], at = BRANCH, 1, live[chosen], at + 3
            for i in range(size):
                place = i if i < n_forced or i > chosen else i + 1 if i < chosen else n_forced
                positions[top + 1, place], coefs[top + 1, place] = live[i], coef[i]
            for i in range(chosen + 1, size):
                live[i - 1], coef[i - 1] = live[i], coef[i]
            for level in range(len(merits)):
                bounds[top + 1, level] = merits[level]
            shapes[top, _SIZE], top, index = size - 1, top + 1, -1
            shapes[top, _SIZE], shapes[top, _N_FORCED] = size, n_forced + 1
            shapes[top, _ROOM] = room - 1
            continue
        full = at > LOG_LENGTH or 2 * written > len(tokens)
        if ticks >= tick_limit or nodes >= node_limit or full:
            break
        nodes, ridge_work, fixing = nodes + 1, math.inf, True
        while True:  # twice if the bound fixes units
            n_free, used, spent, highest = size - n_forced, 0.0, 0.0, len(merits) - 1
            for i in range(root_forced, n_forced):
                used, spent = used + by_position[0, live[i]], spent + by_position[1, live[i]]
            while highest > 0 and not merits[highest] < math.inf:
                highest -= 1
            if len(merits) > 1:
                room = min(room, highest - n_forced)
            for unit in range(n_free):
                position = live[n_forced + unit]
                weights[unit], takes[SPEND, unit] = (
                    by_position[0, position],
                    by_position[1, position],
                )
                takes[SIZE, unit] = takes[RANK, unit] = 1.0
            plain_work = enumeration_ticks(
                n_free, n_free, max(room if largest_only else min(room, n_free // 2), 0)
            )
            impossible = room < 0 or spent > root_numbers[SPEND]
            if impossible or plain_work <= _ALWAYS_ENUMERATE or not fixing:
                break
            for i in range(size):
                diagonal[i] = ridge[live[i]]
            for i in range(n_free + 2):
                edges[i] = n_forced + i - 1 if i else 0
            left = max(min(capacity - used, room), 1e-9)
            _, _, flops = maximise(
                gram, correlations, live[:size], edges[: n_free + 2], counting[1], diagonal,
                weights, left, slope, coef, gradient, z, 0.5 * (target - slope * used - 1.0), 1e-13,
                counting[1] * 200, 8.0 * MOST_TICKS,
            )  # fmt: skip
            base = split_inequality(
                correlations, live, counting[: n_free + 1], n_forced, diagonal, coef[:size],
                gradient, slack, most_columns, terms,
            )  # fmt: skip
            numbers[SIZE], numbers[RANK] = room, n_forced
            numbers[SPEND], numbers[SPENT] = (
                root_numbers[SPEND] - spent,
                root_numbers[SPENT] + spent,
            )
            for level in range(len(merits)):
                rates[0, level] = root_rates[0, level]
                rates[1, level] = root_rates[1, level]
                if len(merits) > 1 and level < n_forced:
                    rates[0, level] = math.inf
            bound, least_fixed = weigh(
                base, terms[: n_free * (base > -math.inf)], takes, numbers, rates, cutoff, merits,
                verdicts,
            )  # fmt: skip
            node_ticks = 2000 + 10 * size + int(flops / FLOPS_A_TICK)
            ticks, fixing, impossible = ticks + node_ticks, False, True
            ridge_work = 2.0 * node_ticks * math.exp(min(growth * (cutoff - bound), 100.0))
            end = at + 2
            for i in range(size):
                log[end], values[end] = live[i], coef[i]
                end += coef[i] != 0.0
            log[at], log[at + 1], at = BOUND, end - at - 2, end
            for level in range(len(merits)):
                if merits[level] >= cutoff:
                    least, merits[level] = min(least, merits[level]), math.inf
                else:
                    impossible = False
            if impossible:
                break
            end, kept, largest = at + 2, ZERO, -1.0
            for unit in range(n_free):
                position, value = live[size - n_free + unit], coef[size - n_free + unit]
                verdict = verdicts[unit] if base > -math.inf else 0
                log[end], values[end] = position, verdict
                end += verdict != 0
                if verdict > 0:
                    live[n_forced], coef[n_forced] = position, value
                    n_forced, room = n_forced + 1, room - 1
                elif verdict == 0:
                    if z[unit + 1] > largest:
                        largest, index = z[unit + 1], kept
                    spare[kept], spare_coef[kept], kept = position, value, kept + 1
            for i in range(kept):
                live[n_forced + i], coef[n_forced + i] = spare[i], spare_coef[i]
            if kept < n_free:
                log[at], log[at + 1], at = FIX, end - at - 2, end
                least, size = min(least, least_fixed), n_forced + kept
            shapes[top, _SIZE], shapes[top, _N_FORCED], shapes[top, _ROOM] = size, n_forced, room
        if impossible:
            log[at], log[at + 1], at, top, index = CLOSE, 0, at + 2, top - 1, -1
            continue
        if plain_work > max(min(ridge_work, _NEVER_ENUMERATE), _ALWAYS_ENUMERATE):
            continue
        # With single columns each unit adds one to the rank, so the cutoffs lie on a diagonal.
        more, cheapest, added = max(min(room, n_free), 0), math.inf, n_forced - root_forced
        by_size = np.empty((more + 1, 1))
        for extra in range(more + 1):
            row, column = (
                min(added + extra, len(cutoffs) - 1),
                min(added + extra, cutoffs.shape[1] - 1),
            )
            by_size[extra, 0] = cutoffs[row, column] - numbers[PENALTY] * spent
        for unit in range(n_free):
            cheapest = min(cheapest, takes[SPEND, unit])
        cheapest = cheapest if n_free else 0.0
        offer = (
            by_size,
            numbers[PENALTY],
            root_numbers[SPEND] - spent,
            cheapest,
            counting[1],
            size < 0,
        )
        count, cost = rule_out_all(
            gram, correlations, live[:size], n_forced, takes[SPEND], more * largest_only, more,
            shift, offer, tokens[written:], node_limit - nodes + 1,
        )  # fmt: skip
        ticks += cost
        if count == 0:
            break
        log[at], log[at + 1], log[at + 2], log[at + 3] = SEARCH, 2, written, written + count
        at, written, nodes = at + 4, written + count, nodes + count - 1
        least, top, index = min(least, close_cutoff), top - 1, -1
    return top + 1, at, nodes, ticks, least
