import itertools

import cvxpy as cp
import numpy as np
import pytest

from exactsubset import relax
from exactsubset.problem import make_problem
from exactsubset.relaxations.grouped import certify_groups, relax_groups

GROUPS = np.array([0, 0, 0, 1, 2, 2, 3, 4, 4])
MEMBERS = [np.flatnonzero(unit == GROUPS) for unit in range(5)]


def draw(seed, n_rows=14):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 9)) + rng.normal(size=(n_rows, 1))
    y = X @ rng.normal(size=9) + rng.normal(size=n_rows)
    return X / np.linalg.norm(X, axis=0), y / np.linalg.norm(y)


def by_cvxpy(X, y, k, rho, method):
    b, z = cp.Variable(9), cp.Variable(5, nonneg=True)
    rules = [cp.sum(z) <= k, z <= 1]
    if method == "pwg":
        ridge = sum(cp.quad_over_lin(b[own], z[unit]) for unit, own in enumerate(MEMBERS))
        goal = cp.sum_squares(y - X @ b) + rho * ridge
    else:
        whole = cp.Variable((10, 10), PSD=True)
        rules += [whole[9, 9] == 1, whole[9, :9] == b]
        for unit, own in enumerate(MEMBERS):
            pick = np.eye(10)[[*own, 9]]
            rules.append(pick @ whole @ pick.T + (z[unit] - 1) * np.diag(pick[:, 9]) >> 0)
        goal = y @ y - 2 * y @ X @ b + cp.trace((X.T @ X + rho * np.eye(9)) @ whole[:9, :9])
    return cp.Problem(cp.Minimize(goal / 2), rules).solve(solver="CLARABEL")


def objectives(X, y, k, rho):
    found = {}
    for units in itertools.combinations(range(5), k):
        A = X[:, np.isin(GROUPS, units)]
        A, target = np.vstack([A, rho**0.5 * np.eye(A.shape[1])]), np.pad(y, (0, A.shape[1]))
        found[units] = 0.5 * np.square(target - A @ np.linalg.lstsq(A, target, 1e-12)[0]).sum()
    return found


@pytest.mark.parametrize(("method", "rho"), [("pwg", 0.2), ("dcl", 0.2), ("dcl", 0.0)])
@pytest.mark.parametrize("k", [1, 2, 3])
def test_the_value_is_cvxpys(method, rho, k):
    X, y = draw(k)
    found = relax_groups(make_problem(X, y, k, rho=rho, groups=GROUPS), method=method)
    assert found.converged
    assert found.lower_bound == pytest.approx(by_cvxpy(X, y, k, rho, method), rel=1e-5)


def test_groups_of_one_give_the_notes_relaxation():
    X, y = draw(0)
    found = relax_groups(make_problem(X, y, 3), method="dcl")
    assert found.lower_bound == pytest.approx(relax(X, y, 3).lower_bound, rel=1e-6)


@pytest.mark.parametrize("seed", range(24))
def test_no_subset_is_below_the_bound(seed):
    X, y = draw(seed, n_rows=7 if seed % 8 == 7 else 30)
    if seed % 4:  # dependent, within a group or across them, exactly or nearly
        X[:, 1 + 3 * (seed % 3)] = X[:, 0] - X[:, 2] + (seed % 4 == 2) * 1e-7 * y
    k, rho = seed % 6, 0.05 * (seed % 5 == 0)
    problem, values = make_problem(X, y, k, rho=rho, groups=GROUPS), objectives(X, y, k, rho)
    least = min(values.values())
    for method in ("pwg", "dcl") if rho else ("dcl",):
        found = relax_groups(problem, method=method)
        assert found.lower_bound <= least * (1 + 1e-9) + 1e-16
        assert found.objective >= least * (1 - 1e-6) - 1e-16
        assert found.converged or seed % 4 == 2
        for units in sorted(values, key=values.get)[:2]:
            if certify_groups(problem, list(units), method):
                assert values[units] <= least * (1 + 2e-6) + 1e-16
