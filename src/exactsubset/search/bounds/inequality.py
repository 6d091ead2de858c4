"""Turning a feasible d and any b into a bound that allows for rounding, and into fixed units."""

import math

import numpy as np
from numpy.typing import NDArray

from exactsubset.numerics.compiling import brief_kernel
from exactsubset.numerics.ranking import rank_largest
from exactsubset.problem import Floats, Indices
from exactsubset.relaxations.perspective import Perspective, maximise_bound
from exactsubset.search.visit import Visit

FLOPS_A_TICK = 8


def segments(starts: Indices, n_forced: int) -> Indices:
    """The starts of the units among the live columns, with all forced columns as the first."""
    edges = np.empty(len(starts) + 1, dtype=np.int64)
    edges[0] = 0
    np.add(starts, n_forced, out=edges[1:])
    return edges


def best_coef(visit: Visit, diagonal: Floats, coef: Floats, ticks: float) -> Perspective:
    """Maximise the bound over b in a dense frame, as far as the cutoff and the ticks allow."""
    node, frame = visit.node, visit.frame
    assert frame.gram is not None
    solution = maximise_bound(
        frame.gram,
        frame.correlations,
        diagonal,
        node.budget,
        coef,
        columns=node.positions,
        starts=segments(visit.starts, node.n_forced),
        n_forced=1,
        target=0.5 * (aim(visit) - 1),
        tolerance=1e-13 if frame.single else 1e-9,
        most_flops=FLOPS_A_TICK * ticks - 1,
    )
    visit.ledger.ticks += int(solution.flops / FLOPS_A_TICK)
    return solution


def aim(visit: Visit) -> float:
    """What a solver should reach, so that the bound is at the cutoff after its allowances."""
    return visit.incumbents.cutoff + 100 * visit.shift


def apply_inequality(
    visit: Visit, diagonal: Floats, coef: Floats, gradient: Floats, slack: float
) -> tuple[float, NDArray[np.bool_]]:
    """Bound the node by L(d, b), and fix the units whose other choice reaches the cutoff.

    Returns the bound, and which of the units that were free still are.
    """
    node, frame, tape = visit.node, visit.frame, visit.tape
    verdicts = np.zeros(len(visit.units), dtype=np.int64)
    bound, least_fixed = judge(
        frame.correlations, node.positions, visit.starts, node.n_forced, diagonal, coef, gradient,
        node.budget, slack, visit.ledger.most_columns, visit.incumbents.cutoff, verdicts,
    )  # fmt: skip
    if tape is not None and (bound > node.bound or least_fixed < math.inf):
        used = np.flatnonzero(coef)
        tape.bound(frame.columns[node.positions[used]], coef[used])
    visit.raise_bound(bound)
    if visit.over or least_fixed == math.inf:
        return bound, verdicts == 0
    entering, staying = verdicts > 0, verdicts == 0
    if tape is not None:
        tape.fix(visit.units[entering], visit.units[verdicts < 0])
    visit.count_closed(least_fixed)
    units = tuple(visit.units[entering].tolist())
    columns = np.flatnonzero(visit.by_column(entering))
    visit.move_to(node.narrowed(columns, visit.by_column(staying), units))
    return bound, staying


@brief_kernel("f8[::1], i8[::1], i8[::1], i8, f8[::1], f8[::1], f8[::1], i8, f8, i8, f8, i8[::1]")
def judge(
    correlations: Floats, positions: Indices, starts: Indices, n_forced: int, d: Floats, b: Floats,
    g: Floats, budget: int, slack: float, most_columns: int, cutoff: float, verdicts: Indices,
) -> tuple[float, float]:  # fmt: skip
    """The bound, and the least bound of a choice ruled out. A verdict is 1 for in, −1 for out."""
    n_units, margin = len(starts) - 1, 2.0 * most_columns * slack
    terms, order = np.empty(n_units), np.empty(budget + 1, np.int64)
    bound, size = 1.0, 1.0
    for i in range(len(b)):
        if not d[i] > margin:
            return -math.inf, math.inf
        bound -= b[i] * (correlations[positions[i]] - g[i])
        size += abs(b[i])
        if i < n_forced:
            bound -= g[i] * g[i] / (d[i] - margin)
    bound -= 3.0 * slack * size * size
    for unit in range(n_units):
        terms[unit] = 0.0
        for i in range(n_forced + starts[unit], n_forced + starts[unit + 1]):
            terms[unit] += g[i] * g[i] / (d[i] - margin)
        if not terms[unit] < math.inf:
            return -math.inf, math.inf
    rank_largest(terms, n_units, budget + 1, order)
    for place in range(budget):
        bound -= terms[order[place]]
        verdicts[order[place]] = 1
    last_in, first_out, least = terms[order[budget - 1]], terms[order[budget]], math.inf
    for unit in range(n_units):
        counted = verdicts[unit] == 1
        other = bound + (terms[unit] - first_out if counted else last_in - terms[unit])
        verdicts[unit] = 0
        # Far below 0 the terms are large, and adding one back would cancel.
        if other >= cutoff and bound > -1.0:
            verdicts[unit], least = 1 if counted else -1, min(least, other)
    return bound if bound > -1.0 else -math.inf, least
