"""Cases that other tools get wrong, and data of every shape."""

import pickle
import tracemalloc

import numpy as np
import pytest
from support import correlated_problem, enumerate_subsets

from exactsubset import path, solve

D, Y = np.eye(4), np.array([4.0, 3, 2, 1])
TRAP = np.array([[1, 0, 1], [0, 1, 1], [0, 0, 0.5]])


@pytest.mark.parametrize(
    ("X", "y", "k", "options", "support", "rss"),
    [
        (np.column_stack([D, np.zeros(4)]), Y, 2, {}, [0, 1], 5),
        (D, Y, 0, {}, [], 30),
        (D, Y, 10, {}, [0, 1, 2, 3], 0),
        (D, Y, 1, {"groups": list("abab")}, [0, 2], 10),
        (D, Y, 1, {"groups": list("abab"), "include": [1]}, [1, 3], 20),
        (D, Y, 1, {"groups": list("abab"), "exclude": [2]}, [1, 3], 20),
        (D, Y, 2, {"exclude": range(4)}, [], 30),
        (TRAP, [1, 1, 0], 1, {}, [2], 2 / 9),
        (TRAP, [1, 1, 0], 2, {}, [0, 1], 0),
        (np.zeros((4, 3)), Y, 2, {}, [], 30),
        (D, np.zeros(4), 2, {}, [], 0),
        (D, np.ones(4), 2, {}, [0, 1], 2),
        (D * [1e-200, 1e200, 1, 1], Y, 2, {}, [0, 1], 5),
    ],
)
def test_small_cases(X, y, k, options, support, rss):
    result = solve(X, y, k, **options)
    assert result.status == "optimal"
    assert list(result.support) == support
    assert np.isfinite(result.coef).all()
    assert 2 * result.objective == pytest.approx(rss, abs=1e-12)
    assert 2 * result.lower_bound == pytest.approx(rss, rel=1e-6, abs=1e-12)


def test_runners_up_of_the_identity():
    result = solve(D, Y, 2, n_best=3)
    ranking = [(list(e.support), 2 * e.objective) for e in (result, *result.alternatives)]
    assert ranking == [([0, 1], 5), ([0, 2], 10), ([0, 3], 13)]


@pytest.mark.parametrize("time_limit", [0, 1e-9, 1e-3])
def test_scaled_columns_and_a_tiny_time_limit_give_a_sparse_answer(time_limit):
    X, y = correlated_problem(0, 100, 60, correlation=0.9)
    result = solve(X * np.logspace(-6, 6, 60), y, 7, time_limit=time_limit)
    assert np.count_nonzero(result.coef) == len(result.support) == 7
    assert result.lower_bound <= solve(X, y, 7).objective <= result.objective * (1 + 1e-9) < 0.5


def test_the_scale_of_a_column_does_not_change_the_answer():
    X, y = correlated_problem(1, 80, 30)
    scales = np.random.default_rng(1).permutation(np.logspace(-6, 6, 30))
    plain, scaled = solve(X, y, 6), solve(X * scales, 1e5 * y, 6)
    assert scaled.status == "optimal"
    np.testing.assert_allclose(scaled.coef * scales, 1e5 * plain.coef, rtol=1e-9)


@pytest.mark.parametrize("rho", [0.0, 0.05])
def test_an_easy_problem_ends_at_the_root(rho):
    X, y = correlated_problem(2, 400, 120, correlation=0.3, signals=8, noise=0.3)
    result = solve(X, y, 8, rho=rho)
    assert (result.status, result.nodes) == ("optimal", 1)


@pytest.mark.parametrize(("k", "rho"), [(3, 0.5), (1, 0.0)])
def test_wide_data_takes_no_square_matrix(k, rho):
    X, y = correlated_problem(3, 150, 30_000, correlation=0.1, signals=k, noise=0.2)
    solve(D, Y, 1)
    tracemalloc.start()
    result = solve(X, y, k, rho=rho)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "optimal"
    assert list(result.support) == sorted(np.argsort(-np.abs(y @ X))[:k])
    assert peak < X.nbytes


def test_full_sets_of_dummies_beside_a_constant_are_proved():
    random = np.random.default_rng(4)
    dummies = [np.eye(3)[random.integers(3, size=90)] for _ in range(7)]
    X = np.column_stack([np.ones(90), *dummies, dummies[0] @ [1.0, 2, 5]])
    y = X @ random.standard_normal(X.shape[1]) + random.standard_normal(90)
    options = {"groups": [0, *np.repeat(np.arange(1, 8), 3), 8], "include": [0]}
    for k, result in enumerate(path(X, y, 9, **options)[1:], start=1):
        assert result.status == "optimal"
        assert result.objective == pytest.approx(enumerate_subsets(X, y, k, **options)[0][0])


@pytest.mark.parametrize("gap", [0.0, 1e-10, 0.2])
def test_optimal_means_within_the_gap(gap):
    X, y = correlated_problem(5, 50, 14)
    result, optimum = solve(X, y, 5, gap=gap), enumerate_subsets(X, y, 5)[0][0]
    assert result.status == "optimal"
    assert result.lower_bound <= optimum * (1 + 1e-14)
    assert result.objective - result.lower_bound <= max(gap * result.objective, 0.5e-12)


def test_a_result_is_frozen_and_pickles():
    result = pickle.loads(pickle.dumps(solve(D, Y, 2, n_best=2, proof=True)))
    assert list(result.alternatives[0].support) == [0, 2]
    with pytest.raises(AttributeError):
        result.gap = 0.0
    with pytest.raises(ValueError, match="read-only"):
        result.coef[0] = 1.0
