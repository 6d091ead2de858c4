"""The best subset of one problem, or of each of its sizes."""

import math
import warnings
from dataclasses import replace

import numpy as np

from exactsubset.arrays import Indices
from exactsubset.losses import Loss
from exactsubset.problem import Problem
from exactsubset.result import Result, Status
from exactsubset.runtime.clock import now
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
from exactsubset.search.theta import with_own_theta


def solve_problem(problem: Problem, settings: Settings) -> Result:
    def search(loss: Loss, settings: Settings) -> tuple[Result, Indices | None]:
        with open_session(own := problem.with_loss(loss), settings) as session:
            result = session.solve([own])[0].result
        return result, None if result.status is Status.INTERRUPTED else result.support

    result = with_own_theta(problem.loss, settings, problem.with_loss, search)
    if result.status is Status.NUMERICAL_LIMIT:
        p = problem.X.shape[1]
        if cell := problem.prepared.huge_cell(np.arange(p)):
            name = f"Column {cell.column}" if cell.column < p else "y"
            warnings.warn(cell.sentence(name, cell.row), stacklevel=3)
    return result


def solve_sizes(problem: Problem, settings: Settings) -> tuple[Result | None, ...]:
    """One result for each size from 0 to the problem's k; None where `include` does not fit."""
    smallest, largest = len(problem.rules.included), problem.rules.k or 0
    problems = [problem.with_size(k) for k in range(smallest, largest + 1)]
    if problem.loss.theta is not None:  # each size has its own, so they share only the time
        end = now() + (math.inf if settings.time_limit is None else settings.time_limit)
        results = [
            solve_problem(one, replace(settings, time_limit=max(end - now(), 0) / left))
            for left, one in zip(range(len(problems), 0, -1), problems, strict=True)
        ]
    else:
        with open_session(problem, settings) as session:
            results = [answer.result for answer in session.solve(problems)]
    return (None,) * smallest + tuple(results)
