import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from exactsubset.tables.api import read_new_rows, read_table
from exactsubset.tables.features import read_features
from exactsubset.tables.options import TableOptions

FORMS = {"pandas": lambda frame: frame, "polars": pl.from_pandas, "arrow": pa.table}


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "size": rng.normal(size=40),
            "town": rng.choice(["b", "a", "c"], 40),
            "grade": pd.Categorical(rng.choice(["10", "2", "3"], 40)),
            "sold": rng.random(40) < 0.5,
            "day": pd.date_range("2024-01-01", periods=40),
            "y": rng.normal(size=40),
        }
    )


@pytest.mark.parametrize("form", FORMS)
def test_a_frame_reads_as_its_file_does(frame, form, tmp_path):
    frame.loc[3, "size"] = np.nan
    frame.to_csv(tmp_path / "t.csv", index=False)
    saved = read_table(tmp_path / "t.csv", TableOptions("y", categorical=("grade",)))
    table = read_table(FORMS[form](frame), TableOptions("y"))
    assert table.recipe.predictors == saved.recipe.predictors
    assert table.notices == saved.notices
    assert np.array_equal(table.data.X, saved.data.X)
    new = read_new_rows(FORMS[form](frame[["town"]]), table.recipe.restricted_to(["town"]))
    assert np.array_equal(next(new.chunks()).X[:, 0], frame["town"] == "b")


@pytest.mark.parametrize("form", FORMS)
def test_features_agree_with_get_dummies(frame, form):
    frame = frame.drop(columns="day").assign(id=range(40), same="x")
    recipe, X = read_features(FORMS[form](frame))
    dummies = pd.get_dummies(frame, prefix_sep="=")
    assert recipe.recipe.groups == (0, 1, 1, 2, 2, 3, 4, 5)
    assert np.array_equal(X, dummies[list(recipe.recipe.column_names)].to_numpy(float))
    part = pickle.loads(pickle.dumps(recipe)).restricted_to(["town", "y"])
    assert np.array_equal(part.encode(FORMS[form](frame[["y", "town"]])), X[:, [1, 2, 6]])


def test_whole_numbers_and_intervals_can_be_categories(frame):
    odd = pd.DataFrame({"n": pd.Categorical([3, 1, 10, 1]), "cut": pd.cut([1, 2, 3, 4], 2)})
    assert read_features(odd)[0].recipe.groups == (0, 0, 1)
    frame["grade"] = frame["grade"].astype(int).astype("category")
    assert read_table(frame, TableOptions("y")).recipe.predictors[2].levels == ("2", "3", "10")


def test_a_new_level_is_the_average_and_a_missing_one_its_own():
    recipe, X = read_features(pd.DataFrame({"t": ["a", "b", "b", None]}))
    assert X.tolist() == [[0, 0], [1, 0], [1, 0], [0, 1]]
    with pytest.warns(UserWarning, match="'t' has 'z' in row 2"):
        assert recipe.encode(pd.DataFrame({"t": ["b", "z"]})).tolist() == [[1, 0], [0.5, 0.25]]


def test_faults_name_the_column(frame):
    recipe = read_features(frame)[0]
    with pytest.raises(ValueError, match="lacks 'town'"):
        recipe.encode(frame.drop(columns="town"))
    for value, shown in ((np.nan, "NaN"), (np.inf, "inf")):
        frame.loc[4, "size"] = value
        with pytest.raises(ValueError, match=rf"'size'.*{shown}.* row 5"):
            read_features(frame)
    with pytest.raises(TypeError, match="not ndarray"):
        read_table(np.eye(3), TableOptions("y"))
