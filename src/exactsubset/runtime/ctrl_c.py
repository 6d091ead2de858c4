"""Taking over Ctrl-C for a while, unless the caller's program has a use of its own for it."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def handling_ctrl_c(handler: Callable[[int, Any], object]) -> Iterator[None]:
    """SIGTERM goes with it, in a program that has given it Python's own handler of Ctrl-C."""
    previous = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    is_main = threading.current_thread() is threading.main_thread()
    taken = [number for number, own in previous.items() if is_main and _is_standard(own)]
    for number in taken:
        signal.signal(number, handler)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, previous[number])


def _is_standard(handler: object) -> bool:
    """Python's own, or that of `asyncio.run`, which would act only after our work had ended."""
    module = getattr(getattr(handler, "func", None), "__module__", None)
    return handler is signal.default_int_handler or module == "asyncio.runners"
