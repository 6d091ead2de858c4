"""One size: given by the user, or searched again once it has been chosen."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from exactsubset.numerics.compiling import load_kernels
from exactsubset.problem import Problem
from exactsubset.result import Alternative, Result, Status, relative_gap
from exactsubset.search.settings import Settings
from exactsubset.search.sizes import solve_problem
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.data import Data
from exactsubset.selection.outcome import Selection, Specification


class Clock:
    """One time limit, shared among several searches."""

    def __init__(self, settings: Settings) -> None:
        load_kernels()
        limit = math.inf if settings.time_limit is None else settings.time_limit
        self._deadline = time.monotonic() + limit

    @property
    def remaining(self) -> float:
        return max(self._deadline - time.monotonic(), 0.0)

    @contextmanager
    def paused(self) -> Iterator[None]:
        start = time.monotonic()
        yield
        self._deadline += time.monotonic() - start

    def allot(self, settings: Settings, share: float = 1.0) -> Settings:
        """The settings, limited to this share of the time that is left."""
        remaining = self.remaining
        return replace(settings, time_limit=None if remaining == math.inf else share * remaining)


def fit_size(data: Data, k: int, specification: Specification, settings: Settings) -> Selection:
    """The best model of at most k groups."""
    clock = Clock(settings)
    candidates = Candidates(specification.prepare(data), specification)
    k = candidates.check_size("k", k)
    problem = candidates.problem(k)
    result = solve_problem(problem, clock.allot(settings))
    return Selection(
        model=candidates.model(k, result),
        sizes=(),
        method="fixed",
        alpha=candidates.alpha,
        proved=result.status is Status.OPTIMAL,
        interrupted=result.status is Status.INTERRUPTED,
        prepared=candidates.prepared,
        problem=problem,
        runners_up=tuple(map(candidates.runner_up, result.alternatives)),
        crowded=candidates.crowded,
    )


def wants_more_than_the_best(settings: Settings) -> bool:
    return settings.n_best > 1 or settings.proof


def best_only(settings: Settings) -> Settings:
    """The settings for sizes that may not be chosen, and so need no runners-up or proof."""
    return replace(settings, n_best=1, proof=False)


def was_interrupted(*results: Result | None) -> bool:
    return any(result is not None and result.status is Status.INTERRUPTED for result in results)


def search_again(problem: Problem, earlier: Result, settings: Settings) -> Result:
    """Search one size afresh, and lose nothing that an earlier search of it found."""
    later = solve_problem(problem, settings)
    later = replace(later, nodes=later.nodes + earlier.nodes)
    null_objective = 0.5 * float(problem.y @ problem.y)
    tied = relative_gap(later.objective, earlier.objective, null_objective) <= 1e-12
    if later.status is Status.OPTIMAL or (tied and later.proof is not None):
        return later
    if not tied:
        # The later proof is about a worse subset than the one to report, so it is dropped.
        ranking = (Alternative(later.support, later.objective), *later.alternatives)
        others = [other for other in ranking if not np.array_equal(other.support, earlier.support)]
        later = replace(
            later,
            coef=earlier.coef,
            support=earlier.support,
            objective=earlier.objective,
            alternatives=tuple(others[: settings.n_best - 1]),
            proof=None,
        )
    bound = min(max(earlier.lower_bound, later.lower_bound), later.objective)
    gap = relative_gap(later.objective, bound, null_objective)
    met = gap <= settings.gap and settings.n_best == 1 and not was_interrupted(later)
    return replace(
        later, lower_bound=bound, gap=gap, status=Status.OPTIMAL if met else later.status
    )
