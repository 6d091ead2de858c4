import operator
import os
import pickle
import signal
import socket
import sys
import threading
import time

import numpy as np
import pytest
from sklearn.base import clone
from support import local_client

from exactsubset import BestSubsetRegressorCV
from exactsubset.runtime import workers
from exactsubset.runtime.workers import connect, map_items, slot_count, stop_if_asked, thread_count

pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def client():
    with local_client(2) as client:
        yield client


@pytest.fixture(params=["inline", "threads", "cluster"])
def where(request):
    if request.param == "cluster":
        return {"cluster": request.getfixturevalue("client")}
    return {"n_jobs": 2 if request.param == "threads" else None}


def test_thread_count():
    assert (thread_count(None), thread_count(3), thread_count(np.int64(2))) == (1, 3, 2)
    assert 1 <= thread_count(-1) <= os.cpu_count()
    assert thread_count(-2) == max(1, thread_count(-1) - 1)
    with pytest.raises(ValueError, match="must not be 0"):
        thread_count(0)
    with pytest.raises(TypeError, match="whole number"):
        thread_count(1.5)


def test_values_come_back_in_order_and_each_is_reported(where):
    seen = {}
    items = [(len, "a"), (), (1, 2), (None,)]  # Dask would take the first for a task
    values = map_items(operator.add, iter(items), (0,), on_result=seen.__setitem__, **where)
    assert values == [(0, *item) for item in items]
    assert seen == dict(enumerate(values))
    assert map_items(operator.add, [], 1, **where) == []


def test_a_tasks_error_is_raised_and_later_items_are_not_drawn(where):
    items = iter([0] * 50)
    with pytest.raises(ZeroDivisionError):
        map_items(operator.truediv, items, 1, **where)
    assert len(list(items)) >= 48


def test_ctrl_c_stops_the_running_tasks_and_starts_no_more(where, tmp_path):
    def work(folder, item):
        try:
            (folder / f"started{item}").touch()
            for _ in range(3000):
                stop_if_asked()
                time.sleep(0.01)
        except KeyboardInterrupt:
            (folder / f"stopped{item}").touch()
            raise

    def wait_for(pattern):
        for _ in range(2000):
            if len(list(tmp_path.glob(pattern))) == running:
                return True
            time.sleep(0.01)
        return False

    def press():
        wait_for("started*")
        signal.raise_signal(signal.SIGINT)

    running = slot_count(where.get("n_jobs"), where.get("cluster"))
    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt):
        map_items(work, range(10), tmp_path, **where)
    assert wait_for("stopped*")
    assert len(list(tmp_path.glob("started*"))) == running
    assert map_items(operator.add, [1, 2], 1, **where) == [2, 3]


def test_shared_data_leaves_the_client_once(client):
    sent, here = [], threading.current_thread()

    class Counted:
        def __reduce__(self):
            sent.append(threading.current_thread() is here)
            return int, (5,)

    counts = []
    for n_items in (1, 12):
        sent.clear()
        assert map_items(operator.add, [1] * n_items, Counted(), cluster=client) == [6] * n_items
        counts.append(len(sent))
    assert counts[0] == counts[1]


def test_a_killed_worker_costs_no_task(tmp_path):
    def work(folder, item):
        if item == 3 and not (folder / "killed").exists():
            (folder / "killed").touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return item**2

    with local_client(2, processes=True) as client:
        assert map_items(work, range(8), tmp_path, cluster=client) == [i**2 for i in range(8)]
    assert (tmp_path / "killed").exists()


def test_a_task_that_kills_every_worker_is_given_up():
    def work(_, item):
        return os.kill(os.getpid(), signal.SIGKILL) if item else "done"

    kept = {}
    with local_client(1, processes=True) as client:
        client.cluster.scheduler.allowed_failures = 1
        with pytest.raises(workers.WorkersLost, match="killed 2 Dask workers"):
            map_items(work, range(2), cluster=client, on_result=kept.__setitem__)
    assert kept == {0: "done"}


def test_a_worker_that_runs_other_code_is_refused(client, monkeypatch):
    here = threading.current_thread()
    monkeypatch.setattr(workers, "_code_digest", lambda: str(threading.current_thread() is here))
    with pytest.raises(ValueError, match="does not run this version"), connect(client):
        pass
    monkeypatch.setattr(workers, "_require_our_code", lambda _: None)  # as if it joined later
    with pytest.raises(ValueError, match="does not run this version"):
        map_items(operator.add, [1], 1, cluster=client)


def test_losing_every_worker_is_an_error_and_not_a_hang(monkeypatch):
    monkeypatch.setattr(workers, "REPLACEMENT_SECONDS", 0.3)
    with local_client(1) as client:

        def dismiss(*_):
            client.cluster.scale(0)
            while client.nthreads():
                time.sleep(0.01)

        with pytest.raises(ValueError, match="lost all its workers"):
            map_items(operator.add, range(3), 1, cluster=client, on_result=dismiss)


def test_connect_closes_only_what_it_opened(client):
    with connect(client) as same:
        assert same is client
    assert client.status == "running"
    with connect(client.scheduler.address) as opened:
        assert slot_count(None, opened) == 2
    assert opened.status == "closed"
    with pytest.raises(ValueError, match="worker's address"), connect(min(client.nthreads())):
        pass
    with pytest.raises(ValueError, match="closed"), connect(opened):
        pass


def test_connect_names_what_is_wrong(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.5)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        with pytest.raises(ValueError, match="cannot reach a Dask scheduler"), connect(address):
            pass
        deaf.listen()  # now it accepts, but never answers
        with pytest.raises(ValueError, match="cannot reach a Dask scheduler"), connect(address):
            pass
    with pytest.raises(ValueError, match="cannot reach"), connect("tcp://127.0.0.1:port"):
        pass
    with pytest.raises(TypeError, match="Dask client or"), connect(8786):
        pass
    with local_client(0) as idle, pytest.raises(ValueError, match="no workers"), connect(idle):
        pass
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"exactsubset\[cluster\]"), connect(address):
        pass


def test_folds_on_a_cluster_equal_local_ones_after_clone_and_pickle(client):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(40, 5))
    y = X[:, 2] + rng.normal(size=40)
    local = BestSubsetRegressorCV(alphas=[0, 1]).fit(X, y)
    remote = clone(BestSubsetRegressorCV(alphas=[0, 1], cluster=client))
    assert remote.cluster is client
    revived = pickle.loads(pickle.dumps(remote))
    assert revived.cluster == client.scheduler.address
    for model in (remote, revived):
        np.testing.assert_array_equal(model.fit(X, y).fold_errors_, local.fold_errors_)
        np.testing.assert_array_equal(model.coef_, local.coef_)
