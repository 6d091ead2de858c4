"""The exact dependences among the columns, established once, and what is left of them at a node."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dpotrs

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.null_space import (
    FURTHEST_MOVE,
    FURTHEST_REDUNDANT_MOVE,
    SPARE_FIRST,
    SPARE_LAST,
    find_spare,
)
from exactsubset.numerics.precise import PreciseData
from exactsubset.problem.rules import Rules
from exactsubset.search.presolve.frame import ROUNDOFF, Frame, ScaledData
from exactsubset.search.presolve.near_dependence import flag_dependent

MOST_COLUMNS = 1600
_BATCH = 16  # columns whose residuals are held at once
_NEGLIGIBLE_WEIGHTS = (1e-6, 1e-10, 1e-13)  # tried in turn


class Remaining(NamedTuple):
    """The dependences among a node's columns. The arrays follow the order of those columns."""

    marks: Indices
    rows: Floats  # those that involve a free column, on the free columns, and then their errors
    furthest_move: float


@dataclass(frozen=True, eq=False)
class Dependences:
    """Each makes one of a frame's columns a combination of columns that are no such combination."""

    frame: Frame
    spare: Indices  # positions
    null: Floats  # as in `null_space`

    def __len__(self) -> int:
        return len(self.spare)

    def listed(self) -> list[tuple[int, list[int]]]:
        """Each dependent column, with those that it is a combination of."""
        columns = self.frame.columns
        return [
            (int(columns[j]), sorted(columns[np.setdiff1d(np.flatnonzero(row[:-1]), j)].tolist()))
            for j, row in zip(self.spare, self.null, strict=True)
        ]

    def among(self, positions: Indices, n_forced: int) -> Remaining:
        """For these columns, whose first `n_forced` are spare only if they alone span them."""
        roles = np.zeros(len(self.frame.columns), dtype=np.int64)
        roles[positions[:n_forced]], roles[positions[n_forced:]] = SPARE_LAST, SPARE_FIRST
        rows, pivots, marks = np.empty_like(self.null), self.spare.copy(), np.empty_like(roles)
        count, furthest = find_spare(self.null, roles, rows, pivots, marks)
        rows = rows[:count][roles[pivots[:count]] == SPARE_FIRST]
        on_free = np.ascontiguousarray(rows[:, np.append(positions[n_forced:], -1)])
        return Remaining(marks[positions], on_free, furthest)

    def count_among(self, positions: Indices) -> int:
        return len(self.among(positions, 0).rows) if len(self) else 0

    def ties(self, rules: Rules) -> list[tuple[int, Indices]]:
        """Sets of single columns of which any can stand in for the spare one, at no more cost.

        Each is the spare unit and all the set's units. A subset that holds the spare one and lacks
        at most one of the others ties with one that lacks it, and need not be searched.
        """
        return [
            (spare, units)
            for spare, units in self._isolated
            if (rules.widths[units] == 1).all()
            and spare not in rules.included
            and rules.costs[units].max() <= rules.costs[spare]
        ]

    @cached_property
    def _isolated(self) -> list[tuple[int, Indices]]:
        used, units = self.null[:, :-1] != 0, self.frame.units
        shared = used.sum(axis=0) > 1
        return [
            (int(units[j]), units[row])
            for j, row, error in zip(self.spare, used, self.null[:, -1], strict=True)
            if not shared[row].any() and error <= FURTHEST_REDUNDANT_MOVE
        ]


def establish_dependences(data: ScaledData, frame: Frame, precise: PreciseData) -> Dependences:
    """The Gram matrix proposes each dependence, and only the double-double test accepts one."""
    size, spare, null = len(frame.columns), [], []
    usable = frame.gram is not None and data.nonzero[frame.columns].all()
    if usable and not precise.rho and 0 < size <= min(len(data.y), MOST_COLUMNS):
        for position, weights in _proposals(data, frame, precise.resolution[frame.columns]):
            for negligible in _NEGLIGIBLE_WEIGHTS:
                basis = np.flatnonzero(np.abs(weights) > negligible)
                basis = basis[np.argsort(frame.columns[basis])]
                found = precise.combination(
                    frame.columns[position], frame.columns[basis], often=False
                )
                if found is not None and found.error <= FURTHEST_MOVE and found.weights.all():
                    spare.append(position)
                    null.append(row := np.zeros(size + 1))
                    row[basis], row[position], row[-1] = -found.weights, 1.0, found.error
                    break
    return Dependences(frame, np.array(spare, dtype=np.int64), np.reshape(null, (-1, size + 1)))


def _proposals(data: ScaledData, frame: Frame, resolution: Floats) -> Iterator[tuple[int, Floats]]:
    """Columns that the others fit to about their rounding, each with a weight for every column."""
    assert frame.gram is not None
    size = len(frame.columns)
    factor, failed = dpotrf(frame.gram, lower=True)
    shift = (size + 1) * frame.slack
    if not failed and factor.diagonal().min() ** 2 > 2 * shift:
        return
    flags = np.zeros(size, dtype=np.bool_)
    flag_dependent(frame.gram, np.arange(size), size, np.zeros(1, np.int64), shift, flags)
    basis, suspects = np.flatnonzero(~flags), np.flatnonzero(flags)
    factor, failed = dpotrf(frame.gram[np.ix_(basis, basis)], lower=True)
    for start in range(0, 0 if failed else len(suspects), _BATCH):
        batch = suspects[start : start + _BATCH]
        vectors = np.zeros((len(batch), size))
        vectors[np.arange(len(batch)), batch] = 1.0
        for _ in range(4):  # the first round solves, and the others refine
            residuals = data.images(vectors, frame.columns)
            gradients = data.products(residuals, frame.columns[basis])
            vectors[:, basis] -= dpotrs(factor, gradients.T, lower=True)[0].T
        allowed = np.abs(vectors) @ (4 * resolution + size * ROUNDOFF)
        vectors[np.arange(len(batch)), batch] = 0.0
        for index in np.flatnonzero(np.linalg.norm(residuals, axis=1) <= allowed):
            yield int(batch[index]), -vectors[index]
