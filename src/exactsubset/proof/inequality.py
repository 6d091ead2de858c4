"""The inequality f(β) ≥ L(d, b), with its rounding errors. docs/proofs.md derives the margins."""

import math

import numpy as np
from scipy.linalg.lapack import dpotrf

from exactsubset.problem import Floats, Indices
from exactsubset.proof.node import Diagonal, Node, Terms, among
from exactsubset.proof.scaled import ScaledData
from exactsubset.proof.verdict import ProofError, Verdict, require


def cholesky(matrix: Floats) -> Floats | None:
    """L, with LLᵀ within (q + 2)u of each entry of a matrix whose diagonal is at most 1."""
    factor, info = dpotrf(matrix, lower=True, clean=True) if len(matrix) else (matrix, 0)
    # Some LAPACKs let a NaN through, but it always reaches the diagonal.
    return factor if info == 0 and (factor.diagonal() > 0).all() else None


def check_diagonal(data: ScaledData, node: Node, columns: Indices, d: Floats) -> Diagonal:
    require(np.array_equal(columns, node.live), "a diagonal is not for the node's live columns")
    require(((d >= 0) & (d <= 1)).all(), "a diagonal is infeasible: it is not between 0 and 1")
    matrix, error = data.gram(columns)[:-1, :-1] - np.diag(d), data.error(len(d))
    if cholesky(matrix) is not None:
        return Diagonal(columns, d, error)
    if cholesky(matrix + 2 * len(d) * error * np.eye(len(d))) is not None:
        raise ProofError("a diagonal is within rounding error of infeasible", Verdict.CANNOT_VERIFY)
    raise ProofError("a diagonal is infeasible: Q − D(d) is not positive semidefinite")


def evaluate(data: ScaledData, node: Node, columns: Indices, b: Floats, most_columns: int) -> Terms:
    """The parts of L(d, b), each moved to the safe side by its rounding error."""
    require(among(columns, node.live).all(), "a bound uses a column that is not live")
    require(np.abs(b).max(initial=0) < 1e100, "a bound has coefficients that would overflow")
    diagonal, places = node.diagonal, np.searchsorted(node.live, columns)
    d = diagonal.values[np.searchsorted(diagonal.columns, node.live)]
    products = data.products(np.append(-b, 1.0)[None], columns, node.live)[0]
    g = products[:-1]
    g[places] += d[places] * b

    error = data.error(len(b))
    allowance = 2 * (diagonal.defect + error) * (1 + float(np.abs(b).sum())) ** 2
    denominators = d - min(most_columns, len(d)) * (2 * diagonal.defect + error)
    terms = np.where(denominators > 0, g * g / denominators, np.inf)
    constant = products[-1] + math.fsum(b * g[places]) - allowance - terms[node.inside].sum()
    units = node.free_units()
    sums = np.bincount(node.units[~node.inside], terms[~node.inside])[units].astype(float)
    return Terms(float(constant), units, sums, max(node.room, 0), 2 * allowance)


def value(terms: Terms) -> float:
    return terms.constant - float(_leaders(terms)[: terms.room].sum())


def opposite_values(terms: Terms, forced_in: Indices, forced_out: Indices) -> Floats:
    """The bound with each of `forced_in` left out, and then with each of `forced_out` taken."""
    leaders, room = _leaders(terms), terms.room
    # The room + 1 largest terms but one, summed so that a huge term is never subtracted.
    before = np.append(0.0, np.cumsum(leaders[:-1]))
    all_but = before + np.append(np.cumsum(leaders[:0:-1])[::-1], 0.0)
    left_out = terms.values[np.searchsorted(terms.units, forced_in)]
    without = all_but[np.searchsorted(-leaders[:-1], -left_out)]
    taken = terms.values[np.searchsorted(terms.units, forced_out)]
    if room == 0:
        return np.append(terms.constant - without, np.full(len(taken), np.inf))
    within = before[room - 1] + np.minimum(taken, leaders[room - 1])
    return terms.constant - np.append(without, within)


def _leaders(terms: Terms) -> Floats:
    """The room + 1 largest terms, descending, made up with zeros."""
    padded = np.append(terms.values, np.zeros(terms.room + 1))
    return -np.sort(np.partition(-padded, terms.room)[: terms.room + 1])
