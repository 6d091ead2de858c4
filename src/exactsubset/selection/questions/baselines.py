"""The other ways to predict that an assessment sets beside the chosen one, in the same folds."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import Loss
from exactsubset.numerics.splines import learn_curve
from exactsubset.problem.data import Rows
from exactsubset.runtime.blas import one_blas_thread
from exactsubset.runtime.stopping import stopping_when
from exactsubset.runtime.workers import stop_if_asked
from exactsubset.search.settings import Settings
from exactsubset.selection.folds import RowFolds
from exactsubset.selection.questions.extending import add_by_bic
from exactsubset.selection.questions.lasso import PENALTIES, lasso_path
from exactsubset.selection.questions.refitting import refit
from exactsubset.selection.questions.resampling import Procedure
from exactsubset.selection.results import Selection
from exactsubset.selection.sharing import Deadline, share_out

Value = TypeVar("Value")

_MOST_CURVED = 600  # parameters on offer to the baseline with curves
_QUICK = Settings(node_limit=0)  # heuristics alone
_TUNING_SHARE = 0.6  # of the time for the tuned baseline
_LEEWAY = 2.0  # times its even share of the time, before a fold gives its baseline up


class Predicted(NamedTuple):
    """The linear predictor of one fold's held-out rows, from a model of so many columns."""

    eta: Floats
    size: int


class Choice(NamedTuple):
    """What the procedure made of one fold."""

    predicted: Predicted
    support: Indices
    rho: float
    proved: bool


def predict(loss: Loss, training: Rows, held_out: Rows, coef: Floats, intercept: Any) -> Floats:
    """Where only differences of eta matter, the training rows set its zero, so that folds agree."""
    eta = held_out.linear_predictor(coef, intercept)
    if loss.has_baseline:
        eta -= np.average(training.linear_predictor(coef, intercept), weights=training.weights)
    return eta


@dataclass(frozen=True)
class Baselines:
    """A method gives a `Predicted` for each fold of `choices`, or None where it has no meaning.

    It raises `StoppedError` if it cannot keep to the time limit of its settings.
    """

    folds: RowFolds
    procedure: Procedure
    choices: dict[int, Choice]
    allowed: Indices  # columns
    bends: tuple[int, ...]
    intercept: bool

    @classmethod
    def of(cls, selection: Selection, folds: RowFolds, choices: dict[int, Choice]) -> "Baselines":
        rules, procedure = selection.specification.rules, Procedure.of(selection)
        allowed = np.flatnonzero(~np.isin(rules.unit_of, rules.excluded))
        return cls(
            folds, procedure, choices, allowed, selection.bends, selection.prepared.intercept
        )

    def no_columns(self) -> list[Predicted]:
        return [self._plain(self.allowed[:0], fold) for fold in self.choices]

    def all_columns(self, settings: Settings) -> list[Predicted]:
        return self._in_each_fold(partial(self._plain, self.allowed), settings)

    def lasso(self, settings: Settings) -> list[Predicted]:
        """Each fold takes the penalty that does best in the others."""
        paths = self._in_each_fold(self._lasso_path, settings)
        errors = np.nan_to_num([error for _, error in paths], nan=math.inf, posinf=math.inf)
        best = [np.delete(errors, at, axis=0).sum(axis=0).argmin() for at in range(len(paths))]
        return [
            self._predicted(*self.folds.both(fold), self.allowed, *path[place])
            for fold, (path, _), place in zip(self.choices, paths, best, strict=True)
        ]

    def curves(self, settings: Settings) -> list[Predicted] | None:
        """Each fold's model, with the curves that forward selection by BIC adds to it."""
        if self.bends or self.procedure.specification.rules.limits_coefficients:
            return None
        found = self._in_each_fold(self._curved, settings)
        return [one for one, _ in found] if any(offered for _, offered in found) else None

    def tuned(self, settings: Settings) -> list[Predicted] | None:
        """The ridge and the size are tuned once, in other folds. The columns are chosen in each."""
        method, deadline = self.procedure.method, Deadline(settings)
        if method.tuned:
            return None
        method = replace(
            method, tuned=True, folds=None, rhos=(), one_se=False, seed=method.seed + 1
        )
        tuner = Procedure(method, replace(self.procedure.specification, scale=True))
        allotted = Deadline(deadline.allot(settings, _TUNING_SHARE))
        with stopping_when(lambda: not allotted.remaining):
            found = tuner.repeat(self.folds.rows, replace(_QUICK, n_jobs=settings.n_jobs))
        fixed = Procedure(replace(method, tuned=False, k=found.model.k), found.specification)
        return self._in_each_fold(partial(self._selected, fixed), deadline.allot(settings))

    def _in_each_fold(self, work: Callable[[int], Value], settings: Settings) -> list[Value]:
        folds = list(self.choices)
        done, stop = share_out(partial(_in_time, work, folds), len(folds), settings)
        if stop is not None:
            raise KeyboardInterrupt
        return list(done.values())

    @property
    def _loss(self) -> Loss:
        return self.procedure.specification.loss

    def _predicted(
        self, training: Rows, held_out: Rows, columns: Indices, values: Floats, intercept: Any
    ) -> Predicted:
        coef = np.zeros((*values.shape[:-1], training.X.shape[1]))
        coef[..., columns] = values
        unit_of = self.procedure.specification.rules.unit_of
        used = unit_of[columns[np.atleast_2d(values).any(axis=0) & (columns < len(unit_of))]]
        eta = predict(self._loss, training, held_out, coef, intercept)
        return Predicted(eta, len(np.setdiff1d(used, self.bends)))

    def _plain(self, columns: Indices, fold: int) -> Predicted:
        return self._refitted(*self.folds.both(fold), columns, self.choices[fold].rho)

    def _refitted(self, training: Rows, held_out: Rows, columns: Indices, rho: float) -> Predicted:
        divisors = None if self.procedure.specification.scale else np.ones(len(columns))
        fit = refit(training, columns, self._loss, self.intercept, rho, divisors)
        return self._predicted(training, held_out, columns, *fit.restore(fit.solution))

    def _lasso_path(self, fold: int) -> tuple[list[tuple[Floats, Any]], list[float]]:
        """The model at each penalty, and its held-out deviance."""
        (training, held_out), loss = self.folds.both(fold), self._loss
        path, errors = lasso_path(training, self.allowed, loss, self.intercept), []
        training, held_out = (
            replace(one, X=one.X[:, self.allowed]) for one in (training, held_out)
        )
        for model in path:
            fitted, eta = None, held_out.linear_predictor(*model)
            if not loss.is_rowwise:
                fitted = training.y, training.linear_predictor(*model), training.weights
            errors.append(loss.held_out_deviance(held_out.y, eta, held_out.weights, fitted))
        missing = len(PENALTIES) - len(path)
        return path + path[-1:] * missing, errors + errors[-1:] * missing

    def _selected(self, procedure: Procedure, fold: int) -> Predicted:
        training, held_out = self.folds.both(fold)
        model = procedure.repeat(training, _QUICK).model
        return Predicted(
            predict(self._loss, training, held_out, model.coef, model.intercept), model.k
        )

    def _curved(self, fold: int) -> tuple[Predicted, bool]:
        """The prediction, and whether any column could have a curve."""
        (training, held_out), choice = self.folds.both(fold), self.choices[fold]
        rules, loss = self.procedure.specification.rules, self._loss
        lines, per_column = self.allowed, math.prod(loss.coef_shape(training.y))
        is_open = rules.plain and rules.budget is None and self.procedure.method.k is None
        if not is_open or 3 * len(lines) * per_column > min(_MOST_CURVED, len(training.y)):
            lines = choice.support
        lines = lines[rules.widths[rules.unit_of[lines]] == 1]
        learnt = {j: learn_curve(training.X[:, j], training.weights) for j in lines.tolist()}
        if not (bases := {j: basis for j, basis in learnt.items() if basis is not None}):
            return choice.predicted, False
        ends = np.cumsum([training.X.shape[1], *(basis.width for basis in bases.values())])
        training, held_out = (
            replace(
                rows, X=np.hstack([rows.X, *(basis(rows.X[:, j]) for j, basis in bases.items())])
            )
            for rows in (training, held_out)
        )
        offers = [
            np.setdiff1d([j, *range(start, end)], choice.support)
            for j, start, end in zip(bases, ends[:-1], ends[1:], strict=True)
        ]
        columns = add_by_bic(
            training,
            loss,
            self.intercept,
            bool(self.procedure.specification.counts),
            choice.support,
            offers,
        )
        if len(columns) == len(choice.support):
            return choice.predicted, True
        return self._refitted(training, held_out, columns, choice.rho), True


def _in_time(
    work: Callable[[int], Value], folds: list[int], place: int, settings: Settings
) -> Value:
    """A baseline that cannot be finished is given up at its first fold, and not at the limit."""
    limit = settings.time_limit
    deadline = Deadline(replace(settings, time_limit=limit and _LEEWAY * limit))

    def is_due() -> bool:
        stop_if_asked()
        return not deadline.remaining

    with stopping_when(is_due), one_blas_thread():
        return work(folds[place])
