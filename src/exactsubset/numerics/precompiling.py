"""Compiling several kernels at once. Numba does one at a time, so child processes do the others.

A child only fills the cache. Whatever it fails to put there is compiled here after all.
"""

import multiprocessing
import os
import pkgutil
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import numba
from numba.core.compiler_lock import global_compiler_lock

from exactsubset.numerics.compiling import Kernel, announce_compiling
from exactsubset.runtime import clock

_MOST_CHILDREN = 3  # with more, all would wait for the longest kernel


def load_together(*groups: Sequence[Callable[..., Any]]) -> None:
    """Load or compile these. The kernels of a group share subroutines; the slowest comes first."""
    wanted = cast(Sequence[Sequence[Kernel]], groups)
    if all(kernel.overloads for group in wanted for kernel in group):
        return
    with global_compiler_lock, clock.paused():
        missing = ([kernel for kernel in group if kernel.is_cached() is False] for group in wanted)
        waiting = deque(filter(None, missing))
        if len(waiting) > 1:
            announce_compiling()
            _share(waiting)
        for group in wanted:
            for kernel in group:
                kernel.load()


def _share(waiting: deque[list[Kernel]]) -> None:
    first = waiting.popleft()
    with ExitStack() as children:
        feeders = []
        with suppress(OSError, RuntimeError):  # no more processes or threads are to be had
            for _ in range(min(len(waiting), _spare_cores(), _MOST_CHILDREN)):
                child = children.enter_context(_child())
                feeder = threading.Thread(target=_feed, args=(child, waiting), daemon=True)
                feeder.start()
                feeders.append(feeder)
        for kernel in first:
            kernel.load()
        for group in _drain(waiting):
            for kernel in group:
                kernel.load()
        for feeder in feeders:
            feeder.join()


def _drain(waiting: deque[list[Kernel]]) -> Iterator[list[Kernel]]:
    with suppress(IndexError):
        while True:
            yield waiting.popleft()


def _spare_cores() -> int:
    """No cores in a pool's worker, whose siblings have them, or where Python is only embedded."""
    from exactsubset.runtime.workers import thread_count

    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if not is_python or getattr(sys, "frozen", False) or multiprocessing.parent_process():
        return 0
    return thread_count(-1) - 1


@contextmanager
def _child() -> Iterator[subprocess.Popen[bytes]]:
    same_places = {
        "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path)),
        "NUMBA_CACHE_DIR": numba.config.CACHE_DIR,
    }
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        bufsize=0,
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=subprocess.DEVNULL,
        env=os.environ | same_places,
    ) as child:
        try:
            yield child
        finally:
            child.kill()


def _feed(child: subprocess.Popen[bytes], waiting: deque[list[Kernel]]) -> None:
    assert child.stdin is not None
    assert child.stdout is not None
    with suppress(OSError, ValueError):  # it died, or Ctrl-C closed its pipes
        for group in _drain(waiting):
            names = (f"{kernel.__module__}:{kernel.__name__}" for kernel in group)
            child.stdin.write(f"{' '.join(names)}\n".encode())
            if b"done\n" not in iter(child.stdout.readline, b""):
                return


if __name__ == "__main__":
    for line in sys.stdin:
        for name in line.split():
            pkgutil.resolve_name(name).load()
        sys.stdout.buffer.write(b"\ndone\n")
        sys.stdout.flush()
