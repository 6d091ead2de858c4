"""The clock of every time limit. It stands still while this process loads or compiles a kernel."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager

_lock = threading.RLock()
# The seconds lost so far, and when the present pause began. One value, so that it needs no lock.
_pauses = 0.0, math.inf


def now() -> float:
    moment = time.perf_counter()
    lost, paused_at = _pauses
    return min(moment, paused_at) - lost


@contextmanager
def paused() -> Iterator[None]:
    """Pauses may nest. Those of different threads take turns."""
    global _pauses
    with _lock:
        lost, paused_at = _pauses
        if paused_at < math.inf:
            yield
            return
        start = time.perf_counter()
        try:
            _pauses = lost, start
            yield
        finally:
            _pauses = lost + (time.perf_counter() - start), math.inf
