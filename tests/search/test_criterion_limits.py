"""Under a criterion, threads, clusters, limits and Ctrl-C work as they do for one size."""

import signal

import numpy as np
import pytest
from stating import Stated, select
from support import correlated_problem, local_client, subset_objective

from exactsubset import verify
from exactsubset.problem.data import make_rows
from exactsubset.search.settings import Settings
from exactsubset.search.tree import runners
from exactsubset.selection import sizes
from exactsubset.selection.specification import Method

MODEST = correlated_problem(1, 140, 44, signals=15, noise=2)
HOPELESS = correlated_problem(0, 400, 180, signals=60, noise=3)


@pytest.fixture(scope="module", autouse=True)
def _short_table_and_every_report():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sizes, "_LEAST_TICKS", 1)
        patch.setattr("exactsubset.search.session._REPORT_SECONDS", 0.0)
        yield


@pytest.fixture(scope="module")
def alone():
    return choose(MODEST)


def choose(data, **settings):
    settings = Settings(proof=True, **settings)
    return select(make_rows(*data), Method(criterion="aic"), Stated(intercept=False), settings)


def essence(chosen):
    rows = [(list(row.support), row.result.lower_bound) for row in chosen.sizes]
    return list(chosen.model.coef), chosen.score_bound, chosen.model.result.nodes, rows


def check_stopped(chosen, data, status):
    (X, y), model = data, chosen.model
    assert (model.result.status, chosen.proved) == (status, False)
    assert chosen.interrupted == (status == "interrupted")
    rss = 2 * subset_objective(X, y, model.support)
    assert model.score == pytest.approx(len(y) * np.log(rss / len(y)) + 2 * len(model.support))
    checked = verify(X, y, model.result.proof)
    assert (checked.valid, checked.optimal) == (True, False)
    assert checked.score_bound == pytest.approx(chosen.score_bound)
    assert chosen.score_bound < model.score


@pytest.mark.parametrize("n_jobs", [2, 5])
def test_threads_repeat_the_choice_and_prove_it(alone, n_jobs):
    chosen = choose(MODEST, n_jobs=n_jobs)
    assert essence(chosen) == essence(alone)
    assert verify(*MODEST, chosen.model.result.proof).optimal


def test_a_cluster_repeats_the_choice_and_proves_it(alone, monkeypatch):
    monkeypatch.setattr(runners, "_LEAST_REMOTE_TICKS", 1)
    with local_client(2) as client:
        chosen = choose(MODEST, cluster=client)
        assert any(worker.state.executed_count for worker in client.cluster.workers.values())
    assert essence(chosen) == essence(alone)
    assert verify(*MODEST, chosen.model.result.proof).optimal


def test_a_node_limit_stops_at_the_same_true_bound_on_any_threads(alone):
    limit = alone.model.result.nodes // 3
    single, threaded = (choose(MODEST, node_limit=limit, n_jobs=n_jobs) for n_jobs in (1, 3))
    check_stopped(single, MODEST, "node_limit")
    assert single.score_bound <= alone.model.score
    assert essence(threaded) == essence(single)


@pytest.mark.parametrize(("seconds", "n_jobs"), [(0, 1), (0.2, 1), (0.2, 2)])
def test_time_limit(seconds, n_jobs):
    check_stopped(choose(HOPELESS, time_limit=seconds, n_jobs=n_jobs), HOPELESS, "time_limit")


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c(n_jobs):
    pressed = []

    def press(progress):
        if progress.nodes and not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)

    chosen = choose(HOPELESS, callback=press, n_jobs=n_jobs)
    check_stopped(chosen, HOPELESS, "interrupted")
