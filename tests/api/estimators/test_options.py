"""A tuned ridge, curves, bounds, several targets, a warm start, and the lazy table of sizes."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, lsq_linear
from sklearn.base import clone
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import KFold, cross_val_score

import exactsubset as es

REGRESSORS = [es.BestSubsetRegressor, es.BestSubsetRegressorIC, es.BestSubsetRegressorCV]
WAYS = pytest.mark.parametrize("way", range(3), ids=["k", "criterion", "cv"])


def sample(n=80):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(n, 5)) + 1
    return rng, X, 0.7 * X[:, 1] + 0.3 * X[:, 3] + 0.1 * rng.normal(size=n)


def targets():
    rng, X, y = sample()
    return X, np.column_stack([y + 50, X[:, 1] - X[:, 4] + 0.1 * rng.normal(size=len(y))])


def test_the_table_of_sizes_waits_and_survives():
    _, X, y = sample()
    expected = es.BestSubsetRegressorIC().fit(X, y).rss_path_
    model = es.BestSubsetRegressorIC().fit(X, y)
    clone(model)
    assert "attributes" not in vars(model._paths)
    X[:], y[:] = 0, 0
    again = pickle.loads(pickle.dumps(model))
    assert "_paths" not in vars(again)
    for one in (model, again):
        np.testing.assert_array_equal(one.rss_path_, expected)
    assert not hasattr(es.BestSubsetRegressorIC(), "path_")
    assert len(again.set_params(k_max=2).fit(*sample()[1:]).rss_path_) == 3


@pytest.mark.parametrize(
    "model", [es.BestSubsetRegressor(2, alpha="auto"), es.BestSubsetRegressorCV(alphas="auto")]
)
def test_a_tuned_ridge_is_that_of_scaled_columns(model):
    _, X, y = sample()
    X = X * [1, 100, 1, 0.01, 1]
    model = clone(model).set_params(proof=True).fit(X, y)
    chosen = X[:, model.support_]
    lengths = np.linalg.norm(chosen - chosen.mean(axis=0), axis=0)
    peer = Ridge(model.alpha_).fit(chosen / lengths, y)
    assert {1, 3} <= set(model.support_)
    assert model.alpha_ > 0
    np.testing.assert_allclose(model.predict(X), peer.predict(chosen / lengths))
    assert model.verify(X, y).valid
    if hasattr(model, "alphas_"):
        assert np.isfinite(model.cv_errors_[model.alphas_ == model.alpha_, model.k_]).all()


def test_a_tuned_ridge_keeps_separating_classes_finite():
    _, X, _ = sample()
    model = es.BestSubsetClassifierCV(2, cv=3, alphas="auto", scoring="neg_log_loss").fit(
        X, X[:, 2] > 1
    )
    assert (2 in model.support_, model.separating_, model.alpha_ > 0) == (True, [], True)


@WAYS
@pytest.mark.parametrize("as_frame", [False, True])
def test_a_curve_counts_once_and_is_level_outside(way, as_frame):
    rng, X, _ = sample(150)
    y = (X[:, 2] - 1) ** 2 + X[:, 0] + 0.2 * rng.normal(size=150)
    groups = rng.choice([*"abc"], 150)

    def shaped(X):
        frame = pd.DataFrame(X, columns=[f"x{at}" for at in range(5)])
        return pd.concat([pd.Series(groups, name="g"), frame], axis=1) if as_frame else X

    model = REGRESSORS[way](2, curves=True, proof=True, signs={as_frame + 0: 1})
    model.fit(shaped(X), y)
    assert (model.selected_, model.curved_, model.k_) == (["x0", "x2"], ["x2"], 2)
    assert len(model.coef_) == len(model.coef_names_)
    assert np.square(model.predict(shaped(X)) - y).sum() == pytest.approx(model.rss_)
    assert model.score(shaped(X), y) > 0.95
    assert model.verify(shaped(X), y).valid
    edge, far = X.copy(), X.copy()
    edge[:, 2], far[:, 2] = X[:, 2].max(), 1e6
    again = pickle.loads(pickle.dumps(model))
    np.testing.assert_allclose(again.predict(shaped(far)), model.predict(shaped(edge)))


@pytest.mark.parametrize("scale", [False, True])
def test_bounds_agree_with_enumeration(scale):
    _, X, y = sample()
    fits = [
        (lsq_linear(X[:, subset], y, (0.1, 0.5)).cost, subset)
        for subset in map(list, itertools.combinations(range(5), 2))
    ]
    options = {"fit_intercept": False, "scale": scale, "proof": True}
    model = es.BestSubsetRegressor(2, bounds=(0.1, 0.5), **options).fit(X, y)
    assert (model.rss_ / 2, model.support_.tolist()) == (pytest.approx(min(fits)[0]), min(fits)[1])
    assert model.coef_.max() <= 0.5
    assert model.verify(X, y).valid


def test_bounds_go_by_name():
    _, X, y = sample()
    frame = pd.DataFrame(X, columns=[*"abcde"])
    model = es.BestSubsetRegressor(2, bounds={"b": (None, 0.5)}).fit(frame, y)
    assert model.coef_[1] == pytest.approx(0.5)


@WAYS
def test_weights_that_sum_to_one(way):
    _, X, y = sample()
    whole = LinearConstraint(np.ones(5), 1, 1)
    model = REGRESSORS[way](2, constraints=whole, bounds=(0, 1), fit_intercept=False).fit(X, y)
    spread = X[:, 1] - X[:, 3]
    share = spread @ (y - X[:, 3]) / (spread @ spread)
    np.testing.assert_allclose(model.coef_, [0, share, 0, 1 - share, 0], 1e-6)
    if way:
        assert model.path_[0] is None
    with pytest.raises(ValueError, match="subset"):
        model.set_params(bounds=(0, 0.4)).fit(X, y)


@WAYS
@pytest.mark.parametrize("same", [True, False])
def test_several_targets_agree_with_least_squares(way, same):
    X, Y = targets()
    model = REGRESSORS[way](3 if same else 4, same_columns=same, proof=True).fit(X, Y)
    subsets = [[1, 3, 4]] * 2 if same else [[1, 3], [1, 4]]
    assert [np.flatnonzero(row).tolist() for row in model.coef_] == subsets
    assert (model.support_.tolist(), model.k_) == ([1, 3, 4], 3 if same else 4)
    for at, subset in enumerate(subsets):
        peer = LinearRegression().fit(X[:, subset], Y[:, at])
        np.testing.assert_allclose(model.predict(X)[:, at], peer.predict(X[:, subset]))
    assert model.rss_ == pytest.approx(np.square(model.predict(X) - Y).sum())
    assert model.verify(X, Y).valid
    assert not model.verify(X, Y[::-1]).valid
    if way:
        np.testing.assert_allclose(model.predict(X, k=0)[0], Y.mean(axis=0))


@pytest.mark.parametrize("scoring", [None, "r2"])
def test_several_targets_cross_validate_as_scikit_learn_does(scoring):
    X, Y = targets()
    model = es.BestSubsetRegressorCV(2, cv=KFold(3), scoring=scoring).fit(X, Y)
    name = scoring or "neg_mean_squared_error"
    scores = cross_val_score(es.BestSubsetRegressor(2), X, Y, cv=KFold(3), scoring=name)
    np.testing.assert_allclose(model.fold_errors_[0, 2], -scores)


def test_one_target_stays_a_column_where_that_is_asked():
    _, X, y = sample()
    model = es.BestSubsetRegressor(2, same_columns=False, proof=True).fit(X, y[:, None])
    np.testing.assert_allclose(model.predict(X).T, [es.BestSubsetRegressor(2).fit(X, y).predict(X)])
    assert model.verify(X, y[:, None]).valid


def test_several_targets_take_a_tuned_ridge():
    X, Y = targets()
    model = es.BestSubsetRegressor(3, alpha="auto").fit(X, Y)
    assert (model.support_.tolist(), model.score(X, Y) > 0.95) == ([1, 3, 4], True)


def test_pysindy_recovers_the_lorenz_equations():
    pysindy = pytest.importorskip("pysindy")
    x, y, z = states = np.random.default_rng(0).normal(scale=8, size=(3, 200))
    slopes = np.column_stack([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])
    slopes += np.random.default_rng(1).normal(scale=0.01, size=slopes.shape)
    opposite = np.zeros((3, 10))
    opposite[0, 1:3] = 1
    optimiser = es.BestSubsetRegressor(
        7,
        same_columns=False,
        fit_intercept=False,
        constraints=LinearConstraint(opposite.ravel(), 0, 0),
    )
    model = pysindy.SINDy(optimizer=optimiser).fit(states.T, t=1.0, x_dot=slopes)
    assert model.equations(1)[2].split() == ["-2.7", "x2", "+", "1.0", "x0", "x1"]
    assert (model.complexity, model.coefficients()[0].sum()) == (7, pytest.approx(0, abs=1e-9))
    np.testing.assert_allclose(model.predict(states.T), slopes, atol=0.05)
    assert model.simulate(states[:, 0], np.linspace(0, 0.01, 3)).shape == (3, 3)


def test_a_warm_start_is_used_and_changes_no_proved_answer():
    rng = np.random.default_rng(3)
    X = rng.normal(size=(40, 30))
    X[:, 1] = X[:, 0] + 0.01 * X[:, 1]
    y = 100 * (X[:, 1] - X[:, 0]) + 0.1 * rng.normal(size=40)
    model = es.BestSubsetRegressor(2, warm_start=True).fit(X, y)
    assert model.support_.tolist() == [0, 1]
    assert model.fit(X[:, ::-1], y).support_.tolist() == [28, 29]
    assert model.fit(X[:, :5], y).support_.tolist() == [0, 1]
