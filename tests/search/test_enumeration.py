"""The solver against plain enumeration, on problems small enough to list."""

import numpy as np
import pytest
from support import awkward_problem, correlated_problem, enumerate_subsets, subset_objective

import exactsubset
from exactsubset.problem import make_problem
from exactsubset.search.presolve import workspace
from exactsubset.search.settings import Settings
from exactsubset.search.solving import solve_problem
from exactsubset.search.squares.bounds import dcl
from exactsubset.search.tree import scheduler
from exactsubset.search.tree.visit import NOTHING

BOUNDS = [None, "rss", "pwg", "dive", "dcl", "kept"]


@pytest.fixture
def weak_incumbents(monkeypatch):
    """Start from the included units alone, so that a bound that prunes too much shows."""

    def first_only(self, rounds):
        if not self.incumbents.ranking:
            self.incumbents.offer(self.family, self.problem.rules.included)

    monkeypatch.setattr(scheduler.Tree, "find_incumbent", first_only)


def share_of(seeds, bound):
    """Two fifths of the seeds, so that each is tried with two of the bounds."""
    return [seed for seed in seeds if (seed + BOUNDS.index(bound)) % len(BOUNDS) < 2]


def solve_with(bound, X, y, k, options, **settings):
    return solve_problem(make_problem(X, y, k, **options), Settings(only_bound=bound, **settings))


def check(result, X, y, k, options, *, proved=True):
    optimum, floor = enumerate_subsets(X, y, k, **options)[0][0], 1e-12 * (y @ y)
    labels = np.asarray(options.get("groups", np.arange(X.shape[1])))
    residual, ridge = y - X @ result.coef, options.get("rho", 0) * result.coef @ result.coef
    assert result.objective == pytest.approx(0.5 * (residual @ residual + ridge), 1e-8, floor)
    assert len(set(labels[result.support])) <= k
    assert set(np.flatnonzero(result.coef)) <= set(result.support)
    assert set(options.get("include", ())) <= set(result.support)
    assert not set(labels[list(options.get("exclude", ()))]) & set(labels[result.support])
    assert 0 <= result.lower_bound <= optimum * (1 + 1e-10) + 1e-12 * floor
    if proved:
        assert result.status == "optimal"
    if result.status == "optimal":
        assert result.gap <= 1e-6
        assert result.objective == pytest.approx(optimum, 1e-6, floor)


@pytest.mark.parametrize("bound", BOUNDS)
def test_awkward_problems_reach_the_enumerated_optimum(bound):
    for seed in share_of(range(300), bound):
        X, y, k, options = awkward_problem(seed)
        check(solve_with(bound, X, y, k, options), X, y, k, options)


@pytest.mark.usefixtures("weak_incumbents")
@pytest.mark.parametrize("bound", BOUNDS)
def test_the_tree_finds_the_optimum_without_a_good_start(bound):
    for seed in share_of(range(300, 500), bound):
        X, y, k, options = awkward_problem(seed)
        check(solve_with(bound, X, y, k, options), X, y, k, options)


@pytest.mark.parametrize("dense_columns", [0, 5])
def test_the_path_for_wide_data_agrees(monkeypatch, dense_columns):
    monkeypatch.setattr(workspace, "dense_limit", lambda n_rows: dense_columns)
    for seed in range(500, 650):
        X, y, k, options = awkward_problem(seed)
        check(solve_with(None, X, y, k, options), X, y, k, options)


@pytest.mark.usefixtures("weak_incumbents")
@pytest.mark.parametrize("bound", BOUNDS)
def test_a_run_stopped_after_any_number_of_nodes_has_a_true_bound(bound):
    stopped = 0
    for seed in range(6):
        X, y = correlated_problem(seed, 25, 11, signals=8)
        options = {"rho": [0.0, 0.02][seed % 2]}
        for limit in range(min(solve_with(bound, X, y, 4, options).nodes, 30))[seed % 3 :: 3]:
            result = solve_with(bound, X, y, 4, options, node_limit=limit)
            assert result.nodes <= limit
            assert result.status in ("node_limit", "optimal")
            stopped += result.status == "node_limit"
            check(result, X, y, 4, options, proved=False)
    assert stopped > 6


@pytest.mark.usefixtures("weak_incumbents")
def test_dcl_by_low_rank_sweeps_agrees(monkeypatch):
    monkeypatch.setattr(dcl, "LOW_RANK_COLUMNS", 3)
    for seed in range(100):
        X, y, k, options = awkward_problem(seed)
        check(solve_with("dcl", X, y, k, options), X, y, k, options)


@pytest.mark.usefixtures("weak_incumbents")
@pytest.mark.parametrize("seed", range(6))
def test_the_bounds_agree_where_enumeration_is_out_of_reach(seed):
    X, y = correlated_problem(seed, [30, 120][seed % 2], 40, signals=9)
    options = {"rho": 0.1, "groups": np.arange(40) * 3 // 4 if seed % 3 == 0 else None}
    results = [solve_with(bound, X, y, 6, options) for bound in BOUNDS]
    for result in results:
        assert result.status == "optimal"
        assert list(result.support) == list(results[0].support)
        assert result.objective == pytest.approx(subset_objective(X, y, result.support, 0.1))


def test_the_search_goes_on_after_a_certificate_that_only_fixes_units(monkeypatch):
    X, y = correlated_problem(0, 60, 200, correlation=0.2, signals=6, noise=0.3)
    expected = exactsubset.solve(X, y, 6, rho=0.2)

    def keep_a_few(visit):
        staying = np.isin(visit.units, expected.support) | (np.arange(len(visit.units)) < 3)
        visit.move_to(visit.node.narrowed(NOTHING, staying, ()))

    monkeypatch.setattr(dcl, "bound_by_certificate", keep_a_few)
    monkeypatch.setattr("exactsubset.search.squares.bounds.dive.nodes_needed", lambda *_: -1.0)
    assert list(exactsubset.solve(X, y, 6, rho=0.2).support) == list(expected.support)


def test_runners_up_are_the_enumerated_ones():
    for seed in range(650, 780):
        X, y, k, options = awkward_problem(seed)
        result = exactsubset.solve(X, y, k, n_best=4, **options)
        expected = enumerate_subsets(X, y, k, **options)[:4]
        found = [result, *result.alternatives]
        assert result.status == "optimal"
        assert len({tuple(entry.support) for entry in found}) == len(expected)
        for entry, (objective, _) in zip(found, expected, strict=True):
            own = subset_objective(X, y, entry.support, options["rho"])
            assert entry.objective == pytest.approx(objective, 1e-6, 1e-12 * (y @ y))
            assert entry.objective == pytest.approx(own, 1e-8, 1e-12 * (y @ y))


def test_each_size_of_a_path_equals_solve():
    for seed in range(850, 930):
        X, y, k_max, options = awkward_problem(seed)
        results = exactsubset.path(X, y, k_max, **options)
        assert len(results) == k_max + 1
        for k, result in enumerate(results):
            if k < len(options.get("include", ())):
                assert result is None
                continue
            check(result, X, y, k, options)
            if result.objective > 1e-12 * (y @ y):
                assert list(result.support) == list(exactsubset.solve(X, y, k, **options).support)


@pytest.mark.usefixtures("weak_incumbents")
def test_the_joint_search_finds_every_size_without_a_good_start(monkeypatch):
    monkeypatch.setattr("exactsubset.search.session.Session._inherit", lambda *_: None)
    for seed in range(12):
        X, y = correlated_problem(seed, 40, 12, signals=7)
        options = {"groups": np.arange(12) * 3 // 4} if seed % 3 == 0 else {}
        for k, result in enumerate(exactsubset.path(X, y, [4, 12][seed % 2], **options)):
            check(result, X, y, k, options)
