"""The data as the search sees it: y and the columns of [X; √ρ I] scaled to unit length."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg.blas import dsyrk

from exactsubset.arrays import Floats, Indices
from exactsubset.problem import Problem
from exactsubset.runtime.stopping import stop_if_due

ROUNDOFF = 2.0**-53
# Lengths outside this range could overflow or underflow when squared or multiplied.
SAFE_LENGTHS = (1e-140, 1e140)


@dataclass(frozen=True, eq=False)
class Frame:
    """Some columns, with each unit's side by side. A position is an index into these arrays."""

    columns: Indices
    units: Indices
    ridge: Floats  # the part of Q's diagonal that is ρ
    correlations: Floats
    gram: Floats | None  # None when there are too many columns
    # Twice the most by which rounding moves an entry of Q, in forming and in factoring it.
    slack: float

    @cached_property
    def single(self) -> bool:
        """Whether every unit is one column."""
        return bool(np.all(np.diff(self.units)))

    @cached_property
    def starts(self) -> Indices:
        return unit_starts(self.units)

    @cached_property
    def places(self) -> dict[int, int]:
        """Each unit's index into `starts`."""
        return {unit: place for place, unit in enumerate(self.units[self.starts[:-1]].tolist())}

    @cached_property
    def least_ridge(self) -> float:
        return float(self.ridge.min(initial=1.0))


class ScaledData:
    """Products with the scaled X, which is never copied whole."""

    def __init__(self, problem: Problem) -> None:
        self.X = problem.X
        norms = column_norms(problem.X)
        self.nonzero = norms > 0
        self.lengths = np.hypot(norms, math.sqrt(problem.rho))
        self.lengths[self.lengths == 0] = 1.0
        for column in np.flatnonzero(np.isinf(self.lengths)):
            raise ValueError(f"column {column} of X is too large for float64; rescale it")
        self.ridge = (math.sqrt(problem.rho) / self.lengths) ** 2
        self.y_length = math.sqrt(np.square(problem.y).sum())
        self.y = problem.y / (self.y_length or 1.0)
        self.unit_of = problem.rules.unit_of

    def block(self, columns: Indices, rows: slice = slice(None)) -> Floats:
        """A scaled copy of these columns."""
        if len(columns) == self.X.shape[1] and np.all(np.diff(columns) > 0):
            return self.X[rows] / self.lengths
        part = self.X[rows, columns]
        part /= self.lengths[columns]
        return part

    def products(self, vectors: Floats, columns: Indices) -> Floats:
        """The inner products of a vector, or of each row of a matrix, with these columns."""
        if 20 * len(columns) < self.X.shape[1]:
            return vectors @ self.block(columns)
        return (vectors @ self.X)[..., columns] / self.lengths[columns]

    def images(self, vectors: Floats, columns: Indices) -> Floats:
        """The combination of these columns that each row of a matrix gives."""
        whole = np.zeros((len(vectors), self.X.shape[1]))
        whole[:, columns] = vectors / self.lengths[columns]
        return whole @ self.X.T

    def wide_frame(self, columns: Indices) -> Frame:
        """A frame with no Gram matrix. Its slack leaves out the terms that depend on a node."""
        slack = 2 * (len(self.y) + 16) * ROUNDOFF
        correlations = self.products(self.y, columns)
        return Frame(columns, self.unit_of[columns], self.ridge[columns], correlations, None, slack)

    def dense_frame(self, columns: Indices, stoppable: bool = False) -> Frame:
        """Summing in blocks of rows keeps the rounding error near √n, not n."""
        n_rows, size = len(self.y), len(columns)
        # Taller blocks for many columns save additions, but must not hold up a stop.
        height = max(256, math.isqrt(n_rows), min(size, 8_000_000_000 // (size**2 + 1)))
        gram, correlations = np.zeros((size, size)), np.zeros(size)
        part = np.zeros((size, size), order="F")
        for start in range(0, n_rows if size else 0, height):
            if stoppable and start * size * size > 1e9:
                stop_if_due()
            rows = slice(start, start + height)
            block = self.block(columns, rows)
            correlations += self.y[rows] @ block
            by_column = block.flags.f_contiguous
            dsyrk(1.0, block if by_column else block.T, c=part, trans=by_column, overwrite_c=True)
            gram += part.T
        mirror(gram.T)
        gram.flat[:: size + 1] += self.ridge[columns]
        slack = 2 * (min(n_rows, height) + -(-n_rows // height) + 2 * size + 16) * ROUNDOFF
        return Frame(columns, self.unit_of[columns], self.ridge[columns], correlations, gram, slack)


def unit_starts(units: Indices) -> Indices:
    """Where each run of equal units starts, and where the last ends."""
    edges = np.ones(len(units) + 1, dtype=bool)
    np.not_equal(units[1:], units[:-1], out=edges[1:-1])
    return np.flatnonzero(edges)


def mirror(matrix: Floats) -> None:
    """Copy the upper triangle onto a lower one of zeros, in strips that stay in the cache."""
    for start in range(0, len(matrix), 128):
        end = start + 128
        matrix[end:, start:end] = matrix[start:end, end:].T
        corner = matrix[start:end, start:end]
        corner += np.triu(corner, 1).T


def column_norms(X: Floats) -> Floats:
    """The length of each column, with no overflow or underflow on the way."""
    with np.errstate(all="ignore"):
        norms = np.sqrt(np.einsum("ij,ij->j", X, X))
        for column in np.flatnonzero((norms < SAFE_LENGTHS[0]) | (norms > SAFE_LENGTHS[1])):
            if largest := np.abs(X[:, column]).max():
                norms[column] = largest * np.linalg.norm(X[:, column] / largest)
    return norms
