"""By how much a support misses a certificate, in the terms of Dong's note."""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

from exactsubset.arrays import Indices
from exactsubset.relaxations.scaled import Point, Scaled

_MOST_COLUMNS = 1000  # for f(λ), each value of which takes an eigenvalue of a p×p matrix
_MOST_STEPS = 40
_GRID = np.linspace(0.0, 1.0, 65)


class Shortfall(NamedTuple):
    """In the scaling of `Certificate.lam`."""

    interval: tuple[float, float]
    least_f: float | None = None
    least_at: float | None = None

    def sentence(self, method: str) -> str:
        lower, upper = self.interval
        name = "Theorem 1 needs λ in" if method == "pwg" else "the bisection starts from λ in"
        text = f"{name} [{lower:.6g}, {upper:.6g}]{', which is empty' if lower > upper else ''}"
        if self.least_f is None:
            return text
        return f"{text}; the least f(λ) is {self.least_f:.6g} > 0, at λ = {self.least_at:.6g}"


def find_shortfall(problem: Scaled, support: Indices, fit: Point, method: str) -> Shortfall:
    """For the fit on a support that is not empty."""
    rho, outside = problem.rho or 1.0, ~np.isin(np.arange(problem.p), support)
    if method == "pwg":
        pulls = np.abs(fit.gradient) * problem.lengths * problem.unit
        inside = rho * np.abs(problem.unscale(fit.coef)[support])
        return Shortfall((float(pulls[outside].max(initial=0.0)), float(inside.min())))
    unit, falling = rho * problem.unit**2, np.where(outside, fit.gradient**2, 0.0)
    lower, upper = float(falling.max()), float(np.min(fit.coef[support] ** 2))
    if problem.p > _MOST_COLUMNS or min(lower, upper) < 1e-100:
        return Shortfall((lower * unit, upper * unit))
    rising = np.where(outside, 0.0, 1 / np.where(outside, 1.0, fit.coef**2))
    weights = problem.lengths**2 / rho * ~problem.empty
    gram = problem.gram(np.arange(problem.p)) * np.sqrt(np.outer(weights, weights))
    rising, falling = rising * weights, falling * weights
    # Each eigenvector v gives f(λ) ≥ rλ + s/λ − vᵀQv, and the next λ is the best for those so far.
    cuts, at, best = [], math.sqrt(lower * upper), (math.inf, 0.0)
    for _ in range(_MOST_STEPS):
        matrix = np.diag(at * rising + falling / at) - gram
        (value,), vector = eigh(matrix, subset_by_index=[problem.p - 1] * 2, check_finite=False)
        best, v = min(best, (float(value), at)), vector[:, 0]
        cuts.append((rising @ v**2, falling @ v**2, v @ gram @ v))
        (r, s, q), left, right = (
            np.array(cuts).T[..., None],
            1e-6 * min(lower, upper),
            1e6 * max(lower, upper),
        )
        for _ in range(8):
            grid = left * (right / left) ** _GRID
            place = int((model := (r * grid + s / grid - q).max(axis=0)).argmin())
            left, right = grid[max(place - 1, 0)], grid[min(place + 1, len(grid) - 1)]
        at = float(grid[place])
        if best[0] - model[place] <= 1e-8 * abs(best[0]):
            break
    return Shortfall((lower * unit, upper * unit), best[0], best[1] * unit)
