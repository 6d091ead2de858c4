"""Piecewise polynomials, and the B-splines as such.

The arithmetic is elementwise and in a fixed order, so the same knots give the same bits on any
machine. A proof about a table relies on that.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from exactsubset.arrays import Floats


@dataclass(frozen=True, eq=False)
class Pieces:
    """Several functions that share their breaks. The outer pieces run on without end.

    Attributes:
        breaks: Where one piece gives way to the next.
        origins, unit: Piece i is a polynomial in (x − origins[i]) / unit.
        coefficients: By piece, rising power and function.
        starts_at_break: Whether a break belongs to the piece above it, and not that below.
    """

    breaks: Floats
    origins: Floats
    unit: float
    coefficients: Floats
    starts_at_break: bool = False

    def __call__(self, values: Floats) -> Floats:
        """A row for each value, and a column for each function."""
        piece = np.searchsorted(self.breaks, values, "right" if self.starts_at_break else "left")
        with np.errstate(all="ignore"):
            steps = ((values - self.origins[piece]) / self.unit)[:, None]
            total = self.coefficients[piece, -1] + 0.0 * steps  # which keeps a NaN
            for power in reversed(range(self.coefficients.shape[1] - 1)):
                total = total * steps + self.coefficients[piece, power]
        return np.asarray(total)


def times_line(polynomial: Floats, constant: float, slope: float) -> Floats:
    """The product with constant + slope·t. The highest coefficient must be spare."""
    return constant * polynomial + slope * np.append(0.0, polynomial[:-1])


def b_splines(knots: Sequence[float], degree: int) -> Pieces:
    """All the B-splines on rising knots, of which the first and last are the boundary."""
    unit = knots[-1] - knots[0]
    padded = [knots[0]] * degree + list(knots) + [knots[-1]] * degree
    coefficients = np.zeros((len(knots) - 1, degree + 1, len(knots) - 1 + degree))
    for piece, origin in enumerate(knots[:-1]):
        places = [(knot - origin) / unit for knot in padded]
        splines = {piece + degree: np.eye(degree + 1)[0]}
        for order in range(1, degree + 1):  # by the recurrence of Cox and de Boor
            raised = {at: np.zeros(degree + 1) for at in range(min(splines) - 1, max(splines) + 1)}
            for at, spline in splines.items():
                low, high = places[at], places[at + order]
                raised[at] += times_line(spline, -low, 1.0) / (high - low)
                raised[at - 1] += times_line(spline, high, -1.0) / (high - low)
            splines = raised
        for at, spline in splines.items():
            coefficients[piece, :, at] = spline
    return Pieces(np.array(knots[1:-1]), np.array(knots[:-1]), unit, coefficients)


def natural_splines(knots: Sequence[float]) -> Pieces:
    """The cubic splines that are 0 at the first knot and straight past both ends, as in R's ns."""
    cubics = b_splines(knots, 3)
    inner, width = cubics.coefficients[:, :, 1:], (knots[-1] - knots[-2]) / cubics.unit
    a, b, c, d = inner[-1]
    below, above = np.zeros_like(inner[:1]), np.zeros_like(inner[:1])
    below[0, :2] = inner[0, :2]
    above[0, 0] = a + width * (b + width * (c + width * d))
    above[0, 1] = b + width * (2 * c + 3 * width * d)
    coefficients = np.concatenate([below, inner, above])
    # Two reflections gather the curvature at the ends into the first two functions, which go.
    curvatures = np.array([inner[0, 2], c + 3 * width * d])
    for _ in range(2):
        normal = curvatures[0].copy()
        normal[0] += math.sqrt(math.fsum(normal * normal)) * (-1 if normal[0] < 0 else 1)
        curvatures = _reflected(curvatures[1:], normal)[..., 1:]
        coefficients = _reflected(coefficients, normal)[..., 1:]
    return Pieces(np.array(knots), np.array([knots[0], *knots]), cubics.unit, coefficients)


def _reflected(vectors: Floats, normal: Floats) -> Floats:
    along = sum(vectors[..., at] * entry for at, entry in enumerate(normal))
    return np.asarray(vectors - np.multiply.outer(along, normal * (2 / math.fsum(normal * normal))))
