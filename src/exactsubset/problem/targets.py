"""Several targets of least squares, as one target with a block of columns for each."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.numerics.columns import by_column, centre
from exactsubset.problem.checks import check_columns, check_flag
from exactsubset.problem.data import Rows, Summary
from exactsubset.problem.huge_cells import HugeCells
from exactsubset.problem.region import check_bounds
from exactsubset.problem.rules import Rules, make_rules

MOST_COEFFICIENTS = 10_000  # the blocks are held as one dense matrix


class Stacked:
    """Rows whose y has a column for each target.

    Attributes:
        data: One target's worth of data with the same sums of squares. Its columns are in the order
            of `coef.ravel()`. Fit it with the same `intercept`.
    """

    def __init__(self, rows: Rows, intercept: bool) -> None:
        (n, p), n_targets = rows.X.shape, rows.y.shape[1]
        if min(n, p) * p * n_targets**2 > MOST_COEFFICIENTS**2:
            raise ValueError(
                f"{n_targets} targets of {p:,} columns are too many to fit at once; the limit is "
                f"about {MOST_COEFFICIENTS:,} coefficients in all"
            )
        kept = rows if rows.weights is None else rows.take(np.flatnonzero(rows.weights))
        table = Rows(np.column_stack([kept.X, kept.y]), kept.y[:, 0])
        cells, every = HugeCells(table, intercept, True), np.arange(p + n_targets)
        has_huge_cells = cells.largest(every) is not None
        columns = np.vstack([by_column(rows.X, rows.y[:, 0]), rows.y.T[1:]])
        means = centre(columns, rows.weights) if intercept else np.zeros(len(columns))
        if rows.weights is not None:
            columns *= np.sqrt(rows.weights)
        factor = np.asarray(np.linalg.qr(columns.T, mode="r"))
        # Below row p, no column of X can explain anything.
        y = np.append(factor[:p, p:].T, np.linalg.norm(factor[p:, p:]))
        X = np.vstack([np.kron(np.eye(n_targets), factor[:p, :p]), np.zeros(n_targets * p)])
        self._x_means, self._y_means = means[:p], means[p:]
        # One target's huge mean must not make the others pass for its rounding.
        level = min(np.abs(means[p:]).max(), 1e6 * np.linalg.norm(y) / rows.weight_total**0.5)
        self.data = Summary(
            np.column_stack([X, y]),
            np.append(np.tile(means[:p], n_targets), level),
            n_targets * rows.n_rows,
            n_targets * rows.weight_total,
            rows.whole_weights,
            has_huge_cells,
        )

    def split(self, coef: Floats) -> tuple[Floats, Floats]:
        """A row of coefficients for each target, and their intercepts."""
        by_target = coef.reshape(len(self._y_means), -1)
        return by_target, self._y_means - by_target @ self._x_means


def stacked_rules(
    n_columns: int, n_targets: int, k: int | None, same_columns: bool = True, **options: Any
) -> Rules:
    """The rules of `Stacked.data`, from the options of `make_rules` for X's own columns.

    With `same_columns` a column is chosen, and paid for, once for all targets. Without, each target
    has its own copy of every unit and rule, and shares only k and the budget. `bounds` and `signs`
    may have a row for each target, and `constraints` are on `coef.ravel()`.
    """
    shape, same = (n_targets, n_columns), check_flag("same_columns", same_columns)
    bounds, signs = check_bounds(options.pop("bounds", None), shape), options.pop("signs", None)
    if signs is not None and np.shape(signs) in (shape, (n_columns,)):
        signs = np.broadcast_to(signs, shape).ravel()
    constraints = options.pop("constraints", None)
    one = make_rules(n_columns, k, **options)
    firsts, logic = np.unique(one.unit_of, return_index=True)[1], one.logic
    shifts = np.arange(1 if same else n_targets)[:, None] * n_columns
    costs = np.ones(shape) if one.column_costs is None else np.tile(one.column_costs, (shape[0], 1))
    costs[1:] *= not same
    pairs = firsts[np.array([logic.children, logic.parents]).T]
    return make_rules(
        n_targets * n_columns,
        k,
        include=(firsts[one.included] + shifts).ravel(),
        exclude=(firsts[one.excluded] + shifts).ravel(),
        groups=np.broadcast_to(one.unit_of + shifts, shape).ravel(),
        costs=None if (costs == 1).all() else costs.ravel(),
        budget=one.budget,
        requires=[tuple(pair) for shift in shifts for pair in pairs + shift],
        at_most=[(firsts[units] + shift, n) for shift in shifts for units, n in logic.limits],
        signs=signs,
        bounds=bounds,
        constraints=constraints,
    )


def stacked_start(start: Iterable[int] | None, n_columns: int, n_targets: int) -> tuple[int, ...]:
    """Each of these columns, for every target."""
    columns = check_columns("start", start, n_columns)
    return tuple((columns[:, None] + n_columns * np.arange(n_targets)).ravel().tolist())
