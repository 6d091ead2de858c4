import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
from scipy import sparse
from sklearn.base import clone
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    LeaveOneOut,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
    cross_validate,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from exactsubset import BestSubsetRegressor, BestSubsetRegressorCV, BestSubsetRegressorIC, Status
from exactsubset.search.session import Session
from exactsubset.selection import by_criterion

ALL = [BestSubsetRegressor, BestSubsetRegressorIC, BestSubsetRegressorCV]
NAMES = ["age", "dose level", "<b>", "noise", "=1+1", "z"]


def sample(seed=0, n=60, p=6):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) + 2
    return X, 3 * X[:, 1] - 2 * X[:, 4] + 5 + 0.3 * rng.normal(size=n)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ALL)
def test_scikit_learns_own_checks(kind):
    estimator_checks.check_estimator(kind(3, cv=2) if kind is BestSubsetRegressorCV else kind())
    for check in (
        estimator_checks.check_dataframe_column_names_consistency,
        estimator_checks.check_transformer_get_feature_names_out_pandas,
        estimator_checks.check_set_output_transform_pandas,
        estimator_checks.check_set_output_transform_polars,
    ):
        check(kind.__name__, kind())


def test_runners_up_on_the_identity():
    model = BestSubsetRegressor(2, n_best=3, fit_intercept=False).fit(np.eye(4), [4, 3, 2, 1])
    ranking = [model.result_, *model.result_.alternatives]
    assert [entry.support.tolist() for entry in ranking] == [[0, 1], [0, 2], [0, 3]]
    assert [2 * entry.objective for entry in ranking] == pytest.approx([5, 10, 13])


@pytest.mark.parametrize("kind", [*ALL[:2], lambda k, **o: BestSubsetRegressorCV(k, cv=3, **o)])
@pytest.mark.parametrize(("intercept", "expected"), [(True, 2), (False, 0)])
def test_size_zero_predicts_the_mean_or_nothing(kind, intercept, expected):
    X = [[1.0], [5.0], [2.0]]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        model = kind(0, fit_intercept=intercept).fit(X, [1, 2, 3])
    assert model.predict(X) == pytest.approx([expected] * 3)
    assert model.k_ == len(model.support_) == 0


@pytest.mark.parametrize("intercept", [True, False])
def test_alpha_and_weights_mean_what_they_do_in_ridge(intercept):
    X, y = sample()
    weights = np.random.default_rng(1).uniform(0, 3, len(y))
    model = BestSubsetRegressor(3, alpha=7.0, fit_intercept=intercept).fit(X, y, weights)
    ridge = Ridge(7.0, fit_intercept=intercept).fit(X[:, model.support_], y, weights)
    np.testing.assert_allclose(model.coef_[model.support_], ridge.coef_)
    assert model.intercept_ == pytest.approx(ridge.intercept_)
    assert model.rss_ == pytest.approx(weights @ (y - model.predict(X)) ** 2)


def test_a_size_beyond_the_columns_is_least_squares():
    X, y = sample()
    model = BestSubsetRegressor(10**12).fit(X, y)
    np.testing.assert_allclose(model.coef_, LinearRegression().fit(X, y).coef_)
    assert model.k_ == 6


@pytest.mark.parametrize("kind", ALL)
def test_a_default_fit_finds_the_signal_without_a_warning(kind):
    X, y = sample()
    with warnings.catch_warnings(action="error"):
        model = pickle.loads(pickle.dumps(kind().fit(X, y)))
    assert {1, 4} <= set(model.support_)
    assert model.proved_
    assert model.score(X, y) > 0.98
    np.testing.assert_array_equal(model.transform(X), X[:, model.support_])
    np.testing.assert_array_equal(model.get_support(indices=True), model.support_)


@pytest.mark.parametrize("kind", ALL[1:])
def test_the_path_is_indexed_by_size(kind):
    X, y = sample()
    model = kind(4, include=[0]).fit(X, y)
    assert model.path_[0] is None
    assert np.isnan(model.coef_path_[0]).all()
    for k in range(1, 5):
        alone = BestSubsetRegressor(k, include=[0]).fit(X, y)
        np.testing.assert_allclose(model.coef_path_[k], alone.coef_)
        assert model.intercept_path_[k] == pytest.approx(alone.intercept_)
        assert model.rss_path_[k] == pytest.approx(alone.rss_)
    assert model.path_[model.k_] is model.result_


@pytest.mark.parametrize("kind", ALL)
@pytest.mark.parametrize("library", [pd, pl], ids=["pandas", "polars"])
def test_frames_take_names_and_give_them_back(kind, library):
    X, y = sample()
    frame = library.DataFrame(dict(zip(NAMES, X.T, strict=True)))
    model = kind(2, include=["noise"], exclude="=1+1").set_output(transform=library.__name__)
    selected = model.fit(frame, library.Series(y), library.Series(np.ones(60))).transform(frame)
    assert isinstance(selected, library.DataFrame)
    assert list(selected.columns) == list(model.get_feature_names_out()) == ["dose level", "noise"]


def test_frames_with_booleans_and_nullable_numbers():
    X, y = sample()
    frame = pd.DataFrame({"a": X[:, 1] > 2, "b": pd.array(X[:, 4].round(), dtype="Int64")})
    model = BestSubsetRegressor(2).fit(frame, y)
    expected = LinearRegression().fit(frame.astype(float), y).predict(frame.astype(float))
    assert model.predict(frame).dtype == np.float64
    np.testing.assert_allclose(model.predict(frame), expected)


def test_a_pipeline_in_a_grid_search_as_regressor_and_as_selector():
    X, y = sample()
    frame = pd.DataFrame(X, columns=NAMES)
    scaler = StandardScaler().set_output(transform="pandas")
    for last in ([], [Ridge()]):
        pipeline = make_pipeline(scaler, BestSubsetRegressor(exclude=["z"]), *last)
        search = GridSearchCV(pipeline, {"bestsubsetregressor__k": [1, 2]}).fit(frame, y)
        assert list(search.best_estimator_[:2].get_feature_names_out()) == ["dose level", "=1+1"]


@pytest.mark.parametrize(
    "cv", [3, GroupKFold(3), LeaveOneOut(), ShuffleSplit(3, random_state=0), TimeSeriesSplit(3)]
)
def test_any_splitter_gives_scikit_learns_own_errors(cv):
    X, y = sample(n=24, p=5)
    groups = np.arange(24) % 7 if isinstance(cv, GroupKFold) else None
    model = BestSubsetRegressorCV(2, alphas=[0.0, 2.0], cv=cv).fit(X, y, groups=groups)
    for k in range(3):
        fixed = BestSubsetRegressor(k, alpha=2.0)
        scores = cross_val_score(
            fixed, X, y, groups=groups, cv=cv, scoring="neg_mean_squared_error"
        )
        np.testing.assert_allclose(model.fold_errors_[1, k], -scores)


def test_row_groups_can_be_routed_through_an_outer_validation():
    X, y = sample()
    with sklearn.config_context(enable_metadata_routing=True):
        inner = BestSubsetRegressorCV(2, cv=GroupKFold(3)).set_fit_request(groups=True)
        outer = cross_validate(inner, X, y, cv=GroupKFold(2), params={"groups": np.arange(60) % 8})
    assert (outer["test_score"] > 0.9).all()


@pytest.mark.parametrize("kind", ALL)
def test_sparse_input_equals_dense_and_is_refused_when_too_large(kind):
    X, y = sample()
    model = kind(2).fit(sparse.csr_array(X), y)
    np.testing.assert_allclose(model.predict(sparse.coo_array(X)), kind(2).fit(X, y).predict(X))
    assert sparse.issparse(model.transform(sparse.csc_matrix(X)))
    with pytest.raises(ValueError, match=r"sparse.*dense form.*8,000\.0 GB.*memory"):
        kind(2).fit(sparse.eye_array(10**6, format="csr"), np.ones(10**6))


@pytest.mark.parametrize("kind", ALL)
def test_an_unproved_fit_warns_with_its_gap(kind, monkeypatch):
    def unproved(session, tree, answer=Session.answer):
        found = answer(session, tree)
        result = replace(found.result, status=Status.NUMERICAL_LIMIT, lower_bound=0.0, gap=0.125)
        return found._replace(result=result)

    monkeypatch.setattr(Session, "answer", unproved)
    with pytest.warns(ConvergenceWarning, match=r"gap of (12\.5%|\S+ in BIC)"):
        model = kind(3).fit(*sample())
    assert not model.proved_


@pytest.mark.parametrize("kind", ALL)
def test_with_no_time_at_all_there_is_a_model_and_a_warning(kind):
    X, y = sample(n=200, p=60)
    with pytest.warns(ConvergenceWarning, match="gap of"):
        model = kind(15, time_limit=0, n_best=2).fit(X, y)
    assert not model.proved_
    assert model.score(X, y) > 0.98


@pytest.mark.parametrize("kind", ALL)
def test_ctrl_c_stops_a_whole_grid_search(kind, monkeypatch):
    calls = []

    def interrupted(session, *arguments, start=Session.__init__):
        start(session, *arguments)
        calls.append(session)
        session.limits.interrupted = True

    monkeypatch.setattr(Session, "__init__", interrupted)
    with pytest.raises(KeyboardInterrupt):
        GridSearchCV(kind(2, n_best=2), {"fit_intercept": [True, False]}).fit(*sample())
    assert len(calls) == 1


@pytest.mark.parametrize("criterion", ["bic", "aic", "cp", "adjr2"])
def test_a_criterion_that_breaks_down_on_wide_data_warns(criterion):
    X, y = sample(n=12, p=14)
    with pytest.warns(UserWarning, match="near or above.*ebic"):
        BestSubsetRegressorIC(3, criterion=criterion).fit(X, y)
    with warnings.catch_warnings(action="error"):
        BestSubsetRegressorIC(3, criterion="ebic").fit(X, y)


def test_reaching_the_default_largest_size_warns(monkeypatch):
    monkeypatch.setattr(by_criterion, "MOST_LISTED", 1)
    with pytest.warns(UserWarning, match="Set k_max"):
        BestSubsetRegressorIC(criterion="ebic").fit(*sample(n=16, p=10))
    with warnings.catch_warnings(action="error"):  # with rows enough, there is no largest size
        assert BestSubsetRegressorIC().fit(*sample()).k_ > 1


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (BestSubsetRegressor(-1), "k must not be negative"),
        (BestSubsetRegressor(2.5), "k must be a whole number"),
        (BestSubsetRegressor(2, alpha=-1), "alpha must not be negative"),
        (BestSubsetRegressor(1, include=[0, 1]), "more than k = 1"),
        (BestSubsetRegressor(include=["age"]), "no column names"),
        (BestSubsetRegressor(include=[6]), "out of range"),
        (BestSubsetRegressor(groups=[0, 1]), "2 labels"),
        (BestSubsetRegressor(fit_intercept="no"), "fit_intercept must be True or False"),
        (BestSubsetRegressor(time_limit=-1), "time_limit"),
        (BestSubsetRegressorIC(criterion="mdl"), "criterion must be one of"),
        (BestSubsetRegressorIC(-2), "k_max"),
        (BestSubsetRegressorCV(cv=61), "more folds"),
        (BestSubsetRegressorCV(cv=GroupKFold(2)), "groups"),
        (BestSubsetRegressorCV(alphas=[]), "alphas is empty"),
        (BestSubsetRegressorCV(alphas=[1, -1]), "alphas must not be negative"),
        (BestSubsetRegressorCV(n_jobs=0), "n_jobs"),
    ],
)
def test_bad_options_are_named(model, message):
    with pytest.raises((ValueError, TypeError), match=message):
        clone(model).fit(*sample())


@pytest.mark.parametrize("kind", ALL)
def test_bad_data_is_named_and_leaves_no_stale_model(kind):
    X, y = sample()
    model = kind(2).fit(X, y)
    with pytest.raises(ValueError, match="inconsistent numbers of samples"):
        model.fit(X, y[1:])
    with pytest.raises(ValueError, match="negative"):
        model.fit(X, y, -np.ones(60))
    with pytest.raises(ValueError, match="all zero"):
        model.fit(X, y, np.zeros(60))
    with pytest.raises(ValueError, match="did you mean 'noise'"):
        kind(2, include=["Noise"]).fit(pd.DataFrame(X, columns=NAMES), y)
    with pytest.raises(NotFittedError):
        model.predict(X)


@pytest.mark.parametrize("kind", ALL)
def test_the_proof_of_the_chosen_size_verifies(kind):
    X, y = sample()
    X[:, 5] = X[:, 0] + X[:, 2]
    weights = np.arange(60) % 3
    model = kind(3, proof=True).fit(X + 100, y, weights)
    assert model.verify(X + 100, y, weights).valid
    assert not model.verify(X + 100, y).valid


@pytest.mark.filterwarnings("ignore")
def test_a_tuned_ridge_takes_weights_as_repeats_in_any_order():
    model = BestSubsetRegressor(2, alpha="auto")
    estimator_checks.check_sample_weight_equivalence_on_dense_data("tuned", model)
    estimator_checks.check_sample_weight_equivalence_on_sparse_data("tuned", model)
