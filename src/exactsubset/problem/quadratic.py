"""A quadratic ½βᵀQβ − cᵀβ, as rows whose fit differs from it by a constant."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from exactsubset.arrays import Floats, Indices
from exactsubset.problem.checks import real_array
from exactsubset.problem.data import Summary
from exactsubset.problem.preparing import prepare
from exactsubset.problem.region import Region
from exactsubset.problem.statement import Problem

_ROUNDOFF = 2.0**-53
_ASYMMETRY = 1e-8  # of √(QᵢᵢQⱼⱼ)
_NEGLIGIBLE = 0.5e-12  # of the largest eigenvalue, and of c: half of what the checker allows
_LARGEST = 1e3  # times the size that is called for: a larger coefficient earns no more slack


class Quadratic:
    """Checked, with a factor X. XᵀX is a hair below Q, so that a bound on the rows is one on Q.

    A singular Q has no such factor, and its eigenvalues within rounding of 0 are taken as 0.

    Attributes:
        response: The y with Xᵀy = c, or None where c is outside the range of Q.
        gain: The most that one column can take off the value, with no bounds.
    """

    def __init__(self, Q: ArrayLike, c: ArrayLike) -> None:
        self.given, self.c = _checked(Q, c)
        self.Q = Q = 0.5 * self.given + 0.5 * self.given.T
        curved, p = Q.diagonal() > 0, len(Q)
        lengths = np.sqrt(Q.diagonal()[curved])
        with np.errstate(over="ignore"):
            unit = Q[np.ix_(curved, curved)] / lengths / lengths[:, None]
        if Q[~curved].any() or not np.abs(unit).max(initial=0.0) < 2:
            raise _not_semidefinite(Q)
        pull, self._lowering = self.c[curved] / lengths, 2 * p * (p + 8) * _ROUNDOFF
        if not np.abs(pull).max(initial=0.0) < 1e140:
            raise ValueError("c is too large beside Q for float64; rescale it")
        rows, y, in_range = unit, pull, True
        if len(unit):
            factor, failed = dpotrf(unit - self._lowering * np.eye(len(unit)), lower=1, clean=1)
            if not failed:
                rows, y = factor.T, solve_triangular(factor, pull, lower=True)
            else:
                values, vectors = np.linalg.eigh(unit)
                if values[0] < -_NEGLIGIBLE * values[-1]:
                    raise _not_semidefinite(Q)
                kept = values > 8 * p * _ROUNDOFF * values[-1]
                rows = np.sqrt(values[kept])[:, None] * vectors.T[kept]
                y = pull @ vectors[:, kept] / np.sqrt(values[kept])
                in_range = np.linalg.norm(pull - y @ rows) <= _NEGLIGIBLE * np.linalg.norm(pull)
        self._X = np.zeros((len(rows) + 1, p))
        self._X[:-1, curved] = rows * lengths
        self.response = np.append(y, 0.0) if in_range and not self.c[~curved].any() else None
        self.gain = 0.5 * float(np.square(pull).max(initial=0.0))

    def rows(self, constant: float | None) -> tuple[Summary, float]:
        """With the constant that their fit adds. If one is given, the fit needs the term −cᵀβ."""
        if constant is None:
            assert self.response is not None
            y = self.response
        else:
            y = np.append(np.zeros(len(self._X) - 1), math.sqrt(2 * constant))
        summary = Summary(np.column_stack([self._X, y]), np.zeros(len(self.c) + 1), len(y), len(y))
        return summary, 0.5 * math.fsum(np.square(y).tolist())

    def restate(self, problem: Problem, constant: float | None) -> tuple[Problem, float]:
        """The problem with these rows, and the constant that its fits have added."""
        summary, added = self.rows(constant)
        linear = None if constant is None else self.c
        return replace(problem, prepared=prepare(summary, intercept=False), linear=linear), added

    def allowance(self, constant: float) -> float:
        """What a bound loses, besides the constant, for the rounding of y."""
        return 4 * (len(self.c) + 16) * _ROUNDOFF * constant

    def measure(self, coef: Floats, problem: Problem) -> tuple[float, float, float]:
        """The value with its ridge, the quadratic part of that, and what rounding could explain."""
        used = np.flatnonzero(coef)
        own = coef[used]
        parts = (own[:, None] * self.Q[np.ix_(used, used)] * own).ravel()
        curve = 0.5 * math.fsum([*parts.tolist(), problem.rho * float(own @ own)])
        lengths = np.sqrt(self.Q.diagonal())
        sizes = np.abs(own) * lengths[used]
        if not self.c.any():
            sizes = sizes.clip(max=_LARGEST * _called_for(problem.region, lengths, used))
        slack = 2 * self._lowering * float(sizes @ sizes)
        slack = min(slack, 1e-9 * self.gain) if self.c.any() else slack
        return curve - math.fsum(self.c[used] * own), curve, slack


def _called_for(region: Region, lengths: Floats, used: Indices) -> float:
    """The most that a constraint, or a used range, asks of a coefficient at unit length."""
    lengths = np.where(lengths > 0, lengths, lengths.max() or 1.0)
    limits = np.maximum(region.lower, -region.upper) / np.abs(region.matrix / lengths).max(axis=1)
    gaps = (np.maximum(region.low, -region.high) * lengths)[used]
    return float(np.append(limits, gaps).max(initial=0.0))


def _checked(Q: ArrayLike, c: ArrayLike) -> tuple[Floats, Floats]:
    matrix, vector = real_array("Q", Q), real_array("c", c)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise ValueError(f"Q must be a square matrix, but has shape {matrix.shape}")
    if vector.shape not in ((len(matrix),), (len(matrix), 1)):
        raise ValueError(
            f"c must have a number for each of Q's {len(matrix)} columns, "
            f"but has shape {vector.shape}"
        )
    for name, array in (("Q", matrix), ("c", vector)):
        for place in np.argwhere(~np.isfinite(array)):
            at = ", ".join(map(str, place))
            raise ValueError(f"{name} must be finite, but {name}[{at}] is {array[tuple(place)]}")
    lengths = np.sqrt(np.abs(matrix.diagonal()))
    excess = np.abs(matrix - matrix.T) - _ASYMMETRY * np.outer(lengths, lengths)
    if excess.max() > 0:
        i, j = np.unravel_index(excess.argmax(), excess.shape)
        least = np.linalg.eigvalsh(0.5 * matrix + 0.5 * matrix.T)[0]
        raise ValueError(
            f"Q must be symmetric, but Q[{i}, {j}] is {matrix[i, j]:.10g} and Q[{j}, {i}] is "
            f"{matrix[j, i]:.10g}; the least eigenvalue of its symmetric part is {least:.6g}"
        )
    return matrix, vector.ravel()


def _not_semidefinite(Q: Floats) -> ValueError:
    return ValueError(
        "Q must be positive semidefinite, but its least eigenvalue is "
        f"{np.linalg.eigvalsh(Q)[0]:.6g}; if rounding did that, add a little to its diagonal"
    )
