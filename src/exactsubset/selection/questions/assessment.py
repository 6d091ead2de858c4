"""Cross-validation of the whole procedure, with the choice of columns made afresh in each fold."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from exactsubset.losses.measures import Estimate, HeldOut, mean_error
from exactsubset.problem.data import Rows
from exactsubset.runtime.stopping import StoppedError, finishing, should_stop
from exactsubset.search.settings import Settings
from exactsubset.selection.folds import RowFolds, split_rows
from exactsubset.selection.questions.baselines import Baselines, Choice, Predicted, predict
from exactsubset.selection.questions.refitting import weighted_rows, weights_of
from exactsubset.selection.questions.resampling import Procedure
from exactsubset.selection.results import Selection
from exactsubset.selection.sharing import Deadline, OnDone, share_out

_CHOICES_SHARE = 0.5  # of the time; the baselines have the rest
# In order, the share of each in what is left.
_BASELINE_SHARES = {"lasso": 0.8, "all_columns": 0.6, "curves": 0.4, "tuned": 1.0}
_SHOWN = "chosen", "no_columns", "all_columns", "lasso", "curves", "tuned"  # in this order
_SURE_WORK = 2e8  # rows x parameters², over the folds: all columns are then fitted, time or no time
# A baseline is clearly better by so many standard errors and this share of the error. Where a few
# wild predictions make the difference, its standard error is as large, so a great share suffices.
_CLEAR_ERRORS, _CLEAR_SHARE, _GREAT_SHARE = 2.0, 0.03, 1 / 3


@dataclass(frozen=True, eq=False)
class Assessment:
    """`folds` of those `requested` were fitted, and `unproved` of them were left unproved.

    Attributes:
        metrics, standard_errors: The loss's measures on the held-out rows, by their keys.
        baselines: The same measures of "no_columns"; and where they apply and time allowed, of
            "lasso", "all_columns", "curves" and "tuned".
        sizes: The mean number of columns of each of those, and of the "chosen" procedure.
        better: The baselines that are clearly better than it, best first.
        held_out: The rows, with what was predicted of them. A count has a share in each fold.
    """

    folds: int
    requested: int
    unproved: int
    metrics: dict[str, float]
    standard_errors: dict[str, float]
    baselines: dict[str, dict[str, float]]
    sizes: dict[str, float]
    better: tuple[str, ...]
    held_out: HeldOut = field(repr=False)


def assess(
    selection: Selection, rows: Rows, count: int, settings: Settings, on_done: OnDone | None = None
) -> tuple[Assessment | None, bool]:
    """The assessment, or None if fewer than two folds were finished; and if Ctrl-C was pressed."""
    loss, counts, rows = selection.problem.loss, selection.prepared.counts, weighted_rows(rows)
    count = min(count, int(rows.weight_total) if counts and rows.whole_weights else len(rows.y))
    folds, deadline = (
        split_rows(rows, count, selection.method.seed, loss, counts),
        Deadline(settings),
    )
    choose = partial(_choose, folds, Procedure.of(selection))
    allotted = deadline.allot(settings, _CHOICES_SHARE)
    done, stop = share_out(choose, len(folds), allotted, on_done, at_least=2)
    choices, interrupted = {fold: one for fold, one in done.items() if one}, stop is not None
    if len(choices) < 2:
        return None, interrupted
    baselines = Baselines.of(selection, folds, choices)
    with finishing():
        found = {
            "chosen": [one.predicted for one in choices.values()],
            "no_columns": baselines.no_columns(),
        }
        width = len(baselines.allowed) * math.prod(loss.coef_shape(rows.y))
        if len(choices) * len(rows.y) * width**2 <= _SURE_WORK:
            with suppress(ValueError):
                found["all_columns"] = baselines.all_columns(Settings())
    for name, share in _BASELINE_SHARES.items():
        if interrupted or should_stop() or not deadline.remaining:
            break
        if name in found:
            continue
        try:
            if predictions := getattr(baselines, name)(deadline.allot(settings, share)):
                found[name] = predictions
        except (StoppedError, ValueError):  # The others stand without it.
            continue
        except KeyboardInterrupt:
            interrupted = True
    found = dict(sorted(found.items(), key=lambda item: _SHOWN.index(item[0])))
    return _measure(baselines, found, counts), interrupted


def _choose(folds: RowFolds, procedure: Procedure, fold: int, settings: Settings) -> Choice | None:
    """None if time ran out first."""
    (training, held_out), loss = folds.both(fold), procedure.specification.loss
    if loss.target.n_classes and training.y.max() < held_out.y.max():
        raise ValueError("one class has too few rows to be both fitted and held out")
    if lack := loss.target.lack(training.y):
        raise ValueError(f"the training rows of one fold {lack}")
    try:
        selection = procedure.repeat(training, settings)
    except StoppedError:
        return None
    model = selection.model
    predicted = Predicted(
        predict(loss, training, held_out, model.coef, model.intercept),
        len(selection.units) - len(set(selection.units) & set(selection.bends)),
    )
    return Choice(predicted, model.support, selection.rho, selection.proved)


def _measure(baselines: Baselines, found: dict[str, list[Predicted]], counts: bool) -> Assessment:
    folds, choices, loss = (
        baselines.folds,
        baselines.choices,
        baselines.procedure.specification.loss,
    )
    parts = [(one.y, weights_of(one)) for one in map(folds.held_out, choices)]
    y, weights = map(np.concatenate, zip(*parts, strict=True))
    fold_of = np.repeat(list(choices), [len(part) for part, _ in parts])
    held_out = {
        name: HeldOut(loss, y, weights, np.concatenate([one.eta for one in each]), fold_of)
        for name, each in found.items()
    }
    estimates = {one.key: one.estimate(held_out["chosen"]) for one in loss.measures}
    return Assessment(
        folds=len(choices),
        requested=len(folds),
        unproved=sum(not one.proved for one in choices.values()),
        metrics={key: one.value for key, one in estimates.items()},
        standard_errors={
            key: one.standard_error(weights, counts) for key, one in estimates.items()
        },
        baselines={
            name: {one.key: one.compute(rows) for one in loss.measures}
            for name, rows in held_out.items()
            if name != "chosen"
        },
        sizes={name: float(np.mean([one.size for one in each])) for name, each in found.items()},
        better=_clearly_better(held_out, counts),
        held_out=held_out["chosen"],
    )


def _clearly_better(held_out: dict[str, HeldOut], counts: bool) -> tuple[str, ...]:
    """By the paired differences of the rows' errors."""
    errors = {name: mean_error(rows) for name, rows in held_out.items()}
    own, weights, better = errors["chosen"], held_out["chosen"].weights, []
    # Where little is explained, a small share of the error is a large share of that.
    scale = min(own.value, abs(errors["no_columns"].value - own.value))
    for name in sorted(errors, key=lambda name: errors[name].value):
        gain = Estimate(own.value - errors[name].value, own.influence - errors[name].influence)
        least = max(_CLEAR_ERRORS * gain.standard_error(weights, counts), _CLEAR_SHARE * scale)
        if gain.value > max(
            min(_GREAT_SHARE * own.value, least), 1e-9 * errors["no_columns"].value
        ):
            better.append(name)
    return tuple(better)
