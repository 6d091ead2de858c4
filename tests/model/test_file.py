import json
import random
from pathlib import Path

import numpy as np
import pytest

import exactsubset
from exactsubset.model import file as model_file
from exactsubset.model.file import Saved, save_model
from exactsubset.tables.api import read_new_rows

VERSION_1 = Path(__file__).parent / "fixtures" / "model-v1.json"


def load_model(path):
    return model_file.load_model(path)[0]


def test_a_version_1_file_still_predicts(tmp_path):
    (tmp_path / "new.csv").write_text("soil,water\nclay,1\nloam,2.5\nsand,4\n")
    model = load_model(VERSION_1)
    (chunk,) = read_new_rows(tmp_path / "new.csv", model.recipe).chunks()
    assert model.predict(chunk.X) == pytest.approx([12, 20, 16], abs=0.1)


NEW = {
    "age": [41.5, None],
    "dose": [4.2, 5],
    "ward": ["east", "north"],
    "years": [1, 2],
    "site": ["a", "b"],
}


@pytest.mark.filterwarnings("ignore::exactsubset.Notice")
@pytest.mark.parametrize(
    ("name", "asked", "first"),
    [
        ("v2", {}, 0.3133517071478561),
        ("v2", {"classes": True}, "0"),
        ("v3-multinomial", {}, [0.1175319, 0.6336235, 0.24884461]),
        ("v3-ordinal", {}, [0.53990122, 0.35240576, 0.10769302]),
        ("v3-negbin", {"range": 0.8}, [2.11051902, 0.08494761, 4.44537449]),
        ("v3-cox", {"times": [1]}, [0.51587555]),
    ],
)
def test_each_version_predicts_as_it_did_and_is_saved_whole(tmp_path, name, asked, first):
    model = exactsubset.load(path := VERSION_1.with_name(f"model-{name}.json"))
    assert model.predict(NEW, **asked).tolist()[0] == pytest.approx(first)
    model.save(tmp_path / "again.json")
    then, now = (json.loads(one.read_text()) for one in (path, tmp_path / "again.json"))
    assert now | {"written_by": ""} == then | {"written_by": ""}


def test_saving_loses_no_digit(tmp_path):
    model = load_model(VERSION_1)
    save_model(Saved(model, {}), tmp_path / "again.json")
    again = load_model(tmp_path / "again.json")
    assert (again.recipe, again.intercept) == (model.recipe, model.intercept)
    assert again.coefficients == model.coefficients


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_file_saved_again_by_an_editor(tmp_path, encoding):
    (tmp_path / "model.json").write_text(VERSION_1.read_text(), encoding)
    assert load_model(tmp_path / "model.json").coefficients == load_model(VERSION_1).coefficients


def test_an_overflow_is_no_prediction():
    assert np.isnan(load_model(VERSION_1).predict(np.array([[1.7e308, 0, 0]]))).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": "other"}, "not a model file"),
        ({"version": 4}, "version 4, which is newer"),
        ({"version": "1"}, "no valid version"),
        ({"intercept": None}, "the intercept is missing"),
        ({"intercept": float("nan")}, "not a finite number"),
        ({"intercept": 10**400}, "not a finite number"),
        ({"intercept": True}, "not a finite number"),
        ({"coefficients": [1, 2, 3]}, "no coefficients"),
        ({"coefficients": {"water": 1}}, "'soil=loam' is missing"),
        ({"coefficients": {"wine": 1}}, "'wine' belongs to none"),
        ({"recipe": None}, "recipe is damaged"),
    ],
)
def test_damaged_fields(tmp_path, change, words):
    (tmp_path / "model.json").write_text(json.dumps(json.loads(VERSION_1.read_text()) | change))
    with pytest.raises(ValueError, match=words):
        load_model(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "not a model file"),
        (b"x,y\n1,2\n", "not a model file"),
        (b'{"format": "exactsubset-mo', "cut short"),
        (b'{"a": "\xff"}', "damaged"),
        (b'{"a": 1, "a": 2}', "twice"),
        pytest.param(b'{"a":' * 100_000, "damaged", id="nested"),
    ],
)
def test_damaged_text(tmp_path, content, words):
    (tmp_path / "model.json").write_bytes(content)
    with pytest.raises(ValueError, match=words):
        load_model(tmp_path / "model.json")


def test_too_large_a_file(monkeypatch):
    monkeypatch.setattr(model_file, "LARGEST_FILE", 100)
    with pytest.raises(ValueError, match="too large"):
        load_model(VERSION_1)


@pytest.mark.parametrize("name", ["v1", "v3-multinomial", "v3-ordinal", "v3-negbin", "v3-cox"])
def test_any_field_replaced_gives_a_model_or_a_value_error(tmp_path, name):
    def places(node):
        keys = (
            node if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ()
        )
        for key in keys:
            yield node, key
            yield from places(node[key])

    rng, refused = random.Random(0), 0
    for _ in range(300):
        content = json.loads(VERSION_1.with_name(f"model-{name}.json").read_text())
        node, key = rng.choice(list(places(content)))
        node[key] = rng.choice([None, True, -1, 1e308, "", "\0", [], [[]], {}, {"a": 1}])
        (tmp_path / "model.json").write_text(json.dumps(content))
        try:
            assert np.isfinite(load_model(tmp_path / "model.json").coef).all()
        except ValueError:
            refused += 1
    assert refused > 150
