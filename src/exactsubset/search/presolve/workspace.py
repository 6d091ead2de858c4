"""The columns, as every family and every tree on one data set shares them."""

import threading
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np

from exactsubset.arrays import Indices
from exactsubset.numerics.precise import PreciseData
from exactsubset.problem import Problem
from exactsubset.runtime.stopping import StoppedError
from exactsubset.search.presolve.dependences import Dependences, establish_dependences
from exactsubset.search.presolve.frame import Frame, ScaledData

_FRAME_CACHE_BYTES = 256 * 2**20


def dense_limit(n_rows: int) -> int:
    """The most columns that get a Gram matrix: it is small, or no larger than they are."""
    return max(2000, n_rows)


class Workspace:
    """The scaled data and its frames. Nothing here depends on the order of calls."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rules = problem, problem.rules
        self.data = ScaledData(problem)
        self.dense_columns = dense_limit(len(problem.y))
        live = self.data.nonzero | problem.needed_constants
        allowed = live & ~np.isin(self.rules.unit_of, self.rules.excluded)
        columns = np.flatnonzero(allowed)
        columns = columns[np.argsort(self.rules.unit_of[columns], kind="stable")]
        self.root_frame = self._make_root_frame(columns)
        self.position = np.full(len(self.rules.unit_of), -1)
        self.position[columns] = np.arange(len(columns))
        # Units that are allowed but have no column in any node. A rule may still require one.
        self.constant_units = ~self.rules.logic.mask(
            np.append(self.root_frame.units, self.rules.excluded)
        )
        self._frames: dict[bytes, Frame] = {}
        self._lock = threading.Lock()
        self.dependences: Dependences = establish_dependences(
            self.data, self.root_frame, self.precise
        )
        self.ties = self.dependences.ties(self.rules)

    def _make_root_frame(self, columns: Indices) -> Frame:
        if len(columns) <= self.dense_columns:
            # Stopped half-way, the wide frame still gives an incumbent quickly.
            with suppress(StoppedError):
                return self.data.dense_frame(columns, stoppable=True)
        return self.data.wide_frame(columns)

    @cached_property
    def precise(self) -> PreciseData:
        return self.problem.prepared.precise(self.problem.rho)

    def frame(self, key: bytes) -> Frame:
        """The root's frame for an empty key, and else the dense one of the columns it lists."""
        if not key:
            return self.root_frame
        with self._lock:
            frame = self._frames.pop(key, None)
        if frame is None:
            frame = self.data.dense_frame(np.frombuffer(key, dtype=np.int64).copy())
        with self._lock:
            self._frames[key] = frame
            while sum(len(kept) ** 2 // 8 for kept in self._frames) > _FRAME_CACHE_BYTES:
                del self._frames[next(iter(self._frames))]
        return frame

    def __getstate__(self) -> dict[str, Any]:
        local = ("precise", "_frames", "_lock")
        return {name: value for name, value in vars(self).items() if name not in local}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _frames={}, _lock=threading.Lock())
