"""The stored recipe, and following it on the same and on new rows."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

from exactsubset.tables.api import read_new_rows, reread_table
from exactsubset.tables.options import ReadOptions
from exactsubset.tables.recipe_json import recipe_from_json, recipe_to_json

FIXTURE = json.loads(Path(__file__).with_name("recipe_v1.json").read_text())
TRAINING = """id;size;share;dose level;code;when;w;y
1;1.200,5;10%;very low;1;13/01/2024;1;3
2;900;20%;high;2;02/02/2024;2;5
3;;25%;high;10;03/02/2024;1;4
4;1.500;5%;;1;04/03/2024;1;8
"""


@pytest.fixture
def recipe(read):
    return read(TRAINING, weights="w", categorical=("code",), missing="fill").recipe


@pytest.fixture
def predict(save, recipe):
    def predict(content, names, recipe=recipe, **reading):
        rows = read_new_rows(save(content), recipe.restricted_to(names), ReadOptions(**reading))
        X = np.vstack([chunk.X for chunk in rows.chunks()])
        assert len(X) == rows.rows_read
        return [None if np.isnan(row).any() else row.tolist() for row in X], " ".join(rows.notices)

    return predict


def test_version_1_is_still_read_and_written(save):
    assert recipe_to_json(recipe_from_json(FIXTURE)) == FIXTURE
    table = reread_table(save(TRAINING), recipe_from_json(FIXTURE))
    assert table.data.X[2].tolist() == [1125.125, 25, 0, 0, 0, 1, 19756]
    assert table.file_columns == tuple(TRAINING.splitlines()[0].split(";"))


def places(node, path=()):
    for key in range(len(node)) if isinstance(node, list) else node:
        yield (*path, key)
        if isinstance(node[key], list | dict):
            yield from places(node[key], (*path, key))


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("junk", [{"a": 1}, [[]], float("nan"), float("-inf")])
def test_damage_anywhere_is_refused(junk, version, recipe):
    whole = FIXTURE if version == 1 else recipe_to_json(recipe)
    for *parents, key in places(whole):
        node = damaged = copy.deepcopy(whole)
        for parent in parents:
            node = node[parent]
        node[key] = junk
        with pytest.raises(ValueError, match="damaged"):
            recipe_from_json(damaged)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 4}, "upgrade"),
        ({"target": "size"}, "'size' appears twice"),
        ({"extra": 1}, "unknown field"),
        ({"predictors": [FIXTURE["predictors"][2] | {"levels": ["a"]}]}, "one column for each"),
    ],
)
def test_an_inconsistent_recipe_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        recipe_from_json(FIXTURE | change)


def test_rereading_does_not_drop_a_changed_row(recipe, save):
    with pytest.raises(ValueError, match="'medium' in row 3"):
        reread_table(save(TRAINING.replace("20%;high", "20%;medium")), recipe)


def test_one_row_in_another_form_is_not_guessed_again(predict):
    names = ["size", "code", "when"]
    content = "When,other,code,size\n01/02/2024,x,10.0,1.500\n"
    assert predict(content, names)[0] == [[1.5, 0, 1, 19754]]
    assert predict(content.replace(",", ";").replace(".0", ",0"), names)[0] == [[1500, 0, 1, 19754]]
    assert predict("when\n02/13/2024\n02/01/2024\n", ["when"])[0] == [[19766], [19754]]
    assert predict("dose level\nVery Low\n", ["dose level"])[0] == [[1, 0]]
    assert predict("size\n1,5\n2,5\n", ["size"])[0] == [[1.5], [2.5]]
    with pytest.raises(ValueError, match="--decimal"):
        predict("size\tcode\n1,500\t1\n", ["size"])


def test_rows_stay_in_line(predict, read):
    plain = read("a,g,y\n1,u,1\n2,v,3\n3,u,2\n").recipe
    rows, notices = predict("g,a\nv,1\nnew,2\n,\n\nu,\nu,-1\n,\n", ["a", "g"], plain)
    assert rows == [[1, 1], None, None, None, [-1, 0], None]
    assert "No prediction for 4 of 6 rows" in notices
    assert "'new' in row 3" in notices
    assert predict("a\n1\n\n3\n\n", ["a"], plain)[0] == [[1], None, [3]]
    assert predict("q,r\n1,2\n3,4\n", [], plain)[0] == [[], []]


def test_gaps_are_filled_as_in_the_fit(predict):
    rows, notices = predict("size,dose level,code\nNA,,\n", ["size", "dose level", "code"])
    assert rows == [[1125.125, 0, 1, 0, 0]]
    assert "Filled" in notices


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("sise,code\n1,1\n", "needs: 'size'. Did you mean 'sise'"),
        ("size\nbig\n", "'big' in row 2"),
        ("size\n5%\n", "fitted as plain numbers"),
        ("size,size\n1,2\n", "more than one column"),
        ("size\n", "no rows"),
    ],
)
def test_bad_new_rows(content, message, predict):
    with pytest.raises(ValueError, match=message):
        predict(content, ["size"])


def test_the_target_is_optional_and_may_be_anything(recipe, save):
    recipe = recipe.restricted_to(["size"])
    assert np.isnan(next(read_new_rows(save("size\n1\n"), recipe).chunks()).y).all()
    (chunk,) = read_new_rows(save("y,size\nTBD,1\n4,2\n"), recipe).chunks()
    assert np.array_equal(chunk.y, [np.nan, 4], equal_nan=True)


def test_the_flags_of_the_fit_apply_only_where_they_fit(read, predict):
    content = "x:g:y\n1:2:3\nвес:g:y\n1:да:1\n2:нет:3\n-9:да:2\n".encode("cp1251")
    recipe = read(content, encoding="cp1251", delimiter=":", header_row=3, na=("-9",)).recipe
    assert predict(content, ["вес", "g"], recipe)[0] == [[1, 0], [2, 1], None]
    assert predict("g,вес\nнет,5\nда,6\nда,7\n", ["вес", "g"], recipe)[0] == [
        [5, 1],
        [6, 0],
        [7, 0],
    ]
    headless = read("1,2\n3,5\n", "V2", header_row=0).recipe
    assert predict("7,1\n8,1\n", ["V1"], headless)[0] == [[7], [8]]
    assert predict("V1\n7\n", ["V1"], headless)[0] == [[7]]
