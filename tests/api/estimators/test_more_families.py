"""Several classes, grades, gamma, negbin and Cox, against statsmodels and scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import KFold, cross_val_score
from sklearn.utils.estimator_checks import check_estimator
from statsmodels.miscmodels.ordinal_model import OrderedModel

import exactsubset as es

CLASSIFIERS = [es.BestSubsetClassifier, es.BestSubsetClassifierIC, es.BestSubsetClassifierCV]
REGRESSORS = [es.BestSubsetRegressor, es.BestSubsetRegressorIC, es.BestSubsetRegressorCV]
WAYS = pytest.mark.parametrize("way", range(3), ids=["k", "criterion", "cv"])
GRADES = ["low", "middle", "high"]


def sample(n=150):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n, 4))
    return rng, X, X[:, 1] - 0.8 * X[:, 3]


def grades():
    rng, X, eta = sample()
    return X, np.digitize(2 * eta + rng.logistic(size=len(X)), [-1, 1])


def survival():
    rng, X, eta = sample()
    times = np.ceil(20 * rng.exponential(np.exp(-eta)))
    return X, np.column_stack([np.minimum(times, 30), times <= 30])


@WAYS
def test_several_classes_agree_with_logistic_regression(way):
    X, codes = grades()
    y = np.array(GRADES)[codes]
    model = CLASSIFIERS[way](2, proof=True).fit(X, y)
    peer = LogisticRegression(C=np.inf, solver="newton-cg", tol=1e-12).fit(X[:, [1, 3]], y)
    assert (model.family_, model.support_.tolist(), model.proved_) == ("multinomial", [1, 3], True)
    np.testing.assert_allclose(model.coef_[:, [1, 3]], peer.coef_, atol=1e-5)
    np.testing.assert_allclose(model.predict_proba(X), peer.predict_proba(X[:, [1, 3]]), atol=1e-6)
    np.testing.assert_array_equal(model.predict(X), peer.predict(X[:, [1, 3]]))
    assert model.verify(X, y).valid
    if way:
        assert model.coef_path_.shape == (3, 3, 4)
        np.testing.assert_allclose(
            model.predict_proba(X, k=0)[0], [np.mean(y == one) for one in model.classes_]
        )


@pytest.mark.filterwarnings("ignore")
def test_grades_pass_scikit_learns_own_checks():
    check_estimator(es.BestSubsetClassifier(family="ordinal"))


def test_very_many_classes():
    _, X, _ = sample(250)
    y = np.argsort(np.argsort(X[:, 2] + X[:, 0] / 3)) // 10
    model = es.BestSubsetClassifier(1).fit(X, y)
    assert (model.support_.tolist(), model.predict_proba(X).shape) == ([2], (250, 25))


@pytest.mark.parametrize("form", ["numbers", "declared", "order"])
def test_grades_agree_with_statsmodels(form):
    X, codes = grades()
    y, options = {
        "numbers": (codes, {"family": "ordinal"}),
        "declared": (pd.Series(pd.Categorical.from_codes(codes, GRADES, ordered=True)), {}),
        "order": (np.array(GRADES)[codes], {"order": GRADES}),
    }[form]
    model = es.BestSubsetClassifierIC(**options).fit(X, y)
    peer = OrderedModel(codes, X[:, [1, 3]], distr="logit").fit(method="newton", disp=False)
    np.testing.assert_allclose(model.coef_[[1, 3]], peer.params[:2], 1e-4)
    assert model.criterion_value_ == pytest.approx(peer.bic)
    assert log_loss(y, model.predict_proba(X)) == pytest.approx(-peer.llf / len(X))
    assert model.score(X, y) == np.mean(peer.predict().argmax(axis=1) == codes)


def test_grades_in_words_need_an_order():
    X, codes = grades()
    with pytest.warns(UserWarning, match=r"rise as \['high', 'low', 'middle'\]"):
        es.BestSubsetClassifier(1, family="ordinal").fit(X, np.array(GRADES)[codes])


@pytest.mark.parametrize("options", [{}, {"order": GRADES}])
def test_a_scorer_sees_the_classes_own_labels(options):
    X, codes = grades()
    y, folds = np.array(GRADES)[codes], KFold(3)
    model = es.BestSubsetClassifierCV(2, cv=folds, scoring="neg_log_loss", **options).fit(X, y)
    alone = es.BestSubsetClassifier(2, **options)
    scores = cross_val_score(alone, X, y, cv=folds, scoring="neg_log_loss")
    np.testing.assert_allclose(model.fold_errors_[0, 2], -scores, 1e-6)


@WAYS
@pytest.mark.parametrize("family", ["gamma", "negbin"])
def test_skewed_targets_agree_with_statsmodels(family, way):
    rng, X, eta = sample()
    y = rng.gamma(3, np.exp(eta))
    y = y if family == "gamma" else rng.poisson(y)
    model = REGRESSORS[way](2, family=family, proof=True).fit(X, y)
    design, kind = sm.add_constant(X[:, [1, 3]]), sm.families.Gamma(sm.families.links.Log())
    if family == "negbin":
        alpha = sm.NegativeBinomial(y, design).fit(method="newton", disp=False).params[-1]
        assert model.theta_ == pytest.approx(1 / alpha, 1e-3)
        kind = sm.families.NegativeBinomial(alpha=1 / model.theta_)
    peer = sm.GLM(y, design, kind).fit(tol=1e-12)
    np.testing.assert_allclose(model.predict(X), peer.mu, 1e-5)
    assert model.score(X, y) == pytest.approx(1 - peer.deviance / peer.null_deviance)
    assert model.verify(X, y).valid


@WAYS
def test_cox_agrees_with_statsmodels(way):
    X, y = survival()
    model = REGRESSORS[way](2, family="cox", proof=True).fit(X + 2000, y)
    peer = sm.PHReg(y[:, 0], X[:, [1, 3]], y[:, 1], ties="efron").fit()
    np.testing.assert_allclose(model.coef_[[1, 3]], peer.params, 1e-5)
    eta = X[:, [1, 3]] @ peer.params
    np.testing.assert_allclose(model.predict(X + 2000), np.exp(eta - eta.mean()), 1e-4)
    assert model.verify(X + 2000, y).valid


def test_cox_takes_every_form_of_y_and_predicts_survival():
    lifelines = pytest.importorskip("lifelines")
    X, y = survival()
    frame = pd.DataFrame({"a": X[:, 1], "b": X[:, 3], "time": y[:, 0], "seen": y[:, 1] == 1})
    peer = lifelines.CoxPHFitter().fit(frame, "time", "seen")
    records = frame[["seen", "time"]].to_records(index=False)
    for form in (records, frame[["time", "seen"]], frame[["seen", "time"]], y[:, ::-1], y.tolist()):
        model = es.BestSubsetRegressor(2, family="cox").fit(X, form)
        assert model.score(X, form) == pytest.approx(peer.concordance_index_)
    lasting = pickle.loads(pickle.dumps(model)).predict(X, times=[5, 15])
    # lifelines keeps to Breslow's baseline where times tie.
    np.testing.assert_allclose(lasting, peer.predict_survival_function(frame, [5, 15]).T, atol=0.04)
    with pytest.warns(UserWarning, match="coded 1 and 2"):
        shifted = es.BestSubsetRegressor(2, family="cox").fit(X, y + np.array([0, 1]))
    assert shifted.score(X, y + np.array([0, 1])) == model.score(X, y)


def test_a_cox_scorer_is_given_finite_hazards():
    X, y = survival()
    model = es.BestSubsetRegressorCV(2, family="cox", scoring=lambda one, X, y: one.score(X, y))
    assert model.fit(X + 1e5, y).support_.tolist() == [1, 3]


def test_the_empty_model_explains_nothing_beyond_the_exposure():
    rng, X, _ = sample()
    exposure = rng.uniform(1, 50, len(X))
    y = rng.poisson(exposure)
    model = es.BestSubsetRegressor(0, family="poisson").fit(X, y, exposure=exposure)
    assert model.score(X, y, exposure=exposure) == pytest.approx(0, abs=1e-9)
