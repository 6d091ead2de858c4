import dataclasses
import importlib.util
import pickle
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from note_reference import (
    assert_dual_feasible,
    assert_primal_feasible,
    awkward_problem,
    printed_dcl,
    printed_pwg,
    random_problem,
)
from support import enumerate_subsets, shared, subset_objective

from exactsubset import relax
from exactsubset.relaxations import sweeps

PWG, NEWTON, LOWRANK = {"method": "pwg"}, {"solver": "newton"}, {"solver": "lowrank"}
each_solver = pytest.mark.parametrize("how", [PWG, NEWTON, LOWRANK], ids=str)


def suite():
    spec = importlib.util.spec_from_file_location("instances", shared("suite/instances.py"))
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@pytest.mark.parametrize("seed", range(12))
def test_values_match_the_printed_sdps(seed):
    n, p = [(20, 8), (7, 10), (12, 12)][seed % 3]
    X, y = random_problem(seed, n, p)
    k, rho = 1 + seed % 4, [0.1, 1.0, 10.0][seed // 4]
    pwg, dcl = printed_pwg(X, y, k, rho), printed_dcl(X, y, k, rho)
    for how, expected, within in [(PWG, pwg, 1e-6), (NEWTON, dcl, 1e-6), (LOWRANK, dcl, 1e-4)]:
        result = relax(X, y, k, rho=rho, **how)
        assert result.converged
        assert (result.lower_bound, result.value) == pytest.approx((expected,) * 2, rel=within)


@pytest.mark.parametrize("seed", range(6))
def test_dcl_without_a_ridge_matches_the_printed_sdp(seed):
    X, y = random_problem(seed, noise=3.0)
    result = relax(X, y, 1 + seed % 3)
    assert result.gap <= 1e-7
    assert result.lower_bound == pytest.approx(printed_dcl(X, y, 1 + seed % 3, 0.0), rel=1e-6)


@pytest.mark.parametrize("name", ["diabetes64", "crime", "eyedata", "wheat"])
def test_values_match_the_suite(name):
    instances = suite()
    (case,) = (c for c in instances.cases(shared("suite/relaxations.csv")) if c["data"] == name)
    problem, rho = (*instances.load(name), int(case["k"])), float(case["rho"])
    pwg, dcl = float(case["pwg"]), float(case["dcl"])
    assert relax(*problem, rho=rho, **PWG).lower_bound == pytest.approx(pwg, rel=2e-6)
    assert dcl * (1 - 1e-4) <= relax(*problem, rho=rho, **LOWRANK).lower_bound <= dcl + 1e-8
    if name != "wheat":  # Newton's method takes ten seconds on its 1,279 columns
        assert relax(*problem, rho=rho).lower_bound == pytest.approx(dcl, rel=2e-6)


@pytest.mark.parametrize("seed", range(5))
def test_lemma_1(seed):
    X, y = random_problem(seed, 6 + 3 * seed, 9)
    rho = 10.0 ** (seed - 2)
    expected = 0.5 * y @ np.linalg.solve(X @ X.T / rho + np.eye(len(y)), y)
    assert relax(X, y, 9, rho=rho, **PWG).value == pytest.approx(expected, rel=1e-9)
    result = relax(X, y, 2, rho=rho, **PWG)
    compact = 0.5 * y @ np.linalg.solve(X * result.z @ X.T / rho + np.eye(len(y)), y)
    assert result.value == pytest.approx(compact, rel=1e-7)


@pytest.mark.parametrize("seed", range(30))
def test_proposition_1(seed):
    X, y = random_problem(seed, 6 + seed, 9, correlation=seed % 3)
    k, rho = 1 + seed % 5, 10.0 ** (seed % 4 - 2)
    pwg, dcl = relax(X, y, k, rho=rho, **PWG), relax(X, y, k, rho=rho)
    assert pwg.converged
    assert dcl.converged
    assert pwg.lower_bound <= dcl.value
    assert dcl.lower_bound <= enumerate_subsets(X, y, k, rho)[0][0]


def test_points_are_feasible_and_bounds_true_on_awkward_problems():
    for seed in range(160):
        X, y, k, rho = awkward_problem(seed)
        optimum = enumerate_subsets(X, y, k, rho)[0][0]
        for how in [NEWTON, LOWRANK] + [PWG] * (rho > 0):
            result = relax(X, y, k, rho=rho, iteration_limit=200, **how)
            assert result.lower_bound <= optimum, seed
            assert result.converged or how is LOWRANK or seed % 8 == 6, seed
            assert_primal_feasible(X, y, k, rho, result)
            if k and how is not PWG:
                assert_dual_feasible(X, y, k, rho, result)


@pytest.mark.parametrize("seed", range(24))
def test_lowrank_converges_where_z_is_nearly_binary(seed):
    X, y = random_problem(seed, 50, 30, correlation=seed % 3)
    assert relax(X, y, 1 + seed % 5, rho=[0, 0.1, 3, 30][seed % 4], **LOWRANK).converged


@each_solver
@pytest.mark.parametrize("k", [0, 8, 100])
def test_no_columns_and_all_columns(how, k):
    X, y = random_problem(0)
    result = relax(X, y, k, rho=2.0, **how)
    expected = subset_objective(X, y, range(min(k, 8)), 2.0)
    assert result.converged
    assert (result.lower_bound, result.objective) == pytest.approx((expected,) * 2, rel=1e-10)


@each_solver
def test_zero_data(how):
    X, y = random_problem(0)
    assert relax(X, 0 * y, 2, rho=1.0, **how).objective == 0
    assert relax(0 * X, y, 2, rho=1.0, **how).lower_bound == pytest.approx(y @ y / 2)
    assert relax(0 * X, y, 2).lower_bound == pytest.approx(y @ y / 2)


@pytest.mark.parametrize("how", [NEWTON, LOWRANK], ids=str)
def test_dependent_columns_are_free_without_a_ridge(how):
    X, y = random_problem(1, 30, 9, noise=3.0)
    X[:, 8] = X[:, 7]
    result = relax(X, y, 2, **how)
    basis = X[:, 7] / np.linalg.norm(X[:, 7])
    projector = np.eye(30) - np.outer(basis, basis)
    assert result.converged
    expected = printed_dcl(projector @ X[:, :7], projector @ y, 2, 0.0)
    assert result.lower_bound == pytest.approx(expected, rel=1e-6 if how is NEWTON else 1e-4)
    X, y = random_problem(1, 10, 40)
    wide = relax(X, y, 2, **how)
    assert (wide.lower_bound, wide.converged) == (0, True)
    assert_primal_feasible(X, y, 2, 0.0, wide)


@pytest.mark.parametrize("difference", [1e-9, 1e-12, 1e-13, 1e-14])
def test_a_fit_through_nearly_equal_columns_is_not_cut_off(difference):
    X, noise = random_problem(2, 30, 5)
    X[:, 1] = X[:, 0] + difference * noise
    y = (X[:, 1] - X[:, 0]) / difference + 0.01 * X[:, 4]
    exact = [
        Fraction(target) - (Fraction(second) - Fraction(first)) / Fraction(difference)
        for target, first, second in zip(y, X[:, 0], X[:, 1], strict=True)
    ]
    assert relax(X, y, 2).lower_bound <= sum(entry**2 for entry in exact) / 2


@pytest.mark.parametrize("how", [NEWTON, LOWRANK], ids=str)
def test_units_do_not_matter_without_a_ridge(how):
    X, y = random_problem(3, noise=3.0)
    plain = relax(X, y, 2, **how)
    scaled = relax(X * np.logspace(-6, 6, 8), 1e50 * y, 2, **how)
    assert scaled.converged
    assert scaled.lower_bound == pytest.approx(1e100 * plain.lower_bound, rel=1e-6)


@each_solver
def test_scales_that_differ_by_1e12_with_a_ridge(how):
    X, y = random_problem(3, 30, 12, noise=3.0)
    X[:, 0] *= 1e12
    result = relax(X, y, 3, rho=1.0, **how)
    assert result.converged
    assert result.lower_bound <= enumerate_subsets(X, y, 3, 1.0)[0][0]


@pytest.mark.parametrize("how", [PWG, LOWRANK], ids=str)
def test_wide_data_with_a_very_long_column_or_with_every_column(how):
    X, y = random_problem(1, 30, 2500, correlation=0)
    everything = relax(X, y, 2500, rho=20.0, **how)
    expected = 0.5 * y @ np.linalg.solve(X @ X.T / 20 + np.eye(30), y)
    assert (everything.lower_bound, everything.iterations) == (pytest.approx(expected), 0)
    X[:, 5] *= 1e12
    assert relax(X, y, 3, rho=20.0, **how).converged


@each_solver
@pytest.mark.parametrize(
    ("limit", "status"),
    [({"time_limit": 0}, "time_limit"), ({"iteration_limit": 1}, "iteration_limit")],
)
def test_a_limit_is_reported_and_the_bound_stays_true(how, limit, status):
    X, y = random_problem(4, 60, 300, correlation=2)
    result = relax(X, y, 20, rho=0.5, **how, **limit)
    assert (result.status, result.converged) == (status, False)
    assert result.lower_bound <= relax(X, y, 20, rho=0.5, **PWG).objective
    assert_primal_feasible(X, y, 20, 0.5, result)
    if how is not PWG:
        assert_dual_feasible(X, y, 20, 0.5, result)


def test_ctrl_c_returns_what_there_is(monkeypatch):
    advance = sweeps.Iterate.advance

    def interrupted(self, sweep):
        if self.sweeps == 10:
            raise KeyboardInterrupt
        advance(self, sweep)

    monkeypatch.setattr(sweeps.Iterate, "advance", interrupted)
    X, y = random_problem(4, 40, 30, noise=5)
    result = relax(X, y, 5, rho=0.5, **LOWRANK)
    assert result.status == "interrupted"
    assert 0 < result.lower_bound <= relax(X, y, 5, rho=0.5).value


def test_wide_lowrank_bound_is_dual_feasible_and_the_rank_grows():
    X, y = random_problem(5, 40, 400, correlation=0, noise=5)
    result = relax(X, y, 8, rho=4.0, **LOWRANK)
    assert result.converged
    assert result.factor.shape[1] > 8
    assert result.lower_bound > 1.001 * relax(X, y, 8, rho=4.0, **PWG).value
    assert_dual_feasible(X, y, 8, 4.0, result)


@pytest.mark.parametrize("how", [PWG, {"iteration_limit": 25}, {"rho": 0.0}], ids=str)
def test_wide_problems_form_no_square_matrix(how):
    X, y = random_problem(6, 60, 20_000, correlation=0)
    relax(X[:, :100], y, 3, rho=1.0, **LOWRANK)  # loads the kernels
    tracemalloc.start()
    result = relax(X, y, 5, **{"rho": 30.0} | how)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * X.nbytes
    assert result.solver == "lowrank" or result.converged


def test_rounding_is_no_worse_than_the_largest_z_and_usually_optimal():
    optimal = 0
    for seed in range(20):
        X, y = random_problem(seed, 15, 11, correlation=1, noise=3)
        result = relax(X, y, 4, rho=0.1)
        plain = subset_objective(X, y, np.argsort(-result.z)[:4], 0.1)
        assert result.objective <= plain * (1 + 1e-12)
        optimal += tuple(result.support) == enumerate_subsets(X, y, 4, 0.1)[0][1]
    assert optimal >= 18


@each_solver
def test_results_repeat_are_frozen_and_pickle(how):
    X, y = random_problem(7, noise=3)
    result = pickle.loads(pickle.dumps(relax(X, y, 2, rho=1.0, **how)))
    assert np.array_equal(result.z, relax(X, y, 2, rho=1.0, **how).z)
    assert type(result.lower_bound) is type(result.value) is float
    with pytest.raises(ValueError, match="read-only"):
        result.z[0] = 1
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.value = 0


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (PWG, "rho > 0, or use the method 'dcl'"),
        ({"method": "sdp"}, "'dcl', 'pwg'"),
        ({"solver": "scs"}, "'auto', 'newton', 'lowrank'"),
        (PWG | LOWRANK | {"rho": 1}, "for the method 'dcl'"),
        ({"tolerance": -1}, "tolerance"),
        ({"time_limit": float("nan")}, "time_limit"),
        ({"iteration_limit": 1.5}, "iteration_limit"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ValueError, match=message):
        relax(*random_problem(0), 2, **options)


def test_data_too_large_for_newton_or_for_float64():
    with pytest.raises(ValueError, match=r"GB of memory.*'lowrank'"):
        relax(np.ones((2, 2_000_000)), np.ones(2), 2, rho=1.0, **NEWTON)
    with pytest.raises(ValueError, match=r"column 1 .* too large"):
        relax([[1, 1e200], [2, 1]], [1, 2], 1)
