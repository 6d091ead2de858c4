import csv
import json
import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import binomtest, fisher_exact
from support import enumerate_subsets, shared

from exactsubset import certify, gaussian_ensemble, recovery
from exactsubset.experiments import store, study, trials
from exactsubset.experiments.cells import Conditions
from exactsubset.experiments.figures import wilson_interval

SMALL = {"p": [12, 16], "rho": [2, 6], "alpha": [2, 4], "trials": 10}
ONE = {"p": 12, "rho": 2, "alpha": 3, "trials": 10}


@pytest.fixture
def computed(monkeypatch):
    """The cells that are run rather than read."""
    cells = []

    def spy(shared, batch):
        cells.extend(batch)
        return trials.run_cells(shared, batch)

    monkeypatch.setattr(study, "run_cells", spy)
    return cells


def test_the_ensemble():
    X, y, coef = gaussian_ensemble(4000, 40, 20, noise=3, magnitude=0.5, seed=0)
    assert X.shape == (4000, 40)
    assert (X.mean(), X.std()) == pytest.approx((0, 1), abs=0.01)
    assert np.count_nonzero(coef) == 20
    assert set(coef) == {-0.5, 0, 0.5}
    assert (y - X @ coef).std() == pytest.approx(3, rel=0.05)
    assert np.array_equal(y, gaussian_ensemble(4000, 40, 20, noise=3, magnitude=0.5, seed=0)[1])
    with pytest.raises(ValueError, match="at most p"):
        gaussian_ensemble(5, 3, 4)


def test_rates_agree_with_the_suite():
    with shared("suite/recovery.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["p"] == "64"]
    cells = recovery(p=64, rho=[2, 4, 12], alpha=[1, 2, 3, 4, 5, 6, 8, 10])
    for cell, row in zip(cells, rows, strict=True):
        for name in ("pwg", "dcl"):
            ours, theirs = round(100 * getattr(cell, name)), round(200 * float(row[name]))
            assert fisher_exact([[ours, 100 - ours], [theirs, 200 - theirs]]).pvalue > 1e-3


@pytest.mark.parametrize("theorem3", [False, True])
@pytest.mark.parametrize("most_gram_columns", [1000, 0])
def test_counts_are_those_of_certify_and_of_enumeration(theorem3, most_gram_columns, monkeypatch):
    monkeypatch.setattr(trials, "_MOST_GRAM_COLUMNS", most_gram_columns)
    cell = recovery(p=10, alpha=4, trials=20, theorem3=theorem3, optimum=True)[0]
    assert (cell.k, cell.n) == (4, math.ceil(16 * math.log(6)))
    assert cell.rho_over_sqrt_n == (1 if theorem3 else 2)
    at = Conditions(10, cell.rho_over_sqrt_n, 4, 20, 1.0, 0, theorem3, None)
    rho, outcomes = cell.rho_over_sqrt_n * math.sqrt(cell.n), []
    for trial in range(20):
        X, y, support = trials.draw(at, trial)
        found = [certify(X, y, support, rho=rho, method=name).exact for name in ("pwg", "dcl")]
        outcomes.append([*found, enumerate_subsets(X, y, 4, rho)[0][1] == tuple(support), False])
    assert [cell.pwg, cell.dcl, cell.optimum, cell.undecided] == np.mean(outcomes, axis=0).tolist()


def test_undecided_trials_are_counted_apart(tmp_path):
    options = {"p": 36, "rho": 1, "alpha": 2, "trials": 20, "optimum": True}
    (hasty,), (patient,) = recovery(tmp_path, **options, node_limit=1), recovery(**options)
    assert hasty.undecided > patient.undecided
    assert hasty.dcl <= hasty.optimum <= patient.optimum <= hasty.optimum + hasty.undecided
    assert (tmp_path / "recovery.csv").read_text().split()[0].endswith(",dcl,optimum,undecided")


def test_the_numbers_depend_on_neither_the_jobs_nor_the_rest_of_the_grid():
    alone = recovery(**SMALL)
    assert recovery(**SMALL, n_jobs=2) == alone
    assert recovery(p=16, rho=6, alpha=4, trials=10) == alone[-1:]
    assert recovery(**SMALL, seed=1) != alone


def test_a_cluster_gives_the_same_numbers():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
    with distributed.LocalCluster(2, threads_per_worker=1, protocol="tcp", **options) as cluster:
        assert recovery(**SMALL, cluster=cluster.scheduler_address) == recovery(**SMALL)


def test_an_interrupted_run_resumes(tmp_path, computed):
    def interrupt(done, total):
        if done >= total // 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        recovery(tmp_path, **SMALL, callback=interrupt)
    assert not (tmp_path / "recovery.csv").exists()
    computed.clear()
    cells = recovery(tmp_path, **SMALL)
    assert len(computed) == 4
    assert cells == recovery(**SMALL)
    with (tmp_path / "recovery.csv").open() as stream:
        header, *rows = csv.reader(stream)
    assert header == ["p", "rho_over_sqrt_n", "alpha", "trials", "pwg", "dcl"]
    assert [list(map(float, row)) for row in rows] == [
        [getattr(cell, name) for name in header] for cell in cells
    ]
    for rho in (2, 6):
        assert (tmp_path / f"recovery-rho-{rho}.png").read_bytes().startswith(b"\x89PNG")


def test_cells_of_other_settings_are_kept_but_never_used(tmp_path, computed, monkeypatch):
    monkeypatch.setattr("exactsubset.experiments.figures.write_figures", lambda *_: None)
    changes = [{}, {"seed": 1}, {"noise": 2}, {"trials": 9}, {"theorem3": True}, {"optimum": True}]
    for _ in range(2):
        for change in changes:
            recovery(tmp_path, **ONE | change)
        assert len(computed) == len(changes)
    monkeypatch.setattr(store, "SOFTWARE", "another release")
    recovery(tmp_path, **ONE)
    assert len(computed) == len(changes) + 1


def test_version_1_is_read(tmp_path, monkeypatch, computed):
    fixture = Path(__file__).with_name("recovery-cells-1.json")
    shutil.copy(fixture, tmp_path / store.STORE_NAME)
    (entry,) = json.loads(fixture.read_text())["cells"]
    monkeypatch.setattr(store, "SOFTWARE", entry["software"])
    assert recovery(tmp_path, **ONE)[0].dcl == entry["counts"]["dcl"] / 10
    assert not computed


def test_a_damaged_or_newer_store(tmp_path):
    (tmp_path / store.STORE_NAME).write_text('{"version": 1, "cells": [{"soft')
    with pytest.warns(UserWarning, match="damaged"):
        assert recovery(tmp_path, **ONE) == recovery(**ONE)
    (tmp_path / store.STORE_NAME).write_text('{"version": 2}')
    with pytest.raises(ValueError, match="upgrade"):
        recovery(tmp_path, **ONE)
    assert (tmp_path / store.STORE_NAME).read_text() == '{"version": 2}'


def test_the_bands_are_wilson_intervals():
    for hits in (0, 7, 20):
        expected = binomtest(hits, 20).proportion_ci(method="wilson")
        assert wilson_interval(np.float64(hits / 20), 20) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"p": [64, 2]}, "p of at least 4"),
        ({"p": 3}, "p of at least 4"),
        ({"p": 6.5}, "whole number"),
        ({"p": 10**7}, "smaller p"),
        ({"trials": 0}, "trials must be at least 1"),
        ({"alpha": []}, "alpha is empty"),
        ({"alpha": 0}, "no rows"),
        ({"rho": [0, 1]}, "PWG needs a ridge"),
        ({"noise": -1}, "noise"),
        ({"n_jobs": 0}, "n_jobs"),
    ],
)
def test_a_bad_grid_is_refused_before_anything_is_written(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        recovery(tmp_path / "study", **options)
    assert not (tmp_path / "study").exists()
