"""Skewed and overdispersed targets, several classes, grades and survival, from end to end."""

import io
import json

import numpy as np
import pandas as pd
import pytest
from patients import TARGETS, flags, patients

import exactsubset

pytestmark = pytest.mark.filterwarnings("ignore::exactsubset.Notice")
FAMILIES = pytest.mark.parametrize("family", ["gamma", "negbin", "multinomial", "ordinal", "cox"])


def saved(table, path):
    table.to_csv(path, index=False)
    return path


def by_statsmodels(family, table, X):
    """The predictions of the fitted rows; for cox, relative hazards and survival to 0.5 and 2."""
    import statsmodels.api as sm
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    X = (X - X.mean()) / X.std()
    full, close = sm.add_constant(X), {"method": "newton", "disp": False, "maxiter": 200}
    if family == "gamma":
        model = sm.GLM(table.cost, full, sm.families.Gamma(sm.families.links.Log()))
        return model.fit(np.zeros(full.shape[1]), max_start_irls=0, **close).predict()
    if family == "negbin":
        model = sm.NegativeBinomial(table.visits, full, exposure=table.years)
        start = model.fit(disp=False, maxiter=200).params
        return model.fit(start, **close).predict(full, exposure=table.years)
    if family == "multinomial":
        return sm.MNLogit(table.kind, full).fit(**close).predict()
    if family == "ordinal":
        grades = table.grade.map({"low": 0, "mid": 1, "high": 2})
        return OrderedModel(grades, X, distr="logit").fit(**close).predict()
    model = sm.PHReg(table.time, X, table.died, strata=table.site, ties="efron")
    return np.exp(X @ model.fit().params)


@FAMILIES
def test_a_fit_its_predictions_and_its_proof(run, family, tmp_path):
    table, model, proof = patients(family), tmp_path / "m", tmp_path / "p"
    data = saved(table, tmp_path / "t.csv")
    found = run("fit", data, *flags(family), "--save", model, "--proof", proof, "--json").json
    assert (found["family"], found["proved"]) == (family, True)
    X = pd.get_dummies(table[found["selected"]], drop_first=True, dtype=float)
    expected = np.asarray(by_statsmodels(family, table, X))
    assert exactsubset.load(model).predict(table) == pytest.approx(expected, rel=1e-4)
    outcome = run("predict", model, data)
    written = pd.read_csv(io.StringIO(outcome.out)).filter(regex="^pr")
    assert written.to_numpy().squeeze() == pytest.approx(expected, rel=1e-4)
    assert "240 rows with a known" in outcome.err

    checked = run("verify", proof, data, "--json").json
    assert (checked["optimal"], checked["selected"]) == (True, found["selected"])
    assert checked["score"] == pytest.approx(found["score"])
    target = TARGETS[family]["target"]
    other = saved(table.assign(**{target: np.roll(table[target], 1)}), tmp_path / "o.csv")
    assert run("verify", proof, other).status == 1


@pytest.mark.parametrize(
    ("family", "more"),
    [
        *((family, more) for family in TARGETS for more in ("--curves -k 2", "--holdout 0.3")),
        *((family, "--ridge auto --curves") for family in ("gaussian", "multinomial", "cox")),
    ],
)
def test_other_ways_to_choose_verify_too(run, family, more, tmp_path):
    data = saved(patients(family).assign(w=1 + np.arange(240) % 2), tmp_path / "t.csv")
    files = ["--weights", "w", "--proof", tmp_path / "p", "--json"]
    found = run("fit", data, *flags(family), *more.split(), *files).json
    checked = run("verify", tmp_path / "p", data, "--json").json
    assert (checked["optimal"], checked["selected"]) == (True, found["selected"])
    assert checked["objective"] == pytest.approx(found["objective"])
    assert ("dose" in found["curved"]) == ("--curves" in more)
    if "-k" in more:
        assert (found["selected"], checked["k"], checked["rules"]) == (["age", "dose"], 2, None)


@FAMILIES
def test_an_average_is_saved_whole(family, tmp_path):
    table = patients(family)
    model = exactsubset.fit(table, **TARGETS[family], within=12, save=tmp_path / "m")
    assert len(json.loads((tmp_path / "m").read_text())["average"]["models"]) > 1
    asked = {"times": [1, 2]} if family == "cox" else {}
    average, own = (model.predict(table, average=one, **asked) for one in (True, False))
    again = exactsubset.load(tmp_path / "m").predict(table, average=True, **asked)
    assert again == pytest.approx(average, rel=1e-12)
    assert 0 < np.abs(average - own).mean() < 0.1 * own.mean()


def test_survival_is_that_of_lifelines(run, tmp_path):
    table = patients("cox").drop(columns=["ward", "noise"])
    table["time"] += np.arange(240) * 1e-6  # lifelines' baseline takes no account of ties
    model = exactsubset.fit(table, **TARGETS["cox"], k=2, save=tmp_path / "m")
    peer = pytest.importorskip("lifelines").CoxPHFitter().fit(table, "time", "died", strata="site")
    times = np.sort(table.time[table.died == 1])[[20, 100]]
    expected = peer.predict_survival_function(table, times).T.sort_index().to_numpy()
    new = table[["age", "dose", "site"]]
    assert model.predict(new, times=times) == pytest.approx(expected, abs=1e-4)
    assert (model.predict(new, times=0) == 1).all()
    shown = run("predict", tmp_path / "m", saved(new, tmp_path / "t.csv"), "--times", "1,2.5").out
    assert shown.startswith("row,prediction,survival_1,survival_2.5\n")
    assert np.isfinite(model.predict(new.drop(columns="site"))).all()
    with pytest.raises(ValueError, match="needs the column 'site'"):
        model.predict(new.drop(columns="site"), times=[1])


@pytest.mark.parametrize(
    "values", [[0, 1], [False, True], ["0", "1"], [0.5, 2.0], [3, 10, 20], ["01", "02", "03"]]
)
def test_classes_keep_their_type(values, tmp_path):
    table = patients("gaussian")
    table["level"] = [values[at] for at in pd.qcut(table.level, len(values), labels=False)]
    family = "binomial" if len(values) == 2 else "multinomial"
    exactsubset.fit(table, "level", family=family, k=1, save=tmp_path / "m")
    model = exactsubset.load(tmp_path / "m")
    assert (model.classes, type(model.classes[0])) == (values, type(values[0]))
    assert (model.predict(table, classes=True) == table.level).mean() > 0.45


def test_a_holdout_that_takes_a_whole_class_is_refused():
    table = patients("binomial").assign(sick=np.arange(240) == 3)
    with pytest.raises(ValueError, match="the rows that are left have no 'true' in 'sick'"):
        exactsubset.fit(table, **TARGETS["binomial"], holdout=0.7)


def test_one_row_and_names_that_are_no_text():
    table = patients("gaussian").drop(columns="ward")
    expected = exactsubset.fit(table, "level").predict(table)[:1]
    for names in (range(4), pd.MultiIndex.from_product([["a", "b"], ["min", "max"]])):
        renamed = table.set_axis(names, axis=1)
        model = exactsubset.fit(renamed, renamed.columns[3], ignore=[renamed.columns[2]])
        assert model.predict(renamed.iloc[0]) == pytest.approx(expected)
        assert model.predict(renamed.iloc[0].to_dict()) == pytest.approx(expected)


def test_a_threshold_is_kept_and_can_be_changed(run, tmp_path):
    table = patients("binomial")
    data, path = saved(table, tmp_path / "t.csv"), tmp_path / "m"
    model = exactsubset.fit(data, **TARGETS["binomial"], threshold=0.2, save=path)
    chances = model.predict(table)
    assert (exactsubset.load(path).predict(table, classes=True) == (chances > 0.2)).all()
    outcome = run("predict", path, data, "--threshold", 0.9)
    assert (pd.read_csv(io.StringIO(outcome.out))["class"] == (chances > 0.9)).all()
    assert "commonest class" in outcome.err
    assert "AUC" in outcome.err
    assert "--threshold is for" in run("fit", data, "--target", "age", "--threshold", 0.2).error


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
def test_the_holdout_of_counts_is_that_of_their_long_form(family):
    table = patients(family, 80).assign(n=1 + np.arange(80) % 5)
    long = table.loc[table.index.repeat(table.n)].drop(columns="n").reset_index(drop=True)
    short = exactsubset.fit(table, **TARGETS[family], weights="n", holdout=0.3).to_dict()
    whole = exactsubset.fit(long, **TARGETS[family], holdout=0.3).to_dict()
    assert short["coefficients"] == pytest.approx(whole["coefficients"])
    assert short["inference"]["rows"] == whole["inference"]["rows"]
    for name, interval in whole["inference"]["coefficients"].items():
        assert short["inference"]["coefficients"][name] == pytest.approx(interval, rel=1e-5)
