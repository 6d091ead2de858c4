"""Two classes and counts, from the table to predictions and proofs."""

import itertools
import math

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from scipy.stats import bernoulli, poisson
from sklearn.linear_model import LogisticRegression, PoissonRegressor

from exactsubset import Notice, fit


@pytest.fixture
def columns(house_columns):
    rng, area, zone = np.random.default_rng(4), house_columns["area"], house_columns["zone"]
    eta, years = (area - 120) / 30 + 1.5 * (zone == "north"), rng.integers(1, 4, 90)
    return {
        **{name: house_columns[name] for name in ("area", "zone", "noise")},
        "sold": np.where(rng.random(90) < expit(1.5 * eta - 0.5), "yes", "no"),
        "years": years,
        "visits": rng.poisson(years * np.exp(eta / 2)),
    }


FLAGS = {
    "binomial": ["--target", "sold", "--ignore", "years,visits"],
    "poisson": [
        "--target",
        "visits",
        "--family",
        "poisson",
        "--exposure",
        "years",
        "--ignore",
        "sold",
    ],
}


def by_scikit_learn(columns, family, names):
    """R's BIC, the coefficients and the fitted means."""
    X = pd.get_dummies(pd.DataFrame(columns)[list(names)], drop_first=True, prefix_sep="=")
    close = {"solver": "newton-cholesky", "tol": 1e-12}
    if family == "binomial":
        y = columns["sold"] == "yes"
        model = LogisticRegression(C=1e15, **close).fit(X, y)
        means = model.predict_proba(X)[:, 1]
        likelihood = bernoulli.logpmf(y, means).sum()
    else:
        y, years = columns["visits"], columns["years"]
        model = PoissonRegressor(alpha=0, **close).fit(X, y / years, years)
        means = model.predict(X) * years
        likelihood = poisson.logpmf(y, means).sum()
    score = -2 * likelihood + (X.shape[1] + 1) * math.log(90)
    return score, dict(zip(X, model.coef_.ravel(), strict=True)), means


@pytest.mark.parametrize("family", FLAGS)
def test_a_fit_its_predictions_and_its_proof(run, write_table, columns, family, tmp_path):
    data, files = write_table(columns), ["--save", tmp_path / "m", "--proof", tmp_path / "p"]
    found = run("fit", data, *FLAGS[family], *files, "--json").json
    subsets = [s for k in (1, 2, 3) for s in itertools.combinations(["area", "zone", "noise"], k)]
    best = min(subsets, key=lambda names: by_scikit_learn(columns, family, names)[0])
    score, coefficients, means = by_scikit_learn(columns, family, best)
    assert (found["family"], found["selected"], found["proved"]) == (family, list(best), True)
    assert found["score"] == pytest.approx(score)
    assert found["coefficients"] == pytest.approx(coefficients, rel=1e-5)
    assert list(found["ratios"].values()) == pytest.approx(np.exp([*coefficients.values()]), 1e-5)
    assert (found["rss"], found["deviance"]) == (None, pytest.approx(2 * found["objective"]))

    lines = run("predict", tmp_path / "m", data).out.split()[1:]
    assert [float(line.split(",")[1]) for line in lines] == pytest.approx(means, rel=1e-5)
    checked = run("verify", tmp_path / "p", data, "--json").json
    assert (checked["optimal"], checked["family"]) == (True, family)
    assert checked["score"] == pytest.approx(score)
    other = write_table(
        columns | {"years": columns["years"] + 1, "sold": columns["sold"][::-1]}, "o"
    )
    assert run("verify", tmp_path / "p", other).status == 1


@pytest.mark.parametrize("family", FLAGS)
@pytest.mark.parametrize(
    "flags", ["--cv 3 --ridge 0,0.01", "-k 2 --no-intercept --negative area", "--interactions"]
)
def test_other_ways_to_choose_verify_too(run, write_table, columns, family, flags, tmp_path):
    data = write_table(columns | {"w": 1 + np.arange(90) % 2})
    flags = [*FLAGS[family], *flags.split(), "--weights", "w", "--proof", tmp_path / "p"]
    shown = run("fit", data, *flags).out
    assert {"binomial": "odds ratio", "poisson": "rate ratio"}[family] in shown
    assert "RSS" not in shown
    assert run("verify", tmp_path / "p", data, "--json").json["optimal"]


def test_the_event_is_named_and_can_be_changed(run, write_table, columns):
    command = ["fit", write_table(columns), *FLAGS["binomial"]]
    assert run(*command).out.startswith("sold = yes from 2 of 3 columns, on 90 rows, by logistic")
    yes, no = run(*command, "--json").json, run(*command, "--event", "no", "--json").json
    assert (yes["event"], no["event"]) == ("yes", "no")
    assert no["coefficients"] == pytest.approx({k: -v for k, v in yes["coefficients"].items()})
    with pytest.warns(Notice, match="logistic"):
        model = fit(columns, "sold", ignore="years,visits")
    classes = model.predict(columns, classes=True)
    assert classes.tolist() == np.where(model.predict(columns) > 0.5, "yes", "no").tolist()


def test_separation_names_the_column_and_a_ridge_ends_it(run, write_table, columns, tmp_path):
    data = write_table(columns | {"leak": (columns["sold"] == "yes") + columns["noise"] / 100})
    outcome = run("fit", data, *FLAGS["binomial"], "--json", "--report", tmp_path / "page.html")
    assert outcome.json["separating"] == ["leak"]
    assert "leak separates the two classes" in outcome.err
    assert "--ridge" in outcome.err
    assert None not in outcome.json["coefficients"].values()
    assert "Warning" not in outcome.err
    assert run("fit", data, *FLAGS["binomial"], "--ridge", 0.01, "--json").json["separating"] == []


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--target zone --family binomial", "a third value, '"),
        ("--target noise --family poisson", "Counts must not be negative, but 'noise' has '-"),
        ("--target visits --family poisson --exposure noise", "exposure must be positive"),
        ("--target sold --criterion cp", "--criterion cp is for least squares"),
        ("--target sold --stream", "needs all its rows"),
        ("--target sold --event maybe", "--event names 'maybe'"),
        ("--target sold --bounds area=0:1", "--bounds is for least squares"),
        ("--target zone --positive area", "no meaning for multinomial"),
    ],
)
def test_faults(run, write_table, columns, flags, words):
    assert words in run("fit", write_table(columns), *flags.split()).error


def test_a_table_too_large_to_hold_is_refused(run, write_table, columns, monkeypatch):
    monkeypatch.setattr("exactsubset.tables.limits.STREAM_PAST_CELLS", 300)
    assert "the limit is 300 values" in run("fit", write_table(columns), *FLAGS["binomial"]).error


def test_counts_that_vary_too_much_get_a_notice(run, write_table, columns):
    for factor in (1, 8):
        data = write_table(columns | {"visits": factor * columns["visits"]})
        assert ("--family negbin" in run("fit", data, *FLAGS["poisson"]).err) == (factor > 1)
