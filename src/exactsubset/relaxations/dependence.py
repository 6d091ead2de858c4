"""Exactly dependent columns, for ρ = 0.

Q − D(d) ⪰ 0 forces dᵢ = 0 on every column that appears in a null vector of X. On the primal side,
adding null vectors to V drives those columns' z to 0 at no cost. So DCL treats them as free, and
what remains is the relaxation of the other columns with the free ones projected out.
"""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from exactsubset.arrays import Floats, Indices
from exactsubset.relaxations.scaled import Scaled


@dataclass(frozen=True, eq=False)
class Reduction:
    """All in the units of the scaled problem."""

    kept: Indices  # the columns that are in no dependence
    X: Floats  # those columns and y, with the free ones projected out
    y: Floats
    basis: Indices  # free columns that span all the free ones
    transfer: Floats  # the projections of [X y], as coefficients on the basis
    null: Floats  # rows: a few null vectors, which together touch every free column
    drift: float  # how far the length of a residual may be out; infinite if the rank is in doubt


def reduce(problem: Scaled, resolution: Floats) -> Reduction | None:
    """None if the columns are independent."""
    used = np.flatnonzero(~problem.empty)
    if not len(used):
        return None
    triangle, order = scipy.linalg.qr(
        problem.columns(used), mode="raw", pivoting=True, overwrite_a=True, check_finite=False
    )[1:]
    order = used[order]
    noise = max(problem.error, 8 * float(resolution[used].max()))
    rank = max(int(np.count_nonzero(np.abs(np.diag(triangle)) > noise)), 1)
    if rank == len(used):
        return None
    leading, extra = order[:rank], order[rank:]
    inverse = scipy.linalg.lapack.dtrtri(triangle[:rank, :rank])[0]
    sensitivity = np.linalg.norm(inverse, axis=1)
    weights = np.abs(inverse @ triangle[:rank, rank:])
    involved = (weights > noise * np.outer(sensitivity, 1 + weights.sum(axis=0))).any(axis=1)
    involved[weights.argmax(axis=0)] = True
    basis, kept = leading[involved], np.sort(leading[~involved])

    spanning = problem.columns(basis)
    orthogonal, upper = np.linalg.qr(spanning)

    def project(block: Floats) -> tuple[Floats, Floats]:
        """Coefficients on the basis, refined once, and what is left over."""
        coef = scipy.linalg.solve_triangular(upper, orthogonal.T @ block)
        coef += scipy.linalg.solve_triangular(upper, orthogonal.T @ (block - spanning @ coef))
        return coef, block - spanning @ coef

    combinations, leftover = project(problem.columns(extra))
    # Columns that differ by more than storing them explains could fit y through that difference.
    allowed = resolution[extra] + resolution[basis] @ np.abs(combinations)
    exact = bool((np.linalg.norm(leftover, axis=0) <= allowed).all())
    transfer, rest = project(np.column_stack([problem.columns(kept), problem.y]))
    null = np.zeros((min(len(extra), 4), problem.p))
    null[:, extra] = np.random.default_rng(0).standard_normal((len(null), len(extra)))
    null[:, basis] = -null[:, extra] @ combinations.T
    drift = noise * (1 + float(sensitivity.sum())) if exact else np.inf
    return Reduction(kept, rest[:, :-1], rest[:, -1].copy(), basis, transfer, null, drift)


def lift(
    reduction: Reduction, factor: Floats, k: int, spare: float, most: float = np.inf
) -> Floats:
    """A factor [b V] of the whole problem from one of the reduced problem.

    If the kept columns use up the budget, about a share `spare` of it is first taken from them.
    The dependent columns use at `most` this much of it.
    """
    if np.count_nonzero(factor[0]) >= k:
        factor = np.vstack([factor, np.sqrt(spare) * factor[0]])
    squares = np.sum(factor**2, axis=0)
    room = k - float(np.sum(factor[0] ** 2 / np.where(squares > 0, squares, 1.0)))
    whole = np.zeros((len(factor), reduction.null.shape[1]))
    whole[:, reduction.kept] = factor
    whole[:, reduction.basis] = -factor @ reduction.transfer[:, :-1].T
    whole[0, reduction.basis] += reduction.transfer[:, -1]
    touch = np.maximum(np.sum(reduction.null[:, reduction.basis] ** 2, axis=0), 1e-100)
    need = float(np.sum(whole[0, reduction.basis] ** 2 / touch))
    return np.vstack([whole, np.sqrt(2 * need / max(min(room, most), 1e-100)) * reduction.null])
