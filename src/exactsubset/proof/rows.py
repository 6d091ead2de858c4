"""The rows that a proof is about, built from the caller's data and the header.

The sums are NumPy's own, along contiguous columns, so that they give the solver's very bits. That
only matters to honest proofs about ill-conditioned data.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.proof.header import Header
from exactsubset.proof.losses import LOSSES
from exactsubset.proof.proposals.rows import equal_rows
from exactsubset.proof.rules import Rules
from exactsubset.proof.verdict import require

RESOLUTION = 2.0**-51  # how far storing a column may have moved it, as a share of its length


class Summarised(NamedTuple):
    """What is known of rows that were streamed into a triangular factor of their centred [X y]."""

    means: Floats
    n_rows: int
    weight_total: float
    has_huge_cells: bool


@dataclass(frozen=True, eq=False)
class Given:
    """The caller's data. With a `summary`, X and y are its factor."""

    X: Floats
    y: Floats
    weights: Floats | None = None
    offset: Floats | None = None
    summary: Summarised | None = None
    linear: Floats | None = None  # e, where the fit has a term −eᵀβ and counts as 0 below 0

    def take(self, rows: Indices, weights: Floats) -> "Given":
        offset = None if self.offset is None else self.offset[rows]
        return Given(self.X[rows], self.y[rows], weights, offset)


class Rows:
    """X and y are centred for an intercept, scaled if asked, and for least squares weighted.

    For another loss, X only tells the rank of a subset, y is 0, and `raw` has equal rows merged.
    """

    def __init__(self, given: Given, header: Header, rules: Rules) -> None:
        self.loss = LOSSES[header.family].shaped(header.theta)
        self.intercept = header.intercept is not None or self.loss.absorbs_constants
        quadratic, (n, p) = self.loss.is_quadratic, given.X.shape
        weights = np.ones(n) if given.weights is None else given.weights
        require(weights.min() >= 0 < weights.max(), "the weights are impossible")
        require(
            given.offset is None if quadratic else not given.summary, "the family is impossible"
        )
        self.n_rows, self.weight_total = int(np.count_nonzero(weights)), float(weights.sum())
        if given.summary:
            self.n_rows, self.weight_total = given.summary.n_rows, given.summary.weight_total
        if not weights.all():
            given = given.take(np.flatnonzero(weights), weights[weights > 0])
        suits = given.y[0].size in self.loss.n_columns and self.loss.accepts(given.y)
        require(suits, "y does not suit the proof's family")
        # The two that a criterion's n may be.
        self.observations: tuple[float, float] = self.n_rows, self.weight_total
        if (observed := self.loss.observed(given.y)) is not None:
            self.observations = observed.sum(), float(weights[weights > 0] @ observed)
        self.raw = raw = given if quadratic else _merged(given, self.loss.is_rowwise)
        self.X, self.y = raw.X, raw.y if quadratic else np.zeros(len(raw.y))
        self.means, self.divisors = np.zeros(p + 1), np.ones(p)
        self.resolution = np.full(p + 1, RESOLUTION)
        self._changes: list[tuple[int, Floats]] = []  # to coefficients, by the reduced columns
        if (
            self.intercept
            or header.scaled
            or header.reductions
            or raw.weights is not None
            or raw.summary
        ):
            columns = self._centred(raw.weights if quadratic else None)
            if header.scaled:
                weighted = (
                    columns
                    if quadratic
                    else centred(columns.copy(), raw.weights, self.intercept)[0]
                )
                self.divisors = lengths_of(weighted[:-1])
                if header.scaled == "indicators":
                    require(not (raw.summary or header.reductions), "its scale is impossible")
                    self.divisors = np.maximum(self.divisors, _balanced(raw) * (self.divisors > 0))
                self.divisors[self.divisors == 0] = 1.0
                columns[:-1] /= self.divisors[:, None]
            self._reduce(columns, header, rules)
            self.X, self.y = columns[:-1].T, columns[-1]
        require(np.isfinite(self.y @ self.y) and np.isfinite(self.X.sum()), "the data overflow")

    @property
    def rounding_deviance(self) -> float:
        """The deviance of means that are each off y by a small share e of it, over e²."""
        if self.loss.is_quadratic:
            return float(np.square(self.y).sum())
        assert self.raw.weights is not None
        return self.loss.rounding_deviance(self.raw.y, self.raw.weights)

    @property
    def negligible_fit(self) -> float:
        """Far less than a badly fitted row of the least weight adds to a log-likelihood."""
        return 1e-3 * (1.0 if self.raw.weights is None else float(self.raw.weights.min()))

    def empty_model(self) -> tuple[Floats, float]:
        """Its intercepts and its fit, under a loss that is not quadratic."""
        y, weights, offset = self.raw.y, self.raw.weights, self.raw.offset
        assert weights is not None
        offset = np.zeros(len(y)) if offset is None else offset
        level = np.atleast_1d(self.loss.null_intercept(y, weights, offset)) * self.intercept
        eta = offset + level[:, None]
        return level, self.loss.highest_fit(y, weights, eta, 0 * eta)

    def in_own_units(self, columns: Indices, coef: Floats) -> Floats:
        """A coefficient for each of the caller's columns, from those of some of ours."""
        whole = np.zeros(len(self.divisors))
        whole[columns] = coef
        return (whole + sum(whole[j] * change for j, change in self._changes)) / self.divisors

    def _centred(self, weights: Floats | None) -> Floats:
        """The columns of [X y], one to a row. Centring keeps their rounding, and shortens them."""
        columns = np.ascontiguousarray(np.vstack([self.X.T, self.y]))
        if summary := self.raw.summary:
            stored, total, level = (
                128 * RESOLUTION,
                summary.weight_total,
                summary.weight_total**0.5 * summary.means,
            )
            columns[lengths_of(columns) <= 4 * RESOLUTION * np.abs(level)] = 0.0
            if self.intercept:
                self.means = summary.means
            else:
                columns = np.column_stack([columns, level])
        else:
            stored, total = RESOLUTION, len(self.y) if weights is None else weights.sum()
            columns, self.means = centred(columns, weights, self.intercept)
        lengths = lengths_of(columns)
        offsets = np.abs(self.means) / np.where(lengths > 0, lengths, np.inf) * np.sqrt(total)
        self.resolution = np.minimum(stored * np.hypot(1.0, offsets), 1e-10)
        return columns

    def _reduce(self, columns: Floats, header: Header, rules: Rules) -> None:
        """Take from columns some of those that they require, which changes no allowed fit."""
        if not (reduced := [column for column, _, _ in header.reductions]):
            return
        require(len(set(reduced)) == len(reduced), "a column is reduced twice")
        require(
            self.loss.is_quadratic and not header.rho, "a column is reduced, which changes fits"
        )
        source, resolution, sizes = columns.copy(), self.resolution.copy(), lengths_of(columns)
        sizes = np.sign(sizes) if header.scaled else sizes
        for column, listed, numbers in header.reductions:
            parents, weights = np.array(listed, dtype=np.int64), np.array(numbers)
            above = rules.ancestors(int(rules.unit_of[column]))[rules.unit_of[parents]].all()
            unsigned = rules.signs is None or not rules.signs[parents].any()
            require(above and unsigned, "a column is reduced by one that it may lack")
            normals = source[parents] / sizes[parents, None]
            residual = source[column] / sizes[column] - (weights[:, None] * normals).sum(axis=0)
            left = np.sqrt(np.square(residual).sum())
            blurs = resolution[[*parents, column]] + RESOLUTION * (len(parents) + 1)
            self.resolution[column] = (np.abs([*weights, 1.0]) * blurs).sum() / left
            require(self.resolution[column] <= 2e-11 and left <= 2, "a reduced column is blurred")
            columns[column], change = residual * (sizes[column] / left), np.zeros(len(sizes) - 1)
            np.add.at(change, parents, -weights * sizes[column] / sizes[parents] / left)
            change[column] = 1 / left - 1
            self._changes.append((column, change))


def lengths_of(columns: Floats) -> Floats:
    """The length of each row, with no overflow or underflow in the squares."""
    exponents = np.frexp(np.abs(columns).max(axis=1))[1]
    squares = np.square(np.ldexp(columns, -exponents[:, None]))
    return np.ldexp(np.sqrt(squares.sum(axis=1)), exponents)


def _balanced(given: Given) -> Floats:
    """The length that each column of two values would have, were they equally common; else 0."""
    low, high = given.X.min(axis=0), given.X.max(axis=0)
    has_two = ((low == given.X) | (high == given.X)).all(axis=0)
    total = float(len(given.X) if given.weights is None else given.weights.sum())
    return np.asarray(has_two * (high - low) / 2 * np.sqrt(total))


def centred(columns: Floats, weights: Floats | None, intercept: bool) -> tuple[Floats, Floats]:
    """Rows of an array, which is overwritten, times the roots of the weights; and their means."""
    means = np.zeros(len(columns))
    if intercept:
        low, high = columns.min(axis=1), columns.max(axis=1)
        for _ in range(2):  # the second pass removes the rounding error of the first mean
            weighted = columns if weights is None else columns * weights
            shift = weighted.sum(axis=1) / (columns.shape[1] if weights is None else weights.sum())
            columns -= shift[:, None]
            means += shift
        constant = high - low <= RESOLUTION * np.abs(high)
        columns[constant], means[constant] = 0.0, low[constant]
    return columns if weights is None else columns * np.sqrt(weights), means


def _merged(given: Given, may_merge: bool) -> Given:
    """With equal rows as one, if that is proposed; and with weights in any case."""
    if not may_merge or (merging := equal_rows(given.X, given.y, given.offset)) is None:
        return replace(
            given, weights=np.ones(len(given.y)) if given.weights is None else given.weights
        )
    firsts, places = merging
    merged = given.take(firsts, np.bincount(places, given.weights, len(firsts)).astype(float))
    for own, whole in ((merged.X, given.X), (merged.y, given.y), (merged.offset, given.offset)):
        same = own is None or whole is None or np.array_equal(own[places], whole)
        require(
            same and merged.weights is not None and merged.weights.all(), "rows were merged wrongly"
        )
    return merged
