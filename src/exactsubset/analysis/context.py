"""What the report shows around a model: other sizes, runners-up and residuals."""

import math
import time
from dataclasses import dataclass, replace

import numpy as np

from exactsubset.analysis.fitting import Analysis
from exactsubset.analysis.preparation import specify
from exactsubset.problem import Floats
from exactsubset.result import Status
from exactsubset.search.settings import Settings
from exactsubset.selection import Selection, choose_by_criterion, rank_size

RANKED = 5
EXTRA_SECONDS = 10.0
MOST_POINTS = 3000


@dataclass(frozen=True, eq=False)
class Context:
    """`by_size` and `ranked` are the fit's own selection wherever that has what is needed."""

    by_size: Selection | None
    ranked: Selection | None
    fitted: Floats
    residuals: Floats


def gather_context(analysis: Analysis) -> Context:
    """Search for what the fit was not asked for, briefly and only in the time that it left."""
    selection, settings = analysis.selection, analysis.settings
    specification = specify(analysis.table, selection.alpha, analysis.request.counts)
    k = selection.model.k
    limit = math.inf if settings.time_limit is None else settings.time_limit
    deadline = time.monotonic() + min(limit - analysis.seconds, EXTRA_SECONDS)

    def allot(share: float, n_best: int) -> Settings:
        seconds = share * max(deadline - time.monotonic(), 0.0)
        return replace(settings, time_limit=seconds, n_best=n_best, proof=False)

    by_size = selection if selection.sizes else None
    ranked = selection if settings.n_best > 1 else None
    # An unfinished search could be overtaken here, and the page would contradict itself.
    go_on = selection.model.result.status is Status.OPTIMAL and not selection.interrupted
    if ranked is None and go_on:
        again = rank_size(selection, specification, allot(0.5 if by_size is None else 1, RANKED))
        go_on = not again.interrupted
        if np.array_equal(again.model.support, selection.model.support):
            ranked = again
    if by_size is None and go_on:
        by_size = choose_by_criterion(analysis.data, "auto", k, specification, allot(1, 1))
        last = by_size.sizes[k]
        same = last is not None and np.array_equal(last.support, selection.model.support)
        own = replace(selection.model, score=last.score if last and same else None)
        by_size = replace(by_size, sizes=(*by_size.sizes[:k], own))
    return Context(by_size, ranked, *_sample_residuals(analysis))


def _sample_residuals(analysis: Analysis) -> tuple[Floats, Floats]:
    """Fitted values and residuals of every row, or of a random few thousand."""
    model, table = analysis.selection.model, analysis.table
    size = min(table.rows_used, MOST_POINTS)
    wanted = np.sort(np.random.default_rng(0).choice(table.rows_used, size, replace=False))
    fitted, observed, start = [], [], 0
    for chunk in table.chunks():
        rows = wanted[(start <= wanted) & (wanted < start + len(chunk.y))] - start
        start += len(chunk.y)
        X = chunk.X[np.ix_(rows, model.support)]
        fitted.append(model.intercept + X @ model.coef[model.support])
        observed.append(chunk.y[rows])
    return np.concatenate(fitted), np.concatenate(observed) - np.concatenate(fitted)
