"""The commands relax, certify and recovery."""

import numpy as np
import pytest
from note_reference import printed_dcl, printed_pwg

from exactsubset import recovery


@pytest.fixture
def table(houses):
    return houses, "--target", "price", "--ignore", "zone"


def test_relax_is_on_the_data_that_fit_uses(run, table, house_columns):
    found = run("relax", *table, "-k", 3, "--ridge", 0.1, "--json").json
    X = np.column_stack([house_columns[name] for name in found["dcl"]["z"]])
    X, y = X - X.mean(axis=0), house_columns["price"] - house_columns["price"].mean()
    X, length = X / np.linalg.norm(X, axis=0), np.linalg.norm(y)
    small = np.linalg.qr(np.column_stack([X, y / length]), mode="r")  # the same problem, in 6 rows
    for method, printed in (("pwg", printed_pwg), ("dcl", printed_dcl)):
        expected = printed(small[:, :-1], small[:, -1], 3, 0.1) * length**2
        assert found[method]["lower_bound"] == pytest.approx(expected, rel=1e-6)
    fitted = run("fit", *table, "-k", 3, "--ridge", 0.1, "--json").json
    assert found["coefficients"] == pytest.approx(fitted["coefficients"])
    assert found["intercept"] == pytest.approx(fitted["intercept"])


def test_relax_shows_both_bounds_side_by_side(run, table):
    lines = run("relax", *table, "-k", 2, "--ridge", 0.1).out.splitlines()
    assert lines[0].split()[-2:] == ["PWG", "DCL"]
    assert "Best rounding: area, age" in lines


def test_without_a_ridge_only_dcl_is_shown(run, table):
    outcome = run("relax", *table, "-k", 2, "--json")
    assert outcome.json["pwg"] is None
    assert outcome.json["dcl"]["status"] == "converged"
    assert "--ridge" in outcome.err


def test_a_limit_is_reported(run, hard):
    outcome = run("relax", hard, "--target", "y", "-k", 9, "--time-limit", 0)
    assert outcome.status == 0
    assert "did not converge (time limit)" in outcome.err
    assert "Proved" not in outcome.out


def test_certify_says_yes_or_why_not(run, table):
    yes = run("certify", *table, "--support", "age,area", "--ridge", 0.1, "--json").json
    assert (yes["exact"], yes["support"]) == (True, ["area", "age"])
    assert yes["dcl"]["d"].keys() == {"area", "noise", "age", "rooms", "lot"}
    no = run("certify", *table, "--support", "area,lot")
    assert no.status == 0
    assert "DCL is not exact" in no.out
    assert "(age, lot)" in no.out
    assert run("certify", *table, "--support", "", "--json").json["k"] == 0


def test_bad_supports(run, table):
    assert "repeats age" in run("certify", *table, "--support", "age,area,Age").error
    assert "Did you mean 'area'" in run("certify", *table, "--support", "aera").error


def test_a_text_column_counts_once(run, houses):
    table = houses, "--target", "price", "--ridge", 0.1, "--json"
    found, fitted = (run(name, *table, "-k", 3).json for name in ("relax", "fit"))
    assert found["selected"] == fitted["selected"] == ["area", "zone", "age"]
    assert found["coefficients"] == pytest.approx(fitted["coefficients"])
    assert sum(found["dcl"]["z"].values()) == pytest.approx(3)
    assert run("certify", *table, "--support", "zone,age,area").json["exact"]
    no = run("certify", *table, "--support", "zone,age,lot").json
    assert (no["exact"], no["dcl"]["decided"], no["k"]) == (False, True, 3)


def test_recovery_writes_the_table_and_resumes(run, tmp_path):
    flags = "--p", 16, "--rho", "2.5", "--alpha", "2,4", "--trials", 8, "--jobs", 1
    first = run("recovery", "--out", tmp_path / "study", *flags)
    assert (first.status, first.err.strip()) == (0, "")
    last = (tmp_path / "study" / "recovery.csv").read_text().split()[-1].split(",")
    assert last[:4] == ["16", "2.5", "4", "8"]
    assert float(last[5]) == recovery(p=16, rho=2.5, alpha=4, trials=8)[0].dcl
    assert (tmp_path / "study" / "recovery-rho-2.5.png").exists()
    assert "kept 2 of 2 cells" in run("recovery", "--out", tmp_path / "study", *flags).err


def test_recovery_refuses_bad_flags(run, tmp_path, houses):
    assert "--p takes numbers" in run("recovery", "--out", tmp_path, "--p", "a,b").error
    assert "at least 4" in run("recovery", "--out", tmp_path, "--p", 2).error
    assert "at least 1" in run("recovery", "--out", tmp_path, "--trials", 0).error
    assert "--optimum" in run("recovery", "--out", tmp_path, "--node-limit", 5).error
    assert "is a file" in run("recovery", "--out", houses).error
