"""Cross-validation of the whole procedure, with the choice of columns made afresh in each fold."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import loss_named
from exactsubset.runtime.blas import one_blas_thread
from exactsubset.search.settings import Settings
from exactsubset.selection import RowFolds, Rows
from exactsubset.selection.folds import folds_for
from exactsubset.selection.measures import deviance_of
from exactsubset.selection.questions.refitting import refit
from exactsubset.selection.questions.repeating import Procedure
from exactsubset.selection.sharing import OnDone, share_out


@dataclass(frozen=True, eq=False)
class Assessment:
    """`folds` of those `requested` were fitted, and `unproved` of them were left unproved.

    Attributes:
        metrics: On the held-out rows: rmse and r2, or log_loss and auc, or the mean deviance.
        no_columns, all_columns: The same of the two models that choose nothing.
        predictions: Each row's fitted mean when it was held out; NaN if it never was.
    """

    folds: int
    requested: int
    unproved: int
    metrics: dict[str, float]
    no_columns: dict[str, float]
    all_columns: dict[str, float]
    predictions: Floats = field(repr=False)


class _Fold(NamedTuple):
    etas: Floats  # of the held-out rows: by the chosen columns, by none, and by all
    proved: bool


def assess(
    rows: Rows,
    procedure: Procedure,
    count: int,
    seed: int,
    settings: Settings,
    on_done: OnDone | None = None,
) -> tuple[Assessment | None, bool]:
    """None if no fold was finished; and whether the work was interrupted."""
    family = procedure.specification.family
    count = min(count, len(rows.y))
    folds = RowFolds(rows, folds_for(rows, count, family, seed))
    study = folds, procedure
    done, stop = share_out(_fit_fold, study, len(folds), settings, on_done, at_least=2)
    if not done:
        return None, stop is not None
    parts = [folds.held_out_numbers(fold) for fold in done]
    numbers, fold_of = np.concatenate(parts), np.repeat(list(done), list(map(len, parts)))
    etas = np.hstack([fold.etas for fold in done.values()])
    weights = None if rows.weights is None else rows.weights[numbers]
    held_out = Rows(np.empty((len(numbers), 0)), rows.y[numbers], weights)
    chosen, none, every = (_metrics(family, held_out, eta, fold_of) for eta in etas)
    predictions = np.full(len(rows.y), np.nan)
    predictions[numbers] = loss_named(family).mean(etas[0])
    unproved = sum(not fold.proved for fold in done.values())
    return Assessment(
        len(done), len(folds), unproved, chosen, none, every, predictions
    ), stop is not None


def _fit_fold(study: tuple[RowFolds, Procedure], fold: int, settings: Settings) -> _Fold:
    folds, procedure = study
    training, held_out = folds.training(fold), folds.held_out(fold)
    selection = procedure.repeat(training, settings)
    prepared, rules = selection.prepared, selection.problem.rules
    allowed = np.flatnonzero(~np.isin(rules.unit_of, rules.excluded))
    etas = [held_out.linear_predictor(selection.model.coef, selection.model.intercept)]
    for columns in (allowed[:0], allowed):
        ridge = math.sqrt(selection.alpha) * prepared.divisors[columns]
        with one_blas_thread():
            plain = refit(training, columns, prepared.loss.name, prepared.intercept, ridge)
        fitted, coef = plain.restore(plain.solution), np.zeros(len(rules.unit_of))
        coef[columns] = fitted[:-1]
        etas.append(held_out.linear_predictor(coef, fitted[-1]))
    return _Fold(np.array(etas), selection.proved)


def _metrics(family: str, rows: Rows, eta: Floats, fold_of: Indices) -> dict[str, float]:
    error = deviance_of(loss_named(family), rows, eta) / rows.weight_total
    if family == "poisson":
        return {"deviance": error}
    if family == "binomial":
        return {"log_loss": error / 2, "auc": _auc(rows, eta, fold_of)}
    spread = np.average(
        (rows.y - np.average(rows.y, weights=rows.weights)) ** 2, weights=rows.weights
    )
    return {"rmse": math.sqrt(error), "r2": float(1 - error / spread) if spread else 0.0}


def _auc(rows: Rows, eta: Floats, fold_of: Indices) -> float:
    """Of pairs within a fold, if there are any: two folds' intercepts differ against the truth."""
    weights = np.ones(len(eta)) if rows.weights is None else rows.weights
    for parts in ([fold_of == fold for fold in np.unique(fold_of)], [fold_of >= 0]):
        ordered = pairs = 0.0
        for part in parts:
            _, level = np.unique(eta[part], return_inverse=True)
            events = np.bincount(level, (weights * rows.y)[part])
            others = np.bincount(level, (weights * (1 - rows.y))[part])
            ordered += float(events @ (np.cumsum(others) - others / 2))
            pairs += events.sum() * others.sum()
        if pairs:
            return float(ordered / pairs)
    return 0.5
