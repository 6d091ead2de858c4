"""From a table to what the solver is given. `fit` and `verify` must agree on this to the bit."""

from exactsubset.selection.data import Data, make_rows
from exactsubset.selection.folds import Folds, RowFolds, SummaryFolds, k_fold
from exactsubset.selection.outcome import Specification
from exactsubset.tables.design.factors import summarise
from exactsubset.tables.table import Table


def specify(table: Table, ridge: float = 0.0, counts: bool | None = None) -> Specification:
    """An intercept, columns of unit length, and one group for each of the file's columns."""
    groups = table.recipe.groups
    return Specification(ridge, scale=True, include=table.include, groups=groups, counts=counts)


def whole_data(table: Table) -> Data:
    """The rows, or for a streamed table their summary."""
    if table.data is None:
        return summarise(table)[0]
    return make_rows(table.data.X, table.data.y, table.data.weights)


def folded_data(table: Table, n_folds: int, seed: int) -> Folds:
    if n_folds > table.rows_used:
        raise ValueError(f"--cv asks for more folds ({n_folds}) than rows ({table.rows_used})")
    if table.data is None:
        return SummaryFolds(summarise(table, n_folds, seed))
    rows = make_rows(table.data.X, table.data.y, table.data.weights)
    return RowFolds(rows, k_fold(table.rows_used, n_folds, seed))
