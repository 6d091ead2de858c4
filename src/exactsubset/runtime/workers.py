"""Running independent tasks on threads, or on a Dask cluster. Dask is imported only on use."""

import hashlib
import numbers
import queue
import signal
import threading
import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from contextvars import ContextVar, copy_context
from functools import cache, partial
from pathlib import Path
from typing import Any, Literal, TypeVar

from exactsubset.runtime.allocator import reusing_memory
from exactsubset.runtime.blas import one_blas_thread
from exactsubset.runtime.ctrl_c import handling_ctrl_c
from exactsubset.runtime.stopping import stopping_when

Item = TypeVar("Item")
Value = TypeVar("Value")
Jobs = int | Literal["auto"] | None

CONNECT_SECONDS = 3.0  # for a scheduler to answer, and again for its first worker to appear
REPLACEMENT_SECONDS = 30.0  # for a new worker, once every worker is lost
_POLL_SECONDS = 0.2
_CHECK_SECONDS = 1.0

_stop_requested: ContextVar[Callable[[], bool]] = ContextVar("stop", default=lambda: False)


class WorkersLost(ValueError):
    """The cluster cannot finish a task. What other tasks have returned still holds."""


def thread_count(n_jobs: Jobs) -> int:
    """The most threads for `n_jobs`: None is 1, "auto" and -1 are every core, -2 all but one."""
    if n_jobs is None:
        return 1
    if isinstance(n_jobs, str) and n_jobs == "auto":
        return thread_count(-1)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, numbers.Integral):
        raise TypeError(f"n_jobs must be a whole number or None, not {n_jobs!r}")
    if n_jobs == 0:
        raise ValueError("n_jobs must not be 0: give a number of threads, or -1 for every core")
    if n_jobs > 0:
        return int(n_jobs)
    from joblib import cpu_count  # knows of affinity masks and container quotas

    return max(1, int(cpu_count()) + 1 + int(n_jobs))


@contextmanager
def connect(cluster: Any) -> Iterator[Any]:
    """A Dask client for a client, a cluster object or a scheduler's address; None for None.

    The cluster has at least one worker. Only a client opened here is closed afterwards.
    """
    if cluster is None:
        yield None
        return
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "a cluster needs Dask, which is not installed: pip install 'exactsubset[cluster]'"
        ) from None
    if isinstance(cluster, distributed.Client):
        if cluster.status != "running":
            raise ValueError(f"the Dask client is {cluster.status}; pass one that is running")
        _require_workers(cluster)
        _require_our_code(cluster)
        yield cluster
        return
    client = _open_client(cluster)
    try:
        _require_workers(client)
        _require_our_code(client)
        yield client
    finally:
        client.close()


def slot_count(n_jobs: Jobs, client: Any = None) -> int:
    """How many tasks run at once: the threads of the client's workers, or else local threads."""
    return thread_count(n_jobs) if client is None else sum(client.nthreads().values())


def map_items(
    function: Callable[[Any, Item], Value],
    items: Iterable[Item],
    shared: Any = None,
    *,
    n_jobs: Jobs = None,
    cluster: Any = None,
    on_result: Callable[[int, Value], object] | None = None,
) -> list[Value]:
    """`function(shared, item)` for each item, in the items' order.

    An item is drawn only when a thread is free to start it. `shared` travels to each worker of a
    cluster once, and a lost worker's tasks are run again. `on_result(position, value)` is called
    in the caller's thread as each task ends. Ctrl-C or a task's error stops the rest and is
    raised; a long task calls `stop_if_asked` now and then to take part in that.
    """
    values: dict[int, Value] = {}

    def keep(position: int, value: Value) -> None:
        values[position] = value
        if on_result is not None:
            on_result(position, value)

    threads = thread_count(n_jobs)
    with handling_ctrl_c(signal.default_int_handler):
        if cluster is not None:
            with connect(cluster) as client:
                _drain(ClusterPool(client, function, shared), items, keep)
        elif threads > 1:
            with one_blas_thread():
                _drain(_ThreadPool(threads, function, shared), items, keep)
        else:
            for position, item in enumerate(items):
                keep(position, function(shared, item))
    return [values[position] for position in range(len(values))]


def stop_if_asked() -> None:
    """Within a task of `map_items`, raise KeyboardInterrupt if the map has been abandoned."""
    if _stop_requested.get()():
        raise KeyboardInterrupt


def _open_client(cluster: Any) -> Any:
    import distributed

    address = getattr(cluster, "scheduler_address", cluster)
    if not isinstance(address, str):
        raise TypeError(f"cluster must be a Dask client or a scheduler's address, not {cluster!r}")
    if not address.strip():
        raise ValueError("the cluster's address is empty; give one such as tcp://127.0.0.1:8786")
    try:
        if isinstance(cluster, str):
            _greet(address)
        return distributed.Client(cluster, set_as_default=False)
    except Exception as error:  # what answers at a wrong address can fail in any way
        reason = str(error) or "no answer"
        raise ValueError(
            f"cannot reach a Dask scheduler at {address!r} ({reason}). Check that "
            "`dask scheduler` is running there, and that the address reads tcp://HOST:PORT"
        ) from None


def _greet(address: str) -> None:
    """Ask who is there. A client would wait for ever on a port that accepts but stays silent."""
    import asyncio

    from distributed import Security, rpc

    async def identify() -> None:
        arguments = Security().get_connection_args("client")
        async with rpc(address, connection_args=arguments, timeout=CONNECT_SECONDS) as peer:
            kind = (await peer.identity())["type"]
        if "Worker" in kind:
            raise ValueError("that is a worker's address")

    with ThreadPoolExecutor(1) as thread:  # a notebook's own thread already runs an event loop
        thread.submit(asyncio.run, asyncio.wait_for(identify(), CONNECT_SECONDS)).result()


def _require_workers(client: Any) -> None:
    deadline = time.monotonic() + CONNECT_SECONDS
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise ValueError(
                "the Dask cluster has no workers; "
                f"start one with `dask worker {client.scheduler.address}`"
            )
        time.sleep(_POLL_SECONDS / 4)


@cache
def _code_digest() -> str:
    """Of our source, since two checkouts can differ and still have one version number."""
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(root.rglob("*.py"), key=lambda path: path.parts):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()


def _other_code(worker: str) -> ValueError:
    return ValueError(
        f"the Dask worker {worker} does not run this version of exactsubset, so its bounds could "
        "not be trusted; install the same one on every machine, and restart the workers"
    )


def _require_our_code(client: Any) -> None:
    # Defined here so that it travels by value, to a worker that may have no such function.
    def digest() -> str:
        try:
            from exactsubset.runtime.workers import _code_digest
        except ImportError:
            return ""
        return _code_digest()

    for worker, answer in client.run(digest, on_error="ignore").items():
        if answer != _code_digest():
            raise _other_code(worker)


def _drain(
    pool: "_ThreadPool | ClusterPool", items: Iterable[Any], keep: Callable[[int, Any], None]
) -> None:
    waiting = enumerate(items)
    running: dict[int, Any] = {}
    ended: queue.SimpleQueue[int] = queue.SimpleQueue()
    try:
        while True:
            while len(running) < pool.slots and (entry := next(waiting, None)):
                position, item = entry
                running[position] = pool.submit(item)
                running[position].add_done_callback(lambda _, at=position: ended.put(at))
            if not running:
                return
            try:
                # A wait without a timeout cannot be interrupted on every platform.
                position = ended.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                pool.check()
            else:
                keep(position, pool.result(running.pop(position)))
    finally:
        pool.close()


def _run(function: Callable[[Any, Any], Any], shared: Any, item: Any, stop: Any) -> Any:
    token = _stop_requested.set(stop)
    try:
        with one_blas_thread(), stopping_when(stop):
            return function(shared, item)
    finally:
        _stop_requested.reset(token)


class _ThreadPool:
    def __init__(self, slots: int, function: Callable[[Any, Any], Any], shared: Any) -> None:
        self.slots, self.function, self.shared = slots, function, shared
        self.stop = threading.Event()
        self.executor = ThreadPoolExecutor(slots, thread_name_prefix="exactsubset")

    def submit(self, item: Any) -> Any:
        task = partial(_run, self.function, self.shared, item, self.stop.is_set)
        return self.executor.submit(copy_context().run, task)  # with the caller's limits

    def result(self, future: Any) -> Any:
        return future.result()

    def check(self) -> None:
        """Threads are never lost."""

    def close(self) -> None:
        self.stop.set()
        self.executor.shutdown(cancel_futures=True)


class _Parcel:
    """Keeps Dask from reading a tuple, list or string as a part of its task graph."""

    def __init__(self, content: Any) -> None:
        self.content = content


def _hold(parcel: _Parcel) -> _Parcel:
    return parcel


def _run_remotely(work: _Parcel, item: _Parcel, digest: str) -> _Parcel | None:
    """The task's value, or None if it was interrupted: that exception would end the worker."""
    from distributed import get_worker

    worker = get_worker()
    if digest != _code_digest():  # It joined after the others were asked.
        raise _other_code(worker.address)
    task = worker.state.tasks.get(worker.get_current_task())

    def cancelled() -> bool:
        # Dask cannot stop a running thread, but marks its task: also when the client has died.
        return task is not None and task.state == "cancelled"

    function, shared = work.content
    try:
        with reusing_memory():
            return _Parcel(_run(function, shared, item.content, cancelled))
    except KeyboardInterrupt:
        return None


class ClusterPool:
    """Runs `function(shared, item)` on a client's workers, which each receive `shared` once.

    `slots` is the number of their threads.
    """

    def __init__(self, client: Any, function: Callable[[Any, Any], Any], shared: Any) -> None:
        self.client, self.slots = client, 1
        self._threads: dict[str, int] = {}
        self._placed: dict[Future[Any], tuple[str, Any]] = {}  # the worker, and Dask's future
        self._checked_at, self._staffed_at = -float("inf"), time.monotonic()
        self.check()
        # A task, unlike scattered data, can be run again when the workers holding it are lost.
        self._work = self._submit("data", _hold, _Parcel((function, shared)))

    def submit(self, item: Any) -> Future[Any]:
        """Start a task on the idlest worker. Dask would queue all beside the one copy of data."""
        self.check()
        self._placed = {key: place for key, place in self._placed.items() if not key.done()}
        load = Counter(worker for worker, _ in self._placed.values())
        idlest = min(self._threads, key=lambda name: load[name] / self._threads[name], default="")
        placement = {"workers": [idlest], "allow_other_workers": True} if idlest else {}
        remote = self._submit(
            "task", _run_remotely, self._work, _Parcel(item), _code_digest(), **placement
        )
        arrival: Future[Any] = Future()

        def bring_home(ended: Any) -> None:
            # With no timeout: one that expires cancels the transfers that others are waiting for.
            try:
                arrival.set_result(ended.result())
            except BaseException as error:
                arrival.set_exception(error)

        remote.add_done_callback(bring_home)
        self._placed[arrival] = idlest, remote
        return arrival

    def ended(self, futures: Iterable[Future[Any]], seconds: float) -> set[Future[Any]]:
        """Those that have ended, after waiting up to this long for the first."""
        done = wait(futures, seconds, FIRST_COMPLETED).done
        if not done:
            self.check()
        return done

    def result(self, future: Future[Any]) -> Any:
        """The value of a task that has ended."""
        from distributed import KilledWorker

        try:
            parcel = future.result()
        except KilledWorker as error:
            raise WorkersLost(
                f"a task has killed {error.allowed_failures + 1} Dask workers, perhaps for lack "
                "of memory; see their logs"
            ) from None
        except CancelledError as error:
            raise WorkersLost(f"the Dask scheduler was lost, or dropped a task: {error}") from None
        if parcel is None:
            raise KeyboardInterrupt
        return parcel.content

    def check(self) -> None:
        """Follow workers as they come and go, and give up when there have long been none."""
        now = time.monotonic()
        if now - self._checked_at < _CHECK_SECONDS:
            return
        self._checked_at, self._threads = now, self.client.nthreads()
        if self._threads:
            self.slots, self._staffed_at = sum(self._threads.values()), now
        elif now - self._staffed_at > REPLACEMENT_SECONDS:
            raise WorkersLost("the Dask cluster has lost all its workers, and none has come back")

    def close(self) -> None:
        with suppress(OSError, RuntimeError):  # the scheduler may be what was lost
            self.client.cancel([*(remote for _, remote in self._placed.values()), self._work])

    def _submit(self, name: str, function: Any, *arguments: Any, **placement: Any) -> Any:
        key = f"exactsubset-{name}-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.client.submit(function, *arguments, key=key, **placement)
