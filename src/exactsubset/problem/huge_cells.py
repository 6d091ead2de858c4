"""Cells that are far larger than the rest of their column, such as codes for a missing value.

Allowances for rounding are shares of a column's length, which a few such cells may set alone. An
allowance could then cover all the other cells, and so must not be used where they matter.
"""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.numerics.columns import lengths_of
from exactsubset.problem.data import Data, Rows, Summary, triangular_factor

HUGE = 1e3  # typical deviations
_SAMPLE_ROWS = 255
# Singular values: one that an allowance could cover, and one that only rounding explains.
_BLURRED, _ROUNDING = 2e-9, 5e-13


class Cell(NamedTuple):
    """A cell of [X y], and how many typical deviations it lies from its column's middle."""

    row: int
    column: int
    value: float
    deviations: float

    def sentence(self, column: str, row: int) -> str:
        """With the column and the row as the user knows them."""
        return (
            f"{column} has {self.value:.6g} in row {row}, which is {self.deviations:.0e} times as "
            "far out as its other values. Rounding error on that scale can hide them, and stand in "
            "the way of a proof. If it is a code or a slip, mark it as missing."
        )


def middles_and_deviations(columns: Floats) -> tuple[Floats, Floats]:
    """For each row of `columns`, the median of its distinct values, and their median distance.

    Both are of an evenly spaced sample, unless that is constant. A code counts once, however often
    it appears.
    """
    ordered = np.sort(columns[:, :: -(-columns.shape[1] // _SAMPLE_ROWS)], axis=1)
    ordered[:, 1:][ordered[:, 1:] == ordered[:, :-1]] = np.inf
    counts, places = np.isfinite(ordered).sum(axis=1), np.arange(len(columns))
    middles = np.sort(ordered, axis=1)[places, (counts - 1) // 2]
    deviations = np.sort(np.abs(ordered - middles[:, None]), axis=1)[places, counts // 2]
    for at in np.flatnonzero(counts == 1):
        distances = np.unique(np.abs(columns[at] - middles[at]))
        deviations[at] = distances[len(distances) // 2] or 1.0
    return middles, deviations


class HugeCells:
    """Answers for sets of columns of [X y], where y is the last. Each column is read once."""

    def __init__(self, data: Data, intercept: bool, weighted: bool) -> None:
        self._data, self._intercept = data, intercept
        self._weights = data.weights if isinstance(data, Rows) and weighted else None
        self._uneven = self._weights is not None and bool(
            self._weights.max() > HUGE**2 * self._weights.min()
        )
        self._largest: dict[int, Cell] = {}

    @property
    def ordinary_squares(self) -> float:
        """The sum of squares of y, were no cell and no weight huge."""
        if isinstance(data := self._data, Summary):
            return 0.0 if data.has_huge_cells else math.inf
        middle, deviation = (float(one[0]) for one in middles_and_deviations(data.y[None]))
        size = HUGE * (deviation + abs(middle) * (not self._intercept))
        lightest = 1.0 if self._weights is None else HUGE**2 * float(self._weights.min())
        return len(data.y) * lightest * size * size

    def largest(self, columns: Indices) -> Cell | None:
        """The cell of these columns that lies furthest out, if it is huge."""
        if isinstance(self._data, Summary):
            return None
        if new := [j for j in columns.tolist() if j not in self._largest]:
            block = self._block(np.array(new))
            distances = np.abs(_standardised(block, self._intercept))
            for j, own, far in zip(new, block, distances, strict=True):
                self._largest[j] = Cell(row := int(far.argmax()), j, float(own[row]), far[row])
        cells = (self._largest[j] for j in columns.tolist())
        cell = max(cells, key=lambda one: one.deviations, default=None)
        return cell if cell and cell.deviations > HUGE else None

    def hidden_rank(self, columns: Indices, prepared: Floats | None = None) -> Mask | None:
        """None, unless huge cells make independent columns look dependent. Then, those that are.

        Scaling each row down to the usual size keeps every dependence, and shows the other cells.
        `prepared` holds a summary's columns, which cannot be looked into.
        """
        if isinstance(self._data, Summary):
            if not self._data.has_huge_cells or prepared is None:
                return None
            nonzero = np.asarray(prepared.any(axis=1))
            return nonzero if _rank(_triangle(prepared), _BLURRED) < nonzero.sum() else None
        if not len(columns) or not (self._uneven or self.largest(columns)):
            return None
        block = _standardised(self._block(columns), self._intercept)
        block = np.vstack([np.ones((int(self._intercept), block.shape[1])), block])
        levelled = _triangle(block / np.maximum(np.abs(block).max(axis=0), 1.0))
        plain = _triangle(block if self._weights is None else block * np.sqrt(self._weights))
        if _rank(levelled, _ROUNDING) <= _rank(plain, _BLURRED):
            return None
        kept = np.zeros(len(block), dtype=bool)
        for at in range(len(kept)):
            kept[at] = True
            kept[at] = _rank(levelled[:, kept], _ROUNDING) == kept.sum()
        return kept[int(self._intercept) :]

    def _block(self, columns: Indices) -> Floats:
        assert isinstance(self._data, Rows)
        X, y = self._data.X, self._data.y.reshape(len(self._data.y), -1)[:, 0]
        return np.array([X[:, j] if j < X.shape[1] else y for j in columns.tolist()])


def _standardised(block: Floats, intercept: bool) -> Floats:
    middles, deviations = middles_and_deviations(block)
    if not intercept:
        middles, deviations = 0 * middles, deviations + np.abs(middles)
    with np.errstate(over="ignore"):
        return np.clip((block - middles[:, None]) / deviations[:, None], -1e150, 1e150)


def _triangle(block: Floats) -> Floats:
    """R of the QR factorisation of these columns, at unit length."""
    lengths = lengths_of(block)
    return triangular_factor([(block / np.where(lengths > 0, lengths, 1.0)[:, None]).T])


def _rank(triangle: Floats, tolerance: float) -> int:
    return int(np.count_nonzero(np.linalg.svd(triangle, compute_uv=False) > tolerance))
