"""A scikit-learn scorer as the error that cross-validation minimises."""

import copy
import inspect
import warnings
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from exactsubset.api.estimators.inputs import fields_of
from exactsubset.arrays import Floats, Indices
from exactsubset.problem.data import Rows


@dataclass(frozen=True)
class FoldScorer:
    """The score, negated, of `stand_in` once it has a fold's coefficients.

    Attributes:
        y: The target in the caller's own form.
        weighted: Whether the scorer gets the held-out weights, which for counts are a share.
    """

    scorer: Any
    stand_in: Any
    y: NDArray[Any]
    metadata: dict[str, Any]
    weighted: bool

    @classmethod
    def of(cls, scorer: Any, stand_in: Any, rows: Rows, y: Any, metadata: dict[str, Any]) -> Self:
        others = {name: one for name, one in metadata.items() if name != "sample_weight"}
        weighted = len(others) < len(metadata)
        if weighted and not _takes_weights(scorer):
            weighted = False
            warnings.warn(
                f"{scorer} takes no sample_weight, so it counts each held-out row once.",
                stacklevel=5,
            )
        if hasattr(stand_in, "classes_"):
            target = stand_in.order_[rows.y.astype(np.int64)]
        else:
            target = y if fields_of(y) else rows.y
        return cls(scorer, stand_in, target, others, weighted)

    def __call__(self, held_out: Rows, at: Indices, coef: Floats, intercept: Any) -> float:
        model = copy.copy(self.stand_in)
        model.coef_, model.support_ = coef, np.flatnonzero(np.atleast_2d(coef).any(axis=0))
        if model._loss().has_baseline:  # so that no relative hazard overflows
            intercept = -np.mean(held_out.X @ coef)
        model.intercept_, model._offset = intercept, held_out.offset
        metadata = {
            name: np.asarray(value)[at] if np.shape(value)[:1] == (len(self.y),) else value
            for name, value in self.metadata.items()
        }
        if self.weighted:
            metadata["sample_weight"] = held_out.weights
        return -float(self.scorer(model, held_out.X, self.y[at], **metadata))


def _takes_weights(scorer: Any) -> bool:
    parameters = inspect.signature(getattr(scorer, "_score_func", scorer)).parameters.values()
    return any(one.name == "sample_weight" or one.kind is one.VAR_KEYWORD for one in parameters)
