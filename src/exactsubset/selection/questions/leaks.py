"""Finding that the target follows from other columns, or that one column gives it away."""

from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses.concordance import concordance, ranks
from exactsubset.problem.data import Rows, Summary
from exactsubset.selection.questions.refitting import standardised, weights_of
from exactsubset.selection.results import Selection

_MOST_ROWS, _MOST_COLUMNS, _MOST_SUMMED = 4000, 150, 500
_UNEXPLAINED = 1e-3  # of the target's variance, where it follows from columns
_DISORDER = 2e-3  # of the pairs of rows, where a column puts the target in order
_IMPURITY = 0.03  # of the classes' own, within the levels of a column that gives them away
_FEWEST = 10  # observations of a class, or rows to spare


class Leak(NamedTuple):
    """The `units` that the target follows from, and the share of it that they have `explained`.

    `kind` is "single" for one unit; "sum" or "product" for a weighted sum, or a product of powers;
    and "separates" where they tell the classes apart without a fault.
    """

    units: tuple[int, ...]
    kind: str
    explained: float


def find_leak(selection: Selection) -> Leak | None:
    """From a few thousand rows at most, so that every run can afford it."""
    prepared, rules, given = (
        selection.prepared,
        selection.specification.rules,
        selection.prepared.given,
    )
    pool = np.flatnonzero(~np.isin(rules.unit_of, [*rules.excluded, *selection.bends]))
    if len(pool) > _MOST_COLUMNS or not _are_enough(given.n_rows, len(pool)):
        pool = np.intersect1d(pool, selection.model.support)
    if isinstance(given, Summary):
        factor = given.factor[:, [*pool, -1]]
        return _sum(factor, rules.unit_of[pool]) if _are_enough(given.n_rows, len(pool)) else None
    numbers = np.flatnonzero(weights_of(given))
    if len(numbers) > _MOST_ROWS:
        numbers = np.random.default_rng(0).choice(numbers, _MOST_ROWS, replace=False)
    X, weights = given.X[np.ix_(numbers, pool)], weights_of(given)[numbers]
    rows = Rows(X, given.y[numbers], weights if prepared.counts else weights / weights.mean())
    if prepared.loss.target.n_classes:
        return _of_classes(rows, rules.unit_of[pool], selection)
    if not _are_enough(min(prepared.n_distinct, len(numbers)), len(pool)):
        return None
    # A time and a status may each be given away; a stratum is no target.
    targets = rows.y.reshape(len(numbers), -1).T[:2]
    found = (_of_numbers(X, y, weights, rules.unit_of[pool], selection) for y in targets)
    return next(filter(None, found), None)


def _are_enough(n_rows: float, n_columns: int) -> bool:
    """Whether a perfect fit of so many rows can be no accident."""
    return n_rows >= 2 * n_columns + _FEWEST


def _of_numbers(
    X: Floats, y: Floats, weights: Floats, unit_of: Indices, selection: Selection
) -> Leak | None:
    def centred(table: Floats) -> Floats:
        table, _, lengths = standardised(table, weights, True)
        return np.asarray(table / lengths * np.sqrt(weights)[:, None])

    if leak := _sum(centred(np.column_stack([X, y])), unit_of):
        return leak
    if y.min() > 0:
        positive = X.min(axis=0) > 0
        if leak := _sum(centred(np.log(np.column_stack([X[:, positive], y]))), unit_of[positive]):
            return leak._replace(kind="single" if leak.kind == "single" else "product")
    order = ranks(y)
    if order.max() < 2 * _FEWEST:
        return None
    for column in np.flatnonzero(np.isin(unit_of, selection.units)):  # such as the target's log
        first, second = centred(np.column_stack([ranks(X[:, column]), order]).astype(np.float64)).T
        if (share := (first @ second) ** 2) >= 1 - _UNEXPLAINED:
            return Leak((int(unit_of[column]),), "single", min(float(share), 1.0))
    return None


def _sum(table: Floats, unit_of: Indices) -> Leak | None:
    """The fewest units that explain the last of these centred columns as well as all do."""
    lengths = np.linalg.norm(table, axis=0)
    if not (lengths[-1] and 0 < len(unit_of) <= _MOST_SUMMED):
        return None
    table = table / np.where(lengths > 0, lengths, 1.0)
    gram = table.T @ table
    left, taken = gram.copy(), list[int]()
    unexplained = [1.0]
    while len(usable := np.flatnonzero(left.diagonal()[:-1] > 1e-10)) and left[-1, -1] > 1e-12:
        taken.append(best := usable[np.argmax(left[usable, -1] ** 2 / left[usable, usable])])
        left -= np.outer(left[best], left[best] / left[best, best])
        unexplained.append(left[-1, -1])
    if unexplained[-1] > _UNEXPLAINED:
        return None
    enough = max(3 * unexplained[-1], 1e-10)
    taken = taken[: np.argmax(np.array(unexplained) <= enough)]

    def misfit(columns: list[int]) -> float:
        products = gram[columns, -1]
        return float(1 - products @ np.linalg.solve(gram[np.ix_(columns, columns)], products))

    for column in taken:  # A later column may have made an earlier one idle.
        if misfit(others := [one for one in taken if one != column]) <= enough:
            taken = others
    units = tuple(np.unique(unit_of[taken]).tolist())
    return Leak(units, "single" if len(units) == 1 else "sum", min(1 - misfit(taken), 1.0))


def _of_classes(rows: Rows, unit_of: Indices, selection: Selection) -> Leak | None:
    model, weights, labels = selection.model, weights_of(rows), ranks(rows.y)
    totals = np.bincount(labels, weights)
    others = totals.sum() - totals.max()
    if model.r2 < 0.5 or others < _FEWEST:
        return None
    for unit in np.intersect1d(unit_of, selection.units).tolist():
        X = rows.X[:, unit_of == unit]
        levels = ranks(X @ np.sqrt(2.0 + np.arange(X.shape[1])))
        if 5 * (levels.max() + 1) <= totals.sum():
            cells = np.bincount(
                levels * len(totals) + labels, weights, (levels.max() + 1) * len(totals)
            )
            if (
                left := _impurity(cells.reshape(-1, len(totals))) / _impurity(totals[None])
            ) <= _IMPURITY:
                return Leak((unit,), "single", 1 - left)
        if X.shape[1] == 1:
            order = -(np.bincount(labels, weights * levels) / totals)[labels]
            found = concordance(order, np.ones(len(order)), X[:, 0], weights, 0 * labels)
            if found and found[0] >= 1 - _DISORDER:
                return Leak((unit,), "single", found[0])
    if model.r2 >= 1 - _UNEXPLAINED and others >= 5 * model.n_parameters + _FEWEST:
        return Leak(selection.units, "separates", model.r2)
    return None


def _impurity(cells: Floats | Indices) -> float:
    """Gini's, of a table with a row for each level and a column for each class."""
    return float(cells.sum() - (np.square(cells).sum(axis=1) / cells.sum(axis=1)).sum())
