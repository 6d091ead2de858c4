"""`scoring` and metadata routing, against scikit-learn's own cross-validation of each size."""

import numpy as np
import pytest
import sklearn
from references import sample_of
from sklearn.metrics import get_scorer, make_scorer, mean_poisson_deviance
from sklearn.model_selection import GroupKFold, KFold, cross_val_score, cross_validate

from exactsubset import (
    BestSubsetClassifier,
    BestSubsetClassifierCV,
    BestSubsetRegressor,
    BestSubsetRegressorCV,
)

SITES = np.arange(120) % 8


@pytest.fixture
def routing():
    with sklearn.config_context(enable_metadata_routing=True):
        yield


@pytest.mark.parametrize(
    ("family", "scoring", "same"),
    [
        ("gaussian", "r2", "r2"),
        ("gaussian", lambda model, X, y: model.score(X, y), "r2"),
        ("poisson", None, "neg_mean_poisson_deviance"),
        ("poisson", "neg_mean_absolute_error", "neg_mean_absolute_error"),
        ("binomial", None, "neg_log_loss"),
        ("binomial", "roc_auc", "roc_auc"),
        ("binomial", "accuracy", "accuracy"),
    ],
)
def test_errors_are_the_negated_scores_of_each_size(family, scoring, same):
    X, y, _ = sample_of(family, 0, p=4)
    kinds, options = (BestSubsetRegressorCV, BestSubsetRegressor), {"family": family}
    if family == "binomial":
        kinds, options = (BestSubsetClassifierCV, BestSubsetClassifier), {}
        y = np.where(y, "yes", "no")
    model = kinds[0](cv=3, scoring=scoring, **options).fit(X, y)
    scores = [cross_val_score(kinds[1](k, **options), X, y, cv=3, scoring=same) for k in range(5)]
    np.testing.assert_allclose(model.fold_errors_[0], -np.array(scores), rtol=1e-5)
    assert model.k_ == np.mean(scores, axis=1).round(9).argmax()


def test_a_scorer_is_given_the_held_out_weights_and_exposure():
    X, y, offset = sample_of("poisson", 1, p=4)
    given = {"sample_weight": np.linspace(0.5, 2, 120), "exposure": np.exp(offset)}
    own, named = (
        BestSubsetRegressorCV(family="poisson", cv=2, scoring=scoring).fit(X, y, **given)
        for scoring in (None, "neg_mean_poisson_deviance")
    )
    np.testing.assert_allclose(own.fold_errors_, named.fold_errors_)
    first = {name: values[:60] for name, values in given.items()}
    fold = BestSubsetRegressor(2, family="poisson").fit(X[:60], y[:60], **first)
    predictions = fold.predict(X[60:], exposure=given["exposure"][60:])
    error = mean_poisson_deviance(y[60:], predictions, sample_weight=given["sample_weight"][60:])
    assert own.fold_errors_[0, 2, 1] == pytest.approx(error)


@pytest.mark.parametrize(
    ("scoring", "message"),
    [("best", "best"), (["r2"], "one scorer"), (lambda *_: np.nan, "no finite score")],
)
def test_bad_scoring_is_named(scoring, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BestSubsetRegressorCV(scoring=scoring).fit(*sample_of("gaussian", 2)[:2])


@pytest.mark.parametrize("kind", [BestSubsetRegressorCV, BestSubsetClassifierCV])
@pytest.mark.parametrize("name", ["groups", "site"])
def test_the_splitter_gets_its_groups_through_an_outer_validation(routing, kind, name):
    X, y, _ = sample_of("binomial", 3, p=3)
    inner = kind(cv=GroupKFold(3).set_split_request(groups=name))
    outer = cross_validate(inner, X, y, cv=KFold(2), params={name: SITES}, return_estimator=True)
    splits = list(GroupKFold(3).split(X[60:], groups=SITES[60:]))
    expected = kind(cv=splits).fit(X[60:], y[60:])
    np.testing.assert_array_equal(outer["estimator"][0].fold_errors_, expected.fold_errors_)


def test_a_scorer_gets_what_it_asks_for_and_no_more(routing):
    X, y, _ = sample_of("gaussian", 4, p=3)
    weights = np.linspace(0.1, 3, 120)
    deaf = get_scorer("r2").set_score_request(sample_weight=False)
    model = BestSubsetRegressorCV(3, cv=[(range(60), range(60, 120))], scoring=deaf).fit(
        X, y, weights
    )
    fold = BestSubsetRegressor(3).fit(X[:60], y[:60], weights[:60])
    assert model.fold_errors_[0, 3, 0] == pytest.approx(-fold.score(X[60:], y[60:]))
    scorer = get_scorer("neg_mean_squared_error").set_score_request(sample_weight=True)
    own, named = (BestSubsetRegressorCV(scoring=s).fit(X, y, weights) for s in (None, scorer))
    np.testing.assert_allclose(own.fold_errors_, named.fold_errors_)
    first = make_scorer(lambda y, _, row: row[0]).set_score_request(row=True)
    model = BestSubsetRegressorCV(0, cv=3, scoring=first).fit(X, y, row=np.arange(120))
    assert model.fold_errors_.ravel().tolist() == [0, -40, -80]
    with pytest.raises(TypeError, match="rwo"):
        model.fit(X, y, rwo=SITES)


def test_without_routing_further_arguments_are_refused():
    with pytest.raises(TypeError, match=r"'site'.*enable_metadata_routing"):
        BestSubsetRegressorCV().fit(*sample_of("gaussian", 5)[:2], site=SITES)
