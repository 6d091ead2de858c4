"""The public `relax`."""

import math
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from exactsubset.arrays import Floats
from exactsubset.losses import LEAST_SQUARES
from exactsubset.problem import Problem, check_count, check_nonnegative, make_problem
from exactsubset.relaxations.barrier import check_memory
from exactsubset.relaxations.bounds import dual_point
from exactsubset.relaxations.bracket import Bracket, Limits
from exactsubset.relaxations.dcl import solve_dcl
from exactsubset.relaxations.methods import check_choice, check_method
from exactsubset.relaxations.pwg import solve_pwg
from exactsubset.relaxations.results import Relaxation, RelaxationStatus
from exactsubset.relaxations.rounding import round_to_support, round_under_penalty
from exactsubset.relaxations.scaled import Scaled
from exactsubset.result import relative_gap

_MOST_NEWTON_COLUMNS = 2000
_TOLERANCES = {"newton": 1e-7, "lowrank": 1e-4}


def relax(
    X: ArrayLike,
    y: ArrayLike,
    k: int | None = None,
    *,
    family: str = LEAST_SQUARES.name,
    intercept: bool = False,
    rho: float = 0.0,
    penalty: float = 0.0,
    method: str = "dcl",
    solver: str = "auto",
    tolerance: float | None = None,
    time_limit: float | None = None,
    iteration_limit: int | None = None,
) -> Relaxation:
    """Bound the least ½·deviance + ½ρ‖β‖² + penalty · size by a convex relaxation, and round it.

    X and y are used as given, with no scaling. A limit or Ctrl-C returns the
    best point so far with a true lower bound.

    Args:
        X: The columns to choose from.
        y: The target.
        k: The most columns in the subset. It may be None if there is a penalty.
        family: As in `solve`. Beyond least squares there is only the method "pwg".
        intercept: Whether to fit one, which has no ridge and does not count toward k.
        rho: The ridge penalty ρ.
        penalty: What each column adds to the objective, and so each unit of Σz to the relaxation.
        method: "dcl", the SDP of Dong, Chen and Linderoth; or "pwg", the weaker and cheaper
            Boolean relaxation of Pilanci, Wainwright and El Ghaoui, which needs ρ > 0.
        solver: For DCL, "newton" or "lowrank"; "auto" takes Newton up to 2,000 columns.
        tolerance: The relative primal-dual gap to reach: by default 1e-7, or 1e-4 for "lowrank".
        time_limit: Seconds, not counting the one-time compilation or the last check of the bound.
        iteration_limit: The most Newton steps, low-rank sweeps, or passes over X for PWG.
    """
    return relax_problem(
        make_problem(X, y, k, family=family, intercept=intercept, rho=rho, penalty=penalty),
        method=method,
        solver=solver,
        tolerance=tolerance,
        time_limit=time_limit,
        iteration_limit=iteration_limit,
    )


def relax_problem(
    problem: Problem,
    *,
    method: str,
    solver: str = "auto",
    tolerance: float | None = None,
    time_limit: float | None = None,
    iteration_limit: int | None = None,
) -> Relaxation:
    """`relax` on a checked problem whose units are single columns."""
    check_method(method, problem.rho, problem.loss)
    solver = _choose_solver(solver, method, problem.X.shape[1])
    if tolerance is None:
        tolerance = _TOLERANCES[solver]
    tolerance = check_nonnegative("tolerance", tolerance)
    if time_limit is not None and time_limit != math.inf:
        time_limit = check_nonnegative("time_limit", time_limit)
    if iteration_limit is not None:
        iteration_limit = check_count("iteration_limit", iteration_limit)
    p, k = problem.X.shape[1], problem.rules.k
    k = min(check_count("k", p if k is None and problem.penalty else k), p)
    if not problem.loss.is_quadratic:
        from exactsubset.relaxations.likelihood import relax_likelihood  # compiled only if needed

        return relax_likelihood(problem, k, tolerance, Limits(time_limit, iteration_limit))
    limits = Limits(time_limit, iteration_limit)
    scaled = Scaled(problem.X, problem.y, problem.rho)
    bracket = Bracket(scaled, k, tolerance, problem.penalty / scaled.unit**2)
    try:
        limit = _solve(bracket, limits, method, solver, problem.prepared.resolution)
    except KeyboardInterrupt:
        limit, limits.seconds = RelaxationStatus.INTERRUPTED, 0.0
    found = _report(bracket, limits, method, solver, limit)
    return replace(found, intercept=problem.prepared.intercept_of(found.support_coef))


def _choose_solver(solver: str, method: str, p: int) -> str:
    check_choice("solver", solver, ("auto", "newton", "lowrank"))
    if method == "pwg":
        if solver == "lowrank":
            raise ValueError("the solver 'lowrank' is for the method 'dcl'; for 'pwg' use 'auto'")
        return "newton"
    if solver == "newton":
        check_memory(p)
    if solver == "auto":
        return "newton" if p <= _MOST_NEWTON_COLUMNS else "lowrank"
    return solver


def _solve(
    bracket: Bracket, limits: Limits, method: str, solver: str, resolution: Floats
) -> RelaxationStatus | None:
    if bracket.k == 0 or bracket.null_value == 0:
        return None
    if method == "pwg":
        return solve_pwg(bracket, limits)
    return solve_dcl(bracket, limits, solver, resolution)


def _report(
    bracket: Bracket, limits: Limits, method: str, solver: str, limit: RelaxationStatus | None
) -> Relaxation:
    problem, k = bracket.problem, bracket.k
    point = bracket.z, bracket.factor[0], limits.out_of_time
    if bracket.penalty:
        support, fit = round_under_penalty(problem, k, bracket.penalty, *point)
    else:
        support, fit = round_to_support(problem, k, *point)
    objective = fit.objective + bracket.penalty * len(support)
    bracket.offer_sparse(fit)
    squared = problem.unit**2
    lower_bound, value = bracket.lower_bound * squared, bracket.value * squared
    extras: dict[str, Any] = {}
    if method == "dcl":
        extras["factor"] = problem.unscale(bracket.factor).T
    if k > 0:
        extras |= dual_point(problem, k, bracket.bound, bracket.penalty)._asdict()
    status = limit or RelaxationStatus.NUMERICAL_LIMIT
    return Relaxation(
        method=method,
        solver=solver,
        status=RelaxationStatus.CONVERGED if bracket.closed else status,
        lower_bound=lower_bound,
        value=value,
        gap=bracket.gap,
        support=support,
        objective=objective * squared,
        support_gap=relative_gap(objective, bracket.lower_bound, problem.slack(fit)),
        iterations=limits.iterations,
        seconds=limits.elapsed(),
        coef=problem.unscale(bracket.factor[0]),
        z=bracket.z,
        support_coef=problem.unscale(fit.coef),
        **extras,
    )
