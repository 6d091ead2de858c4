"""A search that is stopped, watched or short of memory still tells the truth."""

import os
import signal
import threading

import numpy as np
import pytest
from support import correlated_problem, subset_objective
from threadpoolctl import threadpool_info

from exactsubset import path, solve, verify
from exactsubset.search.tree import scheduler

HOPELESS = (*correlated_problem(0, 90, 300, signals=60, noise=3), 20)
MODEST = (*correlated_problem(1, 120, 60, signals=20, noise=2), 11)


def check_stopped(result, status):
    X, y, k = HOPELESS
    assert result.status == status
    assert len(result.support) == k
    assert result.objective == pytest.approx(subset_objective(X, y, result.support))
    assert result.lower_bound == 0  # more columns than rows, and no ridge


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_time_limit(n_jobs):
    check_stopped(solve(*HOPELESS, time_limit=0.3, n_jobs=n_jobs), "time_limit")


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_node_limit(n_jobs):
    result = solve(*HOPELESS, node_limit=100_000, n_jobs=n_jobs)
    check_stopped(result, "node_limit")
    assert result.nodes == 100_000


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c(n_jobs):
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))

    def start_timer(_):
        if timer.ident is None:
            timer.start()

    check_stopped(solve(*HOPELESS, callback=start_timer, n_jobs=n_jobs), "interrupted")
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_a_callback_may_interrupt_and_its_other_errors_are_raised():
    def raising(error):
        def callback(progress):
            if progress.nodes:
                raise error

        return callback

    threads = [pool["num_threads"] for pool in threadpool_info()]
    check_stopped(solve(*HOPELESS, callback=raising(KeyboardInterrupt)), "interrupted")
    with pytest.raises(ZeroDivisionError):
        solve(*HOPELESS, callback=raising(ZeroDivisionError), n_jobs=2)
    assert [pool["num_threads"] for pool in threadpool_info()][: len(threads)] == threads


def test_progress_closes_in_on_the_result(monkeypatch):
    monkeypatch.setattr("exactsubset.search.session._REPORT_SECONDS", 0.0)
    seen = []
    result = solve(*MODEST, callback=seen.append)
    assert len(seen) > 3
    assert np.all(np.diff([p.objective for p in seen]) <= 1e-15)
    assert np.all(np.diff([p.lower_bound for p in seen]) >= 0)
    assert np.all(np.diff([p.nodes for p in seen]) >= 0)
    assert (seen[-1].lower_bound, seen[-1].nodes) == (result.lower_bound, result.nodes)
    assert list(seen[-1].support) == list(result.support)


@pytest.mark.parametrize("p", [300, 2500])
def test_a_path_out_of_time_has_an_incumbent_for_every_size(p):
    results = path(*correlated_problem(0, 90, p, signals=60), 20, time_limit=0)
    assert [len(result.support) for result in results] == list(range(21))
    assert np.all(np.diff([result.objective for result in results]) < 0)


def test_a_stopped_ranking_lists_only_proved_runners_up():
    result = solve(*HOPELESS, n_best=5, node_limit=5000)
    assert (result.status, result.alternatives) == ("node_limit", ())


def test_past_the_memory_budget_the_search_goes_depth_first(monkeypatch):
    X, y = correlated_problem(2, 40, 300, correlation=0.2, signals=20)
    peaks = []

    class Watched(scheduler.Tree):
        def _merge(self, task, outcome):
            super()._merge(task, outcome)
            peaks[-1] = max(peaks[-1], len(self._open))

    monkeypatch.setattr("exactsubset.search.session.Tree", Watched)
    results = []
    for budget in (scheduler.MEMORY_BUDGET, 1):
        monkeypatch.setattr(scheduler, "MEMORY_BUDGET", budget)
        peaks.append(0)
        results.append(solve(X, y, 7, rho=0.35, proof=True))
    assert peaks[1] < peaks[0]
    assert list(results[0].support) == list(results[1].support)
    assert results[1].status == "optimal"
    assert verify(X, y, results[1].proof).valid


def test_open_nodes_stay_few_where_no_bound_prunes(monkeypatch):
    X, y = correlated_problem(3, 20, 2600)
    counts, n_open = [], lambda t: len(t._open) + sum(len(task.nodes) for task, _ in t._under_way)

    class Watched(scheduler.Tree):
        def _merge(self, task, outcome):
            super()._merge(task, outcome)
            counts.append(n_open(self))

    monkeypatch.setattr("exactsubset.search.session.Tree", Watched)
    monkeypatch.setattr(scheduler, "MEMORY_BUDGET", 2**20)
    assert solve(X, y, 5, node_limit=3000).status == "node_limit"
    assert max(counts) < 150
