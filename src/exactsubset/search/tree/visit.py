"""One node's turn: what the bounds may do to it, and the record of what they did."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.search.family import Family, Units
from exactsubset.search.incumbents import Incumbents
from exactsubset.search.presolve.frame import unit_starts
from exactsubset.search.tree.node import Node
from exactsubset.search.tree.pseudocosts import Pseudocosts, growth_of, overrun_of
from exactsubset.search.tree.tape import Tape

NOTHING = np.empty(0, dtype=np.int64)
VISIT_TICKS = 80_000  # the interpreter's share of a visit

AnyVisit = TypeVar("AnyVisit", bound="Visit")


@dataclass
class TaskState:
    """The state of one task, which its visits share."""

    family: Family
    incumbents: Incumbents
    pseudocosts: Pseudocosts
    tick_budget: int
    node_allowance: int
    proving: bool = False
    only_bound: str | None = None
    ticks: int = 0
    rounding_ticks: int = 0
    nodes: int = 0
    closed_bound: float = math.inf  # the least bound of all that was closed
    abandoned_bound: float = math.inf  # and of subsets left unexamined on a stop
    # Subsets whose own bound falls short of their merit, each with that bound.
    unsettled: dict[Units, float] = field(default_factory=dict)
    learnt: Pseudocosts = field(default_factory=Pseudocosts)

    def growth(self, bound: int) -> float | None:
        return growth_of(
            self.pseudocosts.gains[bound] + self.learnt.gains[bound], self.pseudocosts.ticks
        )

    def overrun(self, bound: int) -> float:
        return overrun_of(self.pseudocosts.dives[bound] + self.learnt.dives[bound])


class Plan(NamedTuple):
    """A way to end a visit, and the work that the node's whole subtree should then take."""

    work: float
    carry_out: Callable[[], None]
    follows_logic: bool = False


class Bound(ABC, Generic[AnyVisit]):
    """A rung of the ladder. It may raise the node's bound, shrink or end it, and offer a plan."""

    @abstractmethod
    def applies(self, visit: AnyVisit) -> bool: ...

    def cost(self, visit: AnyVisit) -> float:
        return 0.0

    def saving(self, visit: AnyVisit) -> float:
        """The work that it can be expected to spare."""
        return math.inf

    @abstractmethod
    def apply(self, visit: AnyVisit) -> None: ...


class Visit(ABC):
    """A visit is over once its node is closed or has handed all that is left to `children`."""

    ladder: Sequence[Bound[Any]]

    def __init__(self, task: TaskState, node: Node) -> None:
        self.task, self.incumbents = task, task.incumbents
        self.price = task.incumbents.price
        self.tape = Tape() if task.proving else None
        self.children: list[Node] = []
        self.over = False
        self.at_root = node.depth == 0
        self.move_to(node)

    @abstractmethod
    def plain_plan(self) -> Plan:
        """How to end the visit where no bound has offered a plan."""

    @abstractmethod
    def promise(self) -> Floats:
        """For each free unit, a guess at how much it matters."""

    @property
    def cheapest_plan(self) -> Plan:
        if "plain" not in self.plans:
            self.plans["plain"] = self.plain_plan()
        return min(self.plans.values(), key=lambda plan: plan.work)

    def move_to(self, node: Node) -> None:
        """Go on with a node that stands for the same subsets, or all that can still win."""
        self.node, self.frame = node, self.task.family.frame(node.frame_key)
        self.plans: dict[str, Plan] = {}
        free_units = self.frame.units[node.free]
        # Where each free unit starts among the free columns, and which unit it is.
        self.starts = (
            np.arange(len(free_units) + 1) if self.frame.single else unit_starts(free_units)
        )
        self.units = free_units if self.frame.single else free_units[self.starts[:-1]]
        self.chosen = self.price.chosen(node.taken)
        self.spend = self.price.spend(node.taken)
        self.room = self._room()

    @property
    def columns(self) -> Indices:
        """The live columns, by their numbers in X."""
        return self.frame.columns[self.node.positions]

    @property
    def costs(self) -> Floats:
        """Of the free units."""
        counted = self.price.counts_spend
        return self.price.rules.costs[self.units] if counted else np.zeros(len(self.units))

    @property
    def least_rank(self) -> int:
        """Of the units that are in, with no factorisation to tell."""
        return self.chosen * self.price.least_rank

    @property
    def is_leaf(self) -> bool:
        """Whether one subset stands for the whole node."""
        n_free = len(self.units)
        if not (self.room and n_free):
            return True
        return self.price.size_only and n_free <= self.room and not self.ruled

    def implied(self) -> tuple[Mask, Mask] | None:
        """The units that the logic puts in and out; None if it leaves no subset."""
        logic, constant = self.price.rules.logic, self.task.family.constant_units
        taken = logic.mask(self.node.taken)
        found = logic.implied(taken, (logic.mask(self.units) | constant) & ~taken, self.node.room)
        return found and (found[0], found[1] & ~constant)

    @property
    def binding(self) -> Mask:
        """The free units that the logic still ties to others."""
        if not (logic := self.price.rules.logic):
            return np.zeros(len(self.units), dtype=bool)
        masks = logic.mask(self.node.taken), logic.mask(self.units)
        return logic.binding(*masks, self.node.room)[self.units]

    @property
    def clauses(self) -> Indices:
        return self.price.rules.logic.clauses(
            self.node.taken, self.units, self.task.family.constant_units
        )

    @property
    def ruled(self) -> bool:
        """Whether the logic forbids some of the node's subsets."""
        if not self.price.rules.logic:
            return False
        found = self.implied()
        return found is None or bool(np.any(found) or (self.room and self.binding.any()))

    def by_column(self, flags: Mask) -> Mask:
        """One flag for each free unit, repeated for each of its columns."""
        return flags if self.frame.single else np.repeat(flags, np.diff(self.starts))

    def cutoffs(self, rank: int) -> tuple[float, Floats]:
        """For a compiled search: the merit to beat, and the fits that beat it."""
        threshold, alive = self.incumbents.close_cutoff, self.node.bounds < math.inf
        return threshold, self.price.cutoffs(threshold, alive, rank, self.chosen, self.spend)

    def raise_fit(self, fits: float | Floats, rank: int = 0) -> None:
        """Take a bound on the fit, or one for each level, of subsets with at least this rank."""
        rank = max(rank, self.least_rank)
        self.raise_bounds(self.price.least_merits(fits, rank, self.chosen, self.spend))

    def raise_bounds(self, merits: Floats) -> None:
        """Take bounds that are on the tape. Levels that reach the cutoff are done."""
        bounds = np.fmax(self.node.bounds, merits)
        done = bounds >= self.incumbents.cutoff
        if self.spend > self.price.budget or self.node.room < 0:
            return self.close()
        if not np.count_nonzero(done):
            self.node.bounds = bounds
            return
        self.count_closed(float(bounds[done].min()))
        if done.all():
            return self.close()
        self.node.bounds = np.where(done, math.inf, bounds)
        self.room = self._room()

    def close(self) -> None:
        """End a node none of whose subsets is left to account for."""
        if self.tape is not None:
            self.tape.close()
        self.over = True

    def count_closed(self, bound: float) -> None:
        self.task.closed_bound = min(self.task.closed_bound, max(bound, self.node.bound))

    def abandon(self) -> None:
        """Leave doubtful subsets unexamined, because the search must stop."""
        self.task.abandoned_bound = min(self.task.abandoned_bound, self.node.bound)

    def defer(self) -> None:
        if self.tape is not None:
            self.tape.defer()
        self.children.append(self.node)
        self.over = True

    def branch(self, index: int) -> None:
        """Split on the free unit at this index."""
        start, end, unit = self.starts[index], self.starts[index + 1], int(self.units[index])
        others = np.ones(self.starts[-1], dtype=bool)
        others[start:end] = False
        self.children.append(self.node.narrowed(np.arange(start, end), others, (unit,)))
        self.children.append(self.node.narrowed(NOTHING, others, ()))
        if self.tape is not None:
            self.tape.branch(unit)
            self.tape.defer()
            self.tape.defer()
        self.over = True

    def child(self, entering: Mask, staying: Mask) -> Node:
        """The node with these free units in, and those still free."""
        columns, units = np.flatnonzero(self.by_column(entering)), self.units[entering].tolist()
        return self.node.narrowed(columns, self.by_column(staying), tuple(units))

    def branch_on_idle(self) -> None:
        """A ranking counts subsets that are padded with useless units; no bound knows of those."""
        node = self.node
        if node.idle and node.room > 0:
            out = replace(node, idle=node.idle[1:], depth=node.depth + 1)
            self.children.append(
                replace(out, taken=(*node.taken, node.idle[0]), room=node.room - 1)
            )
            if self.incumbents.size is None or len(self.units) + len(out.idle) >= node.room:
                self.children.append(out)
            self.over = True

    def settle(self, extra: Iterable[int], fit_bound: float) -> None:
        """Account for the subset of the node's units and these. The bound may be NaN."""
        family, incumbents, price = self.task.family, self.incumbents, self.price
        units = tuple(sorted([*self.node.taken, *map(int, extra)]))
        if not incumbents.admits(units):
            return
        chosen, spend = price.chosen(units), price.spend(units)
        bound = price.least_merit(fit_bound, chosen * price.least_rank, chosen, spend)
        if not bound >= incumbents.close_cutoff:
            self.task.ticks += 60_000
            if incumbents.offer(family, units):
                self.polish(units)
        if not bound >= incumbents.cutoff:
            evaluation, fit_bound, ticks = family.examine(units)
            candidate = incumbents.judge(family, units, evaluation)
            incumbents.insert(candidate)
            self.task.ticks += ticks
            if candidate.units != units:  # the tree meets the subset without them elsewhere
                return
            chosen = family.problem.counted(price.criterion, units, evaluation.rank)
            bound = price.merit(fit_bound, evaluation.rank, chosen, spend)
            if bound < incumbents.cutoff and incumbents.falls_short(bound, candidate):
                self.task.unsettled[units] = bound
        self.count_closed(bound)

    @abstractmethod
    def polish(self, units: Iterable[int]) -> None:
        """Offer what a quick descent from these units finds."""

    def _room(self) -> int:
        """The most further units of a subset that can still win."""
        price, room = self.price, self.node.room
        if price.size_only:
            return room
        if price.criterion is not None and price.least_rank:
            alive = np.flatnonzero(self.node.bounds < math.inf)
            room = min(room, int(alive.max(initial=0)) - self.chosen)
        if price.counts_spend:
            spends = self.spend + np.cumsum(np.sort(self.costs))[: max(room, 0)]
            spends = spends[spends <= price.budget]
            room = int(np.count_nonzero(price.penalty * spends < self.incumbents.cutoff))
            if room < len(spends):
                self.count_closed(price.penalty * spends[room])
        return max(room, 0)
