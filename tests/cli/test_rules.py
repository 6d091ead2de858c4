"""Terms and rules by name."""

import itertools
import math
import re

import numpy as np
import pytest

NAMES = ["area", "noise", "zone", "age", "rooms", "lot"]


def bic(columns, terms):
    """With the coefficients of the terms' columns, after the intercept."""

    def part(name):
        if name == "zone":
            return [columns[name] == level for level in ("north", "west")]
        return [columns[name[2:-4]] ** 2 if name.startswith("I(") else columns[name]]

    products = [p for t in terms for p in itertools.product(*map(part, t.split(":")))]
    X = np.column_stack([np.ones(90), *(np.prod(one, axis=0) for one in products)])
    coef = np.linalg.lstsq(X, columns["price"])[0]
    rss = np.square(columns["price"] - X @ coef).sum()
    return 90 * math.log(rss / 90) + X.shape[1] * math.log(90), coef[1:]


def best(columns, terms, allowed):
    subsets = (s for size in range(len(terms) + 1) for s in itertools.combinations(terms, size))
    return list(min(filter(allowed, subsets), key=lambda subset: bic(columns, subset)[0]))


@pytest.fixture
def proved(run, tmp_path):
    def proved(data, *flags):
        fit = run(
            "fit", data, "--target", "price", "--json", "--proof", tmp_path / "p", *flags
        ).json
        checked = run("verify", tmp_path / "p", data, "--json").json
        assert fit["proved"]
        assert checked["optimal"]
        assert (checked["selected"], checked["rules"]) == (fit["selected"], fit["rules"])
        for conclusion in (fit["conclusion"], checked["conclusion"]):
            assert ("meets the rules" in conclusion) == bool(fit["rules"])
        return fit, run("verify", tmp_path / "p", data).out

    return proved


@pytest.mark.parametrize(
    ("flags", "allowed", "words"),
    [
        ("--at-most 1:zone,age", lambda s: not {"zone", "age"} <= {*s}, "at most 1 of zone, age"),
        ("--at-most 0:area", lambda s: "area" not in s, "at most 0 of area"),
        (
            "--requires age:lot,noise",
            lambda s: "age" not in s or {"lot", "noise"} <= {*s},
            "age only with lot",
        ),
        ("--budget 2", lambda s: len(s) <= 2, "each column costs 1"),
        (
            "--cost area=2.5,zone=0 --budget 3",
            lambda s: len(s) + 1.5 * ("area" in s) - ("zone" in s) <= 3,
            "area costs 2.5",
        ),
        (
            "--include rooms --at-most 1:rooms,area --requires rooms:zone",
            lambda s: {"rooms", "zone"} <= {*s} and "area" not in s,
            "rooms only with zone",
        ),
    ],
)
def test_rules_agree_with_enumeration(proved, houses, house_columns, flags, allowed, words):
    fit, shown = proved(houses, *flags.split())
    assert fit["selected"] == best(house_columns, NAMES, allowed)
    assert re.search(f"^rule .*{words}", shown, re.M)


def test_signs_agree_with_enumeration(proved, houses, house_columns):
    fit, shown = proved(houses, "--positive", "age", "--negative", "area", "--ignore", "zone")

    def allowed(subset):
        coef = dict(zip(subset, bic(house_columns, subset)[1], strict=True))
        return coef.get("age", 0) >= 0 >= coef.get("area", 0)

    assert fit["selected"] == best(house_columns, [n for n in NAMES if n != "zone"], allowed)
    assert "no negative coefficient for age" in shown


@pytest.mark.parametrize("hierarchy", [True, False])
def test_interactions_agree_with_enumeration(proved, write_table, house_columns, hierarchy):
    columns = {name: house_columns[name] for name in ("noise", "zone", "age", "price")}
    columns["price"] = columns["price"] + columns["noise"] * columns["age"]
    terms = [
        "noise",
        "zone",
        "age",
        "I(noise**2)",
        "I(age**2)",
        "noise:zone",
        "noise:age",
        "zone:age",
    ]

    def allowed(subset):
        return not hierarchy or set(re.findall("noise|zone|age", " ".join(subset))) <= set(subset)

    flags = ["--interactions", "--hierarchy" if hierarchy else "--no-hierarchy"]
    fit, shown = proved(write_table(columns), *flags)
    assert fit["selected"] == best(columns, terms, allowed)
    score, coef = bic(columns, fit["selected"])
    assert [fit["score"], *fit["coefficients"].values()] == pytest.approx([score, *coef])
    assert ("noise" in fit["selected"]) == ("only with its parents" in shown) == hierarchy


@pytest.mark.parametrize(
    "flags",
    [
        "--formula log(price)~area*zone+log(age) --requires zone:area:log(age) -k 3",
        "--formula price~area*age+zone --missing fill --cv 3 --ridge 0,0.1",
        "--formula price~area*age+zone --missing fill --cv 3 --stream",
        "--no-intercept --weights lot --criterion cp",
        "--holdout 0.25 --missing fill --seed 3",
    ],
)
def test_proofs_verify_however_the_table_was_prepared(proved, write_table, house_columns, flags):
    data = write_table(house_columns | {"age": ["", *house_columns["age"][1:]]})
    fit, shown = proved(data, *flags.split())
    assert re.search(f"^target +{re.escape(fit['response'])}, by least", shown, re.M)
    assert ("no intercept" in shown) == ("--no-intercept" in flags)
    assert ("held out" in shown) == ("--holdout" in flags)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (
            "--at-most 1:area,aeg",
            "--at-most names 'aeg', but there is no such column. Did you mean 'age'",
        ),
        ("--at-most area,age", "as in 1:A,B"),
        ("--requires area", "takes A:B"),
        ("--requires area:pirce", "--requires names 'pirce'"),
        ("--positive price", "'price', which is not a predictor"),
        ("--negative age --ignore age", "'age', which is named in --ignore"),
        ("--positive age --negative age", "'age' is in both"),
        ("--cost area=2", "--cost needs --budget"),
        ("--cost area=-1 --budget 2", "--cost of 'area'"),
        ("--cost area=1,age --budget 2", "'age' has no cost"),
        ("--budget -1", "--budget"),
        ("--include area,age --at-most 1:age,area", "'area', 'age', but --at-most allows 1"),
        ("--include area --requires area:lot --at-most 0:lot", "'lot' (required by another)"),
        ("--include area --cost area=3 --budget 2", "'area', at a cost of 3"),
        ("--interactions --include age:area -k 2", "3 columns, more than -k 2"),
        ("--no-hierarchy", "needs --formula or --interactions"),
        ("--formula price~log(noise)", "(data row"),
    ],
)
def test_faults_name_the_column(run, houses, flags, words):
    assert words in run("fit", houses, "--target", "price", *flags.split()).error
