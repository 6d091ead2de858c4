import itertools
import math
import pickle

import numpy as np
import pytest
from stating import Stated, select
from support import enumerate_subsets, subset_objective

from exactsubset import Status
from exactsubset.problem.criteria import CRITERIA
from exactsubset.problem.data import make_rows
from exactsubset.search.settings import Settings
from exactsubset.selection import sizes
from exactsubset.selection.specification import Method


def sample(seed, n=50, p=7):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1)) + 3
    return X, X @ (rng.normal(size=p) * (rng.random(p) < 0.5) * 0.5) + rng.normal(size=n)


def choose(X, y, criterion="bic", k_max=None, weights=None, settings=None, **model):
    method = Method(k_max=k_max, criterion=criterion)
    return select(make_rows(X, y, weights), method, Stated(**model), settings)


def documented_score(name, X, y, columns, rho=0.0, n_free=None, n_chosen=None):
    """The formulas of docs/choosing-size.md, with an intercept."""
    X, y, (n, p) = X - X.mean(axis=0), y - y.mean(), X.shape

    def fit(subset):
        rank = len(subset) if rho or not subset else np.linalg.matrix_rank(X[:, subset])
        return 2 * subset_objective(X, y, subset, rho), rank + 1

    (misfit, d), (full_misfit, full_d) = fit(list(columns)), fit(list(range(p)))
    subsets = math.comb(n_free or p, len(columns) if n_chosen is None else n_chosen)
    return {
        "aic": n * math.log(misfit / n) + 2 * d,
        "aicc": n * math.log(misfit / n) + 2 * d + 2 * d * (d + 1) / (n - d - 1),
        "bic": n * math.log(misfit / n) + d * math.log(n),
        "ebic": n * math.log(misfit / n) + d * math.log(n) + 2 * math.log(subsets),
        "cp": misfit / (full_misfit / (n - full_d)) - n + 2 * d,
        "adjr2": 1 - misfit / (n - d) / (y @ y / (n - 1)),
    }[name]


@pytest.mark.parametrize("rho", [0.0, 4.0])
@pytest.mark.parametrize("name", CRITERIA)
def test_the_choice_is_the_best_of_all_subsets_by_the_documented_formula(name, rho):
    for seed in range(3):
        X, y = sample(seed, p=6)
        selection = choose(X, y, name, rho=rho)
        subsets = [s for k in range(7) for s in itertools.combinations(range(6), k)]
        best = (max if name == "adjr2" else min)(
            subsets, key=lambda s, X=X, y=y: documented_score(name, X, y, s, rho)
        )
        assert tuple(selection.model.support) == best
        assert selection.proved
        assert selection.score_bound == pytest.approx(selection.model.score, abs=1e-3)
        for model in selection.sizes:
            assert model.score == pytest.approx(documented_score(name, X, y, model.support, rho))
            assert model.deviance == pytest.approx(
                np.sum((y - model.intercept - X @ model.coef) ** 2)
            )
            assert model.r2 == pytest.approx(1 - model.deviance / (len(y) * y.var()), abs=1e-12)
            assert model.ruled_out == (model is not selection.model)


def test_a_wide_group_that_fits_best_loses_to_a_column_that_costs_less():
    rng = np.random.default_rng(3)
    x, dummies = rng.normal(size=200), np.eye(40)[np.arange(200) % 40]
    y = 0.5 * x + dummies @ rng.normal(0, 0.5, 40) + rng.normal(size=200)
    X, groups = np.column_stack([dummies, x]), [0] * 40 + [1]
    assert enumerate_subsets(X - X.mean(axis=0), y - y.mean(), 1, groups=groups)[0][1][0] == 0
    selection = choose(X, y, groups=groups)
    assert (selection.model.support.tolist(), selection.proved) == ([40], True)
    assert selection.sizes[1] is selection.model


def test_the_size_has_no_cap_where_rows_are_many():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 70))
    selection = choose(X, X[:, :60].sum(axis=1) + 0.1 * rng.normal(size=300), "ebic")
    assert set(range(60)) <= set(selection.model.support)
    assert selection.proved
    assert selection.sizes[selection.model.k] is selection.model


@pytest.mark.parametrize("name", CRITERIA)
def test_two_dummies_or_all_three_in_a_group_count_as_two_parameters(name):
    X, y = sample(4, p=3)
    dummies = np.eye(3)[np.arange(len(y)) % 3]
    y = y + 2 * dummies[:, 1]
    two = choose(np.hstack([X, dummies[:, 1:]]), y, name, groups=[0, 1, 2, 3, 3])
    three = choose(np.hstack([X, dummies]), y, name, groups=[0, 1, 2, 3, 3, 3])
    assert [m.score for m in two.sizes] == pytest.approx([m.score for m in three.sizes])
    assert two.sizes[-1].n_parameters == three.sizes[-1].n_parameters == 6
    if name == "cp":
        assert two.sizes[-1].score == pytest.approx(6)


def test_the_full_models_cp_is_its_number_of_parameters_under_ridge_and_with_no_intercept():
    X, y = sample(5)
    assert choose(X, y, "cp", rho=3.0).sizes[-1].score == pytest.approx(8)
    assert choose(X, y, "cp", intercept=False).sizes[-1].score == pytest.approx(7)


def test_a_sum_of_columns_with_large_means_adds_no_parameter_and_no_fit():
    X, y = sample(6, p=3)
    X = X + 1e4
    X = np.column_stack([X, X[:, 0] + X[:, 1]])
    sizes = choose(X, y).sizes
    assert sizes[4].n_parameters == 4
    assert sizes[4].deviance == pytest.approx(sizes[3].deviance, rel=1e-9)


@pytest.mark.parametrize("name", CRITERIA)
def test_a_duplicate_or_constant_column_never_pads_the_chosen_model(name):
    for seed in range(5):
        X, y = sample(seed, p=3)
        padded = np.column_stack([X, 3 * X[:, 0] + 1, np.full(len(y), 0.7)])
        assert choose(padded, y + X @ [3, -4, 5], name).model.k == 3


@pytest.mark.parametrize("name", CRITERIA)
def test_whole_weights_are_repeated_rows(name):
    X, y = sample(7)
    counts = np.random.default_rng(0).integers(0, 4, len(y))
    weighted = choose(X, y, name, weights=counts, rho=0.02, scale=True)
    repeated = choose(X.repeat(counts, axis=0), y.repeat(counts), name, rho=0.02, scale=True)
    assert [m.score for m in weighted.sizes] == pytest.approx([m.score for m in repeated.sizes])
    np.testing.assert_allclose(weighted.model.coef, repeated.model.coef)


def test_the_scale_of_fractional_weights_does_not_change_the_choice():
    X, y = sample(8)
    weights = np.random.default_rng(0).uniform(0.5, 2, len(y))
    small, large = (choose(X, y, weights=weights * factor) for factor in (1e-3, 1e3))
    np.testing.assert_allclose(small.model.coef, large.model.coef)
    assert small.prepared.n == len(y)


@pytest.mark.parametrize("name", CRITERIA)
def test_of_perfect_fits_the_smallest_wins(name):
    X, _ = sample(9)
    selection = choose(X, 2 * X[:, 1] - X[:, 5] + 3, name)
    assert selection.model.support.tolist() == [1, 5]
    assert selection.proved
    assert choose(X, np.full(len(X), 0.1), name).model.k == 0


@pytest.mark.parametrize("name", CRITERIA)
@pytest.mark.parametrize("n", [1, 2, 3])
def test_a_model_with_no_residual_freedom_never_wins(name, n):
    X, y = sample(10, n=n, p=4)
    assert choose(X, y, name, k_max=4).model.n_parameters <= max(n - 1, 1)


def test_included_and_excluded_columns():
    X, y = sample(11)
    selection = choose(X, y, "ebic", include=[0, 6], exclude=[2])
    assert selection.sizes[:2] == (None, None)
    assert len(selection.sizes) == 7
    for model in selection.sizes[2:]:
        assert {0, 6} <= set(model.support) <= {0, 1, 3, 4, 5, 6}
        expected = documented_score("ebic", X, y, model.support, n_free=4, n_chosen=model.k - 2)
        assert model.score == pytest.approx(expected)
    with pytest.raises(ValueError, match="include names 2 columns, more than k_max = 1"):
        choose(X, y, k_max=1, include=[0, 6])


def test_wide_data_gets_a_criterion_that_holds_and_a_capped_size():
    rng = np.random.default_rng(12)
    X = rng.normal(size=(16, 18))
    selection = choose(X, 4 * X[:, 3], "auto")
    assert (selection.criterion, selection.crowded) == ("ebic", True)
    assert len(selection.sizes) - 1 == 5
    assert selection.model.support.tolist() == [3]


def test_few_distinct_rows_do_not_cap_a_replicated_design():
    X = np.tile([[0.0, 0], [0, 1], [1, 0], [1, 1]], (25, 1))
    selection = choose(X, X @ [1.0, 2.0], "auto")
    assert (selection.criterion, selection.model.k) == ("bic", 2)


def test_runners_up_are_those_of_the_chosen_size_with_their_own_fits():
    X, y = sample(1)
    selection = choose(X, y, settings=Settings(n_best=4), rho=2.0)
    ranking = enumerate_subsets(X - X.mean(axis=0), y - y.mean(), selection.model.k, rho=2.0)
    assert [tuple(other.support) for other in selection.runners_up] == [s for _, s in ranking[1:4]]
    for other in pickle.loads(pickle.dumps(selection)).runners_up:
        assert other.deviance == pytest.approx(np.sum((y - other.intercept - X @ other.coef) ** 2))
        assert other.deviance + 2.0 * other.coef @ other.coef == pytest.approx(2 * other.objective)


def test_the_table_of_sizes_keeps_to_its_work_and_its_bounds_stay_true(monkeypatch):
    X, y = sample(14, n=120, p=30)
    thorough = choose(X, y)
    assert len(thorough.sizes) == 31
    monkeypatch.setattr(sizes, "_LEAST_TICKS", 0)
    brief = choose(X, y)
    assert brief.proved
    assert all(model.result.status is Status.OPTIMAL for model in thorough.sizes)
    assert not all(model.result.status is Status.OPTIMAL for model in brief.sizes)
    for left, finished in zip(brief.sizes, thorough.sizes, strict=True):
        assert left.result.lower_bound <= finished.result.objective * (1 + 1e-12)
    assert np.all(np.diff([model.deviance for model in brief.sizes]) <= 0)


def stepwise(X, y, groups, chosen):
    """Two-way stepwise selection by BIC."""

    def score(units):
        return documented_score("bic", X, y, np.flatnonzero(np.isin(groups, list(units))))

    while score(best := min((chosen ^ {unit} for unit in set(groups)), key=score)) < score(chosen):
        chosen = best
    return score(chosen)


def test_with_no_nodes_at_all_the_choice_is_no_worse_than_stepwise():
    for seed in range(5):
        X, y = sample(seed, n=90, p=24)
        groups = np.arange(24) * 2 // 3 if seed % 2 else np.arange(24)
        selection = choose(X, y, groups=groups, settings=Settings(node_limit=0))
        rival = min(stepwise(X, y, groups, start) for start in (set(), set(groups)))
        assert selection.score_bound <= selection.model.score <= rival + 1e-9


def test_under_any_node_limit_a_choice_called_proved_is_the_true_one():
    outcomes = set()
    for seed in range(4):
        X, y = sample(seed, n=70, p=26)
        truth = choose(X, y).model
        for limit in (0, 30, 300, 30_000):
            selection = choose(X, y, settings=Settings(node_limit=limit))
            assert not selection.sizes[truth.k].ruled_out
            assert not selection.proved or selection.model.score == pytest.approx(truth.score)
            outcomes.add(selection.proved)
    assert outcomes == {True, False}
