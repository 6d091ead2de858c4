"""The best b for a fixed diagonal d. With d = ρ this is the PWG relaxation.

With A = Q − D(d) and the length rᵤ² = Σdᵢbᵢ² of each unit, the b that maximises L(d, b) minimises

    ½bᵀAb − cᵀb + ½ min { Σ (rᵤ²/zᵤ + slope·wᵤzᵤ) : 0 ≤ z ≤ 1, Σwz ≤ capacity }.

For at most k units, the weights w are 1, the capacity is k and the slope is 0. From here on a
length is r/√w. The longest units have z = 1 and the others z = length/τ. Once that pattern is known
the function is smooth, and quadratic if units are single columns, so Newton steps on the non-zero
units alternate with letting in those that the gradient asks for. Values leave out ½yᵀy.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import hot_subroutine, kernel
from exactsubset.numerics.lapack import cholesky, cholesky_solve
from exactsubset.numerics.ranking import pack, rank_by_ratio, rank_largest
from exactsubset.relaxations.gradient import price_columns


class Perspective(NamedTuple):
    """The last iterate. Neither value allows for rounding."""

    coef: Floats  # b
    gradient: Floats  # g = c − Ab
    z: Floats  # for each unit
    dual_value: float
    primal_value: float
    flops: float


def maximise_bound(
    gram: Floats,
    correlations: Floats,
    diagonal: Floats,
    capacity: float,
    coef: Floats,
    *,
    weights: Floats | None = None,
    slope: float = 0.0,
    columns: Indices | None = None,
    starts: Indices | None = None,
    n_forced: int = 0,
    target: float = math.inf,
    tolerance: float = 1e-11,
    steps: int = 200,
    most_flops: float = math.inf,
) -> Perspective:
    """Improve `coef` until the bound reaches `target` or is within `tolerance` of its best.

    `columns` picks the rows of Q and c in use; d and b are given for those. Unit u spans
    `starts[u]` to `starts[u + 1]` among them. The first `n_forced` units are in the subset, and
    the others have `weights`. Q has a unit diagonal; d, the weights and the capacity are positive.
    """
    if columns is None:
        columns = np.arange(len(coef))
    if starts is None:
        starts = np.arange(len(coef) + 1)
    if weights is None:
        weights = np.ones(len(starts) - 1 - n_forced)
    coef, gradient, z = coef.copy(), np.empty(len(coef)), np.zeros(len(starts) - 1)
    values = maximise(
        gram, correlations, columns, starts, n_forced, diagonal, weights, float(capacity), slope,
        coef, gradient, z, target, tolerance, steps, float(most_flops),
    )  # fmt: skip
    return Perspective(coef, gradient, z, *values)


@hot_subroutine
def _split(
    lengths: Floats, weights: Floats, size: int, capacity: float, slope: float, order: Indices
) -> tuple[int, float, float, float]:
    """How many free units have z = 1; the others' level τ, the capacity they fill; the penalty.

    That capacity is infinite where the slope, and not the capacity, sets the level.
    """
    rest, penalty, least, lightest = 0.0, 0.0, math.sqrt(slope), math.inf
    for unit in range(size):
        rest += weights[unit] * lengths[unit]
        lightest = min(lightest, weights[unit])
    ranked = rank_largest(lengths, size, int(min(capacity / lightest + 1.0, size)), order)
    whole, spare = 0, capacity
    while whole < ranked:
        length, weight = lengths[order[whole]], weights[order[whole]]
        if length <= least or weight >= spare or length * spare <= rest:
            rest = max(rest, weight * length)
            break
        rest, spare, whole = rest - weight * length, spare - weight, whole + 1
        penalty += weight * (length * length + slope)
    if whole == size:
        rest = 0.0
    level = max(rest / spare, least)
    if level > 0.0:
        penalty += rest * (level + slope / level)
    return whole, level, spare if level > least or slope == 0.0 else math.inf, 0.5 * penalty


@hot_subroutine
def _measure(
    block: Floats, c: Floats, d: Floats, b: Floats, edges: Indices, count: int, n_forced: int,
    w: Floats, capacity: float, slope: float, g: Floats, lengths: Floats, order: Indices,
) -> tuple[float, int, float, float]:  # fmt: skip
    """The objective on the working set, with `_split`'s pattern; fills g and the lengths."""
    size = edges[count]
    for i in range(size):
        g[i] = c[i]
    for i in range(size):
        row, weight = block[i], b[i]
        for j in range(size):
            g[j] -= weight * row[j]
    value = 0.0
    for unit in range(count):
        square = 0.0
        for i in range(edges[unit], edges[unit + 1]):
            square += d[i] * b[i] * b[i]
            value -= 0.5 * b[i] * (c[i] + g[i])
        lengths[unit] = math.sqrt(square / w[unit])
        if unit < n_forced:
            value += 0.5 * square
    whole, level, spare, penalty = _split(
        lengths[n_forced:], w[n_forced:], count - n_forced, capacity, slope, order
    )
    return value + penalty, whole, level, spare


@hot_subroutine
def _newton_step(
    block: Floats, edges: Indices, count: int, d: Floats, b: Floats, g: Floats, lengths: Floats,
    w: Floats, z: Floats, level: float, spare: float, normal: Floats, hessian: Floats, step: Floats,
) -> bool:  # fmt: skip
    """The step for the pattern z. `normal` is the gradient of w·length where z < 1, or 0."""
    size = edges[count]
    for unit in range(count):
        start, end = edges[unit], edges[unit + 1]
        term = 0.0
        for i in range(start, end):
            term += g[i] * g[i] / d[i]
        for i in range(start, end):
            if z[unit] >= 1.0:
                normal[i] = 0.0
            elif lengths[unit] > 0.0:
                normal[i] = d[i] * b[i] / lengths[unit]
            else:
                normal[i] = g[i] / math.sqrt(term / w[unit] + 1e-300)
    damping = 1e-14
    while damping < 1.0:
        for i in range(size):
            row, out, weight = block[i], hessian[i], normal[i] / spare
            for j in range(size):
                out[j] = row[j] + weight * normal[j]
            out[i] += damping
        for unit in range(count):
            start, end = edges[unit], edges[unit + 1]
            for i in range(start, end):
                if z[unit] >= 1.0:
                    hessian[i, i] += d[i]
                    step[i] = g[i] - d[i] * b[i]
                    continue
                step[i] = g[i] - level * normal[i]
                if end - start > 1:  # turning a group's coefficients bends its length
                    curvature = 1.0 / max(z[unit], 1e-6)
                    hessian[i, i] += curvature * d[i]
                    for j in range(start, end):
                        hessian[i, j] -= curvature * normal[i] * normal[j] / w[unit]
        if cholesky(hessian, size) == size:
            cholesky_solve(hessian, size, step)
            return True
        damping *= 100.0
    return False


@hot_subroutine
def _move(
    edges: Indices, count: int, b: Floats, step: Floats, normal: Floats, lengths: Floats,
    w: Floats, z: Floats, distance: float, moved: Floats,
) -> float:  # fmt: skip
    """b + distance·step, with units that reach 0 left there. Returns where one first does."""
    first = math.inf
    for unit in range(count):
        rate = 0.0
        for i in range(edges[unit], edges[unit + 1]):
            rate += normal[i] * step[i]
        limit = -w[unit] * lengths[unit] / rate if z[unit] < 1.0 and rate < 0.0 else math.inf
        first = min(first, limit)
        for i in range(edges[unit], edges[unit + 1]):
            moved[i] = b[i] + distance * step[i] if distance < limit else 0.0
    return first


@kernel(
    "f8[:, ::1], f8[::1], i8[::1], i8[::1], i8, f8[::1], f8[::1], f8, f8",
    "f8[::1], f8[::1], f8[::1], f8, f8, i8, f8",
)
def maximise(
    gram: Floats, correlations: Floats, columns: Indices, starts: Indices, n_forced: int,
    diagonal: Floats, weights: Floats, capacity: float, slope: float, coef: Floats,
    gradient: Floats, unit_z: Floats, target: float, tolerance: float, steps: int,
    most_flops: float,
) -> tuple[float, float, float]:  # fmt: skip
    """`maximise_bound` in place. Returns the dual and primal values, and the flops."""
    n_units, longest = len(starts) - 1, len(columns) + len(starts)
    numbers, lists = np.empty((12, longest)), np.empty((5, longest), np.int64)
    c, d, b, g, step, normal = (
        numbers[0],
        numbers[1],
        numbers[2],
        numbers[3],
        numbers[4],
        numbers[5],
    )
    moved, lengths, z, terms, spare_lengths, w = (
        numbers[6], numbers[7], numbers[8], numbers[9], numbers[10], numbers[11],
    )  # fmt: skip
    working, edges, place, order, entering = lists[0], lists[1], lists[2], lists[3], lists[4]
    scratch, matrices = np.empty(gram.shape[1]), np.empty((2, 1, 1))
    n_entering, flops, dual, stuck = 0, 0.0, -math.inf, 0
    # The working set holds the forced units, the non-zero ones, and those about to enter.
    count = n_forced
    for unit in range(n_units):
        used = False
        for i in range(starts[unit], starts[unit + 1]):
            used |= coef[i] != 0.0
        if unit < n_forced:
            working[unit] = unit
        elif used:
            working[count] = unit
            count += 1
    settled = False
    for iteration in range(steps + 1):
        last = iteration == steps or flops > most_flops
        settled |= last
        n_settled = count
        for slot in range(n_entering):
            working[count] = entering[slot]
            count += 1
        size = 0
        for slot in range(count):
            edges[slot] = size
            w[slot] = weights[working[slot] - n_forced] if slot >= n_forced else 1.0
            for i in range(starts[working[slot]], starts[working[slot] + 1]):
                place[size], c[size], d[size] = columns[i], correlations[columns[i]], diagonal[i]
                b[size] = coef[i]
                size += 1
        edges[count] = size
        if size > matrices.shape[1]:
            matrices = np.empty((2, size + size // 2 + 8, size + size // 2 + 8))
        block, hessian = matrices[0], matrices[1]
        for i in range(size):
            source, row = gram[place[i]], block[i]
            for j in range(size):
                row[j] = source[place[j]]
            row[i] -= d[i]
        primal, whole, level, spare = _measure(
            block, c, d, b, edges, n_settled, n_forced, w, capacity, slope, g, lengths, order
        )
        flops += size * size * (40.0 + size / 3.0) + 2e4
        for slot in range(count):
            if slot >= n_settled:
                lengths[slot] = 0.0
                for i in range(starts[working[slot]], starts[working[slot] + 1]):
                    g[edges[slot] + i - starts[working[slot]]] = gradient[i]
            partial = slot >= n_forced and level > 0.0
            z[slot] = min(lengths[slot] / level, 1.0 - 1e-16) if partial else 1.0
        for slot in range(whole):
            z[n_forced + order[slot]] = 1.0

        if settled:
            flops += price_columns(gram, correlations, columns, diagonal, coef, gradient, scratch)
            dual = 0.0
            for unit in range(n_units):
                terms[unit], unit_z[unit] = 0.0, 0.0
                for i in range(starts[unit], starts[unit + 1]):
                    terms[unit] += gradient[i] * gradient[i] / diagonal[i]
                    dual -= 0.5 * coef[i] * (correlations[columns[i]] - gradient[i])
                if unit < n_forced:
                    dual -= 0.5 * terms[unit]
            free_terms, n_free = terms[n_forced:], n_settled - n_forced
            for unit in range(n_units - n_forced):
                free_terms[unit] -= slope * weights[unit]
            ranked = rank_by_ratio(free_terms, weights, n_units - n_forced, capacity, order)
            dual -= 0.5 * pack(free_terms, weights, order, ranked, capacity)[0]
            for unit in range(n_units - n_forced):
                free_terms[unit] = free_terms[unit] / weights[unit] + slope
            for slot in range(n_settled):
                unit_z[working[slot]], terms[working[slot]] = z[slot], 0.0
            if dual >= target or primal - dual <= tolerance or last or stuck > 2:
                break
            wanted = ranked - 1 - n_free if level == 0.0 else 0
            wanted = wanted if wanted > 0 else 2 + n_free // 4
            n_entering = 0
            for slot in range(rank_largest(free_terms, n_units - n_forced, wanted, order)):
                if free_terms[order[slot]] > level * level:
                    entering[n_entering] = n_forced + order[slot]
                    n_entering += 1
            if stuck:  # on its own, the most wanted unit is sure to make progress
                n_entering = min(n_entering, 1)
            settled = False
            continue

        if not _newton_step(
            block, edges, count, d, b, g, lengths, w, z, level, spare, normal, hessian, step
        ):
            count, n_entering, settled, stuck = n_settled, 0, True, 3
            continue
        # A unit whose step points the wrong way may not enter: solve again without it.
        kept = 0
        for slot in range(n_settled, count):
            rate = 0.0
            for i in range(edges[slot], edges[slot + 1]):
                rate += normal[i] * step[i]
            if rate > 0.0 or z[slot] >= 1.0:
                entering[kept] = working[slot]
                kept += 1
        if kept < n_entering:
            count, n_entering = n_settled, kept
            continue
        distance, value, new_whole, new_spare, first = 1.0, primal, whole, spare, 0.0
        for _ in range(40):
            first = _move(edges, count, b, step, normal, lengths, w, z, distance, moved)
            value, new_whole, _, new_spare = _measure(
                block, c, d, moved, edges, count, n_forced, w, capacity, slope, g, spare_lengths,
                order,
            )  # fmt: skip
            if value < primal or (distance == min(first, 1.0) and value <= primal + 1e-15):
                break
            distance = max(first, 0.3 * distance) if first < distance else 0.5 * distance
        else:
            count, n_entering, settled, stuck = n_settled, 0, True, stuck + 1
            continue
        settled = distance == 1.0 and first > 1.0 and new_whole == whole
        settled &= (new_spare == math.inf) == (spare == math.inf)
        for slot in range(new_whole):
            settled &= z[n_forced + order[slot]] >= 1.0
        if primal - value <= 1e-15 and distance < first:
            settled, stuck = True, stuck + 1
        elif primal - value > 1e-15:
            stuck = 0
        kept, n_entering = 0, 0
        for slot in range(count):
            unit = working[slot]
            for i in range(edges[slot], edges[slot + 1]):
                coef[starts[unit] + i - edges[slot]] = moved[i]
            if slot < n_forced or spare_lengths[slot] > 0.0:
                working[kept] = unit
                kept += 1
        count = kept
    return dual, primal, flops
