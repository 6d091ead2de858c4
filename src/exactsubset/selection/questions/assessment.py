"""Cross-validation of the whole procedure, with the choice of columns made afresh in each fold."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.losses.measures import HeldOut
from exactsubset.problem.data import Rows
from exactsubset.runtime.blas import one_blas_thread
from exactsubset.search.settings import Settings
from exactsubset.selection.folds import RowFolds, k_fold
from exactsubset.selection.questions.refitting import refit
from exactsubset.selection.questions.resampling import Procedure
from exactsubset.selection.results import Selection
from exactsubset.selection.sharing import OnDone, share_out


@dataclass(frozen=True, eq=False)
class Assessment:
    """`folds` of those `requested` were fitted, and `unproved` of them were left unproved.

    Attributes:
        metrics: The loss's measures on the held-out rows, by their keys.
        no_columns, all_columns: The same of the two models that choose nothing.
        held_out: The rows, with what was predicted of them.
    """

    folds: int
    requested: int
    unproved: int
    metrics: dict[str, float]
    no_columns: dict[str, float]
    all_columns: dict[str, float]
    held_out: HeldOut = field(repr=False)


def assess(
    selection: Selection, rows: Rows, count: int, settings: Settings, on_done: OnDone | None = None
) -> tuple[Assessment | None, bool]:
    """The assessment, or None if no fold was finished; and whether Ctrl-C was pressed."""
    loss, n_rows, seed = selection.problem.loss, len(rows.y), selection.method.seed
    folds = RowFolds(rows, k_fold(n_rows, min(count, n_rows), seed, loss.target.strata(rows.y)))
    predict = partial(_predict_fold, folds, Procedure.of(selection))
    done, stop = share_out(predict, len(folds), settings, on_done, at_least=2)
    if not done:
        return None, stop is not None
    parts = [folds.held_out_numbers(fold) for fold in done]
    numbers, fold_of = np.concatenate(parts), np.repeat(list(done), list(map(len, parts)))
    y = rows.y[numbers]
    weights = np.ones(len(y)) if rows.weights is None else rows.weights[numbers]

    def measured(eta: Floats) -> dict[str, float]:
        held_out = HeldOut(loss, y, weights, eta, fold_of)
        return {measure.key: measure.compute(held_out) for measure in loss.measures}

    etas = np.concatenate([etas for etas, _ in done.values()], axis=1)
    predictions = HeldOut(loss, y, weights, etas[0], fold_of)
    chosen, none, every = map(measured, etas)
    unproved = sum(not proved for _, proved in done.values())
    assessment = Assessment(len(done), len(folds), unproved, chosen, none, every, predictions)
    return assessment, stop is not None


def _predict_fold(
    folds: RowFolds, procedure: Procedure, fold: int, settings: Settings
) -> tuple[Floats, bool]:
    """The held-out eta by the chosen columns, by none and by all; and if the choice is proved."""
    training, held_out = folds.training(fold), folds.held_out(fold)
    selection = procedure.repeat(training, settings)
    prepared, rules = selection.prepared, selection.problem.rules
    allowed = np.flatnonzero(~np.isin(rules.unit_of, rules.excluded))
    etas = [held_out.linear_predictor(selection.model.coef, selection.model.intercept)]
    for columns in (allowed[:0], allowed):
        with one_blas_thread():
            plain = refit(
                training,
                columns,
                prepared.loss,
                prepared.intercept,
                selection.rho,
                prepared.divisors[columns],
            )
        coef = np.zeros_like(selection.model.coef)
        coef[..., columns], intercept = plain.restore(plain.solution)
        etas.append(held_out.linear_predictor(coef, intercept))
    return np.array(etas), selection.proved
