"""Least squares to about 28 digits, for the questions that float64 cannot settle.

"Scaled" means that y and each column of the stacked matrix [X; √ρ I] are divided by their lengths.

One convention: a column counts as exactly a combination of others when, scaled,
‖x − X_basis a‖ ≤ r + Σ rᵢ|aᵢ| for some a with ‖a‖₁ ≤ LARGEST_WEIGHT, where r and rᵢ are the
columns' own resolutions.
One assumption, made only for columns that are dependent to 20 digits: scaled coefficients have
‖β‖₁ ≤ LARGEST_COEFFICIENTS, past which the data's own rounding decides the fit.
Neither is made, and no bound is given, where huge cells alone make columns look dependent.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.numerics.columns import RESOLUTION, lengths_of
from exactsubset.numerics.double_double import (
    REFLECTION_ERROR,
    reflect,
    regress_each,
    solve_last,
    subtract_columns,
)
from exactsubset.runtime.stopping import StoppedError, finishing, stop_if_due

LARGEST_WEIGHT = 1e6
LARGEST_COEFFICIENTS = 1e16
# A column is tested again once a column of its basis is itself replaced, with this much more room.
CHAIN_WIDENING = 4.0
# Every bound stays true when multiplied by this: room for a caller's changes of units.
SPARE = 1 + 2.0**-49
_SINGULAR = 1e20
_NOISE = 1e-29  # what double-double leaves of a column that is exactly dependent
_NEARLY_SINGULAR = 1e7  # past this, huge cells may be the cause
_LARGEST_BLUR = 1e-9  # of fitted values, as a share of the length of y
_CHUNK_ROWS = 1024
_WORK_BETWEEN_STOPS = 20_000_000  # multiplications: a few hundredths of a second
_ROUND_DOWN = 1 - 2.0**-49

# For columns of [X y]: None, unless huge cells hide their rank; and then the independent ones.
HiddenRank = Callable[[Indices], Mask | None]


class Bound(NamedTuple):
    """A lower bound, and whether it rests on the convention or the assumption."""

    value: float
    conventional: bool
    kept: Mask  # the columns that add to the rank of those before them


class Fit(NamedTuple):
    coef: Floats
    objective: float
    bound: float
    kept: Mask


class Combination(NamedTuple):
    """A scaled column is `weights` times a scaled basis, to within a length of `error`."""

    weights: Floats
    error: float


class Projection(NamedTuple):
    """The scaled Gram matrix of some columns and then y, once others are projected out.

    What is left of y is stretched to a length of at most 1, by dividing its square by `scale`.
    """

    gram: Floats
    scale: float


class _Matrix(NamedTuple):
    """Columns of X and then y, times 2^−exponents, after some reflections."""

    parts: Floats  # [high or low, column, row]
    exponents: Indices
    reflections: int


class _Solution(NamedTuple):
    coef: Floats
    bound: Bound
    nearly_singular: bool  # whether the columns and y are dependent, or almost


class PreciseData:
    """Precise answers about sets of columns, given as sorted int64 arrays. Thread-safe.

    Once the call must stop, long work ends early: `lower_bound` gives 0, and `combination`
    and `project` None. `fit` always finishes. No other result depends on what was called before.
    """

    def __init__(
        self,
        X: Floats,
        y: Floats,
        rho: float,
        resolution: float | Floats = RESOLUTION,
        hidden_rank: HiddenRank | None = None,
    ) -> None:
        self.X, self.y, self.rho = X, y, rho
        self.resolution = np.broadcast_to(resolution, X.shape[1] + 1)
        self._hidden_rank = hidden_rank
        self._root = math.sqrt(rho)
        root = Fraction(self._root)
        self._root_low = float((Fraction(rho) - root**2) / (2 * root)) if rho else 0.0
        self._factor: _Matrix | None = None
        self._lock = threading.Lock()
        self.combined: set[int] = set()  # the columns that have counted as combinations

    def lower_bound(self, columns: Indices) -> float:
        """No β on these columns has a smaller objective. No column is called dependent."""
        return self.bound(columns, drop=False).value

    def bound(self, columns: Indices, *, drop: bool, often: bool = True) -> Bound:
        """The bound of `fit` if `drop`, or else of `lower_bound`, without the objective."""
        try:
            matrix = self._stack(columns, often)
            weight = LARGEST_WEIGHT if drop else 0.0
            found = _solve(matrix, self.resolution[columns], weight)
            return self._withheld(columns, found) or found.bound
        except StoppedError:
            return Bound(0.0, False, np.zeros(len(columns), dtype=bool))

    def combination(
        self, column: int, basis: Indices, widening: float = 1.0, often: bool = True
    ) -> Combination | None:
        """How the column counts as a combination of the basis, if it does. A zero column does."""
        columns = np.append(basis, column).astype(np.int64)
        try:
            parts = self._stack(columns, often).parts[:, :-1].copy()
            lengths, resolution = _lengths(parts), widening * self.resolution[columns]
            kept, combined = _reflect(parts, resolution, LARGEST_WEIGHT)
        except StoppedError:
            return None
        if not combined[-1] or self._hidden(columns) is not None:
            return None
        self.combined.add(int(column))
        work, weights = np.empty((2, parts.shape[2])), np.zeros(len(basis))
        square, _ = solve_last(parts[0], parts[1], kept, lengths, work)
        length = lengths[-1] or 1.0
        weights[kept] = work[0, : len(kept)] * lengths[kept] / length
        return Combination(
            weights, math.sqrt(square) / length + 2.0**-51 * (1 + abs(weights).sum())
        )

    def is_combination(self, column: int, basis: Indices, widening: float = 1.0) -> bool:
        return self.combination(column, basis, widening) is not None

    def fit(self, columns: Indices, *, often: bool = False) -> Fit:
        """The coefficients (one for each of `columns`), their objective, and a lower bound.

        A column that is a combination of earlier ones gets exactly 0. `often` says that many fits
        will follow, so that reducing all of tall data once is worth its cost.
        """
        matrix = None
        with suppress(StoppedError):
            matrix = self._stack(columns, True) if often else None
        with finishing():
            return self._fit(columns, matrix or self._stack(columns, False))

    def _fit(self, columns: Indices, matrix: _Matrix) -> Fit:
        found = _solve(matrix, self.resolution[columns], LARGEST_WEIGHT)
        coef, bound = found.coef, (withheld := self._withheld(columns, found)) or found.bound
        self.combined.update(columns[~bound.kept].tolist())
        objective = self.objective(columns, coef)
        if withheld:  # centring has blurred the other cells
            return Fit(
                coef, (math.sqrt(objective) + self._blur(columns, coef)) ** 2, 0.0, bound.kept
            )
        if not objective <= bound.value * (1 + 1e-9):
            # Coefficients too large to round may fit worse than those of fewer columns.
            fewer = _solve(matrix, self.resolution[columns], 1e300).coef
            if not np.array_equal(fewer, coef) and self.objective(columns, fewer) < objective:
                coef, objective = fewer, self.objective(columns, fewer)
        return Fit(coef, objective, min(bound.value, objective), bound.kept)

    def project(self, inside: Indices, others: Indices) -> Projection | None:
        """The entries are as good as those of a Gram matrix of so many rows as there are columns.

        None unless the `inside` columns are clearly independent. Neither set need be sorted.
        """
        count = len(inside)
        try:
            matrix = self._stack(np.append(inside, others), True)
            parts = np.ascontiguousarray(matrix.parts).copy()
            lengths = _lengths(parts)
            kept, _ = _reflect(parts, self.resolution[inside], LARGEST_WEIGHT)
            if len(kept) < count or not lengths.all():
                return None
            work = np.empty((2, parts.shape[2]))
            weight = 3 * math.sqrt(count * solve_last(parts[0], parts[1], kept, lengths, work)[1])
            rest = _triangle([_Matrix(parts[:, count:, count:], matrix.exponents, 0)])
        except StoppedError:
            return None
        # The least length beside which the error of the reflections is one rounding.
        least = REFLECTION_ERROR * (matrix.reflections + len(lengths)) * (1 + weight) * 2.0**53
        if not least <= 1:
            return None
        columns = rest.parts[0] / lengths[count:, None]
        length = max(float(np.linalg.norm(columns[-1])) * (1 + 1e-13), least)
        if length * _NEARLY_SINGULAR < 1 and self._hidden(np.append(inside, -1)) is not None:
            return None
        columns[-1] /= length
        return Projection(columns @ columns.T, length**2)

    def slack(self, columns: Indices, coef: Floats) -> float:
        """The objective that a perfect fit with these coefficients could show, from rounding."""
        if self._hidden(np.append(columns, -1)) is not None:
            return 0.0
        length = math.sqrt(np.square(self.y).sum())
        return 0.5 * min(_LARGEST_BLUR * length, self._blur(columns, coef)) ** 2

    def objective(self, columns: Indices, coef: Floats) -> float:
        """½‖y − Xβ‖² + ½ρ‖β‖² for the coefficients of these columns; infinite on overflow."""
        with np.errstate(all="ignore"):
            squares = np.square(self.residual(columns, coef)).sum()
            total = 0.5 * float(squares + np.square(self._root * np.asarray(coef)).sum())
        return math.inf if math.isnan(total) else total

    def residual(self, columns: Indices, coef: Floats) -> Floats:
        """y − Xβ, as if computed with twice the digits and then rounded."""
        coef = np.array(coef, dtype=np.float64)
        residual = np.empty(len(self.y))
        for rows, block in self._blocks(columns, 4 * _CHUNK_ROWS):
            work = np.zeros((3, block.shape[1]))
            work[0] = block[-1]
            subtract_columns(block, coef, work)
            residual[rows] = work[0]
        return residual

    @finishing()
    def eliminate(
        self, columns: Indices, exponents: Indices, widening: float, count: int
    ) -> tuple[Floats, Mask]:
        """Both parts of each column's fit by the kept ones before it, and then y's; and those kept.

        The coefficients are for columns times 2^−exponents. Only the first `count` may be kept,
        and none that is a combination at `widening` times the resolutions.
        """
        matrix, size = self._stack(columns, True), len(columns) + 1
        parts, coefs = np.ascontiguousarray(matrix.parts).copy(), np.zeros((2, size, size))
        resolution = widening * self.resolution[columns[:count]]
        kept, _ = _reflect(parts, resolution, LARGEST_WEIGHT * (widening > 0), _NOISE)
        regress_each(parts[0], parts[1], kept, np.empty((2, parts.shape[2])), coefs)
        powers = matrix.exponents - exponents
        return np.ldexp(coefs, powers[:, None] - powers), np.isin(np.arange(size - 1), kept)

    def _blur(self, columns: Indices, coef: Floats) -> float:
        """How far the rounding of the data could move the residuals."""
        sizes = np.abs(coef) * lengths_of(self.X[:, columns].T)
        own = self.resolution[-1] * math.sqrt(np.square(self.y).sum())
        return float(own + self.resolution[columns] @ sizes)

    def _hidden(self, columns: Indices) -> Mask | None:
        """−1 stands for y."""
        numbers = columns.astype(np.int64) % (self.X.shape[1] + 1)
        return None if self._hidden_rank is None else self._hidden_rank(numbers)

    def _withheld(self, columns: Indices, found: "_Solution") -> Bound | None:
        kept = self._hidden(np.append(columns, -1)) if found.nearly_singular else None
        return None if kept is None else Bound(0.0, False, kept[:-1])

    def _blocks(self, columns: Indices, height: int) -> Iterator[tuple[slice, Floats]]:
        """Copies of a few rows at a time of these columns and y, transposed."""
        for start in range(0, len(self.y), height):
            rows = slice(start, start + height)
            block = np.empty((len(columns) + 1, len(self.y[rows])))
            block[:-1], block[-1] = self.X[rows, columns].T, self.y[rows]
            yield rows, block

    def _reduce(self, columns: Indices) -> _Matrix:
        """These columns and y with the same inner products, and no more rows than one chunk."""
        height = max(_CHUNK_ROWS, 4 * len(columns))
        largest = np.zeros(len(columns) + 1)
        largest[:-1] = self._root
        for _, block in self._blocks(columns, height):
            np.maximum(largest, np.abs(block).max(axis=1), out=largest)
        exponents = np.frexp(largest)[1].astype(np.int64)
        # Merging equals, as in a binary counter, keeps the error logarithmic in the rows.
        pending: list[_Matrix] = []
        for number, (_, block) in enumerate(self._blocks(columns, height), start=1):
            parts = np.zeros((2, *block.shape))
            np.ldexp(block, -exponents[:, None], out=parts[0])
            pending.append(_Matrix(parts, exponents, 0))
            if len(self.y) <= height:
                return pending[0]
            pending[-1] = _triangle(pending[-1:])
            merged = (number & -number).bit_length()
            if merged > 1:
                pending[-merged:] = [_triangle(pending[-merged:])]
        return _triangle(pending)

    def _stack(self, columns: Indices, often: bool) -> _Matrix:
        """These columns and y, with the ridge's rows below."""
        (n, p), width = self.X.shape, len(columns)
        if often and n >= 2 * p and (p <= 8 * width or n * p * p <= 10 * _WORK_BETWEEN_STOPS):
            with self._lock:
                if self._factor is None:
                    self._factor = _triangle([self._reduce(np.arange(p))])
            whole, chosen = self._factor, np.append(columns, p).astype(np.int64)
            matrix = _Matrix(whole.parts[:, chosen], whole.exponents[chosen], whole.reflections)
        else:
            matrix = self._reduce(columns)
        if not self.rho:
            return matrix
        ridge = np.zeros((2, width + 1, width))
        nonzero = np.flatnonzero(matrix.parts[0, :-1].any(axis=1))
        for part, root in zip(ridge, (self._root, self._root_low), strict=True):
            part[nonzero, nonzero] = np.ldexp(root, -matrix.exponents[nonzero])
        return matrix._replace(parts=np.concatenate([matrix.parts, ridge], axis=2))


def accurate_product(X: Floats, columns: Indices, coef: Floats, constant: float) -> Floats:
    """X[:, columns]·coef + constant, as if computed with twice the digits and then rounded."""
    return PreciseData(X, np.broadcast_to(constant, len(X)), 0.0).residual(columns, -coef)


def _lengths(parts: Floats) -> Floats:
    return np.sqrt(np.einsum("ij,ij->i", parts[0], parts[0]))


def _reflect(
    parts: Floats, resolution: Floats, largest_weight: float, noise: float = 0.0
) -> tuple[Indices, Mask]:
    """Factor in place the columns that have a resolution: those of R, and the combinations."""
    count = len(resolution)
    kept, combined, rank = np.empty(count, dtype=np.int64), np.zeros(count, dtype=bool), 0
    arrays = parts[0], parts[1], kept, combined
    lengths, work = _lengths(parts), np.empty((2, parts.shape[2]))
    blurs = resolution * lengths[:count]
    step = max(1, _WORK_BETWEEN_STOPS // max(parts[0].size, 1))
    for start in range(0, count, step):
        stop_if_due()
        stop = min(count, start + step)
        rank = reflect(*arrays, rank, start, stop, lengths, blurs, largest_weight, noise, work)
    return kept[:rank], combined


def _triangle(matrices: list[_Matrix]) -> _Matrix:
    """The triangular factor of these matrices, one above another."""
    parts = np.ascontiguousarray(np.concatenate([matrix.parts for matrix in matrices], axis=2))
    if not parts.shape[2]:
        parts = np.zeros((2, parts.shape[1], 1))
    rank = len(_reflect(parts, np.zeros(parts.shape[1]), 0.0)[0])
    reflections = rank + max(matrix.reflections for matrix in matrices)
    return _Matrix(parts[:, :, : max(rank, 1)].copy(), matrices[0].exponents, reflections)


def _solve(matrix: _Matrix, resolution: Floats, largest_weight: float) -> _Solution:
    """Fit the last column by the others.

    The computed R is exact for columns moved by γ of their lengths, so in scaled units every β has
    ‖y − Xβ‖ ≥ √(r² + t²) − γ(1 + ‖β‖₁), with r the computed residual and t = ‖R(β − β̂)‖. With
    κ = √q‖R⁻¹‖, ‖β‖₁ ≤ κ(1 + t), and the minimum over t is at least r − γ(1 + 2κ).
    """
    parts, exponents = matrix.parts.copy(), matrix.exponents
    lengths, width = _lengths(parts), parts.shape[1] - 1
    kept, combined = _reflect(parts, resolution, largest_weight)
    work = np.empty((2, parts.shape[2]))
    square, inverse_square = solve_last(parts[0], parts[1], kept, lengths, work)
    coef = np.zeros(width)
    with np.errstate(all="ignore"):
        coef[kept] = np.ldexp(work[0, : len(kept)], exponents[-1] - exponents[kept])
    if not np.isfinite(coef).all():
        coef[:] = 0.0

    weight = 3 * math.sqrt(len(kept) * inverse_square)  # 2κ, and the error in computing it
    dropped = np.count_nonzero(lengths[:-1][combined])
    singular = len(kept) + dropped < np.count_nonzero(lengths[:-1]) or not weight <= _SINGULAR
    if singular:
        weight = LARGEST_COEFFICIENTS
    error = REFLECTION_ERROR * (matrix.reflections + len(kept) + 1) * (1 + weight) * lengths[-1]
    length = math.ldexp(max(0.0, math.sqrt(square) * _ROUND_DOWN - error), int(exponents[-1]))
    value = 0.5 * length * length
    independent = np.zeros(width, dtype=bool)
    independent[kept] = True
    nearly = singular or dropped or weight > _NEARLY_SINGULAR
    nearly = bool(nearly or math.sqrt(square) * _NEARLY_SINGULAR < lengths[-1] * (1 + weight))
    if value < 1e-300:  # may have been rounded up
        return _Solution(coef, Bound(0.0, False, independent), nearly)
    return _Solution(coef, Bound(value, bool(singular or dropped), independent), nearly)
