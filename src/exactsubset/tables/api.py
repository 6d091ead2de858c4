"""The three ways in: a table to fit, the same table again, and new rows."""

import csv
import os

import numpy as np

from exactsubset.tables.options import ReadOptions, TableOptions
from exactsubset.tables.recipe import Kind, Predictor, Recipe
from exactsubset.tables.table import Chunk, NewRows, Table

Source = str | os.PathLike[str]  # "-" is standard input


def read_table(source: Source, options: TableOptions) -> Table:
    """Read a file, and decide what each column becomes."""
    cells = _cells(source)
    left_out = {name for typed in options.ignore for name in typed.split(",")}
    forced = [name for typed in options.include for name in typed.split(",")]
    for name in {options.target, *left_out, *forced} - cells.keys():
        raise ValueError(f"there is no column {name!r}")
    predictors = []
    for name, values in cells.items():
        if name in {*left_out, options.target, options.weights}:
            continue
        try:
            [float(value) for value in values if value]
            predictors.append(Predictor(name, Kind.NUMBER, (name,)))
        except ValueError:
            levels = tuple(sorted(set(values) - {""}))
            columns = tuple(f"{name}={level}" for level in levels[1:])
            predictors.append(Predictor(name, Kind.CATEGORY, columns, levels))
    recipe = Recipe(options.target, options.weights, tuple(predictors))
    return _table(cells, recipe, recipe.columns_of(forced))


def reread_table(source: Source, recipe: Recipe, *, stream: bool | None = None) -> Table:
    """Repeat a preparation from its whole recipe. The same data gives the same X and y."""
    return _table(_cells(source), recipe, ())


def read_new_rows(source: Source, recipe: Recipe, reading: ReadOptions | None = None) -> NewRows:
    """Treat new rows as the recipe's were. `reading` describes the new file."""
    cells = _cells(source)
    chunk = _encode(cells, recipe)
    return NewRows(len(chunk.y), recipe.target in cells, (), lambda: iter([chunk]))


def _cells(source: Source) -> dict[str, tuple[str, ...]]:
    with open(source, newline="") as stream:
        return {column[0]: column[1:] for column in zip(*csv.reader(stream), strict=True)}


def _encode(cells: dict[str, tuple[str, ...]], recipe: Recipe) -> Chunk:
    n = len(next(iter(cells.values())))

    def numbers(name: str) -> np.ndarray:
        return np.array([float(value or "nan") for value in cells.get(name, [""] * n)])

    columns = []
    for one in recipe.predictors:
        text = np.array(cells[one.name])
        known = np.where(np.isin(text, one.levels), 0.0, np.nan)
        columns += [known + (text == level) for level in one.levels[1:]] or [numbers(one.name)]
    weights = numbers(recipe.weights) if recipe.weights in cells else None
    X = np.array(columns).reshape(-1, n).T
    return Chunk(X, numbers(recipe.target), weights, np.arange(n))


def _table(cells: dict[str, tuple[str, ...]], recipe: Recipe, include: tuple[int, ...]) -> Table:
    whole = _encode(cells, recipe)
    rows = np.flatnonzero(np.isfinite(whole.X.sum(axis=1) + whole.y))
    weights = None if whole.weights is None else whole.weights[rows]
    data = Chunk(whole.X[rows], whole.y[rows], weights, rows)
    n = len(whole.y)
    notices = (f"Dropped {n - len(rows)} of {n} rows with missing values.",) * (len(rows) < n)
    return Table(recipe, include, n, len(rows), notices, data, lambda: iter([data]))
