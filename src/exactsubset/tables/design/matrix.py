"""From the predictors' values to the columns of X."""

from collections.abc import Mapping

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.tables.expressions import evaluate
from exactsubset.tables.recipe import Predictor, Recipe, Term

# Each predictor's numbers, or the positions of its levels. NaN is missing, and -1 a new level.
Inputs = Mapping[str, Floats]


def design_matrix(recipe: Recipe, inputs: Inputs, n_rows: int) -> Floats:
    """NaN wherever a column has no value."""
    X, start = np.empty((n_rows, len(recipe.column_names)), order="F"), 0
    predictors = {one.name: one for one in recipe.predictors}
    for one in recipe.candidates:
        if isinstance(one, Term):
            values = term_columns(one, predictors, inputs)
        else:
            values = _dummies(one, inputs[one.name]) if one.levels else inputs[one.name][:, None]
        # Adding zero turns -0 into 0, which spreadsheets do not tell apart.
        np.add(values, 0.0, out=X[:, start : start + len(one.columns)])
        start += len(one.columns)
    return X


def term_columns(term: Term, predictors: Mapping[str, Predictor], inputs: Inputs) -> Floats:
    product = np.ones((1, 1))
    for factor in term.factors:
        if isinstance(factor, str) and predictors[factor].levels:
            values = _dummies(predictors[factor], inputs[factor], factor in term.every_level)
        else:
            values = evaluate(factor, inputs)[:, None]
        with np.errstate(all="ignore"):
            product = (product[:, :, None] * values[:, None, :]).reshape(len(values), -1)
    product[np.isinf(product)] = np.nan
    return product


def _dummies(predictor: Predictor, codes: Floats, every_level: bool = False) -> Floats:
    dummies = (np.arange(not every_level, len(predictor.levels))[:, None] == codes).T.astype(float)
    dummies[~(codes >= 0)] = np.nan
    return dummies
