"""Bounds and linear constraints on the coefficients."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats, Mask


class Constraint(NamedTuple):
    """lb ≤ Aβ ≤ ub, as `scipy.optimize.LinearConstraint` has it."""

    A: ArrayLike
    lb: ArrayLike = -np.inf
    ub: ArrayLike = np.inf


@dataclass(frozen=True, eq=False)
class Region:
    """Where the coefficients may lie: lower ≤ matrix @ β ≤ upper, and within their ranges.

    A column of the subset has a coefficient from `low` to `high`, and any other column has 0.
    """

    low: Floats
    high: Floats
    matrix: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def everywhere(cls, n_columns: int) -> "Region":
        ends, none = np.full(n_columns, np.inf), np.empty(0)
        return cls(-ends, ends, np.empty((0, n_columns)), none, none)

    @property
    def has_gaps(self) -> bool:
        """Whether some range leaves out 0, so that a subset may fit worse than a part of it."""
        return bool((self.low > 0).any() or (self.high < 0).any())

    @property
    def bounded(self) -> Mask:
        return np.asarray(np.isfinite(self.low) | np.isfinite(self.high))

    def clip(self, coef: Floats) -> Floats:
        """Coefficients that a change of units has rounded, back within their ranges."""
        return np.where(coef != 0, np.clip(coef, self.low, self.high), 0.0)

    def with_signs(self, signs: Floats | None) -> "Region":
        if signs is None:
            return self
        low = np.where(signs > 0, np.maximum(self.low, 0.0), self.low)
        high = np.where(signs < 0, np.minimum(self.high, 0.0), self.high)
        for column in np.flatnonzero(low > high):
            raise ValueError(f"the bounds of column {column} leave no coefficient of its sign")
        return replace(self, low=low, high=high)

    def times(self, factors: Floats) -> "Region":
        """The region of the coefficients times these positive numbers."""
        return replace(
            self, low=self.low * factors, high=self.high * factors, matrix=self.matrix / factors
        )


def make_region(
    bounds: Any, constraints: Any, signs: Floats | None, n_columns: int
) -> tuple[Region | None, Floats | None]:
    """Check the arguments. Returns the region and the signs, which may say all that it would."""
    low, high = check_bounds(bounds, (n_columns,))
    region = Region(low, high, *_check_constraints(constraints, n_columns))
    whole = region.with_signs(signs)
    only_signs = np.isin(low, (-np.inf, 0)).all() and np.isin(high, (0, np.inf)).all()
    if len(region.matrix) or not only_signs or (whole.low == whole.high).any():
        return region, signs
    signs = (whole.low == 0) - (whole.high == 0).astype(np.float64)
    return None, signs if signs.any() else None


def check_bounds(bounds: Any, shape: tuple[int, ...]) -> tuple[Floats, Floats]:
    """The two ends of each coefficient's range, from a pair or a `scipy.optimize.Bounds`."""
    if bounds is None:
        bounds = None, None
    elif hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        bounds = bounds.lb, bounds.ub
    if isinstance(bounds, str | bytes | dict | set) or not isinstance(bounds, Iterable):
        raise TypeError(f"bounds must be a pair (low, high), not {bounds!r}")
    if len(pair := list(bounds)) != 2:
        raise ValueError(
            f"bounds must be a pair (low, high) of numbers or of arrays, but has {len(pair)} parts"
        )
    low = _limits("the low bounds", pair[0], shape, -np.inf, "coefficient")
    high = _limits("the high bounds", pair[1], shape, np.inf, "coefficient")
    for j in np.flatnonzero((low > high) | (low == np.inf) | (high == -np.inf)):
        raise ValueError(
            f"the bounds of column {j % shape[-1]} leave no coefficient: "
            f"they run from {low[j]:g} to {high[j]:g}"
        )
    return low, high


def _check_constraints(constraints: Any, n_columns: int) -> tuple[Floats, Floats, Floats]:
    """Less the rows that ask nothing."""
    if constraints is None:
        constraints = ()
    listed = list(constraints) if type(constraints) in (list, tuple) else [constraints]
    parts = [np.empty((0, n_columns + 2))]
    for one in listed:
        if not all(hasattr(one, name) for name in Constraint._fields):
            raise TypeError(
                "constraints must be a scipy.optimize.LinearConstraint or a list of them, "
                f"not {type(one).__name__}"
            )
        dense = one.A.toarray() if hasattr(one.A, "toarray") else one.A
        matrix = np.atleast_2d(_numbers("a constraint's matrix", dense))
        if matrix.ndim != 2 or matrix.shape[1] != n_columns:
            raise ValueError(
                f"a constraint's matrix has shape {matrix.shape}, but needs a column for each "
                f"of the {n_columns} coefficients"
            )
        if not np.isfinite(matrix).all():
            raise ValueError("a constraint's matrix must be finite, but has NaN or infinity")
        lower = _limits("a constraint's lb", one.lb, (len(matrix),), -np.inf, "row")
        upper = _limits("a constraint's ub", one.ub, (len(matrix),), np.inf, "row")
        parts.append(np.column_stack([matrix, lower, upper]))
    table = np.vstack(parts)
    matrix, lower, upper = table[:, :-2], table[:, -2], table[:, -1]
    empty = np.asarray(~matrix.any(axis=1))
    impossible = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    for row in np.flatnonzero(impossible | (empty & ((lower > 0) | (upper < 0)))):
        raise ValueError(
            f"no subset can meet constraint {row}, which asks for a value from {lower[row]:g} "
            f"to {upper[row]:g}{' of a row of zeros' if empty[row] else ''}"
        )
    kept = ~empty & (np.isfinite(lower) | np.isfinite(upper))
    return matrix[kept], lower[kept], upper[kept]


def _limits(name: str, values: Any, shape: tuple[int, ...], absent: float, noun: str) -> Floats:
    """Flat, from one number or an array. None stands for no limit."""
    if values is None or isinstance(values, list | tuple):
        values = [absent if one is None else one for one in ([None] if values is None else values)]
    array, size = _numbers(name, values), int(np.prod(shape))
    if np.isnan(array).any():
        raise ValueError(f"{name} must not hold NaN; use infinity for no limit")
    try:
        return np.broadcast_to(array, (size,) if array.shape == (size,) else shape).flatten()
    except ValueError:
        raise ValueError(
            f"{name} must be one number, or one for each of the {size} {noun}s, "
            f"not an array of shape {array.shape}"
        ) from None


def _numbers(name: str, values: Any) -> Floats:
    try:
        if np.asarray(values).dtype.kind in "cUS":
            raise TypeError("they are text, or complex")
        return np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must be real numbers: {error}") from None
