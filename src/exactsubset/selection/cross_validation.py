"""Choosing the size and the ridge penalty by cross-validation."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.problem.data import Rows, Summary
from exactsubset.result import Status
from exactsubset.runtime.workers import WorkersLost
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
from exactsubset.search.solving import solve_sizes
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.folds import Folds, RowFolds
from exactsubset.selection.results import CrossValidation, Selection
from exactsubset.selection.sharing import Deadline, OnDone, best_only, share_out
from exactsubset.selection.specification import Method, Scoring, Specification

# No bound limits a held-out error, so every size is searched in every fold. By default that is
# all sizes for few groups, and for more of them the sizes that have a hope of being proved.
ALL_SIZES_UP_TO = 40
DEFAULT_MOST_FREE = 20
_FOLDS_SHARE = 0.75
_CHOSEN_SHARE = 0.7  # of the time that they leave


def choose_by_cv(
    candidates: Candidates,
    folds: Folds,
    settings: Settings,
    deadline: Deadline,
    on_fold: OnDone | None,
) -> Selection:
    """The size and the ridge penalty with the least held-out error, refitted on all the data.

    Ctrl-C gives the choice of the folds that are done, or raises KeyboardInterrupt if none is.
    """
    specification, method = candidates.specification, candidates.method
    rhos, k_max = tuple(method.rhos) or (specification.rho,), method.k_max
    if k_max is None:
        few = candidates.n_free <= ALL_SIZES_UP_TO
        k_max = candidates.default_k_max(ALL_SIZES_UP_TO if few else DEFAULT_MOST_FREE)
    k_max = candidates.check_size("k_max", k_max)

    with deadline.connected(settings) as settings:
        grid = [replace(specification, rho=rho) for rho in rhos]
        score = partial(_score_fold, folds, grid, k_max, method.scoring)
        allotted = deadline.allot(settings, _FOLDS_SHARE)
        done, stop = share_out(score, len(folds) * len(rhos), allotted, on_fold)
        if stop is not None and not done:
            raise stop
        table = _tabulate(done, rhos, k_max, len(folds))
        row, k = _pick(table, method)
        if rhos[row] != specification.rho:
            candidates = Candidates(candidates.prepared.given, grid[row], method)
        settings = deadline.allot(settings)
        if stop is not None:
            settings = replace(settings, time_limit=0, cluster=None)
        with open_session(candidates.problem(k_max), settings) as session:
            until = session.moment(_CHOSEN_SHARE if method.listed else 1.0)
            (chosen,) = session.solve([candidates.problem(k)], seconds=until)
            answers = {k: chosen}
            if method.listed:
                wanted = range(candidates.smallest, k_max + 1)
                problems = [candidates.problem(size) for size in wanted]
                trees = session.search(problems, best_only(settings), known=[chosen.units])
                answers = dict(zip(wanted, map(session.answer, trees), strict=True))
    no_better = answers[k].result.objective >= chosen.result.objective * (1 - settings.gap)
    answer = chosen if no_better or settings.proof else answers[k]
    if stop is not None and answer.result.status is Status.TIME_LIMIT:
        answer = answer._replace(result=replace(answer.result, status=Status.INTERRUPTED))
    models = {
        size: replace(candidates.best_of_size(size, one), score=float(table.errors[row, size]))
        for size, one in (answers | {k: answer}).items()
    }
    proved = table.proved and answer.result.gap <= settings.gap
    selection = candidates.selection(session, candidates.problem(k), answer, k, proved)
    return replace(
        selection,
        model=models[k],
        sizes=tuple(map(models.get, range(k_max + 1))),
        interrupted=selection.interrupted or stop is not None,
        workers_lost=selection.workers_lost or isinstance(stop, WorkersLost),
        at_k_max=k == k_max < candidates.largest_useful,
        cross_validation=table,
    )


class _Scores(NamedTuple):
    """The held-out errors, by size, of one fold at one ridge penalty."""

    errors: Floats
    gap: float
    proved: bool


def _score_fold(
    folds: Folds,
    grid: list[Specification],
    k_max: int,
    scoring: Scoring | None,
    position: int,
    settings: Settings,
) -> _Scores:
    fold, row = divmod(position, len(grid))
    training, loss = folds.training(fold), grid[row].loss
    if isinstance(training, Rows) and (lack := loss.target.lack(training.y)):
        raise ValueError(
            f"the training rows of fold {fold} {lack}; cross-validation needs the rarer rows in at "
            "least two folds"
        )
    problem = grid[row].problem(training, k_max)
    found = {k: one for k, one in enumerate(solve_sizes(problem, settings)) if one is not None}
    if any(result.status is Status.INTERRUPTED for result in found.values()):
        raise KeyboardInterrupt
    held_out, errors = folds.held_out(fold), np.full(k_max + 1, np.nan)
    for k, result in found.items():
        model = problem.prepared.restore(result.coef), result.intercept
        if isinstance(held_out, Summary):
            errors[k] = held_out.squared_error(*model) / held_out.weight_total
        elif scoring is not None:
            assert isinstance(folds, RowFolds)
            errors[k] = scoring(held_out, folds.held_out_numbers(fold), *model)
        else:
            eta = held_out.linear_predictor(*model)
            deviance = loss.held_out_deviance(held_out.y, eta, held_out.weights)
            errors[k] = loss.error_per_deviance * deviance / held_out.weight_total
    proved = all(result.status is Status.OPTIMAL for result in found.values())
    return _Scores(errors, max(result.gap for result in found.values()), proved)


def _tabulate(
    done: dict[int, _Scores], rhos: tuple[float, ...], k_max: int, n_folds: int
) -> CrossValidation:
    n_rhos = len(rhos)
    fold_errors = np.full((n_rhos, k_max + 1, n_folds), np.nan)
    per_fold = np.zeros(n_folds, dtype=np.int64)
    for position, scores in done.items():
        fold, row = divmod(position, n_rhos)
        fold_errors[row, :, fold] = scores.errors
        per_fold[fold] += 1
    # Cells are comparable only on the same folds, which after Ctrl-C are not all of them.
    common = per_fold == n_rhos if n_rhos in per_fold else np.arange(n_folds) == per_fold.argmax()
    counted = fold_errors[:, :, common]
    errors, n_counted = counted.mean(axis=2), counted.shape[2]
    spread = counted.std(axis=2, ddof=1) if n_counted > 1 else 0 * errors
    return CrossValidation(
        rhos=rhos,
        fold_errors=fold_errors,
        errors=errors,
        standard_errors=spread / math.sqrt(n_counted),
        gap=max(scores.gap for scores in done.values()),
        proved=len(done) == n_rhos * n_folds and all(s.proved for s in done.values()),
    )


def _pick(table: CrossValidation, method: Method) -> tuple[int, int]:
    """The row of the ridge penalty, and the smallest size that is as good as the best."""
    errors = np.where(np.isfinite(table.errors), table.errors, np.inf)
    if not np.isfinite(errors).any():
        if method.scoring is not None:
            raise ValueError(
                "scoring gave no finite score in some fold; does each hold out enough rows?"
            )
        raise ValueError("the held-out errors are too large for float64; rescale the data")
    best = np.unravel_index(errors.argmin(), errors.shape)
    simplest = errors.min(axis=0)[np.isfinite(errors).any(axis=0)][0]
    rounding = 1e-10 * abs(errors[best]) + 1e-18 * abs(simplest)
    threshold = errors[best] + rounding + (table.standard_errors[best] if method.one_se else 0.0)
    k = int(np.flatnonzero((errors <= threshold).any(axis=0))[0])
    return int(np.flatnonzero(errors[:, k] <= errors[:, k].min() + rounding)[0]), k
