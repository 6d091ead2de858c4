"""The columns of X as plain expressions of a table's raw columns, for other languages to compute.

Filling, the coding of categories and the splines are all written out, so a translator needs to
know only the operations of `expressions`. Dates are days since 1970-01-01.
"""

import itertools
from collections.abc import Mapping, Sequence
from functools import partial, reduce
from typing import Any

from exactsubset.numerics.piecewise import Pieces
from exactsubset.numerics.splines import CURVE, Basis
from exactsubset.tables.bases import argument_of
from exactsubset.tables.expressions import AMONG, IS_MISSING, NO_VALUE, Expression, rewritten
from exactsubset.tables.recipe import Predictor, Recipe, Term


def column_expressions(recipe: Recipe) -> list[Expression]:
    """One for each column of X. It has no value where the column has none."""
    predictors, columns = {one.name: one for one in recipe.predictors}, list[Expression]()
    for one in recipe.candidates:
        term = one if isinstance(one, Term) else Term(one.name, (one.name,), one.columns)
        factors = [_factor(predictors, *coded) for coded in term.coded_factors()]
        products = [reduce(partial(_apply, "*"), each) for each in itertools.product(*factors)]
        curve = recipe.curve_of.get(one.name)
        columns += [_held(curve, products[0])] if curve else products
    return columns


def offset_expression(recipe: Recipe) -> Expression | None:
    """What is added to the linear predictor: any offset, and the log of any exposure."""
    parts: list[Expression] = [] if recipe.exposure is None else [("log", recipe.exposure)]
    if recipe.offset is not None:
        parts.append(_raw({one.name: one for one in recipe.predictors}, recipe.offset))
    return reduce(partial(_apply, "+"), parts) if parts else None


def _apply(operation: str, left: Expression, right: Expression) -> Expression:
    return (operation, left, right)


def _factor(
    predictors: Mapping[str, Predictor], factor: Any, basis: Basis | None, every_level: bool
) -> list[Expression]:
    if basis is not None:
        argument = _held(basis, _raw(predictors, argument_of(factor)))
        pieces, every = basis.pieces, range(len(basis.pieces.origins))
        first = ("<" if pieces.starts_at_break else "<=", argument, *basis.knots[:1])
        return [first] * every_level + [
            _piecewise(pieces, function, argument, every) for function in range(basis.width)
        ]
    if isinstance(factor, str) and (predictor := predictors[factor]).levels:
        return [_dummy(predictor, at) for at in range(not every_level, len(predictor.levels))]
    return [_raw(predictors, factor)]


def _raw(predictors: Mapping[str, Predictor], expression: Expression) -> Expression:
    """With its leaves filled where the recipe fills them."""

    def of_leaf(leaf: Any) -> Expression:
        if isinstance(leaf, str):
            return _filled(predictors[leaf], leaf, predictors[leaf].fill)
        if leaf[0] == IS_MISSING:
            return tuple(leaf)
        if (predictor := predictors[leaf[1]]).levels:
            return _filled(predictor, leaf, float(predictor.fill in leaf[2:]))
        tests: list[Expression] = [("==", of_leaf(leaf[1]), float(one)) for one in leaf[2:]]
        return reduce(partial(_apply, "|"), tests)

    return rewritten(expression, of_leaf)


def _filled(predictor: Predictor, known: Expression, otherwise: Any) -> Expression:
    is_missing = (IS_MISSING, predictor.name)
    return known if predictor.fill is None else ("ifelse", is_missing, otherwise, known)


def _dummy(predictor: Predictor, at: int) -> Expression:
    name, levels = predictor.name, predictor.levels
    if_new = predictor.shares[at] if predictor.shares else (NO_VALUE,)
    known = ("ifelse", (AMONG, name, *levels), (AMONG, name, levels[at]), if_new)
    return _filled(predictor, known, float(predictor.fill == levels[at]))


def _held(basis: Basis, argument: Expression) -> Expression:
    low, high = basis.knots[:1], basis.knots[-1:]
    return ("pmin", ("pmax", argument, *low), *high) if basis.kind == CURVE else argument


def _piecewise(pieces: Pieces, function: int, x: Expression, among: Sequence[int]) -> Expression:
    """One function on some neighbouring pieces, which are halved to keep the nesting shallow."""
    if len(among) > 1:
        half = len(among) // 2
        test = ("<" if pieces.starts_at_break else "<=", x, float(pieces.breaks[among[half - 1]]))
        sides = (_piecewise(pieces, function, x, side) for side in (among[:half], among[half:]))
        return ("ifelse", test, *sides)
    step = ("/", ("-", x, float(pieces.origins[among[0]])), float(pieces.unit))
    *lower, total = pieces.coefficients[among[0], :, function].tolist()
    for coefficient in reversed(lower):
        total = coefficient if total == 0 else ("+", ("*", total, step), coefficient)
    return total
