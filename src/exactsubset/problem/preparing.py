"""The data as the solver is given them: weighted, centred and scaled; and the way back."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Final, Literal, NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.losses import LEAST_SQUARES, LOSSES, Loss
from exactsubset.numerics.columns import (
    RESOLUTION,
    blocks,
    by_column,
    centre,
    lengths_of,
    resolutions,
)
from exactsubset.problem.checks import check_data
from exactsubset.problem.data import Data, Rows, Summary
from exactsubset.problem.huge_cells import Cell, HugeCells
from exactsubset.runtime.stopping import should_stop

if TYPE_CHECKING:
    from exactsubset.numerics.precise import PreciseData

# A summary carries the rounding of many QR updates as well as that of the stored values.
SUMMARY_RESOLUTION = 128 * RESOLUTION
_MOST_FACTORED = 2000  # columns
_CLEARLY_INDEPENDENT = 1e-12
_BLOCK_ROWS = 4096
_NOTICED = 1e5  # typical deviations


# Whether the columns get unit length. With INDICATORS, one with two values is scaled as if they
# were equally common, so that a ridge penalty shrinks a rare level the most.
INDICATORS: Final = "indicators"
Scale = bool | Literal["indicators"]


class Reduction(NamedTuple):
    """At unit length, the solver's `column` is (that column − `parents` · `weights`) / `left`."""

    column: int
    parents: Indices
    weights: Floats
    left: float


@dataclass(frozen=True, eq=False)
class Prepared:
    """X and y are read-only, and may be the caller's memory.

    Under a quadratic loss they hold the weights and need no intercept. Under any other, X only
    tells the rank of a subset, y is 0, and the fits are made on `data`.

    Attributes:
        given: The caller's data.
        data: Those, less the rows with no weight. For Newton's method, equal rows are merged too.
        resolution: How far rounding may have moved each column of [X y], as a share of its length.
        means: What was taken from each column of [X y]; zeros where nothing was.
        divisors: What each column of X was divided by; ones unless `scaled`.
        counts: Whether a weight stands for so many rows.
    """

    loss: Loss
    given: Data
    data: Data
    X: Floats
    y: Floats
    resolution: Floats
    intercept: bool
    scaled: Scale
    means: Floats
    divisors: Floats
    counts: bool
    reductions: tuple[Reduction, ...] = ()
    _independent: dict[bytes, bool] = field(default_factory=dict, init=False)

    @property
    def rows(self) -> Rows:
        assert isinstance(self.data, Rows)
        return self.data

    @cached_property
    def lengths(self) -> Floats:
        """Of the columns of X; 0 for a constant one."""
        lengths = lengths_of(self.X.T)
        return np.sign(lengths) if self.scaled is True and self.loss.is_quadratic else lengths

    @cached_property
    def common_scale_factors(self) -> Floats:
        """What INDICATORS would multiply each column's ridge penalty by."""
        ratios = _even_lengths(self.data) / self.divisors
        return np.where(self.lengths > 0, np.maximum(ratios, 1.0) ** 2, 1.0)

    @property
    def n_rows(self) -> int:
        """The number of rows with a positive weight."""
        return self.given.n_rows

    @property
    def n(self) -> float:
        """The number of observations in the criteria."""
        given = self.given
        if isinstance(given, Rows) and (observed := self.loss.observed(given.y)) is not None:
            given = replace(
                given,
                weights=np.where(observed, 1.0 if given.weights is None else given.weights, 0.0),
            )
        return float(given.weight_total if self.counts else given.n_rows)

    @cached_property
    def n_distinct(self) -> int:
        """The number of different rows, counted up to a few times the columns."""
        return self.n_rows if isinstance(self.data, Summary) else _count_distinct(self.data)

    @cached_property
    def total(self) -> float:
        """The deviance of the empty model."""
        if self.loss.is_quadratic:
            return float(np.square(self.y).sum())
        eta = self.rows.linear_predictor(np.zeros(self.X.shape[1]), self.null_intercept)
        return self.loss.deviance(self.rows.y, eta, self.rows.weights)

    @cached_property
    def null_intercept(self) -> Any:
        """That of the empty model, or each of them; 0 where none is fitted."""
        level = self.loss.null_intercept(self.rows.y, self.rows.weights, self.rows.offset)
        return level if self.intercept else 0.0 * np.ones_like(level)[()]

    @cached_property
    def perfect_fit(self) -> float:
        """A fit that the rounding of y explains many times over."""
        share = 0.5 * (1024 * float(self.resolution[-1])) ** 2
        if self.loss.is_quadratic:
            return max(share * min(self.total, self.huge_cells.ordinary_squares), 1e-300)
        size = self.loss.rounding_deviance(self.rows.y, self.rows.weights)
        return max(min(share * size, self.negligible_fit), 1e-300)

    @property
    def negligible_fit(self) -> float:
        """Far less than a badly fitted row of the least weight adds to a log-likelihood."""
        return 1e-3 * (1.0 if self.rows.weights is None else float(self.rows.weights.min()))

    @cached_property
    def huge_cells(self) -> HugeCells:
        return HugeCells(self.data, self.intercept, self.loss.is_quadratic)

    def huge_cell(self, columns: Indices) -> Cell | None:
        """The cell of the caller's [X y] to point out, if these columns or y have a huge one."""
        if isinstance(given := self.given, Summary):
            return None
        cells = HugeCells(given, self.intercept, False)
        n_parts = 1 + len(columns) * len(given.y) // 2**22
        parts = np.array_split(np.append(columns, self.X.shape[1]), n_parts)
        found = (cell for part in parts if (cell := cells.largest(part)))
        cell = max(found, key=lambda one: one.deviations, default=None)
        return cell if cell and cell.deviations > _NOTICED else None

    def is_clearly_independent(self, columns: Indices) -> bool:
        """Of columns that are not zero. Every size of a path asks the same."""
        if (key := columns.tobytes()) not in self._independent:
            n_rows, gram = len(self.y), np.zeros((min(len(columns), _MOST_FACTORED),) * 2)
            if not 0 < len(columns) <= min(n_rows, _MOST_FACTORED):
                return False
            for start in range(0, n_rows, _BLOCK_ROWS):
                if start and should_stop():
                    return False
                block = self.X[start : start + _BLOCK_ROWS, columns] / self.lengths[columns]
                gram += block.T @ block
            least = _CLEARLY_INDEPENDENT + 2.0**-50 * len(columns) * (n_rows + len(columns))
            try:
                factor = np.linalg.cholesky(gram - least * np.eye(len(gram)))
                self._independent[key] = bool((factor.diagonal() > 0).all())
            except np.linalg.LinAlgError:
                self._independent[key] = False
        return self._independent[key]

    def precise(self, rho: float) -> "PreciseData":
        from exactsubset.numerics.precise import PreciseData  # which loads the compiler

        return PreciseData(self.X, self.y, rho, self.resolution, self._hidden_rank)

    def _hidden_rank(self, columns: Indices) -> Mask | None:
        if isinstance(self.data, Summary):
            return self.huge_cells.hidden_rank(columns, np.vstack([self.X.T, self.y])[columns])
        if self.loss.is_quadratic or columns[-1] < self.X.shape[1]:
            return self.huge_cells.hidden_rank(columns)
        kept = self.huge_cells.hidden_rank(columns[:-1])  # y is 0
        return None if kept is None else np.append(kept, False)

    def restore(self, coef: Floats) -> Floats:
        """The solver's coefficients, in the data's own units."""
        restored = coef.copy()
        for column, parents, weights, left in self.reductions:
            if value := coef[column] / left:
                restored[column] += value - coef[column]
                restored[parents] -= value * weights * self.lengths[column] / self.lengths[parents]
        return restored / self.divisors

    def intercept_of(self, coef: Floats) -> float:
        """The intercept that goes with the solver's coefficients, under a quadratic loss."""
        if not self.intercept:
            return 0.0
        return float(self.means[-1] - (self.means[:-1] * self.restore(coef)).sum())


def prepare(
    given: Data,
    loss: Loss = LEAST_SQUARES,
    *,
    intercept: bool = True,
    scale: Scale = False,
    counts: bool | None = None,
) -> Prepared:
    """Weight the rows, centre the columns, and with `scale` give those of X unit length.

    `counts` says whether a weight stands for so many rows; by default, if all are whole numbers.
    """
    data, intercept = _rows_to_fit(given, loss), intercept or loss.absorbs_constants
    width = len(data.means) if isinstance(data, Summary) else data.X.shape[1] + 1
    means, divisors, resolution = np.zeros(width), np.ones(width - 1), np.full(width, RESOLUTION)
    if isinstance(data, Rows) and data.weights is None and not (intercept or scale):
        X, y = data.X, data.y if loss.is_quadratic else np.zeros(len(data.y))
    else:
        columns, means, resolution = _centred(data, loss, intercept)
        if scale:
            divisors = _weighted_lengths(columns, data, loss, intercept)[:-1]
            if scale == INDICATORS:
                divisors = np.maximum(divisors, _even_lengths(data) * (divisors > 0))
            divisors[divisors == 0] = 1.0
            columns[:-1] /= divisors[:, None]
        X, y = check_data(columns[:-1].T, columns[-1])
    counts = given.whole_weights if counts is None else counts
    return Prepared(loss, given, data, X, y, resolution, intercept, scale, means, divisors, counts)


def _rows_to_fit(data: Data, loss: Loss) -> Data:
    if isinstance(data, Summary):
        if not loss.is_quadratic:
            raise ValueError(f"a {loss.name} fit needs the rows themselves, and not their summary")
        return data
    # A formula's offset suits any loss with one linear predictor, but for least squares.
    if data.offset is not None and (loss.is_quadratic or 3 in loss.target.n_classes):
        takers = " or ".join(name for name, one in LOSSES.items() if one.takes_exposure)
        raise ValueError(f"an exposure is for the family {takers}, not {loss.name}")
    if (n_columns := data.y[0].size) not in (allowed := loss.target.n_columns):
        wanted = (
            "be a single column"
            if allowed[0] == 1
            else f"have {allowed[0]} columns under {loss.name}"
        )
        raise ValueError(f"y must {wanted}, but has {n_columns}: its shape is {data.y.shape}")
    loss.check(data.y)  # here, where the rows still have the caller's numbers
    if data.weights is not None and not data.weights.all():
        data = data.take(np.flatnonzero(data.weights))
        loss.check(data.y)
    # Less work. And where separating models tie, neither the order of the rows nor copies in place
    # of weights can then change the answer.
    return data.merged() if loss.is_rowwise and not loss.is_quadratic else data


def _centred(data: Data, loss: Loss, intercept: bool) -> tuple[Floats, Floats, Floats]:
    """The columns of [X y], one to a row of the result; their means; and their resolutions."""
    if isinstance(data, Summary):
        columns, means = _summary_columns(data, intercept)
        stored, weight_total = SUMMARY_RESOLUTION, data.weight_total
    else:
        y, weights = (data.y, data.weights) if loss.is_quadratic else (np.zeros(len(data.y)), None)
        columns = by_column(data.X, y)
        means = centre(columns, weights) if intercept else np.zeros(len(columns))
        if weights is not None:
            columns *= np.sqrt(weights)
        stored, weight_total = RESOLUTION, len(y) if weights is None else float(weights.sum())
    return columns, means, resolutions(means, lengths_of(columns), weight_total, stored)


def _weighted_lengths(columns: Floats, data: Data, loss: Loss, intercept: bool) -> Floats:
    if loss.is_quadratic or isinstance(data, Summary) or data.weights is None:
        return lengths_of(columns)
    lengths = np.empty(len(columns))
    for block in blocks(columns):
        part = columns[block].copy()
        if intercept:
            centre(part, data.weights)
        lengths[block] = lengths_of(part * np.sqrt(data.weights))
    return lengths


def _even_lengths(data: Data) -> Floats:
    """The length that each column of two values would have if they were equally common; else 0."""
    if isinstance(data, Summary):
        return np.zeros(len(data.means) - 1)
    low, high = data.X.min(axis=0), data.X.max(axis=0)
    ends = [((data.X[rows] == low) | (data.X[rows] == high)).all(axis=0) for rows in blocks(data.X)]
    return np.where(np.all(ends, axis=0), (high - low) / 2 * np.sqrt(data.weight_total), 0.0)


def _summary_columns(summary: Summary, intercept: bool) -> tuple[Floats, Floats]:
    columns = np.array(summary.factor.T, dtype=np.float64, order="C")
    means = np.array(summary.means, dtype=np.float64)
    level = means * np.sqrt(summary.weight_total)
    columns[lengths_of(columns) <= 4 * RESOLUTION * np.abs(level)] = 0.0
    if intercept:
        return columns, means
    return np.hstack([columns, level[:, None]]), np.zeros_like(means)


def _count_distinct(rows: Rows) -> int:
    """Repeating a row, like weighting it, does nothing to keep a model from fitting exactly."""
    enough = 32 * (rows.X.shape[1] + 1)
    if len(np.unique(rows.y[: 2 * enough], axis=0)) >= min(enough, len(rows.y)):
        return min(enough, len(rows.y))
    seen: set[int] = set()
    for block in blocks(rows.X):
        seen.update(hash(row.tobytes()) for row in np.column_stack([rows.X[block], rows.y[block]]))
        if len(seen) >= enough:
            return enough
    return len(seen)
