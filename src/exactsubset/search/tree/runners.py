"""Where tasks run: in the caller's thread, on several threads, or on a Dask cluster."""

import math
import pickle
from collections import deque
from collections.abc import Iterable, Iterator
from concurrent import futures
from contextlib import contextmanager
from contextvars import copy_context
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

from exactsubset.runtime.blas import one_blas_thread
from exactsubset.runtime.workers import ClusterPool, stop_if_asked
from exactsubset.search.family import Family
from exactsubset.search.tree.task import Outcome, Task, run_task

Ticket = Any
_POLL_SECONDS = 0.1
# Less work is not worth the journey, and a search of such tasks never sends the data.
_LEAST_REMOTE_TICKS = 5_000_000
_BUNDLE_TICKS = (100_000_000, 1_000_000_000)
_BUNDLES_A_WORKER = 2  # one to run, and one waiting beside it


class Runner(Protocol):
    def submit(self, task: Task) -> Ticket: ...

    def wait(self, ticket: Ticket) -> Outcome | None:
        """The outcome, or None if it has not come within a moment.

        Raises `WorkersLost` if it never will. Every ticket can still be cancelled after that.
        """

    def cancel(self, ticket: Ticket) -> Outcome | None:
        """Give the task up, once the search is told to stop. Its outcome, if there is one."""


@contextmanager
def open_runner(workspace: Family, threads: int, client: Any) -> Iterator[Runner]:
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
    def __init__(self, workspace: Family) -> None:
        self._workspace = workspace

    def submit(self, task: Task) -> Task:
        return task

    def wait(self, ticket: Task) -> Outcome:
        return run_task(self._workspace, ticket)

    def cancel(self, ticket: Task) -> None:
        return None


class _OnThreads:
    def __init__(self, workspace: Family, executor: futures.Executor) -> None:
        self._workspace, self._executor = workspace, executor

    def submit(self, task: Task) -> futures.Future[Outcome]:
        return self._executor.submit(copy_context().run, self._run, task)  # with its limits

    def _run(self, task: Task) -> Outcome:
        with one_blas_thread():  # Some libraries keep a limit for each thread.
            return run_task(self._workspace, task)

    def wait(self, ticket: futures.Future[Outcome]) -> Outcome | None:
        return ticket.result() if futures.wait([ticket], _POLL_SECONDS).done else None

    def cancel(self, ticket: futures.Future[Outcome]) -> Outcome | None:
        return None if ticket.cancel() else ticket.result()


@dataclass(eq=False)
class _Errand:
    task: Task
    outcome: Outcome | None = None


class _OnCluster:
    """Sends tasks in bundles as workers fall idle, since Dask spends milliseconds on each journey.

    Dask runs a lost worker's tasks again, and a task's nodes stay open until it is merged.
    """

    def __init__(self, workspace: Family, client: Any) -> None:
        self._workspace, self._client = workspace, client
        self._unsent: deque[_Errand] = deque()
        self._away: dict[futures.Future[Any], list[_Errand]] = {}
        self._usual_ticks = float(_LEAST_REMOTE_TICKS)  # of the latest tasks

    @cached_property
    def _pool(self) -> ClusterPool:
        return ClusterPool(self._client, _run_remotely, self._workspace)

    def submit(self, task: Task) -> Task | _Errand:
        if task.tick_budget < _LEAST_REMOTE_TICKS:
            return task
        self._unsent.append(_Errand(task))
        return self._unsent[-1]

    def wait(self, ticket: Task | _Errand) -> Outcome | None:
        if isinstance(ticket, Task):
            return run_task(self._workspace, ticket)
        self._receive([future for future in self._away if future.done()])
        self._send()
        if ticket.outcome is None and self._away:
            self._receive(self._pool.ended(self._away, _POLL_SECONDS))
        elif ticket.outcome is None:  # too little is left to send
            self._unsent.remove(ticket)
            self._keep(ticket, run_task(self._workspace, ticket.task))
        return ticket.outcome

    def cancel(self, ticket: Task | _Errand) -> Outcome | None:
        return None if isinstance(ticket, Task) else ticket.outcome

    def close(self) -> None:
        if "_pool" in vars(self):
            self._pool.close()

    def _send(self) -> None:
        worthwhile, fewest, most = (
            math.ceil(ticks / self._usual_ticks) for ticks in (_LEAST_REMOTE_TICKS, *_BUNDLE_TICKS)
        )
        while self._unsent and len(self._unsent) >= worthwhile:
            slots, waiting = self._pool.slots, len(self._unsent)
            idle, places = slots - len(self._away), _BUNDLES_A_WORKER * slots
            if idle <= 0 and (len(self._away) >= places or waiting < fewest):
                return
            share = math.ceil(waiting / max(idle, 1))
            count = max(worthwhile, min(max(fewest, waiting // places), most, share))
            bundle = [self._unsent.popleft() for _ in range(count)]
            # Packed here, because Dask would send each small array as a message part of its own.
            self._away[self._pool.submit(pickle.dumps([e.task for e in bundle]))] = bundle

    def _receive(self, ended: Iterable[futures.Future[Any]]) -> None:
        for future in ended:
            outcomes = pickle.loads(self._pool.result(future))
            for errand, outcome in zip(self._away.pop(future), outcomes, strict=True):
                self._keep(errand, outcome)

    def _keep(self, errand: _Errand, outcome: Outcome) -> None:
        errand.outcome = outcome
        self._usual_ticks += (max(outcome.ticks, 1) - self._usual_ticks) / 8


def _run_remotely(workspace: Family, tasks: bytes) -> bytes:
    outcomes = []
    for task in pickle.loads(tasks):
        stop_if_asked()
        outcomes.append(run_task(workspace, task))
    return pickle.dumps(outcomes)
