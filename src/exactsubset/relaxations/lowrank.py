"""Running the low-rank sweeps until a checked dual point meets the primal one."""

import math
from functools import partial

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.compiling import kernel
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


def solve_lowrank(
    bracket: Bracket, limits: Limits, curvature: Curvature, start: Floats | None = None
) -> RelaxationStatus | None:
    """Returns the limit that stopped it, if one did. An iteration is one sweep."""
    problem = bracket.problem
    sweep = _choose_sweep(problem, curvature)
    iterate = Iterate(problem.correlations, bracket.k, start, 2 * bracket.penalty)
    # Some optimal B has a rank of at most √(2p) + 1.
    most_width = math.isqrt(2 * problem.p) + 3
    column_flops = 4.0 * problem.p * min(problem.n, problem.p)  # of a sweep, for each column of U
    most_sweeps = int(np.clip(1e11 / column_flops, 1000, 20_000))
    checked, due = 0, 20
    milestone, milestone_gap = 100, math.inf
    try:
        while not (limit := limits.reached(most_sweeps)):
            iterate.advance(sweep)
            limits.iterations += 1
            if iterate.sweeps < due:
                continue
            _offer(bracket, curvature, iterate)
            checked = iterate.sweeps
            if bracket.closed:
                break
            stuck = False
            if checked >= milestone:  # doubling the sweeps should at least halve the gap
                stuck = bracket.gap > 0.5 * milestone_gap
                milestone, milestone_gap = 2 * checked, bracket.gap
            iterate.make_room(most_width, stuck=stuck)
            sweep_flops = len(iterate.factor) * column_flops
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
        order = _revisit_long_rows(order, factor, problem.n)
        _sweep_columns(columns, problem.lengths, problem.ridge, images, factor, order, multiplier)
        return float(shares(factor).sum())

    return sweep


def _revisit_long_rows(order: Indices, factor: Floats, n: int) -> Indices:
    """Visit the n longest rows again after every 2n others.

    A few times n short rows absorb any change to the residual, and until they have, a long row
    cannot move further. So one visit a sweep would waste most of the sweep.
    """
    if len(order) < 4 * n:
        return order
    long = largest(np.einsum("ai,ai->i", factor, factor), n)
    random = np.random.default_rng(order[:4])
    parts = np.array_split(order, min(len(order) // (2 * n), 200))
    return np.concatenate([rows for part in parts for rows in (part, random.permutation(long))])


@kernel(
    "Array(f8, 2, 'C', readonly=True), f8[::1], f8[::1], f8[:, ::1], f8[:, ::1], i8[::1], f8",
    fastmath=REORDERED,
)
def _sweep_columns(
    columns: Floats, lengths: Floats, ridge: Floats, images: Floats,
    factor: Floats, order: Indices, multiplier: float,
) -> None:  # fmt: skip
    """A sweep at O(npr), which uses up `images`, given as XU − ye₀ᵀ."""
    width, n = images.shape
    row, change, last = np.empty(width), np.zeros(width), 0
    for i in order:
        # One pass applies the last row's change and takes this row's products.
        entering, leaving = columns[i], columns[last]
        for a in range(0, width, 4):
            r0, r1, r2, r3 = images[a], images[a + 1], images[a + 2], images[a + 3]
            c0, c1, c2, c3 = change[a], change[a + 1], change[a + 2], change[a + 3]
            s0 = s1 = s2 = s3 = 0.0
            for j in range(n):
                new, old = entering[j], leaving[j]
                v0, v1 = r0[j] + c0 * old, r1[j] + c1 * old
                v2, v3 = r2[j] + c2 * old, r3[j] + c3 * old
                r0[j], r1[j], r2[j], r3[j] = v0, v1, v2, v3
                s0, s1, s2, s3 = s0 + new * v0, s1 + new * v1, s2 + new * v2, s3 + new * v3
            row[a], row[a + 1], row[a + 2], row[a + 3] = s0, s1, s2, s3
        for a in range(width):
            row[a] = (1.0 - ridge[i]) * factor[a, i] - row[a] / lengths[i]
        minimise_row(row, multiplier)
        for a in range(width):
            change[a] = (row[a] - factor[a, i]) / lengths[i]
            factor[a, i] = row[a]
        last = i
