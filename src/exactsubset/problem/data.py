"""What a model is fitted to: rows, or a summary that stands for them."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.numerics.columns import blocks
from exactsubset.problem.checks import check_data

_SCREENED_COLUMNS = 32
_MOST_COPIED = 2**22  # cells
_MOST_WEIGHT = 1e280  # in all, so that there is room for the squares of the data


@dataclass(frozen=True, eq=False)
class Gap:
    """The rows where one predictor was missing and has been filled in.

    `fill(known values, their weights or None)` gives a value for each of its columns of X.
    """

    columns: Sequence[int]
    missing: Mask
    fill: Callable[[Floats, Floats | None], ArrayLike]


@dataclass(frozen=True, eq=False)
class Curve:
    """The columns of X that bend the column `line` into a curve. Together they are its *bend*.

    `fit(training values, their weights or None)` gives the function from values to those columns.
    """

    line: int
    columns: Sequence[int]
    fit: Callable[[Floats, Floats | None], Callable[[Floats], ArrayLike]]


@dataclass(frozen=True, eq=False)
class Rows:
    """Checked data; see `make_rows`."""

    X: Floats
    y: Floats
    weights: Floats | None = None
    offset: Floats | None = None
    gaps: tuple[Gap, ...] = ()
    curves: tuple[Curve, ...] = ()

    def take(self, rows: Indices) -> "Rows":
        weights, offset = (
            None if one is None else one[rows] for one in (self.weights, self.offset)
        )
        gaps = tuple(replace(gap, missing=gap.missing[rows]) for gap in self.gaps)
        return Rows(self.X[rows], self.y[rows], weights, offset, gaps, self.curves)

    def part(self, rows: Indices, training: Indices) -> "Rows":
        """These rows, with their gaps filled and their curves shaped by the training rows alone."""
        return self.parts([rows], training)[0]

    def parts(self, each: Sequence[Indices], training: Indices) -> list["Rows"]:
        """As `part`, for several sets of rows with the same training rows."""
        if self.weights is not None:
            training = training[self.weights[training] > 0]
        parts = [self.take(rows) for rows in each]
        weights = None if self.weights is None else self.weights[training]
        lines = {curve.line: self.X[training, curve.line] for curve in self.curves}
        for place, gap in enumerate(self.gaps):
            known, columns = ~gap.missing[training], np.asarray(gap.columns)
            if not known.any():  # the column is then constant in training, whatever it holds
                continue
            own = None if weights is None else weights[known]
            fills = gap.fill(self.X[np.ix_(training[known], columns)], own)
            for column, value in zip(columns, np.broadcast_to(fills, len(columns)), strict=True):
                for part in parts:
                    part.X[part.gaps[place].missing, column] = value
                if column in lines:
                    lines[column][~known] = value
        for curve in self.curves:
            bend = curve.fit(lines[curve.line], weights)
            for part in parts:
                part.X[:, list(curve.columns)] = bend(part.X[:, curve.line])
        return parts

    def with_mean_weight_one(self) -> "Rows":
        """With relative weights in the unit that makes them add up to the number of rows."""
        if self.weights is None:
            return self
        shares = self.weights / self.weights.max()  # so that the sum cannot overflow
        mean = shares.sum() / self.n_rows
        if abs(mean * self.weights.max() - 1) < 1e-12:
            return self
        return replace(self, weights=shares / mean)

    def merged(self) -> "Rows":
        """In an order that their values set, with equal rows as one that has their weight."""
        if (merging := self.merging()) is None:
            return self
        firsts, places = merging
        totals = np.bincount(places, self.weights).astype(np.float64)
        return replace(self.take(firsts), weights=None if (totals == 1).all() else totals)

    def merging(self) -> tuple[Indices, Indices] | None:
        """As `distinct`; or None for a large table with too few equal rows to be worth a copy."""
        most = 0.8 * len(self.y) if self.X.size > _MOST_COPIED else len(self.y)
        step = self.X.shape[1] // _SCREENED_COLUMNS
        if step > 3 and len(replace(self, X=self.X[:, ::step]).distinct()[0]) > most:
            return None  # rows that differ in some columns differ
        firsts, places = self.distinct()
        return None if len(firsts) > most else (firsts, places)

    def distinct(self) -> tuple[Indices, Indices]:
        """One of each set of equal rows, and for every row the place of its own among those."""
        parts = [self.X, self.y] if self.offset is None else [self.X, self.y, self.offset]
        parts = [part.reshape(len(self.y), -1) for part in parts]
        keys = np.concatenate(
            [_hashes(np.hstack([part[block] for part in parts])) for block in blocks(self.X)]
        )
        order = np.argsort(keys)
        is_first = np.append(True, keys[order[1:]] != keys[order[:-1]])
        repeats = np.flatnonzero(~is_first)
        for block in blocks(self.X):  # equal hashes may hide different rows
            later, earlier = order[repeats[block]], order[repeats[block] - 1]
            for part in parts:
                is_first[repeats[block]] |= (part[later] != part[earlier]).any(axis=1)
        places = np.empty_like(order)
        places[order] = np.cumsum(is_first) - 1
        return order[is_first], places

    @property
    def stored(self) -> "Rows":
        """The rows that a proof has the fingerprint of."""
        return self

    @property
    def n_rows(self) -> int:
        """How many rows have a positive weight."""
        return len(self.y) if self.weights is None else int(np.count_nonzero(self.weights))

    @property
    def whole_weights(self) -> bool:
        return self.weights is None or not (self.weights % 1).any()

    @property
    def weight_total(self) -> float:
        return float(len(self.y) if self.weights is None else self.weights.sum())

    def linear_predictor(self, coef: Floats, intercept: float | Floats) -> Floats:
        """For each row a number; or a row of them, if there are several intercepts."""
        used = np.flatnonzero(np.atleast_2d(coef).any(axis=0))
        eta = coef[..., used] @ self.X[:, used].T + (0.0 if self.offset is None else self.offset)
        return np.asarray((eta + np.asarray(intercept)[..., None]).T)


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
        has_huge_cells: Whether a few cells may have set a column's length.
    """

    factor: Floats
    means: Floats
    n_rows: int
    weight_total: float
    whole_weights: bool = True
    has_huge_cells: bool = False

    @property
    def stored(self) -> Rows:
        """The rows that a proof has the fingerprint of."""
        return Rows(self.factor[:, :-1], self.factor[:, -1])

    def squared_error(self, coef: Floats, intercept: float) -> float:
        """The weighted RSS of a model."""
        spread = self.factor[:, -1] - self.factor[:, :-1] @ coef
        bias = self.means[-1] - intercept - self.means[:-1] @ coef
        return float(spread @ spread + self.weight_total * bias**2)


Data = Rows | Summary


def make_rows(
    X: ArrayLike,
    y: ArrayLike,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    gaps: Iterable[Gap] = (),
    curves: Iterable[Curve] = (),
) -> Rows:
    """Check the arguments, and raise `ValueError` or `TypeError` naming what is wrong.

    `offset` is the logarithm of each row's exposure.
    """
    matrix, response = _check_with_targets(X, y)
    n_rows = len(response)
    logs = None if offset is None else check_per_row("the offsets", offset, n_rows)
    checked = _check_weights(weights, n_rows)
    return Rows(matrix, response, checked, logs, tuple(gaps), tuple(curves))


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
        any(part.has_huge_cells for part in parts),
    )


def triangular_factor(blocks: Sequence[Floats]) -> Floats:
    """R of the QR factorisation of the blocks, stacked."""
    return np.asarray(np.linalg.qr(np.vstack(blocks), mode="r"))


def check_per_row(name: str, values: Any, n_rows: int) -> Floats:
    """A finite number for each row, from that or from one number."""
    try:
        if np.asarray(values).dtype.kind == "c":
            raise TypeError("they are complex")
        array = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be real numbers: {error}") from None
    if array.ndim == 0:
        array = np.full(n_rows, array)
    if array.shape != (n_rows,):
        raise ValueError(
            f"{name} have shape {array.shape}, but there must be one for each of the {n_rows} rows"
        )
    for row in np.flatnonzero(~np.isfinite(array)):
        raise ValueError(f"{name} must be finite, but row {row} has {array[row]}")
    return array


def _check_with_targets(X: ArrayLike, y: Any) -> tuple[Floats, Floats]:
    """As `check_data`, for a y that may have several columns."""
    if len(names := getattr(getattr(y, "dtype", None), "names", None) or ()) == 2:
        # scikit-survival's records, of a status and a time
        y = np.column_stack([y[name] for name in sorted(names, key=lambda n: y[n].dtype == bool)])
    with suppress(ValueError):  # `check_data` says what is wrong
        if (columns := np.asarray(y)).ndim == 2 and columns.shape[1] > 1:
            y = columns
    if not (isinstance(y, np.ndarray) and y.ndim == 2 and y.shape[1] > 1):
        return check_data(X, y)
    matrix, first = check_data(X, y[:, 0])
    others = [check_data(first[:, None], column)[1] for column in y.T[1:]]
    return matrix, np.column_stack([first, *others])


def _hashes(table: Floats) -> NDArray[np.uint64]:
    """Of each row of an array, which is overwritten."""
    table += 0.0  # so that −0 is 0
    bits = table.view(np.uint64)
    for _ in range(2):
        bits ^= bits >> np.uint64(32)
        bits *= np.arange(1, 2 * bits.shape[1], 2, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    return np.asarray(bits.sum(axis=1))


def _check_weights(weights: Any, n_rows: int) -> Floats | None:
    if weights is None:
        return None
    array = check_per_row("the sample weights", weights, n_rows)
    for row in np.flatnonzero(array < 0):
        raise ValueError(f"the sample weights must not be negative, but row {row} has {array[row]}")
    if array.max() > _MOST_WEIGHT / n_rows:
        raise ValueError(f"the sample weights are too large, up to {array.max():g}; rescale them")
    if not array.any():
        raise ValueError("the sample weights are all zero; at least one must be positive")
    return array
