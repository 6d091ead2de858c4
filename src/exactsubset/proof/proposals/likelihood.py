"""Proposals of dual points, by the solver's Newton method."""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood import levels
from exactsubset.likelihood.careful import fit_subset
from exactsubset.likelihood.conditioning import Columns, condition
from exactsubset.likelihood.design import Design
from exactsubset.likelihood.levels import Layout, Stack
from exactsubset.likelihood.newton import MEAN, Work
from exactsubset.likelihood.passes import Data
from exactsubset.likelihood.tangent import Tangent
from exactsubset.losses import loss_named
from exactsubset.numerics.compiling import ZERO, fields, hot_subroutine
from exactsubset.numerics.simd import padded
from exactsubset.problem.clauses import FREE, IN
from exactsubset.problem.data import Rows
from exactsubset.problem.preparing import prepare
from exactsubset.proof.proposals.rows import read_only


@fields(Data, Work, Layout, Stack)
class Fits(NamedTuple):
    """The state of the fits of one search. The checker writes each node's sides into `layout`."""

    data: Data
    work: Work
    layout: Layout
    stack: Stack


class Proposal(NamedTuple):
    """A view of the means. Numba lets a subroutine return one only within a tuple."""

    means: Floats


class Proposer:
    """Means come in the order of `equal_rows`, with some padding. Fits are shares of the scale."""

    def __init__(
        self, given: tuple[Floats, Floats, Floats | None, Floats | None], family: str,
        intercept: bool, scaled: bool, rho: float, signs: Floats | None,
    ) -> None:  # fmt: skip
        X, y, weights, offset = given
        others = (None if one is None else read_only(one) for one in (weights, offset))
        rows = Rows(read_only(X), read_only(y), *others)  # type: ignore[arg-type]
        self._prepared = prepare(rows, loss_named(family), intercept=intercept, scale=scaled)
        self._design, self._signs = (
            Design(self._prepared, rho),
            None if signs is None else signs.copy(),
        )
        self._precise = self._prepared.precise(rho)

    def fit(self, columns: Indices, cutoff: float = math.inf) -> tuple[Floats, Floats, float]:
        """A dual point for these columns; and the coefficients and the intercept of their fit."""
        best, below = fit_subset(self._design, self._precise, columns.copy(), self._signs, cutoff)
        coef, intercept = self._design.restore(best)
        return below.means, coef[columns], intercept

    def means_at(self, columns: Indices, coef: Floats) -> Floats:
        """The means of these coefficients, with their best intercept."""
        return Tangent(self._design, columns.copy(), coef * self._design.sizes[columns]).means

    def from_version_2(self, columns: Indices, values: Floats, n_rows: int) -> Floats:
        """Its coefficients were for columns of mean square 1, on so many rows once padded."""
        prepared = self._prepared
        block = prepared.given.stored.X if n_rows > len(prepared.y) else prepared.rows.X
        block = block[:, columns] / prepared.divisors[columns]
        lengths = np.linalg.norm(block - block.mean(axis=0) * prepared.intercept, axis=0)
        return np.asarray(values * math.sqrt(padded(n_rows)) / np.where(lengths > 0, lengths, 1.0))

    def begin_search(
        self, inside: Indices, free: Indices, starts: Indices, backward: bool, conditioned: bool
    ) -> Fits:
        """`conditioned` says to expect near dependences."""
        design = self._design
        own = Columns(design.data, design.live(inside), free.copy())
        data, fixed, free = condition(own)[0] if conditioned else own
        stack, work = levels.make_stack(design.length, len(fixed), starts, backward)
        return Fits(
            data, work, Layout(fixed, free, starts.copy(), np.full(len(starts) - 1, FREE)), stack
        )


@hot_subroutine
def fit_level(fits: Fits, level: int, cutoff: float) -> Proposal:
    """Means for the units that are not out, from the level before. Later fits start from them."""
    levels.fit_level(fits.data, fits.work, fits.layout, fits.stack, level, cutoff)
    return Proposal(fits.stack.rows[level, MEAN])


@hot_subroutine
def fit_part(fits: Fits, level: int, with_free: bool, cutoff: float) -> Proposal:
    """Means for the units that are in, and perhaps the free ones, from a level that has more."""
    last_side = ZERO + (FREE if with_free else IN)
    levels.bound_part(fits.data, fits.work, fits.layout, fits.stack, level, last_side, cutoff)
    return Proposal(fits.stack.rows[-2, MEAN])


@hot_subroutine
def fit_extension(fits: Fits, unit: int, cutoff: float) -> Proposal:
    """Means for the units of the last `fit_part` and one more."""
    levels.bound_extension(fits.data, fits.work, fits.layout, fits.stack, unit, cutoff)
    return Proposal(fits.stack.rows[-1, MEAN])
