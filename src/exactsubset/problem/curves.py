"""Curves on plain arrays: the bent columns that go with a line, and how a fold rebuilds them."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.numerics.splines import Basis, learn_curve

# From values and their weights to a basis, or None if they can bear none.
Learner = Callable[[Floats, Floats | None], Basis | None]


@dataclass(frozen=True, eq=False)
class Spline:
    """Columns of X whose knots depend on the rows that are fitted.

    Attributes:
        values: What they are functions of, in each row. NaN is a gap, which takes the mean.
        line: If they are the bent part of a curve, the column of its line.
    """

    columns: tuple[int, ...]
    values: Floats
    learn: Learner = learn_curve
    line: int | None = None

    def take(self, rows: Indices) -> "Spline":
        return replace(self, values=self.values[rows])

    def rebuild(self, X: Floats, rows: Indices, training: Indices, weights: Floats | None) -> None:
        """Overwrite these columns of X, which has `rows`, with knots from `training` alone."""
        known = training[~np.isnan(self.values[training])]
        known = known if weights is None else known[weights[known] > 0]
        values, weights = self.values[known], None if weights is None else weights[known]
        X[:, self.columns] = 0.0
        if len(known) and (basis := self.learn(values, weights)) is not None:
            wanted = self.values[rows]
            wanted = np.where(np.isnan(wanted), np.average(values, weights=weights), wanted)
            width = min(basis.width, len(self.columns))  # Ties may leave a fold other knots.
            X[:, self.columns[:width]] = basis(wanted)[:, :width]


def offer_curves(
    X: Floats, weights: Floats | None, candidates: Iterable[int]
) -> tuple[Floats, dict[int, Basis], tuple[Spline, ...]]:
    """X with bent columns after its own; the basis of each column that got some; their splines."""
    learnt = ((int(line), learn_curve(X[:, line], weights)) for line in candidates)
    bases = {line: basis for line, basis in learnt if basis is not None}
    splines, start = [], X.shape[1]
    for line, basis in bases.items():
        splines.append(Spline(tuple(range(start, start + basis.width)), X[:, line], line=line))
        start += basis.width
    return np.hstack([X, bent_columns(X, bases)]), bases, tuple(splines)


def bent_columns(X: Floats, bases: Mapping[int, Basis]) -> Floats:
    """The bent columns of these lines of X, in the order of `bases`."""
    return np.hstack([np.empty((len(X), 0)), *(one(X[:, line]) for line, one in bases.items())])


def held(X: Floats, bases: Mapping[int, Basis]) -> Floats:
    """A copy of X in which these lines stay level past their fitted range, as their bends do."""
    X = X.copy()
    for line, basis in bases.items():
        X[:, line] = basis.held(X[:, line])
    return X
