"""Every family and rule through `select`, against plain fits of every subset."""

import math
from dataclasses import replace

import numpy as np
import pytest
from likelihood_reference import best_fit
from references import glm, sample_of, scores_of_all
from stating import Stated, select

from exactsubset.losses import LOSSES
from exactsubset.problem.data import Gap, make_rows
from exactsubset.runtime.workers import WorkersLost
from exactsubset.search.settings import Settings
from exactsubset.selection import cross_validation, sizes
from exactsubset.selection.folds import k_fold
from exactsubset.selection.specification import Method
from exactsubset.verifying import verify_data

RULES = {
    "none": {},
    "budget": {"costs": [3, 2, 1, 1, 0.5, 1], "budget": 4},
    "requires": {"requires": [(0, 4), (4, 5), (1, 3)], "include": [1]},
    "at_most": {"at_most": [([0, 1, 2], 1), ([3, 4], 1)]},
    "cycle": {"requires": [(0, 3), (3, 0), (1, 4), (4, 1)], "at_most": [([2, 5], 0)]},
}


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize(("seed", "rules"), list(enumerate(RULES.values())), ids=list(RULES))
def test_the_choice_its_runners_up_and_the_table_of_sizes(family, seed, rules):
    X, y, offset = sample_of(family, seed)
    rows = make_rows(X, y, np.arange(120) % 3 + 1 if seed % 2 else None, offset)
    specification = Stated(scale=True, family=family, **rules)
    name = ["bic", "aic", "aicc", "ebic"][seed % 4]
    selection = select(rows, Method(criterion=name), specification, Settings(n_best=3))
    scores, fits = (scores_of_all(rows, specification, one) for one in (name, "fit"))
    assert selection.proved
    assert selection.units == min(scores, key=scores.get)
    assert selection.model.score == pytest.approx(min(scores.values()))
    alike = sorted(score for units, score in scores.items() if len(units) == selection.model.k)
    assert [one.score for one in selection.runners_up] == pytest.approx(alike[1:3])
    assert len(selection.sizes) == max(map(len, fits)) + 1
    for k, model in enumerate(selection.sizes):
        within = {units: fit for units, fit in fits.items() if len(units) <= k}
        assert (model is None) == (not within)
        if within:
            fixed = select(rows, Method(k=k), specification, Settings(n_best=2))
            assert tuple(model.support) == fixed.units == min(within, key=within.get)
    validated = select(rows, Method(folds=3), specification, Settings(n_best=2))
    assert validated.proved
    assert validated.units in fits
    if family != "gaussian":
        fit = glm(family, X[:, selection.model.support], y, rows.weights, offset)
        assert selection.model.r2 == pytest.approx(1 - fit.deviance / fit.null_deviance, 1e-5)


@pytest.mark.parametrize("method", [Method(k=4), Method(), Method(folds=3)])
def test_signs_hold_in_the_datas_own_units(method):
    X, y, _ = sample_of("binomial", 0)
    specification = Stated(scale=True, family="binomial", signs=[1, 1, 0, 0, 0, 0])
    signed = select(make_rows(X, y), method, specification, Settings())
    free = select(make_rows(X, y), method, replace(specification, signs=None), Settings())
    assert free.model.coef[1] < 0 == signed.model.coef[1] < signed.model.coef[0]
    assert signed.proved


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_equal_rows_are_merged_and_still_counted(family):
    X, y, offset = sample_of(family, 2, p=3)
    X, offset = 1.0 * (X.mean(axis=0) < X), offset if offset is None else offset.round()
    rows, specification = make_rows(X, y, None, offset), Stated(family=family)
    selection = select(rows, Method(), specification, Settings(proof=True))
    assert len(selection.prepared.y) < 80
    best = min(scores_of_all(rows, specification, "bic").values())
    assert selection.model.score == pytest.approx(best)
    assert verify_data(rows, selection.model.result.proof).valid


def test_folds_deal_out_each_class_evenly():
    rows = make_rows(np.ones((53, 1)), np.arange(53) < 10)
    splits = k_fold(53, 5, 2, LOSSES["binomial"].target.strata(rows.y))
    assert [rows.y[held_out].sum() for _, held_out in splits] == [2] * 5
    assert {len(held_out) for _, held_out in splits} == {10, 11}


def test_each_fold_fills_from_its_training_rows_alone():
    X, y, _ = sample_of("gaussian", 1, p=3)
    missing, weights = np.arange(120) % 4 == 0, np.linspace(0.2, 3, 120)
    gap = Gap([0], missing, lambda known, w: np.average(known, axis=0, weights=w))
    rows = make_rows(X, y, weights, gaps=[gap])
    table = select(rows, Method(folds=3), Stated(), Settings()).cross_validation
    for fold, (train, test) in enumerate(k_fold(120, 3)):
        known, filled = train[~missing[train]], X.copy()
        filled[missing, 0] = np.average(X[known, 0], weights=weights[known])
        alone = make_rows(filled, y, weights), Method(folds=[(train, test)]), Stated()
        expected = select(*alone, Settings()).cross_validation.errors
        np.testing.assert_allclose(table.fold_errors[:, :, fold], expected)


def test_a_lost_cluster_leaves_the_choice_of_the_finished_folds(monkeypatch):
    def score_fold(*arguments, score=cross_validation._score_fold):
        if arguments[-2] == 2:
            raise WorkersLost("the cluster is gone")
        return score(*arguments)

    monkeypatch.setattr(cross_validation, "_score_fold", score_fold)
    rows = make_rows(*sample_of("gaussian", 2)[:2])
    with pytest.warns(RuntimeWarning, match="gone.*2 of 4"):
        selection = select(rows, Method(folds=4), Stated(), Settings())
    assert (selection.workers_lost, selection.proved) == (True, False)
    assert math.isfinite(selection.model.score)


def test_a_size_that_got_no_search_has_the_bound_of_all_the_columns(monkeypatch):
    monkeypatch.setattr(sizes, "_LEAST_TICKS", 0)
    random = np.random.default_rng(0)
    X = random.normal(size=(200, 12))
    y = (X[:, 0] + random.logistic(size=200) > 0) * 1.0
    chosen = select(make_rows(X, y), Method(), Stated(family="binomial"), Settings())
    everything, _ = best_fit("binomial", X, y)
    assert not chosen.sizes[6].result.nodes
    assert chosen.sizes[6].result.lower_bound == pytest.approx(everything, 1e-8)
