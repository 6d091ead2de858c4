"""Least squares on one subset, within bounds and linear constraints: the fit, and a bound on it.

Everything is scaled. The columns of [X; √ρ I] have length 1, the largest entry of each constraint
is 1, and fits are shares of a scale. docs/constraints.md derives the bound.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.numerics.active_set import LEVEL, RIGHT, X, make_system, solve_within
from exactsubset.numerics.precise import PreciseData

ROUNDOFF = 2.0**-53
DAMPING = 1e-11  # lets the active set pass through dependent columns
_AIMS = 10.0 ** np.arange(1, 30, 3)  # for the bound of a subset with no allowed point
_LIFT, _STEEP = 1e-10, 1e-6
_TOLERANCE = 1e-10  # of the sum of the sizes of a constraint's terms; a tenth of the checker's


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """low ≤ b ≤ high, and limits[0] ≤ rows @ b ≤ limits[1]. The fit has a term −2·linear @ b."""

    low: Floats
    high: Floats
    rows: Floats
    limits: Floats
    linear: Floats

    def on(self, columns: Indices | Mask) -> "Polyhedron":
        """With every other coefficient at 0."""
        low, high, linear = self.low[columns], self.high[columns], self.linear[columns]
        return Polyhedron(low, high, self.rows[:, columns], self.limits, linear)

    @cached_property
    def equalities(self) -> Mask:
        return np.asarray(self.limits[0] == self.limits[1])

    def holds(self, b: Floats) -> bool:
        values, tolerance = self.rows @ b, _TOLERANCE * (np.abs(self.rows) @ np.abs(b))
        met = (self.limits[0] - tolerance <= values) & (values <= self.limits[1] + tolerance)
        return bool(met.all() and (self.low <= b).all() and (b <= self.high).all())

    def squared(self) -> tuple[Floats, Floats, float]:
        """Q, c and the constant of the equalities' squares, which add nothing to an allowed fit."""
        rows, values = self.rows[self.equalities], self.limits[0, self.equalities]
        return rows.T @ rows, values @ rows, float(values @ values)


class Point(NamedTuple):
    coef: Floats
    multipliers: Floats
    allowed: bool


# From coefficients to their fit, with no linear term, and to half its gradient, negated.
Measure = Callable[[Floats], tuple[float, Floats]]


def minimise(gram: Floats, measure: Measure, own: Polyhedron, rounds: int) -> Point:
    """A constraint is scaled by its largest entry; or by less, if it then gives way too far."""
    entries = np.abs(own.rows)
    sizes = np.where(entries.any(axis=1), entries.max(axis=1, initial=0.0), 1.0)
    least = np.where(entries > 0, entries, 1.0).min(axis=1, initial=1.0)
    point = _minimise(gram, measure, own, rounds, sizes)
    for _ in range(4):
        if point.allowed or (sizes <= 100 * least).all():
            break
        point = _minimise(gram, measure, own, 1 + rounds, sizes := np.maximum(sizes / 1e3, least))
    return point


def _minimise(gram: Floats, measure: Measure, own: Polyhedron, rounds: int, sizes: Floats) -> Point:
    """Each round solves for a correction, so the answer is as accurate as the measure."""
    size = len(gram)
    rows, limits = own.rows / sizes[:, None], own.limits / sizes
    squares, pull, _ = own.squared()
    system = make_system(gram + squares + DAMPING * np.eye(size), pull, rows, limits)
    b, numbers = np.zeros(size), system.numbers
    for _ in range(rounds):
        numbers[RIGHT, :size] = measure(b)[1] + own.linear + pull - squares @ b
        values, numbers[X, :size] = rows @ b, 0.0
        numbers[LEVEL, size:], numbers[LEVEL + 1, size:] = limits[1] - values, values - limits[0]
        low, high = own.low - b, own.high - b
        solve_within(system, low, high, DAMPING)
        step = np.where(np.abs(numbers[X, :size]) < 1e60, numbers[X, :size], 0.0)
        b = np.where(step <= low, own.low, np.where(step >= high, own.high, b + step))
        b = b.clip(own.low, own.high)
        if np.abs(step).max(initial=0.0) <= 1e-14 * np.abs(b).max(initial=0.0):
            break
    multipliers = np.where(np.abs(numbers[X, size:]) < 1e60, numbers[X, size:], 0.0) / sizes
    allowed = next(filter(own.holds, _nearby(own, b, multipliers != 0)), None)
    return Point(b if allowed is None else allowed, multipliers, allowed is not None)


def _nearby(own: Polyhedron, b: Floats, active: Mask) -> Iterator[Floats]:
    """The point, and then mended ones: a constraint's terms may be as small as others' noise."""
    yield b
    largest = np.abs(b).max(initial=0.0)
    yield np.where(np.abs(b) <= 1e-13 * max(largest, 1e-3), 0.0, b)
    values = own.rows @ b
    missed = values.clip(*own.limits) - values
    active = active | (missed != 0)
    for moving in ((own.low < b) & (b < own.high), b != 0):
        rows, step = own.rows[active] * moving, np.zeros(len(b))
        if (used := rows.any(axis=1)).any():
            sizes = np.abs(rows[used]).max(axis=1)
            step = np.linalg.lstsq(rows[used] / sizes[:, None], missed[active][used] / sizes)[0]
        if np.abs(step).max(initial=0.0) <= 1e-11 + 1e-8 * largest:
            yield (b + step * moving).clip(own.low, own.high)


class SubsetFit(ABC):
    """The best fit of some columns. `error` is that of an inner product of theirs."""

    def __init__(self, gram: Floats, own: Polyhedron, error: float, rounds: int) -> None:
        self._gram, self._own, self._error = gram, own, error
        self.point = minimise(gram, self._measure, own, rounds)

    @abstractmethod
    def _measure(self, b: Floats) -> tuple[float, Floats]:
        """A `Measure`."""

    @abstractmethod
    def _errors(self, b: Floats, fit: float) -> tuple[float, Floats]:
        """Of the two parts of the measure."""

    def _combination(self, j: int, basis: Indices) -> tuple[Floats, Floats] | None:
        """The weights that give a column from the basis, in the constraints too; and its moves."""
        return None

    def value(self) -> tuple[float, float]:
        """The fit of the point, and its error."""
        fit = self._measure(b := self.point.coef)[0]
        return float(fit - 2 * self._own.linear @ b), self._errors(b, fit)[0]

    def bound(self, enough: float) -> tuple[float, Floats]:
        """A bound on the fit, and its multipliers. With no allowed point, it aims at `enough`."""
        (b, multipliers, allowed), own = self.point, self._own
        ends, ways = np.array([own.low, own.high]), np.array([[-1.0], [1.0]])
        steps = ends + ways * 32 * ROUNDOFF * (np.abs(ends) + np.abs(b)) - b
        measure, (kept, wider, d, moves) = self._measure(b), self._curvature(steps)

        def bound_by(nu: Floats) -> float:
            value, g, spread = self._tangent(*measure, nu, moves @ np.abs(b))
            loss = self._loss(g[kept], spread[kept], d, wider)
            # Where the Lagrangian is steep toward an infinite end, that end may be put at 1.
            steep = np.isinf(steps) & (-ways * g - spread > 2 * _STEEP)
            if steep.any() and not (kept.all() and d.any()):
                whole, nearer, own_d, _ = self._curvature(np.where(steep, ways, steps))
                if whole.all() and (less := self._loss(g, spread, own_d, nearer)) <= _STEEP / 2:
                    loss = min(less, loss)
            return value - loss if value - loss < np.inf else -np.inf

        with np.errstate(all="ignore"):
            best = bound_by(multipliers), multipliers
            if allowed:
                return best
            ray, violation = self._ray()
            # The checker aims lower than the solver, and must come upon the same multipliers.
            for aim in (*_AIMS[enough <= _AIMS], *_AIMS[enough > _AIMS][::-1]):
                if best[0] >= enough or not aim / violation < 1e80:
                    break
                nu = aim / violation * ray
                best = max(best, (bound_by(nu), nu), key=lambda pair: pair[0])
            return best

    def _tangent(
        self, fit: float, gradient: Floats, nu: Floats, moved: Floats
    ) -> tuple[float, Floats, Floats]:
        """A bound on the Lagrangian at the point; half its gradient, negated; and that's error."""
        b, own = self.point.coef, self._own
        share, equal = (len(b) + len(nu) + 16) * 4 * ROUNDOFF, own.equalities
        limits = np.where(nu > 0, own.limits[1], np.where(nu < 0, own.limits[0], 0.0))
        values, (fit_error, spread) = own.rows @ b, self._errors(b, fit)
        off = share * (np.abs(own.rows) @ np.abs(b)) + moved[1:-1]
        missed, ends = own.limits[0, equal] - values[equal], np.abs(own.limits[0, equal])
        value = fit - fit_error - 2 * (math.sqrt(abs(fit)) * moved[0] + moved[-1] + own.linear @ b)
        value += 2 * nu @ (values - limits) - 2 * np.abs(nu) @ (off + share * np.abs(limits))
        value -= share * np.abs(own.linear) @ np.abs(b)
        spread = spread + 2 * moved[0] + (off[equal] + share * ends) @ np.abs(own.rows[equal])
        spread += share * (np.abs(own.linear) + np.abs(nu) @ np.abs(own.rows))
        return (
            float(value),
            gradient + own.linear + missed @ own.rows[equal] - nu @ own.rows,
            spread,
        )

    def _loss(self, g: Floats, spread: Floats, d: Floats, steps: Floats) -> float:
        gains = _gain(np.array([g - spread, g + spread]), d, *steps).max(axis=0)
        return float(gains.sum() * (1 + self._error)) if gains.sum() < np.inf else np.inf

    def _curvature(self, steps: Floats) -> tuple[Mask, Floats, Floats, Floats]:
        """The columns that are kept, the steps that each may then take, and a feasible d for them.

        Last, how far the others are moved: in X, in each constraint, and in the linear term.
        """
        own, size, (low, high) = self._own, len(self._gram), steps.copy()
        matrix, kept = self._gram + own.squared()[0], np.ones(size, dtype=bool)
        theta, moves = _least_eigenvalue(matrix, self._error), np.zeros((len(own.rows) + 2, size))
        if theta or np.isfinite(steps).all():
            return kept, steps, np.full(size, theta), moves

        def lifted() -> Floats:
            """A column with a finite range can afford a d just below 0, which frees the others."""
            lift = _LIFT * np.isfinite(high - low)[kept]
            part = matrix[np.ix_(kept, kept)]
            if theta := _least_eigenvalue(part, self._error):
                return np.full(len(part), theta)
            theta = _least_eigenvalue(part + np.diag(lift), self._error)
            return theta - lift * bool(theta)

        if (d := lifted()).any():
            return kept, steps, d, moves
        # The basis of a dependent column takes over its part, with wider ranges.
        for j in range(size):
            basis = np.flatnonzero(kept[:j])
            if (found := self._combination(j, basis)) is not None:
                weights, moves[:, j] = found
                kept[j], used = False, basis[weights != 0]
                ends = np.outer([low[j], high[j]], weights[weights != 0] * (1 + 1e-8))
                low[used], high[used] = low[used] + ends.min(axis=0), high[used] + ends.max(axis=0)
        return kept, np.array([low, high])[:, kept], lifted(), moves

    def _ray(self) -> tuple[Floats, float]:
        """Multipliers that show the constraints cannot be met, and about by how much."""
        own, b = self._own, self.point.coef
        values, sizes = own.rows @ b, np.abs(own.rows).max(axis=1, initial=0.0)
        sizes[sizes == 0] = 1.0
        missed = (values - values.clip(*own.limits)) / sizes
        used = np.abs(missed) > 1e-7 * np.abs(missed).max(initial=0.0)
        missed[~used] = 0.0
        # A coefficient that is free to move must feel none of them.
        moving = (own.rows / sizes[:, None])[np.ix_(used, (own.low < b) & (b < own.high))]
        for _ in range(2 * bool(moving.size)):
            missed[used] -= moving @ np.linalg.lstsq(moving, missed[used], rcond=1e-9)[0]
        return missed / sizes, np.float64(missed @ missed)


class GramFit(SubsetFit):
    """From a Gram matrix with entries off by `slack`, and products with a y of length 1."""

    def __init__(
        self, gram: Floats, correlations: Floats, y_share: float, slack: float, own: Polyhedron
    ) -> None:
        self._right, self._constant = y_share * correlations, y_share**2
        super().__init__(gram, own, slack + 4 * len(own.rows) * ROUNDOFF, rounds=1)

    def _measure(self, b: Floats) -> tuple[float, Floats]:
        gradient = self._right - self._gram @ b
        return float(self._constant - b @ (self._right + gradient)), gradient

    def _errors(self, b: Floats, fit: float) -> tuple[float, Floats]:
        size = 1 + float(np.abs(b).sum())
        return 2 * self._error * size**2, np.full(len(b), self._error * size)


class RowFit(SubsetFit):
    """From the rows themselves.

    Args:
        lengths: What each of these columns is divided by.
        height: What y is divided by: the root of twice the scale.
    """

    def __init__(
        self, precise: PreciseData, columns: Indices, own: Polyhedron, lengths: Floats,
        height: float,
    ) -> None:  # fmt: skip
        self._precise, self._columns = precise, columns
        self._lengths, self._height = lengths, height
        self._block = precise.X[:, columns] / lengths
        self._ridge = (math.sqrt(precise.rho) / lengths) ** 2
        error = 4 * (len(precise.y) + len(columns) + len(own.rows) + 16) * ROUNDOFF
        super().__init__(self._block.T @ self._block + np.diag(self._ridge), own, error, rounds=6)

    def _measure(self, b: Floats) -> tuple[float, Floats]:
        coef = b * self._height / self._lengths
        residual = self._precise.residual(self._columns, coef) / self._height
        fit = math.fsum(np.square(residual).tolist()) + float(self._ridge @ np.square(b))
        return fit, residual @ self._block - self._ridge * b

    def _errors(self, b: Floats, fit: float) -> tuple[float, Floats]:
        ridge = float(self._ridge @ np.square(b))
        return (64 * fit + 4 * len(b) * ridge) * ROUNDOFF, self._error * (
            math.sqrt(fit) + self._ridge * np.abs(b)
        )

    def _combination(self, j: int, basis: Indices) -> tuple[Floats, Floats] | None:
        columns, own, weights = self._columns, self._own, np.zeros(len(basis))
        if (found := self._precise.combination(columns[j], columns[basis])) is None:
            return None
        used = np.abs(found.weights) > 1e-9
        if (found := self._precise.combination(columns[j], columns[basis[used]])) is None:
            return None
        weights[used], others = found.weights, np.vstack([own.rows, own.linear])
        sizes = np.abs(others[:, basis]) @ np.abs(weights)
        alike = np.abs(others[:, basis] @ weights - others[:, j]) <= 1e-14 * sizes
        return (weights, np.append(2 * found.error, 2e-13 * sizes)) if alike.all() else None


def _gain(g: Floats, d: Floats, low: Floats, high: Floats) -> Floats:
    """The most of 2gx − dx², for x from `low` to `high`."""
    x = np.nan_to_num(g / d.clip(0.0), posinf=np.inf, neginf=-np.inf).clip(low, high)
    x = np.where(d < 0, np.where(2 * g > d * (low + high), high, low), x)
    return np.asarray(np.where(d == 0, 2 * g * x, x * (2 * g - d * x)))


def _least_eigenvalue(matrix: Floats, error: float) -> float:
    """A number below it, for entries that are off by this share of the largest; or else 0."""
    factor, failed = dpotrf(matrix, lower=True, clean=True) if len(matrix) else (matrix, True)
    if failed:
        return 0.0
    theta = 0.4 / np.square(dtrtri(factor, lower=True)[0]).sum()
    shift = theta + len(matrix) * error * matrix.diagonal().max()
    passes = theta > 0 and not dpotrf(matrix - shift * np.eye(len(matrix)), lower=True)[1]
    return float(theta) if passes else 0.0
