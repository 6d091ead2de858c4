"""Choosing the size and the ridge penalty by cross-validation."""

import math
import numbers
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from exactsubset.numerics.compiling import load_kernels
from exactsubset.problem import Floats, check_nonnegative
from exactsubset.result import Status
from exactsubset.search.session import open_session, solve_sizes
from exactsubset.search.settings import Settings
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.fitting import Clock, best_only
from exactsubset.selection.folds import Folds
from exactsubset.selection.outcome import CrossValidation, Selection, Specification
from exactsubset.workers import connect, map_items, slot_count, stop_if_asked

# No bound limits a held-out error, so every size is searched in every fold. By default that is
# all sizes for few groups, and for more of them the sizes that have a hope of being proved.
ALL_SIZES_UP_TO = 40
DEFAULT_MOST_FREE = 20
_FOLDS_SHARE = 0.75
_CHOSEN_SHARE = 0.7  # of the time that they leave


def choose_by_cv(
    folds: Folds,
    k_max: int | None,
    specification: Specification,
    settings: Settings,
    *,
    alphas: Iterable[float] | None = None,
    one_se: bool = False,
    on_fold: Callable[[int, int], object] | None = None,
) -> Selection:
    """The size and alpha with the least held-out error, refitted on all the data.

    `alphas` defaults to the specification's one. `on_fold(done, total)` reports progress. Ctrl-C
    gives the choice of the folds that are done, or raises KeyboardInterrupt if there is none.
    """
    grid = _check_alphas((specification.alpha,) if alphas is None else alphas)
    clock = Clock(settings)
    prepared = specification.prepare(folds.whole())
    candidates = Candidates(prepared, specification)
    if k_max is None:
        few = candidates.n_free <= ALL_SIZES_UP_TO
        k_max = candidates.default_k_max(ALL_SIZES_UP_TO if few else DEFAULT_MOST_FREE)
    k_max = candidates.check_size("k_max", k_max)

    with connect(settings.cluster) as client:
        settings = replace(settings, cluster=client)
        if client is not None:
            with clock.paused():
                map_items(_warm_up, range(slot_count(None, client)), cluster=client)
        study = _Study(folds, specification, k_max, grid)
        table, interrupted = _validate(study, clock.allot(settings, _FOLDS_SHARE), on_fold)
        row, k = _pick(table, one_se)
        candidates = Candidates(prepared, replace(specification, alpha=grid[row]))
        if interrupted:
            clock = Clock(replace(settings, time_limit=0))
        with open_session(candidates.problem(k_max), clock.allot(settings)) as session:
            (chosen,) = session.solve(
                [candidates.problem(k)], seconds=session.moment(_CHOSEN_SHARE)
            )
            problems = [candidates.problem(size) for size in range(candidates.smallest, k_max + 1)]
            rows = session.search(problems, best_only(settings), known=[chosen.units])
            answers = {
                size: session.answer(row) for size, row in enumerate(rows, candidates.smallest)
            }
    if (
        answers[k].result.objective >= chosen.result.objective * (1 - settings.gap)
        or settings.proof
    ):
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
        prepared=prepared,
        problem=candidates.problem(k),
        runners_up=candidates.runners_up(answers[k]),
        crowded=candidates.crowded,
        at_k_max=k == k_max < candidates.smallest + candidates.n_free,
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


@dataclass(frozen=True)
class _Scores:
    """The held-out errors, by size, of one fold at one alpha."""

    errors: Floats
    gap: float
    proved: bool


def _warm_up(_: None, __: int) -> None:
    """Have a worker import and compile the solver, which no time limit should pay for."""
    load_kernels()


def _score_fold(study: _Study, task: tuple[int, float, Settings, bool]) -> _Scores:
    fold, alpha, settings, in_background = task
    if in_background:  # where Ctrl-C does not reach
        settings = replace(settings, callback=lambda _: stop_if_asked())
    specification = replace(study.specification, alpha=alpha)
    prepared = specification.prepare(study.folds.training(fold))
    results = solve_sizes(specification.problem(prepared, study.k_max), settings)
    found = {k: result for k, result in enumerate(results) if result is not None}
    if any(result.status is Status.INTERRUPTED for result in found.values()):
        raise KeyboardInterrupt
    coefs, intercepts = zip(*(prepared.restore(r.coef) for r in found.values()), strict=True)
    held_out = study.folds.held_out(fold)
    errors = np.full(study.k_max + 1, np.nan)
    errors[list(found)] = held_out.squared_errors(np.column_stack(coefs), np.array(intercepts))
    return _Scores(
        errors / held_out.weight_total,
        max(result.gap for result in found.values()),
        all(result.status is Status.OPTIMAL for result in found.values()),
    )


def _validate(
    study: _Study, settings: Settings, on_fold: Callable[[int, int], object] | None
) -> tuple[CrossValidation, bool]:
    """The table of errors, and whether Ctrl-C left it incomplete."""
    clock = Clock(settings)
    n_alphas = len(study.alphas)
    n_tasks = len(study.folds) * n_alphas
    slots = max(1, slot_count(settings.n_jobs, settings.cluster))
    in_background = slots > 1 or settings.cluster is not None
    threads_each = max(1, slots // n_tasks) if settings.cluster is None else 1
    each = replace(best_only(settings), n_jobs=threads_each, cluster=None, callback=None)
    done: dict[int, _Scores] = {}

    def tasks() -> Iterator[tuple[int, float, Settings, bool]]:
        # Drawn as threads come free, so time that one fold leaves goes to those after it.
        for position in range(n_tasks):
            rounds = math.ceil((n_tasks - position + position % slots) / slots)
            fold, row = divmod(position, n_alphas)
            yield fold, study.alphas[row], clock.allot(each, 1 / rounds), in_background

    def keep(position: int, scores: _Scores) -> None:
        done[position] = scores
        if on_fold is not None:
            on_fold(len(done), n_tasks)

    try:
        map_items(
            _score_fold,
            tasks(),
            study,
            n_jobs=settings.n_jobs,
            cluster=settings.cluster,
            on_result=keep,
        )
    except KeyboardInterrupt:
        if not done:
            raise
        return _tabulate(study, done), True
    return _tabulate(study, done), False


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
    )


def _pick(table: CrossValidation, one_se: bool) -> tuple[int, int]:
    """The row of alpha, and the size: the smallest size that is as good as the best."""
    errors = np.where(np.isfinite(table.errors), table.errors, np.inf)
    if not np.isfinite(errors).any():
        raise ValueError("the held-out errors are too large for float64; rescale the data")
    best = np.unravel_index(errors.argmin(), errors.shape)
    simplest = errors.min(axis=0)[np.isfinite(errors).any(axis=0)][0]
    rounding = 1e-10 * errors[best] + 1e-18 * simplest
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
