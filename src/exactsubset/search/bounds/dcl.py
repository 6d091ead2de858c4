"""The DCL bound on a node: the root's certificate, or a solver started from the parent's point."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.blas import dtrsv

from exactsubset.problem import Floats
from exactsubset.relaxations.bisection import find_certificate
from exactsubset.relaxations.newton import RUNNING, Newton, Start
from exactsubset.relaxations.perspective import gradient_at
from exactsubset.relaxations.sweeps import Iterate, shares, sweep_gram
from exactsubset.search.bounds.inequality import aim, apply_inequality, best_coef
from exactsubset.search.frame import mirror
from exactsubset.search.node import Sparse
from exactsubset.search.rss.elimination import project_out
from exactsubset.search.visit import Visit

MOST_COLUMNS = 2200  # a step past this would hold up a limit or Ctrl-C for over a second
_MOST_STEPS = 60
_TYPICAL_STEPS = 3
LOW_RANK_COLUMNS = 300  # from here on, sweeps reach a bound sooner than Newton steps
_SWEEPS = 30
_TICKS_BETWEEN_STOPS = 50_000_000
# A child starts a little inside its parent's point, with μ at least this share of its gap.
_SHRINK, _BARRIER_SHARE = 0.97, 0.005


class _Projection(NamedTuple):
    """The node as a smaller problem: its forced columns projected out of Q − floor·I."""

    gram: Floats  # only its upper triangle is set
    correlations: Floats
    rest: float
    factor: Floats
    floor: float  # added to d on every column, which keeps the bound's terms finite


def step_ticks(size: int) -> int:
    """The work of one Newton step."""
    return 4000 + 14 * size**2 + size**3 // 30


def trial_ticks(size: int) -> int:
    """The typical work of `bound_by_dcl`."""
    return _TYPICAL_STEPS * step_ticks(size)


def bound_by_certificate(visit: Visit) -> None:
    """Close the node if DCL is exact at the incumbent, which takes a few factorisations."""
    support = np.flatnonzero(np.isin(visit.units, visit.incumbents.best.units))
    if len(support) != visit.node.budget or (projection := _project(visit)) is None:
        return
    scale, gram, correlations = _unit_diagonal(projection)
    coef = np.zeros(len(scale))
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
        _apply(visit, projection, found.diagonal / scale**2, coef * scale)


def bound_by_dcl(visit: Visit) -> Floats | None:
    """Apply the bound. Returns branching scores, or None where Q is too near singular."""
    if (projection := _project(visit)) is None:
        return None
    node, cutoff, lengths = visit.node, visit.incumbents.cutoff, projection.gram.diagonal()
    start, steps, warmth = None, _MOST_STEPS, node.warmth
    if visit.frame.single and len(lengths) >= LOW_RANK_COLUMNS:
        start, coef, value = _sweep(visit, projection)
        if value < cutoff:
            # It cannot prune. Checking its point is still worth it if the gap would halve.
            if cutoff - node.bound < 2 * (cutoff - value) or visit.ledger.should_stop():
                return coef**2 * lengths
            steps = 0
    elif warmth.shift is not None:
        shift = warmth.shift.at(node.free, len(visit.frame.columns)) * _SHRINK
        barrier = max(warmth.barrier, _BARRIER_SHARE * min(cutoff - node.bound, 1.0))
        start = Start(shift, warmth.multiplier, barrier)
    if (newton := _run_newton(visit, projection, start, steps)) is None:
        return None
    # Branch on the unit that carries most of the fit.
    scores = np.add.reduceat(newton.coef**2 * lengths, visit.starts[:-1])
    scores = scores[_apply(visit, projection, newton.diagonal, newton.coef)]
    if not visit.over:
        visit.round(scores)
    return scores


def _sweep(visit: Visit, projection: _Projection) -> tuple[Start, Floats, float]:
    """By the low-rank method: a point near DCL's solution, its b, and about DCL's value."""
    node, ledger, k = visit.node, visit.ledger, visit.node.budget
    scale, gram, correlations = _unit_diagonal(projection)
    iterate, warm = Iterate(correlations, k), node.warmth.factor
    if warm is not None:
        factor = warm.at(node.free, len(visit.frame.columns)).T / scale
        iterate.restart_at(np.ascontiguousarray(factor), node.warmth.multiplier)
    for done in range(1, 1 + (3 * _SWEEPS if warm is None else _SWEEPS)):
        iterate.advance(partial(sweep_gram, gram, correlations))
        ledger.ticks += 100_000 + iterate.factor.size * len(scale) // 8
        if warm is None and done == _SWEEPS:
            iterate.make_room(most_width=24)
        if ledger.should_stop():
            break
    factor, coef, multiplier = iterate.factor, iterate.factor[0], iterate.multiplier
    node.warmth = node.warmth._replace(
        factor=Sparse(node.free, (factor * scale).T), multiplier=multiplier
    )
    value = projection.rest + np.vdot(factor @ gram, factor) - 2 * correlations @ coef
    value += multiplier * (shares(factor).sum() - k)
    diagonal = iterate.diagonal(correlations - gram @ coef)
    shift = -np.sign(coef) * np.sqrt(multiplier * diagonal) * 0.98 / scale  # a little inside
    barrier = max(0.02 * abs(value - visit.incumbents.cutoff), 0.003 * multiplier)
    return Start(shift, multiplier, barrier), coef * scale, float(value)


def _run_newton(
    visit: Visit, projection: _Projection, start: Start | None, most_steps: int
) -> Newton | None:
    node, ledger = visit.node, visit.ledger
    size, split = len(projection.correlations), None
    if not visit.frame.single:
        widths = np.diff(visit.starts)
        split = np.repeat(1 / widths, widths)
    newton = Newton(
        projection.gram, projection.correlations, node.budget, shares=split, start=start
    )
    target = 0.5 * (min(aim(visit), 2.0) - projection.rest)
    steps = min(most_steps, max(1, _TICKS_BETWEEN_STOPS // step_ticks(size)))
    while not ledger.should_stop():
        outcome = newton.advance(steps, tolerance=1e-12, target=target)
        if outcome != RUNNING or newton.steps >= most_steps:
            break
    ledger.ticks += 60_000 + (newton.steps + 1) * step_ticks(size)
    if not math.isfinite(newton.dual_value):
        return None
    node.warmth = node.warmth._replace(
        shift=Sparse(node.free, newton.shift), multiplier=newton.multiplier, barrier=newton.barrier
    )
    return newton


def _unit_diagonal(projection: _Projection) -> tuple[Floats, Floats, Floats]:
    """The scale of each column, and the whole Q and c after it."""
    scale = 1 / np.sqrt(projection.gram.diagonal())
    gram = np.triu(projection.gram)
    gram *= scale
    gram *= scale[:, None]
    mirror(gram)
    return scale, gram, projection.correlations * scale


def _project(visit: Visit) -> _Projection | None:
    node, frame = visit.node, visit.frame
    assert frame.gram is not None
    size, floor = len(node.free), 4 * visit.shift
    gram, correlations = np.empty((size, size)), np.empty(size)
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
) -> NDArray[np.bool_]:
    """Extend d and b to the forced columns, and bound the node. Returns the units still free."""
    node, frame, factor, n_forced = visit.node, visit.frame, projection.factor, visit.node.n_forced
    diagonal, coef = np.full(len(node.positions), projection.floor), np.empty(len(node.positions))
    diagonal[n_forced:] += free_diagonal
    coef[n_forced:] = free_coef
    if n_forced:
        right = factor[:, -1] - factor[:, n_forced:-1] @ free_coef
        coef[:n_forced] = dtrsv(factor[:, :n_forced], right)
    if frame.single:
        assert frame.gram is not None
        gradient = gradient_at(frame.gram, frame.correlations, node.positions, diagonal, coef)
        visit.ledger.ticks += 2500 + 5 * len(coef) ** 2
    else:  # Newton's method shares λ equally within a group, so its b can be bettered
        coef, gradient = best_coef(visit, diagonal, coef, 4 * step_ticks(len(coef)))[:2]
    if visit.tape is not None:
        visit.tape.diagonal(visit.columns, diagonal)
    return apply_inequality(visit, diagonal, coef, gradient, frame.slack)[1]
