"""--missing auto, and categories that were not fitted."""

import numpy as np
import pandas as pd
import pytest

from exactsubset.tables.api import read_new_rows, read_table
from exactsubset.tables.options import TableOptions


@pytest.fixture
def frame():
    rng = np.random.default_rng(2)
    frame = pd.DataFrame(rng.normal(size=(40, 5)), columns=["high", "low", "rare", "full", "y"])
    frame["g"] = ["p"] * 20 + ["q"] * 12 + [None] * 8
    frame.loc[:9, ["high", "low"]], frame.loc[:30, "rare"], frame.loc[39, "y"] = (
        np.nan,
        np.nan,
        None,
    )
    return frame


def test_auto_fills_marks_and_sets_aside(frame, prepare):
    table = prepare(frame, missing="auto")
    assert table.recipe.names == ("high", "low", "full", "g", "is.na(high)")
    assert [(one.name, one.reason) for one in table.recipe.set_aside] == [("rare", "mostly empty")]
    kept = frame[:39]
    np.testing.assert_allclose(table.data.X[:, 0], kept.high.fillna(kept.high.mean()))
    assert table.data.X[:, -1].tolist() == kept.high.isna().tolist()
    new = read_new_rows({"high": [None, 1.0]}, table.recipe.restricted_to(["is.na(high)"]))
    assert next(new.chunks()).X.tolist() == [[1], [0]]
    assert "is.na(rare)" in prepare(frame, missing="auto", candidate=("rare",)).recipe.names
    assert prepare(frame, missing="auto", include=("is.na(high)",)).rows_used == 39


def test_the_default_goes_on_with_auto_only_where_it_would_refuse(frame, prepare):
    table = prepare(frame)
    assert (table.missing, table.recipe) == ("auto", prepare(frame, missing="auto").recipe)
    assert "would leave 1 of 39, which cannot be fitted" in table.notices[0]
    with pytest.raises(ValueError, match=r"Only 1 of the 39 rows.*--missing auto"):
        prepare(frame, missing="drop-rows")
    table = prepare(frame, ignore=("rare",))
    assert (table.missing, table.rows_used) == ("drop-rows", 22)
    assert "--missing auto is recommended" in table.notices[-1]
    died = frame.assign(y=np.where(frame.high.isna(), "yes", "no"))
    assert prepare(died, ignore=("rare",)).missing == "auto"


def test_a_column_in_is_na_costs_no_rows(frame, prepare):
    table = prepare(frame, "y ~ high + is.na(high) + is.na(g)")
    assert table.data.X[:, 1:].sum(axis=0).tolist() == [10, 7]


def test_an_unreadable_column_is_set_aside_under_auto(frame, prepare):
    frame["p"] = ["<.05", *map(str, frame.full[1:])]
    with pytest.raises(ValueError, match="detection limits"):
        prepare(frame)
    assert "p" in [one.name for one in prepare(frame, missing="auto").recipe.set_aside]


def test_a_new_level_is_the_weighted_average_where_that_was_asked():
    data = {"g": list("aabbc"), "w": [1, 2, 2, 4, 1], "y": [1, 2, 3, 5, 4]}
    for averages, expected in ((True, [0.6, 0.1]), (False, [np.nan] * 2)):
        recipe = read_table(data, TableOptions("y", weights="w"), None, averages).recipe
        new = read_new_rows({"g": ["z"]}, recipe)
        np.testing.assert_allclose(next(new.chunks()).X, [expected])
        assert ("count as the average" if averages else "No prediction") in new.notices[0]
