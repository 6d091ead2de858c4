"""Holding BLAS to one thread. We bring our own threads, and its would change the rounding."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from functools import cache
from typing import Any


@cache
def _controller() -> Any:
    import scipy.linalg  # noqa: F401 (only the libraries loaded by now are found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


def _threaded() -> list[Any]:
    return [library for library in _controller().lib_controllers if (library.num_threads or 1) > 1]


@contextmanager
def _limit_from_this_thread() -> Iterator[None]:
    """Restores only what it changed: any other limit is for its owner to lift."""
    paths = [library.filepath for library in _threaded()]
    with _controller().select(filepath=paths).limit(limits=1) if paths else nullcontext():
        yield


class _Keeper:
    """A thread that holds the limit from when the first caller comes until the last one leaves.

    Where the limit is process-wide, threadpoolctl lets only the thread that set it lift it, and
    the first caller need not be the last to leave.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._callers = 0
        self._thread: threading.Thread | None = None
        self._released = threading.Event()

    def __enter__(self) -> None:
        with self._lock:
            if self._thread is None and _threaded():
                self._released, held = threading.Event(), threading.Event()
                self._thread = threading.Thread(
                    target=self._hold,
                    args=(held, self._released),
                    name="exactsubset-blas",
                    daemon=True,
                )
                self._thread.start()
                try:
                    held.wait()
                except BaseException:
                    self._release()
                    raise
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._release()

    def _release(self) -> None:
        thread, self._thread = self._thread, None
        if thread is not None:
            self._released.set()
            thread.join()

    @staticmethod
    def _hold(held: threading.Event, released: threading.Event) -> None:
        try:
            with _limit_from_this_thread():
                held.set()
                released.wait()
        finally:
            held.set()


_KEEPER = _Keeper()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """For the calling thread. Calls may nest, and may overlap in any order."""
    # The keeper cannot set a limit that is per thread, or one that the caller's own code holds.
    with _KEEPER, _limit_from_this_thread():
        yield
