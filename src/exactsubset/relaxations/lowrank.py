"""Running the low-rank sweeps until a checked dual point meets the primal one."""

import math
from functools import partial

import numpy as np

from exactsubset.numerics.compiling import kernel
from exactsubset.problem import Floats, Indices
from exactsubset.relaxations.bracket import Bracket, Limits
from exactsubset.relaxations.curvature import Curvature, DenseCurvature
from exactsubset.relaxations.results import RelaxationStatus
from exactsubset.relaxations.scaled import Scaled, largest
from exactsubset.relaxations.sweeps import (
    REORDERED,
    Iterate,
    Sweep,
    minimise_row,
    shares,
    sweep_gram,
)

_MOST_SWEEPS = 20_000


def solve_lowrank(
    bracket: Bracket, limits: Limits, curvature: Curvature, start: Floats | None = None
) -> RelaxationStatus | None:
    """Returns the limit that stopped it, if one did. An iteration is one sweep."""
    problem = bracket.problem
    sweep = _choose_sweep(problem, curvature)
    iterate = Iterate(problem.correlations, bracket.k, start)
    # Some optimal B has a rank of at most √(2p) + 1.
    most_width = math.isqrt(2 * problem.p) + 3
    gaps, checked, due = [math.inf] * 3, 0, 20
    try:
        while not (limit := limits.reached(_MOST_SWEEPS)):
            iterate.advance(sweep)
            limits.iterations += 1
            if iterate.sweeps < due:
                continue
            _offer(bracket, curvature, iterate)
            checked = iterate.sweeps
            if bracket.closed:
                break
            gaps.append(bracket.gap)
            stuck = gaps[-1] > 0.8 * gaps[-4]
            iterate.make_room(most_width, stuck=stuck)
            sweep_flops = 4.0 * len(iterate.factor) * problem.p * min(problem.n, problem.p)
            due += max(20, iterate.sweeps // 8, int(2 * curvature.flops / sweep_flops))
    finally:
        if iterate.sweeps > checked:
            _offer(bracket, curvature, iterate)
    return limit


def _offer(bracket: Bracket, curvature: Curvature, iterate: Iterate) -> None:
    problem, spread = bracket.problem, iterate.factor[1:]
    point = problem.at(iterate.factor[0].copy())
    bracket.offer_factor(point, spread, problem.curvature(spread))
    bracket.offer_sparse(problem.fit(largest(shares(iterate.factor), bracket.k)))
    probe = curvature.probe(iterate.diagonal(point.gradient))
    bracket.offer_dual(point, probe.diagonal, curvature.interior)


def _choose_sweep(problem: Scaled, curvature: Curvature) -> Sweep:
    if isinstance(curvature, DenseCurvature):
        return partial(sweep_gram, curvature.gram(), problem.correlations)
    columns = np.ascontiguousarray(problem.X.T).view()
    columns.flags.writeable = False

    def sweep(factor: Floats, order: Indices, multiplier: float) -> float:
        images = problem.images(factor)
        images[0] -= problem.y
        return _sweep_columns(
            columns, problem.lengths, problem.ridge, images, factor, order, multiplier
        )

    return sweep


@kernel(
    "Array(f8, 2, 'C', readonly=True), f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], i8[::1], f8",
    fastmath=REORDERED,
)
def _sweep_columns(
    columns: Floats, lengths: Floats, ridge: Floats, images: Floats,
    factor: Floats, order: Indices, multiplier: float,
) -> float:  # fmt: skip
    """A sweep that keeps `images` equal to XU − ye₀ᵀ, at O(npr)."""
    width, n = images.shape
    row, used = np.empty(width), 0.0
    for i in order:
        for a in range(0, width, 4):
            s0 = s1 = s2 = s3 = 0.0
            for j in range(n):
                entry = columns[i, j]
                s0 += entry * images[a, j]
                s1 += entry * images[a + 1, j]
                s2 += entry * images[a + 2, j]
                s3 += entry * images[a + 3, j]
            row[a], row[a + 1], row[a + 2], row[a + 3] = s0, s1, s2, s3
        for a in range(width):
            row[a] = (1.0 - ridge[i]) * factor[a, i] - row[a] / lengths[i]
        used += minimise_row(row, multiplier)
        for a in range(width):
            change = (row[a] - factor[a, i]) / lengths[i]
            factor[a, i] = row[a]
            if change != 0.0:
                for j in range(n):
                    images[a, j] += change * columns[i, j]
    return used
