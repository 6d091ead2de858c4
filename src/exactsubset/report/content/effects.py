"""How the prediction moves with each chosen column of the table, in that column's own units."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from typing import TYPE_CHECKING

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.report.text import number
from exactsubset.tables.design.matrix import columns_at
from exactsubset.tables.expressions import IS_MISSING
from exactsubset.tables.recipe import Kind, Predictor, Term

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit
    from exactsubset.tables.table import Chunk

_MOST_ROWS = 20_000
_LOGS = ("log", "log2", "log10")


class Shape(Enum):
    LINE = auto()
    LOG = auto()  # a line in the column's logarithm
    CURVE = auto()
    LEVELS = auto()


@dataclass(frozen=True, eq=False)
class Effect:
    """One column's part of the linear predictor.

    Attributes:
        values, weights: The column in the rows fitted, or in a sample. A level is its number.
        at: The part at some values: a row for each, and a column for each class that has its own
            coefficients.
        levels: The names of a category's levels, the reference first.
    """

    predictor: Predictor
    shape: Shape
    values: Floats
    weights: Floats
    at: Callable[[Floats], Floats]
    levels: tuple[str, ...] = ()
    columns: Sequence[int] = ()  # of X
    term: str | None = None  # that of its gaps, where the effect is of those

    @property
    def name(self) -> str:
        return self.predictor.name

    @property
    def key(self) -> str:
        return self.term or self.name

    @property
    def spread(self) -> float:
        """The standard deviation of the part, by which columns are ranked."""
        parts = self.at(self.values)
        parts -= np.average(parts, axis=0, weights=self.weights)
        return float(np.sqrt(np.average(np.square(parts).sum(axis=1), weights=self.weights)))

    def quantiles(self, shares: Sequence[float] | Floats) -> Floats:
        order = np.argsort(self.values)
        below = np.cumsum(self.weights[order]) / self.weights.sum()
        return self.values[order[np.minimum(np.searchsorted(below, shares), len(order) - 1)]]

    def level_sizes(self) -> Floats:
        sizes = np.bincount(self.values.astype(np.int64), self.weights, len(self.levels))
        return sizes.astype(np.float64)


def effects_of(fitted: TableFit) -> list[Effect]:
    """The effects, largest first. Under --holdout they are those of the held-out rows' refit.

    A column has none if it enters a product with another, or has no finite coefficient.
    """
    coef, rows = _coefficients(fitted), fitted.table.data
    if rows is not None and len(rows.y) > _MOST_ROWS:
        rows = rows.take(np.random.default_rng(0).choice(len(rows.y), _MOST_ROWS, replace=False))
    chosen, found = fitted.equation.recipe, list[Effect | None]()
    terms_of, in_products = defaultdict[str, list[Predictor | Term]](list), set(entangled(fitted))
    for one in chosen.candidates:
        if len(names := _inputs(one)) == 1 and names[0] not in in_products:
            terms_of[names[0]].append(one)
    with np.errstate(all="ignore"):
        for predictor in chosen.predictors:
            own = terms_of[predictor.name]
            gaps = [one for one in own if _factors(one) == ((IS_MISSING, predictor.name),)]
            found += [_of_gaps(fitted, predictor, one, coef, rows) for one in gaps]
            if terms := [one for one in own if one not in gaps]:
                build = _of_category if predictor.kind is Kind.CATEGORY else _of_number
                found.append(build(fitted, predictor, terms, coef, rows))
        spreads = {one: one.spread for one in found if one is not None}
    return sorted((one for one in spreads if 0 < spreads[one] < np.inf), key=lambda e: -spreads[e])


def entangled(fitted: TableFit) -> list[str]:
    """The chosen columns that enter a product, so that their effects depend on each other."""
    products = (_inputs(one) for one in fitted.equation.recipe.candidates)
    return list(dict.fromkeys(name for names in products if len(names) > 1 for name in names))


def value_text(predictor: Predictor, value: float) -> str:
    if predictor.kind is Kind.DATE:
        return str(np.datetime64(round(value), "D"))
    text, unit = number(value), predictor.unit or ""
    if not unit and 1700 < value < 2200:  # which may be a year
        text = text.replace(",", "")
    if unit in ("", "%"):
        return text + unit
    return f"{text} {unit}" if unit[0].isalpha() or unit[0] == "°" else unit + text


def _coefficients(fitted: TableFit) -> Floats:
    """A row for each column of X, which is NaN where the rows do not determine it."""
    model = fitted.selection.model
    coef = np.atleast_2d(model.coef).T.copy()
    if fitted.inference is None:
        coef[list(model.separating)] = np.nan
        return coef
    for column, entry in fitted.inference.coefficients.items():
        intervals = entry if isinstance(entry, list) else [entry]
        coef[column] = [np.nan if one is None else one.estimate for one in intervals]
    return coef


def _of_number(
    fitted: TableFit,
    predictor: Predictor,
    terms: Sequence[Predictor | Term],
    coef: Floats,
    rows: Chunk | None,
) -> Effect | None:
    recipe, name, shape = fitted.recipe, predictor.name, Shape.CURVE
    if len(terms) == 1 and _factors(terms[0]) in ((name,), (("scale", name),)):
        shape = Shape.LINE
    elif len(terms) == 1 and _factors(terms[0]) in [((log, name),) for log in _LOGS]:
        shape = Shape.LOG
    plain = next((one for one in terms if _factors(one) == (name,)), None)
    if rows is not None and plain is not None:
        values = rows.X[:, recipe.columns_of([plain.name])[0]]
    elif rows is not None and name in rows.inputs:
        values = rows.inputs[name]
    elif predictor.span is not None:  # A streamed table keeps no rows.
        values, rows = np.linspace(*predictor.span, 101), None
    else:
        return None
    parts = [(one.name, coef[list(recipe.columns_of([one.name]))]) for one in terms]
    chosen, columns = fitted.equation.recipe, recipe.columns_of(one.name for one in terms)

    def at(points: Floats) -> Floats:
        return np.sum([columns_at(chosen, term, points) @ own for term, own in parts], axis=0)

    known = np.isfinite(values)
    values, weights = values[known], _weights(rows, len(values))[known]
    if len(ends := np.unique(values)) != 2:
        return Effect(predictor, shape, values, weights, at, columns=columns)
    levels, codes = tuple(value_text(predictor, end) for end in ends), 1.0 * (values == ends[1])
    return Effect(
        predictor, Shape.LEVELS, codes, weights, lambda v: at(ends)[v.astype(int)], levels, columns
    )


def _of_category(
    fitted: TableFit,
    predictor: Predictor,
    terms: Sequence[Predictor | Term],
    coef: Floats,
    rows: Chunk | None,
) -> Effect | None:
    if len(terms) > 1 or len(factors := _factors(terms[0])) > 1:
        return None
    name, columns = terms[0].name, list(fitted.recipe.columns_of([terms[0].name]))
    if factors == (predictor.name,):
        return _of_levels(predictor, predictor.levels, columns, coef, rows)
    is_condition = rows is not None and np.isin(rows.X[:, columns], (0, 1)).all()
    return _of_levels(predictor, ("the rest", name), columns, coef, rows) if is_condition else None


def _of_gaps(
    fitted: TableFit, predictor: Predictor, term: Predictor | Term, coef: Floats, rows: Chunk | None
) -> Effect:
    columns = list(fitted.recipe.columns_of([term.name]))
    effect = _of_levels(predictor, ("a known value", "a missing value"), columns, coef, rows)
    return replace(effect, term=term.name)


def _of_levels(
    predictor: Predictor,
    levels: tuple[str, ...],
    columns: list[int],
    coef: Floats,
    rows: Chunk | None,
) -> Effect:
    uncoded = len(levels) - len(columns)  # the reference, unless every level has a column
    parts = np.vstack([np.zeros((uncoded, coef.shape[1])), coef[columns]])
    values = np.arange(len(levels), dtype=np.float64)
    if rows is not None:
        values = (rows.X[:, columns] > 0.5) @ values[uncoded:]
    weights = _weights(rows, len(values))
    return Effect(
        predictor, Shape.LEVELS, values, weights, lambda v: parts[v.astype(int)], levels, columns
    )


def _weights(rows: Chunk | None, count: int) -> Floats:
    return np.ones(count) if rows is None or rows.weights is None else rows.weights


def _inputs(candidate: Predictor | Term) -> tuple[str, ...]:
    return candidate.input_names if isinstance(candidate, Term) else (candidate.name,)


def _factors(candidate: Predictor | Term) -> tuple[object, ...]:
    return candidate.factors if isinstance(candidate, Term) else (candidate.name,)
