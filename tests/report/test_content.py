"""What a reader is told of a fit, against the model's own predictions and against peers."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.metrics import confusion_matrix

from exactsubset import fit, plots

pytestmark = pytest.mark.filterwarnings("ignore::exactsubset.Notice")


def people(n=400, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.normal(50, 10, n).round(),
            "smoker": rng.choice(["no", "yes"], n),
            "noise": rng.normal(size=n),
        }
    )
    return frame, (0.08 * (frame["age"] - 50) + (frame["smoker"] == "yes")).to_numpy(), rng


def table_of(family):
    """A table with the target y, and the options that fit it."""
    frame, eta, rng = people()
    options = {"family": family}
    if family == "cox":
        time, end = rng.exponential(100 * np.exp(-eta)), rng.exponential(200, len(eta))
        frame = frame.assign(y=np.minimum(time, end).round(1), died=1 * (time < end))
        return frame, options | {"status": "died"}
    grades = np.digitize(eta + rng.logistic(size=len(eta)), [0, 1.5])
    frame["y"] = {
        "gaussian": eta + rng.normal(size=len(eta)),
        "binomial": np.where(grades == 2, "yes", "no"),
        "negbin": rng.poisson(rng.gamma(2, np.exp(eta) / 2)),
        "gamma": rng.gamma(4, np.exp(eta) / 4),
        "ordinal": np.array(["low", "mid", "top"])[grades],
        "multinomial": np.array(["low", "mid", "top"])[grades],
    }[family]
    return frame, options | ({"order": ["low", "mid", "top"]} if family == "ordinal" else {})


def cases(**columns):
    return pd.DataFrame({"age": 50, "smoker": "no", "noise": 0.0} | columns)


def sentence_on(model, name):
    (sentence,) = (one for one in model.to_dict()["in_plain_units"] if one.startswith(name))
    assert sentence in " ".join(model.summary().split())
    return sentence


def figure_in(sentence):
    return float(re.search(r"with (?:a rise of )?([\d.]+)", sentence)[1])


def drawn(plot, *arguments):
    return plot(*arguments, ax=Figure().add_subplot())


@pytest.mark.parametrize(
    ("family", "change", "words"),
    [
        ("gaussian", lambda a, b: b - a, "a rise of .* in y"),
        ("binomial", lambda a, b: b / (1 - b) / (a / (1 - a)), "times the odds of y = yes"),
        ("negbin", lambda a, b: b / a, "times the rate of y"),
        ("gamma", lambda a, b: b / a, "times the mean"),
        ("cox", lambda a, b: b / a, "times the hazard"),
        ("ordinal", lambda a, b: (1 / b[0] - 1) / (1 / a[0] - 1), "odds of a higher grade"),
        ("multinomial", lambda a, b: b[2] / b[0] / (a[2] / a[0]), "y = top over low"),
    ],
)
def test_a_sentence_says_what_the_model_predicts(family, change, words):
    frame, options = table_of(family)
    model = fit(frame, "y", k=2, **options)
    age, smoker = sentence_on(model, "age: each 10 more"), sentence_on(model, "smoker")
    assert re.search(words, age)
    assert figure_in(age) == pytest.approx(change(*model.predict(cases(age=[50, 60]))), rel=0.05)
    expected = change(*model.predict(cases(smoker=["no", "yes"])))
    assert figure_in(smoker) == pytest.approx(expected, rel=0.05)
    assert "yes, against no" in smoker


def test_logs_are_told_as_ratios_and_products_not_at_all():
    frame = table_of("gamma")[0]
    model = fit(frame, formula="log(y) ~ log(age) + smoker*noise", k=4)
    (sentence,) = model.to_dict()["in_plain_units"]
    assert re.fullmatch(r"age: twice as much goes with [\d.]+ times the typical y\.", sentence)
    assert figure_in(sentence) == pytest.approx(2 ** model.coefficients["log(age)"], rel=0.05)
    assert "smoker, noise enter products" in model.summary()


def test_a_curve_is_drawn_in_the_columns_own_units():
    frame, _, rng = people()
    frame["y"] = ((frame["age"] - 50) / 10) ** 2 + rng.normal(0, 0.3, len(frame))
    model = fit(frame, "y", curves=True, k=1)
    record = model.to_dict()
    assert record["selected"] == record["curved"] == ["age"]
    assert re.search(r"to (49|50|51) goes with a fall .* with a rise", sentence_on(model, "age"))
    assert "at most 1 column (straight or curved) has" in record["conclusion"]
    x, y = drawn(plots.plot_effect, model, "age").lines[0].get_data()
    middle = model.predict(cases(age=[frame["age"].quantile(0.5, "lower")]))
    assert y == pytest.approx(model.predict(cases(age=x)) - middle)
    with pytest.raises(ValueError, match="those that it has are of age"):
        plots.plot_effect(model, "noise")


def test_with_a_holdout_the_sentences_are_of_the_table_to_quote():
    model = fit(table_of("gaussian")[0], "y", holdout=0.3)
    held_out = model.to_dict()["inference"]["coefficients"]["smoker=yes"]
    figures = [float(one) for one in re.findall(r"\d+\.\d+", sentence_on(model, "smoker"))]
    assert figures == pytest.approx(
        [held_out[key] for key in ("estimate", "low", "high")], rel=0.005
    )
    assert "Quote the held-out table" in model.summary()


def test_cut_points_have_the_sign_of_polr():
    frame, options = table_of("ordinal")
    model = fit(frame, "y", k=2, **options)
    cuts = model.to_dict()["cut_points"]
    lowest = model.predict(cases(age=[50]))[0, 0]
    terms = 50 * model.coefficients["age"]
    assert np.log(lowest / (1 - lowest)) == pytest.approx(cuts["low | mid"] - terms)
    assert re.search(rf"\(cut point low \| mid\) +{cuts['low | mid']:.6g}", model.summary())


@pytest.mark.parametrize(("family", "threshold"), [("binomial", 0.2), ("multinomial", None)])
def test_an_accuracy_comes_with_that_of_the_commonest_class(family, threshold):
    frame, options = table_of(family)
    model = fit(frame, "y", threshold=threshold, **options)
    chances, classes = model.predict(frame), np.unique(frame["y"])
    called = classes[chances.argmax(axis=1) if threshold is None else 1 * (chances > threshold)]
    assert model.to_dict()["confusion"]["counts"] == confusion_matrix(frame["y"], called).tolist()
    shares = frame["y"].value_counts(normalize=True)
    assert (
        f"Accuracy is {(called == frame['y']).mean():.1%}, where always saying {shares.index[0]} "
        f"gets {shares.iloc[0]:.1%}"
    ) in " ".join(model.summary().split())


@pytest.mark.parametrize(
    ("family", "phrases"),
    [
        (
            "cox",
            ["hazard ratio", "concordance", "high risk", "Kaplan-Meier curves of the cross"],
        ),
        ("multinomial", ["always saying", "Calibration", "sums to 0", "age, for mid"]),
        ("ordinal", ["cut point mid | top", "always saying", "Calibration"]),
        ("negbin", ["rate ratio", "This is for theta = "]),
    ],
)
def test_each_family_has_its_own_page(family, phrases, tmp_path):
    frame, options = table_of(family)
    few = {"stability": 0, "assess": 2, "holdout": 0.3}
    fit(frame, "y", report=tmp_path / "page.html", **few, **options)
    text = re.sub("<[^>]*>", "", (tmp_path / "page.html").read_text("utf-8"))
    assert [phrase for phrase in phrases if phrase.lower() not in text.lower()] == []
    assert ("(intercept)" in text) == (family in ("multinomial", "negbin"))


def test_a_target_that_follows_from_others_is_the_first_line():
    frame, _, rng = people()
    frame["net pay"], frame["tax"] = rng.normal(size=(2, len(frame)))
    model = fit(frame.assign(y=frame["net pay"] + frame["tax"]), "y")
    shown = " ".join(model.summary().split())
    assert shown.startswith("Warning: y follows exactly from net pay and tax.")
    assert "--ignore 'net pay,tax'" in model.to_dict()["warnings"][0]


def test_hints_name_the_flag_to_try():
    def notices(frame, **options):
        return " ".join(fit(frame, "y", **options).to_dict()["notices"])

    assert "--family negbin" in notices(table_of("negbin")[0], family="poisson")
    assert "--family gamma" in notices(table_of("gamma")[0])
    frame = table_of("gaussian")[0]
    assert not notices(frame)
    frame["rare"] = 1 * (frame.index == 7)
    frame.loc[7, "y"] += 9
    assert re.search("fragile: the coefficient of rare .* --ridge auto", notices(frame))


def test_tuning_is_not_called_proved():
    record = fit(table_of("gaussian")[0], "y", ridge="auto").to_dict()
    assert (record["criterion"], record["choice_proved"], record["proved"]) == ("cv", False, True)
    assert re.search(
        rf"tuned the ridge \(.*\) and the size \({record['k']}\).* is an estimate.* Proved best",
        record["conclusion"],
    )


def test_the_leverage_plot_numbers_rows_as_a_spreadsheet_does(tmp_path):
    frame = table_of("gaussian")[0]
    frame.loc[3, "y"], frame.loc[20, ["age", "y"]] = np.nan, (120, -20)
    lines = ["A title", "", *frame.to_csv(index=False).splitlines()]
    (tmp_path / "t.csv").write_text("\n".join(lines))
    first = drawn(plots.plot_leverage, fit(tmp_path / "t.csv", "y", k=2)).texts[0].get_text()
    assert lines[int(first) - 1].startswith("120.0,")


def test_twins_are_one_row_and_each_keeps_its_own_price_in_json():
    frame = table_of("gaussian")[0]
    frame["months"] = 12 * frame["age"] + np.random.default_rng(1).normal(0, 0.1, len(frame))
    model = fit(frame, "y", importance=True)
    (entry,) = (one for one in model.to_dict()["importance"] if one["twins"])
    both = fit(frame, "y", ignore=["age", "months"]).score - model.score
    assert entry["price"] < 2 < entry["joint_price"] == pytest.approx(both)
    assert re.search("(age / months|months / age) is the hardest", model.summary())
    assert "can go" not in model.summary()


def test_a_long_table_of_sizes_is_cut_short():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(rng.normal(size=(300, 30))).add_prefix("x")
    frame["y"] = frame.iloc[:, :15].sum(axis=1) + rng.normal(0, 0.5, 300)
    model = fit(frame, "y")
    sizes = [
        int(k) for k in re.findall(r"^[ *]*(\d+) +[\d,.]+ +[01]\.\d{4}", model.summary(), re.M)
    ]
    k = len(model.selected)
    assert sizes == [*range(5), *range(k - 3, k + 4)]


def test_many_classes_go_on_below_and_lose_no_number():
    frame = table_of("gaussian")[0]
    frame["y"] = [f"class {code:02}" for code in pd.qcut(frame["y"], 12, labels=False)]
    model = fit(frame, "y", k=1)
    lines = model.summary().splitlines()
    shown = [word for line in lines if line.startswith("age  ") for word in line.split()[1:]]
    assert shown == [f"{value:.4g}" for value in model.coefficients["age"].values()]
    assert max(map(len, lines)) <= 100


def test_the_confusion_table_ignores_the_unit_of_relative_weights():
    frame, options = table_of("binomial")
    weights = np.random.default_rng(0).uniform(0.1, 2, len(frame))
    small, large = (
        fit(frame.assign(w=unit * weights), "y", weights="w", **options).to_dict()["confusion"]
        for unit in (1e-3, 1e3)
    )
    assert np.array(small["counts"]) == pytest.approx(np.array(large["counts"]))
    assert np.sum(small["counts"]) == pytest.approx(len(frame))
