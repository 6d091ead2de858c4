"""Choosing the size by a criterion, and deciding whether that choice is proved."""

import math
from collections.abc import Sequence
from dataclasses import replace

from exactsubset.result import Result, Status
from exactsubset.search.settings import Settings
from exactsubset.search.sizes import solve_sizes
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.criteria import Criterion, check_criterion
from exactsubset.selection.data import Data
from exactsubset.selection.fitting import (
    Clock,
    best_only,
    search_again,
    wants_more_than_the_best,
    was_interrupted,
)
from exactsubset.selection.outcome import Model, Selection, Specification
from exactsubset.workers import connect

DEFAULT_MOST_FREE = 50
# A size can hide no winner if its bound is this near to its ceiling, whatever gap was asked for.
TOLERANCE = 1e-6
_ROUNDING = 1e-9

Results = Sequence[Result | None]


def choose_by_criterion(
    data: Data, criterion: str, k_max: int | None, specification: Specification, settings: Settings
) -> Selection:
    """The best model of each size up to `k_max`, and the one that the criterion prefers.

    The criterion "auto" is BIC, or extended BIC where the data are crowded.
    """
    name = check_criterion(criterion)
    clock = Clock(settings)
    candidates = Candidates(specification.prepare(data), specification)
    if k_max is None:
        k_max = candidates.default_k_max(DEFAULT_MOST_FREE)
    k_max = candidates.check_size("k_max", k_max)
    if name == "auto":
        name = "ebic" if candidates.crowded else "bic"
    contest = Contest(candidates, name)
    with connect(settings.cluster) as client:
        results, k = _search(contest, k_max, replace(settings, cluster=client), clock)

    sizes = contest.models(results, k)
    model = sizes[k]
    assert model is not None
    optimal = model.result.gap <= settings.gap
    proved = optimal and all(other.ruled_out for other in sizes if other and other.k != k)
    return Selection(
        model=model,
        sizes=sizes,
        method=name,
        alpha=candidates.alpha,
        proved=proved,
        interrupted=was_interrupted(*results),
        prepared=candidates.prepared,
        problem=candidates.problem(k),
        runners_up=tuple(map(candidates.runner_up, model.result.alternatives)),
        best_of_all=proved and contest.beats_every_subset(results, k),
        crowded=candidates.crowded,
        at_k_max=k == k_max < candidates.smallest + candidates.n_free,
    )


class Contest:
    """The sizes, ranked by a criterion on what their searches have found so far."""

    def __init__(self, candidates: Candidates, name: str) -> None:
        self.candidates = candidates
        candidates.expect_many_subsets()
        prepared = candidates.prepared
        variance = math.nan
        if name == "cp":
            misfit, n_parameters = candidates.full_fit() or (prepared.total, prepared.intercept)
            variance = misfit / max(prepared.n - n_parameters, 1)
        self.criterion = Criterion(
            name, prepared.n, prepared.total, prepared.intercept, candidates.n_free, variance
        )

    def loss(self, result: Result, discount: float = 1.0) -> float:
        return self.criterion.loss(2 * result.objective * discount, *self._counts(result))

    def leader(self, results: Results) -> int:
        """The size with the lowest loss; the smallest of those that tie up to rounding."""
        found = {k: result for k, result in enumerate(results) if result is not None}
        least = min(map(self.loss, found.values()))
        return min(k for k, result in found.items() if self.loss(result, 1 - _ROUNDING) <= least)

    def ceilings(self, results: Results) -> list[float]:
        """For each size, the objective at or above which none of its subsets beats the leader."""
        if all(result is None for result in results):
            return [math.inf] * len(results)
        leader = self.leader(results)
        loss = self._loss_of(results, leader)
        return [
            math.inf if k == leader else self._ceiling(loss, *self._least_counts(k))
            for k in range(len(results))
        ]

    def cannot_win(self, result: Result, k: int, loss: float) -> bool:
        """Whether the best subset of size k, known or not, is shown not to get below this loss."""
        if self._reaches(result, self._ceiling(loss, *self._least_counts(k))):
            return True
        known = result.gap <= TOLERANCE
        return known and self._reaches(result, self._ceiling(loss, *self._counts(result)))

    def open_sizes(self, results: Results, leader: int) -> list[int]:
        loss = self._loss_of(results, leader)
        return [
            k
            for k, result in enumerate(results)
            if result is not None and k != leader and not self.cannot_win(result, k, loss)
        ]

    def beats_every_subset(self, results: Results, leader: int) -> bool:
        """Also those that fit worse than the best of their size, but have fewer parameters."""
        loss = self._loss_of(results, leader)
        return all(
            self._reaches(result, self._ceiling(loss, *self._least_counts(k)))
            for k, result in enumerate(results)
            if result is not None
        )

    def models(self, results: Results, leader: int) -> tuple[Model | None, ...]:
        contenders = {leader, *self.open_sizes(results, leader)}
        return tuple(
            None
            if result is None
            else replace(
                self.candidates.model(k, result),
                score=self.criterion.value(self.loss(result)),
                ruled_out=k not in contenders,
            )
            for k, result in enumerate(results)
        )

    def _loss_of(self, results: Results, k: int) -> float:
        result = results[k]
        assert result is not None
        return self.loss(result)

    def _counts(self, result: Result) -> tuple[int, int]:
        support = result.support
        return self.candidates.n_parameters(support), self.candidates.n_chosen(support)

    def _least_counts(self, k: int) -> tuple[int, int]:
        k = max(k, self.candidates.smallest)
        return self.candidates.fewest_parameters(k), k - self.candidates.smallest

    def _ceiling(self, loss: float, n_parameters: int, n_chosen: int) -> float:
        return self.criterion.misfit_at(loss, n_parameters, n_chosen) / 2

    def _reaches(self, result: Result, ceiling: float) -> bool:
        return result.lower_bound >= ceiling * (1 - TOLERANCE) - self.criterion.floor / 2


def _search(contest: Contest, k_max: int, settings: Settings, clock: Clock) -> tuple[Results, int]:
    """The result for each size, and the chosen size."""
    candidates, plain = contest.candidates, best_only(settings)
    share = 0.6 if wants_more_than_the_best(settings) else 1.0
    problem = candidates.problem(k_max)
    results = list(solve_sizes(problem, clock.allot(plain, share), contest.ceilings))

    def revisit(k: int, allotted: Settings) -> None:
        earlier = results[k]
        assert earlier is not None
        results[k] = search_again(candidates.problem(k), earlier, allotted)

    # A leader can give way to a subset that fits better but has more parameters. That raises the
    # ceilings, and sizes left under the old ones are in the running again.
    skipped = {k for k, result in enumerate(results) if result and _was_skipped(result, settings)}
    finished: set[int] = set()
    while True:
        leader = contest.leader(results)
        if was_interrupted(*results):
            return results, leader
        reopened = [k for k in (leader, *contest.open_sizes(results, leader)) if k in skipped]
        if reopened and clock.remaining:
            skipped.remove(reopened[0])
            revisit(reopened[0], clock.allot(plain, share / len(reopened)))
        elif wants_more_than_the_best(settings) and leader not in finished:
            finished.add(leader)
            revisit(leader, clock.allot(settings))
        else:
            return results, leader


def _was_skipped(result: Result, settings: Settings) -> bool:
    return result.status is Status.NODE_LIMIT and settings.node_limit is None
