"""Choosing the size and the ridge penalty by cross-validation."""

import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import loss_named
from exactsubset.problem import check_nonnegative
from exactsubset.problem.data import Rows
from exactsubset.result import Status
from exactsubset.runtime.workers import WorkersLost
from exactsubset.search.session import open_session, solve_sizes
from exactsubset.search.settings import Settings
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.folds import Folds, RowFolds
from exactsubset.selection.measures import mean_error
from exactsubset.selection.results import CrossValidation, Selection, Specification
from exactsubset.selection.sharing import Clock, OnDone, best_only, share_out

# From held-out rows, their numbers, coefficients and an intercept to an error: lower is better.
Scoring = Callable[[Rows, Indices, Floats, float], float]

# No bound limits a held-out error, so every size is searched in every fold. By default that is
# all sizes for few groups, and for more of them the sizes that have a hope of being proved.
ALL_SIZES_UP_TO = 40
DEFAULT_MOST_FREE = 20
_FOLDS_SHARE = 0.75
_CHOSEN_SHARE = 0.7  # of the time that they leave
_SPREAD = "cross-validation needs the rarer rows in at least two folds"


def choose_by_cv(
    folds: Folds,
    k_max: int | None,
    specification: Specification,
    settings: Settings,
    *,
    alphas: Iterable[float] | None = None,
    one_se: bool = False,
    scoring: Scoring | None = None,
    listed: bool = True,
    on_fold: OnDone | None = None,
) -> Selection:
    """The size and alpha with the least held-out error, refitted on all the data.

    `alphas` defaults to the specification's one. `on_fold(done, total)` reports progress. Ctrl-C
    gives the choice of the folds that are done, or raises KeyboardInterrupt if there is none.
    """
    grid = _check_alphas((specification.alpha,) if alphas is None else alphas)
    clock = Clock(settings, specification.family)
    whole, specification = folds.whole(), replace(specification, alpha=grid[0])
    candidates = Candidates(specification.prepare(whole), specification)
    if k_max is None:
        few = candidates.n_free <= ALL_SIZES_UP_TO
        k_max = candidates.default_k_max(ALL_SIZES_UP_TO if few else DEFAULT_MOST_FREE)
    k_max = candidates.check_size("k_max", k_max)

    with clock.connected(settings) as settings:
        study = _Study(folds, specification, k_max, grid, scoring)
        allotted = clock.allot(settings, _FOLDS_SHARE)
        done, stop = share_out(_score_fold, study, len(folds) * len(grid), allotted, on_fold)
        if stop is not None and not done:
            raise stop
        interrupted = stop is not None
        table = _tabulate(study, done)
        row, k = _pick(table, one_se)
        if row:
            specification = replace(specification, alpha=grid[row])
            candidates = Candidates(specification.prepare(whole), specification)
        if interrupted:
            settings = replace(settings, time_limit=0, cluster=None)
            clock = Clock(settings)
        with open_session(candidates.problem(k_max), clock.allot(settings)) as session:
            until = session.moment(_CHOSEN_SHARE if listed else 1.0)
            (chosen,) = session.solve([candidates.problem(k)], seconds=until)
            answers = {k: chosen}
            if listed:
                wanted = range(candidates.smallest, k_max + 1)
                problems = [candidates.problem(size) for size in wanted]
                trees = session.search(problems, best_only(settings), known=[chosen.units])
                answers = dict(zip(wanted, map(session.answer, trees), strict=True))
    no_better = answers[k].result.objective >= chosen.result.objective * (1 - settings.gap)
    if no_better or settings.proof:
        answers[k] = chosen
    sizes = tuple(
        replace(candidates.model(size, answers[size]), score=float(table.errors[row, size]))
        if size in answers
        else None
        for size in range(k_max + 1)
    )
    model = sizes[k]
    assert model is not None
    if interrupted and model.result.status is Status.TIME_LIMIT:
        model = replace(model, result=replace(model.result, status=Status.INTERRUPTED))
    return Selection(
        model=model,
        sizes=(*sizes[:k], model, *sizes[k + 1 :]),
        method="cv",
        alpha=grid[row],
        proved=table.proved and model.result.gap <= settings.gap,
        interrupted=interrupted or session.limits.reached is Status.INTERRUPTED,
        workers_lost=session.workers_lost or isinstance(stop, WorkersLost),
        prepared=candidates.prepared,
        problem=candidates.problem(k),
        runners_up=candidates.runners_up(answers[k]),
        crowded=candidates.crowded,
        at_k_max=k == k_max < candidates.largest_useful,
        cross_validation=table,
        dependent=candidates.dependent(session.family),
    )


@dataclass(frozen=True)
class _Study:
    """What every task needs; it goes to each worker once."""

    folds: Folds
    specification: Specification
    k_max: int
    alphas: tuple[float, ...]
    scoring: Scoring | None


@dataclass(frozen=True)
class _Scores:
    """The held-out errors, by size, of one fold at one alpha."""

    errors: Floats
    gap: float
    proved: bool


def _score_fold(study: _Study, position: int, settings: Settings) -> _Scores:
    fold, row = divmod(position, len(study.alphas))
    folds, specification = study.folds, replace(study.specification, alpha=study.alphas[row])
    training = folds.training(fold)
    if isinstance(training, Rows) and specification.family == "binomial" and not np.ptp(training.y):
        raise ValueError(f"the training rows of fold {fold} are all of one class; {_SPREAD}")
    if isinstance(training, Rows) and specification.family == "poisson" and not training.y.any():
        raise ValueError(f"the training rows of fold {fold} have no count above 0; {_SPREAD}")
    prepared = specification.prepare(training)
    results = solve_sizes(specification.problem(prepared, study.k_max), settings)
    found = {k: result for k, result in enumerate(results) if result is not None}
    if any(result.status is Status.INTERRUPTED for result in found.values()):
        raise KeyboardInterrupt
    held_out, errors = folds.held_out(fold), np.full(study.k_max + 1, np.nan)
    for k, result in found.items():
        model = prepared.restore(result.coef), result.intercept
        if study.scoring is None:
            errors[k] = mean_error(prepared.loss, held_out, *model)
        else:
            assert isinstance(folds, RowFolds)
            assert isinstance(held_out, Rows)
            errors[k] = study.scoring(held_out, folds.held_out_numbers(fold), *model)
    return _Scores(
        errors,
        max(result.gap for result in found.values()),
        all(result.status is Status.OPTIMAL for result in found.values()),
    )


def _tabulate(study: _Study, done: dict[int, _Scores]) -> CrossValidation:
    n_alphas, n_folds = len(study.alphas), len(study.folds)
    fold_errors = np.full((n_alphas, study.k_max + 1, n_folds), np.nan)
    per_fold = np.zeros(n_folds, dtype=np.int64)
    for position, scores in done.items():
        fold, row = divmod(position, n_alphas)
        fold_errors[row, :, fold] = scores.errors
        per_fold[fold] += 1
    # Cells are comparable only on the same folds, which after Ctrl-C are not all of them.
    common = (
        per_fold == n_alphas if n_alphas in per_fold else np.arange(n_folds) == per_fold.argmax()
    )
    counted = fold_errors[:, :, common]
    errors, n_counted = counted.mean(axis=2), counted.shape[2]
    spread = counted.std(axis=2, ddof=1) if n_counted > 1 else 0 * errors
    return CrossValidation(
        alphas=study.alphas,
        fold_errors=fold_errors,
        errors=errors,
        standard_errors=spread / math.sqrt(n_counted),
        gap=max(scores.gap for scores in done.values()),
        proved=len(done) == n_alphas * n_folds and all(s.proved for s in done.values()),
        measure="score" if study.scoring else loss_named(study.specification.family).error_name,
    )


def _pick(table: CrossValidation, one_se: bool) -> tuple[int, int]:
    """The row of alpha, and the size: the smallest size that is as good as the best."""
    errors = np.where(np.isfinite(table.errors), table.errors, np.inf)
    if not np.isfinite(errors).any():
        if table.measure == "score":
            raise ValueError(
                "scoring gave no finite score in some fold; does each hold out enough rows?"
            )
        raise ValueError("the held-out errors are too large for float64; rescale the data")
    best = np.unravel_index(errors.argmin(), errors.shape)
    simplest = errors.min(axis=0)[np.isfinite(errors).any(axis=0)][0]
    rounding = 1e-10 * abs(errors[best]) + 1e-18 * abs(simplest)
    threshold = errors[best] + rounding + (table.standard_errors[best] if one_se else 0.0)
    k = int(np.flatnonzero((errors <= threshold).any(axis=0))[0])
    return int(np.flatnonzero(errors[:, k] <= errors[:, k].min() + rounding)[0]), k


def _check_alphas(alphas: Any) -> tuple[float, ...]:
    if isinstance(alphas, numbers.Real):
        alphas = [alphas]
    if isinstance(alphas, str) or not isinstance(alphas, Iterable):
        raise TypeError(f"alphas must be a list of numbers, not {alphas!r}")
    grid = tuple(check_nonnegative("each of alphas", alpha) for alpha in alphas)
    if not grid:
        raise ValueError("alphas is empty; give at least one ridge penalty, such as 0")
    return grid
