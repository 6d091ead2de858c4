import itertools
import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from exactsubset.selection.criteria import Criterion
from support import enumerate_subsets, subset_objective

from exactsubset import Status
from exactsubset.search.settings import Settings
from exactsubset.selection import (
    CRITERIA,
    Specification,
    choose_by_criterion,
    choosing,
    fit_size,
    fitting,
    make_rows,
)
from exactsubset.selection.candidates import Candidates


def sample(seed, n=50, p=7):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 0.6 * rng.normal(size=(n, 1)) + 3
    return X, X @ (rng.normal(size=p) * (rng.random(p) < 0.5) * 0.5) + rng.normal(size=n)


def choose(X, y, criterion="bic", k_max=None, weights=None, settings=None, **model):
    rows = make_rows(X, y, weights)
    return choose_by_criterion(
        rows, criterion, k_max, Specification(**model), settings or Settings()
    )


def documented_score(name, X, y, columns, alpha=0.0, n_free=None, n_chosen=None):
    """The formulas of docs/choosing-size.md, with an intercept."""
    X, y, (n, p) = X - X.mean(axis=0), y - y.mean(), X.shape

    def fit(subset):
        rank = len(subset) if alpha or not subset else np.linalg.matrix_rank(X[:, subset])
        return 2 * subset_objective(X, y, subset, alpha), rank + 1

    (misfit, d), (full_misfit, full_d) = fit(list(columns)), fit(list(range(p)))
    subsets = math.comb(n_free or p, len(columns) if n_chosen is None else n_chosen)
    return {
        "aic": n * math.log(misfit / n) + 2 * d,
        "bic": n * math.log(misfit / n) + d * math.log(n),
        "ebic": n * math.log(misfit / n) + d * math.log(n) + 2 * math.log(subsets),
        "cp": misfit / (full_misfit / (n - full_d)) - n + 2 * d,
        "adjr2": 1 - misfit / (n - d) / (y @ y / (n - 1)),
    }[name]


@pytest.fixture(params=[False, True], ids=["every size", "skipping"])
def _either_way(request, monkeypatch):
    if request.param:
        monkeypatch.setattr("exactsubset.search.session.search_jointly", lambda *_: None)
        monkeypatch.setattr("exactsubset.search.tree._TICKS_BEFORE_CEILING", -1)


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("alpha", [0.0, 4.0])
@pytest.mark.parametrize("name", CRITERIA)
def test_the_choice_is_the_best_of_all_subsets_by_the_documented_formula(name, alpha):
    for seed in range(3):
        X, y = sample(seed, p=6)
        selection = choose(X, y, name, alpha=alpha)
        subsets = [s for k in range(7) for s in itertools.combinations(range(6), k)]
        best = (max if name == "adjr2" else min)(
            subsets, key=lambda s, X=X, y=y: documented_score(name, X, y, s, alpha)
        )
        assert tuple(selection.model.support) == best
        assert selection.proved
        assert selection.best_of_all
        for model in selection.sizes:
            assert model.score == pytest.approx(documented_score(name, X, y, model.support, alpha))
            assert model.rss == pytest.approx(np.sum((y - model.intercept - X @ model.coef) ** 2))
            assert model.r2 == pytest.approx(1 - model.rss / (len(y) * y.var()), abs=1e-12)
            assert model.ruled_out == (model is not selection.model)


@pytest.mark.usefixtures("_either_way")
def test_with_unequal_groups_each_claim_is_true_and_the_stronger_is_sometimes_withheld():
    groups, claims = np.array([0, 1, 1, 1, 1, 2, 3, 3, 4]), set()
    for seed in range(25):
        X, y = sample(seed, n=40, p=9)
        if seed % 2:
            X[:, 6] = X[:, 1] + X[:, 2]  # groups that overlap
        if seed % 5 == 0:
            y = 3 * X[:, 0] + np.random.default_rng(seed + 99).normal(size=40)
        selection = choose(X, y, groups=groups)
        centred = X - X.mean(axis=0), y - y.mean()
        rankings = [enumerate_subsets(*centred, k, groups=groups) for k in range(6)]
        scores = [[documented_score("bic", X, y, s) for _, s in ranking] for ranking in rankings]
        assert selection.proved
        assert selection.model.score == pytest.approx(min(size[0] for size in scores))
        truly_best = selection.model.score <= min(map(min, scores)) + 1e-9
        assert truly_best or not selection.best_of_all
        claims.add((truly_best, selection.best_of_all))
    assert {(True, True), (False, False)} <= claims


@pytest.mark.parametrize("name", CRITERIA)
def test_a_ceiling_is_the_misfit_that_ties(name):
    criterion = Criterion(name, n=80, total=500.0, intercept=True, n_free=12, variance=2.0)
    assert criterion.misfit_at(criterion.loss(170.0, 5, 4), 5, 4) == pytest.approx(170.0)
    assert criterion.misfit_at(criterion.loss(170.0, 5, 4), 6, 5) < 170.0
    assert criterion.misfit_at(criterion.loss(170.0, 5, 4), 80, 5) == 0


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
    assert choose(X, y, "cp", alpha=3.0).sizes[-1].score == pytest.approx(8)
    assert choose(X, y, "cp", intercept=False).sizes[-1].score == pytest.approx(7)


def test_a_sum_of_columns_with_large_means_adds_no_parameter_and_no_fit():
    X, y = sample(6, p=3)
    X = X + 1e4
    X = np.column_stack([X, X[:, 0] + X[:, 1]])
    sizes = choose(X, y).sizes
    assert sizes[4].n_parameters == 4
    assert sizes[4].rss == pytest.approx(sizes[3].rss, rel=1e-9)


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
    weighted = choose(X, y, name, weights=counts, alpha=0.02, scale=True)
    repeated = choose(X.repeat(counts, axis=0), y.repeat(counts), name, alpha=0.02, scale=True)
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
    assert (selection.method, selection.crowded) == ("ebic", True)
    assert len(selection.sizes) - 1 == 5
    assert selection.model.support.tolist() == [3]


def test_few_distinct_rows_do_not_cap_a_replicated_design():
    X = np.tile([[0.0, 0], [0, 1], [1, 0], [1, 1]], (25, 1))
    selection = choose(X, X @ [1.0, 2.0], "auto")
    assert (selection.method, selection.model.k) == ("bic", 2)


def test_runners_up_are_those_of_the_chosen_size_with_their_own_fits():
    X, y = sample(1)
    selection = choose(X, y, settings=Settings(n_best=4), alpha=2.0)
    ranking = enumerate_subsets(X - X.mean(axis=0), y - y.mean(), selection.model.k, rho=2.0)
    assert [tuple(other.support) for other in selection.runners_up] == [s for _, s in ranking[1:4]]
    for other in pickle.loads(pickle.dumps(selection)).runners_up:
        assert other.rss == pytest.approx(np.sum((y - other.intercept - X @ other.coef) ** 2))
        assert other.rss + 2.0 * other.coef @ other.coef == pytest.approx(2 * other.objective)


@pytest.mark.parametrize("name", CRITERIA)
def test_skipping_sizes_saves_nodes_and_changes_no_choice(name, monkeypatch):
    X, y = sample(14, n=120, p=30)
    monkeypatch.setattr("exactsubset.search.session.search_jointly", lambda *_: None)
    thorough = choose(X, y, name)
    monkeypatch.setattr("exactsubset.search.tree._TICKS_BEFORE_CEILING", -1)
    skipping = choose(X, y, name)
    assert skipping.proved
    assert all(model.result.status is Status.OPTIMAL for model in thorough.sizes)
    np.testing.assert_array_equal(skipping.model.support, thorough.model.support)
    for left, finished in zip(skipping.sizes, thorough.sizes, strict=True):
        assert left.result.lower_bound <= finished.result.objective * (1 + 1e-12)
    nodes = [sum(m.result.nodes for m in selection.sizes) for selection in (skipping, thorough)]
    assert nodes[0] < nodes[1]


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


def spoil(monkeypatch, k, **changes):
    """Have the path's search of size k end as the changes say."""
    solve_sizes = choosing.solve_sizes

    def spoiled(*arguments):
        results = list(solve_sizes(*arguments))
        results[k] = replace(results[k], **changes)
        return results

    monkeypatch.setattr(choosing, "solve_sizes", spoiled)


@pytest.mark.parametrize("status", [Status.TIME_LIMIT, Status.INTERRUPTED, Status.OPTIMAL])
def test_a_size_with_a_wide_gap_leaves_the_choice_unproved(monkeypatch, status):
    X, y = sample(1)
    spoil(monkeypatch, 6, lower_bound=0.0, gap=1.0, status=status)
    selection = choose(X, y)
    assert selection.model.k != 6
    assert not any([selection.proved, selection.best_of_all, selection.sizes[6].ruled_out])
    assert selection.interrupted == (status is Status.INTERRUPTED)


def test_a_size_skipped_under_a_ceiling_that_later_rose_is_searched_again(monkeypatch):
    X, y = sample(1)
    spoil(monkeypatch, 6, lower_bound=0.0, gap=1.0, status=Status.NODE_LIMIT)
    selection = choose(X, y)
    assert selection.proved
    assert selection.sizes[6].result.status is Status.OPTIMAL


def test_a_second_search_that_runs_out_of_time_loses_nothing(monkeypatch):
    X, y = sample(1)
    first = fit_size(make_rows(X, y), 3, Specification(), Settings(n_best=3))
    best = first.model.result
    second, third = best.alternatives
    worse = replace(
        best,
        support=second.support,
        objective=second.objective,
        lower_bound=0.0,
        status=Status.TIME_LIMIT,
        alternatives=(third,),
        proof="of the worse subset",
    )
    monkeypatch.setattr(fitting, "solve_problem", lambda *_: worse)
    merged = fitting.search_again(first.problem, best, Settings(n_best=3, proof=True))
    assert (merged.objective, merged.lower_bound) == (best.objective, best.lower_bound)
    assert [other.objective for other in merged.alternatives] == [second.objective, third.objective]
    assert merged.proof is None
    assert merged.status is Status.TIME_LIMIT  # the runners-up are not proved


def test_the_least_number_of_parameters_is_a_true_bound():
    X, y = sample(13, p=9)
    X[:, 4], X[:, 8] = X[:, 0] - X[:, 1], X[:, 7]
    specification = Specification(groups=[0, 0, 0, 1, 1, 2, 2, 3, 3])
    candidates = Candidates(specification.prepare(make_rows(X, y)), specification)
    for k in range(1, 5):
        subsets = enumerate_subsets(X, y, k, groups=specification.groups)
        least = min(np.linalg.matrix_rank(X[:, list(s)]) for _, s in subsets) + 1
        assert k + 1 <= candidates.fewest_parameters(k) <= least
