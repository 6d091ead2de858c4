"""One reason to stop reaches every stage, thread and kernel, and SIGTERM is such a reason."""

import signal
import threading

import numpy as np
import pytest
from likelihood_reference import draw_target

from exactsubset import solve, verify
from exactsubset.likelihood.design import Design
from exactsubset.problem import make_problem
from exactsubset.runtime.stopping import finishing, should_stop, stopping_when
from exactsubset.runtime.workers import map_items
from exactsubset.search.tree import runners, task
from exactsubset.search.tree.scheduler import Tree


def hard(family="gaussian"):
    random = np.random.default_rng(0)
    X = random.standard_normal((120, 60)) + random.standard_normal((120, 1))
    signal = X @ random.standard_normal(60) / 8
    noisy = signal + random.standard_normal(120)
    return X, noisy if family == "gaussian" else draw_target(random, family, signal)


def test_reasons_nest_and_reach_threads():
    with stopping_when(lambda: True), stopping_when(lambda: False):
        assert map_items(lambda *_: should_stop(), range(3), n_jobs=2) == [True] * 3
        with finishing():
            assert not should_stop()
    assert not should_stop()


def test_a_long_fit_stops_inside_its_kernel():
    random = np.random.default_rng(0)
    X = random.standard_normal((30_000, 150))
    y = draw_target(random, "binomial", 3 * X[:, 0])
    design = Design(make_problem(X, y, 1, family="binomial").prepared, 0.0)
    with stopping_when(lambda: True):
        stopped = design.fit(np.arange(150))
    assert stopped.bound <= design.fit(np.arange(150)).value < 0.99 * stopped.value


@pytest.mark.parametrize("family", ["gaussian", "cox", "multinomial", "negbin"])
def test_an_outer_limit_ends_a_search_with_a_true_bound(family):
    X, y = hard(family)
    with stopping_when(lambda: True):
        result = solve(X, y, 12, family=family, intercept=True, proof=True)
    assert (result.status, result.nodes) == ("time_limit", 0)
    assert verify(X, y, result.proof).valid


def test_sigterm_ends_a_search_where_the_program_takes_it_for_ctrl_c():
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        result = solve(*hard(), 20, callback=lambda _: signal.raise_signal(signal.SIGTERM))
        assert signal.getsignal(signal.SIGTERM) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGTERM, before)
    assert result.status == "interrupted"


def test_auto_starts_alone_and_then_gives_the_same_answer_on_threads(monkeypatch):
    X, y, threads, clock = *hard(), [], iter(np.arange(1e4) * 0.6)
    alone = solve(X[:, :50], y, 12)
    monkeypatch.setattr(runners, "now", lambda: next(clock))
    monkeypatch.setattr(runners, "thread_count", lambda _: 2)
    monkeypatch.setattr(
        runners,
        "run_task",
        lambda *a: threads.append(threading.current_thread().name) or task.run_task(*a),
    )
    shared = solve(X[:, :50], y, 12, n_jobs="auto")
    assert threads[0] == threading.current_thread().name != threads[-1]
    assert (shared.nodes, shared.objective) == (alone.nodes, alone.objective)


def test_the_share_done_is_estimated_to_within_a_quarter(monkeypatch):
    (X, y), merge, shares = hard(), Tree._merge, {}

    def noting(tree, *arguments):
        merge(tree, *arguments)
        shares[tree.ticks] = tree.share_done

    monkeypatch.setattr(Tree, "_merge", noting)
    assert solve(X, y, 14).status == "optimal"
    misses = [abs(share - ticks / max(shares)) for ticks, share in shares.items() if share]
    assert len(misses) > 10
    assert np.median(misses) < 0.25
    assert shares[max(shares)] == 1
