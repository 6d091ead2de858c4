"""The clock, the node count and Ctrl-C."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from exactsubset.result import Status
from exactsubset.runtime.clock import now
from exactsubset.runtime.ctrl_c import handling_ctrl_c
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.settings import Settings


class Limits:
    """Shared by every size of a path."""

    def __init__(self, settings: Settings) -> None:
        self._start = now()
        self._time_limit = math.inf if settings.time_limit is None else settings.time_limit
        self.spare_nodes = 1 << 62 if settings.node_limit is None else settings.node_limit
        self._reserved = 0
        self.interrupted = False

    @property
    def seconds(self) -> float:
        return now() - self._start

    def are_reached(self) -> bool:
        return self.interrupted or self.seconds >= self._time_limit

    @property
    def reached(self) -> Status | None:
        if self.are_reached() or should_stop():  # the second is for a limit on a longer call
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

        def note(*_: Any) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        with handling_ctrl_c(note):
            yield
