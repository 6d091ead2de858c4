"""The ways of holding rows out: folds of rows, folds of summaries, and a single share."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.losses import Loss
from exactsubset.problem import check_count
from exactsubset.problem.data import Data, Rows, Summary, merge_summaries
from exactsubset.selection.specification import Method, Specification

Split = tuple[Indices, Indices]

_MOST_DEALT = 2**22  # rows of the long form of a table of counts
_FEW, _SOME_ROWS, _ENOUGH_HELD_OUT = 500, 1200, 20_000  # rows


def k_fold(n_rows: int, n_folds: int, seed: int = 0, strata: Floats | None = None) -> list[Split]:
    """(training rows, held-out rows) of each fold, after a seeded shuffle.

    The rows of each value of `strata` are dealt out evenly too.
    """
    fold_of = _shuffled_places(n_rows, seed, strata) % _check_folds(n_folds, n_rows)
    return [(np.flatnonzero(fold_of != f), np.flatnonzero(fold_of == f)) for f in range(n_folds)]


def _shuffled_places(n_rows: int, seed: int, strata: Floats | None) -> Indices:
    """Each row's place in a random order that keeps the rows of a stratum together."""
    places = np.random.default_rng(seed).permutation(n_rows)
    return places if strata is None else np.argsort(np.lexsort((places, strata)))


def held_out_share(n_rows: int, share: float, seed: int, strata: Floats | None) -> Mask:
    """Which rows to hold out, so that each value of `strata` gives that share of its own."""
    count = round(share * n_rows)
    if not 2 <= count <= n_rows - 2:
        raise ValueError(f"holding out {share:g} of {n_rows} rows leaves fewer than 2 on one side")
    evenly_spaced = ((np.arange(count) + 0.5) * n_rows / count).astype(np.int64)
    return np.isin(_shuffled_places(n_rows, seed, strata), evenly_spaced)


def held_out_weights(
    weights: Floats | None,
    n_rows: int,
    share: float,
    seed: int,
    strata: Floats | None,
    counts: bool | None,
) -> Floats:
    """The weight to hold out of each row. Counts are split as their long form would be."""
    if weights is None or not are_split(weights, counts):
        held = held_out_share(n_rows, share, seed, strata)
        return np.where(held, 1.0 if weights is None else weights, 0.0)
    if weights.sum() > _MOST_DEALT:
        return _drawn(weights, [share, 1 - share], seed)[0]
    owners = np.repeat(np.arange(n_rows), weights.astype(np.int64))
    held = held_out_share(len(owners), share, seed, None if strata is None else strata[owners])
    return np.bincount(owners[held], minlength=n_rows).astype(np.float64)


def are_split(weights: Floats | None, counts: bool | None) -> bool:
    """Whether the weights stand for repeated rows, which can then go separate ways."""
    if weights is None or counts is False:
        return False
    return not (weights % 1).any() and weights.max() < 2**53


def split_rows(rows: Rows, n_folds: int, seed: int, loss: Loss, counts: bool | None) -> "RowFolds":
    """Shuffled folds, stratified as the target asks. Counts are dealt as their long form is."""
    weights, n_rows, strata = rows.weights, len(rows.y), loss.target.strata(rows.y)
    if weights is None or not are_split(weights, counts):
        return RowFolds(rows, k_fold(n_rows, n_folds, seed, strata))
    if weights.sum() > _MOST_DEALT:
        shares = _drawn(weights, [1 / n_folds] * _check_folds(n_folds, int(weights.sum())), seed)
        return CountFolds(rows, [np.flatnonzero(one) for one in shares], [*map(_nonzero, shares)])
    owners = np.repeat(np.arange(n_rows), weights.astype(np.int64))
    places = _shuffled_places(len(owners), seed, None if strata is None else strata[owners])
    fold_of = places % _check_folds(n_folds, len(owners))
    held = [np.unique(owners[fold_of == fold], return_counts=True) for fold in range(n_folds)]
    return CountFolds(
        rows, [numbers for numbers, _ in held], [share.astype(float) for _, share in held]
    )


def _drawn(counts: Floats, chances: list[float], seed: int) -> Floats:
    """For each chance, its share of every count, where there are too many to deal one by one."""
    drawn = np.random.default_rng(seed).multinomial(counts.astype(np.int64), chances)
    return drawn.T.astype(np.float64)


def _nonzero(values: Floats) -> Floats:
    return values[values > 0]


def _check_folds(n_folds: int, n_rows: int) -> int:
    n_folds = check_count("the number of folds", n_folds, minimum=2)
    if n_folds > n_rows:
        raise ValueError(f"there are more folds ({n_folds}) than rows ({n_rows})")
    return n_folds


class RowFolds:
    """Rows, and pairs of training and held-out rows. A fold with no weight held out is dropped."""

    def __init__(self, rows: Rows, splits: Iterable[tuple[ArrayLike, ArrayLike]]) -> None:
        self.rows = rows
        self._splits: list[Split] = []
        for fold, (training, held_out) in enumerate(splits):
            split = self._weighted_rows(training, fold), self._weighted_rows(held_out, fold)
            if not len(split[0]):
                raise ValueError(f"fold {fold} has no training row with a positive weight")
            if len(split[1]):
                self._splits.append(split)
        if not self._splits:
            raise ValueError("no fold holds out a row with a positive weight")

    def __len__(self) -> int:
        return len(self._splits)

    def training(self, fold: int) -> Rows:
        return self.both(fold)[0]

    def held_out(self, fold: int) -> Rows:
        return self.both(fold)[1]

    def both(self, fold: int) -> tuple[Rows, Rows]:
        """The training rows and the held-out ones."""
        training, held_out = self.rows.parts(self._splits[fold], self._splits[fold][0])
        return training, held_out

    def held_out_numbers(self, fold: int) -> Indices:
        return self._splits[fold][1]

    def _weighted_rows(self, selector: ArrayLike, fold: int) -> Indices:
        n_rows, rows = len(self.rows.y), np.asarray(selector)
        if rows.dtype == bool and rows.shape == (n_rows,):
            rows = np.flatnonzero(rows)
        if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
            raise TypeError(f"fold {fold} must be a pair of lists of row numbers")
        if rows.size and not -n_rows <= rows.min() <= rows.max() < n_rows:
            raise ValueError(f"fold {fold} names a row out of range: there are {n_rows} rows")
        rows = rows.astype(np.int64, copy=False)
        return rows if self.rows.weights is None else rows[self.rows.weights[rows] > 0]


class CountFolds(RowFolds):
    """Folds of a table of counts. Each holds out these shares of the counts of these rows."""

    def __init__(self, rows: Rows, numbers: list[Indices], shares: list[Floats]) -> None:
        self.rows, self._numbers, self._shares = rows, numbers, shares

    def __len__(self) -> int:
        return len(self._numbers)

    def both(self, fold: int) -> tuple[Rows, Rows]:
        left = np.array(self.rows.weights)
        left[self._numbers[fold]] -= self._shares[fold]
        kept = np.flatnonzero(left)
        training, held_out = replace(self.rows, weights=left).parts(
            [kept, self._numbers[fold]], kept
        )
        return training, replace(held_out, weights=self._shares[fold])

    def held_out_numbers(self, fold: int) -> Indices:
        return self._numbers[fold]


@dataclass(frozen=True)
class SummaryFolds:
    """The summaries of disjoint sets of rows, each held out in turn."""

    parts: Sequence[Summary]

    def __post_init__(self) -> None:
        vars(self)["parts"] = [part for part in self.parts if part.weight_total > 0]
        if len(self.parts) < 2:
            raise ValueError("cross-validation needs at least 2 folds with a positive weight")

    def __len__(self) -> int:
        return len(self.parts)

    def whole(self) -> Summary:
        return merge_summaries(self.parts)

    def training(self, fold: int) -> Summary:
        return merge_summaries([*self.parts[:fold], *self.parts[fold + 1 :]])

    def held_out(self, fold: int) -> Summary:
        return self.parts[fold]

    def both(self, fold: int) -> tuple[Summary, Summary]:
        return self.training(fold), self.held_out(fold)


Folds = RowFolds | SummaryFolds


def folds_of(
    data: Data | SummaryFolds, folds: int | Iterable[Any], specification: Specification, seed: int
) -> Folds:
    """The folds of a `Method`. Those of a streamed table were made as it was read."""
    if isinstance(data, SummaryFolds):
        return data
    if isinstance(data, Summary):
        raise ValueError("cross-validation needs the rows, or a summary of each fold's")
    if isinstance(folds, Iterable):
        return RowFolds(data, folds)
    return split_rows(data, folds, seed, specification.loss, specification.counts)


def tuning_folds(
    data: Data | SummaryFolds, method: Method, specification: Specification
) -> Iterator[tuple[Folds, int]]:
    """The folds to tune in, each with its number. They are the method's, if it has any.

    Few rows get many folds, which steadies their errors. Many rows need only some of five.
    """
    if method.folds is not None or not isinstance(data, Rows):
        folds = folds_of(data, method.folds or 0, specification, method.seed)
        yield from ((folds, number) for number in range(len(folds)))
        return
    # An estimator with a size takes no folds, yet its weights must equal repeats in any order.
    if method.k is not None and data.X.size <= _MOST_DEALT:
        data = data.take(_from_the_centre(data))
    counts, is_searched = specification.counts, specification.rules.limits_coefficients
    n_rows = round(data.weight_total) if are_split(data.weights, counts) else data.n_rows
    is_cheap = specification.loss.is_quadratic and not (is_searched or data.curves)
    is_small = n_rows <= _SOME_ROWS * (4 if is_cheap else 1) and not is_searched
    count = max(min(10 if is_small else 5, n_rows), 2)
    is_tiny = count < n_rows <= _FEW and data.X.shape[1] <= _FEW
    for repeat in range(2 if is_cheap and is_tiny else 1):
        folds = split_rows(data, count, method.seed + repeat, specification.loss, counts)
        needed = min(math.ceil(count * _ENOUGH_HELD_OUT / n_rows), len(folds))
        yield from ((folds, number) for number in range(needed))


def _from_the_centre(rows: Rows) -> Indices:
    """The rows by their distance from the mean, whatever the columns' units and order."""
    cells = np.column_stack([rows.X, rows.y])
    cells /= np.abs(cells).max(axis=0, initial=1e-300)
    squares = np.square(cells - np.average(cells, axis=0, weights=rows.weights))
    variances = np.average(squares, axis=0, weights=rows.weights)
    varies = variances > 1e-24
    distances = (squares[:, varies] / variances[varies]).sum(axis=1)
    return np.argsort(distances.astype(np.float32), kind="stable")  # so that rounding breaks no tie
