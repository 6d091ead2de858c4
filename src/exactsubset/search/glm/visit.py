"""A node's turn, under a loss that is fitted by Newton's method."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg.lapack import dpotrf

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.conditioning import Columns, condition
from exactsubset.likelihood.design import MOST_FITTED, MOST_FREE
from exactsubset.proof.tape import BACKWARD, PROJECTED, QUADRATIC
from exactsubset.search.glm import heuristics
from exactsubset.search.glm.subtree import search_subtree
from exactsubset.search.tree.basis import basis_of
from exactsubset.search.tree.node import Node
from exactsubset.search.tree.visit import Bound, Plan, TaskState, Visit

if TYPE_CHECKING:
    from exactsubset.search.glm.family import Likelihood

_MOST_DIFFERENCES = 3  # near dependences, each of which weakens every bound below the node


class LikelihoodVisit(Visit):
    def __init__(
        self, family: "Likelihood", ladder: Sequence[Bound[Any]], task: TaskState, node: Node
    ) -> None:
        self.family, self.ladder = family, ladder
        super().__init__(task, node)

    @property
    def fits_backward(self) -> bool:
        """Whether a fit of all the live columns is cheap enough, and can be above 0."""
        size, family = len(self.node.positions), self.family
        return (
            size - self.node.n_forced <= MOST_FREE
            and size * family.design.n_predictors <= MOST_FITTED
            and bool(size < len(family.data.y) or family.problem.rho)
        )

    def ranks(self) -> tuple[int, Floats]:
        """The least rank of the units that are in, and the least that each free one adds."""
        node, widths = self.node, np.diff(self.starts).astype(np.float64)
        if self.family.problem.rho:
            return max(node.n_forced, self.least_rank), widths
        rank, ranks = self.least_rank, np.full(len(widths), float(self.price.least_rank))
        if self.price.criterion is not None:
            basis = basis_of(self)
            if self.fits_backward and self._is_independent(basis.positions):
                return max(rank, basis.rank), np.maximum(np.diff(basis.starts), ranks)
            if self._is_independent(basis.positions[: basis.rank]):
                rank = max(rank, basis.rank)
        return rank, ranks

    def plain_plan(self) -> Plan:
        if self.is_leaf:
            return Plan(0.0, self._settle_leaf)
        if not self.fits_backward and self.room > 1:
            widths = np.diff(self.starts)
            if widths.sum() - widths.max() <= MOST_FREE < widths.sum():  # both children then fit
                return Plan(math.inf, partial(self.branch, int(widths.argmax())))
            return Plan(math.inf, lambda: self.branch(int(self.promise().argmax())))
        design, (forced, free) = self.family.design, np.split(self.columns, [self.node.n_forced])
        columns = Columns(design.data, design.live(forced), design.parameters(free))
        minorant = self.node.warm_start.minorant
        if minorant := minorant if minorant and self.fits_backward else None:
            columns = minorant.standing_in(columns)
        plain = columns
        if self.fits_backward and self.family.is_ill_conditioned:
            columns, weights = condition(columns)
            self.task.ticks += 200_000 + plain.data.form.height * len(self.columns) ** 2
            if len(weights) > _MOST_DIFFERENCES:
                shares = np.add.reduceat(np.square(weights).sum(axis=0), self.starts[:-1])
                return Plan(math.inf, partial(self.branch, int(shares.argmax())))
        if self.fits_backward and self.family.dependences and self.price.criterion is not None:
            # The compiled search charges a unit only for the columns that are its own.
            shared = np.diff(self.starts) - np.diff(basis_of(self).starts).clip(
                self.price.least_rank
            )
            if shared.any():
                return Plan(math.inf, partial(self.branch, int(shared.argmax())))
        flags = BACKWARD * self.fits_backward + QUADRATIC * bool(minorant)
        flags += PROJECTED * (columns is not plain)
        return Plan(math.inf, partial(search_subtree, self, columns, flags), follows_logic=True)

    def promise(self) -> Floats:
        """What each free unit would gain, by the slope of the fit of those that are in."""
        design, columns = self.family.design, self.columns
        fit = design.fit(columns[: self.node.n_forced], enough=0.01)
        free = design.parameters(columns[self.node.n_forced :])
        slopes = design.products(design.residuals(fit.point)[0], free)
        self.task.ticks += int(fit.ticks + design.length * len(slopes) / 3)
        return np.add.reduceat(slopes**2, self.starts[:-1] * design.n_predictors)

    def polish(self, units: Iterable[int]) -> None:
        self.task.ticks += heuristics.descend(self.family, self.incumbents, units, 0)

    def _settle_leaf(self) -> None:
        self.settle(self.units if self.room else (), math.nan)
        self.close()

    def _is_independent(self, positions: Indices) -> bool:
        frame = self.frame
        if frame.gram is None:
            frame = self.family.data.dense_frame(frame.columns[positions])
            positions = np.arange(len(positions))
        assert frame.gram is not None
        gram = frame.gram[positions[:, None], positions]
        shift = 4 * (len(self.node.positions) + 1) * frame.slack
        return not len(gram) or not dpotrf(gram - shift * np.eye(len(gram)))[1]
