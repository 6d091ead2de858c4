"""The branch-and-bound tree for one size. It knows nothing of how a node is bounded.

Tasks are issued and merged in a fixed order, with a window of them under way. The window grows
with the work done and not with the number of workers, so the search is the same on any number.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from exactsubset.proof.container import ProofWriter
from exactsubset.search.experience import Experience
from exactsubset.search.frontier import Frontier
from exactsubset.search.heuristics import improve
from exactsubset.search.incumbents import Incumbent, Incumbents
from exactsubset.search.limits import Limits
from exactsubset.search.node import Node
from exactsubset.search.runners import Runner, Ticket
from exactsubset.search.settings import Settings
from exactsubset.search.task import Outcome, Task
from exactsubset.search.workspace import Workspace

MEMORY_BUDGET = 256 * 2**20  # bytes of open nodes, shared by the trees of one call
_TASK_TICKS = (1_000_000, 200_000_000)
_TASK_NODES = 1 << 24
_WIDEST_WINDOW = 4096
_TICKS_BEFORE_CEILING = 50_000_000  # a size this cheap is proved even if it cannot win
_HEURISTIC_SHARE = 0.04


class Tree:
    def __init__(self, workspace: Workspace, k: int, settings: Settings, n_trees: int) -> None:
        self.workspace, self.settings = workspace, settings
        self.problem = problem = replace(workspace.problem, k=k)
        size = min(k, problem.n_units - len(problem.excluded))
        self.incumbents = Incumbents(size, settings.n_best, settings.gap)
        self.writer = ProofWriter(problem) if settings.proof else None
        self.nodes = self.ticks = 0
        self.ceiling = math.inf  # subsets above this are of no interest
        self._heuristic_ticks = self._heuristic_runs = self._merged = self._next_number = 0
        self._closed_bound = self._abandoned_bound = math.inf
        self._experience = Experience()
        self._open = Frontier(MEMORY_BUDGET // n_trees)
        self._under_way: deque[tuple[Task, Ticket]] = deque()
        self._open.push(self._root())

    @property
    def finished(self) -> bool:
        return not self._open and not self._under_way and self._abandoned_bound == math.inf

    @property
    def busy(self) -> bool:
        return bool(self._under_way)

    @property
    def open_bound(self) -> float:
        """The least bound of the subsets not yet accounted for."""
        bounds = (node.bound for task, _ in self._under_way for node in task.nodes)
        return min(self._abandoned_bound, self._open.bound, *bounds)

    @property
    def lower_bound(self) -> float:
        return max(0.0, min(self._closed_bound, self.open_bound, self.incumbents.best.value))

    def find_incumbent(self, rounds: int) -> None:
        """Run the local search, from nothing the first time and from the incumbent after that."""
        workspace, incumbents = self.workspace, self.incumbents
        start = incumbents.best.units if incumbents.ranking else ()
        if not incumbents.ranking and incumbents.capacity > 1:
            # A ranking takes only full subsets, which the local search may be unable to fill.
            problem = self.problem
            others = np.setdiff1d(
                np.arange(problem.n_units), [*problem.included, *problem.excluded]
            )
            incumbents.offer(workspace, [*problem.included, *others][: incumbents.size])
        self._heuristic_ticks += improve(workspace, incumbents, start, rounds, self._heuristic_runs)
        self._heuristic_runs += 1

    def close_all(self, bound: float) -> None:
        """Take a bound on every subset that was established elsewhere."""
        self._open.clear()
        self._closed_bound = bound

    def step(self, runner: Runner, limits: Limits) -> None:
        """Fill the window, and merge the oldest task unless a limit comes first."""
        window = min(1 + self._merged // 2, 4 + self._merged // 8, _WIDEST_WINDOW)
        while self._open and len(self._under_way) < window and limits.spare_nodes > 0:
            task = self._next_task(window, limits.reserve(_TASK_NODES))
            self._under_way.append((task, runner.submit(task)))
        if self._under_way and (outcome := runner.wait(self._under_way[0][1])) is not None:
            task, _ = self._under_way.popleft()
            limits.release(task.node_allowance, outcome.nodes)
            self._merge(outcome)

    def recall(self, runner: Runner, limits: Limits) -> None:
        """Take back the tasks under way, keeping the work of those that have ended."""
        while self._under_way:
            task, ticket = self._under_way.popleft()
            outcome = runner.cancel(ticket)
            limits.release(task.node_allowance, outcome.nodes if outcome else 0)
            if outcome is not None:
                self._merge(outcome)
            else:
                for node in task.nodes:
                    self._open.push(node)

    def _root(self) -> Node:
        problem, units = self.problem, self.workspace.root_frame.units
        forced, budget = (
            np.isin(units, problem.included),
            self.incumbents.size - len(problem.included),
        )
        positions = np.argsort(~forced, kind="stable")
        idle: tuple[int, ...] = ()
        if self.settings.n_best > 1:
            decided = np.concatenate([units, problem.included, problem.excluded])
            empty = np.setdiff1d(np.arange(problem.n_units), decided)
            idle = tuple(empty[: budget + self.settings.n_best].tolist())  # the rest only tie
        taken = tuple(problem.included.tolist())
        return Node(b"", positions, int(forced.sum()), taken, budget, idle=idle)

    def _next_task(self, window: int, node_allowance: int) -> Task:
        if self.ticks > _TICKS_BEFORE_CEILING:
            self.incumbents.ceiling = self.ceiling
        count = min(max(len(self._open) // (2 * window), 1), 64)
        nodes = [self._open.pop() for _ in range(count)]
        return Task(
            nodes,
            self.incumbents.copy(),
            self._experience,
            self.problem.most_columns,
            min(max(self.ticks // 24, _TASK_TICKS[0]), _TASK_TICKS[1]),
            node_allowance,
            0 if self._open.depth_first else self._open.budget // window,
            self.writer is not None,
            self.settings.only_bound,
        )

    def _merge(self, outcome: Outcome) -> None:
        def renumber(number: int) -> int:
            return number if number >= 0 else self._next_number - number

        if self.writer is not None:
            for number, tape in outcome.records:
                self.writer.add(renumber(number), tape)
        for node in outcome.open_nodes:
            node.number = renumber(node.number)
            self._open.push(node)
        self._next_number += outcome.n_created
        self._take(outcome.ranking)
        self._closed_bound = min(self._closed_bound, outcome.closed_bound)
        self._abandoned_bound = min(self._abandoned_bound, outcome.abandoned_bound)
        self._experience += outcome.learnt
        self.nodes += outcome.nodes
        self.ticks += outcome.ticks
        self._merged += 1
        # Its share shrinks in a long search, where it has had its chance.
        allowed = _HEURISTIC_SHARE * min(self.ticks, math.sqrt(2e9 * self.ticks))
        if self._open and self._heuristic_ticks < allowed and not self.workspace.should_stop():
            self.find_incumbent(rounds=min(4 * self._heuristic_runs, 32))

    def _take(self, ranking: list[Incumbent]) -> None:
        known = set(self.incumbents.ranking)
        for candidate in ranking:
            if candidate not in known:
                self.incumbents.insert(candidate)
