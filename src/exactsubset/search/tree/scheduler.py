"""The branch-and-bound tree. It knows its family, price and rules only by their interfaces.

Tasks are issued and merged in a fixed order, with a window of them under way. The window grows
with the work done and not with the number of workers, so the search is the same on any number.
"""

import math
from collections import deque
from collections.abc import Container

import numpy as np

from exactsubset.problem import Problem
from exactsubset.problem.price import Price
from exactsubset.result import Status
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.family import Family, Units
from exactsubset.search.heuristics.restarts import MOST_ROUNDS, restart
from exactsubset.search.incumbents import Incumbent, Incumbents
from exactsubset.search.limits import Limits
from exactsubset.search.settings import Settings
from exactsubset.search.tree.frontier import Frontier
from exactsubset.search.tree.node import Node
from exactsubset.search.tree.proof_writer import ProofWriter
from exactsubset.search.tree.pseudocosts import Pseudocosts
from exactsubset.search.tree.remaining import MOST_VISITS, Visited, ticks_left
from exactsubset.search.tree.runners import Runner, Ticket
from exactsubset.search.tree.task import Outcome, Task

MEMORY_BUDGET = 256 * 2**20  # bytes of open nodes, shared by the trees of one call
_TASK_TICKS = (3_000_000, 1_000_000_000)
_TASK_NODES = 1 << 24
_WIDEST_WINDOW = 4096
_FEW_TASKS = 8  # under way; with fewer, even a small task is worth sending
_MANY_TASKS = 128  # and with fewer than these, a task makes work for others
_UNFINISHED = 3  # nodes that a task leaves open are taken to need this many times its work
_LAST_SHARE = 0.1  # of the budget, for the last tasks of a long search
_LONG_TICKS = 1e9  # a search this long has learnt which bounds pay
_HEURISTIC_SHARE = 0.04
_MOST_SAMPLED = 2000


class Tree:
    """The search of one problem, which may differ from its family's in the size and the price."""

    def __init__(self, family: Family, problem: Problem, settings: Settings, n_trees: int) -> None:
        self.family, self.problem, self.settings = family, problem, settings
        margin = settings.margin
        ranking = settings.n_best > 1 and margin is None
        self.price = price = Price(problem, family.scale, padded=ranking)
        # Where more units cost nothing, a ranking would be of the best subset and its parts.
        one_size = ranking and (price.size_only or price.criterion is not None)
        size = len(problem.rules.included) + price.room if one_size else None
        margin = margin and margin._replace(addend=margin.addend / family.scale)
        self.incumbents = Incumbents(price, settings.n_best, settings.gap, size, margin)
        self.writer = ProofWriter(problem, family.dependences.listed()) if settings.proof else None
        self.nodes = self.ticks = 0
        self.stopped_by: Status | None = None
        self._heuristic_ticks = self._heuristic_runs = self._merged = self._next_number = 0
        self._restart_ticks = 0  # of the last local search
        self._node_ticks = math.inf  # that the nodes of recent tasks have needed
        self._steady = 0  # merges in a long search since the incumbents last changed
        self._most_under_way = 1
        self._closed_bound = self._abandoned_bound = math.inf
        self._unsettled: dict[Units, float] = {}
        self.known_bound = 0.0  # on every subset, from elsewhere; a proof would not show it
        self._pseudocosts = Pseudocosts()
        self._open = Frontier(MEMORY_BUDGET // n_trees)
        self._under_way: deque[tuple[Task, Ticket, float]] = deque()  # with its least bound
        self._visits: deque[Visited] = deque(maxlen=MOST_VISITS)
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
        bounds = (bound for _, _, bound in self._under_way)
        return min(self._abandoned_bound, self._open.bound, *bounds)

    def bound_beyond(self, listed: Container[Units]) -> float:
        """On the merit of the subsets that are not listed, and may yet belong in the ranking."""
        doubts = (bound for units, bound in self._unsettled.items() if units not in listed)
        return min(self.open_bound, min(doubts, default=math.inf))

    @property
    def lower_bound(self) -> float:
        """On the merit."""
        bound = max(min(self._closed_bound, self.open_bound), self.known_bound)
        bound = min(bound, self.incumbents.best.merit)
        return max(0.0, bound * (1 - 4 * self.price.rounding))

    @property
    def work(self) -> int:
        return self.ticks + self._heuristic_ticks

    @property
    def share_done(self) -> float | None:
        """An estimate, by work. Many open nodes are judged by an even sample."""
        if self.finished:
            return 1.0
        nodes = [*self._open, *(node for task, _, _ in self._under_way for node in task.nodes)]
        step = 1 + len(nodes) // _MOST_SAMPLED
        left = ticks_left(self._visits, nodes[::step])
        return None if left is None else self.ticks / (self.ticks + step * left + 1)

    def find_incumbent(self, rounds: int) -> None:
        """Run the local search, from nothing the first time and from the incumbent after that."""
        self._restart_ticks = restart(self.family, self.incumbents, rounds, self._heuristic_runs)
        self._heuristic_ticks += self._restart_ticks
        self._heuristic_runs += 1

    def close_all(self, bound: float) -> None:
        """Take a bound on every subset that was established elsewhere."""
        self._open.clear()
        self._closed_bound = bound

    def step(self, runner: Runner, limits: Limits) -> None:
        """Fill the window, and merge the oldest task unless a limit comes first."""
        # A task cannot see what is found after it is issued, which costs little once nothing is.
        window = min(1 + self._merged // 2, 4 + self._merged // 8) + self._steady
        window = min(window, _WIDEST_WINDOW)
        while self._open and len(self._under_way) < window and limits.spare_nodes > 0:
            if not (count := self._task_size(window)):
                break
            task = self._next_task(count, window, limits.reserve(_TASK_NODES))
            bound = min(node.bound for node in task.nodes)
            self._under_way.append((task, runner.submit(task), bound))
            self._most_under_way = max(self._most_under_way, len(self._under_way))
        if self._under_way and (outcome := runner.wait(self._under_way[0][1])) is not None:
            task, _, _ = self._under_way.popleft()
            limits.release(task.node_allowance, outcome.nodes)
            self._merge(task, outcome)

    def recall(self, runner: Runner, limits: Limits, keep: bool) -> None:
        """Take back the tasks under way. Keeping those that have ended depends on the clock."""
        while self._under_way:
            task, ticket, _ = self._under_way.popleft()
            outcome = runner.cancel(ticket)
            outcome = outcome if keep else None
            limits.release(task.node_allowance, outcome.nodes if outcome else 0)
            if outcome is not None:
                self._merge(task, outcome)
            else:
                for node in task.nodes:
                    self._open.push(node)

    def _root(self) -> Node:
        rules, units, room = self.problem.rules, self.family.root_frame.units, self.price.room
        forced = np.isin(units, rules.included)
        positions = np.argsort(~forced, kind="stable")
        idle: tuple[int, ...] = ()
        if self.incumbents.size is not None:
            empty = np.setdiff1d(rules.free, units)
            idle = tuple(empty[: room + self.settings.n_best].tolist())  # the rest only tie
        taken = tuple(rules.included.tolist())
        bounds = self.price.least_merits(0.0, 0, 0, self.price.spend(taken))
        return Node(b"", positions, int(forced.sum()), taken, room, bounds, idle=idle)

    @property
    def _is_long(self) -> bool:
        return self.ticks > _LONG_TICKS

    @property
    def _budget(self) -> int:
        """Of a task. Longer ones cost less to merge, and shorter ones spread sooner."""
        budget = min(self.ticks // (24 + self._steady // 2), _TASK_TICKS[1])
        if self._is_long:  # near the end, so that no worker is left with much
            budget = int(budget * max(len(self._under_way) / self._most_under_way, _LAST_SHARE))
        return max(budget, _TASK_TICKS[0])

    @property
    def _restart_is_due(self) -> bool:
        """Their share shrinks in a long search, where they have had their chance."""
        allowed = _HEURISTIC_SHARE * min(self.ticks, math.sqrt(2e9 * self.ticks))
        begun = sum(task.restart is not None for task, _, _ in self._under_way)
        return self._heuristic_ticks + begun * self._restart_ticks < allowed

    def _task_size(self, window: int) -> int:
        """In a long search, nodes enough to fill a budget; or 0, to wait until there are."""
        spread = min(max(len(self._open) // (2 * window), 1), 64)
        if not self._is_long or len(self._under_way) < _FEW_TASKS:
            return spread
        count = int(min(max(2 * self._budget / self._node_ticks, spread), 256))
        return count if count <= len(self._open) else 0

    def _next_task(self, count: int, window: int, node_allowance: int) -> Task:
        seed = None
        if self._is_long and self._restart_is_due:
            seed, self._heuristic_runs = self._heuristic_runs, self._heuristic_runs + 1
        return Task(
            [self._open.pop() for _ in range(count)],
            self.incumbents.copy(),
            self._pseudocosts,
            self._budget,
            node_allowance,
            0 if self._open.depth_first else self._open.budget // window,
            self.writer is not None,
            self.settings.only_bound,
            seed,
            self._is_long and len(self._under_way) < _MANY_TASKS,
        )

    def _merge(self, task: Task, outcome: Outcome) -> None:
        def renumber(number: int) -> int:
            return number if number >= 0 else self._next_number - number

        if self.writer is not None:
            for number, tape in outcome.records:
                self.writer.add(renumber(number), tape)
        for node in outcome.open_nodes:
            node.number = renumber(node.number)
            self._open.push(node)
        self._next_number += outcome.n_created
        threshold = self.incumbents.threshold
        self._take(outcome.ranking)
        self._closed_bound = min(self._closed_bound, outcome.closed_bound)
        self._abandoned_bound = min(self._abandoned_bound, outcome.abandoned_bound)
        self._unsettled |= outcome.unsettled
        self._pseudocosts += outcome.learnt
        self.nodes += outcome.nodes
        self.ticks += outcome.ticks
        self._visits += outcome.visits
        self._heuristic_ticks += outcome.restart_ticks
        self._restart_ticks = outcome.restart_ticks or self._restart_ticks
        self._merged += 1
        needed = (
            (_UNFINISHED if outcome.open_nodes else 1) * max(outcome.ticks, 1) / len(task.nodes)
        )
        self._node_ticks = min(self._node_ticks, task.tick_budget * 2) * 7 / 8 + needed / 8
        # In a long search the tasks do this, so that no worker waits.
        if self._open and not self._is_long and self._restart_is_due and not should_stop():
            self.find_incumbent(rounds=min(4 * self._heuristic_runs, MOST_ROUNDS))
        steady = self._is_long and self.incumbents.threshold == threshold
        self._steady = self._steady + 1 if steady else 0

    def _take(self, ranking: list[Incumbent]) -> None:
        known = set(self.incumbents.ranking)
        for candidate in ranking:
            if candidate not in known:
                self.incumbents.insert(candidate)
