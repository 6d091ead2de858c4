"""The report's plots, for models from `fit`, results and fitted estimators.

Each function draws on the Matplotlib axis `ax`, or on a new figure, and returns the axis. Names
are drawn as they are spelt: `$` starts no formula.
"""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from exactsubset.api.model import Model
from exactsubset.model.diagnostics import residuals_of
from exactsubset.model.fitting import TableFit
from exactsubset.problem.criteria import CRITERIA
from exactsubset.report import charts, pictures
from exactsubset.report.content.claims import is_proved
from exactsubset.report.text import changes, listed
from exactsubset.result import Result
from exactsubset.selection.results import Selection

__all__ = [
    "plot_assessment",
    "plot_calibration",
    "plot_confusion",
    "plot_criterion",
    "plot_effect",
    "plot_importance",
    "plot_leverage",
    "plot_path",
    "plot_qq",
    "plot_residuals",
    "plot_roc",
    "plot_runners_up",
    "plot_selection",
    "plot_stability",
    "plot_survival",
]

_ONE_OUTPUT = "plot_residuals takes X and y only for one target, of numbers or of two classes"


def plot_effect(model: Model, column: str, ax: Axes | None = None) -> Axes:
    """How the prediction moves with one chosen column, in its own units, the others held fixed.

    Args:
        model: A model from `fit`. With `holdout`, the effect is that of the held-out rows' refit.
        column: The table's name of a chosen column, or `is.na(name)` for that of its gaps.
        ax: The axis to draw on.

    Raises:
        ValueError: The column was not chosen, enters a product, or separates the rows.
    """
    drawn = pictures.effects(_fitted(model))
    lacking = f"effect of {column!r} alone; those that it has are of {listed(list(drawn), 12)}"
    return _draw(drawn.get(column), ax, lacking)


def plot_importance(model: Model, ax: Axes | None = None) -> Axes:
    """The price of doing without each chosen column, for a fit with `importance=True`."""
    return _draw(pictures.prices(_fitted(model)), ax, "prices; fit it with importance=True")


def plot_stability(model: Model, ax: Axes | None = None) -> Axes:
    """Each column's share of the near-best models and of the resamples."""
    return _draw(pictures.shares(_fitted(model)), ax, "shares; fit it with within or stability")


def plot_assessment(model: Model, ax: Axes | None = None) -> Axes:
    """The held-out error beside those of the baselines, for a fit with `assess`."""
    return _draw(pictures.errors(_fitted(model)), ax, "assessment; fit it with assess=10")


def plot_qq(model: Model, ax: Axes | None = None) -> Axes:
    """The standardised residuals against the quantiles of a normal curve."""
    return _check("quantiles", model, ax)


def plot_leverage(model: Model, ax: Axes | None = None) -> Axes:
    """The standardised residuals against leverage; the rows that pull most have their numbers."""
    return _check("leverage", model, ax)


def plot_calibration(model: Model, ax: Axes | None = None) -> Axes:
    """Outcomes against predictions, of classes, counts or amounts; held out after `assess`."""
    return _check("calibration", model, ax, "classes or counts")


def plot_roc(model: Model, ax: Axes | None = None) -> Axes:
    """The ROC curve of a model of two classes; held out if the fit has `assess`."""
    return _check("roc", model, ax, "classes")


def plot_confusion(model: Model, ax: Axes | None = None) -> Axes:
    """What the rows of each class are called; held out if the fit has `assess`."""
    return _check("confusion", model, ax, "" if _fitted(model).recipe.classes else "classes")


def plot_survival(model: Model, ax: Axes | None = None) -> Axes:
    """A Cox model's Kaplan-Meier curves by predicted risk; held out if the fit has `assess`."""
    return _check("survival", model, ax, "survival times")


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
    """The criterion or the CV error by size, for a model or an estimator that chose the size."""
    if isinstance(estimator, Model):
        if _fitted(estimator).selection.tuning is not None:
            return _draw(pictures.tuning(_fitted(estimator)), ax, "choice of size")
        return _draw(pictures.scores(*_with_sizes(estimator)), ax)
    spread = None
    if hasattr(estimator, "criterion_values_"):
        label, scores = CRITERIA[estimator.criterion_], estimator.criterion_values_
    elif hasattr(estimator, "cv_errors_"):
        row = (
            np.ravel(getattr(estimator, "alphas_", estimator.alphas))
            .tolist()
            .index(estimator.alpha_)
        )
        label, scores = "CV error", estimator.cv_errors_[row]
        spread = estimator.cv_standard_errors_[row]
    else:
        raise TypeError(
            "plot_criterion needs a fitted BestSubsetRegressorIC or BestSubsetRegressorCV; "
            "for the result of path, use plot_path"
        )
    results = _by_size(estimator)
    # Tuning tries more sizes than it searches, and not every one.
    sizes = [k for k, score in enumerate(scores) if np.isfinite(score)]
    charts.draw_scores(
        ax := _axis(ax),
        sizes,
        scores[sizes],
        [k in results and is_proved(results[k].gap) for k in sizes],
        label,
        chosen=estimator.k_,
        spread=None if spread is None else spread[sizes],
    )
    return ax


def plot_selection(
    source: Any, ax: Axes | None = None, *, names: Iterable[object] | None = None
) -> Axes:
    """A map of which columns are in the best subset of each size; pale where that is not proved.

    `source` is a model, or as for `plot_path`. `names` has one for each column of a result.
    """
    if isinstance(source, Model):
        return _draw(pictures.membership(*_with_sizes(source)), ax)
    results = _by_size(source)
    labels = _names(source, names, next(iter(results.values())).coef.shape[-1])
    subsets = [result.support.tolist() for result in results.values()]
    chosen = getattr(source, "k_", None)
    charts.draw_map(ax := _axis(ax), list(results), subsets, labels, _proved(results), chosen)
    return ax


def plot_runners_up(
    source: Any, ax: Axes | None = None, *, names: Iterable[object] | None = None
) -> Axes:
    """How far each runner-up is behind the best subset, and which columns it swaps.

    `source` is a model, a result or a fitted estimator, with `n_best` above 1.
    """
    if isinstance(source, Model):
        return _draw(pictures.runners_up(_fitted(source)), ax, "runners-up; fit it with n_best=5")
    result = getattr(source, "result_", source)
    if not isinstance(result, Result):
        raise TypeError(f"expected a result of solve or a fitted estimator, not {_kind(source)}")
    if not result.alternatives:
        raise ValueError("there are no runners-up; ask for them with n_best above 1")
    labels = _names(source, names, result.coef.shape[-1])
    best = [labels[column] for column in result.support]
    swaps = [changes(best, [labels[j] for j in other.support]) for other in result.alternatives]
    objectives = [result.objective, *(other.objective for other in result.alternatives)]
    charts.draw_ranking(ax := _axis(ax), ["best", *swaps], objectives, "objective")
    return ax


def plot_residuals(
    source: Any, X: Any = None, y: ArrayLike | None = None, ax: Axes | None = None
) -> Axes:
    """Residuals against fitted values, for a result of `solve` or anything with `predict`.

    A model needs no X and y, and then shows the rows that it was fitted to.
    """
    if X is None or y is None:
        return _check("residuals", source, ax)
    if isinstance(source, Result):
        fitted = np.asarray(X, dtype=np.float64) @ source.coef.T + source.intercept
    elif hasattr(source, "predict_proba"):
        if len(source.classes_) > 2:
            raise ValueError(_ONE_OUTPUT)
        fitted, y = source.predict_proba(X)[:, 1], np.asarray(y) == source.classes_[1]
    elif hasattr(source, "predict"):
        fitted = np.asarray(source.predict(X))
    else:
        raise TypeError(f"expected a result of solve or a fitted estimator, not {_kind(source)}")
    observed = np.asarray(y, dtype=np.float64).ravel()
    if fitted.ndim > 1:
        raise ValueError(_ONE_OUTPUT)
    if len(observed) != len(fitted):
        raise ValueError(f"X has {len(fitted)} rows, but y has {len(observed)} values")
    charts.draw_residuals(ax := _axis(ax), fitted, observed - fitted)
    return ax


def _fitted(model: Any) -> TableFit:
    if not isinstance(model, Model):
        raise TypeError(f"expected a model from exactsubset.fit, not {_kind(model)}")
    return model._with_rows()


def _with_sizes(model: Model) -> tuple[TableFit, Selection]:
    if (selection := (fitted := _fitted(model)).with_sizes()) is None:
        raise ValueError("the search was cut short, so no other size was tried")
    return fitted, selection


def _check(name: str, model: Any, ax: Axes | None, needs: str = "") -> Axes:
    """Draw one of `pictures.CHECKS`. `needs` names the targets that it suits, if not all do."""
    fitted = _fitted(model)
    suits = not needs or name in fitted.recipe.loss.words.plots
    return _draw(pictures.CHECKS[name](fitted, residuals_of(fitted)) if suits else None, ax, needs)


def _draw(picture: pictures.Picture | None, ax: Axes | None, lacking: str = "") -> Axes:
    if picture is None:
        raise ValueError(f"this model has no {lacking}")
    picture.draw(ax := _axis(ax))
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
        names = getattr(source, "coef_names_", [f"x{j}" for j in range(n_columns)])
    labels = [str(name) for name in names]
    if len(labels) != n_columns:
        raise ValueError(f"names has {len(labels)} entries, but there are {n_columns} columns")
    return labels


def _kind(thing: object) -> str:
    unfitted = hasattr(thing, "fit") and not hasattr(thing, "n_features_in_")
    return f"{'an unfitted' if unfitted else 'a'} {type(thing).__name__}"
