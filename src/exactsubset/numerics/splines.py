"""Bases of functions of one column, learnt from its values and then kept as plain data."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.numerics.piecewise import Pieces, b_splines, natural_splines, times_line

MOST_KNOTS, MOST_DEGREE = 200, 15
CURVE = "curve"
_CURVE_SHARES = (0.05, 0.35, 0.65, 0.95)
_LEAST_VALUES = 5  # distinct ones, for a curve
_LEAST_BEND = 1e-6  # of a bent function's length, once the line is taken out


@dataclass(frozen=True)
class Basis:
    """Piecewise polynomials of one column.

    | kind | knots | constants |
    |---|---|---|
    | ns, bs | boundary, inner knots, boundary | |
    | cut | the breaks; the first interval has no column | 1, if a break starts its interval |
    | poly | origin, and origin + unit | a factor, and the recurrence's pairs; or none, for powers |
    | scale | | the centre and the divisor |
    | curve | least value, 3 or 4 knots, greatest value | see `_curve_pieces` |
    """

    kind: str
    knots: tuple[float, ...] = ()
    degree: int = 3
    constants: tuple[float, ...] = ()

    def __call__(self, values: Floats) -> Floats:
        """A row for each value, and a column for each function."""
        return self.pieces(self.held(values))

    def held(self, values: Floats) -> Floats:
        """A curve stays level past the values that it was learnt from."""
        return np.clip(values, self.knots[0], self.knots[-1]) if self.kind == CURVE else values

    @cached_property
    def pieces(self) -> Pieces:
        with np.errstate(all="ignore"):
            return _PIECES[self.kind](self)

    @property
    def width(self) -> int:
        return int(self.pieces.coefficients.shape[2])

    def check(self) -> None:
        """Raise `ValueError` unless the fields, which may come from a file, make a basis."""
        n_knots, n_constants, knots = len(self.knots), len(self.constants), self.knots
        is_whole = {
            "ns": n_knots >= 2,
            "bs": n_knots >= 2,
            "cut": n_knots >= 1,
            "poly": n_knots == 2 and n_constants in (0, 1 + 2 * self.degree),
            "scale": n_constants == 2,
            CURVE: (n_knots, n_constants) in ((5, 3), (6, 7)),
        }
        rising = knots[1:-1] if self.kind == CURVE else knots
        if not (
            is_whole.get(self.kind)
            and n_knots <= MOST_KNOTS + 2
            and 1 <= self.degree <= MOST_DEGREE
            and sorted(knots) == list(knots)
            and len(set(rising)) == len(rising)
            and np.isfinite(self.pieces.coefficients).all()
        ):
            raise ValueError(f"the knots and constants of {self.kind[:20]!r} make no basis")


def learn_curve(values: Floats, weights: Floats | None = None) -> Basis | None:
    """The bent part of a natural cubic spline, or None if the values are too few for one.

    Its functions are orthogonal to a constant, to the values and to each other, and have the
    values' spread.
    """
    distinct, totals = _tally(values, weights)
    if len(distinct) < _LEAST_VALUES or not math.isfinite(distinct[-1] - distinct[0]):
        return None
    knots = _lower_quantiles(distinct, totals, _CURVE_SHARES)
    if len(knots) < 3:  # Most rows share one value, so the others set the knots.
        knots = _lower_quantiles(distinct, np.ones(len(distinct)), _CURVE_SHARES)
    places, shares = (distinct[0], *knots, distinct[-1]), totals / totals.sum()
    columns = [np.ones(len(distinct)), (distinct - knots[0]) / (knots[-1] - knots[0])]
    roots, constants = np.sqrt(shares), list[float]()
    bends = _truncated_cubics(knots)(distinct).T
    with np.errstate(all="ignore"):
        factor = np.asarray(np.linalg.qr((np.array([*columns, *bends]) * roots).T, mode="r"))
        left = np.abs(factor.diagonal()) / np.sqrt(np.square(factor).sum(axis=0))
    if not (left > _LEAST_BEND).all():
        return None
    makeup = np.linalg.inv(factor) * np.sign(factor.diagonal())
    makeup *= abs(factor[1, 1]) * (knots[-1] - knots[0])
    for at in range(2, len(factor)):
        constants += makeup[: at + 1, at].tolist()
    return Basis(CURVE, tuple(map(float, places)), 3, tuple(constants))


def learn_polynomials(degree: int, values: Floats, counts: Floats | None = None) -> Basis | None:
    """R's poly: orthogonal polynomials of unit length. None if the values are too few."""
    distinct, totals = _tally(values, counts)
    if len(distinct) <= degree:
        return None
    origin = float(np.average(distinct, weights=totals))
    end = origin + float(np.abs(distinct - origin).max())
    steps, constants = (distinct - origin) / (end - origin), list[float]()
    earlier, last, length = 0.0 * steps, 1.0 + 0.0 * steps, 0.0
    for _ in range(degree):  # each has a mean square of 1
        centre = float(np.average(steps * last**2, weights=totals))
        following = (steps - centre) * last - length * earlier
        length = math.sqrt(np.average(following**2, weights=totals))
        earlier, last = last, following / length
        constants += [centre, length]
    return Basis("poly", (origin, end), degree, (1 / math.sqrt(totals.sum()), *constants))


def _tally(values: Floats, weights: Floats | None) -> tuple[Floats, Floats]:
    """The distinct values that have any weight, and the weight of each."""
    distinct, codes = np.unique(values, return_inverse=True)
    totals = np.bincount(codes, weights, len(distinct)).astype(np.float64)
    return distinct[totals > 0], totals[totals > 0]


def _lower_quantiles(distinct: Floats, totals: Floats, shares: Sequence[float]) -> list[float]:
    """The values at which the weight reaches each share, whatever unit it is in."""
    at = np.searchsorted(np.cumsum(totals) / totals.sum(), np.array(shares) - 1e-9)
    return distinct[np.unique(at)].tolist()


def quantiles(values: Floats, counts: Floats, shares: Floats) -> Floats:
    """R's usual quantiles, of each value repeated so many times."""
    distinct, totals = _tally(values, counts)
    ends = np.cumsum(totals)
    places = shares * (ends[-1] - 1)
    low, high = (
        distinct[np.minimum(np.searchsorted(ends, whole, side="right"), len(ends) - 1)]
        for whole in (np.floor(places), np.ceil(places))
    )
    return np.asarray(low + (places % 1) * (high - low))


def _truncated_cubics(knots: Sequence[float]) -> Pieces:
    """The bent functions of a natural cubic spline, which are 0 below the first knot."""
    unit, (*_, before, last) = knots[-1] - knots[0], knots
    coefficients = np.zeros((len(knots) + 1, 4, len(knots) - 2))
    for at, knot in enumerate(knots[:-2]):
        share = (last - knot) / (last - before)
        for start, weight in ((knot, 1.0), (before, -share), (last, share - 1)):
            for piece in range(knots.index(start) + 1, len(knots) + 1):
                t = (knots[piece - 1] - start) / unit
                coefficients[piece, :, at] += weight * np.array([t * t * t, 3 * t * t, 3 * t, 1])
    coefficients[-1, 2:] = 0.0  # which is all that rounding leaves there
    return Pieces(np.array(knots), np.array([knots[0], *knots]), unit, coefficients)


def _curve_pieces(basis: Basis) -> Pieces:
    """Each function's constants weigh 1, the line, and the truncated cubics up to its own."""
    cubics, constants = _truncated_cubics(basis.knots[1:-1]), iter(basis.constants)
    parts = np.pad(cubics.coefficients, ((0, 0), (0, 0), (2, 0)))
    parts[:, 0, 0], parts[:, 1, 1] = 1.0, 1.0
    parts[:, 0, 1] = (cubics.origins - cubics.origins[0]) / cubics.unit
    functions = [
        sum(next(constants) * parts[:, :, at] for at in range(own + 1))
        for own in range(2, parts.shape[2])
    ]
    return replace(cubics, coefficients=np.dstack(functions))


def _b_spline_pieces(basis: Basis) -> Pieces:
    pieces = b_splines(basis.knots, basis.degree)
    return replace(pieces, coefficients=pieces.coefficients[:, :, 1:])


def _interval_pieces(basis: Basis) -> Pieces:
    count = len(basis.knots) + 1
    steps = np.eye(count)[:, None, 1:]
    return Pieces(np.array(basis.knots), np.zeros(count), 1.0, steps, bool(basis.constants))


def _polynomial_pieces(basis: Basis) -> Pieces:
    origin, end = basis.knots
    polynomials = list(np.eye(basis.degree + 1))
    if basis.constants:
        centres, lengths = basis.constants[1::2], np.array(basis.constants[2::2])
        polynomials = [basis.constants[0] * polynomials[0]]
        for centre, (before, length) in zip(
            centres, itertools.pairwise([0, *lengths]), strict=True
        ):
            earlier = polynomials[-2] if len(polynomials) > 1 else 0.0
            polynomials.append(
                (times_line(polynomials[-1], -centre, 1) - before * earlier) / length
            )
    return Pieces(np.empty(0), np.array([origin]), end - origin, np.array(polynomials[1:]).T[None])


def _scale_pieces(basis: Basis) -> Pieces:
    centre, divisor = basis.constants
    return Pieces(np.empty(0), np.array([centre]), divisor, np.array([[[0.0], [1.0]]]))


_PIECES: dict[str, Callable[[Basis], Pieces]] = {
    "ns": lambda basis: natural_splines(basis.knots),
    "bs": _b_spline_pieces,
    "cut": _interval_pieces,
    "poly": _polynomial_pieces,
    "scale": _scale_pieces,
    CURVE: _curve_pieces,
}
