"""Turning what goes wrong into one message and an exit status."""

import functools
import os
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn

from exactsubset.cli.main import INTERRUPTED
from exactsubset.cli.printing import notice

REJECTED = 1
BAD_INPUT = 2
CLOSED_PIPE = 141  # what a shell reports for any program whose reader has gone


def reporting_errors(command: Callable[..., None]) -> Callable[..., None]:
    """Commands raise `ValueError`, `TypeError` or `OSError` for bad input, as the library does."""

    @functools.wraps(command)
    def run(**arguments: Any) -> None:
        try:
            with warnings.catch_warnings():
                warnings.showwarning = lambda message, *_, **__: notice(str(message), "Warning")
                command(**arguments)
            sys.stdout.flush()
        except BrokenPipeError:
            _abandon_output()
            sys.exit(CLOSED_PIPE)
        except KeyboardInterrupt:
            _fail("interrupted before the work was done", INTERRUPTED)
        except MemoryError:
            _fail("out of memory; try fewer columns or rows")
        except OSError as error:
            place = f"{error.filename}: " if error.filename else ""
            _fail(f"{place}{error.strerror}" if error.strerror else str(error))
        except (ValueError, TypeError, ImportError) as error:
            _fail(str(error))

    return run


def _fail(message: str, status: int = BAD_INPUT) -> NoReturn:
    if os.environ.get("EXACTSUBSET_TRACEBACK"):
        raise
    try:
        sys.stdout.flush()
    except OSError:
        _abandon_output()
    notice(message, "Error")
    sys.exit(status)


def _abandon_output() -> None:
    """Python flushes standard output once more on exit, and would complain again."""
    with suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
