"""Proposals of dual points, by the solver's Newton method."""

import math
from typing import Any

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood import levels
from exactsubset.likelihood.careful import fit_subset
from exactsubset.likelihood.conditioning import Columns, condition
from exactsubset.likelihood.design import Design, block_of
from exactsubset.likelihood.levels import Layout
from exactsubset.likelihood.minorant import Minorant, find_minorant
from exactsubset.likelihood.tangent import Tangent
from exactsubset.losses import loss_named
from exactsubset.numerics.simd import padded
from exactsubset.problem.clauses import FREE
from exactsubset.problem.data import Rows
from exactsubset.problem.preparing import prepare
from exactsubset.proof.header import Header
from exactsubset.proof.proposals.fits import Fits
from exactsubset.proof.proposals.rows import read_only


class Proposer:
    """A point's rows are those of the checker's form, with some padding. Fits are shares."""

    def __init__(
        self, given: tuple[Floats, Floats, Floats | None, Floats | None], header: Header,
        signs: Floats | None,
    ) -> None:  # fmt: skip
        X, y, weights, offset = given
        others = (None if one is None else read_only(one) for one in (weights, offset))
        rows = Rows(read_only(X), read_only(y), *others)  # type: ignore[arg-type]
        loss, intercept = (
            loss_named(header.family).shaped(header.theta),
            header.intercept is not None,
        )
        self._prepared = prepare(rows, loss, intercept=intercept, scale=header.scaled)
        self._design, self._precise = (
            Design(self._prepared, header.rho),
            self._prepared.precise(header.rho),
        )
        self._signs = None if signs is None else signs.copy()

    def fit(self, columns: Indices, cutoff: float = math.inf) -> tuple[Floats, Floats, Floats]:
        """A dual point for these columns; and the coefficients and the intercepts of their fit."""
        best, below = fit_subset(self._design, self._precise, columns.copy(), self._signs, cutoff)
        coef, intercept = self._design.restore(best)
        return below.point, np.atleast_2d(coef)[:, columns], np.atleast_1d(intercept)

    def point_at(self, parameters: Indices, coef: Floats) -> Floats:
        """That of these coefficients, with their best intercepts."""
        return Tangent(self._design, parameters.copy(), coef * self._design.sizes[parameters]).point

    def from_version_2(self, columns: Indices, values: Floats, n_rows: int) -> Floats:
        """Its coefficients were for columns of mean square 1, on so many rows once padded."""
        prepared = self._prepared
        block = prepared.given.stored.X if n_rows > len(prepared.y) else prepared.rows.X
        block = block[:, columns] / prepared.divisors[columns]
        lengths = np.linalg.norm(block - block.mean(axis=0) * prepared.intercept, axis=0)
        return np.asarray(values * math.sqrt(padded(n_rows)) / np.where(lengths > 0, lengths, 1.0))

    def minorant(self, columns: Indices, near: Indices, ceiling: float) -> tuple[Any, ...] | None:
        """The solver's quadratic; and the columns Z, the centre and the ranges that confirm it."""
        design = self._design
        if (found := find_minorant(design, columns.copy(), near.copy(), ceiling, math.inf)) is None:
            return None
        (own, (basis, centre, ranges)), rows = found, slice(design.n)
        return own, basis.T @ block_of(design.data, own.live, rows), centre, ranges[rows]

    def begin_search(
        self, inside: Indices, free: Indices, starts: Indices, backward: bool, conditioned: bool,
        minorant: Minorant | None,
    ) -> Fits:  # fmt: skip
        """`conditioned` says to expect near dependences."""
        design, starts = self._design, starts * self._design.n_predictors
        own = Columns(design.data, design.live(inside), design.parameters(free).copy())
        own = own if minorant is None else minorant.standing_in(own)
        data, fixed, free = condition(own)[0] if conditioned else own
        stack, work = levels.make_stack(data, len(fixed), starts, backward)
        return Fits(data, work, Layout(fixed, free, starts, np.full(len(starts) - 1, FREE)), stack)
