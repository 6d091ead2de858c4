"""The report's plots, for results and fitted estimators.

Each function draws on the Matplotlib axis `ax`, or on a new figure, and returns the axis. Names
are drawn as they are spelt: `$` starts no formula.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from exactsubset.problem.criteria import CRITERIA
from exactsubset.report import charts
from exactsubset.report.claims import is_proved
from exactsubset.report.text import changes
from exactsubset.result import Result

__all__ = ["plot_criterion", "plot_path", "plot_residuals", "plot_runners_up", "plot_selection"]


def plot_path(source: Any, ax: Axes | None = None) -> Axes:
    """The objective by size, with the lower bound if some size is not proved.

    `source` is the result of `path`, or a fitted estimator that chooses the size.
    """
    results = _by_size(source)
    charts.draw_scores(
        ax := _axis(ax),
        list(results),
        [result.objective for result in results.values()],
        _proved(results),
        "objective",
        chosen=getattr(source, "k_", None),
        bounds=[result.lower_bound for result in results.values()],
    )
    return ax


def plot_criterion(estimator: Any, ax: Axes | None = None) -> Axes:
    """The criterion of a fitted `BestSubsetRegressorIC`, or the error of a `...CV`, by size."""
    spread = None
    if hasattr(estimator, "criterion_values_"):
        label, scores = CRITERIA[estimator.criterion_], estimator.criterion_values_
    elif hasattr(estimator, "cv_errors_"):
        row = np.atleast_1d(estimator.alphas).tolist().index(estimator.alpha_)
        label, scores = "CV error", estimator.cv_errors_[row]
        spread = estimator.cv_standard_errors_[row]
    else:
        raise TypeError(
            "plot_criterion needs a fitted BestSubsetRegressorIC or BestSubsetRegressorCV; "
            "for the result of path, use plot_path"
        )
    results = _by_size(estimator)
    sizes = list(results)
    charts.draw_scores(
        ax := _axis(ax),
        sizes,
        scores[sizes],
        _proved(results),
        label,
        chosen=estimator.k_,
        spread=None if spread is None else spread[sizes],
    )
    return ax


def plot_selection(
    source: Any, ax: Axes | None = None, *, names: Iterable[object] | None = None
) -> Axes:
    """A map of which columns are in the best subset of each size; pale where that is not proved.

    `source` is as for `plot_path`. `names` has one for each column; an estimator knows its own.
    """
    results = _by_size(source)
    labels = _names(source, names, len(next(iter(results.values())).coef))
    subsets = [result.support.tolist() for result in results.values()]
    chosen = getattr(source, "k_", None)
    charts.draw_map(ax := _axis(ax), list(results), subsets, labels, _proved(results), chosen)
    return ax


def plot_runners_up(
    source: Any, ax: Axes | None = None, *, names: Iterable[object] | None = None
) -> Axes:
    """How far each runner-up is behind the best subset, and which columns it swaps.

    `source` is a result or a fitted estimator with `n_best` above 1.
    """
    result = getattr(source, "result_", source)
    if not isinstance(result, Result):
        raise TypeError(f"expected a result of solve or a fitted estimator, not {_kind(source)}")
    if not result.alternatives:
        raise ValueError("there are no runners-up; ask for them with n_best above 1")
    labels = _names(source, names, len(result.coef))
    best = [labels[column] for column in result.support]
    swaps = [changes(best, [labels[j] for j in other.support]) for other in result.alternatives]
    objectives = [result.objective, *(other.objective for other in result.alternatives)]
    charts.draw_ranking(ax := _axis(ax), ["best", *swaps], objectives, "objective")
    return ax


def plot_residuals(source: Any, X: Any, y: ArrayLike, ax: Axes | None = None) -> Axes:
    """Residuals against fitted values, for a result of `solve` or anything with `predict`."""
    if isinstance(source, Result):
        fitted = np.asarray(X, dtype=np.float64) @ source.coef
    elif hasattr(source, "predict"):
        fitted = np.asarray(source.predict(X))
    else:
        raise TypeError(f"expected a result of solve or a fitted estimator, not {_kind(source)}")
    observed = np.asarray(y, dtype=np.float64).ravel()
    if len(observed) != len(fitted):
        raise ValueError(f"X has {len(fitted)} rows, but y has {len(observed)} values")
    charts.draw_residuals(ax := _axis(ax), fitted, observed - fitted)
    return ax


def _axis(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        return pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one Matplotlib axis, not {_kind(ax)}")
    return ax


def _by_size(source: Any) -> dict[int, Result]:
    path = getattr(source, "path_", source)
    entries = enumerate(path) if isinstance(path, Sequence) else ()
    results = {k: result for k, result in entries if result is not None}
    if not results or not all(isinstance(result, Result) for result in results.values()):
        raise TypeError(
            "expected the result of path, or a fitted BestSubsetRegressorIC or "
            f"BestSubsetRegressorCV, not {_kind(source)}"
        )
    return results


def _proved(results: dict[int, Result]) -> list[bool]:
    return [is_proved(result.gap) for result in results.values()]


def _names(source: Any, names: Iterable[object] | None, n_columns: int) -> list[str]:
    if names is None:
        names = getattr(source, "feature_names_in_", [f"x{j}" for j in range(n_columns)])
    labels = [str(name) for name in names]
    if len(labels) != n_columns:
        raise ValueError(f"names has {len(labels)} entries, but there are {n_columns} columns")
    return labels


def _kind(thing: object) -> str:
    unfitted = hasattr(thing, "fit") and not hasattr(thing, "n_features_in_")
    return f"{'an unfitted' if unfitted else 'a'} {type(thing).__name__}"
