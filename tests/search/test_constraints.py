"""Bounds and linear constraints, against enumeration with an interior-point solver."""

import csv
from dataclasses import replace
from pathlib import Path

import constrained_exact
import numpy as np
import pytest
from constrained_reference import check_point, check_rows, draw, ranked_subsets
from scipy.optimize import Bounds, LinearConstraint
from scipy.sparse import csr_matrix

from exactsubset import InfeasibleError, path, solve, solve_quadratic, verify
from exactsubset.problem import make_problem
from exactsubset.problem.criteria import Criterion
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings

SHARED = Path(__file__).parents[3] / "shared"


def summing_to_one(p):
    return LinearConstraint(np.ones((1, p)), 1, 1)


def returns(n, p, seed=0):
    random = np.random.default_rng(seed)
    factors = random.standard_normal((n, 3)) @ random.uniform(0, 1, (3, p))
    X = 0.01 * (factors + random.uniform(0.5, 2, p) * random.standard_normal((n, p)))
    return X, X @ random.dirichlet(np.ones(p))


def enumerated(X, y, k, options):
    return ranked_subsets(X.T @ X, X.T @ y, k, options, 0.5 * y @ y)


def test_every_price_and_rule_reaches_the_enumerated_optimum_or_is_infeasible():
    results = [check_rows(seed) for seed in (*range(40), 2108)]
    assert 2 <= results.count(None) <= 15
    assert sum(one.status == "optimal" for one in results if one) >= 25


def test_badly_scaled_problems_agree_with_exact_arithmetic():
    for seed in (34, 62, 68, 78, 86, 114, *range(9)):
        assert constrained_exact.check(seed) in ("optimal", "none found, infeasible")


@pytest.mark.parametrize("name", ["aic", "bic", "ebic"])
def test_a_criterion_reaches_the_enumerated_optimum(name):
    for seed in range(100, 112):
        X, y, _, options = draw(seed)
        options.pop("penalty", None)
        if len(y) < 12 or not y.any() or not (ranked := enumerated(X, y, None, options)):
            continue
        assert not np.isnan([fit for fit, _ in ranked]).any()
        problem = make_problem(X, y, None, **options)
        rules, nonzero = problem.rules, X.any(axis=0)
        offered = int(np.count_nonzero(np.bincount(rules.unit_of, nonzero)[rules.free]))
        criterion = Criterion(name, float(len(y)), 0, offered, y @ y, 1.0, 1e-30, None)
        problem, scores = replace(problem, criterion=criterion), []
        for fit, columns in ranked:
            used = [j for j in columns if nonzero[j]]
            rank = len(used) if problem.rho or not used else np.linalg.matrix_rank(X[:, used])
            chosen = problem.counted(criterion, np.unique(rules.unit_of[list(columns)]), rank)
            multiplier, addend = criterion.rates(rank, chosen)
            scores.append(criterion.score(fit * multiplier + addend))
        with open_session(problem, Settings(proof=True)) as session:
            result = session.solve([problem])[0].result
        checked = verify(X, y, result.proof)
        assert checked.optimal, (seed, checked.reason)
        assert checked.score == pytest.approx(min(scores), abs=1e-4), seed


@pytest.mark.parametrize("bounds", [(0, 0.6), (0.2, 0.6)])
def test_runners_up_and_paths_are_those_of_enumeration(bounds):
    X, y = returns(30, 7)
    options = {"bounds": bounds, "constraints": [summing_to_one(7)]}
    ranked = enumerated(100 * X, 100 * y, 3, options)
    listed = [value for value, columns in ranked if bounds[0] or len(columns) == 3][:4]
    result = solve(100 * X, 100 * y, 3, n_best=4, **options)
    assert [one.objective for one in (result, *result.alternatives)] == pytest.approx(listed)
    sizes = path(100 * X, 100 * y, 3, proof=True, **options)
    assert sizes[:2] == (None, None)
    for k in (2, 3):
        best = min(value for value, columns in ranked if len(columns) <= k)
        assert sizes[k].objective == pytest.approx(best)
        assert verify(100 * X, 100 * y, sizes[k].proof).optimal


@pytest.mark.parametrize("extra", [{}, {"bounds": (0, 0.25)}, {"bounds": (0.12, 0.3)}])
def test_a_deep_search_is_the_same_on_threads_and_true_when_stopped(extra):
    X, y = returns(60, 26)
    options = {"constraints": summing_to_one(26), "proof": True, **extra}
    best = solve(X, y, 5, **options)
    assert verify(X, y, best.proof).optimal
    threaded = solve(X, y, 5, n_jobs=2, **options)
    assert (threaded.objective, threaded.nodes) == (best.objective, best.nodes)
    for limit in (0, 3, 40):
        stopped = solve(X, y, 5, node_limit=limit, **options)
        assert stopped.lower_bound <= best.objective <= stopped.objective * (1 + 1e-6)
        assert verify(X, y, stopped.proof).valid


@pytest.mark.parametrize("bounds", [(0, np.inf), (-0.1, np.inf), (-0.3, 0.3)])
def test_dependent_columns_under_bounds(bounds):
    for seed in range(3):
        random = np.random.default_rng(seed)
        X = np.column_stack([np.eye(3)[random.integers(3, size=40)], random.normal(size=(40, 6))])
        X[:, 5] = X[:, 3] - X[:, 4]
        X -= X.mean(axis=0)
        y = X @ random.normal(size=9) + random.normal(size=40)
        problem = make_problem(X, y, 4, bounds=bounds)
        with open_session(problem, Settings(proof=True, only_bound="perspective")) as session:
            result = session.solve([problem])[0].result
        assert result.objective == pytest.approx(enumerated(X, y, 4, {"bounds": bounds})[0][0])
        assert verify(X, y, result.proof).optimal


def test_wide_data_with_a_ridge_keep_to_their_bounds():
    random = np.random.default_rng(0)
    X = random.standard_normal((60, 2100))
    y = X[:, :2] @ [3.0, -3.0] + 0.1 * random.standard_normal(60)
    result = solve(X, y, 2, rho=60.0, bounds=(-1, 1), proof=True)
    assert result.coef[:2].tolist() == [1, -1]
    assert verify(X, y, result.proof).optimal


def test_caps_that_only_just_reach_the_sum_and_those_that_just_miss():
    X, y = returns(40, 12)
    options = {"constraints": [summing_to_one(12)]}
    for k in (3, 7, 10):
        result = solve(X, y, k, bounds=(0, 1 / k), proof=True, **options)
        assert result.coef[result.support] == pytest.approx(1 / k)
        assert verify(X, y, result.proof).optimal
    with pytest.raises(InfeasibleError, match="infeasible"):
        solve(X[:, :6], y, 3, bounds=(0, 0.333333), constraints=summing_to_one(6))


def test_infeasible_problems_are_refused_with_no_enumeration():
    X, y = returns(100, 60)
    clash = [summing_to_one(60), LinearConstraint(np.ones(60), 2, 2)]
    too_much = [summing_to_one(60), LinearConstraint(np.arange(60.0), 70)]
    for options in (
        {"bounds": (0, 0.1), "constraints": summing_to_one(60)},
        {"bounds": (0, np.inf), "constraints": too_much},
        {"constraints": clash},
    ):
        with pytest.raises(InfeasibleError, match="no allowed subset") as caught:
            solve(X, y, 9, node_limit=200, **options)
        assert caught.value.status == "infeasible"


def test_a_search_that_stops_with_no_subset_says_so():
    X, y = returns(50, 30)
    odd = LinearConstraint(2.0 * np.arange(1, 31), 101, 101)
    with pytest.raises(InfeasibleError, match=r"stopped \(node_limit\) before") as caught:
        solve(X, y, 6, bounds=(1, 1), constraints=odd, node_limit=20)
    assert caught.value.status == "node_limit"


def test_units_of_any_size_give_the_same_subset():
    X, y = returns(40, 10)
    plain = solve(X, y, 3, bounds=(0.1, 0.5), constraints=summing_to_one(10))
    units = 10.0 ** np.arange(-40, 60, 10)
    options = {"bounds": (0.1 / units, 0.5 / units), "constraints": [LinearConstraint(units, 1, 1)]}
    result = solve(1e30 * X * units, 1e30 * y, 3, proof=True, **options)
    assert result.coef * units == pytest.approx(plain.coef)
    check_point(result, options)
    assert verify(1e30 * X * units, 1e30 * y, result.proof).optimal


def test_a_perfect_fit_and_a_riskless_asset_are_optimal():
    X, _ = returns(40, 10)
    options = {"bounds": (0, 1), "constraints": summing_to_one(10), "proof": True}
    y = X[:, [2, 5]] @ [0.3, 0.7]
    assert verify(X, y, solve(X, y, 4, **options).proof).optimal
    X[:, 4] = 0.0
    cash = solve(X, 0 * y, 3, **options)
    assert (cash.support.tolist(), cash.objective, cash.status) == ([4], 0.0, "optimal")


def test_the_ways_to_write_bounds_and_constraints_agree():
    X, y = returns(30, 6)
    ones = np.ones((1, 6))
    expected = solve(X, y, 3, bounds=(0, 0.4), constraints=summing_to_one(6)).coef
    for bounds, constraints in (
        (Bounds(0, 0.4), LinearConstraint(csr_matrix(ones), 1, 1)),
        (([0] * 6, 0.4), [LinearConstraint(ones, ub=1), LinearConstraint(ones, lb=1)]),
        ((0, None), (summing_to_one(6), LinearConstraint(np.eye(6), ub=0.4))),
    ):
        assert solve(X, y, 3, bounds=bounds, constraints=constraints).coef == pytest.approx(
            expected
        )
    labels = (y > 0).astype(int)
    signed = solve(X, labels, 2, family="binomial", signs=[-1] * 6, rho=1.0)
    assert (
        solve(X, labels, 2, family="binomial", bounds=(None, 0), rho=1.0).objective
        == signed.objective
    )


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bounds": 1}, "pair"),
        ({"bounds": [(0, 1)] * 3}, "3 parts"),
        ({"bounds": (1, 0)}, "column 0 leave no coefficient"),
        ({"bounds": (0, np.nan)}, "NaN"),
        ({"bounds": (0, [1, 2])}, "each of the 3 coefficients"),
        ({"bounds": ("a", "b")}, "real numbers"),
        ({"bounds": (0.1, 1), "signs": [0, -1, 0]}, "column 1 leave no coefficient of its sign"),
        ({"bounds": (0, 1), "family": "poisson"}, "for least squares"),
        ({"constraints": {"type": "eq"}}, "LinearConstraint"),
        ({"constraints": LinearConstraint([1, 1], 1, 1)}, "each of the 3 coefficients"),
        ({"constraints": LinearConstraint([1, np.inf, 1], 1, 1)}, "finite"),
        ({"constraints": LinearConstraint([0, 0, 0], 1, 1)}, "row of zeros"),
        ({"constraints": LinearConstraint([1, 1, 1], 2, 1)}, "from 2 to 1"),
        ({"start": [3]}, "start names column 3"),
    ],
)
def test_bad_arguments_are_named(options, cause):
    with pytest.raises((TypeError, ValueError), match=cause):
        solve(np.eye(3), [1, 2, 3], 2, **options)


@pytest.mark.parametrize(
    "options", [{}, {"family": "poisson"}, {"bounds": (0, 0.5), "constraints": summing_to_one(12)}]
)
def test_a_start_is_used_and_changes_nothing_that_is_proved(options):
    X, y = returns(40, 12)
    X, y = 30 * X, np.round(np.exp(50 * y))
    best = solve(X, y, 3, exclude=[0], **options)
    for start in ([], [0, 1], range(12), best.support):
        again = solve(X, y, 3, exclude=[0], start=start, **options)
        assert again.support.tolist() == best.support.tolist()
    stopped = solve(X, y, 3, exclude=[0], start=best.support, time_limit=0, **options)
    assert stopped.objective == pytest.approx(best.objective)


@pytest.mark.skipif(not (SHARED / "suite/portfolios.csv").exists(), reason="needs ../shared")
def test_the_standard_portfolios_reach_their_listed_values(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[2])
    from benchmarks.portfolios import stated

    with (SHARED / "suite/portfolios.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["set"] == "core"]
    for row in rows:
        case = stated(row)
        result = solve_quadratic(case.Q, 0 * case.means, case.k, proof=True, **case.options())
        assert result.objective == pytest.approx(float(row["objective"]), 1e-4)
        assert result.nodes > 1000 or verify(case.Q, 0 * case.means, result.proof).optimal
