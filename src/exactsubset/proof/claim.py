"""What is to be shown, and what that asks of a node."""

import numpy as np

from exactsubset.numerics.precise import PreciseData
from exactsubset.problem import Floats, Indices, Mask, Problem
from exactsubset.problem.price import Price
from exactsubset.proof.dependences import Dependences
from exactsubset.proof.header import Header
from exactsubset.proof.node import Node
from exactsubset.proof.scaled import ScaledData


class Claim:
    """That no allowed subset has a merit below `target`, which is a share of `scale`.

    That is the fit of the empty model, by default ½yᵀy.
    """

    def __init__(self, problem: Problem, header: Header, scale: float | None = None) -> None:
        self.problem, self.rules = problem, problem.rules
        self.data = ScaledData(problem.X, problem.y, problem.rho)
        self.precise = PreciseData(problem.X, problem.y, problem.rho, problem.resolution)
        self.scale = scale or self.data.null_objective
        self.price = price = Price(problem, self.scale)
        self.lower_bound = max(header.lower_bound, 0.0)
        # A share too small for float64 must not pass for 0.
        share = max(self.lower_bound / self.scale, 1e-300) if self.lower_bound else 0.0
        self.target = share * (1 + price.rounding)
        self.dependences = Dependences(problem, self.precise, header.dependences)
        # Units that are allowed but have no live column. A rule may still require one.
        known = np.append(self.rules.unit_of[self.data.nonzero], self.rules.excluded)
        self._hollow = ~self.rules.logic.mask(known)
        # A basis may have more columns than any subset, since shared ones come free.
        self.most_columns = self.data.p if header.dependences else price.most_columns

    def chosen(self, taken: tuple[int, ...]) -> int:
        return len(taken) - len(self.rules.included)

    def costs(self, units: Indices) -> Floats:
        return self.rules.costs[units] if self.price.counts_spend else np.zeros(len(units))

    def least_rank(self, node: Node) -> int:
        """Under a ridge every column counts. A subset with a needless unit needs no bound."""
        if self.problem.rho:
            return int(node.inside.sum())
        return self.chosen(node.taken) * self.price.least_rank

    def raised(self, node: Node, fits: float | Floats, rank: int = 0) -> Node:
        """With a bound on the fit, or one for each level, of subsets with this rank or more."""
        rank, spend = max(rank, self.least_rank(node)), self.price.spend(node.taken)
        return node.raised(self.price.least_merits(fits, rank, self.chosen(node.taken), spend))

    def reaches(self, node: Node) -> bool:
        if not self.price.size_only:
            if self.price.spend(node.taken) > self.price.budget:
                return True
            node = self.raised(node, 0.0)
        return node.room < 0 or bool((node.bounds >= self.target).all())

    def room(self, node: Node) -> int:
        """The most further units of a subset that may be below the target."""
        price, room = self.price, max(node.room, 0)
        if price.criterion is not None and price.least_rank:
            highest = np.flatnonzero(node.bounds < self.target).max(initial=0)
            room = max(min(room, int(highest) - self.least_rank(node)), 0)
        if price.counts_spend:
            spends = (
                price.spend(node.taken) + np.sort(self.costs(node.free_units())).cumsum()[:room]
            )
            room = int(((spends <= price.budget) & (price.penalty * spends < self.target)).sum())
        return room

    def cutoffs(self, node: Node, rank: int) -> Floats:
        """The fits that would be below the target, for a node whose units have this rank."""
        arguments = max(rank, self.least_rank(node)), self.chosen(node.taken)
        alive, spend = node.bounds < self.target, self.price.spend(node.taken)
        return self.price.cutoffs(self.target, alive, *arguments, spend)

    def implied(self, node: Node) -> tuple[Mask, Mask] | None:
        """The units that the logic puts in and out; None if it leaves no subset."""
        logic, free = self.rules.logic, self.rules.logic.mask(node.free_units())
        taken = logic.mask(node.taken)
        room = min(node.room, self.price.room - self.chosen(node.taken))
        return logic.implied(taken, (free | self._hollow) & ~taken, room)

    def clauses(self, node: Node) -> Indices:
        return self.rules.logic.clauses(node.taken, node.free_units(), self._hollow)

    def only_subset(self, node: Node) -> tuple[int, ...] | None:
        """The units of the subset that stands for the whole node, if there is one."""
        free, room = node.free_units(), self.room(node)
        if room and len(free):
            return (
                (*node.taken, *free.tolist())
                if self.price.size_only and len(free) <= room
                else None
            )
        return node.taken
