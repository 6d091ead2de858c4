"""For the other losses, threads, clusters, limits and Ctrl-C work as they do for least squares."""

import signal

import numpy as np
import pytest
from likelihood_reference import best_fit
from support import correlated_problem, local_client

from exactsubset import solve, verify
from exactsubset.search.tree import runners


@pytest.fixture(scope="module", params=["binomial", "poisson"])
def family(request):
    return request.param


def draw(family, n, p):
    X, y = correlated_problem(1, n, p, signals=p // 3, noise=2)
    counts = np.random.default_rng(0).poisson(np.exp(0.6 * y / y.std())) * 1.0
    return X, counts.clip(0, 1) if family == "binomial" else counts


def search(family, X, y, **options):
    return solve(X, y, family=family, intercept=True, penalty=1.0, proof=True, **options)


def essence(result):
    return list(result.coef), result.lower_bound, result.status, result.nodes


def test_threads_and_a_cluster_repeat_the_search_and_prove_it(family, monkeypatch):
    monkeypatch.setattr(runners, "_LEAST_REMOTE_TICKS", 1)
    X, y = draw(family, 200, 27)
    alone, threaded = (search(family, X, y, n_jobs=n_jobs) for n_jobs in (1, 3))
    with local_client(2) as client:
        remote = search(family, X, y, cluster=client)
        assert any(worker.state.executed_count for worker in client.cluster.workers.values())
    for result in (threaded, remote):
        assert essence(result) == essence(alone)
        assert verify(X, y, result.proof).optimal


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("status", ["time_limit", "node_limit", "interrupted"])
def test_a_stopped_search_has_a_fitted_subset_and_a_checked_bound(family, status, n_jobs):
    (X, y), pressed = draw(family, 300, 70), []

    def press(progress):
        if progress.nodes and not pressed:
            pressed.append(True)
            signal.raise_signal(signal.SIGINT)

    stops = {"time_limit": {"time_limit": 0.1}, "node_limit": {"node_limit": 300}}
    result = search(family, X, y, n_jobs=n_jobs, **stops.get(status, {"callback": press}))
    assert result.status == status
    fit = best_fit(family, X[:, result.support], y)[0]
    assert result.objective == pytest.approx(fit + len(result.support))
    checked = verify(X, y, result.proof)
    assert (checked.valid, checked.optimal) == (True, False)
    assert checked.lower_bound == pytest.approx(result.lower_bound)
