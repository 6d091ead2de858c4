"""The pivoting solver of the compiled search, against CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from numba.core.caching import NullCache

from exactsubset.numerics.compiling import kernel
from exactsubset.relaxations import pooled
from exactsubset.relaxations.tableau import Tableau, make_tableau


@kernel(
    "f8[:, ::1], f8[::1]", pooled.Columns,
    "i8, f8[::1], f8, f8", Tableau, "f8[::1], i8[::1]", allocates=False,
)  # fmt: skip
def maximise(gram, c, columns, n_forced, capacities, slope, target, tableau, scratch, order):
    pooled.maximise_pooled(
        gram, c, columns, n_forced, capacities, slope, target, tableau, scratch, order, 1e12
    )


maximise._cache = NullCache()  # a cache would not notice a change in another package


def relaxed(X, y, rho, n_forced, pools, weights, capacities, slope):
    """The value and b of the perspective problem, less ½yᵀy."""
    b, z, squares = (cp.Variable(X.shape[1]) for _ in range(3))
    free = np.arange(len(pools)) >= n_forced
    limits = [z >= 0, z <= 1, z[:n_forced] == 1]
    limits += [(weights * (free & (pools == g))) @ z <= most for g, most in enumerate(capacities)]
    limits.append(cp.SOC(squares + z, cp.vstack([2 * b, squares - z])))
    value = cp.sum_squares(y - X @ b) + rho * cp.sum(squares) + slope * (weights * free) @ z
    problem = cp.Problem(cp.Minimize(0.5 * value), limits)
    return problem.solve(solver="CLARABEL") - 0.5 * y @ y, b.value


@pytest.mark.parametrize("seed", range(24))
def test_it_reaches_the_optimum_from_any_start(seed):
    random = np.random.default_rng(seed)
    n, p, rho, n_forced = [8, 40][seed % 2], 20, random.choice([0.01, 0.3]), 1 + seed % 3
    X = random.standard_normal((n, p)) + random.standard_normal((n, 1))
    X[:, -1] = X[:, -2]
    X /= np.linalg.norm(X, axis=0)
    y = X[:, ::3] @ random.standard_normal(7) / 3 + 0.05 * random.standard_normal(n)
    pools, weights, capacities, slope = np.zeros(p, np.int64), np.ones(p), np.array([3.0]), 0.0
    if seed % 4 < 2:
        pools, capacities = random.integers(3, size=p), random.integers(1, 4, 3).astype(float)
    else:
        weights, slope = random.uniform(0.2, 1, p), random.choice([0, 1e-4, 1e-2])
    value, expected = relaxed(X, y, rho, n_forced, pools, weights, capacities, slope)
    coef, gradient = random.standard_normal(p) * (random.random(p) < seed / 24), np.zeros(p)
    columns = pooled.Columns(np.arange(p), pools, np.full(p, rho), weights, coef, gradient)
    maximise(
        X.T @ X + rho * np.eye(p), X.T @ y, columns, n_forced, capacities, float(slope),
        value + 1e-8, make_tableau(p + 3), np.empty(p), np.empty(p, np.int64),
    )  # fmt: skip
    assert X @ coef == pytest.approx(X @ expected, abs=5e-4)
    assert gradient == pytest.approx(X.T @ (y - X @ coef), abs=1e-12)
