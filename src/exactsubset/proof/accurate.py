"""Least squares past the digits of a Gram matrix. docs/proofs.md derives the margins.

The solver proposes weights that make each column orthogonal to those before it. Any weights keep
the span. They are applied here with twice the digits, and what is left is tested in float64.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.numerics.compiling import kernel
from exactsubset.proof.huge_cells import hidden_rank
from exactsubset.proof.proposals.squares import Eliminator
from exactsubset.proof.rows import Rows, lengths_of
from exactsubset.proof.scaled import ROUNDOFF, blocked_gram, cholesky
from exactsubset.proof.verdict import ProofError, Verdict

LARGEST_WEIGHT = 1e6  # ‖a‖₁ of a combination
LARGEST_COEFFICIENTS = 1e16  # ‖β‖₁, where a column is dependent but is no combination
_NEARLY_SINGULAR = 1e-7
_MOST_ENTRIES = 50_000_000


class Combination(NamedTuple):
    """A scaled column is `weights` times a scaled basis, to within a length of `error`."""

    weights: Floats
    error: float


class Fit(NamedTuple):
    bound: float  # on ½‖y − Xβ‖² + ½ρ‖β‖²
    kept: Mask  # the columns that add to the rank of those before them
    conventional: bool  # whether a column was taken as dependent
    weights: Floats  # about the best β, for y and columns of length 1
    residual: Floats  # of that β, at length 1
    blur: float  # how far that may be from the exact residual


class _Residuals(NamedTuple):
    """Columns of length 1, each less its `weights` times the earlier ones."""

    directions: Floats
    lengths: Floats
    errors: Floats  # in those, beyond one rounding of each entry
    weights: Floats


@intrinsic
def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    double = numba.float64
    return double(double, double, double), lambda _, builder, __, values: builder.fma(*values)


@kernel("f8[:, ::1], f8[:, ::1], f8[:, ::1], f8[:, ::1]", fastmath=False)
def _combine(columns: Floats, high: Floats, low: Floats, sums: Floats) -> None:
    """sums += (high + low) @ columns, by Ogita, Rump and Oishi's compensated product."""
    lost = np.empty(columns.shape[1])
    for j in range(len(sums)):
        lost[:], own = 0.0, sums[j]
        for i in range(len(columns)):
            a, a_low, column = high[j, i], low[j, i], columns[i]
            for r in range(len(own) if a != 0.0 else 0):
                product = a * column[r]
                total = own[r] + product
                part = total - own[r]
                error = (own[r] - (total - part)) + (product - part)
                lost[r] += error + _fma(a_low, column[r], _fma(a, column[r], -product))
                own[r] = total
        for r in range(len(own)):
            own[r] += lost[r]


def combine(columns: Floats, high: Floats, low: Floats | None = None) -> tuple[Floats, float]:
    """(high + low) @ columns; and its error beyond one rounding, as a share of the terms' sizes."""
    low = np.zeros_like(high) if low is None else np.where(abs(low) <= abs(high) / 2**51, low, 0.0)
    sums = np.zeros((len(high), columns.shape[1]))
    _combine(np.ascontiguousarray(columns), high.copy(), low.copy(), sums)
    return sums, ((len(columns) + 4) * ROUNDOFF) ** 2


class Accurate:
    """Answers about sorted sets of columns of [X; √ρ I]."""

    def __init__(self, rows: Rows, rho: float) -> None:
        self._rows, self._p = rows, rows.X.shape[1]
        self._root = math.nextafter(math.sqrt(rho), 0.0)  # a smaller ridge only lowers a bound
        self._eliminator = Eliminator(rows.X, rows.y, rho, rows.resolution)

    def fit(self, columns: Indices, drop: bool) -> Fit:
        """With `drop`, a column that is a combination of earlier ones is taken as exactly that."""
        found, kept, y_length = self._eliminate(columns, drop)
        directions, lengths, errors, weights = found
        fit = Fit(0.0, kept, False, weights[-1, :-1], directions[-1], math.inf)
        if lengths.min() < _NEARLY_SINGULAR:
            shown = hidden_rank(self._rows, np.append(columns, self._p))
            if shown is not None:
                return fit._replace(kept=shown[:-1])
        combined = self._are_combinations(found, columns)[:-1] & drop
        gram, error = blocked_gram(directions[np.append(kept, True)])
        blurs = error + (errors / (lengths + 1e-300))[np.append(kept, True)]
        # Then the exact directions have a Gram matrix of at least a third of the identity.
        orthogonal = cholesky(gram[:-1, :-1] - 0.5 * np.eye(kept.sum())) is not None
        if (combined & kept).any() or not (orthogonal and blurs[:-1].sum() < 0.05):
            raise ProofError("a fit is too ill-conditioned to bound", Verdict.CANNOT_VERIFY)
        along = math.sqrt(3 * np.square(np.abs(gram[-1, :-1]) + blurs[:-1] + blurs[-1]).sum())
        singular = (lengths + errors)[:-1][~(kept | combined)].max(initial=0.0)
        left = (lengths[-1] - errors[-1]) * math.sqrt(max(1 - along**2, 0.0))
        left = (left - LARGEST_COEFFICIENTS * singular) * y_length
        bound = 0.5 * left * left * (1 - 12 * ROUNDOFF) if left > 1e-150 else 0.0
        conventional = bool(bound and errors[:-1][~kept].any())
        return fit._replace(bound=bound, conventional=conventional, blur=along + 2 * blurs[-1])

    def fit_with_signs(self, columns: Indices, signs: Floats | None) -> Fit:
        """The plain fit of some columns bounds all, if each other would move against its sign."""
        whole = self.fit(columns, drop=True)
        if signs is None or (used := self._eliminator.columns_in_use(columns, signs)).all():
            return whole
        fit = self.fit(columns[used], drop=True)
        others = self._block(columns[~used])[0][:-1, : len(self._rows.y)]
        slopes = others @ fit.residual[: others.shape[1]] * signs[columns[~used]]
        margins = (fit.blur + (others.shape[1] + 8) * ROUNDOFF) * lengths_of(others)
        holds = (slopes <= -margins).all() and fit.bound > whole.bound
        return whole._replace(bound=fit.bound, conventional=not fit.kept.all()) if holds else whole

    def combination(self, column: int, basis: Indices, widening: float = 1.0) -> Combination | None:
        """How the column counts as a combination of the basis, if it does. A zero column does."""
        columns = np.append(basis, column).astype(np.int64)
        found = self._eliminate(columns, True, widening, only=len(basis))[0]
        is_one = self._are_combinations(found, columns, widening)[0]
        if not is_one or hidden_rank(self._rows, columns) is not None:
            return None
        weights = found.weights[0, : len(basis)]
        error = found.lengths[0] + found.errors[0] + 4 * ROUNDOFF * (1 + np.abs(weights).sum())
        return Combination(weights, float(error))

    def project(self, inside: Indices, others: Indices) -> tuple[Floats, float, float] | None:
        """The Gram matrix of these columns and y, once the `inside` ones are nearly projected out.

        What is left of y is stretched, by dividing its square by the second value. The last is the
        error in each entry.
        """
        columns = np.append(inside, others)
        found, kept, _ = self._eliminate(columns, True, count=len(inside))
        if not kept[: len(inside)].all() or (
            found.lengths[-1] < _NEARLY_SINGULAR
            and hidden_rank(self._rows, np.append(inside, self._p)) is not None
        ):
            return None
        sizes = np.ones(len(columns) + 1)
        sizes[: len(inside)] = found.lengths[: len(inside)]
        sizes[-1] = max(found.lengths[-1], found.errors[-1] / ROUNDOFF)
        gram, error = blocked_gram(found.directions * (found.lengths / sizes)[:, None])
        if not gram.diagonal().max() < 1 + 1e-9:
            return None
        scale = float(sizes[-1] ** 2) * (1 - 2 * error)
        return gram, scale, error + 2 * float((found.errors / sizes).max())

    def residuals(self, columns: Indices, coef: Floats) -> tuple[Floats, float]:
        """y − Xβ, and the length of its error beyond one rounding of each entry."""
        block = np.vstack([self._rows.X[:, columns].T, self._rows.y])
        (residuals,), error = combine(block, weights := np.append(-coef, 1.0)[None])
        return residuals, error * float(np.abs(weights[0]) @ lengths_of(block))

    def _block(self, columns: Indices) -> tuple[Floats, Indices]:
        """These columns and y, with the ridge's rows, times 2^−exponents."""
        rows, n_ridge = self._rows, len(columns) * (self._root > 0)
        if (len(rows.y) + n_ridge) * len(columns) > _MOST_ENTRIES + rows.X.size:
            cause = f"a precise step on {len(columns)} columns needs too much memory"
            raise ProofError(cause, Verdict.CANNOT_VERIFY)
        block = np.vstack([rows.X[:, columns].T, rows.y])
        ridge = self._root * np.eye(len(block), n_ridge) * (lengths_of(block) > 0)[:, None]
        block = np.hstack([block, ridge])
        exponents = np.frexp(np.abs(block).max(axis=1))[1].astype(np.int64)
        return np.ldexp(block, -exponents[:, None]), exponents

    def _eliminate(
        self, columns: Indices, drop: bool, widening: float = 1.0, count: int | None = None,
        only: int | None = None,
    ) -> tuple[_Residuals, Mask, float]:  # fmt: skip
        """Of the columns and y, or `only` one; those kept, among the first `count`; y's length."""
        block, exponents = self._block(columns)
        count, size = len(columns) if count is None else count, len(block)
        coefs, kept = self._eliminator.eliminate(columns, exponents, drop * widening, count)
        usable = np.tri(size, k=-1, dtype=bool) & np.append(kept, False) & (np.arange(size) < count)
        wanted = slice(None) if only is None else slice(only, only + 1)
        high, low = np.where(usable, coefs, 0.0)[:, wanted]
        left, error = combine(block, np.eye(size)[wanted] - high, -low)
        sizes, lengths = _exact_lengths(block), _exact_lengths(left)
        own = np.where(sizes > 0, sizes, 1.0)[wanted]
        weights = high * sizes / own[:, None]
        errors = error * ((sizes[wanted] > 0) + np.abs(weights).sum(axis=1))
        directions = left / np.where(lengths > 0, lengths, 1.0)[:, None]
        found = _Residuals(directions, lengths / own, errors, weights)
        return found, kept, math.ldexp(sizes[-1], int(exponents[-1]))

    def _are_combinations(self, found: _Residuals, columns: Indices, widening: float = 1.0) -> Mask:
        """For every row of `found`, or its only one, which is then that of the last column."""
        resolution = widening * self._rows.resolution[np.append(columns, self._p)]
        own, weights = (
            resolution[-2] if len(found.lengths) < len(resolution) else resolution,
            abs(found.weights),
        )
        near = found.lengths + found.errors <= own + weights @ resolution
        return np.asarray(near & (weights.sum(axis=1) <= LARGEST_WEIGHT))


def _exact_lengths(block: Floats) -> Floats:
    """Of each row. The last, which a bound rests on, is good to two roundings."""
    lengths = np.sqrt(np.square(block).sum(axis=1))
    lengths[-1] = math.sqrt(math.fsum(np.square(block[-1]).tolist()))
    return lengths
