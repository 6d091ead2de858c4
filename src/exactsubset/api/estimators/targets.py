"""A y of several columns, which the selection sees as one target with a block of columns each."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.problem.data import Rows, Summary
from exactsubset.problem.targets import Stacked
from exactsubset.result import Alternative
from exactsubset.search.targets import proof_of_targets
from exactsubset.selection.folds import RowFolds, SummaryFolds, folds_of
from exactsubset.selection.results import BestOfSize
from exactsubset.selection.specification import Method, Scoring, Specification

_AUTOMATIC_FOLDS = 5


def stacked_data(
    rows: Rows, whole: Stacked, method: Method, specification: Specification
) -> Summary | SummaryFolds:
    """What `select` takes in place of these rows."""
    if method.folds is None and not method.tuned:
        return whole.data
    folds = folds_of(rows, method.folds or _AUTOMATIC_FOLDS, specification, method.seed)
    assert isinstance(folds, RowFolds)
    return _StackedFolds(whole.data, folds, specification.intercept, method.scoring)


def by_target(stacked: Stacked, rows: Rows, model: BestOfSize) -> BestOfSize:
    """The model with a row of coefficients for each target, and X's own column numbers."""
    coef, intercept = stacked.split(model.coef)
    found, support = model.result, np.unique(model.support % coef.shape[1])
    result = replace(
        found,
        coef=found.coef.reshape(coef.shape),
        support=support,
        alternatives=tuple(
            Alternative(np.unique(one.support % coef.shape[1]), one.objective)
            for one in found.alternatives
        ),
        proof=found.proof and proof_of_targets(found.proof, rows),
    )
    return replace(model, coef=coef, intercept=intercept, support=support, result=result)


def as_one_row(model: BestOfSize) -> BestOfSize:
    """The model of one target, shaped as that of several."""
    return replace(model, coef=model.coef[None], intercept=np.array([model.intercept]))


@dataclass(frozen=True, eq=False)
class _HeldOut(Summary):
    """Held-out rows whose error needs the intercepts of the training rows' targets."""

    error: Callable[[Floats], float] = field(kw_only=True)

    def squared_error(self, coef: Floats, intercept: float) -> float:
        return self.error(coef) * self.weight_total


class _StackedFolds(SummaryFolds):
    def __init__(
        self, whole: Summary, folds: RowFolds, intercept: bool, scoring: Scoring | None
    ) -> None:
        self._whole, self._folds = whole, folds
        self._intercept, self._scoring = intercept, scoring

    def __len__(self) -> int:
        return len(self._folds)

    def whole(self) -> Summary:
        return self._whole

    def training(self, fold: int) -> Summary:
        return self.both(fold)[0]

    def held_out(self, fold: int) -> Summary:
        return self.both(fold)[1]

    def both(self, fold: int) -> tuple[Summary, Summary]:
        training, held_out = self._folds.both(fold)
        stacked = Stacked(training, self._intercept)
        error = partial(self._error, stacked, held_out, self._folds.held_out_numbers(fold))
        return stacked.data, _HeldOut(**vars(Stacked(held_out, False).data), error=error)

    def _error(self, stacked: Stacked, held_out: Rows, numbers: Indices, coef: Floats) -> float:
        coef, intercept = stacked.split(coef)
        if self._scoring is not None:
            return self._scoring(held_out, numbers, coef, intercept)
        squares = np.square(held_out.linear_predictor(coef, intercept) - held_out.y)
        return float(np.average(squares.mean(axis=1), weights=held_out.weights))
