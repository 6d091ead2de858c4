"""Curves on plain arrays: the bent columns that go with a line, and how a fold rebuilds them."""

from collections.abc import Callable, Iterable, Mapping
from functools import partial

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.numerics.splines import Basis, learn_curve
from exactsubset.problem.data import Curve


def curve_at(line: int, first: int, width: int) -> Curve:
    """The curve of a column of X, whose bent columns are so many from `first` on."""
    return Curve(line, tuple(range(first, first + width)), partial(_learn_bend, width))


def offer_curves(
    X: Floats, weights: Floats | None, candidates: Iterable[int]
) -> tuple[Floats, dict[int, Basis], tuple[Curve, ...]]:
    """X with bent columns after its own; the basis of each column that got some; their curves."""
    learnt = ((int(line), learn_curve(X[:, line], weights)) for line in candidates)
    bases = {line: basis for line, basis in learnt if basis is not None}
    curves, start = [], X.shape[1]
    for line, basis in bases.items():
        curves.append(curve_at(line, start, basis.width))
        start += basis.width
    return np.hstack([X, bent_columns(X, bases)]), bases, tuple(curves)


def bent_columns(X: Floats, bases: Mapping[int, Basis]) -> Floats:
    """The bent columns of these lines of X, in the order of `bases`."""
    return np.hstack([np.empty((len(X), 0)), *(one(X[:, line]) for line, one in bases.items())])


def held(X: Floats, bases: Mapping[int, Basis]) -> Floats:
    """A copy of X in which these lines stay level past their fitted range, as their bends do."""
    X = X.copy()
    for line, basis in bases.items():
        X[:, line] = basis.held(X[:, line])
    return X


def _learn_bend(width: int, values: Floats, weights: Floats | None) -> Callable[[Floats], Floats]:
    return partial(_bend, width, learn_curve(values, weights))


def _bend(width: int, basis: Basis | None, values: Floats) -> Floats:
    """So many columns, although ties may leave a fold other knots than the whole, or none."""
    columns = np.zeros((len(values), width))
    if basis is not None:
        columns[:, : basis.width] = basis(values)[:, :width]
    return columns
