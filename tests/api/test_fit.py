"""`fit`, `Model` and `load`."""

import json
import logging
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_score
from sklearn.pipeline import make_pipeline
from support import shared

from exactsubset import Notice, fit, load
from exactsubset.selection.folds import k_fold


@pytest.fixture
def frame(house_columns):
    return pd.DataFrame(house_columns)


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("", {}),
        (
            "-k 2 --ignore age,lot --no-intercept",
            {"k": 2, "ignore": ["age", "lot"], "intercept": False},
        ),
        ("--cv 3 --ridge 0,0.1 --one-se", {"cv": 3, "ridge": [0, 0.1], "one_se": True}),
        (
            "--at-most 1:area,rooms --requires zone:lot --cost age=3 --budget 5 --negative noise",
            {
                "at_most": [(["area", "rooms"], 1)],
                "requires": {"zone": "lot"},
                "cost": {"age": 3},
                "budget": 5,
                "negative": "noise",
            },
        ),
        (
            "--importance --within 6 --stability 5 --assess 3 --holdout 0.3",
            {"importance": True, "within": 6, "stability": 5, "assess": 3, "holdout": 0.3},
        ),
    ],
)
def test_a_frame_gives_what_the_command_prints(run, houses, frame, flags, options):
    printed = run("fit", houses, "--target", "price", "--json", *flags.split()).json
    for data in (houses, frame, pl.from_pandas(frame), pa.table(frame)):
        model = fit(data, "price", **options)
        assert model.to_dict() | {"seconds": 0} == printed | {"seconds": 0}
    for name in ("selected", "coefficients", "intercept", "score", "proved"):
        assert getattr(model, name) == printed[name]


def test_a_model_predicts_the_same_saved_pickled_or_by_the_command(run, houses, frame, tmp_path):
    model = fit(frame, formula="log(price) ~ area * zone + I(age**2) + age")
    model.save(tmp_path / "model.json")
    expected = model.predict(frame)
    residuals = np.log(frame["price"]) - expected
    assert residuals @ residuals == pytest.approx(model.to_dict()["rss"])
    for again in (load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert np.array_equal(again.predict(frame[["age", "zone", "area"]]), expected)
        assert (again.selected, again.score, again.proved) == (model.selected, model.score, True)
        assert again.to_dict().items() <= model.to_dict().items()
        assert "zone=north" in again.summary()
        with pytest.raises(ValueError, match="rows that were fitted"):
            again.report(tmp_path / "page.html")
    lines = run("predict", tmp_path / "model.json", houses).out.split()[1:]
    assert [float(line.split(",")[1]) for line in lines] == expected.tolist()


def test_a_model_file_that_holds_python_is_refused(frame, tmp_path):
    code = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    frame = frame.rename(columns={"area": code})
    fit(frame, formula=f"price ~ log(`{code}`)", save=tmp_path / "model.json")
    assert np.isfinite(load(tmp_path / "model.json").predict(frame)).all()
    content = json.loads((tmp_path / "model.json").read_text())
    for name in ("eval", code):
        content["recipe"]["terms"][0]["factors"][0][0] = name
        (tmp_path / "model.json").write_text(json.dumps(content))
        with pytest.raises(ValueError, match="not among the transforms"):
            load(tmp_path / "model.json")
    assert not (tmp_path / "ran").exists()


def test_a_released_model_loads():
    then = json.loads(shared("released/6faf8fc/hitters.fit.json").read_text())
    model = load(shared("released/6faf8fc/hitters.model.json"))
    assert (model.selected, model.proved, model.score) == (then["selected"], True, None)
    expected = pd.read_csv(shared("released/6faf8fc/hitters.predictions.csv"))["prediction"]
    assert model.predict(pd.read_csv(shared("data/hitters.csv"))) == pytest.approx(expected)


def test_notices_are_warnings_and_progress_is_asked_for(frame, capsys, caplog):
    frame.loc[0, "age"] = np.nan
    with caplog.at_level(logging.INFO, "exactsubset"), pytest.warns(Notice, match="1 of 90") as got:
        model = fit(frame, "price")
    assert got[0].filename == __file__
    assert "searching 6 columns on 89 rows" in caplog.text
    assert capsys.readouterr() == ("", "")
    with pytest.warns(Notice, match="No prediction for 1 of 90"):
        assert np.isnan(model.predict(frame)).tolist() == [True] + [False] * 89
    fit(frame.dropna(), "price", verbose=True)
    assert "searching" in capsys.readouterr().err


def test_names_stay_text_at_a_prompt_and_in_a_notebook(frame):
    model = fit(frame.rename(columns={"area": "<b>\x1b[31m[red]"}), "price", importance=True)
    for text in (repr(model), model.summary(), repr(model.summary())):
        assert r"<b>\x1b[31m[red] " in text
        assert "\x1b" not in text
        assert "What matters." in text
    assert "&lt;b&gt;" in model._repr_html_()
    assert "<b>" not in model._repr_html_()


@pytest.mark.parametrize("stream", [False, True])
def test_each_fold_fills_gaps_from_its_own_training_rows(frame, stream):
    X = frame[["area", "age"]].mask(np.random.default_rng(0).random((90, 2)) < 0.3)
    with pytest.warns(Notice, match="Filled"):
        model = fit(X.assign(y=frame["price"]), "y", cv=5, missing="fill", stream=stream)
    pipeline = make_pipeline(SimpleImputer(), LinearRegression())
    scoring, folds = "neg_mean_squared_error", k_fold(90, 5)
    expected = -cross_val_score(pipeline, X, frame["price"], scoring=scoring, cv=folds).mean()
    assert model.score == pytest.approx(expected, rel=1e-10)
    assert model.intercept == pytest.approx(pipeline.fit(X, frame["price"])[-1].intercept_)


def test_no_intercept_gives_a_category_every_level(frame):
    model = fit(frame[["area", "zone", "price"]], "price", k=2, no_intercept=True)
    X = pd.get_dummies(frame[["area", "zone"]], prefix_sep="=", dtype=float)
    expected = dict(zip(X, np.linalg.lstsq(X, frame["price"])[0], strict=True))
    assert (model.coefficients, model.intercept) == (pytest.approx(expected), 0)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time_limt": 3}, "did you mean 'time_limit'"),
        ({"k": 2.5}, "-k must be a whole number"),
        ({"cv": 1}, "--cv must be at least 2"),
        ({"proof": True}, "path of a file"),
        ({"interactions": "yes"}, "True or False"),
        ({"weights": np.ones(90)}, "one name"),
        ({"requires": [("area", "age", "lot")]}, "text or pairs"),
        ({"formula": "area ~ age"}, "--target is 'price', but --formula has 'area'"),
        ({"target": None}, "--target, or give a --formula"),
    ],
)
def test_bad_options(frame, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        fit(frame, **{"target": "price"} | options)


def test_a_model_never_overwrites_its_table(houses):
    with pytest.raises(ValueError, match="it is the input"):
        fit(houses, "price").save(houses)
