"""The compiled search with a fixed d: its clusters, DCL's d, and the Gram matrix of wide data."""

import itertools
from collections import Counter

import numpy as np
import pytest
from support import correlated_problem

from exactsubset import solve, verify
from exactsubset.problem import make_problem
from exactsubset.search.presolve import workspace
from exactsubset.search.settings import Settings
from exactsubset.search.solving import solve_problem
from exactsubset.search.squares import heuristics
from exactsubset.search.squares.bounds import wide
from exactsubset.search.squares.dive import subtree
from exactsubset.search.tree import scheduler
from exactsubset.search.tree.tape import Tape


def spectra(seed, n, p):
    random = np.random.default_rng(seed)
    peaks = np.exp(-(((np.linspace(0, 1, p) - random.random((12, 1))) / 0.15) ** 2))
    X = random.standard_normal((n, 12)) @ peaks + 1e-3 * random.standard_normal((n, p))
    X /= np.linalg.norm(X, axis=0)
    return X, X @ (random.standard_normal(p) * (random.random(p) < 8 / p)) + X[:, 0]


def ranked(X, y, k, rho):
    """The objective of every subset of this size, best first."""
    subsets = np.array(list(itertools.combinations(range(X.shape[1]), k)))
    gram, c = X.T @ X + rho * np.eye(X.shape[1]), (X.T @ y)[subsets]
    coef = np.linalg.solve(gram[subsets[:, :, None], subsets[:, None, :]], c[..., None])[..., 0]
    return np.sort(0.5 * (y @ y - (c * coef).sum(axis=1)))


@pytest.fixture
def shares(monkeypatch):
    calls, share = [], Tape.share
    monkeypatch.setattr(Tape, "share", lambda *given: (calls.append(given), share(*given)))
    return calls


@pytest.mark.parametrize("task_ticks", [1, 3_000_000])
def test_clusters_lose_no_subset_even_from_a_poor_start(monkeypatch, shares, task_ticks):
    """With tasks so short, nodes with pools keep coming back from the compiled search."""
    monkeypatch.setattr(heuristics, "improve", lambda *_: 0)
    monkeypatch.setattr(scheduler, "_TASK_TICKS", (task_ticks, task_ticks))
    for seed in range(8):
        (X, y), rho = spectra(seed, 25, 44), [0.5, 0.05][seed % 2]
        expected, problem = ranked(X, y, 4, rho), make_problem(X, y, 4, rho=rho)
        result = solve_problem(problem, Settings(proof=True, only_bound="dive", n_best=3))
        found = [result.objective, *(other.objective for other in result.alternatives)]
        assert found == pytest.approx(expected[:3], rel=2e-6)
        assert result.lower_bound <= expected[0]
        assert verify(X, y, result.proof).optimal
    assert len(shares) > 8


@pytest.mark.parametrize("seed", range(10))
def test_smooth_spectra_take_few_nodes(seed, shares):
    X, y = spectra(seed, 60, 300)
    result = solve(X, y, 8, rho=0.5, node_limit=200_000, proof=True)
    assert result.status == "optimal"
    assert shares
    assert verify(X, y, result.proof).optimal


@pytest.mark.parametrize("price", [{"k": 5}, {"penalty": 0.004}])
def test_a_dive_on_an_ancestors_d_with_no_ridge(monkeypatch, price):
    calls, dive_from = [], subtree.dive_from
    monkeypatch.setattr(subtree, "dive_from", lambda *given: calls.append(1) or dive_from(*given))
    for seed in range(4):
        X, y = correlated_problem(seed, 90, 28, signals=9)
        problem = make_problem(X, y, **{"k": None} | price)
        expected = solve_problem(problem, Settings(only_bound="rss"))
        result = solve_problem(problem, Settings(only_bound="kept", proof=True))
        assert result.objective == pytest.approx(expected.objective, rel=2e-6)
        assert verify(X, y, result.proof).optimal
    assert calls


def test_a_long_search_of_wide_data_shares_one_gram_matrix(monkeypatch):
    X, y = correlated_problem(3, 20, 70, signals=8)
    monkeypatch.setattr(workspace, "dense_limit", lambda n_rows: 10)
    answers, shares_gram = [], wide._shares_gram
    monkeypatch.setattr(
        wide, "_shares_gram", lambda v: answers.append(shares_gram(v)) or answers[-1]
    )
    monkeypatch.setattr(scheduler, "_TASK_TICKS", (1, 1_000_000))
    result = solve(X, y, 3, rho=0.01, proof=True)
    assert set(answers) == {False, True}
    assert result.objective == pytest.approx(ranked(X, y, 3, 0.01)[0], rel=2e-6)
    assert verify(X, y, result.proof).optimal


@pytest.mark.parametrize("rho", [0.0, 1e-7, 1e-5])
def test_nearly_equal_columns_with_little_ridge_are_left_to_the_rss_search(monkeypatch, rho):
    """The forecasts of a dive are far too hopeful here. Work is counted in ticks, not timed."""
    work, merge = Counter(), scheduler.Tree._merge

    def counting(self, task, outcome):
        work[task.only_bound] += outcome.ticks
        merge(self, task, outcome)

    monkeypatch.setattr(scheduler.Tree, "_merge", counting)
    for seed in range(3):
        X, y = spectra(seed, 120, 60)
        y += 0.02 * np.random.default_rng(seed).standard_normal(120)
        problem = make_problem(X, y, 6, rho=rho)
        free, by_rss = (solve_problem(problem, Settings(only_bound=b)) for b in (None, "rss"))
        assert free.objective == pytest.approx(by_rss.objective, rel=2e-6)
    assert work[None] < 3 * work["rss"]
