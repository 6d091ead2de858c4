"""Threads and clusters run the very same search."""

import os
import signal
import threading
import time

import pytest
from support import correlated_problem, local_client, subset_objective

from exactsubset import path, solve, verify
from exactsubset.runtime import workers
from exactsubset.search.tree import runners, scheduler

X, Y = correlated_problem(1, 140, 60, signals=20, noise=2)
K = 9


def essence(result):
    return list(result.coef), result.lower_bound, result.status, result.nodes


@pytest.fixture(scope="module")
def alone():
    return solve(X, Y, K)


@pytest.mark.parametrize("n_jobs", [2, 5, -1])
def test_threads_repeat_the_search_and_prove_it(alone, n_jobs):
    result = solve(X, Y, K, n_jobs=n_jobs, proof=True)
    assert essence(result) == essence(alone)
    assert verify(X, Y, result.proof).valid


@pytest.mark.parametrize("price", [{"k": K}, {"k": K, "n_best": 3}])
def test_a_long_search_spreads_out_and_still_repeats(monkeypatch, price):
    expected, issued, next_task = solve(X, Y, **price), [], scheduler.Tree._next_task

    def noting(self, *arguments):
        issued.append((task := next_task(self, *arguments), len(self._under_way)))
        return task

    monkeypatch.setattr(scheduler, "_LONG_TICKS", 1e5)
    monkeypatch.setattr(scheduler, "_TASK_TICKS", (100_000, 1_000_000))
    monkeypatch.setattr(scheduler, "_HEURISTIC_SHARE", 0.5)
    monkeypatch.setattr(scheduler.Tree, "_next_task", noting)
    single, threaded = (solve(X, Y, **price, n_jobs=n_jobs, proof=True) for n_jobs in (1, 3))
    assert essence(threaded) == essence(single)
    assert single.objective == pytest.approx(expected.objective, rel=2e-6)
    assert verify(X, Y, threaded.proof).optimal
    assert any(task.spreading for task, _ in issued)
    assert any(task.restart for task, _ in issued)
    assert max(under_way for _, under_way in issued) > 16


def test_threads_repeat_a_stopped_search_and_a_path():
    assert essence(solve(X, Y, K, node_limit=30_000, n_jobs=3)) == essence(
        solve(X, Y, K, node_limit=30_000)
    )
    threaded, single = (path(X, Y, 6, n_best=2, n_jobs=n_jobs) for n_jobs in (3, 1))
    assert [essence(result) for result in threaded] == [essence(result) for result in single]


def test_a_cluster_that_loses_a_worker_repeats_the_search(alone, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(runners, "_LEAST_REMOTE_TICKS", 1)
    monkeypatch.setattr("exactsubset.search.session._REPORT_SECONDS", 0.0)
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(2, **options) as cluster, distributed.Client(cluster) as client:
        victim, killed = cluster.workers[0].pid, threading.Event()

        def kill_midway(progress):
            if alone.nodes / 10 < progress.nodes < alone.nodes and not killed.is_set():
                os.kill(victim, signal.SIGKILL)
                killed.set()

        result = solve(X, Y, K, cluster=client, proof=True, callback=kill_midway)
    assert killed.is_set()
    assert essence(result) == essence(alone)
    assert verify(X, Y, result.proof).valid


def test_a_search_that_loses_every_worker_keeps_its_subset_and_a_true_bound(alone, monkeypatch):
    monkeypatch.setattr(runners, "_LEAST_REMOTE_TICKS", 1)
    monkeypatch.setattr("exactsubset.search.session._REPORT_SECONDS", 0.0)
    monkeypatch.setattr(workers, "REPLACEMENT_SECONDS", 0.3)
    with local_client(1) as client:

        def dismiss_midway(progress):
            if progress.nodes > alone.nodes / 20 and client.nthreads():
                client.cluster.scale(0)
                while client.nthreads():
                    time.sleep(0.01)

        with pytest.warns(RuntimeWarning, match="lost all its workers.*best subset so far"):
            result = solve(X, Y, K, cluster=client, proof=True, callback=dismiss_midway)
    assert result.status == "interrupted"
    assert result.objective == pytest.approx(subset_objective(X, Y, result.support))
    assert 0 < result.lower_bound < alone.objective <= result.objective
    checked = verify(X, Y, result.proof)
    assert (checked.valid, checked.optimal) == (True, False)
