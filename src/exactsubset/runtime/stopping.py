"""The one question that all long work asks: whether the call that it serves must stop.

The answer belongs to the thread, so no stage has to be handed a limit, and none can lose it.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_reasons: ContextVar[tuple[Callable[[], object], ...]] = ContextVar("reasons", default=())


class StoppedError(Exception):
    """A limit or Ctrl-C came in the middle of work that has no partial result."""


def should_stop() -> bool:
    return any(reason() for reason in _reasons.get())


def stop_if_due() -> None:
    if should_stop():
        raise StoppedError


@contextmanager
def stopping_when(reason: Callable[[], object]) -> Iterator[None]:
    """Work inside stops for this reason too."""
    yield from _stopping_for((*_reasons.get(), reason))


@contextmanager
def finishing() -> Iterator[None]:
    """Work inside runs to its end. It is for what any answer needs: the fit of the chosen model."""
    yield from _stopping_for(())


def _stopping_for(reasons: tuple[Callable[[], object], ...]) -> Iterator[None]:
    token = _reasons.set(reasons)
    try:
        yield
    finally:
        _reasons.reset(token)
