"""The baselines of an assessment, and its standard errors."""

import itertools
from functools import partial

import numpy as np
import pytest
from every_family import FAMILIES, rows_of
from sklearn.linear_model import Lasso
from stating import Stated, select

from exactsubset.losses import LOSSES
from exactsubset.losses.measures import HeldOut
from exactsubset.problem.data import make_rows
from exactsubset.search.settings import Settings
from exactsubset.selection.questions.asking import ask
from exactsubset.selection.questions.assessment import assess
from exactsubset.selection.questions.lasso import PENALTIES, lasso_path
from exactsubset.selection.questions.resampling import Procedure
from exactsubset.selection.specification import Method


def assessed(rows, family="gaussian", method=None):
    selection = select(rows, method or Method(), Stated(family=family, scale=True))
    return ask(selection, {"assessment": 3}, Settings()).assessment


@pytest.mark.parametrize(("n", "p"), [(150, 8), (30, 90)])
def test_the_lasso_is_that_of_scikit_learn(n, p):
    rows = rows_of("gaussian", n=n, p=p)
    X = (rows.X - rows.X.mean(axis=0)) / rows.X.std(axis=0)
    path = lasso_path(rows, np.arange(p), LOSSES["gaussian"], True)
    for place in (0, 2, 7):
        alpha = PENALTIES[place] * np.abs(X.T @ rows.y).max() / n
        peer = Lasso(alpha, tol=1e-10, max_iter=10**5).fit(X, rows.y)
        np.testing.assert_allclose(rows.linear_predictor(*path[place]), peer.predict(X), atol=1e-4)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_lasso_meets_the_conditions_of_its_optimum(family):
    loss, rows = LOSSES[family], rows_of(family, 1, p=7)
    X, path = rows.X / rows.X.std(axis=0), lasso_path(rows, np.arange(7), loss, True)

    def slopes(model):
        scores = loss.derivatives(
            rows.y, rows.linear_predictor(*model), np.ones(150), X - X.mean(axis=0)
        )[0]
        return scores.sum(axis=0)[: model[0].size]

    largest = np.abs(slopes(path[0])).max()
    for place in (3, 6):
        found, coef = slopes(path[place]) / largest / PENALTIES[place], path[place][0].ravel()
        assert np.abs(found).max() < 1.05
        np.testing.assert_allclose(found[coef != 0], np.sign(coef[coef != 0]), atol=0.05)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "cox"])
def test_curves_are_clearly_better_only_where_the_truth_is_curved(family):
    rows = rows_of(family, n=300, p=3)
    straight = assessed(rows, family)
    assert list(straight.baselines) == ["no_columns", "all_columns", "lasso", "curves", "tuned"]
    assert straight.better == ()
    assert straight.sizes["chosen"] <= straight.sizes["lasso"] <= 3
    roots = np.sqrt(np.maximum(rows.X[:, 0], 0)) * (-1) ** np.arange(300)
    bent = make_rows(np.column_stack([roots, rows.X[:, 1:]]), rows.y)
    assert assessed(bent, family).better[0] == "curves"


def test_shrinkage_is_clearly_better_where_many_columns_matter_a_little():
    random = np.random.default_rng(0)
    X = random.normal(size=(160, 16)) + 0.7 * random.normal(size=(160, 1))
    found = assessed(make_rows(X, 0.25 * X.sum(axis=1) + random.normal(0, 1.6, 160)))
    assert {"lasso", "tuned"} <= set(found.better)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "ordinal", "cox"])
def test_a_standard_error_is_the_spread_over_fresh_rows(family):
    loss, found = LOSSES[family], []
    model = select(rows_of(family, p=2), Method(k=2), Stated(family=family)).model
    for seed in range(2, 202, 2):
        rows, ones = rows_of(family, seed, 200, 2), np.ones(200)
        held_out = HeldOut(loss, rows.y, ones, rows.linear_predictor(model.coef, model.intercept))
        estimates = [measure.estimate(held_out) for measure in loss.measures]
        found.append([(one.value, one.standard_error(ones, True)) for one in estimates])
    values, errors = np.array(found).T
    np.testing.assert_allclose(errors.mean(axis=1), values.std(axis=1), rtol=0.25)


def test_all_columns_are_fitted_even_when_the_folds_took_all_the_time():
    rows = rows_of("gaussian")
    selection = select(rows, Method(), Stated(scale=True))
    found, _ = assess(selection, rows, 2, Settings(time_limit=0))
    whole, _ = assess(selection, rows, 2, Settings())
    assert list(found.baselines) == ["no_columns", "all_columns"]
    assert found.baselines["all_columns"] == whole.baselines["all_columns"]


def test_a_repeat_that_is_short_of_time_keeps_its_own_theta(monkeypatch):
    rows = rows_of("negbin")
    selection = select(rows, Method(), Stated(family="negbin", scale=True))
    # Time is up for θ, and not for a search.
    monkeypatch.setattr("exactsubset.search.theta.now", partial(next, itertools.count(0.0, 40.0)))
    again = Procedure.of(selection).repeat(rows, Settings(time_limit=100))
    assert again.problem.loss.theta == pytest.approx(selection.problem.loss.theta, rel=0.01)
