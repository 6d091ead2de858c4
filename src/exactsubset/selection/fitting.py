"""One size: given by the user, or ranked once it has been chosen."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from exactsubset.numerics.compiling import load_kernels
from exactsubset.result import Status
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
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
    with open_session(problem, clock.allot(settings)) as session:
        (answer,) = session.solve([problem])
    return Selection(
        model=candidates.model(k, answer),
        sizes=(),
        method="fixed",
        alpha=candidates.alpha,
        proved=answer.result.status is Status.OPTIMAL,
        interrupted=answer.result.status is Status.INTERRUPTED,
        prepared=candidates.prepared,
        problem=problem,
        runners_up=candidates.runners_up(answer),
        crowded=candidates.crowded,
        dependent=candidates.dependent(session.family),
    )


def rank_size(selection: Selection, specification: Specification, settings: Settings) -> Selection:
    """The selection again, from a search of its own size that ranks `settings.n_best` subsets."""
    candidates, k = Candidates(selection.prepared, specification), selection.model.k
    problem = selection.problem.with_size(k)
    known = tuple(sorted(set(problem.rules.unit_of[selection.model.support].tolist())))
    with open_session(problem, settings) as session:
        (answer,) = session.solve([problem], [known])
    return replace(
        selection,
        model=candidates.model(k, answer, problem.criterion),
        runners_up=candidates.runners_up(answer, problem.criterion),
        interrupted=answer.result.status is Status.INTERRUPTED,
    )


def best_only(settings: Settings) -> Settings:
    """The settings for sizes that may not be chosen, and so need no runners-up or proof."""
    return replace(settings, n_best=1, proof=False)
