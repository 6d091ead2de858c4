"""One call's searches, which share the data, the limits and the workers."""

import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial

from exactsubset.problem import Problem
from exactsubset.result import Alternative, Status
from exactsubset.runtime.blas import one_blas_thread
from exactsubset.runtime.stopping import should_stop, stopping_when
from exactsubset.runtime.workers import WorkersLost, connect
from exactsubset.search.answers import Answer, Answers
from exactsubset.search.family import Family, Units
from exactsubset.search.heuristics.restarts import start_from
from exactsubset.search.limits import Limits
from exactsubset.search.loading import load_family
from exactsubset.search.settings import Settings
from exactsubset.search.tree.runners import Runner, open_runner
from exactsubset.search.tree.scheduler import Tree

_REPORT_SECONDS = 0.1


@contextmanager
def open_session(
    problem: Problem, settings: Settings, family: Family | None = None
) -> Iterator["Session"]:
    """A `family` that an earlier session made for the same data and rules is used again."""
    kind = load_family(
        problem.loss, problem.rules.limits_coefficients or problem.linear is not None
    )
    with connect(settings.cluster) as client, one_blas_thread():
        limits = Limits(settings)
        with limits.catching_ctrl_c(), stopping_when(limits.are_reached):
            family = family or kind(problem)
            with open_runner(family, settings.n_jobs, client) as runner:
                yield Session(family, settings, limits, runner)


def _has_one_size(problem: Problem) -> bool:
    gaps = problem.rules.region is not None and problem.rules.region.has_gaps
    return not (problem.penalty or gaps) and problem.rules.budget is None


class Session:
    """Its problems differ from the family's own only in the size and the price."""

    def __init__(self, family: Family, settings: Settings, limits: Limits, runner: Runner) -> None:
        self.family, self.settings, self.limits, self._runner = family, settings, limits, runner
        self.workers_lost = False  # tells that interruption from Ctrl-C
        self._answers: dict[Tree, Answers] = {}
        self._reported_at = -math.inf

    def solve(
        self, problems: Sequence[Problem], known: Sequence[Units] = (), seconds: float = math.inf
    ) -> list[Answer]:
        """One problem, or a path. A proof is of the best alone, so a ranking comes second."""
        settings, search = (
            self.settings,
            partial(self.search, problems, known=known, seconds=seconds),
        )
        if settings.n_best > 1 and self.family.rules.logic and _has_one_size(problems[0]):
            # The logic may allow no subset of size k, so the best one sets the size.
            return [self._ranked(tree) for tree in search(replace(settings, n_best=1))]
        if not (settings.proof and settings.n_best > 1):
            return [self.answer(tree) for tree in search(settings)]
        proved, ranked = search(replace(settings, n_best=1)), search(replace(settings, proof=False))
        return [self.with_runners_up(*pair) for pair in zip(proved, ranked, strict=True)]

    def moment(self, share: float) -> float:
        """When this share of the time that is left will have passed."""
        limit, now = self.settings.time_limit, self.limits.seconds
        return math.inf if limit is None else now + share * max(limit - now, 0.0)

    def search(
        self,
        problems: Sequence[Problem],
        settings: Settings,
        *,
        known: Sequence[Units] = (),
        ticks: float = math.inf,
        seconds: float = math.inf,
    ) -> list[Tree]:
        """Search one problem, or ascending sizes in turns, for this much work or until that moment.

        `known` subsets are offered to the trees that they fit.
        """
        family, limits = self.family, self.limits
        trees = [Tree(family, problem, settings, len(problems)) for problem in problems]

        def spent() -> bool:
            return limits.seconds >= seconds or sum(tree.work for tree in trees) >= ticks

        for index, tree in enumerate(trees):
            if index and (should_stop() or spent()):
                self._grow(trees[index - 1 :], known)
                break
            start_from(family, tree.incumbents, tree.problem.start)
            tree.find_incumbent(rounds=0 if should_stop() else 2)
            self._inherit(trees[: index + 1], known)
            self._report(tree)
        plain = not (settings.proof or settings.only_bound or settings.n_best > 1)
        if len(trees) > 2 and plain and not spent():
            left = ticks - sum(tree.work for tree in trees)
            family.search_jointly(trees, limits, left, lambda: self._report(trees[-1]))
        while not (limits.reached or spent()) and (waiting := [t for t in trees if not t.finished]):
            # The size that has had the least work goes next, but hard small sizes mean harder
            # large ones, so each size gets half the share of the one before.
            place = min(range(len(waiting)), key=lambda i: waiting[i].ticks * 2.0 ** min(i, 10))
            if limits.spare_nodes == 0:
                place = next(i for i, tree in enumerate(waiting) if tree.busy)
            self._step(waiting[place])
            self._report(waiting[place])
        for index, tree in enumerate(trees):
            tree.recall(self._runner, limits, keep=limits.reached is not None)
            self._inherit(trees[: index + 1], ())
            tree.stopped_by = limits.reached or (
                Status.TIME_LIMIT if limits.seconds >= seconds else None
            )
        self._reported_at = -math.inf
        self._report(trees[-1])
        return trees

    def choice(self, tree: Tree) -> Units:
        return self._answers_of(tree).units

    def answer(self, tree: Tree) -> Answer:
        return self._answers_of(tree).answer()

    def with_runners_up(self, proved: Tree, ranked: Tree) -> Answer:
        """The first tree's answer, with the second one's other subsets and its work."""
        proved.incumbents.offer(self.family, ranked.incumbents.best.units)
        answer, ranking = self.answer(proved), self.answer(ranked)
        best = answer.result
        listed = [(Alternative(ranking.result.support, ranking.result.objective), ranking.solution)]
        listed += zip(ranking.result.alternatives, ranking.others, strict=True)
        others = [pair for pair in listed if list(pair[0].support) != list(best.support)]
        if len(others) == len(listed) and set(answer.units) <= set(ranking.units):
            others = others[1:]  # the same model, padded to the ranking's size
        others = others[: len(listed) - 1]
        result = replace(
            best,
            alternatives=tuple(alternative for alternative, _ in others),
            status=ranking.result.status if best.status is Status.OPTIMAL else best.status,
            nodes=best.nodes + ranking.result.nodes,
        )
        return answer._replace(result=result, others=tuple(solution for _, solution in others))

    def _ranked(self, tree: Tree) -> Answer:
        best = tree.incumbents.best.units
        alike, settings = tree.problem.with_size(len(best)), replace(self.settings, proof=False)
        return self.with_runners_up(tree, *self.search([alike], settings, known=[best]))

    def _step(self, tree: Tree) -> None:
        """Lost workers end the whole call as Ctrl-C does: their tasks' nodes are still open."""
        try:
            tree.step(self._runner, self.limits)
        except WorkersLost as lost:
            self.limits.interrupted = self.workers_lost = True
            message = f"{lost}. The search stopped with its best subset so far and a true bound"
            warnings.warn(message, RuntimeWarning, stacklevel=2)

    def _grow(self, trees: Sequence[Tree], known: Sequence[Units]) -> None:
        """Give the trees after the first an incumbent each, by one run of forward selection."""
        order = self.family.grow(trees[0].incumbents.best.units, trees[-1].problem.rules.k or 0)
        order = logic.arrange(order) if (logic := self.family.rules.logic) else order
        for index, tree in enumerate(trees[1:], start=1):
            tree.incumbents.offer(self.family, order[: tree.problem.rules.k])
            if not tree.incumbents.ranking:
                tree.find_incumbent(rounds=0)
            self._inherit(trees[: index + 1], known)

    def _inherit(self, trees: Sequence[Tree], known: Sequence[Units]) -> None:
        """See that the last size is no worse than the one before, nor than a known subset."""
        incumbents, k = trees[-1].incumbents, trees[-1].problem.rules.k
        for units in known:
            if len(trees) == 1 or len(units) == k:
                incumbents.offer(self.family, units)
        if len(trees) > 1 and (smaller := trees[-2].incumbents.best).merit < incumbents.best.merit:
            incumbents.offer(self.family, self.family.grow(smaller.units, k or 0))
            incumbents.insert(smaller)

    def _answers_of(self, tree: Tree) -> Answers:
        return self._answers.setdefault(tree, Answers(tree, self.limits))

    def _report(self, tree: Tree) -> None:
        callback, limits = self.settings.callback, self.limits
        if callback is not None and limits.seconds >= self._reported_at + _REPORT_SECONDS:
            try:
                callback(self._answers_of(tree).report())
            except KeyboardInterrupt:
                limits.interrupted = True
            self._reported_at = limits.seconds
