"""Allowances for rounding are shares of a column's length, which a few huge cells may set alone."""

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.proof.rows import Rows, lengths_of

HUGE = 1e3  # typical deviations


def standardised(column: Floats, intercept: bool) -> tuple[Floats, float]:
    """The column less its middle, and its typical deviation: both medians of distinct values."""
    values = np.unique(column[:: -(-len(column) // 255)])
    middle = values[(len(values) - 1) // 2]
    distances = (
        np.sort(np.abs(values - middle)) if len(values) > 1 else np.unique(abs(column - middle))
    )
    deviation = float(distances[len(distances) // 2]) or 1.0
    return (column - middle, deviation) if intercept else (column, deviation + abs(middle))


def hidden_rank(rows: Rows, columns: Indices) -> Mask | None:
    """None, unless huge cells or weights hide the rank of these columns of [X y]; then a basis.

    Scaling each row down to the usual size keeps every dependence, and shows the other cells.
    """
    raw, p = rows.raw, rows.X.shape[1]
    if raw.summary:
        if not raw.summary.has_huge_cells:
            return None
        block = np.array([rows.X[:, j] if j < p else rows.y for j in columns])
        nonzero = lengths_of(block) > 0
        return nonzero if _rank(block, 1e-9) < nonzero.sum() else None
    weights = raw.weights if rows.loss.is_quadratic and raw.weights is not None else np.ones(1)
    y = raw.y if rows.loss.is_quadratic else rows.y
    parts = (standardised(raw.X[:, j] if j < p else y, rows.intercept) for j in columns)
    block = np.array([(column / deviation).clip(-1e150, 1e150) for column, deviation in parts])
    if np.abs(block).max(initial=0.0) <= HUGE and weights.max() <= HUGE**2 * weights.min():
        return None
    block = np.vstack([np.ones((int(rows.intercept), len(raw.y))), block])
    levelled = block / np.maximum(np.abs(block).max(axis=0), 1.0)
    if _rank(levelled, 1e-12) <= _rank(block * np.sqrt(weights), 1e-9):
        return None
    ranks = [_rank(levelled[: count + 1], 1e-12) for count in range(len(block))]
    return np.diff(ranks, prepend=0)[int(rows.intercept) :] > 0


def ordinary_squares(rows: Rows) -> float:
    """At most the sum of squares that y would have with no huge cell or weight."""
    if summary := rows.raw.summary:
        return 0.0 if summary.has_huge_cells else np.inf
    size = HUGE * standardised(rows.raw.y, rows.intercept)[1]
    lightest = 1.0 if rows.raw.weights is None else HUGE**2 * float(rows.raw.weights.min())
    return len(rows.y) * lightest * size * size


def _rank(block: Floats, tolerance: float) -> int:
    lengths = lengths_of(block)
    scaled = block[lengths > 0] / lengths[lengths > 0, None]
    return int(np.count_nonzero(np.linalg.svd(scaled.T, compute_uv=False) > tolerance))
