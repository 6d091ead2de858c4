"""From a table to what the solver is given. `fit` and `verify` must agree on this to the bit."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.problem.data import Data, Gap, Summary, make_rows, triangular_factor
from exactsubset.problem.rules import Rules
from exactsubset.selection.folds import SummaryFolds, held_out_weights
from exactsubset.selection.specification import Specification
from exactsubset.tables.design.factors import summarise
from exactsubset.tables.names import quoted
from exactsubset.tables.recipe import Recipe, Term
from exactsubset.tables.table import Chunk, Mask, Table


def specify(recipe: Recipe, rules: Rules, rho: float, counts: bool | None = None) -> Specification:
    """The model of a table has its ridge penalty on columns of unit length."""
    return Specification(rules, recipe.loss, rho, recipe.intercept, scale=True, counts=counts)


def whole_data(table: Table) -> Data:
    """The rows, or for a streamed table their summary."""
    if (rows := table.data) is None:
        return summarise(table)[0]
    gaps = (
        Gap(columns, _missing(names, rows.filled, len(rows.y)), _average)
        for columns, names in _filled_candidates(table.recipe, table.filled)
    )
    return make_rows(rows.X, rows.y, rows.weights, rows.offset, gaps, table.curves)


def split_table(table: Table, share: float, seed: int, counts: bool) -> tuple[Table, Table]:
    """The rows to select on, and those held out. Both keep the gaps as the recipe filled them.

    With `counts`, a row's weight is split between them as so many rows would be.
    """
    whole = table.data
    assert whole is not None
    n_rows, strata = len(whole.y), table.recipe.loss.target.strata(whole.y)
    held = held_out_weights(whole.weights, n_rows, share, seed, strata, counts)

    def holding(weights: Floats) -> Table:
        rows = whole.take(np.flatnonzero(weights))
        rows = rows if whole.weights is None else replace(rows, weights=weights[weights > 0])
        return replace(
            table, rows_used=len(np.unique(rows.rows)), data=rows, chunks=[rows].__iter__
        )

    left = (1.0 if whole.weights is None else whole.weights) - held
    _check_left(table.recipe, whole.y[left > 0], share)
    return holding(left), holding(held)


def _check_left(recipe: Recipe, y: Floats, share: float) -> None:
    absent = (name for code, name in enumerate(recipe.classes or ()) if code not in y)
    lacks = [f"have no {quoted(name)} in {quoted(recipe.target)}" for name in absent]
    if lack := next(iter(lacks), None) or recipe.loss.target.lack(y):
        raise ValueError(f"after --holdout {share:g}, the rows that are left {lack}; hold out less")


def streamed_folds(table: Table, n_folds: int, seed: int) -> SummaryFolds:
    if n_folds > table.rows_used:
        raise ValueError(f"--cv asks for more folds ({n_folds}) than rows ({table.rows_used})")
    filled = _filled_candidates(table.recipe, table.filled)
    if not filled:
        return SummaryFolds(summarise(table, n_folds, seed))

    def marked() -> Iterator[Chunk]:
        for chunk in table.chunks():
            marks = [_missing(names, chunk.filled, len(chunk.y)) for _, names in filled]
            X = np.column_stack([chunk.X, *marks])
            for (columns, _), missing in zip(filled, marks, strict=True):
                X[np.ix_(np.flatnonzero(missing), np.array(columns))] = 0.0
            yield replace(chunk, X=X)

    parts = summarise(replace(table, chunks=marked), n_folds, seed, extra_columns=len(filled))
    return _RefilledFolds(parts, summarise(table)[0], tuple(columns for columns, _ in filled))


@dataclass(frozen=True)
class _RefilledFolds(SummaryFolds):
    """Streamed folds whose gaps are filled from the training rows alone.

    The parts have 0 in each gap, and after X, a column that marks each candidate's gaps.
    Filling is then a linear map of the columns, which a summary can follow.
    """

    filled_whole: Summary
    columns: tuple[tuple[int, ...], ...]

    def whole(self) -> Summary:
        return self.filled_whole

    def training(self, fold: int) -> Summary:
        training = super().training(fold)
        return self._refilled(training, training)

    def held_out(self, fold: int) -> Summary:
        return self._refilled(self.parts[fold], super().training(fold))

    def _refilled(self, part: Summary, training: Summary) -> Summary:
        values, width = np.vstack([part.factor, part.means]), len(self.filled_whole.means) - 1
        for mark, columns in enumerate(self.columns, width):
            if (known := 1 - training.means[mark]) > 1e-12:
                values[:, columns] += np.outer(values[:, mark], training.means[[*columns]] / known)
        values = np.delete(values, slice(width, -1), axis=1)
        return replace(part, factor=triangular_factor([values[:-1]]), means=values[-1])


def _filled_candidates(
    recipe: Recipe, filled: tuple[str, ...]
) -> list[tuple[tuple[int, ...], set[str]]]:
    """The columns of each candidate that has filled numbers, and the predictors that gave them."""
    found, start = [], 0
    for one in recipe.candidates if filled else ():
        inputs = one.value_names if isinstance(one, Term) else (one.name,)
        if names := set(inputs).intersection(filled):
            found.append((tuple(range(start, start + len(one.columns))), names))
        start += len(one.columns)
    return found


def _missing(names: set[str], filled: Mapping[str, Mask], n_rows: int) -> Mask:
    masks = (filled[name] for name in names if name in filled)
    return np.logical_or.reduce([np.zeros(n_rows, dtype=bool), *masks])


def _average(known: Floats, weights: Floats | None) -> Floats:
    return np.average(known, axis=0, weights=weights)
