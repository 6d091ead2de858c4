"""Searching one size, or every size up to k."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from exactsubset.numerics.compiling import load_kernels
from exactsubset.problem import Problem
from exactsubset.result import Result
from exactsubset.search.answers import Answers
from exactsubset.search.frame import Frame
from exactsubset.search.heuristics import improve_within, promising_frame
from exactsubset.search.incumbents import Incumbent
from exactsubset.search.joint import search_jointly
from exactsubset.search.limits import Limits, one_blas_thread
from exactsubset.search.runners import Runner, open_runner
from exactsubset.search.settings import Settings
from exactsubset.search.tree import Tree
from exactsubset.search.workspace import Workspace
from exactsubset.workers import connect, thread_count

# Given the results so far by size, the objective for each size above which it is of no interest.
Ceilings = Callable[[Sequence[Result | None]], Sequence[float]]

_REPORT_SECONDS = 0.1


def solve_problem(problem: Problem, settings: Settings) -> Result:
    """The result for `problem.k` alone."""
    return _solve(problem, settings, [problem.k], None)[0]


def solve_sizes(
    problem: Problem, settings: Settings, ceilings: Ceilings | None = None
) -> tuple[Result | None, ...]:
    """One result for each size from 0 to `problem.k`; None where `include` does not fit.

    With `ceilings`, a size that is not proved quickly is left once its lower bound reaches its
    ceiling, with the status `node_limit`.
    """
    smallest = len(problem.included)
    results = _solve(problem, settings, range(smallest, problem.k + 1), ceilings)
    return (None,) * smallest + tuple(results)


def _solve(
    problem: Problem, settings: Settings, sizes: Sequence[int], ceilings: Ceilings | None
) -> list[Result]:
    if settings.proof and settings.n_best > 1:
        return _prove_and_rank(problem, settings, sizes, ceilings)
    threads = thread_count(settings.n_jobs)
    load_kernels()
    with connect(settings.cluster) as client, one_blas_thread():
        limits = Limits(settings)
        with limits.catching_ctrl_c():
            workspace = Workspace(problem, limits.should_stop, len(sizes) > 1)
            search = _Search(workspace, settings, sizes, limits, ceilings)
            with open_runner(workspace, threads, client) as runner:
                search.run(runner)
            return [answers.result() for answers in search.answers]


def _prove_and_rank(
    problem: Problem, settings: Settings, sizes: Sequence[int], ceilings: Ceilings | None
) -> list[Result]:
    """A proof is about the best subset alone, so the ranking is a second search."""
    proved = _solve(problem, replace(settings, n_best=1), sizes, ceilings)
    seconds, nodes = proved[-1].seconds, sum(result.nodes for result in proved)
    rest = replace(settings, proof=False)
    if settings.time_limit is not None:
        rest = replace(rest, time_limit=max(0.0, settings.time_limit - seconds))
    if settings.node_limit is not None:
        rest = replace(rest, node_limit=settings.node_limit - nodes)
    if any(result.status == "interrupted" for result in proved):
        return proved
    results = []
    for best, ranked in zip(proved, _solve(problem, rest, sizes, ceilings), strict=True):
        others = ranked.alternatives
        if any(tuple(other.support) == tuple(best.support) for other in others):  # a tie
            first = replace(others[0], support=ranked.support, objective=ranked.objective)
            others = (first, *(o for o in others if tuple(o.support) != tuple(best.support)))
        results.append(
            replace(
                best,
                alternatives=others,
                status=ranked.status if best.status == "optimal" else best.status,
                nodes=best.nodes + ranked.nodes,
                seconds=seconds + ranked.seconds,
            )
        )
    return results


class _Search:
    """The trees of one call. They take turns, so that the easy sizes are proved first."""

    def __init__(
        self,
        workspace: Workspace,
        settings: Settings,
        sizes: Sequence[int],
        limits: Limits,
        ceilings: Ceilings | None,
    ) -> None:
        self.workspace, self.settings, self.limits = workspace, settings, limits
        self.trees = [Tree(workspace, k, settings, len(sizes)) for k in sizes]
        self.answers = [Answers(tree, limits) for tree in self.trees]
        self._ceilings = ceilings
        self._growing_frame: Frame | None = None
        self._reported_at = -math.inf
        self._seen: list[Incumbent] = []

    def run(self, runner: Runner) -> None:
        trees, limits, settings = self.trees, self.limits, self.settings
        for index in range(len(trees)):
            self._find_first_incumbent(index)
            self._report(index)
        plain = not (settings.proof or settings.only_bound or settings.n_best > 1)
        if len(trees) > 2 and plain:
            search_jointly(trees, limits, lambda: self._report(len(trees) - 1))
        while not limits.reached and (waiting := [t for t in trees if not t.finished]):
            self._lower_ceilings()
            # The size that has had the least work goes next, but hard small sizes mean harder
            # large ones, so each size gets half the share of the one before.
            place = min(range(len(waiting)), key=lambda i: waiting[i].ticks * 2.0 ** min(i, 10))
            if limits.spare_nodes == 0:
                place = next(i for i, tree in enumerate(waiting) if tree.busy)
            waiting[place].step(runner, limits)
            self._report(trees.index(waiting[place]))
        for tree in trees:
            tree.recall(runner, limits)
        for index in range(1, len(trees)):
            if not trees[index].finished:
                self._inherit(index)
        self._reported_at = -math.inf
        self._report(len(trees) - 1)

    def _find_first_incumbent(self, index: int) -> None:
        tree = self.trees[index]
        if index and self.limits.should_stop():
            self._inherit(index)
        if not tree.incumbents.ranking:
            tree.find_incumbent(rounds=0 if self.limits.should_stop() else 2)
        if index and tree.incumbents.best.value > self.trees[index - 1].incumbents.best.value:
            self._inherit(index)
        if self.workspace.null_objective == 0:
            tree.close_all(0.0)

    def _inherit(self, index: int) -> None:
        """Grow the incumbent of the size before, so that a larger size is never worse."""
        incumbents, smaller = self.trees[index].incumbents, self.trees[index - 1].incumbents.best
        if self._growing_frame is None:
            largest = self.trees[-1].incumbents.size
            self._growing_frame = promising_frame(self.workspace, smaller.units, largest)
        improve_within(self.workspace, self._growing_frame, incumbents, smaller.units, rounds=0)
        incumbents.insert(smaller)

    def _lower_ceilings(self) -> None:
        bests = [tree.incumbents.best for tree in self.trees]
        if self._ceilings is None or bests == self._seen or not self.workspace.null_objective:
            return
        self._seen, missing = bests, self.trees[0].problem.k
        results = [answers.result(final=False) for answers in self.answers]
        values = self._ceilings([*[None] * missing, *results])[missing:]
        for tree, value in zip(self.trees, values, strict=True):
            # A hair above, so that a bound at the ceiling is still there in the caller's units.
            share = value / self.workspace.null_objective * (1 + 1e-14)
            tree.ceiling = min(tree.ceiling, share)

    def _report(self, index: int) -> None:
        callback, limits = self.settings.callback, self.limits
        if callback is not None and limits.seconds >= self._reported_at + _REPORT_SECONDS:
            try:
                callback(self.answers[index].progress())
            except KeyboardInterrupt:
                limits.interrupted = True
            self._reported_at = limits.seconds
