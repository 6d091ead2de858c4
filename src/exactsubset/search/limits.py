"""The clock, the node count and Ctrl-C, and keeping BLAS to one thread meanwhile."""

import math
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

from exactsubset.result import Status
from exactsubset.search.settings import Settings


class Limits:
    """Shared by every size of a path."""

    def __init__(self, settings: Settings) -> None:
        self._start = time.perf_counter()
        self._time_limit = math.inf if settings.time_limit is None else settings.time_limit
        self.spare_nodes = 1 << 62 if settings.node_limit is None else settings.node_limit
        self._reserved = 0
        self.interrupted = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def should_stop(self) -> bool:
        return self.interrupted or self.seconds >= self._time_limit

    @property
    def reached(self) -> Status | None:
        if self.should_stop():
            return Status.INTERRUPTED if self.interrupted else Status.TIME_LIMIT
        return None if self.spare_nodes or self._reserved else Status.NODE_LIMIT

    def reserve(self, wanted: int) -> int:
        """Set nodes aside for a task, so that tasks under way cannot pass the limit together."""
        nodes = min(wanted, self.spare_nodes, max(1 << 16, self.spare_nodes // 4))
        self.spare_nodes -= nodes
        self._reserved += nodes
        return nodes

    def release(self, reserved: int, used: int) -> None:
        self._reserved -= reserved
        self.spare_nodes += reserved - used

    @contextmanager
    def catching_ctrl_c(self) -> Iterator[None]:
        """Turn the first Ctrl-C into a flag, so that no work is cut off half-accounted."""
        usual = signal.getsignal(signal.SIGINT) is signal.default_int_handler
        if not usual or threading.current_thread() is not threading.main_thread():
            yield
            return

        def note(*_: Any) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class _Blas:
    """The limit is process-wide, so the last search to end restores it."""

    lock = threading.Lock()
    searches = 0
    limiter: Any = None


@cache
def _controller() -> Any:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """The search brings its own threads, and BLAS's would change its rounding."""
    with _Blas.lock:
        if _Blas.searches == 0:
            _Blas.limiter = _controller().limit(limits=1, user_api="blas")
        _Blas.searches += 1
    try:
        yield
    finally:
        with _Blas.lock:
            _Blas.searches -= 1
            if _Blas.searches == 0:
                _Blas.limiter.restore_original_limits()
