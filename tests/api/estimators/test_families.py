"""The classifiers and the Poisson regressors, against statsmodels and scikit-learn."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
import sklearn
from references import glm, sample_of
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.utils import estimator_checks

import exactsubset as es

CLASSIFIERS = [es.BestSubsetClassifier, es.BestSubsetClassifierIC, es.BestSubsetClassifierCV]
REGRESSORS = [es.BestSubsetRegressor, es.BestSubsetRegressorIC, es.BestSubsetRegressorCV]
COUNTERS = [partial(kind, family="poisson") for kind in REGRESSORS]
WAYS = pytest.mark.parametrize("way", range(3), ids=["k", "criterion", "cv"])


@pytest.mark.filterwarnings("ignore")
@WAYS
@pytest.mark.parametrize("kinds", [CLASSIFIERS, COUNTERS], ids=["binomial", "poisson"])
def test_scikit_learns_own_checks(kinds, way):
    model = kinds[way](**{"k_max": 2, "cv": 2} if way == 2 else {})
    excused = {}
    if kinds is CLASSIFIERS and sklearn.__version__.startswith("1.6"):
        reason = "it gives the two fits of a binary classifier different labels"
        excused = {
            f"check_sample_weight_equivalence_on_{x}_data": reason for x in ("dense", "sparse")
        }
    estimator_checks.check_estimator(model, expected_failed_checks=excused)
    estimator_checks.check_dataframe_column_names_consistency(type(model).__name__, model)


@WAYS
@pytest.mark.parametrize("weighted", [False, True])
def test_a_classifier_agrees_with_statsmodels(way, weighted):
    X, y, _ = sample_of("binomial", way)
    weights, labels = np.arange(120) % 3 if weighted else None, np.where(y, "stay", "leave")
    with warnings.catch_warnings(action="error"):
        model = CLASSIFIERS[way](3, scale=weighted, proof=True).fit(X, labels, weights)
    fit = glm("binomial", X[:, model.support_], y, weights)
    np.testing.assert_allclose([model.intercept_, *model.coef_[model.support_]], fit.params, 1e-6)
    assert model.deviance_ == pytest.approx(fit.deviance)
    np.testing.assert_allclose(model.predict_proba(X), np.c_[1 - fit.mu, fit.mu], 1e-6)
    np.testing.assert_array_equal(model.predict(X), np.where(fit.mu > 0.5, "stay", "leave"))
    assert model.classes_.tolist() == ["leave", "stay"]
    assert model.proved_
    assert model.verify(X, labels, weights).valid
    assert not model.verify(X, labels[::-1], weights).valid
    if way == 1:
        assert model.criterion_value_ == pytest.approx(fit.bic_llf)


@WAYS
def test_counts_with_an_exposure_agree_with_statsmodels(way):
    X, y, offset = sample_of("poisson", way)
    exposure = np.exp(offset)
    model = COUNTERS[way](3, proof=True).fit(X, y, exposure=exposure)
    fit = glm("poisson", X[:, model.support_], y, offset=offset)
    np.testing.assert_allclose([model.intercept_, *model.coef_[model.support_]], fit.params, 1e-6)
    assert model.deviance_ == pytest.approx(fit.deviance)
    np.testing.assert_allclose(model.predict(X, exposure=exposure), fit.mu, 1e-6)
    np.testing.assert_allclose(model.predict(X), fit.mu / exposure, 1e-6)
    assert model.verify(X, y, exposure=exposure).valid
    assert not model.verify(X, y).valid
    if way == 1:
        assert model.criterion_value_ == pytest.approx(fit.bic_llf)


@pytest.mark.parametrize("intercept", [True, False])
def test_alpha_is_one_over_c_and_n_times_poisson_regressors(intercept):
    options = {"fit_intercept": intercept, "solver": "newton-cholesky", "tol": 1e-12}
    for family, kind, peer in (
        ("binomial", CLASSIFIERS[0], LogisticRegression(C=1 / 30, **options)),
        ("poisson", COUNTERS[0], PoissonRegressor(alpha=30 / 120, **options)),
    ):
        X, y, _ = sample_of(family, 4)
        model = kind(3, alpha=30.0, fit_intercept=intercept).fit(X, y)
        peer.fit(X[:, model.support_], y)
        np.testing.assert_allclose(model.coef_[model.support_], peer.coef_.ravel(), 1e-4)
        assert model.score(X, y) == pytest.approx(peer.score(X[:, model.support_], y))


@WAYS
def test_separation_is_named_and_a_ridge_ends_it(way):
    X, _, _ = sample_of("binomial", 5, p=3)
    frame = pd.DataFrame(X, columns=["age", "dose", "noise"])
    y = frame["dose"] > frame["dose"].median()
    with pytest.warns(UserWarning, match=r"Separation: 'dose'.*alpha"):
        model = CLASSIFIERS[way](1).fit(frame, y)
    assert (model.separating_, model.score(frame, y)) == (["dose"], 1.0)
    assert np.isfinite(model.predict_log_proba(frame)).all()
    with warnings.catch_warnings(action="error"):
        CLASSIFIERS[way](1, **{"alphas" if way == 2 else "alpha": 1.0}).fit(frame, y)


@pytest.mark.parametrize(
    ("model", "y", "options", "message"),
    [
        (CLASSIFIERS[0](), ["a"] * 6, {}, "one class, 'a'"),
        (CLASSIFIERS[0](), [*"aabbcb"], {}, "'c' in row 4 alone"),
        (CLASSIFIERS[0](family="binomial"), [*"aabbcc"], {}, "Only binary.*3 classes"),
        (CLASSIFIERS[0](family="poisson"), [*"aabbcc"], {}, "family must be None"),
        (CLASSIFIERS[0](order=["a", "b"]), [*"aabbcc"], {}, "'c', which is not in order"),
        (CLASSIFIERS[0](), [*"aabbcc"], {"sample_weight": [1, 1, 0, 0, 1, 1]}, "'b' has no row"),
        (REGRESSORS[0](family="gamma"), range(6), {}, "positive.*0 in row 0"),
        (REGRESSORS[0](family="cox"), range(6), {}, "two columns, the time and the status"),
        (REGRESSORS[0](family="cox"), [(t - 1, 1) for t in range(6)], {}, "-1 in row 0"),
        (REGRESSORS[0](family="cox"), [(t, t) for t in range(6)], {}, "status.*2 in row 2"),
        (REGRESSORS[0](family="cox"), [(t, 0) for t in range(6)], {}, "no events"),
        (COUNTERS[0](), [(t, t) for t in range(6)], {}, "1d array"),
        (CLASSIFIERS[0](), [*"aaabbb"], {"sample_weight": [1, 1, 1, 0, 0, 0]}, "one class"),
        (CLASSIFIERS[1](criterion="cp"), [*"ababab"], {}, "for least squares"),
        (CLASSIFIERS[2](cv=[([0, 1], [2, 3])]), [*"aabbab"], {}, "fold 0 are all of one class"),
        (COUNTERS[0](), [1, 2, -3, 0, 1, 1], {"sample_weight": range(6)}, "-3 in row 2"),
        (COUNTERS[0](), range(6), {"exposure": [1, 0, 1, 1, 1, 1]}, "row 1 has 0"),
        (COUNTERS[0](), range(6), {"exposure": [1, 2]}, "each of the 6 rows"),
        (REGRESSORS[0](), range(6), {"exposure": 2}, "for the family poisson"),
        (REGRESSORS[0](family="binomial"), range(6), {}, "use BestSubsetClassifier"),
    ],
)
def test_bad_targets_are_named(model, y, options, message):
    with pytest.raises(ValueError, match=message):
        model.fit(np.arange(6.0)[:, None], list(y), **options)
