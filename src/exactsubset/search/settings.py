"""How long to search, on what, and what to hand back."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from exactsubset.problem import check_count, check_nonnegative
from exactsubset.result import Progress
from exactsubset.runtime.workers import Jobs, thread_count


class Margin(NamedTuple):
    """A window holds the subsets whose merit is at most the best one's · factor + addend."""

    factor: float
    addend: float


@dataclass(frozen=True)
class Settings:
    """The options of `solve` that do not change the problem. Checked on creation."""

    gap: float = 1e-6
    time_limit: float | None = None
    node_limit: int | None = None
    n_best: int = 1
    proof: bool = False
    n_jobs: Jobs = 1
    cluster: Any = None  # a Dask client, or a scheduler's address
    callback: Callable[[Progress], object] | None = None
    only_bound: str | None = None  # for tests: "rss", "pwg", "dive", "dcl", or "kept" for its dive
    margin: Margin | None = None  # rank only this window, of any size and with no redundant unit

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "gap": check_nonnegative("gap", self.gap),
            "n_best": check_count("n_best", self.n_best, minimum=1),
        }
        if self.time_limit is not None and self.time_limit != math.inf:
            checked["time_limit"] = check_nonnegative("time_limit", self.time_limit)
        if self.node_limit is not None:
            checked["node_limit"] = check_count("node_limit", self.node_limit)
        if self.n_jobs != "auto":
            thread_count(self.n_jobs)
        if self.callback is not None and not callable(self.callback):
            raise TypeError(f"callback must be a function, not {self.callback!r}")
        if self.proof not in (True, False):
            raise TypeError("proof must be True or False; write it with result.proof.save(path)")
        vars(self).update(checked)
