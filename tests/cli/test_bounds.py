"""--bounds and --sum-to, against enumeration with SciPy; and the rules on curves."""

import itertools

import numpy as np
import pytest
from patients import patients
from scipy.optimize import minimize

import exactsubset

pytestmark = pytest.mark.filterwarnings("ignore::exactsubset.Notice")


@pytest.fixture
def returns():
    rng = np.random.default_rng(3)
    X = (rng.normal(size=(80, 6)) + rng.normal(size=(80, 1))) * [1, 2, 1, 3, 1, 0.5]
    index = X @ [0.6, 0.3, 0.2, -0.1, 0, 0.05] + rng.normal(size=80) / 5
    return dict(zip("ABCDEF", X.T.round(4), strict=True)) | {"index": index.round(4)}


def least_rss(columns, names, ranges, total):
    X, y = np.column_stack([columns[name] for name in names]), columns["index"]
    X, y = X - X.mean(axis=0), y - y.mean()
    found = minimize(
        lambda coef: np.square(y - X @ coef).mean(),
        np.full(len(names), 0.3),
        method="SLSQP",
        bounds=[ranges.get(name, (None, None)) for name in names],
        constraints=[] if total is None else {"type": "eq", "fun": lambda b: b.sum() - total},
        tol=1e-13,
    )
    return len(y) * found.fun if found.success else np.inf


@pytest.mark.parametrize(
    ("flags", "ranges", "total"),
    [
        ("--bounds A=0:0.2", {"A": (0, 0.2)}, None),
        ("--sum-to 1", {}, 1),
        (
            "--bounds A,B=:0.25,D=0.1: --sum-to -1",
            {"A": (None, 0.25), "B": (None, 0.25), "D": (0.1, None)},
            -1,
        ),
        (
            "--bounds 0.1:0.4 --bounds A=0:0.5 --sum-to 1",
            dict.fromkeys("BCDEF", (0.1, 0.4)) | {"A": (0, 0.5)},
            1,
        ),
    ],
)
def test_the_best_subset_and_its_proof(run, write_table, returns, flags, ranges, total, tmp_path):
    data, proof = write_table(returns), tmp_path / "p"
    command = ["fit", data, "--target", "index", *flags.split(), "--proof", proof, "--json"]
    subsets = [one for k in (1, 2, 3) for one in itertools.combinations("ABCDEF", k)]
    best = min(least_rss(returns, one, ranges, total) for one in subsets)
    assert run(*command, "-k", 3).json["rss"] == pytest.approx(best, rel=1e-6)
    tuned = [["--ridge", "auto", "-k", 2, "--cv", 2]] * (not ranges)
    for size in (["-k", 3], [], ["--cv", 3, "--importance"], *tuned):
        found, checked = run(*command, *size).json, run("verify", proof, data, "--json").json
        assert (checked["optimal"], checked["rules"]) == (True, found["rules"])
        assert total is None or sum(found["coefficients"].values()) == pytest.approx(total)
        for name, value in found["coefficients"].items():
            assert value == np.clip(value, *ranges.get(name, (-np.inf, None)))


def test_python_takes_pairs(returns):
    every = exactsubset.fit(returns, "index", k=2, bounds=(0, 0.2))
    assert list(every.coefficients.values()) == pytest.approx([0.2, 0.2])
    named = exactsubset.fit(returns, "index", k=3, bounds={"A": (None, 0.1)}, include="A")
    assert named.coefficients["A"] == pytest.approx(0.1)
    assert "of at most 0.1" in named.summary()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--bounds A=1:0", "a low and a high end"),
        ("--bounds A=1", "a low and a high end"),
        ("--bounds A=nan:1", "a low and a high end"),
        ("--bounds Z=0:1", "--bounds names 'Z'"),
        ("--bounds A=0:1,A=0:2", "two ranges"),
        ("--bounds A=0.1:1 --negative A", "'A'"),
        ("--sum-to inf", "finite"),
        ("--sum-to 1 --curves", "no --curves"),
        ("--sum-to 1 --bounds 0:0.2 -k 3", "no allowed subset"),
    ],
)
def test_faults(run, write_table, returns, flags, words):
    assert words in run("fit", write_table(returns), "--target", "index", *flags.split()).error


@pytest.mark.parametrize(
    ("flags", "selected", "curved"),
    [
        ("--budget 2", ["age", "dose"], ["dose"]),
        ("--at-most 1:dose,ward,noise", ["age", "dose"], ["dose"]),
        ("-k 1 --include dose", ["dose"], ["dose"]),
        ("-k 2 --include dose --positive dose", ["age", "dose"], []),
    ],
)
def test_a_curved_column_counts_once_in_rules(run, tmp_path, flags, selected, curved):
    data, proof = tmp_path / "t.csv", tmp_path / "p"
    patients("gaussian").to_csv(data, index=False)
    command = ["fit", data, "--target", "level", "--curves", *flags.split(), "--proof", proof]
    found, checked = run(*command, "--json").json, run("verify", proof, data, "--json").json
    assert (found["selected"], [one for one in found["curved"] if one != "age"]) == (
        selected,
        curved,
    )
    assert (checked["optimal"], checked["selected"]) == (True, selected)
    assert checked["rules"] == found["rules"]
