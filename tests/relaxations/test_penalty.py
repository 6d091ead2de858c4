"""The relaxations under a penalty, their dual points, and the numbers behind a refusal."""

import cvxpy as cp
import numpy as np
import pytest

from exactsubset import certify, relax, solve


def data(seed=0, n=25, p=8):
    random = np.random.default_rng(seed)
    X = (random.standard_normal((n, p)) + random.standard_normal((n, 1))) * random.uniform(
        0.5, 2, p
    )
    return X, X[:, :4] @ [1, -1, 0.5, 0.3] + random.standard_normal(n)


def by_cvxpy(X, y, k, rho, penalty, method):
    p = X.shape[1]
    b, z = cp.Variable(p), cp.Variable(p)
    rules = [z >= 0, z <= 1, cp.sum(z) <= (k or p)]
    if method == "pwg":
        fit = cp.sum_squares(y - X @ b) + rho * sum(cp.quad_over_lin(b[i], z[i]) for i in range(p))
    else:
        whole = cp.Variable((p + 1, p + 1), PSD=True)
        rules += [whole[0, 0] == 1, whole[0, 1:] == b]
        rules += [cp.quad_over_lin(b[i], z[i]) <= whole[i + 1, i + 1] for i in range(p)]
        fit = y @ y - 2 * (y @ X) @ b + cp.trace((X.T @ X + rho * np.eye(p)) @ whole[1:, 1:])
    return cp.Problem(cp.Minimize(fit / 2 + penalty * cp.sum(z)), rules).solve(solver="CLARABEL")


@pytest.mark.parametrize(("k", "penalty"), [(3, 0.0), (None, 2.0), (2, 0.5), (None, 1e3)])
@pytest.mark.parametrize(
    ("method", "solver", "rho"),
    [("pwg", "auto", 3.0), ("dcl", "newton", 0.0), ("dcl", "lowrank", 3.0)],
)
def test_the_value_is_cvxpys_and_the_dual_point_is_feasible(k, penalty, method, solver, rho):
    X, y = data()
    found = relax(X, y, k, rho=rho, penalty=penalty, method=method, solver=solver)
    assert found.converged
    assert found.value == pytest.approx(by_cvxpy(X, y, k, rho, penalty, method), 2e-4)
    best = solve(X, y, k, rho=rho, penalty=penalty).objective
    assert found.lower_bound <= best <= found.objective * (1 + 1e-12) <= 1.2 * best
    dual = 0.5 * (y @ y - found.tau - (k or 8) * (found.lam - 2 * penalty))
    assert dual == pytest.approx(found.lower_bound, 1e-6)
    border = (X.T @ y + found.t)[:, None]
    matrix = np.block([[found.tau, border.T], [border, X.T @ X + np.diag(rho - found.d)]])
    assert np.linalg.eigvalsh(matrix)[0] >= -1e-8
    assert (found.t**2 <= found.lam * found.d * (1 + 1e-9)).all()
    assert found.lam >= 2 * penalty * (1 - 1e-12)
    assert method == "dcl" or found.d.max() <= rho


def test_a_penalty_with_dependent_columns_and_with_another_loss():
    X, y = data()
    X[:, 7] = X[:, 0] + X[:, 1]
    found = relax(X, y, penalty=2.0)
    assert found.converged
    assert found.lower_bound <= solve(X, y, penalty=2.0).objective <= found.objective + 1e-9
    options = {"family": "binomial", "rho": 2.0, "penalty": 0.7}
    found = relax(X, y > 0, method="pwg", **options)
    assert found.converged
    assert found.lower_bound <= solve(X, y > 0, **options).objective <= found.objective + 1e-6


def test_a_refusal_gives_the_interval_and_the_least_of_the_notes_function():
    (X, y), rho, support = data(), 2.0, [0, 2, 5]
    inside = np.isin(range(8), support)
    pulls = X.T @ np.linalg.solve(np.eye(25) + X[:, inside] @ X[:, inside].T / rho, y)
    sizes = np.square(X).sum(axis=0) / rho + 1

    def f(lam):
        d = np.where(inside, lam / pulls**2, pulls**2 / lam)
        return np.linalg.eigvalsh(np.diag(d - 1) - X.T @ X / rho)[-1]

    refusal = certify(X, y, support, rho=rho)
    ends = (pulls**2 / sizes)[~inside].max(), (pulls**2 * sizes)[inside].min()
    assert refusal.interval == pytest.approx(ends)
    assert refusal.least_f == pytest.approx(f(refusal.least_at))
    assert 0 < refusal.least_f <= min(map(f, np.geomspace(1e-3, 1e4, 400))) + 1e-9
    assert f"{refusal.least_f:.6g}" in refusal.reason
    weaker = certify(X, y, support, rho=rho, method="pwg")
    assert weaker.interval == pytest.approx((abs(pulls[~inside]).max(), abs(pulls[inside]).min()))
    assert "which is empty" in weaker.reason
