"""One time limit and one set of workers, shared among many fits."""

import math
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar

from exactsubset.losses import Loss
from exactsubset.numerics.compiling import load_kernels
from exactsubset.runtime.clock import now
from exactsubset.runtime.workers import WorkersLost, connect, map_items, slot_count, stop_if_asked
from exactsubset.search.loading import load_family
from exactsubset.search.session import Session
from exactsubset.search.settings import Settings

Value = TypeVar("Value")
OnDone = Callable[[int, int], object]  # is given how many are done, and of how many
Stop = KeyboardInterrupt | WorkersLost | None


class Deadline:
    """One time limit, shared among several searches. It starts once the loss's code is compiled."""

    def __init__(self, settings: Settings, loss: Loss | None = None) -> None:
        self._loss = loss
        if loss is not None:
            load_family(loss)
        limit = math.inf if settings.time_limit is None else settings.time_limit
        self._moment = now() + limit

    @property
    def remaining(self) -> float:
        return max(self._moment - now(), 0.0)

    def allot(self, settings: Settings, share: float = 1.0, less: float = 0.0) -> Settings:
        """The settings, limited to this share of the time that is left, less so many seconds."""
        seconds = max(share * self.remaining - less, 0.0) if share else 0.0
        return replace(settings, time_limit=None if seconds == math.inf else seconds)

    @contextmanager
    def connected(self, settings: Settings) -> Iterator[Settings]:
        """The settings with one client for what follows, whose workers compile off the clock."""
        with connect(settings.cluster) as client:
            if client is not None and self._loss is not None:
                start = now()
                map_items(_warm_up, range(slot_count(None, client)), self._loss, cluster=client)
                self._moment += now() - start
            yield replace(settings, cluster=client)


def best_only(settings: Settings) -> Settings:
    """The settings for sizes that may not be chosen, and so need no runners-up or proof."""
    return replace(settings, n_best=1, proof=False)


def time_left(session: Session) -> Settings:
    """The session's settings, limited to the time that it has not used."""
    if (limit := session.settings.time_limit) is None:
        return session.settings
    return replace(session.settings, time_limit=max(limit - session.limits.seconds, 0.0))


def share_out(
    fit: Callable[[int, Settings], Value],
    count: int,
    settings: Settings,
    on_done: OnDone | None = None,
    *,
    at_least: int | None = None,
) -> tuple[dict[int, Value], Stop]:
    """`fit(position, its settings)` by position, and what cut that short, if anything did.

    Once time is up, no fit past the first `at_least` is started; by default all are. A fit that
    is interrupted raises KeyboardInterrupt. `fit` travels to each worker of a cluster once.
    """
    deadline = Deadline(settings)
    slots = max(1, slot_count(settings.n_jobs, settings.cluster))
    threads_each = max(1, slots // max(count, 1)) if settings.cluster is None else 1
    # Ctrl-C does not reach a thread or a worker.
    callback = _heed_stop if slots > 1 or settings.cluster is not None else None
    each = replace(best_only(settings), n_jobs=threads_each, cluster=None, callback=callback)
    done: dict[int, Value] = {}
    overrun = 0.0  # of the last fit: the work that no limit cuts short

    def tasks() -> Iterator[tuple[int, Settings]]:
        # Drawn as threads come free, so time that one fit leaves goes to those after it.
        for position in range(count):
            if at_least is not None and position >= at_least and not deadline.remaining:
                return
            rounds = math.ceil((count - position + position % slots) / slots)
            yield position, deadline.allot(each, 1 / rounds, less=overrun)

    def keep(position: int, outcome: tuple[Value, float]) -> None:
        nonlocal overrun
        done[position], overrun = outcome
        if on_done is not None:
            on_done(len(done), count)

    where = {"n_jobs": settings.n_jobs, "cluster": settings.cluster}
    try:
        map_items(_run, tasks(), fit, on_result=keep, **where)
    except (KeyboardInterrupt, WorkersLost) as stop:
        if done and isinstance(stop, WorkersLost):
            message = f"{stop}. The work stopped after {len(done)} of {count} fits"
            warnings.warn(message, RuntimeWarning, stacklevel=2)
        return dict(sorted(done.items())), stop
    return dict(sorted(done.items())), None


def _run(fit: Callable[[int, Settings], Value], task: tuple[int, Settings]) -> tuple[Value, float]:
    (position, settings), start = task, now()
    value = fit(position, settings)
    allowed = math.inf if settings.time_limit is None else settings.time_limit
    return value, max(now() - start - allowed, 0.0)


def _heed_stop(_: object) -> None:
    stop_if_asked()


def _warm_up(loss: Loss, _: int) -> None:
    """Loads every kernel, since a later pause would stop only the worker's own clock."""
    load_family(loss)
    load_kernels()
