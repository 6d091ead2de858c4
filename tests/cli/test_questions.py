"""What matters, how sure and how good, as the command gives them."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from support import shared

from exactsubset import fit, load


def test_hitters_by_enumeration(run):
    command = [
        "fit",
        shared("data/hitters.csv"),
        "--target",
        "Salary",
        "--importance",
        "--within",
        6,
    ]
    found = run(*command, "--json").json
    window, prices = found["window"], {one["column"]: one["price"] for one in found["importance"]}
    assert (len(window["models"]), window["complete"], window["always"]) == (68, True, ["PutOuts"])
    figures = [window["models"][0]["weight"], prices["CRBI"], prices["PutOuts"]]
    assert figures == pytest.approx([0.100, 0.302, 6.874], abs=5e-4)
    shown = run(*command).out
    assert "68 models lie within 6 BIC points of the best, which has 10% of" in shown
    assert "Every one has PutOuts." in shown


def test_a_price_is_the_score_of_a_fit_without_the_column(run, houses):
    command = ["fit", houses, "--target", "price", "--json"]
    found = run(*command, "--importance", "--include", "lot").json
    assert found["importance"][0] | {"column": "lot", "price": None} == found["importance"][0]
    for one in found["importance"][1:]:
        without = run(*command, "--include", "lot", "--ignore", one["column"]).json
        assert one["price"] == pytest.approx(without["score"] - found["score"])
        assert set(one["replaced_by"]) == set(without["selected"]) - set(found["selected"])


def test_only_what_is_asked_is_given(run, houses):
    command = ["fit", houses, "--target", "price"]
    fields = ["importance", "window", "stability", "assessment", "inference"]
    assert [run(*command, "--json").json[name] for name in fields] == [None] * 5
    flags = ["-k", 3, "--stability", 12, "--assess", 3]
    found, shown = run(*command, *flags, "--json").json, run(*command, *flags).out
    assert (found["stability"]["resamples"], found["stability"]["frequency"]["zone"]) == (12, 1)
    metrics, baselines = (found["assessment"][key] for key in ("metrics", "baselines"))
    assert metrics["rmse"] < baselines["all_columns"]["rmse"] < baselines["no_columns"]["rmse"]
    assert f"(RMSE) is {metrics['rmse']:.3g}" in shown
    assert not re.search("What matters\\.|p-value", shown)


def test_intervals_come_from_rows_that_were_not_selected_on(run, houses):
    command = ["fit", houses, "--target", "price", "--holdout", 0.3]
    found = run(*command, "--json").json
    inference = found["inference"]
    assert (found["rows_used"], inference["rows"]) == (63, 27)
    assert inference["coefficients"].keys() == found["coefficients"].keys()
    for name, truth in {"area": 0.3, "age": -0.5, "zone=north": 8, "zone=west": -6}.items():
        one = inference["coefficients"][name]
        assert one["low"] < truth < one["high"]
        assert one["estimate"] != found["coefficients"][name]
    assert "27 held-out rows, with 95% intervals" in run(*command).out


def test_what_was_cut_short_is_never_called_proved(run, hard):
    flags = [
        "-k",
        "6",
        "--node-limit",
        "2",
        "--importance",
        "--within",
        "3",
        "--stability",
        "10",
        "--assess",
        "2",
    ]
    shown = run("fit", hard, "--target", "y", *flags).out
    for words in (
        "Prices not proved: 6 of 6",
        "is not complete",
        "(10 not proved)",
        ", 2 not proved)",
    ):
        assert words in shown
    assert "Every one has" not in shown
    assert "no better than using no columns" in shown


@pytest.mark.filterwarnings("ignore::exactsubset.Notice")
@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
def test_predictions_are_averaged_over_the_window(run, houses, house_columns, family, tmp_path):
    frame = pd.DataFrame(house_columns)
    if family == "binomial":
        frame["price"] = frame["price"] + np.random.default_rng(0).normal(0, 12, 90) > 100
    model = fit(frame, "price", family=family, within=4.5, save=tmp_path / "m")
    models, expected = model.to_dict()["window"]["models"], 0
    assert len(models) > 1
    for one in models:
        names = one["selected"]
        alone = fit(frame[[*names, "price"]], "price", family=family, k=len(names), include=names)
        expected += one["weight"] * alone.predict(frame)
    assert load(tmp_path / "m").predict(frame, average=True) == pytest.approx(expected)
    lines = run("predict", tmp_path / "m", houses, "--average").out.split()[1:]
    assert [float(line.split(",")[1]) for line in lines] == pytest.approx(expected)

    content = json.loads((tmp_path / "m").read_text())
    content["average"]["models"][0]["weight"] = -1
    (tmp_path / "m").write_text(json.dumps(content))
    assert "weights of its average" in run("predict", tmp_path / "m", houses).error
    fit(frame, "price", family=family, save=tmp_path / "m")
    assert "fit it with --within" in run("predict", tmp_path / "m", houses, "--average").error


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--within -1", "--within"),
        ("--within inf", "--within"),
        ("--assess 1", "at least 2 folds"),
        ("--holdout 30", "between 0 and 1"),
        ("--holdout 0.001", "fewer than 2"),
        ("--stability 5 --stream", "--stream does not keep"),
    ],
)
def test_bad_flags(run, houses, flags, words):
    assert words in run("fit", houses, "--target", "price", *flags.split()).error


def test_verify_tells_the_event_the_knots_and_the_weights_unit(run, tmp_path):
    lines = [f"{i % 7 + 1},{1 + (i % 3 > 0)},{i},{1.5 + i % 2}" for i in range(41)]
    (data := tmp_path / "t.csv").write_text("\n".join(["time,state,x,w", *lines]))
    asked = "--formula", "Surv(time, state) ~ ns(x, 2)", "--weights", "w"
    assert run("fit", data, *asked, "--proof", tmp_path / "p").status == 0
    told = run("verify", tmp_path / "p", data).out
    for fact in ("state; an event is 2", "ns(x, 2) at 0, 20, 40", "w, divided by their mean"):
        assert fact in told
