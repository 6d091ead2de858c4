"""`solve_quadratic`, and several targets."""

import itertools

import cvxpy as cp
import numpy as np
import pytest
from constrained_reference import check_point, check_quadratic
from scipy.optimize import LinearConstraint

from exactsubset import InfeasibleError, path, solve, solve_quadratic, verify


def test_a_quadratic_reaches_the_enumerated_optimum():
    results = [one for seed in range(30) if (one := check_quadratic(seed))]
    assert sum(one.status == "optimal" and one.objective < 0 for one in results) >= 10


def test_the_gap_is_a_share_of_the_objective_and_not_of_a_hidden_constant():
    random = np.random.default_rng(0)
    for least in (1.0, 1e-6, 1e-10):  # c leans on the weakest direction, which k columns cannot use
        vectors = np.linalg.qr(random.standard_normal((14, 14)))[0]
        Q, c = vectors * np.append(np.ones(13), least) @ vectors.T, vectors.sum(axis=1)
        subsets = map(list, itertools.combinations(range(14), 3))
        best = min(-0.5 * c[s] @ np.linalg.solve(Q[np.ix_(s, s)], c[s]) for s in subsets)
        seen = []
        result = solve_quadratic(Q, c, 3, proof=True, callback=seen.append)
        assert result.objective == pytest.approx(best, 1e-6)
        assert best * (1 + 1e-6) <= result.lower_bound <= best * (1 - 1e-14)
        assert seen[-1].objective == pytest.approx(best)
        checked = verify(Q, c, result.proof)
        assert checked.optimal
        assert checked.lower_bound <= best * (1 - 1e-14)
        stopped = solve_quadratic(Q, c, 3, proof=True, node_limit=1)
        assert max(stopped.lower_bound, verify(Q, c, stopped.proof).lower_bound) <= best


def test_a_covariance_of_fewer_periods_than_assets_with_mean_returns():
    returns = np.random.default_rng(1).normal(0.01, 0.05, (8, 14))
    Q, c = 20 * np.cov(returns.T), returns.mean(axis=0)
    weights, values = cp.Variable(2), []
    for pair in map(list, itertools.combinations(range(14), 2)):
        risk = 0.5 * cp.quad_form(weights, Q[np.ix_(pair, pair)]) - c[pair] @ weights
        values.append(cp.Problem(cp.Minimize(risk), [cp.sum(weights) == 1]).solve())
    result = solve_quadratic(Q, c, 2, constraints=LinearConstraint(np.ones(14), 1, 1), proof=True)
    assert result.objective == pytest.approx(min(values), 1e-5)
    assert verify(Q, c, result.proof).optimal
    with pytest.raises(ValueError, match="no minimum"):
        solve_quadratic(Q, c, 9)


def test_nothing_to_gain_is_optimal_at_zero():
    for c in (np.zeros(3), -np.ones(3)):
        result = solve_quadratic(np.eye(3), c, 2, bounds=(0, 1), proof=True)
        assert (result.objective, result.status, len(result.support)) == (0, "optimal", 0)
        assert verify(np.eye(3), c, result.proof).optimal


@pytest.mark.parametrize(
    ("Q", "c", "options", "cause"),
    [
        ([[1, 2], [2, 1]], [1, 1], {}, "least eigenvalue is -1"),
        ([[1, 1.001], [1.001, 1]], [1, 1], {}, "least eigenvalue is -0.001"),
        ([[0, 1], [1, 1]], [1, 1], {}, "positive semidefinite"),
        ([[1, 0.5], [0, 1]], [1, 1], {}, r"symmetric, but Q\[0, 1\] is 0.5.*0.75"),
        ([[1, 0]], [1], {}, "square"),
        (np.eye(2), [1], {}, "each of Q's 2 columns"),
        (np.eye(2), [1, np.nan], {}, r"c\[1\] is nan"),
        (np.eye(2), [1, 1], {"intercept": True}, "unexpected keyword argument 'intercept'"),
    ],
)
def test_a_bad_quadratic_is_refused(Q, c, options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        solve_quadratic(Q, c, 1, **options)


def targets(seed, n=25, p=4, count=2):
    random = np.random.default_rng(seed)
    X = random.standard_normal((n, p)) + random.standard_normal((n, 1)) + 3
    return X, X @ random.standard_normal((p, count)) + random.standard_normal((n, count))


@pytest.mark.parametrize("same", [True, False])
@pytest.mark.parametrize("ruled", [False, True])
def test_several_targets_agree_with_cvxpy(same, ruled):
    for seed, n in enumerate((25, 3 + 3 * ruled)):
        (X, Y), intercept, rho = targets(seed, n), seed == 0, 0.3 * seed
        across = LinearConstraint([[1, 0, 0, 0, 0, 1, 0, 0], [1] * 8], [0.5, -1], [0.5, 1])
        options = {"bounds": (-1, 0.8), "constraints": [across]} if ruled else {}
        coef, level, mask = cp.Variable((2, 4)), cp.Variable((1, 2)), cp.Parameter((2, 4))
        residuals = Y - X @ coef.T - intercept * np.ones((n, 1)) @ level
        rules, flat = [cp.multiply(1 - mask, coef) == 0], cp.vec(coef, order="C")
        if ruled:
            rules += [
                flat >= -1,
                flat <= 0.8,
                across.A @ flat >= across.lb,
                across.A @ flat <= across.ub,
            ]
        fit = cp.sum_squares(residuals) + rho * cp.sum_squares(coef)
        reference, values = cp.Problem(cp.Minimize(fit / 2), rules), []
        for pair in itertools.combinations(range(4 if same else 8), 2):
            mask.value = 1.0 * np.isin(np.arange(8) % (4 if same else 8), pair).reshape(2, 4)
            values.append(reference.solve(solver="CLARABEL"))
        result = solve(
            X, Y, 2, same_columns=same, intercept=intercept, rho=rho, proof=True, **options
        )
        assert result.objective == pytest.approx(min(values), 1e-6)
        squares = np.square(Y - X @ result.coef.T - result.intercept).sum()
        assert result.objective == pytest.approx((squares + rho * np.square(result.coef).sum()) / 2)
        assert result.support.tolist() == np.flatnonzero(result.coef.any(axis=0)).tolist()
        check_point(result, options)
        checked = verify(X, Y, result.proof)
        assert (checked.optimal, checked.targets) == (True, 2)
        assert checked.support == tuple(result.support)
        assert not verify(X, Y[:, ::-1], result.proof)


def test_the_rules_and_prices_of_several_targets_are_about_the_columns_of_x():
    X, Y = targets(3, p=5, count=3)
    options = {"penalty": 4.0, "costs": [1, 2, 0.5, 1, 3], "requires": [(0, 4)], "exclude": [2]}
    apart = sum(solve(X, y, **options).objective for y in Y.T)
    assert solve(X, Y, same_columns=False, **options).objective == pytest.approx(apart)
    values = [
        0.5 * np.square(Y - X[:, s] @ np.linalg.lstsq(X[:, s], Y)[0]).sum()
        + 4 * np.take(options["costs"], s).sum()
        for size in range(1, 5)
        for s in map(list, itertools.combinations([0, 1, 3, 4], size))
        if 4 in s or 0 not in s
    ]
    assert solve(X, Y, start=[1], **options).objective == pytest.approx(min(values))
    sizes = path(X, Y, 2, n_best=2)
    assert sizes[2].coef.shape == (3, 5)
    assert len(sizes[2].alternatives[0].support) == 2
    with pytest.raises(InfeasibleError):
        solve(X, Y, 1, same_columns=False, constraints=LinearConstraint(np.eye(15)[:2], 1, 1))
