"""The DCL relaxation: choosing a solver, and the cases that need none."""

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.relaxations.barrier import solve_newton
from exactsubset.relaxations.bounds import Bound, allow_for_drift
from exactsubset.relaxations.bracket import Bracket, Limits
from exactsubset.relaxations.curvature import Curvature, DenseCurvature, WideCurvature
from exactsubset.relaxations.dependence import Reduction, lift, reduce
from exactsubset.relaxations.lowrank import solve_lowrank
from exactsubset.relaxations.pwg import solve_pwg
from exactsubset.relaxations.results import RelaxationStatus
from exactsubset.relaxations.scaled import Scaled
from exactsubset.relaxations.sweeps import shares


def solve_dcl(
    bracket: Bracket, limits: Limits, solver: str, resolution: Floats
) -> RelaxationStatus | None:
    """For k ≥ 1. Returns the limit that stopped it, if one did."""
    problem = bracket.problem
    wide = problem.p > problem.n
    curvature: Curvature
    if problem.rho == 0:
        dense = None if wide else DenseCurvature(problem)
        if not (dense and dense.resolved) and (reduction := reduce(problem, resolution)):
            return _solve_reduced(bracket, limits, solver, resolution, reduction)
        curvature = dense or DenseCurvature(problem)
    elif wide and solver == "lowrank":
        curvature = WideCurvature(problem)
    else:
        curvature = DenseCurvature(problem)

    if bracket.takes_all:
        _offer_full_fit(bracket, curvature)
        return None
    if solver == "lowrank":
        limit = solve_lowrank(bracket, limits, curvature, _offer_pwg(bracket, limits))
    else:
        assert isinstance(curvature, DenseCurvature)
        limit = solve_newton(bracket, limits, curvature)
        if not bracket.closed:
            _offer_pwg(bracket, limits)
    if not bracket.closed and problem.rho == 0:
        _offer_full_fit(bracket, curvature)
    return limit


def _offer_full_fit(bracket: Bracket, curvature: Curvature) -> None:
    """The fit on all columns bounds every subset."""
    point = bracket.problem.fit(np.arange(bracket.problem.p))
    bracket.offer_dual(point, np.zeros(bracket.problem.p), curvature.interior)


def _offer_pwg(bracket: Bracket, limits: Limits) -> Floats | None:
    """PWG's bound is one of DCL's, and is cheap. Returns its b."""
    if bracket.problem.rho == 0:
        return None
    weaker = Bracket(bracket.problem, bracket.k, bracket.tolerance, bracket.penalty)
    own = Limits(limits.seconds, 30)
    own.start = limits.start
    solve_pwg(weaker, own)
    if weaker.bound:
        bracket.offer_bound(weaker.bound)
    return weaker.factor[0]


def _solve_reduced(
    bracket: Bracket, limits: Limits, solver: str, resolution: Floats, reduction: Reduction
) -> RelaxationStatus | None:
    problem, limit = bracket.problem, None
    factor, bound = np.zeros((1, 0)), 0.5 * float(reduction.y @ reduction.y)
    value, coef, diagonal = bound, np.zeros(0), np.zeros(problem.p)
    if len(reduction.kept):
        small = Scaled(reduction.X, reduction.y, 0.0)
        inner = Bracket(small, bracket.k, 0.5 * bracket.tolerance, bracket.penalty / small.unit**2)
        limit = solve_dcl(inner, limits, solver, resolution[reduction.kept])
        if inner.takes_all:
            inner.offer_sparse(small.fit(np.arange(small.p)))
        factor, value = small.unscale(inner.factor), inner.value * small.unit**2
        bound, coef = inner.lower_bound * small.unit**2, factor[0]
        if inner.bound:
            coef = small.unscale(inner.bound.point.coef)
            diagonal[reduction.kept] = inner.bound.diagonal * small.lengths**2
    point = problem.at(lift(reduction, coef[None], bracket.k, 0.0)[0])
    bracket.offer_bound(Bound(allow_for_drift(bound, reduction.drift), diagonal, point))
    spare = max(0.5 * bracket.tolerance * value, 1e-13)
    whole = lift(reduction, factor, bracket.k, spare, 0.5 * spare / (bracket.penalty or 1e-300))
    lifted = problem.at(whole[0]).objective + 0.5 * problem.curvature(whole[1:])
    bracket.offer_primal(lifted, whole, shares(whole))
    return limit
