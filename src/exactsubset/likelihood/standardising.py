"""X as the kernels hold it: standardised columns, and the dummies of large categories as codes."""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.records import LENIENT, MOST_CATEGORIES, STRICT
from exactsubset.losses.canonical import SOFTMAX, CanonicalRows
from exactsubset.numerics.columns import blocks, lengths_of
from exactsubset.numerics.simd import aligned, padded
from exactsubset.problem.huge_cells import HUGE, middles_and_deviations
from exactsubset.problem.preparing import Prepared

_FEWEST_CODED = 32  # dummies; fewer are quicker as columns
_LOST_IN_SUMS = 5e8  # typical deviations, beside which a column's other cells lose their digits


class Standardised(NamedTuple):
    """The first five are as in `Data`, but by column. The intercepts' columns follow those of X."""

    columns: Floats
    codes: Indices
    values: Floats
    addresses: Indices
    huge: Indices
    centres: Floats  # what was taken from each column
    sizes: Floats  # and what it was then divided by


def standardise(prepared: Prepared, canonical: CanonicalRows, intercepts: Floats) -> Standardised:
    """Each column gets a mean square of 1, but for huge cells; and unless coded, a mean of 0."""
    X, signs = prepared.rows.X, canonical.signs
    sources = np.arange(len(X)) if canonical.sources is None else canonical.sources
    n, height, p, width = len(signs), padded(len(signs)), X.shape[1], X.shape[1] + len(intercepts)
    addresses, (centres, sizes, reach) = np.zeros(width, np.int64), np.zeros((3, width))
    categories = _categories(X, prepared.lengths > 0) if canonical.kind < SOFTMAX else []
    n_codes, code = sum(map(len, categories)), 0
    codes, values = np.full((len(categories), height), n_codes), np.zeros((len(categories), height))
    for number, category in enumerate(categories):
        own_codes, own_values = np.full(len(X), n_codes), np.zeros(len(X))
        for j, rows in category.items():
            sizes[j] = abs(X[rows[0], j]) * math.sqrt(len(rows) * n / len(X) / height)
            own_codes[rows], own_values[rows] = code, X[rows[0], j] / sizes[j]
            addresses[j], code = -1 - 64 * code - number, code + 1
        codes[number, :n], values[number, :n] = own_codes[sources], own_values[sources] * signs

    dense = np.flatnonzero(addresses == 0)
    own, addresses[dense] = dense[dense < p], height * np.arange(len(dense))
    columns = aligned(len(dense), height)
    columns[:, n:], columns[len(own) :, :n] = 0.0, intercepts
    by_column = X.flags.f_contiguous and canonical.sources is None
    for block in () if by_column else blocks(np.broadcast_to(0, (n, p))):
        cells = X[block] if canonical.sources is None else X[sources[block]]
        columns[: len(own), :n][:, block] = (cells[:, own] if categories else cells).T
    for block in blocks(columns[: len(own)]):
        part, at = columns[: len(own)][block, :n], own[block]
        if by_column:
            part[:] = X.T[at]
        centres[at], sizes[at], reach[at] = _centre(part, prepared.intercept)
        sizes[at] /= math.sqrt(height)
        part *= signs / sizes[at, None]
    constant = np.flatnonzero(prepared.lengths == 0)
    columns[addresses[constant] // height], sizes[constant] = 0.0, 1.0
    sizes[p:] = np.linalg.norm(intercepts, axis=1) / math.sqrt(height)
    columns[len(own) :] /= sizes[p:, None]
    doubtful = reach.max() > HUGE and (
        reach.max() > _LOST_IN_SUMS
        or p >= min(len(X), 2000)
        or prepared.huge_cells.hidden_rank(np.arange(p)) is not None
    )
    huge = (reach > HUGE) * (STRICT if doubtful else LENIENT)
    return Standardised(columns, codes, values, addresses, huge, centres, sizes)


def _centre(part: Floats, intercept: bool) -> tuple[Floats, Floats, Floats]:
    """In place. Returns the centres, the lengths without huge cells, and the worst deviations."""
    middles, deviations = middles_and_deviations(part)
    if not intercept:
        middles, deviations = 0 * middles, deviations + np.abs(middles)
    part -= middles[:, None]
    reach, ordinary = np.maximum(part.max(axis=1), -part.min(axis=1)) / deviations, part
    if reach.max() > HUGE:
        ordinary = np.where(np.abs(part) > HUGE * deviations[:, None], 0.0, part)
    shifts = ordinary.mean(axis=1, keepdims=True) * intercept
    if intercept:
        part -= shifts
    lengths = lengths_of(part if ordinary is part else ordinary - shifts)
    return middles + shifts[:, 0], np.where(lengths > 0, lengths, deviations), reach


def _categories(X: Floats, varies: np.ndarray) -> list[dict[int, Indices]]:
    """Long runs of dummies of which no row has two, each with its rows."""
    apart = np.ones(X.shape[1] - 1, dtype=bool)
    for block in blocks(X):
        if np.count_nonzero(apart) < _FEWEST_CODED - 1:
            return []
        present = X[block] != 0
        apart &= ~(present[:, 1:] & present[:, :-1]).any(axis=0)
    found: list[dict[int, Indices]] = []
    for run in np.split(np.arange(X.shape[1]), np.flatnonzero(~apart) + 1):
        if len(run) < _FEWEST_CODED:
            continue
        rows, columns = np.nonzero(X[:, run[0] : run[-1] + 1])
        ends = np.cumsum(np.bincount(columns, minlength=len(run)))[:-1]
        taken = np.ones(len(X), dtype=bool)
        for j, own in zip(
            run.tolist(), np.split(rows[np.argsort(columns, kind="stable")], ends), strict=True
        ):
            if varies[j] and (X[own, j] == X[own[0], j]).all():
                if taken[own].any():
                    found.append({})
                    taken[:] = False
                found[-1][j], taken[own] = own, True
    return [one for one in found if len(one) >= _FEWEST_CODED][:MOST_CATEGORIES]
