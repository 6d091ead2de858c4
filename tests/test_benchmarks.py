"""The benchmarks must catch a wrong answer, and count the peers fairly."""

import argparse
import math
import sys
from pathlib import Path

import numpy as np
import pytest
from sklearn.linear_model import LogisticRegression, PoissonRegressor

sys.path.append(str(Path(__file__).resolve().parents[1]))

from benchmarks import cases, criteria, fits, peer_report, peers, processes, tables
from benchmarks.peer_forms import FORMS
from benchmarks.suite import faults

CASE = cases.Case("core", "chain:30:8:2:0.5:2:0", 2, 0.0, 0.25)
RIGHT = {
    "status": "optimal",
    "objective": 0.25,
    "claimed": 0.25,
    "lower_bound": 0.25,
    "selected": 2,
}


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"claimed": 0.24}, "not that of the subset"),
        ({"objective": 0.3, "claimed": 0.3, "lower_bound": 0.3}, "above the known value"),
        ({"objective": 0.2, "claimed": 0.2, "lower_bound": 0.2}, "below the known optimum"),
        ({"lower_bound": 0.2}, "optimal with a gap"),
        ({"lower_bound": math.nan}, "above the objective"),
        ({"selected": 3}, "more than k"),
    ],
)
def test_the_suite_names_each_fault(changes, fault):
    assert faults(CASE, RIGHT) == []
    assert faults(CASE, RIGHT | {"status": "time_limit", "lower_bound": 0.1}) == []
    assert fault in " ".join(faults(CASE, RIGHT | changes))


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"claimed": -10.1}, "not that of the subset"),
        ({"objective": -9, "claimed": -9, "lower_bound": -9}, "above the known value"),
        ({"lower_bound": -10.1}, "proved with a gap"),
        ({"valid": False, "reason": "a leaf"}, "the proof fails: a leaf"),
    ],
)
def test_the_criteria_name_each_fault(changes, fault):
    case = tables.TableCase("core", "table", "gaussian", "bic", -10.0)
    right = {"status": "optimal", "objective": -10, "claimed": -10, "lower_bound": -10.005}
    assert criteria.faults(case, right) == []
    assert fault in " ".join(criteria.faults(case, right | changes))


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_refit_agrees_with_scikit_learn(family):
    blocks, _, y = tables.read(tables.TableCase("core", "generated", family, "bic"))
    X, options = np.column_stack([*blocks.values()]), {"fit_intercept": False, "tol": 1e-10}
    model = LogisticRegression(C=1 / 3, **options)
    if family == "poisson":
        model = PoissonRegressor(alpha=3 / len(y), **options)
    assert fits.fit(family, X, y, 3.0)[1] == pytest.approx(model.fit(X, y).coef_.ravel(), abs=1e-5)


def test_a_table_is_fitted_refitted_and_verified_in_a_child():
    case = tables.TableCase("core", "generated", "gaussian", "bic")
    report = processes.run("benchmarks.commands", case, {"time_limit": 60, "proof": True}, 600)
    assert criteria.faults(case, report) == []
    assert (report["status"], report["valid"]) == ("optimal", True)
    assert 0 < report["seconds"] < report["whole"]


def test_a_peer_that_is_missing_is_named(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RuntimeError, match="needs R, with the package BranchGLM"):
        peers.install("branchglm", tmp_path)


def test_the_ratio_counts_time_outs_but_not_errors_or_wrong_answers(tmp_path):
    rows = [
        "exactsubset,optimal,9,0.25",
        "exactsubset,optimal,0.5,0.25",
        "okridge,error,,",
        "leaps,limit,60,",
        "gurobi,optimal,1,0.26",
        "abess,heuristic,0.01,0.275",
    ]
    lines = [",".join(peer_report.FIELDS), *(f"{CASE.name},{row},60,," for row in rows)]
    (tmp_path / "peers.csv").write_text("\n".join(lines))
    judged = peer_report.judge(FORMS["size"], [CASE], peer_report.read(tmp_path / "peers.csv"))
    assert peer_report.speed_ratio(FORMS["size"], CASE, judged) == 120
    assert judged[CASE.name, "gurobi"]["status"] == "wrong"
    assert judged[CASE.name, "abess"]["excess"] == pytest.approx(0.1)


def test_cases_are_generated_where_the_shared_suite_is_absent(monkeypatch, tmp_path):
    monkeypatch.setattr(cases, "SUITE", tmp_path)
    parser = argparse.ArgumentParser()
    cases.add_arguments(parser)
    chosen = cases.select(parser.parse_args([]))
    assert not set(chosen) & set(cases.select(parser.parse_args(["--fresh"])))
    for case in chosen[:10]:
        X, y = cases.load(case)
        assert X.shape == tuple(map(int, case.data.split(":")[1:3]))
        assert np.linalg.norm(np.column_stack([X, y]), axis=0) == pytest.approx(1)


def test_a_child_that_overruns_is_killed_and_one_that_fails_says_why(tmp_path, monkeypatch):
    (tmp_path / "stuck.py").write_text("import time\nprint('ready', flush=True)\ntime.sleep(600)")
    (tmp_path / "broken.py").write_text("raise ValueError('no licence')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    assert processes.run("stuck", CASE, {}, 0.1) == {"status": "killed"}
    assert processes.run("broken", CASE, {}, 60)["note"] == "ValueError: no licence"
