"""The one way in: data and a way of choosing the size give a selection."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from exactsubset.problem.data import Data, Rows
from exactsubset.search.settings import Settings
from exactsubset.selection.by_criterion import choose_by_criterion
from exactsubset.selection.cross_validation import Scoring, choose_by_cv
from exactsubset.selection.fitting import fit_size
from exactsubset.selection.folds import Folds, RowFolds, SummaryFolds, folds_for
from exactsubset.selection.results import Selection, Specification
from exactsubset.selection.sharing import OnDone


@dataclass(frozen=True)
class Method:
    """A size is given by `k`, or chosen by cross-validation in `folds`, or else by `criterion`.

    Attributes:
        folds: A number of folds, shuffled by `seed` and stratified for classes; or pairs of
            training and held-out rows.
        alphas: The ridge penalties that cross-validation tries in place of the specification's.
        scoring: What cross-validation minimises in place of the family's own measure.
        listed: Whether to search for the table of sizes too.
    """

    k: int | None = None
    k_max: int | None = None
    criterion: str = "auto"
    folds: int | Sequence[tuple[ArrayLike, ArrayLike]] | None = None
    alphas: Iterable[float] | None = None
    one_se: bool = False
    seed: int = 0
    scoring: Scoring | None = None
    listed: bool = True


def select(
    data: Data | SummaryFolds,
    method: Method,
    specification: Specification,
    settings: Settings,
    on_fold: OnDone | None = None,
) -> Selection:
    """The best model. `settings.time_limit` covers the whole call."""
    if method.k is None and method.folds is not None:
        return choose_by_cv(
            _folds(data, method, specification.family),
            method.k_max,
            specification,
            settings,
            alphas=method.alphas,
            one_se=method.one_se,
            scoring=method.scoring,
            listed=method.listed,
            on_fold=on_fold,
        )
    whole = data.whole() if isinstance(data, SummaryFolds) else data
    if method.k is not None:
        return fit_size(whole, method.k, specification, settings)
    return choose_by_criterion(
        whole, method.criterion, method.k_max, specification, settings, listed=method.listed
    )


def _folds(data: Data | SummaryFolds, method: Method, family: str) -> Folds:
    if isinstance(data, SummaryFolds):
        return data
    if not isinstance(data, Rows):
        raise TypeError("cross-validation needs rows, or a summary of each fold")
    if isinstance(method.folds, Iterable):
        return RowFolds(data, method.folds)
    assert method.folds is not None
    return RowFolds(data, folds_for(data, method.folds, family, method.seed))
