"""One fold of a cross-validation, and the error of a model on its held-out rows."""

from functools import cached_property
from typing import Any

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import Loss
from exactsubset.problem.data import Data, Rows, Summary
from exactsubset.problem.rules import Rules
from exactsubset.result import InfeasibleError
from exactsubset.selection.folds import Folds, RowFolds
from exactsubset.selection.specification import Scoring


class Fold:
    """Raises `ValueError` if no model can be fitted to the training rows."""

    def __init__(self, folds: Folds, number: int, loss: Loss, scoring: Scoring | None) -> None:
        self.training: Data
        self.held_out: Data
        self.training, self.held_out = folds.both(number)
        self._loss, self._scoring = loss, scoring
        if isinstance(folds, RowFolds):
            self._numbers = folds.held_out_numbers(number)
            if lack := self._lack():
                raise ValueError(
                    "cross-validation needs the rarer rows in at least two folds, but all of them "
                    f"are in one, so that the training rows of fold {number} {lack}"
                )

    def error(self, coef: Floats, intercept: Any) -> float:
        """The mean held-out error of a model in the data's own units."""
        held_out, loss = self.held_out, self._loss
        if isinstance(held_out, Summary):
            return held_out.squared_error(coef, intercept) / held_out.weight_total
        if self._scoring is not None:
            return self._scoring(held_out, self._numbers, coef, intercept)
        eta = held_out.linear_predictor(coef, intercept)
        if held_out.curves:
            change = self._levelled(np.atleast_2d(coef))
            eta = eta + (change.T if eta.ndim > 1 else change[0])
        training = None
        if not loss.is_rowwise:  # a few rows alone would make poor risk sets
            training = (
                self._rows.y,
                self._rows.linear_predictor(coef, intercept),
                self._rows.weights,
            )
        deviance = loss.held_out_deviance(held_out.y, eta, held_out.weights, training)
        return loss.error_per_deviance * deviance / held_out.weight_total

    def squared_errors(self, columns: Indices, coefs: Floats, intercepts: Floats) -> Floats:
        """As `error`, for many models of least squares, each with a row of `coefs` on `columns`."""
        held_out = self.held_out
        whole = np.zeros((len(coefs), held_out.stored.X.shape[1]))
        whole[:, columns] = coefs
        if isinstance(held_out, Summary) or self._scoring is not None:
            return np.array([*map(self.error, whole, intercepts.tolist())])
        errors = coefs @ held_out.X[:, columns].T + intercepts[:, None] - held_out.y
        errors += self._levelled(whole) if held_out.curves else 0.0
        return np.asarray(np.average(np.square(errors), axis=1, weights=held_out.weights))

    def _levelled(self, coefs: Floats) -> Floats:
        """For each row of `coefs`, what eta gains as curved columns stay level past their range."""
        lines, bends, shifts = self._past_range
        return np.asarray((coefs[:, lines] * (coefs[:, bends] != 0)) @ shifts.T)

    @cached_property
    def _past_range(self) -> tuple[list[int], list[int], Floats]:
        """Each curve's line and first bent column, and what holding the line in range adds."""
        curves = self._rows.curves
        lines, bends = [curve.line for curve in curves], [curve.columns[0] for curve in curves]
        fitted, values = self._rows.X[:, lines], self.held_out.stored.X[:, lines]
        return lines, bends, values.clip(fitted.min(axis=0), fitted.max(axis=0)) - values

    @property
    def _rows(self) -> Rows:
        assert isinstance(self.training, Rows)
        return self.training

    def _lack(self) -> str | None:
        target, y = self._loss.target, self._rows.y
        if target.n_classes and (last := self.held_out.stored.y.max()) > y.max() > y.min():
            return f"have none of class {last:g}"
        return target.lack(y)


def check_errors(errors: Floats, scoring: Scoring | None, rules: Rules) -> None:
    """Raise `ValueError` unless there is a finite error to choose by."""
    if np.isfinite(errors).any():
        return
    if rules.region is not None:
        raise InfeasibleError("no subset was found that meets the bounds and the constraints")
    if scoring is not None:
        raise ValueError(
            "scoring gave no finite score in some fold; does each hold out enough rows?"
        )
    raise ValueError("the held-out errors are too large for float64; rescale the data")
