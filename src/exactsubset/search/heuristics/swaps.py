"""Compiled local search on a quadratic: two-way stepwise, swaps with a tabu list, then restarts.

It only proposes subsets, which are fitted again before they count.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine, inlined, kernel
from exactsubset.search.heuristics.sweep_operator import (
    DEPENDENT,
    LENGTH,
    PRODUCT,
    SWEPT,
    Sweep,
    enter,
    gain_of,
    leave,
    loss_of,
)

_TIE = 1e-14
_MOST_TICKS = 100_000_000  # of one call, once stepwise has ended
_ALWAYS = 1 << 60


@fields("f8[:, :, ::1], f8[::1], f8, f8, f8")
class PriceTable(NamedTuple):
    rates: Floats  # the multipliers and the addends, by units chosen and by rank
    costs: Floats  # of each unit
    penalty: float
    budget: float
    floor: float


@inlined
def _merit(prices: PriceTable, rss: float, chosen: int, rank: int, spend: float) -> float:
    rates, penalty, budget, floor = prices.rates, prices.penalty, prices.budget, prices.floor
    row, level = min(chosen, rates.shape[1] - 1), min(rank, rates.shape[2] - 1)
    if spend > budget or not rates[0, row, level] < 1e99:
        return math.inf
    return max(rss, floor) * rates[0, row, level] + rates[1, row, level] + penalty * spend


@hot_subroutine
def _best_addition(
    sweep: Sweep, prices: PriceTable, barred: Indices, step: int, size: int, rss: float,
    chosen: int, spend: float, least_rank: int,
) -> tuple[int, float]:  # fmt: skip
    """The best unit to let in, of those not barred at this step, or −1; and the merit then."""
    costs, best, least = prices.costs, -1, math.inf
    for unit in range(len(costs)):
        if barred[unit] <= step:
            gain, rank = gain_of(sweep, unit, size)
            merit = _merit(prices, rss - gain, chosen + 1, size + rank, spend + costs[unit])
            if merit < least - _TIE and rank >= least_rank:
                best, least = unit, merit
    return best, least


@hot_subroutine
def _best_swap(
    sweep: Sweep, prices: PriceTable, barred: Indices, held: Indices, step: int, size: int,
    spend: float, ties_only: bool,
) -> tuple[int, int, float]:  # fmt: skip
    """The single columns to let out and in, or −1, and the change in RSS plus penalty.

    With `ties_only`, the first swap for an earlier column that fits as well.
    """
    slots, rows, inverse, vectors = sweep.slots, sweep.rows, sweep.inverse, sweep.vectors
    costs, penalty, budget = prices.costs, prices.penalty, prices.budget
    leaving, entering, best = -1, -1, _TIE if ties_only else math.inf
    lengths, products = vectors[LENGTH], vectors[PRODUCT]
    for slot in range(size):
        if held[slots[slot]] > step:
            continue
        row, scale, coef = rows[slot], 1.0 / inverse[slot, slot], inverse[slot, -1]
        loss, spare = coef * coef * scale - penalty * costs[slots[slot]], costs[slots[slot]] - spend
        for j in range(slots[slot] if ties_only else len(row)):
            product = products[j] + row[j] * coef * scale
            length = lengths[j] + row[j] * row[j] * scale
            if product * product > (loss - best) * length and length > DEPENDENT:
                change = loss + penalty * costs[j] - product * product / length
                if change < best and barred[j] <= step and costs[j] <= budget + spare:
                    leaving, entering, best = slots[slot], j, change
                    if ties_only:
                        return leaving, entering, best
    return leaving, entering, best


@kernel(
    "f8[:, ::1], f8[::1], f8, i8[::1]",
    PriceTable,
    "b1, i8[::1], i8, i8, i8, i8, i8, i8, b1",
)
def search_swaps(
    gram: Floats, correlations: Floats, total: float, starts: Indices, prices: PriceTable,
    filling: bool, given: Indices, n_fixed: int, k: int, most_columns: int, rounds: int,
    patience: int, seed: int, ties_only: bool,
) -> tuple[Indices, float, int]:  # fmt: skip
    """The best subset found from the units given, whose first `n_fixed` stay; its merit; the ticks.

    `total` is the RSS of no columns. With `filling`, more units cost nothing and it takes k. A
    round ends after `patience` moves that set no record; with a negative one, when stepwise does.
    With `ties_only`, it swaps columns for earlier ones that fit as well, so that tied optima agree.
    """
    width, n_units, widest, blocks = len(gram), len(starts) - 1, 1, 0
    costs, budget = prices.costs, prices.budget
    for unit in range(n_units):
        widest = max(widest, starts[unit + 1] - starts[unit])
        blocks += (starts[unit + 1] - starts[unit]) ** 3 // 12  # the ticks of the units' gains
    vectors, lists = np.empty((4, width)), np.empty((6, width + 3), np.int64)
    barred, held, chosen, best, queue = lists[1], lists[2], lists[3], lists[4], lists[5]
    sweep = Sweep(
        gram, starts, lists[0], np.empty((most_columns + 1, width)),
        np.empty((most_columns + 1, most_columns + 2)), vectors, np.empty((widest, widest + 2)),
    )  # fmt: skip
    least, best_count, ticks, random = math.inf, len(given), 0, 1 + seed % 2147483646
    least_rank = int(not filling)
    for i in range(best_count):
        best[i] = given[i]
    for round_number in range(rounds):
        if ticks > _MOST_TICKS:
            break
        for j in range(width):
            vectors[LENGTH, j], vectors[PRODUCT, j] = gram[j, j], correlations[j]
            vectors[SWEPT, j], barred[j], held[j] = 0.0, 0, 0
        for i in range(best_count):
            queue[i] = best[i]
        queued = best_count + (2 if round_number and not filling else 0)
        for i in range(best_count, queued):
            random = random * 48271 % 2147483647
            queue[i] = random % n_units
        movable = queued - n_fixed
        for _ in range(2 + round_number % movable if round_number and movable > 0 else 0):
            random = random * 48271 % 2147483647
            queue[n_fixed + random % movable] = random // queued % n_units
        size, count, rss, spend = ZERO, ZERO, total, 0.0
        for i in range(queued):
            unit = queue[i]
            if not barred[unit]:
                size, fall = enter(sweep, unit, size)
                barred[unit], held[unit] = _ALWAYS, _ALWAYS if i < n_fixed else 0
                chosen[count], count, rss, spend = unit, count + 1, rss - fall, spend + costs[unit]
                ticks += 200 + width * size * (starts[unit + 1] - starts[unit])
        step, stale, record = ZERO, 0, math.inf
        while True:
            ticks += 200 + blocks + width * (size + 4) * (1 if widest == 1 else 4)
            free = count - n_fixed
            merit = _merit(prices, rss, free, size, spend) if count <= k else math.inf
            leaving, entering, after = -1, -1, math.inf
            if count < k and merit < math.inf:
                entering, after = _best_addition(
                    sweep, prices, barred, step, size, rss, free, spend, least_rank
                )
            for i in range(n_fixed, n_fixed if filling else count):
                unit = chosen[i]
                if held[unit] <= step or merit == math.inf:
                    size, loss, rank = loss_of(sweep, unit, size, chosen, count)
                    value = _merit(prices, rss + loss, free - 1, size - rank, spend - costs[unit])
                    if merit == math.inf:  # on the way down to a subset that is allowed
                        value = loss / (costs[unit] + 1e-300 if spend > budget else rank + 1e-9)
                    if value <= after:
                        leaving, entering, after = unit, -1, value
            growing = filling and entering >= 0
            if not growing and (merit < least - _TIE or ties_only or least == math.inf):
                least, best_count = merit, count
                for i in range(count):
                    best[i] = chosen[i]
            needless = leaving >= 0 and after <= merit
            if not (growing or (step == 0 and (after < merit - _TIE or needless))):
                step, stale = step + 1, 0 if merit < record - _TIE else stale + 1
                record = min(record, merit)
                if stale > patience or ticks > _MOST_TICKS:
                    break
                if widest == 1:
                    old, new, change = _best_swap(
                        sweep, prices, barred, held, step, size, spend, ties_only
                    )
                    value = _merit(prices, rss + change, free, size, spend)
                    if old >= 0 and value < after:
                        leaving, entering, after = old, new, value
                for i in range(n_fixed, count if widest > 1 and not ties_only else 0):
                    old = chosen[i]
                    if held[old] <= step and ticks <= _MOST_TICKS:
                        ticks += blocks
                        size, rise = leave(sweep, old, size, chosen, count)
                        new, value = _best_addition(
                            sweep, prices, barred, step, size, rss + rise, free - 1,
                            spend - costs[old], least_rank,
                        )  # fmt: skip
                        size = enter(sweep, old, size)[0]
                        ticks += width * size * (widest + 2 * (starts[old + 1] - starts[old])) // 8
                        if new >= 0 and value < after:
                            leaving, entering, after = old, new, value
            if leaving < 0 and entering < 0:
                break
            random = random * 48271 % 2147483647
            if leaving >= 0:
                size, rise = leave(sweep, leaving, size, chosen, count)
                kept = 0
                for i in range(count):
                    chosen[kept] = chosen[i]
                    kept += chosen[i] != leaving
                count, rss, spend = kept, rss + rise, spend - costs[leaving]
                barred[leaving] = step + 3 + random % 5 if step and not ties_only else 0
            if entering >= 0:
                size, fall = enter(sweep, entering, size)
                barred[entering], held[entering] = (
                    _ALWAYS,
                    step + 2 if step and not ties_only else 0,
                )
                chosen[count], count = entering, count + 1
                rss, spend = rss - fall, spend + costs[entering]
            if step == 0 and ticks > 100 * _MOST_TICKS:  # drift could make stepwise go round
                step = 1
    return best[:best_count], least, ticks
