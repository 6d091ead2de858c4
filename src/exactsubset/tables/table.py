"""A prepared table: numbers ready for the search, and the account of how they were made."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.tables.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some rows, in the data's own units: neither centred, scaled nor weighted."""

    X: Floats
    y: Floats
    weights: Floats | None
    rows: Indices  # the position of each among the file's data rows, from 0
    exposure: Floats | None = None
    kept: Sequence[Sequence[str]] = ()  # of new rows: the text of each column in `NewRows.kept`
    filled: Mapping[str, Mask] = field(default_factory=dict)  # by predictor, its gaps

    @property
    def offset(self) -> Floats | None:
        return None if self.exposure is None else np.log(self.exposure)

    def take(self, at: Indices) -> "Chunk":
        """The rows at these positions, without the columns that are only copied."""
        weights, exposure = (None if v is None else v[at] for v in (self.weights, self.exposure))
        filled = {name: mask[at] for name, mask in self.filled.items()}
        return Chunk(self.X[at], self.y[at], weights, self.rows[at], exposure, (), filled)


@dataclass(frozen=True, eq=False)
class Table:
    """The rows that a fit uses.

    A table in memory has `data`. A streamed one has None there, and reads its file again on each
    call of `chunks`. Code that only calls `chunks` serves both.
    """

    recipe: Recipe
    rows_read: int
    rows_used: int
    notices: tuple[str, ...]
    data: Chunk | None
    chunks: Callable[[], Iterator[Chunk]]
    file_columns: tuple[str, ...]  # all that the file has, used or not
    filled: tuple[str, ...] = ()  # the predictors in which missing numbers were filled
    path: str | None = None  # of the file, if it came from one


@dataclass(frozen=True, eq=False)
class NewRows:
    """Every data row of a file, in order, for prediction.

    X holds NaN in a row that cannot be predicted: one with a missing value that the recipe does
    not fill, or with a category that it has not seen. y holds NaN where the file gives no target.
    `weights` is None unless the file has the weights column, and holds NaN where one is missing.
    So does `exposure`, which the file must have if the recipe does.
    """

    rows_read: int
    notices: tuple[str, ...]
    chunks: Callable[[], Iterator[Chunk]]
    kept: Mapping[str, type]  # the columns to copy, each as int, float or str
