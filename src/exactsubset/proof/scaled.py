"""The checker's own view of the data: inner products of columns of length 1, with their error."""

import math

import numpy as np
from scipy.linalg.blas import dsyrk
from scipy.linalg.lapack import dpotrf

from exactsubset.arrays import Floats, Indices
from exactsubset.proof.verdict import ProofError, Verdict

ROUNDOFF = 2.0**-53
MAX_GRAM_COLUMNS = 16_000
_WHOLE_GRAM_COLUMNS = 5_000
_BLOCK_ENTRIES = 1 << 20


def cholesky(matrix: Floats) -> Floats | None:
    """L, with LLᵀ within (q + 2)u of each entry of a matrix whose diagonal is at most 1."""
    factor, info = dpotrf(matrix, lower=True, clean=True) if len(matrix) else (matrix, 0)
    # Some LAPACKs let a NaN through, but it always reaches the diagonal.
    return factor if info == 0 and (factor.diagonal() > 0).all() else None


def blocked_gram(columns: Floats) -> tuple[Floats, float]:
    """Of rows of length at most 1, and the most that an entry is off once it is factorised."""
    blocks, additions = _blocks(columns.shape[1])
    gram = sum((columns[:, block] @ columns[:, block].T for block in blocks), np.zeros((1, 1)))
    return gram, (additions + 2 * len(columns) + 16) * ROUNDOFF


def _blocks(n_rows: int) -> tuple[list[slice], int]:
    """Sums over rows go block by block, which leaves only so many additions in a row."""
    height = max(256, math.isqrt(n_rows))
    blocks = [slice(start, start + height) for start in range(0, n_rows, height)]
    return blocks, min(n_rows, height) + len(blocks)


class ScaledData:
    """[X; √ρ I] and y, with every column divided by its length. y is column number p.

    X is never copied whole.
    """

    def __init__(self, X: Floats, y: Floats, rho: float) -> None:
        self._X, self.p = X, X.shape[1]
        self._blocks, self._additions = _blocks(len(X))
        squares = self._squares(X)
        self.nonzero = squares > 0
        # Columns whose squares might overflow or underflow are first scaled by a power of two.
        self._exponents = np.zeros(self.p, dtype=np.int64)
        self._lengths = np.sqrt(squares + rho)
        for j in np.flatnonzero(~((squares > 1e-200) & (self._lengths < 1e100))):
            self.nonzero[j], self._lengths[j] = X[:, j].any(), math.sqrt(rho) or 1.0
            if not self.nonzero[j]:
                continue
            self._exponents[j] = power = math.frexp(max(np.abs(X[:, j]).max(), math.sqrt(rho)))[1]
            square = self._squares(np.ldexp(X[:, j : j + 1], -power))[0]
            self._lengths[j] = math.sqrt(square + math.ldexp(rho, -2 * power))
        self._tame = not self._exponents.any()
        self.ridge = (np.ldexp(math.sqrt(rho), -self._exponents) / self._lengths) ** 2
        self.y_length = math.sqrt(self._squares(y[:, None])[0])
        y_length = self.y_length or 1.0
        self._y = y / y_length
        self.null_objective = 0.5 * y_length * y_length
        self._known, self._gram = np.array([-1]), np.zeros((1, 1))
        self._spent = 0

    @property
    def lengths(self) -> Floats:
        """Of the columns, in a new array."""
        return np.ldexp(self._lengths, self._exponents)

    def error(self, more: int) -> float:
        """The most that an inner product is off, after `more` further roundings."""
        return (self._additions + more + 16) * ROUNDOFF

    def gram(self, columns: Indices) -> Floats:
        """A new Gram matrix of these columns, in this order, and then y."""
        if len(columns) > MAX_GRAM_COLUMNS:
            cause = f"a step needs a Gram matrix of more than {MAX_GRAM_COLUMNS} columns"
            raise ProofError(cause, Verdict.CANNOT_VERIFY)
        if (places := self._places(columns, len(columns) ** 2)) is None:
            self._compute_gram(np.sort(columns))
            places = np.searchsorted(self._known, np.append(columns, self.p))
        return self._gram.take(places, axis=0).take(places, axis=1)

    def products(self, weights: Floats, sources: Indices, columns: Indices) -> Floats:
        """weights @ G, where G is the Gram matrix's rows `sources` and y, at `columns` and y.

        Both are sorted, and `sources` is a part of `columns`.
        """
        # A pass that waits on memory costs about as much as 32 columns of a Gram matrix.
        if (places := self._places(columns, (32 + len(weights)) * len(columns))) is not None:
            rows = np.searchsorted(self._known, np.append(sources, self.p))
            return (weights @ self._gram[rows])[:, places]
        products = np.zeros((len(weights), len(columns) + 1))
        for block in self._blocks:
            mixed = weights @ self._scaled(block, sources).T
            if self._tame and 8 * len(columns) > self.p:
                products[:, :-1] += (mixed @ self._X[block])[:, columns] / self._lengths[columns]
            else:
                step = _BLOCK_ENTRIES // mixed.shape[1]
                for start in range(0, len(columns), step):
                    part = slice(start, min(start + step, len(columns)))
                    products[:, part] += mixed @ self._scaled(block, columns[part])[:, :-1]
            products[:, -1] += mixed @ self._y[block]
        products[:, np.searchsorted(columns, sources)] += weights[:, :-1] * self.ridge[sources]
        return products

    def _squares(self, matrix: Floats) -> Floats:
        squares = np.zeros(matrix.shape[1])
        for block in self._blocks:
            squares += np.einsum("ij,ij->j", matrix[block], matrix[block])
        return squares

    def _scaled(self, block: slice, columns: Indices) -> Floats:
        part = self._X[block, columns]
        if not self._tame:
            part = np.ldexp(part, -self._exponents[columns])
        return np.column_stack([part / self._lengths[columns], self._y[block]])

    def _places(self, columns: Indices, cost: int) -> Indices | None:
        """Where the stored Gram matrix holds these columns and y, if it does.

        The whole of it is computed once doing without has cost half as much.
        """
        wanted = np.append(columns, self.p)
        places = np.searchsorted(self._known, wanted)
        if np.array_equal(self._known.take(places, mode="clip"), wanted):
            return places
        self._spent += cost
        if self.p > _WHOLE_GRAM_COLUMNS or 2 * self._spent < self.p**2:
            return None
        self._compute_gram(np.arange(self.p))
        return wanted

    def _compute_gram(self, columns: Indices) -> None:
        self._known = np.append(columns, self.p)
        upper = np.asfortranarray(np.diag(np.append(self.ridge[columns], 0.0)))
        # Each block is summed on its own: BLAS adding to `upper` might do so row by row.
        square = np.zeros_like(upper)
        for block in self._blocks:
            upper += dsyrk(1.0, self._scaled(block, columns), trans=1, c=square, overwrite_c=True)
        self._gram = upper.T
        self._gram += np.triu(upper, 1)
