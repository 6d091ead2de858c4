"""The attributes that are indexed by size. Their search waits until one of them is read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from exactsubset.selection.results import BestOfSize

# From a model of the selection to one in the estimator's terms.
Restater = Callable[[BestOfSize], BestOfSize]


@dataclass(frozen=True)
class Paths:
    """A fit's table of sizes.

    Attributes:
        chosen: The model of the chosen size, restated already.
        names: The attributes that apply to this fit.
    """

    sizes: Sequence[BestOfSize | None]
    chosen: BestOfSize
    restated: Restater
    names: tuple[str, ...]

    @cached_property
    def attributes(self) -> dict[str, Any]:
        sizes = [
            self.chosen if k == self.chosen.k else one and self.restated(one)
            for k, one in enumerate(self.sizes)
        ]

        def each(field: str) -> Any:
            shape = next(np.shape(getattr(one, field)) for one in sizes if one)
            values = [getattr(one, field) if one else np.full(shape, np.nan) for one in sizes]
            return np.array(values, dtype=np.float64)

        every = {
            "path_": tuple(one and one.result for one in sizes),
            "coef_path_": each("coef"),
            "intercept_path_": each("intercept"),
            "deviance_path_": each("deviance"),
            "rss_path_": each("deviance"),
            "criterion_values_": each("score"),
            "ruled_out_": np.array([one.ruled_out if one else True for one in sizes]),
        }
        return {name: every[name] for name in self.names}


class PathAttribute:
    """Reads an estimator's `Paths`. One that was pickled holds the value itself, which wins."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, estimator: Any, owner: type | None = None) -> Any:
        if estimator is None:
            return self
        paths = vars(estimator).get("_paths")
        if paths is None or self._name not in paths.names:
            raise AttributeError(
                f"{type(estimator).__name__!r} object has no attribute {self._name!r}"
            )
        return paths.attributes[self._name]
