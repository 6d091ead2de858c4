"""Data frames as they are, and options by name."""

import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from support import shared

from exactsubset import (
    BestSubsetClassifier,
    BestSubsetRegressor,
    BestSubsetRegressorCV,
    BestSubsetRegressorIC,
)

ALL = [BestSubsetRegressor, BestSubsetRegressorIC, BestSubsetRegressorCV]
LIBRARIES = pytest.mark.parametrize(
    "convert",
    [pd.DataFrame, pl.from_pandas, pa.Table.from_pandas],
    ids=["pandas", "polars", "arrow"],
)


def shops(n=90):
    random = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "country": "NZ",
            "area": random.normal(50, 9, n),
            "region": random.choice(["east", "north", "west"], n),
            "noise": random.normal(size=n),
            "grade": pd.Categorical(random.choice([1, 2, 3], n)),
            "open": random.random(n) < 0.5,
            "owner": random.choice(["a", "b"], n),
        }
    )
    y = frame["area"] / 3 + 4 * (frame["region"] == "north") + 2 * (frame["grade"] == 2)
    return frame, y.to_numpy() + 0.3 * random.normal(size=n)


def least_squares(frame, y, names):
    dummies = pd.get_dummies(frame[names], dtype=float)
    return LinearRegression().fit(dummies, y).predict(dummies)


@LIBRARIES
@pytest.mark.parametrize("kind", ALL)
def test_a_category_is_one_unit_and_only_chosen_columns_are_needed(kind, convert):
    frame, y = shops()
    frame["grade"] = frame["grade"].astype(str).astype("category")
    with warnings.catch_warnings(action="error"):
        model = pickle.loads(pickle.dumps(kind(3, proof=True).fit(convert(frame), y)))
    assert model.selected_ == list(model.get_feature_names_out()) == ["area", "region", "grade"]
    assert (model.support_.tolist(), model.k_, model.n_features_in_) == ([1, 2, 4], 3, 7)
    assert dict(zip(model.coef_names_, model.coef_, strict=True))["region=north"] > 3
    expected = least_squares(frame, y, model.selected_)
    for other in (frame, frame[["grade", "area", "region"]], frame.assign(noise=np.nan, more=1)):
        np.testing.assert_allclose(model.predict(convert(other)), expected)
    assert model.transform(convert(frame)).shape == (90, 3)
    assert model.verify(convert(frame), y).valid


def test_a_category_of_whole_numbers_gets_no_slope():
    frame, y = shops()
    model = BestSubsetRegressor(1).fit(frame[["grade"]], y)
    np.testing.assert_allclose(model.predict(frame), least_squares(frame, y, ["grade"]))


@pytest.mark.parametrize("names", [["area", "noise", "open"], ["area", "noise", "owner"]])
def test_what_a_frame_lacks_for_prediction_is_named(names):
    frame, y = shops()
    model = BestSubsetRegressor(1).fit(frame[names], y)
    np.testing.assert_allclose(model.predict(frame[["area"]]), least_squares(frame, y, ["area"]))
    with pytest.raises(ValueError, match=r"lacks \['area'\]"):
        model.predict(frame[["noise"]])
    with pytest.raises(ValueError, match="NaN"):
        model.predict(frame[["area"]] * np.nan)
    empty = BestSubsetRegressor(0).fit(frame[names], y)
    np.testing.assert_allclose(empty.predict(frame[[]]), y.mean())


@LIBRARIES
def test_a_frame_of_numbers_in_any_type_may_be_followed_by_an_array(convert):
    frame, y = shops()
    frame = frame[["area", "open"]].astype({"area": object})
    model = BestSubsetRegressor(2, proof=True).fit(convert(frame), y)
    with pytest.warns(UserWarning, match="feature names"):
        np.testing.assert_allclose(
            model.predict(frame.to_numpy(float)), model.predict(convert(frame))
        )
    assert model.verify(convert(frame), y).valid


def test_an_array_cannot_stand_for_a_frame_with_text():
    frame, y = shops()
    with pytest.raises(TypeError, match="must be a data frame"):
        BestSubsetRegressor(2).fit(frame, y).predict(frame.to_numpy())


@pytest.mark.parametrize("kind", ALL[1:])
def test_prediction_at_another_size(kind):
    frame, y = shops()
    model = kind(4, include="area").fit(frame, y)
    expected = least_squares(frame, y, ["area", "region"])
    np.testing.assert_allclose(model.predict(frame[["area", "region"]], k=2), expected)
    for k in (0, 5):
        with pytest.raises(ValueError, match="sizes 1 to 4"):
            model.predict(frame, k=k)
    with pytest.raises(ValueError, match="size 2 alone"):
        BestSubsetRegressor(2).fit(frame, y).predict(frame, k=1)


@pytest.mark.parametrize("kind", ALL)
def test_a_fold_may_lack_a_level_or_have_only_one(kind):
    frame, y = shops()
    frame.loc[0, ["region", "country"]] = "south", "AU"
    model = make_pipeline(kind(4, include=["country"], groups=[["open", "owner"]]))
    with pytest.warns(UserWarning, match="level that was not fitted"):
        scores = cross_val_score(model, frame, y, cv=KFold(3), error_score="raise")
    assert scores.min() > 0.9


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_selector_hands_on_the_frames_own_columns(library):
    frame, y = shops()
    frame = frame.drop(columns="grade")
    X = frame if library == "pandas" else pl.from_pandas(frame)
    selector = BestSubsetRegressor(2).set_output(transform=library)
    assert selector.fit_transform(X, y).equals(X[["area", "region"]])
    pipeline = make_pipeline(selector, BestSubsetClassifier(1, alpha=1.0)).fit(X, y > y.mean())
    assert pipeline[-1].selected_ == ["area"]


@pytest.mark.parametrize(
    "groups",
    [
        [0, 1, 2, 1, 3, 4, 5],
        {"size": ["area", "noise"]},
        {"area": "size", "noise": "size"},
        [["area", "noise"]],
        [(1, "noise")],
    ],
)
def test_groups_by_name(groups):
    assert BestSubsetRegressor(1, groups=groups).fit(*shops()).selected_ == ["area", "noise"]


@pytest.mark.parametrize("kind", ALL)
@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({"budget": 2}, ["area", "region"]),
        ({"budget": 2.5, "costs": {"region": 2}}, ["area", "grade"]),
        ({"budget": 2, "costs": pd.Series({"grade": 0.0})}, ["area", "region", "grade"]),
        ({"at_most": [(["region", "grade"], 1)], "exclude": [3, 5, 6]}, ["area", "region"]),
        ({"requires": [("area", "owner")], "budget": 3}, ["area", "region", "owner"]),
        ({"requires": {"area": ["owner", "open"]}, "budget": 3}, ["area", "open", "owner"]),
        ({"signs": {"noise": 1, "area": 1}, "budget": 1}, ["area"]),
    ],
)
def test_rules_by_name(kind, rules, expected):
    with warnings.catch_warnings(action="error"):
        model = kind(**rules).fit(*shops())
    assert (model.selected_, model.proved_) == (expected, True)


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"requires": [("area", "Owner")]}, "did you mean 'owner'"),
        ({"requires": ("area", "owner")}, "list of pairs"),
        ({"at_most": [(["aera"], 1)]}, "at_most names 'aera'"),
        ({"costs": {"open": -1}}, "cost of 'open'"),
        ({"costs": [1, 2]}, "2 numbers, but X has 7"),
        ({"signs": {"region": 1}}, "'region', a category of 3 levels"),
        ({"signs": {"area": "+"}}, "that of 'area'"),
        ({"groups": [["area", "open"], ["open"]]}, "'open' in two groups"),
        ({"include": "owner", "exclude": "owner"}, "column 'owner' is both"),
        ({"include": "owner", "requires": [("owner", "grade")], "exclude": "grade"}, "'grade'"),
        ({"include": ["open", "area"], "at_most": [(["open", "area"], 1)]}, "'area'.*'open'"),
        ({"include": "open", "budget": 0.5}, "budget"),
    ],
)
def test_bad_rules_name_the_column(rules, message):
    with pytest.raises((ValueError, TypeError), match=message):
        BestSubsetRegressor(3, **rules).fit(*shops())


@LIBRARIES
def test_hitters(convert):
    players = pd.read_csv(shared("data/hitters.csv")).dropna().reset_index(drop=True)
    model = BestSubsetRegressorIC().fit(convert(players.drop(columns="Salary")), players["Salary"])
    assert model.selected_ == ["AtBat", "Hits", "Walks", "CRBI", "Division", "PutOuts"]
