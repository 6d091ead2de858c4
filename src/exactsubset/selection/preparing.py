"""The transformation made once before the solver, and undone after it.

A proof holds a fingerprint of the transformed data, so the same input must give the same bits.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from exactsubset.problem import RESOLUTION, Floats, Indices
from exactsubset.problem.centring import blocks, by_column, centre, lengths_of, resolutions
from exactsubset.problem.losses import LOSSES, check_family
from exactsubset.proof.reader import Source
from exactsubset.proof.verification import Verification, verify
from exactsubset.selection.data import Data, Rows, Summary
from exactsubset.selection.measures import deviance_of, empty_intercept

# A summary carries the rounding of many QR updates as well as that of the stored values.
_SUMMARY_RESOLUTION = 128 * RESOLUTION


class Reduction(NamedTuple):
    """The solver's `column` is (that column − `parents` · `shares`) · `stretch`."""

    column: int
    parents: Indices
    shares: Floats
    stretch: float


@dataclass(frozen=True, eq=False)
class Prepared:
    """The data as the solver is given them.

    For least squares they are weighted, centred and perhaps scaled, and need no intercept. For the
    other families equal rows are merged and sorted, and the columns at most scaled; `weights` and
    `offset` then go with them.

    Attributes:
        resolution: For `make_problem`: how far rounding may have moved each column of [X y].
        means: What was taken from each column of [X y]; zeros where nothing was.
        lengths: The length of each column of X before scaling; 0 for a constant column.
        divisors: What each column of X was divided by.
        n: The number of observations in the criteria: the total of weights that are counts,
            and otherwise the number of rows with a positive weight.
        n_rows: The number of rows with a positive weight.
        n_distinct: The number of different rows, counted up to a few times the columns.
        total: The deviance of the empty model, which for least squares is the sum of squares of y.
    """

    X: Floats
    y: Floats
    resolution: Floats
    intercept: bool
    means: Floats
    lengths: Floats
    divisors: Floats
    n: float
    n_rows: int
    n_distinct: int
    total: float
    family: str = "gaussian"
    weights: Floats | None = None
    offset: Floats | None = None
    reductions: tuple[Reduction, ...] = ()

    @property
    def saturated(self) -> float | None:
        """What −2 log-likelihood has beyond the deviance; None for least squares."""
        loss = LOSSES.get(self.family)
        return None if loss is None else loss.saturated(self.y, self.weights)

    def verify(self, proof: Source, **options: Any) -> Verification:
        """Check a proof about these data, with the options of `verify`."""
        options |= {
            "_resolution": self.resolution,
            "_weights": self.weights,
            "_offset": self.offset,
        }
        return verify(self.X, self.y, proof, **options)

    def restore(self, coef: Floats, intercept: float = 0.0) -> tuple[Floats, float]:
        """The solver's coefficients in the data's own units, and the intercept."""
        restored = coef.copy()
        for column, parents, shares, stretch in self.reductions:
            if value := coef[column]:
                restored[column] += (stretch - 1) * value
                restored[parents] -= stretch * value * shares
        restored /= self.divisors
        return restored, intercept + float(self.means[-1] - (self.means[:-1] * restored).sum())


def prepare(
    data: Data,
    *,
    intercept: bool = True,
    scale: bool = False,
    counts: bool | None = None,
    family: str = "gaussian",
) -> Prepared:
    """Weight the rows, centre the columns, and with `scale` give those of X unit length.

    `counts` says whether a weight stands for so many rows; by default, if all are whole numbers.
    """
    _check_suits(data, check_family(family))
    if isinstance(data, Summary):
        columns, means = _summary_columns(data, intercept)
        resolution, weight_total = _SUMMARY_RESOLUTION, data.weight_total
        whole, n_rows, n_distinct = data.whole_weights, data.n_rows, data.n_rows
    else:
        if data.weights is not None and not data.weights.all():
            data = data.take(np.flatnonzero(data.weights))
        resolution, weight_total = RESOLUTION, data.weight_total
        whole = data.weights is None or not (data.weights % 1).any()
        n_rows, n_distinct = len(data.y), _count_distinct(data)
        if family in LOSSES:
            # Less work. And where separating models tie, neither the order of the rows nor copies
            # in place of weights can then change the answer.
            data = data.merged()
        columns, means = _row_columns(data, intercept)

    X, lengths = columns[:-1], lengths_of(columns)
    divisors = np.where((lengths[:-1] > 0) & scale, lengths[:-1], 1.0)
    n = float(weight_total if (whole if counts is None else counts) else n_rows)
    if isinstance(data, Rows) and family != "gaussian":
        empty = np.zeros(len(X)), empty_intercept(family, data) if intercept else 0.0
        return Prepared(
            X=data.X / divisors if scale else data.X,
            y=data.y,
            resolution=np.full(len(columns), RESOLUTION),
            intercept=intercept,
            means=np.zeros(len(columns)),
            lengths=lengths[:-1],
            divisors=divisors,
            n=n,
            n_rows=n_rows,
            n_distinct=n_distinct,
            total=deviance_of(family, data, data.linear_predictor(*empty)),
            family=family,
            weights=data.weights,
            offset=data.offset,
        )
    if scale:
        X /= divisors[:, None]
    columns.flags.writeable = False
    return Prepared(
        X=columns[:-1].T,
        y=columns[-1],
        resolution=resolutions(means, lengths, weight_total, resolution),
        intercept=intercept,
        means=means,
        lengths=lengths[:-1],
        divisors=divisors,
        n=n,
        n_rows=n_rows,
        n_distinct=n_distinct,
        total=float(np.square(columns[-1]).sum()),
    )


def _check_suits(data: Data, family: str) -> None:
    if isinstance(data, Summary):
        if family != "gaussian":
            raise ValueError(f"a {family} fit needs the rows themselves, and not their summary")
        return
    if data.offset is not None and family != "poisson":
        raise ValueError(f"an exposure is for the family poisson, not {family}")
    if family in LOSSES:  # here, where the rows still have the caller's numbers
        LOSSES[family].check(data.y)


def _row_columns(rows: Rows, intercept: bool) -> tuple[Floats, Floats]:
    """The transformed columns of [X y], one to a row of the result, and their means."""
    columns = by_column(rows.X, rows.y)
    means = centre(columns, rows.weights) if intercept else np.zeros(len(columns))
    if rows.weights is not None:
        columns *= np.sqrt(rows.weights)
    return columns, means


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
    if len(np.unique(rows.y[: 2 * enough])) >= min(enough, len(rows.y)):
        return min(enough, len(rows.y))
    seen: set[int] = set()
    for block in blocks(rows.X):
        seen.update(hash(row.tobytes()) for row in np.column_stack([rows.X[block], rows.y[block]]))
        if len(seen) >= enough:
            return enough
    return len(seen)
