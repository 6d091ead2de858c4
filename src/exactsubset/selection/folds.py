"""The ways of holding rows out: folds of rows, folds of summaries, and a single share."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.losses import Loss
from exactsubset.problem import check_count
from exactsubset.problem.data import Data, Rows, Summary, merge_summaries

Split = tuple[Indices, Indices]


def k_fold(n_rows: int, n_folds: int, seed: int = 0, strata: Floats | None = None) -> list[Split]:
    """(training rows, held-out rows) of each fold, after a seeded shuffle.

    The rows of each value of `strata` are dealt out evenly too.
    """
    n_folds = check_count("the number of folds", n_folds, minimum=2)
    if n_folds > n_rows:
        raise ValueError(f"there are more folds ({n_folds}) than rows ({n_rows})")
    fold_of = _shuffled_places(n_rows, seed, strata) % n_folds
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


class RowFolds:
    """Rows, and pairs of training and held-out rows. A fold with no weight held out is dropped."""

    def __init__(self, rows: Rows, splits: Iterable[tuple[ArrayLike, ArrayLike]]) -> None:
        self._rows = rows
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
        training, _ = self._splits[fold]
        return self._rows.part(training, training)

    def held_out(self, fold: int) -> Rows:
        training, held_out = self._splits[fold]
        return self._rows.part(held_out, training)

    def held_out_numbers(self, fold: int) -> Indices:
        return self._splits[fold][1]

    def _weighted_rows(self, selector: ArrayLike, fold: int) -> Indices:
        n_rows, rows = len(self._rows.y), np.asarray(selector)
        if rows.dtype == bool and rows.shape == (n_rows,):
            rows = np.flatnonzero(rows)
        if rows.ndim != 1 or (rows.size and rows.dtype.kind not in "iu"):
            raise TypeError(f"fold {fold} must be a pair of lists of row numbers")
        if rows.size and not -n_rows <= rows.min() <= rows.max() < n_rows:
            raise ValueError(f"fold {fold} names a row out of range: there are {n_rows} rows")
        rows = rows.astype(np.int64, copy=False)
        return rows if self._rows.weights is None else rows[self._rows.weights[rows] > 0]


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


Folds = RowFolds | SummaryFolds


def folds_of(data: Data | SummaryFolds, folds: int | Iterable[Any], loss: Loss, seed: int) -> Folds:
    """The folds of a `Method`. Those of a streamed table were made as it was read."""
    if isinstance(data, SummaryFolds):
        return data
    assert isinstance(data, Rows)
    if not isinstance(folds, Iterable):
        folds = k_fold(len(data.y), folds, seed, loss.target.strata(data.y))
    return RowFolds(data, folds)
