"""Running the Newton solver to a relative gap, and checking what it reaches."""

import math
import os
from contextlib import suppress
from pathlib import Path

import numpy as np
from scipy.linalg import lapack

from exactsubset.arrays import Floats
from exactsubset.relaxations.bracket import Bracket, Limits
from exactsubset.relaxations.curvature import DenseCurvature
from exactsubset.relaxations.newton import CONVERGED, STALLED, Newton
from exactsubset.relaxations.results import RelaxationStatus

_MOST_STEPS = 500
_MATRICES = 10  # of p×p, alive at once


def check_memory(p: int) -> None:
    needed, available = 8 * _MATRICES * p * p, _memory()
    if needed > available:
        raise ValueError(
            f"the Newton solver needs about {needed / 1e9:,.1f} GB of memory for {p:,} columns, "
            f"and has {available / 1e9:,.1f} GB; use the solver 'lowrank' or the method 'pwg'"
        )


def solve_newton(
    bracket: Bracket, limits: Limits, curvature: DenseCurvature
) -> RelaxationStatus | None:
    """Returns the limit that stopped it, if one did. An iteration is one Newton step."""
    problem, gram = bracket.problem, curvature.gram()
    newton = _start(bracket, gram)
    # Python gets control back about once a second, but each return costs half a step.
    flops, least = (1e10, 4) if limits.seconds is None else (1e9, 1)
    stride = int(np.clip(flops / problem.p**3, least, 40))

    def goal(share: float) -> float:
        value = bracket.null_value + min(newton.primal_value, 0.0)
        return share * max(bracket.tolerance * value, bracket.slack)

    share, moved_at, last = 0.7, 0, (math.inf, math.inf)
    try:
        while not (limit := limits.reached(_MOST_STEPS)):
            asked, before = goal(share), newton.steps
            outcome = newton.advance(min(stride, limits.left(_MOST_STEPS)), tolerance=asked)
            limits.iterations += newton.steps - before
            if newton.barrier != last[0] or abs(newton.dual_value - last[1]) > asked:
                moved_at, last = newton.steps, (newton.barrier, newton.dual_value)
            if outcome == STALLED or share < 1e-3 or newton.steps > moved_at + 30:
                break
            if outcome == CONVERGED and asked <= 1.1 * goal(share):
                _offer(bracket, curvature, gram, newton)
                if bracket.closed:
                    return None
                share *= 0.1  # the allowance for rounding took more than was left
    finally:
        if not bracket.closed:
            _offer(bracket, curvature, gram, newton)
    if not bracket.closed and (limit is None or newton.steps >= _MOST_STEPS):
        _replay(bracket, limits, curvature, gram, newton.steps)
    return limit


def _start(bracket: Bracket, gram: Floats) -> Newton:
    return Newton(gram, bracket.problem.correlations, bracket.k, slope=2 * bracket.penalty)


def _replay(
    bracket: Bracket, limits: Limits, curvature: DenseCurvature, gram: Floats, steps: int
) -> None:
    """Where float64 gave out, an earlier centred point can be the better one."""
    newton, barrier = _start(bracket, gram), math.inf
    while newton.steps < steps and not limits.out_of_time() and not bracket.closed:
        if newton.advance(1) in (STALLED, CONVERGED):
            break
        if newton.barrier < barrier:
            barrier = newton.barrier
            _offer(bracket, curvature, gram, newton)


def _offer(bracket: Bracket, curvature: DenseCurvature, gram: Floats, newton: Newton) -> None:
    diagonal = newton.diagonal
    if not (math.isfinite(newton.dual_value) and np.isfinite(diagonal).all()):
        return
    point = bracket.problem.at(newton.coef.copy())
    bracket.offer_dual(point, curvature.probe(diagonal).diagonal, curvature.interior)
    root, failed = lapack.dpotrf(gram - np.diag(diagonal), lower=1)
    if not failed and 0 < newton.spread < math.inf:
        spread = math.sqrt(newton.spread) * lapack.dtrtri(root, lower=1, overwrite_c=1)[0]
        spread[:, bracket.problem.empty] = 0.0
        bracket.offer_factor(point, spread, float(np.sum((spread @ curvature.triangle.T) ** 2)))


def _memory() -> float:
    """Bytes that this process may use: the least of the machine's, its group's and its own."""
    known = []
    with suppress(AttributeError, OSError, ValueError):
        known.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(OSError, ValueError):
        known.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    with suppress(ImportError):
        import resource

        known.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    return min((size for size in known if size > 0), default=16e9)
