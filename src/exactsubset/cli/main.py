"""The `exactsubset` command's entry point. It imports nothing until Ctrl-C can be caught."""

import sys

INTERRUPTED = 130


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
