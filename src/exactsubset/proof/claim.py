"""What is to be shown, and what that asks of a node."""

import numpy as np

from exactsubset.numerics.precise import PreciseData
from exactsubset.problem import Floats, Indices, Problem
from exactsubset.problem.price import Price
from exactsubset.proof.dependences import Dependences
from exactsubset.proof.header import Header
from exactsubset.proof.node import Node
from exactsubset.proof.scaled import ScaledData


class Claim:
    """That no allowed subset has a merit below `target`, which is a share of ½yᵀy."""

    def __init__(self, problem: Problem, header: Header) -> None:
        self.problem, self.rules = problem, problem.rules
        self.data = ScaledData(problem.X, problem.y, problem.rho)
        self.precise = PreciseData(problem.X, problem.y, problem.rho, problem.resolution)
        self.scale = self.data.null_objective
        self.price = price = Price(problem, self.scale)
        self.lower_bound = max(header.lower_bound, 0.0)
        # A share too small for float64 must not pass for 0.
        share = max(self.lower_bound / self.scale, 1e-300) if self.lower_bound else 0.0
        self.target = share * (1 + price.rounding)
        self.dependences = Dependences(problem, self.precise, header.dependences)
        # A basis may have more columns than any subset, since shared ones come free.
        self.most_columns = self.data.p if header.dependences else price.most_columns

    def chosen(self, taken: tuple[int, ...]) -> int:
        return len(taken) - len(self.rules.included)

    def costs(self, units: Indices) -> Floats:
        return self.rules.costs[units] if self.price.counts_spend else np.zeros(len(units))

    def least_rank(self, node: Node) -> int:
        """Under a ridge every column counts. A subset with a needless unit needs no bound."""
        return int(node.inside.sum()) if self.problem.rho else self.chosen(node.taken)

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
        if price.criterion is not None:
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
