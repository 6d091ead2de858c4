"""The DCL bound on a node: the root's certificate, and Newton's method from the parent's point."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv

from exactsubset.problem import Floats
from exactsubset.relaxations.bisection import find_certificate
from exactsubset.relaxations.newton import RUNNING, Newton, Start
from exactsubset.search.bounds.inequality import aim, apply_inequality, best_coef
from exactsubset.search.node import Sparse
from exactsubset.search.rss.elimination import project_out
from exactsubset.search.visit import Visit

MOST_COLUMNS = 3000  # a step past this would hold up a limit or Ctrl-C for over a second
_MOST_STEPS = 60
# A child starts a little inside its parent's point, with μ at least this share of its gap.
_SHRINK, _BARRIER_SHARE = 0.97, 0.005


class _Projection(NamedTuple):
    """The node as a smaller problem: its forced columns projected out of Q − floor·I."""

    gram: Floats  # the upper triangle
    correlations: Floats
    rest: float
    factor: Floats
    floor: float  # added to d on every column, which keeps the bound's terms finite


def step_ticks(size: int) -> int:
    """The work of one Newton step."""
    return 4000 + 14 * size**2 + size**3 // 30


def bound_by_certificate(visit: Visit) -> None:
    """Close the node if DCL is exact at the incumbent, which takes a few factorisations."""
    support = np.flatnonzero(np.isin(visit.units, visit.incumbents.best.units))
    if len(support) != visit.node.budget or (projection := _project(visit)) is None:
        return
    scale = 1 / np.sqrt(projection.gram.diagonal())
    gram = projection.gram + np.triu(projection.gram, 1).T
    gram *= scale
    gram *= scale[:, None]
    correlations, coef = projection.correlations * scale, np.zeros(len(scale))
    try:
        coef[support] = np.linalg.solve(gram[np.ix_(support, support)], correlations[support])
    except np.linalg.LinAlgError:
        return
    gradient = correlations - coef[support] @ gram[support]
    found = find_certificate(
        gram, support, coef, gradient, shift=visit.frame.slack, most_tests=8,
        should_stop=visit.ledger.should_stop,
    )  # fmt: skip
    visit.ledger.ticks += 100_000 + found.tests * step_ticks(len(scale)) // 4
    if found.diagonal is not None:
        _apply(visit, projection, found.diagonal / scale**2, coef * scale, coef, polish=False)


def bound_by_newton(visit: Visit) -> Floats | None:
    """Apply the bound. Returns branching scores, or None where Q is too near singular."""
    node, ledger = visit.node, visit.ledger
    if (projection := _project(visit)) is None:
        return None
    size, warmth, widths = len(projection.correlations), node.warmth, np.diff(visit.starts)
    shares = None if visit.frame.single else np.repeat(1 / widths, widths)
    start = None
    if warmth.shift is not None:
        shift = warmth.shift.at(node.free, len(visit.frame.columns)) * _SHRINK
        barrier = max(
            warmth.barrier, _BARRIER_SHARE * min(visit.incumbents.cutoff - node.bound, 1.0)
        )
        start = Start(shift, warmth.multiplier, barrier)
    newton = Newton(
        projection.gram, projection.correlations, node.budget, shares=shares, start=start
    )
    target = 0.5 * (min(aim(visit), 2.0) - projection.rest)
    steps = max(1, min(_MOST_STEPS, 50_000_000 // step_ticks(size)))
    while newton.advance(steps, tolerance=1e-12, target=target) == RUNNING:
        if newton.steps >= _MOST_STEPS or ledger.should_stop():
            break
    ledger.ticks += 60_000 + (newton.steps + 1) * step_ticks(size)
    if not math.isfinite(newton.dual_value):
        return None
    node.warmth = warmth._replace(
        shift=Sparse(node.free, newton.shift), multiplier=newton.multiplier, barrier=newton.barrier
    )
    # Branch on the unit that carries most of the fit.
    z = np.add.reduceat(newton.coef**2 * projection.gram.diagonal(), visit.starts[:-1])
    z = _apply(visit, projection, newton.diagonal, newton.coef, z, polish=shares is not None)
    if not visit.over:
        visit.round(z)
    return z


def _project(visit: Visit) -> _Projection | None:
    node, frame = visit.node, visit.frame
    assert frame.gram is not None
    size, floor = len(node.free), 4 * visit.shift
    gram, correlations = np.zeros((size, size)), np.empty(size)
    factor = np.empty((node.n_forced, len(node.positions) + 1))
    rank, rest = project_out(
        frame.gram, frame.correlations, node.positions, node.n_forced, floor + frame.slack,
        factor, gram, correlations,
    )  # fmt: skip
    if rank < node.n_forced or not gram.diagonal().min() > 0:
        return None
    return _Projection(gram, correlations, rest, factor, floor)


def _apply(
    visit: Visit,
    projection: _Projection,
    free_diagonal: Floats,
    free_coef: Floats,
    scores: Floats,
    polish: bool,
) -> Floats:
    """Extend d and b to the forced columns, and bound the node with them."""
    node, factor, n_forced = visit.node, projection.factor, visit.node.n_forced
    diagonal, coef = np.full(len(node.positions), projection.floor), np.empty(len(node.positions))
    diagonal[n_forced:] += free_diagonal
    coef[n_forced:] = free_coef
    if n_forced:
        right = factor[:, -1] - factor[:, n_forced:-1] @ free_coef
        coef[:n_forced] = dtrsv(factor[:, :n_forced], right)
    # With no ticks this only computes g.
    solution = best_coef(visit, diagonal, coef, 4 * step_ticks(len(coef)) if polish else 0)
    if visit.tape is not None:
        visit.tape.diagonal(visit.columns, diagonal)
    return apply_inequality(
        visit, diagonal, solution.coef, solution.gradient, visit.frame.slack, scores
    )[1]
