"""A compiled depth-first search on the PWG bound, for single columns in a dense frame.

Its nodes take about as long as the interpreter would spend around them, and the interpreter's share
could not run on several threads. It hands back whatever needs more than PWG and enumeration.
"""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from exactsubset.numerics.compiling import kernel
from exactsubset.problem import Floats, Indices
from exactsubset.proof.tape import Tape
from exactsubset.relaxations.perspective import maximise
from exactsubset.search.bounds.inequality import FLOPS_A_TICK, aim, judge
from exactsubset.search.frame import Frame
from exactsubset.search.node import Node, Sparse
from exactsubset.search.rss.enumeration import enumeration_ticks, rule_out_all
from exactsubset.search.visit import Visit

_MOST_TICKS = 30_000_000
_LOG_LENGTH = 1 << 17
_ALWAYS_ENUMERATE, _NEVER_ENUMERATE = 30_000, 3_000_000  # ticks
# The log is a run of entries, each a kind, a count, and that many numbers.
_BRANCH, _BOUND, _FIX, _CLOSE, _SEARCH = range(5)
_SIZE, _N_FORCED, _BUDGET = range(3)


def dive(visit: Visit, index: int, growth: float) -> None:
    """Branch on this free unit and search on. PWG needs about e^(growth · gap) nodes for a gap."""
    node, frame, ledger, incumbents = visit.node, visit.frame, visit.ledger, visit.incumbents
    assert frame.gram is not None
    assert node.warmth.ridge_coef is not None
    levels, size = node.budget + 2, len(node.positions)
    positions, coefs = np.empty((levels, size), dtype=np.int64), np.empty((levels, size))
    shapes, bounds = np.empty((levels, 3), dtype=np.int64), np.empty(levels)
    positions[0], bounds[0], shapes[0] = (
        node.positions,
        node.bound,
        (size, node.n_forced, node.budget),
    )
    coefs[0] = node.warmth.ridge_coef.at(node.positions, len(frame.columns))
    log = np.empty(_LOG_LENGTH + 4 * size, dtype=np.int64)
    values, tokens = np.empty(len(log)), np.empty(4 * _LOG_LENGTH, dtype=np.uint16)
    n_open, length, nodes, ticks, least = _dive(
        frame.gram, frame.correlations, frame.ridge, positions, coefs, shapes, bounds, index,
        (incumbents.cutoff, incumbents.close_cutoff, aim(visit), frame.slack, visit.shift, growth),
        ledger.most_columns, log, values, tokens,
        min(ledger.tick_budget, _MOST_TICKS), ledger.node_allowance - ledger.nodes,
    )  # fmt: skip
    ledger.nodes += nodes
    ledger.ticks += ticks
    visit.count_closed(least)
    visit.over = True
    if visit.tape is not None:
        _transcribe(visit.tape, frame, log[:length], values, tokens)
    for level in reversed(range(n_open)):
        size, n_forced, budget = shapes[level].tolist()
        live, coef = positions[level, :size].copy(), coefs[level, :size]
        taken = node.taken + tuple(frame.units[live[node.n_forced : n_forced]].tolist())
        warm = Sparse(live[coef != 0], coef[coef != 0])
        warmth = node.warmth._replace(ridge_coef=warm, ridge_bound=None)
        bound, depth = float(bounds[level]), node.depth + 1 + level
        visit.children.append(
            Node(node.frame_key, live, n_forced, taken, budget, bound, warmth, (), depth)
        )
        if visit.tape is not None:
            visit.tape.defer()


def _entries(log: Indices) -> Iterator[tuple[int, slice]]:
    start = 0
    while start < len(log):
        kind, count = log[start : start + 2].tolist()
        yield kind, slice(start + 2, start + 2 + count)
        start += 2 + count


def _transcribe(
    tape: Tape, frame: Frame, log: Indices, values: Floats, tokens: NDArray[np.uint16]
) -> None:
    tape.ridge_diagonal()  # the node may have had DCL's since
    for kind, span in _entries(log):
        numbers = log[span]
        if kind == _BRANCH:
            tape.branch(frame.units[numbers[0]])
        elif kind == _BOUND:
            tape.bound(frame.columns[numbers], values[span])
        elif kind == _FIX:
            units = frame.units[numbers]
            tape.fix(units[values[span] > 0], units[values[span] < 0])
        elif kind == _SEARCH:
            tape.search(tokens[numbers[0] : numbers[1]], backward=False)
        else:
            tape.close()


@kernel(
    "f8[:, ::1], f8[::1], f8[::1], i8[:, ::1], f8[:, ::1], i8[:, ::1], f8[::1], i8",
    "UniTuple(f8, 6), i8, i8[::1], f8[::1], u2[::1], i8, i8",
)
def _dive(
    gram: Floats, correlations: Floats, ridge: Floats, positions: Indices, coefs: Floats,
    shapes: Indices, bounds: Floats, index: int, constants: tuple[float, ...], most_columns: int,
    log: Indices, values: Floats, tokens: NDArray[np.uint16], tick_limit: int, node_limit: int,
) -> tuple[int, int, int, int, float]:  # fmt: skip
    """Returns how many levels of the stack are open, the log's length, nodes, ticks, and the
    least bound of what was closed. The top of the stack is the next node in preorder."""
    cutoff, close_cutoff, target, slack, shift, growth = constants
    width = positions.shape[1]
    numbers, lists = np.empty((4, width + 1)), np.empty((4, width + 2), np.int64)
    diagonal, gradient, z, spare_coef = numbers[0], numbers[1], numbers[2], numbers[3]
    counting, edges, verdicts, spare = lists[0], lists[1], lists[2], lists[3]
    for i in range(width + 2):
        counting[i] = i
    top, at, written, nodes, ticks, least = 0, 0, 0, 0, 0, math.inf
    while top >= 0:
        live, coef = positions[top], coefs[top]
        size, n_forced, budget = shapes[top, _SIZE], shapes[top, _N_FORCED], shapes[top, _BUDGET]
        if index >= 0:  # the node becomes its second child, with the first above it
            chosen = n_forced + index
            log[at], log[at + 1], log[at + 2], at = _BRANCH, 1, live[chosen], at + 3
            for i in range(size):
                place = i if i < n_forced or i > chosen else i + 1 if i < chosen else n_forced
                positions[top + 1, place], coefs[top + 1, place] = live[i], coef[i]
            for i in range(chosen + 1, size):
                live[i - 1], coef[i - 1] = live[i], coef[i]
            shapes[top, _SIZE], bounds[top + 1] = size - 1, bounds[top]
            top, index = top + 1, -1
            shapes[top, _SIZE], shapes[top, _N_FORCED] = size, n_forced + 1
            shapes[top, _BUDGET] = budget - 1
            continue
        if (
            ticks >= tick_limit
            or nodes >= node_limit
            or at > _LOG_LENGTH
            or 2 * written > len(tokens)
        ):
            break
        n_free = size - n_forced
        plain_work, ridge_work = enumeration_ticks(n_free, n_free, budget), math.inf
        nodes += 1
        if plain_work > _ALWAYS_ENUMERATE:
            for i in range(size):
                diagonal[i], verdicts[i] = ridge[live[i]], 0
            for i in range(n_free + 2):
                edges[i] = n_forced + i - 1 if i else 0
            _, _, flops = maximise(
                gram, correlations, live[:size], edges[: n_free + 2], counting[1], diagonal, budget,
                coef, gradient, z, 0.5 * (target - 1.0), 1e-13,
                counting[1] * 200, 8.0 * _MOST_TICKS,
            )  # fmt: skip
            bound, least_fixed = judge(
                correlations, live, counting[: n_free + 1], n_forced, diagonal, coef[:size],
                gradient, budget, slack, most_columns, cutoff, verdicts,
            )  # fmt: skip
            node_ticks = 2000 + 10 * size + int(flops / FLOPS_A_TICK)
            ticks, bounds[top] = ticks + node_ticks, max(bounds[top], bound)
            ridge_work = 2.0 * node_ticks * math.exp(min(growth * (cutoff - bound), 100.0))
            end = at + 2
            for i in range(size):
                log[end], values[end] = live[i], coef[i]
                end += coef[i] != 0.0
            log[at], log[at + 1], at = _BOUND, end - at - 2, end
            if bound >= cutoff:
                log[at], log[at + 1], at = _CLOSE, 0, at + 2
                least, top = min(least, bound), top - 1
                continue
            end, kept, largest = at + 2, counting[0], -1.0
            for unit in range(n_free):
                position, value = live[size - n_free + unit], coef[size - n_free + unit]
                log[end], values[end] = position, verdicts[unit]
                end += verdicts[unit] != 0
                if verdicts[unit] > 0:
                    live[n_forced], coef[n_forced] = position, value
                    n_forced, budget = n_forced + 1, budget - 1
                elif verdicts[unit] == 0:
                    if z[unit + 1] > largest:
                        largest, index = z[unit + 1], kept
                    spare[kept], spare_coef[kept], kept = position, value, kept + 1
            for i in range(kept):
                live[n_forced + i], coef[n_forced + i] = spare[i], spare_coef[i]
            if kept < n_free:
                log[at], log[at + 1], at = _FIX, end - at - 2, end
                least, size = min(least, least_fixed), n_forced + kept
            shapes[top, _SIZE], shapes[top, _N_FORCED], shapes[top, _BUDGET] = (
                size,
                n_forced,
                budget,
            )
            plain_work = enumeration_ticks(kept, kept, budget)
        if plain_work > max(min(ridge_work, _NEVER_ENUMERATE), _ALWAYS_ENUMERATE):
            continue
        count, spent = rule_out_all(
            gram, correlations, live[:size], n_forced, budget, shift, close_cutoff,
            tokens[written:], node_limit - nodes + 1,
        )  # fmt: skip
        ticks += spent
        if count == 0:
            break
        log[at], log[at + 1], log[at + 2], log[at + 3] = _SEARCH, 2, written, written + count
        at, written, nodes = at + 4, written + count, nodes + count - 1
        least, top, index = min(least, close_cutoff), top - 1, -1
    return top + 1, at, nodes, ticks, least
