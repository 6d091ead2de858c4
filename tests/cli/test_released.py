"""What release 6faf8fc wrote still opens. Its model and proof of Hitters are in test_inputs."""

import csv
import json
import pickle
import runpy
import shutil

import numpy as np
import pandas as pd
import pytest
from support import shared

from exactsubset import verify


def test_every_field_of_its_json_keeps_its_meaning(run):
    then = json.loads(shared("released/6faf8fc/hitters.fit.json").read_text())
    now = run("fit", shared("data/hitters.csv"), "--target", "Salary", "-k", 7, "--json").json
    assert then.keys() <= now.keys()
    for name in then.keys() - {"seconds", "nodes", "gap", "lower_bound", "notices"}:
        assert now[name] == pytest.approx(then[name]), name
    assert set(then["notices"]) <= set(now["notices"])
    assert now["lower_bound"] == pytest.approx(then["lower_bound"], rel=1e-6)


@pytest.mark.parametrize(
    ("bound", "data"), [("rss", "diabetes64"), ("dcl", "crime"), ("pwg", "eyedata")]
)
def test_its_proofs_verify(bound, data):
    X, y = runpy.run_path(shared("suite/instances.py"))["load"](data)
    checked = verify(X.round(6), y.round(6), shared(f"released/6faf8fc/{bound}.proof"))
    assert checked.optimal, checked.reason


def test_its_estimators_load_score_and_fit_again():
    table = pd.read_csv(shared("data/hitters.csv")).dropna()
    X = pd.get_dummies(table.drop(columns="Salary"), drop_first=True).to_numpy(dtype=float)
    y = table["Salary"].to_numpy()
    models = pickle.loads(shared("released/6faf8fc/estimators.pickle").read_bytes())
    for model, score in zip(models, (0.514123, 0.508715, 0.528557), strict=True):
        assert model.score(X, y) == pytest.approx(score, abs=1e-6)
        assert np.array_equal(model.transform(X), X[:, model.support_])
        assert type(model).__name__ in repr(model)
        assert (model.proved_, model.result_.intercept) == (True, 0)
        assert model.fit(X, y).score(X, y) == pytest.approx(score, abs=1e-6)


def test_its_recovery_cells_are_kept(run, tmp_path, monkeypatch):
    released = shared("released/6faf8fc/recovery")
    shutil.copytree(released, tmp_path / "study", copy_function=shutil.copyfile)
    # Cells are kept only under the NumPy that drew them.
    monkeypatch.setattr("exactsubset.experiments.store.SOFTWARE", "exactsubset 0.1.0, NumPy 2.4.6")
    monkeypatch.setattr("exactsubset.experiments.trials.gaussian_ensemble", None)  # no new trial
    flags = [
        "--p",
        "32",
        "--rho",
        "2",
        "--alpha",
        "2,4",
        "--trials",
        "20",
        "--seed",
        "5",
        "--jobs",
        "1",
    ]
    assert run("recovery", *flags, "--out", tmp_path / "study").status == 0
    then, now = (
        list(csv.DictReader((folder / "recovery.csv").read_text().splitlines()))
        for folder in (released, tmp_path / "study")
    )
    assert now == then
