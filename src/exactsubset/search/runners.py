"""Where tasks run: in the caller's thread, on several threads, or on a Dask cluster."""

import pickle
from collections.abc import Iterator
from concurrent import futures
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

from exactsubset.numerics.compiling import load_kernels
from exactsubset.search.limits import one_blas_thread
from exactsubset.search.task import Outcome, Task, run_task
from exactsubset.search.workspace import Workspace
from exactsubset.workers import ClusterPool, stop_if_asked

Ticket = Any
_POLL_SECONDS = 0.1
# Smaller tasks are not worth the journey, and a search that has only those never sends the data.
_LEAST_REMOTE_TICKS = 5_000_000
_BUNDLES_A_WORKER = 3
_MOST_BUNDLE_TICKS = 1_000_000_000


class Runner(Protocol):
    def submit(self, task: Task) -> Ticket: ...

    def wait(self, ticket: Ticket) -> Outcome | None:
        """The outcome, or None if it has not come within a moment."""

    def cancel(self, ticket: Ticket) -> Outcome | None:
        """Give the task up, once the search is told to stop. Its outcome, if there is one."""


@contextmanager
def open_runner(workspace: Workspace, threads: int, client: Any) -> Iterator[Runner]:
    if client is not None:
        cluster = _OnCluster(workspace, client)
        try:
            yield cluster
        finally:
            cluster.close()
    elif threads > 1:
        with futures.ThreadPoolExecutor(threads, thread_name_prefix="exactsubset") as executor:
            try:
                yield _OnThreads(workspace, executor)
            finally:
                executor.shutdown(cancel_futures=True)
    else:
        yield _Inline(workspace)


class _Inline:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace

    def submit(self, task: Task) -> Task:
        return task

    def wait(self, ticket: Task) -> Outcome:
        return run_task(self._workspace, ticket, self._workspace.should_stop)

    def cancel(self, ticket: Task) -> None:
        return None


class _OnThreads:
    def __init__(self, workspace: Workspace, executor: futures.Executor) -> None:
        self._workspace, self._executor = workspace, executor

    def submit(self, task: Task) -> futures.Future[Outcome]:
        return self._executor.submit(run_task, self._workspace, task, self._workspace.should_stop)

    def wait(self, ticket: futures.Future[Outcome]) -> Outcome | None:
        return ticket.result() if futures.wait([ticket], _POLL_SECONDS).done else None

    def cancel(self, ticket: futures.Future[Outcome]) -> Outcome | None:
        return None if ticket.cancel() else ticket.result()


@dataclass
class _Bundle:
    """Tasks that travel together, since Dask spends milliseconds on each journey."""

    tasks: list[Task] = field(default_factory=list)
    future: Any = None
    outcomes: list[Outcome] = field(default_factory=list)


class _OnCluster:
    """Dask runs a lost worker's tasks again, and a task's nodes stay open until it is merged."""

    def __init__(self, workspace: Workspace, client: Any) -> None:
        self._workspace, self._client = workspace, client
        self._filling, self._outstanding = _Bundle(), 0

    @cached_property
    def _pool(self) -> ClusterPool:
        return ClusterPool(self._client, _run_remotely, self._workspace)

    def submit(self, task: Task) -> Ticket:
        if task.tick_budget < _LEAST_REMOTE_TICKS:
            return task
        bundle = self._filling
        bundle.tasks.append(task)
        self._outstanding += 1
        # Enough bundles that each worker has another waiting.
        plenty = len(bundle.tasks) * _BUNDLES_A_WORKER * self._pool.slots >= self._outstanding
        if plenty or len(bundle.tasks) * task.tick_budget >= _MOST_BUNDLE_TICKS:
            self._send()
        return bundle, len(bundle.tasks) - 1

    def wait(self, ticket: Ticket) -> Outcome | None:
        if isinstance(ticket, Task):
            return run_task(self._workspace, ticket, self._workspace.should_stop)
        bundle, place = ticket
        if bundle.future is None:
            self._send()
        if not bundle.outcomes:
            if (packed := self._pool.poll(bundle.future, _POLL_SECONDS)) is None:
                return None
            bundle.outcomes = pickle.loads(packed)
        self._outstanding -= 1
        return bundle.outcomes[place]

    def cancel(self, ticket: Ticket) -> None:
        return None

    def close(self) -> None:
        if "_pool" in vars(self):
            self._pool.close()

    def _send(self) -> None:
        # Packed here, because Dask would send each small array as a message part of its own.
        self._filling.future = self._pool.submit(pickle.dumps(self._filling.tasks))
        self._filling = _Bundle()


def _run_remotely(workspace: Workspace, tasks: bytes) -> bytes:
    load_kernels()
    outcomes = []
    with one_blas_thread():
        for task in pickle.loads(tasks):
            stop_if_asked()
            outcomes.append(run_task(workspace, task, workspace.should_stop))
    return pickle.dumps(outcomes)
