"""The objects of Dong's note, written out as it prints them, and problems to try them on."""

import warnings

import numpy as np
import pytest


def random_problem(seed, n=20, p=8, correlation=0.5, noise=1.0):
    random = np.random.default_rng(seed)
    X = random.standard_normal((n, p)) + correlation * random.standard_normal((n, 1))
    y = X[:, :3] @ random.choice([-1.0, 1.0], min(p, 3)) + noise * random.standard_normal(n)
    return X, y


def _clarabel(problem):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return problem.solve(solver="CLARABEL", tol_gap_abs=1e-10, tol_gap_rel=1e-10)


def printed_pwg(X, y, k, rho):
    cp = pytest.importorskip("cvxpy")
    n, p = X.shape
    t, z = cp.Variable((1, 1)), cp.Variable(p)
    block = cp.bmat([[t, y[None]], [y[:, None], np.eye(n) + X @ cp.diag(z) @ X.T / rho]])
    constraints = [block >> 0, z >= 0, z <= 1, cp.sum(z) <= k]
    return _clarabel(cp.Problem(cp.Minimize(0.5 * t[0, 0]), constraints))


def printed_dcl(X, y, k, rho):
    cp = pytest.importorskip("cvxpy")
    p = X.shape[1]
    lifted, z = cp.Variable((p + 1, p + 1), PSD=True), cp.Variable(p)
    constraints = [lifted[0, 0] == 1, cp.sum(z) <= k]
    for i in range(1, p + 1):
        constraints.append(cp.bmat([[z[i - 1], lifted[0, i]], [lifted[0, i], lifted[i, i]]]) >> 0)
    c = X.T @ y
    cost = np.block([[y @ y, -c], [-c[:, None], X.T @ X + rho * np.eye(p)]])
    return _clarabel(cp.Problem(cp.Minimize(0.5 * cp.trace(cost @ lifted)), constraints))


def note_gradient(X, y, support, rho):
    """XᵀMy."""
    chosen = X[:, list(support)]
    return X.T @ np.linalg.solve(np.eye(len(y)) + chosen @ chosen.T / rho, y)


def assert_primal_feasible(X, y, k, rho, result):
    """The returned point is feasible, and `value` and `objective` are what it gives."""
    b, z, floor = result.coef, result.z, 1e-12 * (y @ y)
    assert z.sum() <= k
    assert 0 <= z.min() <= z.max() <= 1
    if result.method == "pwg":
        assert not b[z == 0].any()
        value = np.sum((y - X @ b) ** 2) + rho * np.sum(b[z > 0] ** 2 / z[z > 0])
    else:
        U = result.factor
        assert np.array_equal(U[:, 0], b)
        assert (z * np.sum(U**2, axis=1) >= b**2 * (1 - 1e-12)).all()
        value = np.sum((y - X @ b) ** 2) + np.sum((X @ U[:, 1:]) ** 2) + rho * np.sum(U**2)
    assert result.value == pytest.approx(value / 2, rel=1e-8, abs=floor)
    rounded = result.support_coef
    assert len(result.support) <= k
    assert not np.delete(rounded, result.support).any()
    objective = np.sum((y - X @ rounded) ** 2) + rho * rounded @ rounded
    assert result.objective == pytest.approx(objective / 2, rel=1e-8, abs=floor)
    assert 0 <= result.lower_bound <= result.value <= result.objective


def assert_dual_feasible(X, y, k, rho, result):
    """(τ, λ, t, d) is feasible in the printed dual, and its value is the bound."""
    border = -(X.T @ y + result.t)
    gram = X.T @ X + rho * np.eye(X.shape[1])
    matrix = np.block([[result.tau, border], [border[:, None], gram - np.diag(result.d)]])
    scale = np.sqrt(np.append(y @ y, np.diag(gram)))
    scale[scale == 0] = 1
    assert np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] >= -1e-11
    assert result.lam >= 0
    assert (result.d >= 0).all()
    assert (result.t**2 <= result.lam * result.d * (1 + 1e-12)).all()
    value = 0.5 * (y @ y - result.tau - k * result.lam)
    assert value == pytest.approx(result.lower_bound, rel=1e-7, abs=1e-10 * (y @ y))


def assert_certificate_holds(X, y, rho, certificate):
    """The conditions of Theorem 1 or 2; for ρ = 0, those of Theorem 2 before its rescaling."""
    inside = np.isin(np.arange(X.shape[1]), certificate.support)
    lam, d = certificate.lam, certificate.d
    if rho and np.sum(X**2) < 1e5 * rho:
        g = note_gradient(X, y, certificate.support, rho)
    else:  # M is too ill-conditioned to form
        g = np.where(inside, rho * certificate.coef, X.T @ (y - X @ certificate.coef))
    noise = 1e-11 * np.linalg.norm(y) * np.linalg.norm(X, axis=0)
    if certificate.method == "pwg":
        assert (np.abs(g) + noise >= lam)[inside].all()
        assert (np.abs(g) - noise <= lam)[~inside].all()
        return
    matrix = X.T @ X / rho + np.eye(len(d)) if rho else X.T @ X
    scale = np.sqrt(np.where(np.diag(matrix) > 0, np.diag(matrix), 1.0))
    assert np.linalg.eigvalsh((matrix - np.diag(d)) / np.outer(scale, scale))[0] >= -1e-10
    assert lam >= 0
    assert (d >= 0).all()
    weights = g if rho else certificate.coef
    assert (d * weights**2)[inside] == pytest.approx(lam, rel=1e-7, abs=noise.max() ** 2)
    assert (np.sqrt(lam * d) + noise >= np.abs(g))[~inside].all()


def awkward_problem(seed):
    """A small problem with one of the features that break solvers, with its k and ρ."""
    random = np.random.default_rng(seed)
    n, p = int(random.integers(1, 25)), int(random.integers(1, 10))
    X, y = random_problem(seed, n, p, random.choice([0, 1, 5]), random.choice([0, 0.01, 1, 5]))
    first, second, third = random.integers(p, size=3)
    match seed % 8:
        case 1:
            X[:, first] = X[:, second]
        case 2:
            X[:, first] = 0
        case 3:
            X *= 10.0 ** random.uniform(-6, 6, p)
        case 4:
            X, y = np.sign(X.round()), y.round()
        case 5:
            X[:, first] = X[:, second] - 2 * X[:, third]
        case 6:
            X[:, first] = X[:, second] + 10.0 ** random.uniform(-7, -2) * random.normal(size=n)
        case 7:
            X, y = np.eye(n, p), y.round()
    return X, y, int(random.integers(0, p + 2)), float(random.choice([0, 0, 1e-3, 1, 100]))
