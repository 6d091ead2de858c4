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
from exactsubset.runtime.clock import now
from exactsubset.runtime.workers import ClusterPool, Jobs, stop_if_asked, thread_count
from exactsubset.search.family import Family
from exactsubset.search.tree.task import Outcome, Task, run_task

Ticket = Any
_POLL_SECONDS = 0.1
_SECONDS_ALONE = 1.0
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
def open_runner(workspace: Family, n_jobs: Jobs, client: Any) -> Iterator[Runner]:
    runner = _OnThreads(workspace, n_jobs) if client is None else _OnCluster(workspace, client)
    try:
        yield runner
    finally:
        runner.close()


class _OnThreads:
    """With one thread, and under "auto" until a second has passed, tasks run in the caller's."""

    def __init__(self, workspace: Family, n_jobs: Jobs) -> None:
        self._workspace, self._n_jobs = workspace, n_jobs
        self._alone_until = now() + _SECONDS_ALONE if n_jobs == "auto" else -math.inf

    @cached_property
    def _executor(self) -> futures.Executor | None:
        threads = thread_count(self._n_jobs)
        return futures.ThreadPoolExecutor(threads, "exactsubset") if threads > 1 else None

    def submit(self, task: Task) -> Task | futures.Future[Outcome]:
        if now() < self._alone_until or self._executor is None:
            return task
        return self._executor.submit(copy_context().run, self._run, task)  # with its limits

    def _run(self, task: Task) -> Outcome:
        with one_blas_thread():  # Some libraries keep a limit for each thread.
            return run_task(self._workspace, task)

    def wait(self, ticket: Task | futures.Future[Outcome]) -> Outcome | None:
        if isinstance(ticket, Task):
            return run_task(self._workspace, ticket)
        return ticket.result() if futures.wait([ticket], _POLL_SECONDS).done else None

    def cancel(self, ticket: Task | futures.Future[Outcome]) -> Outcome | None:
        return None if isinstance(ticket, Task) or ticket.cancel() else ticket.result()

    def close(self) -> None:
        if executor := vars(self).get("_executor"):
            executor.shutdown(cancel_futures=True)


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
