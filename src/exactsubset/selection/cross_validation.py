"""Choosing the size and the ridge penalty by cross-validation."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.result import Status
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.folds import Folds
from exactsubset.selection.held_out import Fold, check_errors
from exactsubset.selection.of_size import choose_of_size
from exactsubset.selection.results import BestOfSize, CrossValidation, Selection
from exactsubset.selection.sharing import Deadline, OnDone, share_out
from exactsubset.selection.sizes import SizeTable
from exactsubset.selection.specification import Method, Scoring, Specification

# No bound limits a held-out error, so every size is searched in every fold. By default that is
# all sizes for few groups, and for more of them the sizes that have a hope of being proved.
ALL_SIZES_UP_TO = 40
DEFAULT_MOST_FREE = 20
_FOLDS_SHARE = 0.75
_LEAST_FOLDS = 2  # are fitted even when the time is up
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
    candidates = candidates.at_likely_theta(deadline.allot(settings))
    specification, method = candidates.specification, candidates.method
    rhos, k_max = tuple(method.rhos) or (specification.rho,), method.k_max
    if k_max is None:
        few = candidates.n_free <= ALL_SIZES_UP_TO
        k_max = candidates.default_k_max(ALL_SIZES_UP_TO if few else DEFAULT_MOST_FREE)
    k_max = candidates.check_size("k_max", k_max)

    with deadline.connected(settings) as settings:
        grid = [replace(specification, rho=rho) for rho in rhos]
        score = partial(_score_fold, folds, grid, k_max, method.scoring)
        allotted, count = deadline.allot(settings, _FOLDS_SHARE), len(folds) * len(rhos)
        done, stop = share_out(score, count, allotted, on_fold, at_least=_LEAST_FOLDS * len(rhos))
        if stop is not None and not done:
            raise stop
        table = _tabulate(done, rhos, k_max, len(folds))
        check_errors(table.errors, method.scoring, candidates.rules)
        row, k = _pick(table, method)
        candidates = candidates.at(rho=rhos[row])
        allotted = deadline.allot(settings, _CHOSEN_SHARE if method.listed else 1.0)
        selection = choose_of_size(candidates, k, allotted, stop=stop)

    def scored(model: BestOfSize) -> BestOfSize:
        return replace(model, score=float(table.errors[row, model.k]))

    model, sizes = scored(selection.model), selection.sizes
    if method.listed:  # The folds searched every size, so this costs less than they did.
        listing = SizeTable(
            candidates.at(loss=selection.problem.loss), selection.units, k_max, math.inf
        )
        left = deadline.allot(settings, 0.0 if selection.interrupted else 1.0)
        sizes = listing.lazily(left, model, scored)
    return replace(
        selection,
        model=model,
        proved=table.proved and model.result.gap <= settings.gap,
        sizes=sizes,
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
    number, row = divmod(position, len(grid))
    fold = Fold(folds, number, grid[row].loss, scoring)
    problem = grid[row].problem(fold.training, k_max)
    sizes = range(len(problem.rules.included), k_max + 1)
    with open_session(problem, settings) as session:
        results = [one.result for one in session.solve([problem.with_size(k) for k in sizes])]
    if any(result.status is Status.INTERRUPTED for result in results):
        raise KeyboardInterrupt
    errors = np.full(k_max + 1, np.nan)
    found = {k: one for k, one in zip(sizes, results, strict=True) if one.objective < math.inf}
    for k, result in found.items():
        errors[k] = fold.error(problem.prepared.restore(result.coef), result.intercept)
    proved = all(result.status in (Status.OPTIMAL, Status.INFEASIBLE) for result in results)
    return _Scores(errors, max((result.gap for result in found.values()), default=0.0), proved)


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
    best = np.unravel_index(errors.argmin(), errors.shape)
    simplest = errors.min(axis=0)[np.isfinite(errors).any(axis=0)][0]
    rounding = 1e-10 * abs(errors[best]) + 1e-18 * abs(simplest)
    threshold = errors[best] + rounding + (table.standard_errors[best] if method.one_se else 0.0)
    k = int(np.flatnonzero((errors <= threshold).any(axis=0))[0])
    return int(np.flatnonzero(errors[:, k] <= errors[:, k].min() + rounding)[0]), k
