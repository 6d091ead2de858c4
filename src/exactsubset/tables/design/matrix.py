"""From the predictors' values to the columns of X.

`Inputs` has each predictor's numbers, or the positions of its levels. NaN is missing, and -1 a
new level.
"""

from collections.abc import Mapping

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.tables.bases import argument_of
from exactsubset.tables.expressions import IS_MISSING, Expression, Inputs, evaluate, leaves
from exactsubset.tables.recipe import Predictor, Recipe, Term
from exactsubset.tables.spelling.levels import UNSEEN


def design_matrix(recipe: Recipe, inputs: Inputs, n_rows: int) -> Floats:
    """NaN wherever a column has no value."""
    X, start = np.empty((n_rows, len(recipe.column_names)), order="F"), 0
    predictors = {one.name: one for one in recipe.predictors}
    for one in recipe.candidates:
        if isinstance(one, Term):
            values = _term_columns(one, predictors, inputs)
            if curve := recipe.curve_of.get(one.name):
                values = curve.held(values)
        else:
            values = _dummies(one, inputs[one.name]) if one.levels else inputs[one.name][:, None]
        # Adding zero turns -0 into 0, which spreadsheets do not tell apart.
        np.add(values, 0.0, out=X[:, start : start + len(one.columns)])
        start += len(one.columns)
    return X


def columns_at(recipe: Recipe, name: str, values: Floats) -> Floats:
    """The columns of a candidate that takes one column of numbers, at these values of that."""
    own = recipe.restricted_to([name])
    inputs: dict[Expression, Floats] = dict.fromkeys(own.input_names, values)
    for test in (
        leaf for one in own.expressions for leaf in leaves(one) if isinstance(leaf, tuple)
    ):
        predictor = own.predictors[own.input_names.index(test[1])]
        inputs[test] = cell_test(test, predictor, values, values)
    columns = design_matrix(own, inputs, len(values))
    return curve.held(columns) if (curve := recipe.curve_of.get(name)) else columns


def cell_test(test: tuple[str, ...], predictor: Predictor, raw: Floats, filled: Floats) -> Floats:
    """The result of a test on a predictor, from its values before and after any filling."""
    if test[0] == IS_MISSING:
        return np.isnan(raw) + 0.0
    levels = predictor.levels
    wanted = [levels.index(one) if levels else float(one) for one in test[2:]]
    return np.where(np.isnan(filled), np.nan, np.isin(filled, wanted))


def _term_columns(term: Term, predictors: Mapping[str, Predictor], inputs: Inputs) -> Floats:
    product = None
    for factor, basis, every_level in term.coded_factors():
        if basis is not None:
            values = basis(evaluate(argument_of(factor), inputs))
            values = np.column_stack([1 - values.sum(axis=1), values]) if every_level else values
        elif isinstance(factor, str) and predictors[factor].levels:
            values = _dummies(predictors[factor], inputs[factor], every_level)
        else:
            values = evaluate(factor, inputs)[:, None]
        if product is not None:
            with np.errstate(all="ignore"):
                values = (product[:, :, None] * values[:, None, :]).reshape(len(values), -1)
        product = values
    assert product is not None
    return np.where(np.isinf(product), np.nan, product)


def _dummies(predictor: Predictor, codes: Floats, every_level: bool = False) -> Floats:
    dummies = (np.arange(not every_level, len(predictor.levels))[:, None] == codes).T.astype(float)
    dummies[~(codes >= 0)] = np.nan
    if predictor.shares:
        dummies[codes == UNSEEN] = predictor.shares[not every_level :]
    return dummies
