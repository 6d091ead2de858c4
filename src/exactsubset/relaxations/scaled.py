"""The problem in units where y has length 1 and Q has a unit diagonal. X is not copied."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg

from exactsubset.arrays import Floats, Indices

ROUNDOFF = 2.0**-53


class Point(NamedTuple):
    """A vector b, with what every bound at it needs."""

    coef: Floats
    gradient: Floats  # c − Qb
    objective: float  # f(b)
    loss: float  # ½‖y − Xb‖²


class Scaled:
    """Column i is xᵢ/`lengths[i]`, with `ridge[i]` in place of ρ, and y is y/`unit`."""

    def __init__(self, X: Floats, y: Floats, rho: float) -> None:
        self.X, self.rho = X, rho
        self.n, self.p = X.shape
        self.unit = math.sqrt(y @ y) or 1.0
        self.y = y / self.unit
        with np.errstate(over="ignore", under="ignore"):
            own = np.einsum("ij,ij->j", X, X)
        squares = own + rho
        for column in np.flatnonzero((squares > 1e290) | (squares < 1e-290)):
            if squares[column] > 0 or X[:, column].any():
                size = "large" if squares[column] > 1 else "small"
                raise ValueError(
                    f"column {column} of X, with rho, is too {size} for float64 to hold its sum "
                    "of squares; rescale it"
                )
        # A zero column is never used, so a ridge on it changes nothing and keeps Q definite.
        self.empty = squares == 0
        squares[self.empty] = 1.0
        self.lengths = np.sqrt(squares)
        self.ridge = np.where(self.empty, 1.0, rho / squares)
        self.sizes = np.sqrt(own / squares)  # of the scaled columns, without their ridge
        # The relative error of any sum over the rows or the columns.
        self.error = (self.n + self.p + 8) * ROUNDOFF

    @cached_property
    def correlations(self) -> Floats:
        """c."""
        return self.y @ self.X / self.lengths

    def columns(self, chosen: Indices | slice) -> Floats:
        return self.X[:, chosen] / self.lengths[chosen]

    def gram(self, chosen: Indices) -> Floats:
        """These rows and columns of Q."""
        block = self.columns(chosen)
        gram = block.T @ block
        gram.flat[:: len(chosen) + 1] += self.ridge[chosen]
        return gram

    def images(self, vectors: Floats) -> Floats:
        """Xv for a vector, or for each row of a matrix."""
        return (vectors / self.lengths) @ self.X.T

    def curvature(self, vectors: Floats) -> float:
        """vᵀQv, summed over the rows of a matrix."""
        return float(np.sum(self.images(vectors) ** 2) + np.sum(self.ridge * vectors**2))

    def at(self, coef: Floats) -> Point:
        residual = self.y - self.images(coef)
        gradient = residual @ self.X / self.lengths - self.ridge * coef
        loss = 0.5 * float(residual @ residual)
        return Point(coef, gradient, loss + 0.5 * float(self.ridge @ coef**2), loss)

    def fit(self, support: Indices) -> Point:
        """The ridge fit on these columns; the shortest one where they are dependent."""
        coef, size = np.zeros(self.p), len(support)
        if size > max(self.n, 1000) and self.rho > 0:
            left, singular, right = np.linalg.svd(self.X[:, support], full_matrices=False)
            weights = singular / (singular**2 + self.rho) * (self.y @ left)
            coef[support] = weights @ right * self.lengths[support]
        elif size:
            block, target = self.columns(support), self.y
            if self.rho > 0:
                block = np.vstack([block, np.diag(np.sqrt(self.ridge[support]))])
                target = np.concatenate([target, np.zeros(size)])
            coef[support] = scipy.linalg.lstsq(
                block, target, cond=32 * ROUNDOFF, lapack_driver="gelsy", check_finite=False
            )[0]
            coef[self.empty] = 0.0
        return self.at(coef)

    def slack(self, point: Point) -> float:
        """The objective that a perfect fit could show at this point, from rounding alone."""
        roundings = np.count_nonzero(point.coef) + 8
        return 0.5 * min(4 * roundings * ROUNDOFF * (1 + np.abs(point.coef).sum()), 1e-9) ** 2

    def unscale(self, coef: Floats) -> Floats:
        """Coefficients in the caller's units."""
        return coef / self.lengths * self.unit


def largest(values: Floats, count: int) -> Indices:
    """The positions of the largest values, largest first; ties go to the earlier position."""
    if not 0 < count < len(values) // 8:
        return np.argsort(-values, kind="stable")[:count]
    contenders = np.flatnonzero(values >= np.partition(values, -count)[-count])
    return contenders[np.argsort(-values[contenders], kind="stable")[:count]]
