"""A prepared table: numbers ready for the search, and the account of how they were made."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.problem.curves import curve_at
from exactsubset.problem.data import Curve
from exactsubset.tables.names import quoted
from exactsubset.tables.options import Missing
from exactsubset.tables.recipe import Recipe


@dataclass(frozen=True, eq=False)
class Chunk:
    """Some rows, in the data's own units: neither centred, scaled nor weighted.

    For a time to an event, y has columns: the time, 1 for an event, and any stratum's number. A
    row of trials is fitted as a row of failures and one of successes, with their counts as weights.
    """

    X: Floats
    y: Floats
    weights: Floats | None
    rows: Indices  # the position of each among the file's data rows, from 0
    exposure: Floats | None = None
    kept: Sequence[Sequence[str]] = ()  # of new rows: the text of each column in `NewRows.kept`
    filled: Mapping[str, Mask] = field(default_factory=dict)  # by predictor, its gaps
    shift: Floats | None = None  # a formula's offset. Least squares takes it off the y that it fits
    inputs: Mapping[str, Floats] = field(default_factory=dict)  # the numbers that are transformed

    @property
    def offset(self) -> Floats | None:
        """What is added to the linear predictor: any `shift`, and the log of any exposure."""
        if self.exposure is None:
            return self.shift
        with np.errstate(divide="ignore"):
            logs = np.log(self.exposure)
        return logs if self.shift is None else logs + self.shift

    def take(self, at: Indices) -> "Chunk":
        """The rows at these positions, without the columns that are only copied."""
        weights, exposure, shift = (
            None if values is None else values[at]
            for values in (self.weights, self.exposure, self.shift)
        )
        filled = {name: mask[at] for name, mask in self.filled.items()}
        inputs = {name: values[at] for name, values in self.inputs.items()}
        return Chunk(
            self.X[at], self.y[at], weights, self.rows[at], exposure, (), filled, shift, inputs
        )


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
    missing: Missing | None = None  # the rule that was followed
    counts: bool | None = None  # True where the weights are surely counts of cases, being trials
    # For each category whose reference is not the level that its file puts first, that level.
    declared_first: Mapping[str, str] = field(default_factory=dict)
    # By a data row's position, what its number in the sheet is greater by, from there on.
    row_shifts: Mapping[int, int] = field(default_factory=dict)
    # By a column's name, the header's own text, where tidying changed it.
    headings: Mapping[str, str] = field(default_factory=dict)

    @property
    def curves(self) -> tuple[Curve, ...]:
        """The columns of X of each line and its bent part, which a fold shapes afresh."""
        recipe, first = self.recipe, dict[str, int]()
        for column, name in enumerate(recipe.owners if recipe.bends else ()):
            first.setdefault(name, column)
        return tuple(
            curve_at(first[line], first[bend], recipe.curve_of[line].width)
            for bend, line in recipe.bends.items()
            if line in first
        )

    def sheet_rows(self, rows: Indices) -> Indices:
        """The numbers that a spreadsheet gives the data rows at these positions."""
        starts, shifts = np.array(sorted(self.row_shifts.items() or [(0, 1)])).T
        return np.asarray(rows + shifts[np.searchsorted(starts, rows, side="right") - 1])

    def sign_notices(self, names: Iterable[str]) -> list[str]:
        """For candidates under a sign rule, where its reference may not be the one expected."""
        recipe, signed = self.recipe, set(names)
        taken = recipe.restricted_to(signed.intersection(recipe.names)).predictors
        return [
            f"The sign rule on {quoted(one.name)} sets its levels against {quoted(one.levels[0])}, "
            f"the first in sorted order, although the file puts {quoted(first)} first. For that, "
            f"add --reference {quoted(f'{one.name}={first}')}."
            for one in taken
            if (first := self.declared_first.get(one.name)) is not None
        ]


@dataclass(frozen=True, eq=False)
class NewRows:
    """Every data row of a file, in order, for prediction.

    X holds NaN in a row that cannot be predicted: one with a missing value that the recipe does
    not fill, or with a new category that it does not average. y is NaN where there is no target.
    `weights` is None unless the file has the weights column, and holds NaN where one is missing.
    So does `exposure`, which the file must have if the recipe does.
    """

    rows_read: int
    notices: tuple[str, ...]
    chunks: Callable[[], Iterator[Chunk]]
    kept: Mapping[str, type]  # the columns to copy, each as int, float or str
