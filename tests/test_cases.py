"""What people have tripped over in other tools, on made-up data. NumPy gives the right values."""

import itertools
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import exactsubset

HERE = Path(__file__).parent / "cases"
pytestmark = pytest.mark.filterwarnings("ignore")


def read(name, **options):
    return pd.read_csv(HERE / name, **options)


def fit(data, target=None, **options):
    return exactsubset.fit(HERE / data if isinstance(data, str) else data, target, **options)


def noticed(function):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(), " ".join(str(one.message) for one in caught)


def dummies(*columns):
    return np.hstack([pd.get_dummies(pd.Series(one)).to_numpy(float) for one in columns])


def glm(columns, y, family="gaussian", weights=None, offset=0.0):
    """The fitted means, by reweighted least squares, with an intercept."""
    y = np.asarray(y, float)
    X = np.column_stack([np.ones(len(y)), *columns]).astype(float)
    w = np.ones(len(y)) if weights is None else np.asarray(weights, float)
    offset = np.asarray(offset, float)
    if family == "gaussian":
        return X @ np.linalg.lstsq(X * np.sqrt(w)[:, None], y * np.sqrt(w), rcond=None)[0]
    logistic = family == "binomial"
    mu = (y + 0.5) / 2 if logistic else y + 0.1
    eta = np.log(mu / (1 - mu) if logistic else mu)
    for _ in range(40):
        v = mu * (1 - mu) if logistic else mu
        s = np.sqrt(w * v)
        working = (eta - offset + (y - mu) / v) * s
        eta = X @ np.linalg.lstsq(X * s[:, None], working, rcond=1e-11)[0] + offset
        mu = 1 / (1 + np.exp(-eta)) if logistic else np.exp(eta)
    return mu


def deviance(y, mu, family, weights=1.0):
    y, w = np.asarray(y, float), np.asarray(weights, float)
    if family == "binomial":
        return -2 * np.sum(w * (y * np.log(mu) + (1 - y) * np.log(1 - mu)))
    return 2 * np.sum(w * (y * np.log(np.where(y > 0, y, 1) / mu) - (y - mu)))


def best_by_bic(table, terms, y, family, weights=1.0, offset=0.0):
    """Tries every subset that keeps to hierarchy."""

    def columns(term):
        if table[term.split(":")[0]].dtype.kind == "f":
            return table[term]
        return dummies(table[term.split(":")].agg("|".join, axis=1))

    scores, w = {}, np.ones(len(y)) * np.asarray(weights)
    for size in range(len(terms) + 1):
        for subset in itertools.combinations(terms, size):
            if all(part in subset for term in subset for part in term.split(":")):
                X = [columns(term) for term in subset]
                rank = np.linalg.matrix_rank(np.column_stack([np.ones(len(y)), *X]))
                mu = glm(X, y, family, w, offset)
                scores[subset] = deviance(y, mu, family, w) + rank * np.log(len(y))
    return min(scores, key=scores.get)


def same(got, right):
    got, right = np.asarray(got, float).ravel(), np.asarray(right, float).ravel()
    assert got.shape == right.shape, f"{got.size} values, not {right.size}"
    at = np.flatnonzero(~np.isclose(got, right, rtol=1e-4, atol=1e-4))
    assert not at.size, (
        f"{at.size} of {got.size} values differ, such as {got[at[0]]:.4f} for {right[at[0]]:.4f}"
    )


def chooses(model, right):
    assert set(model.selected) == set(right), f"chose {model.selected}, not {list(right)}"


def has(model, **right):
    got = {key: model.to_dict()[key] for key in right}
    assert got == right, f"got {got}, not {right}"


def test_count_weights_cv():
    """A row with the count n stands for n people, among whom the ward plainly matters."""
    model = fit("count_table.csv", "cured", weights="n", cv=10)
    assert "ward" in model.selected, f"chose {model.selected}, without ward"


def test_count_weights_assess():
    t = read("count_table.csv")
    y = t.cured == "yes"
    right = deviance(y, glm([dummies(t.ward)], y, "binomial", t.n), "binomial", t.n) / 2 / t.n.sum()
    got = fit("count_table.csv", "cured", weights="n", assess=10).to_dict()["assessment"]["metrics"]
    assert abs(got["log_loss"] - right) < 0.03, f"got {got}, but the log loss is about {right:.3f}"


def test_relative_weights_scale():
    """Relative weights mean the same in any unit."""
    t = read("survey.csv")
    right = best_by_bic(t, list(t)[:6], t.voted == "yes", "binomial", t.wt / t.wt.mean())
    chooses(fit("survey.csv", "voted", weights="wt"), right)


def test_saturated_counts():
    t = read("sites.csv")
    right = best_by_bic(t, ["site"], t.cases, "poisson", offset=np.log(t.years))
    options = {"family": "poisson", "exposure": "years", "criterion": "bic", "categorical": "site"}
    chooses(fit("sites.csv", "cases", **options), right)


def test_contingency_table_size_cap():
    t = read("loglinear.csv")
    terms = ["result", "sex", "school", "result:sex", "result:school", "sex:school"]
    model = fit(
        "loglinear.csv", formula="n ~ (result + sex + school)^2", family="poisson", criterion="bic"
    )
    chooses(model, best_by_bic(t, terms, t.n, "poisson"))


def test_na_code_in_labelled_predictor():
    t = read("labelled_codes.csv")
    has(fit("labelled.sav", formula="y ~ x + region", na="9"), rows_used=int((t.region != 9).sum()))


def test_na_code_in_labelled_target():
    has(fit("labelled.sav", formula="owns ~ x", na="9"), family="binomial", event="Yes")


def test_factor_added_and_number_removed():
    t = read("plain.csv")
    model = fit("plain.csv", formula="y ~ . + factor(grade) - grade - z")
    same(model.predict(t), glm([t.x, t.flag, dummies(t.grade)], t.y))


def test_codes_that_differ_by_zeros():
    t = read("codes.csv", dtype={"dx": str})
    same(fit("codes.csv", "y").predict(HERE / "codes.csv"), glm([t.x, dummies(t.dx)], t.y))


def test_predicted_classes_keep_their_type():
    t = read("classes.csv")[["x", "sick"]]
    got = fit(t, "sick", family="binomial").predict(t, classes=True)
    right = (glm([t.x], t.sick, "binomial") > 0.5).astype(int)
    assert (got == right).all(), f"got {list(got[:3])}, not {right[:3].tolist()}"


def test_estimator_integer_names_reordered():
    t = read("plain.csv")
    X = pd.DataFrame(t[["x", "flag"]].to_numpy())
    estimator = exactsubset.BestSubsetRegressor(2).fit(X, t.y)
    same(estimator.predict(X), glm([t.x, t.flag], t.y))
    with pytest.raises(ValueError, match="same order"):
        estimator.predict(X[[1, 0]])


def test_categorical_of_dates():
    t = read("plain.csv")
    wave = pd.to_datetime(t.grade.map({1: "2021-01-01", 2: "2021-02-01", 3: "2021-03-01"}))
    frame = t[["x", "y"]].assign(wave=wave.astype("category"))
    same(fit(frame, "y", k=2).predict(frame), glm([t.x, dummies(t.grade)], t.y))


def test_declared_level_named_like_missing():
    t = read("plain.csv")
    frame = t[["x", "y"]].assign(
        allele=pd.Categorical.from_codes(t.grade - 1, ["wild", "null", "het"])
    )
    has(fit(frame, "y"), rows_used=len(t))


def test_event_follows_the_stored_order():
    """The file codes Survived as 0 and Died as 1."""
    has(fit("labelled.sav", formula="died ~ x"), event="Died")


def test_two_numbers_get_a_hint():
    """As a target of 0 and 1 does."""
    model, notes = noticed(lambda: fit("classes.csv", formula="status ~ x"))
    assert model.to_dict()["family"] == "binomial" or "binomial" in notes, (
        "least squares, and no hint"
    )


def test_predict_booleans_as_numbers():
    t = read("plain.csv")[["x", "flag", "y"]]
    same(fit(t.astype({"flag": bool}), "y").predict(t), glm([t.x, t.flag], t.y))


def test_predict_codes_for_labels():
    t = read("labelled_codes.csv")
    model = fit("labelled.sav", formula="y ~ x + region", k=2)
    same(model.predict(HERE / "labelled_codes.csv"), glm([t.x, dummies(t.region)], t.y))


def test_successes_out_of_trials():
    t = read("trials.csv")
    model = fit("trials.csv", formula="cbind(dead, alive) ~ dose", family="binomial")
    same(model.predict(t), glm([t.dose], t.dead / (t.dead + t.alive), "binomial", t.dead + t.alive))


def test_comparison_as_the_target():
    t = read("classes.csv")
    model = fit("classes.csv", formula="I(stage > 0) ~ x", family="binomial")
    same(model.predict(t), glm([t.x], t.stage > 0, "binomial"))


def test_factor_as_the_target():
    t = read("classes.csv")
    same(fit("classes.csv", formula="factor(sick) ~ x").predict(t), glm([t.x], t.sick, "binomial"))


def test_two_classes_in_several_spellings():
    t = read("classes.csv")
    model = fit("classes.csv", formula="answer ~ x")
    same(model.predict(t), glm([t.x], t.answer.str[0].str.lower() == "y", "binomial"))


def test_zero_exposure_with_zero_count():
    t = read("rates.csv").query("service > 0")
    model = fit("rates.csv", formula="faults ~ x", family="poisson", exposure="service")
    same(model.predict(t), glm([t.x], t.faults, "poisson", offset=np.log(t.service)))


def test_offset_in_the_formula():
    t = read("rates.csv")
    model = fit("rates.csv", formula="claims ~ x + offset(log(months))", family="poisson")
    same(model.predict(t), glm([t.x], t.claims, "poisson", offset=np.log(t.months)))


def test_exposure_or_weight_as_a_term():
    t = read("rates.csv")
    model = fit(
        "rates.csv", formula="claims ~ x + log(months)", family="poisson", exposure="months", k=2
    )
    same(model.predict(t), glm([t.x, np.log(t.months)], t.claims, "poisson"))


def test_usual_formula_functions():
    t = read("plain.csv")
    same(fit("plain.csv", formula="y ~ poly(x, 2)").predict(t), glm([t.x, t.x**2], t.y))


def test_conditions_in_a_formula():
    t = read("plain.csv")
    model = fit("plain.csv", formula="y ~ x + (grade == 2)", k=2)
    same(model.predict(t), glm([t.x, t.grade == 2], t.y))


def test_spaces_then_a_tab_and_a_quoted_name():
    t = read("cars.data", sep=r"\s+", header=None)
    model = fit("cars.data", "V1", header_row=0, k=1)
    same(model.to_dict()["rss"], ((t[0] - glm([t[2]], t[0])) ** 2).sum())


def test_predict_one_row():
    t = read("plain.csv")[["x", "flag", "y"]]
    same(fit(t, "y").predict(t.iloc[0]), glm([t.x, t.flag], t.y)[0])


def test_estimator_with_durations():
    t = read("plain.csv")
    X = pd.DataFrame({"x": t.x, "stay": pd.to_timedelta(t.flag, unit="D")})
    same(exactsubset.BestSubsetRegressor(2).fit(X, t.y).predict(X), glm([t.x, t.flag], t.y))


def test_two_level_column_names():
    t = read("plain.csv")[["x", "flag", "y"]]
    frame = t.set_axis(
        pd.MultiIndex.from_tuples([("x", "mean"), ("x", "max"), ("y", "mean")]), axis=1
    )
    same(fit(frame, ("y", "mean")).predict(frame), glm([t.x, t.flag], t.y))
