"""The one way in: data, a specification and a way to choose the size give a selection."""

from dataclasses import replace

import numpy as np

from exactsubset.problem.data import Data, Rows
from exactsubset.search.settings import Settings
from exactsubset.selection.by_criterion import choose_by_criterion
from exactsubset.selection.candidates import Candidates
from exactsubset.selection.cross_validation import choose_by_cv
from exactsubset.selection.folds import SummaryFolds, folds_of
from exactsubset.selection.of_size import choose_of_size
from exactsubset.selection.results import Selection
from exactsubset.selection.sharing import Deadline, OnDone
from exactsubset.selection.specification import Method, Specification
from exactsubset.selection.tuning import choose_by_tuning

_MOST_COPIED = 2**22  # cells


def select(
    data: Data | SummaryFolds,
    method: Method,
    specification: Specification,
    settings: Settings,
    on_fold: OnDone | None = None,
) -> Selection:
    """The best model. The time limit is for the whole call, `n_best` and `proof` for its size."""
    deadline = Deadline(settings, specification.loss)
    whole = data.whole() if isinstance(data, SummaryFolds) else data
    if specification.counts is None:  # settled once, since a part of the weights may look otherwise
        specification = replace(specification, counts=whole.whole_weights)
    if isinstance(whole, Rows):
        data = whole = _rows_to_keep(whole, method, specification)
    if method.tuned:
        specification = replace(specification, rho=1.0, scale=True)
    candidates = Candidates(whole, specification, method)
    # Only a tuning can say how many of the columns to bend.
    if method.tuned or (candidates.bends and method.folds is not None and method.k is None):
        return choose_by_tuning(candidates, data, settings, deadline, on_fold)
    if method.k is not None:
        k = candidates.check_size("k", method.k)
        return choose_of_size(candidates, k, deadline.allot(settings))
    if method.folds is None:
        return choose_by_criterion(candidates, deadline.allot(settings))
    folds = folds_of(data, method.folds, specification, method.seed)
    return choose_by_cv(candidates, folds, settings, deadline, on_fold)


def _rows_to_keep(rows: Rows, method: Method, specification: Specification) -> Rows:
    """With relative weights in their one unit, and safe from the caller until a table is listed."""
    if method.listed and method.k is None and rows.X.size <= _MOST_COPIED:
        arrays = {name: one for name, one in vars(rows).items() if isinstance(one, np.ndarray)}
        rows = replace(rows, **{name: np.copy(one) for name, one in arrays.items()})  # type: ignore[arg-type]
    # A dispersion takes up the unit of the weights. A ridge penalty on unscaled columns is set
    # against the weights as they are, as in scikit-learn, unless a criterion needs their unit.
    has_raw_ridge = not (specification.scale or method.tuned) and (
        specification.rho or any(method.rhos)
    )
    by_criterion = method.k is None and method.folds is None
    as_given = specification.loss.has_dispersion or (has_raw_ridge and not by_criterion)
    return rows if specification.counts or as_given else rows.with_mean_weight_one()
