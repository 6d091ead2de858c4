"""The `exactsubset` command's entry point. It imports nothing until Ctrl-C can be caught."""

import sys

INTERRUPTED = 130


def process() -> None:
    """`main`, for a process that ends with it, and so need not free its modules one by one."""
    import atexit

    status: list[int] = []
    atexit.register(_leave, status)  # The first to be registered runs last.
    try:
        main()
    except SystemExit as stop:
        status += [stop.code] if isinstance(stop.code, int) else []
        raise


def _leave(status: list[int]) -> None:
    import os

    if status == [0]:
        sys.stdout.flush()
        sys.stderr.flush()
        os._exit(0)


def main() -> None:
    try:
        _run()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)


def _run() -> None:
    import signal

    from exactsubset.runtime.imports import importing, own_process

    # A scheduler's SIGTERM acts as Ctrl-C: the best model so far, and no partial file.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with own_process():
            with importing():
                from exactsubset.cli.app import run
            run()
    finally:
        signal.signal(signal.SIGTERM, previous)
