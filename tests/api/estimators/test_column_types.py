"""Durations, wide integers and labels that are not names; and scorers that take no weights."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.model_selection import KFold

import exactsubset as es

DAYS = np.array([1, 4, 2, 8, 5, 7, 3, 9])
OTHER = np.array([3.0, 1, 4, 1, 5, 9, 2, 6])
Y = 2 * DAYS + 1.0


@pytest.mark.parametrize("form", [pd.DataFrame, pl.from_pandas, pa.table])
@pytest.mark.parametrize("labels", [["other", "stay"], [0, 1]])
def test_durations_are_seconds_in_any_unit(form, labels):
    def frame(unit):
        stay = pd.to_timedelta(DAYS, unit="D").as_unit(unit)
        return form(pd.DataFrame(dict(zip(labels, [OTHER, stay], strict=True))))

    model = es.BestSubsetRegressor(1, proof=True).fit(frame("ns"), Y)
    assert model.coef_[1] == pytest.approx(2 / 86_400)
    np.testing.assert_allclose(model.predict(frame("ms")), Y)
    assert model.verify(frame("us"), Y).valid
    assert model.transform(frame("ns")).shape == (8, 1)


def test_a_target_that_is_a_duration_is_seconds():
    y = pd.Series(pd.to_timedelta(Y, unit="min"))
    model = es.BestSubsetRegressor(1).fit(DAYS[:, None], y)
    np.testing.assert_allclose(model.predict(DAYS[:, None]), 60 * Y)
    assert model.score(DAYS[:, None], y) == pytest.approx(1)


def test_an_array_of_durations():
    X = DAYS[:, None].astype("timedelta64[D]")
    model = es.BestSubsetRegressor(1).fit(X, Y)
    np.testing.assert_allclose(model.predict(X.astype("timedelta64[ms]")), Y)


def test_wide_integers():
    frame = pl.DataFrame({"other": OTHER, "days": pl.Series(DAYS).cast(pl.Int128)})
    model = es.BestSubsetRegressor(1).fit(frame, Y)
    np.testing.assert_allclose(model.predict(frame), Y)
    assert model.transform(frame).shape == (8, 1)


@pytest.mark.parametrize("labels", [[7, 3], pd.MultiIndex.from_tuples([("a", 1), ("a", 2)])])
@pytest.mark.parametrize("other", [OTHER, [*"abababab"]])
def test_shuffled_labels_are_refused(labels, other):
    frame = pd.DataFrame({"a": other, "b": DAYS}).set_axis(labels, axis=1)
    model = es.BestSubsetRegressor(1).fit(frame, Y)
    np.testing.assert_allclose(model.predict(frame), Y)
    for method in (model.predict, model.transform):
        with pytest.raises(ValueError, match="same order"):
            method(frame.iloc[:, ::-1])


@pytest.mark.parametrize("kind", [bool, np.int8, float, "category", "boolean", "Int64", str])
def test_classes_keep_their_type(kind):
    y = pd.Series([0, 1, 0, 1, 0, 1, 1, 1]).astype(kind)
    predicted = es.BestSubsetClassifier(1, alpha=1.0).fit(DAYS[:, None], y).predict(DAYS[:, None])
    assert {type(one) for one in predicted.tolist()} == {type(y.tolist()[0])}


def test_a_scorer_that_takes_no_weights():
    X, weights = np.column_stack([OTHER, DAYS]), np.array([1, 2, 0, 1, 3, 1, 1, 2])
    model = es.BestSubsetRegressorCV(0, cv=KFold(2), scoring="neg_max_error")
    with pytest.warns(UserWarning, match="takes no sample_weight"):
        model.set_params(k_max=1).fit(X, Y, weights)
    mean = np.average(Y[4:], weights=weights[4:])
    assert model.fold_errors_[0, 0, 0] == pytest.approx(np.abs(Y[[0, 1, 3]] - mean).max())


@pytest.mark.parametrize("scoring", [None, "neg_log_loss"])
def test_folds_split_a_table_of_counts(scoring):
    X, y, counts = np.array([[0], [0], [1], [1]]), [0, 1, 0, 1], [80, 20, 25, 75]
    model = es.BestSubsetClassifierCV(scoring=scoring).fit(X, y, counts)
    entropy = -np.dot(counts, np.log([0.8, 0.2, 0.25, 0.75])) / 200
    assert model.k_ == 1
    assert model.cv_errors_[0, 1] == pytest.approx(entropy, abs=0.03)
