"""PWG for the logistic and Poisson losses, against CVXPY and enumeration."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from likelihood_reference import best_fit
from scipy.special import expit, xlogy

from exactsubset import certify, relax, solve, verify

FAMILIES = ["binomial", "poisson"]


def draw(seed, family, n=40, p=8):
    random = np.random.default_rng(seed)
    X = random.normal(size=(n, p)) + 0.5 * random.normal(size=(n, 1)) + 0.3
    eta = X[:, :3] @ [0.9, -0.7, 0.5]
    y = random.random(n) < expit(eta) if family == "binomial" else random.poisson(np.exp(eta))
    return X, y * 1.0


def by_cvxpy(family, X, y, k, rho, intercept):
    coef, z, level = cp.Variable(X.shape[1]), cp.Variable(X.shape[1]), cp.Variable()
    eta = X @ coef + level * intercept
    curve = cp.logistic(eta) if family == "binomial" else cp.exp(eta) + xlogy(y, y) - y
    ridge = sum(cp.quad_over_lin(coef[j], z[j]) for j in range(X.shape[1]))
    objective = cp.Minimize(cp.sum(curve) - y @ eta + rho / 2 * ridge)
    return cp.Problem(objective, [z >= 0, z <= 1, cp.sum(z) <= k]).solve(cp.CLARABEL)


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(("k", "rho", "p"), [(1, 0.3, 8), (3, 5.0, 8), (4, 2.0, 90), (8, 1.0, 8)])
def test_the_value_is_that_of_the_conic_program(family, k, rho, p):
    (X, y), intercept = draw(k, family, p=p), k != 3
    found = relax(X, y, k, family=family, intercept=intercept, rho=rho, method="pwg")
    assert found.converged
    assert found.z.sum() <= k
    expected = by_cvxpy(family, X, y, k, rho, intercept)
    assert (found.lower_bound, found.value) == pytest.approx((expected, expected), 1e-6)
    rounded, _ = best_fit(family, X[:, found.support], y, rho, intercept)
    assert found.objective == pytest.approx(rounded, 1e-9)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_certificate_is_given_just_where_the_relaxation_is_exact(family):
    answers = set()
    for seed, rho in itertools.product(range(3), [1.0, 300.0]):
        X, y = draw(seed, family, p=5)
        options = {"family": family, "intercept": True, "rho": rho, "method": "pwg"}
        value = relax(X, y, 2, **options).value
        for support in itertools.combinations(range(5), 2):
            found, (fit, _) = (
                certify(X, y, support, **options),
                best_fit(family, X[:, support], y, rho),
            )
            assert found.decided
            assert found.objective == pytest.approx(fit, 1e-9)
            assert fit <= value * (1 + 1e-6) if found.exact else fit > value * (1 + 1e-10)
            answers.add(found.exact)
    assert answers == {False, True}


def test_an_intercept_is_centring_for_least_squares():
    X, y = draw(0, "poisson")
    found = relax(X, y, 2, intercept=True)
    assert found.lower_bound == pytest.approx(relax(X - X.mean(0), y - y.mean(), 2).lower_bound)
    assert np.mean(y - X @ found.support_coef) == pytest.approx(found.intercept)


def test_dcl_refuses_another_loss():
    X, y = draw(0, "binomial")
    with pytest.raises(ValueError, match="DCL is for least squares"):
        relax(X, y, 2, family="binomial", rho=1.0)
    with pytest.raises(ValueError, match="DCL is for least squares"):
        certify(X, y, [0], family="binomial", rho=1.0)


@pytest.mark.parametrize("family", FAMILIES)
def test_wide_data_with_a_ridge_are_proved(family):
    X, y = draw(1, family, n=150, p=600)
    result = solve(X, y, 3, family=family, intercept=True, rho=60.0, proof=True)
    assert result.status == "optimal"
    assert result.objective <= best_fit(family, X[:, :3], y, 60.0)[0] * (1 + 1e-9)
    assert verify(X, y, result.proof).optimal
