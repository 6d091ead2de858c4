"""The inequality f(β) ≥ L(d, b), with its rounding errors. docs/proofs.md derives the margins."""

import math

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.proof.claim import Claim
from exactsubset.proof.node import Diagonal, Node, Terms, among
from exactsubset.proof.scaled import cholesky
from exactsubset.proof.verdict import ProofError, Verdict, require


def check_diagonal(claim: Claim, node: Node, columns: Indices, d: Floats) -> Diagonal:
    data, left_out = claim.data, ~among(node.live, columns)
    spare, shared = claim.dependences.split(node.live, left_out)
    spans = np.array_equal(node.live[~left_out], columns) and np.array_equal(spare, left_out)
    require(spans, "a diagonal is not for a basis of the node's live columns")
    require(((d >= 0) & (d <= 1)).all(), "a diagonal is infeasible: it is not between 0 and 1")
    matrix, error = data.gram(columns)[:-1, :-1] - np.diag(d), data.error(len(d))
    if cholesky(matrix) is not None:
        return Diagonal(columns, d, error, node.live[shared])
    if cholesky(matrix + 2 * len(d) * error * np.eye(len(d))) is not None:
        raise ProofError("a diagonal is within rounding error of infeasible", Verdict.CANNOT_VERIFY)
    raise ProofError("a diagonal is infeasible: Q − D(d) is not positive semidefinite")


def evaluate(claim: Claim, node: Node, columns: Indices, b: Floats) -> Terms:
    """The parts of L(d, b), each moved to the safe side by its rounding error."""
    data, diagonal, basis, inside = claim.data, node.diagonal, node.live, node.inside
    counted, owners = inside, node.units
    if claim.dependences:
        basis = np.union1d(np.intersect1d(node.live, diagonal.columns), diagonal.shared)
        inside, owners = among(basis, node.live[inside]), claim.rules.unit_of[basis]
        counted = inside | among(basis, diagonal.shared)
    require(among(columns, basis).all(), "a bound uses a column that is not live")
    require(np.abs(b).max(initial=0) < 1e100, "a bound has coefficients that would overflow")
    places, d = (
        np.searchsorted(basis, columns),
        diagonal.values[np.searchsorted(diagonal.columns, basis)],
    )
    products = data.products(np.append(-b, 1.0)[None], columns, basis)[0]
    g = products[:-1]
    g[places] += d[places] * b

    error = data.error(len(b))
    allowance = 2 * (diagonal.defect + error) * (1 + float(np.abs(b).sum())) ** 2
    denominators = d - min(claim.most_columns, len(d)) * (2 * diagonal.defect + error)
    terms = np.where(denominators > 0, g * g / denominators, np.inf)
    constant = products[-1] + math.fsum(b * g[places]) - allowance - terms[counted].sum()
    units, n_units = node.free_units(), claim.rules.n_units
    sums = np.bincount(owners[~counted], terms[~counted], n_units)[units].astype(float)
    rank, ranks = claim.least_rank(node), np.full(len(units), float(claim.price.least_rank))
    if claim.price.criterion is not None and (denominators > 0).all():  # the basis is independent
        rank = max(rank, int(inside.sum()))
        ranks = np.maximum(np.bincount(owners[~counted], minlength=n_units)[units], ranks)
    room = claim.room(node)
    return Terms(float(constant), units, sums, ranks, rank, node.taken, room, 2 * allowance)
