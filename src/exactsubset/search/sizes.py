"""Searching one size, or every size up to k."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from exactsubset.problem import Problem
from exactsubset.result import Alternative, Result, Status, relative_gap
from exactsubset.search.settings import Settings

# Given the results so far by size, the objective for each size above which it is of no interest.
Ceilings = Callable[[Sequence[Result | None]], Sequence[float]]


def solve_problem(problem: Problem, settings: Settings) -> Result:
    """Depth-first search on the RSS bound."""
    start, p = time.perf_counter(), problem.X.shape[1]
    stacked = np.block([[problem.X, problem.y[:, None]], [problem.rho**0.5 * np.eye(p, p + 1)]])
    scale = np.maximum(np.linalg.norm(stacked[:, :p], axis=0), 1e-300)
    factor = np.linalg.qr(stacked / np.append(scale, 1.0), mode="r")

    def fit(units: list[int]) -> tuple[float, list[int], np.ndarray]:
        columns = problem.columns_of(units)
        coef = np.zeros(p)
        coef[columns] = np.linalg.lstsq(factor[:, columns], factor[:, p])[0]
        return 0.5 * float(np.sum((factor[:, :p] @ coef - factor[:, p]) ** 2)), units, coef

    decided = {*problem.included, *problem.excluded}
    stack = [(list(problem.included), [u for u in range(problem.n_units) if u not in decided], 0.0)]
    best: list[tuple[float, list[int], np.ndarray]] = []
    nodes, limit = 0, np.inf if settings.time_limit is None else settings.time_limit
    while stack and not (best and time.perf_counter() - start > limit):
        forced, free, _ = stack.pop()
        nodes += 1
        full = len(forced) == problem.k
        value, _, coef = candidate = fit(forced if full else forced + free)
        if len(best) == settings.n_best and value >= best[-1][0]:
            continue
        if full or len(forced) + len(free) <= problem.k:
            best = sorted([*best, candidate], key=lambda entry: entry[0])[: settings.n_best]
            continue
        unit = free[int(np.bincount(problem.unit_of, coef**2)[free].argmax())]
        rest = [u for u in free if u != unit]
        stack += [(forced, rest, value), ([*forced, unit], rest, value)]
    value, units, coef = best[0]
    bound = min([value] + [entry[2] for entry in stack])
    return Result(
        coef / scale,
        problem.columns_of(units),
        value,
        bound,
        relative_gap(value, bound, 0.5 * float(problem.y @ problem.y)),
        Status.TIME_LIMIT if stack else Status.OPTIMAL,
        nodes,
        time.perf_counter() - start,
        tuple(Alternative(problem.columns_of(u), v) for v, u, _ in best[1:]),
    )


def solve_sizes(
    problem: Problem, settings: Settings, ceilings: Ceilings | None = None
) -> tuple[Result | None, ...]:
    """One result for each size from 0 to `problem.k`; None where `include` does not fit.

    With `ceilings`, a size is left as soon as its lower bound reaches its ceiling; unless it is
    proved by then, its status is `node_limit`.
    """
    if settings.time_limit is not None:
        settings = replace(settings, time_limit=settings.time_limit / (problem.k + 1))
    return tuple(
        solve_problem(replace(problem, k=k), settings) if k >= len(problem.included) else None
        for k in range(problem.k + 1)
    )
