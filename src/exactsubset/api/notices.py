"""Notices as Python warnings."""

import inspect
import warnings


class Notice(UserWarning):
    """Something to know about the data or the fit, which the command would print as a note."""


def warn(message: str) -> None:
    """The warning points at the caller's own line, however deep it arises."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "exactsubset":
        frame, level = frame.f_back, level + 1
    warnings.warn(message, Notice, stacklevel=level)
