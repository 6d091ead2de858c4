"""What a model is fitted to: rows, or a summary that stands for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.problem import Floats, Indices, check_data


@dataclass(frozen=True, eq=False)
class Rows:
    """Checked data; see `make_rows`."""

    X: Floats
    y: Floats
    weights: Floats | None = None

    def take(self, rows: Indices) -> "Rows":
        weights = None if self.weights is None else self.weights[rows]
        return Rows(self.X[rows], self.y[rows], weights)

    @property
    def weight_total(self) -> float:
        return float(len(self.y) if self.weights is None else self.weights.sum())

    def squared_errors(self, coefs: Floats, intercepts: Floats) -> Floats:
        """The weighted RSS of each model. `coefs` has a column for each."""
        residuals = self.y[:, None] - intercepts - self.X @ coefs
        residuals **= 2
        return residuals.sum(axis=0) if self.weights is None else self.weights @ residuals


@dataclass(frozen=True, eq=False)
class Summary:
    """All that least squares needs of any number of rows.

    Attributes:
        factor: Upper-triangular R, of p + 1 columns, with RᵀR = Σ wᵢ(zᵢ − means)(zᵢ − means)ᵀ
            for the rows zᵢ of [X y].
        means: The p + 1 weighted means.
        n_rows: How many rows have a positive weight.
        weight_total: Σ wᵢ, which is `n_rows` where there are no weights.
        whole_weights: Whether every weight is a whole number, and so counts repeated rows.
    """

    factor: Floats
    means: Floats
    n_rows: int
    weight_total: float
    whole_weights: bool = True

    def squared_errors(self, coefs: Floats, intercepts: Floats) -> Floats:
        """The weighted RSS of each model. `coefs` has a column for each."""
        spread = self.factor[:, -1:] - self.factor[:, :-1] @ coefs
        bias = self.means[-1] - intercepts - self.means[:-1] @ coefs
        return (spread**2).sum(axis=0) + self.weight_total * bias**2


Data = Rows | Summary


def make_rows(X: ArrayLike, y: ArrayLike, weights: ArrayLike | None = None) -> Rows:
    """Check the arguments, and raise `ValueError` or `TypeError` naming what is wrong."""
    matrix, response = check_data(X, y)
    return Rows(matrix, response, _check_weights(weights, len(response)))


def merge_summaries(parts: Sequence[Summary]) -> Summary:
    """The summary of all the parts' rows together."""
    parts = [part for part in parts if part.weight_total > 0]
    if not parts:
        raise ValueError("there are no rows with a positive weight")
    if len(parts) == 1:
        return parts[0]
    totals = np.array([part.weight_total for part in parts])
    # Offsets from one part's means keep a constant column exactly constant.
    offsets = np.array([part.means - parts[0].means for part in parts])
    shift = (totals[:, None] * offsets).sum(axis=0) / totals.sum()
    between = np.sqrt(totals)[:, None] * (offsets - shift)
    return Summary(
        triangular_factor([*(part.factor for part in parts), between]),
        parts[0].means + shift,
        sum(part.n_rows for part in parts),
        float(totals.sum()),
        all(part.whole_weights for part in parts),
    )


def triangular_factor(blocks: Sequence[Floats]) -> Floats:
    """R of the QR factorisation of the blocks, stacked."""
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def _check_weights(weights: Any, n_rows: int) -> Floats | None:
    if weights is None:
        return None
    try:
        if np.asarray(weights).dtype.kind == "c":
            raise TypeError("they are complex")
        array = np.asarray(weights, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"the sample weights must be real numbers: {error}") from None
    if array.ndim == 0:
        array = np.full(n_rows, array)
    if array.shape != (n_rows,):
        raise ValueError(
            f"the sample weights have shape {array.shape}, but there must be one for each of "
            f"the {n_rows} rows"
        )
    for row in np.flatnonzero(~np.isfinite(array)):
        raise ValueError(f"the sample weights must be finite, but row {row} has {array[row]}")
    for row in np.flatnonzero(array < 0):
        raise ValueError(f"the sample weights must not be negative, but row {row} has {array[row]}")
    if not array.any():
        raise ValueError("the sample weights are all zero; at least one must be positive")
    return array
