"""A model's coefficients as a table, one to a row."""

import math
from typing import Any

import numpy as np

from exactsubset.model.equation import Equation

INTERCEPT = "(intercept)"


def coefficient_table(equation: Equation) -> dict[str, list[Any]]:
    """The table's columns by name. The intercepts come first; None is an empty cell."""
    recipe, outputs = equation.recipe, equation.outputs
    intercepts = np.ravel(equation.intercept).tolist()
    classes = outputs if equation.coef.ndim > 1 else (None,)
    owners = [owner for name in recipe.owners for owner in recipe.counted([name])]
    table: dict[str, list[Any]] = {
        "term": [INTERCEPT] * len(intercepts) + [n for n in recipe.column_names for _ in classes],
        "column": [None] * len(intercepts) + [owner for owner in owners for _ in classes],
        "class": [*outputs, *classes * len(owners)],
        "coefficient": intercepts + equation.coef.T.ravel().tolist(),
    }
    if not outputs:
        del table["class"]
    if ratio := recipe.loss.words.ratio:
        with np.errstate(over="ignore"):
            ratios = np.exp(equation.coef.T.ravel()).tolist()
        ratios = [one if math.isfinite(one) else None for one in ratios]
        table[ratio.replace(" ", "_")] = [None] * len(intercepts) + ratios
    return table


def coefficient_row(equation: Equation, column: int | None, output: int) -> int:
    """The table's row for one output's coefficient of a column of X, or with None its intercept."""
    if column is None:
        return output
    first = np.size(equation.intercept)
    return first + (column * first + output if equation.coef.ndim > 1 else column)
