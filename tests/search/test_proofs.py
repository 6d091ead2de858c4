"""Every proof that the solver writes passes the independent checker."""

import itertools

import numpy as np
import pytest
from support import awkward_problem, correlated_problem

import exactsubset
from exactsubset.problem import make_problem
from exactsubset.search.presolve import workspace
from exactsubset.search.settings import Settings
from exactsubset.search.solving import solve_problem
from exactsubset.search.squares.bounds import dcl, rss
from exactsubset.search.squares.rss.subtree import Subtree
from exactsubset.search.tree.pseudocosts import Pseudocosts
from exactsubset.search.tree.visit import TaskState


def check_proof(X, y, k, options, **settings):
    result = solve_problem(make_problem(X, y, k, **options), Settings(proof=True, **settings))
    verdict = exactsubset.verify(X, y, result.proof)
    assert verdict.valid, verdict.reason
    assert verdict.lower_bound == pytest.approx(result.lower_bound, rel=1e-12)
    return result


@pytest.mark.parametrize("bound", [None, "rss", "pwg", "dive", "dcl", "kept"])
def test_awkward_problems(bound):
    for seed in range(150):
        assert check_proof(*awkward_problem(seed), only_bound=bound).status == "optimal"


@pytest.mark.parametrize("dense_columns", [0, 5])
def test_the_path_for_wide_data(monkeypatch, dense_columns):
    monkeypatch.setattr(workspace, "dense_limit", lambda n_rows: dense_columns)
    for seed in range(150, 250):
        assert check_proof(*awkward_problem(seed)).status == "optimal"


@pytest.mark.parametrize("bound", [None, "rss", "pwg", "dive", "dcl", "kept"])
@pytest.mark.parametrize("node_limit", [0, 1, 7, 300, None])
def test_larger_problems_stopped_anywhere(bound, node_limit):
    for seed in range(4):
        X, y = correlated_problem(seed, [30, 120][seed % 2], 36, signals=9)
        options = {"rho": 0.1, "groups": np.arange(36) * 3 // 4 if seed > 1 else None}
        check_proof(X, y, 6, options, only_bound=bound, node_limit=node_limit)


def test_the_ridge_bound_after_dcl_in_one_node(monkeypatch):
    def pays_once(_, work_ratio, answers=itertools.cycle([1e9, 0.0])):  # noqa: B008
        return next(answers)

    monkeypatch.setattr(Pseudocosts, "dcl_return", pays_once)
    monkeypatch.setattr(TaskState, "growth", lambda *_: 0.0)
    monkeypatch.setattr(dcl, "_KEPT_GAP", -1e9)
    monkeypatch.setattr(rss, "INVERSION_PAYBACK", 0.0)
    monkeypatch.setattr(rss, "PROJECTION_PAYBACK", 0.0)
    monkeypatch.setattr(Subtree, "estimate", lambda *_: 1e12)
    X, y = correlated_problem(1, 60, 60, signals=12)
    assert check_proof(X, y, 6, {"rho": 0.1}).status == "optimal"


def test_a_ranking_comes_with_the_proof_of_its_best():
    X, y = correlated_problem(0, 50, 12)
    result = check_proof(X, y, 3, {}, n_best=3)
    plain = exactsubset.solve(X, y, 3, n_best=3)
    assert [a.objective for a in result.alternatives] == [a.objective for a in plain.alternatives]
