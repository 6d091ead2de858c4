"""The pictures of a fit, which the page and `exactsubset.plots` both draw.

Each function gives None where the fit has nothing of that kind to show.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from exactsubset.model.diagnostics import (
    Residuals,
    calibration_of,
    confusion_of,
    outcomes_of,
    residuals_of,
    roc_of,
    survival_by_risk,
)
from exactsubset.model.fitting import TableFit
from exactsubset.report import charts
from exactsubset.report.content import assessment, columns, plain_units, search
from exactsubset.report.content.claims import is_proved
from exactsubset.report.content.effects import Effect, Shape, effects_of, value_text
from exactsubset.report.content.equation import subject
from exactsubset.report.content.outcomes import risk_names, threshold_of, which_rows
from exactsubset.report.text import counted, number
from exactsubset.selection.results import Selection
from exactsubset.tables.recipe import Kind

_MOST_BARS = 25
_MOST_LEVELS = 15
_WIDE = 50  # a ratio of fitted means, from which their axis is logarithmic
_HEIGHT, _EFFECT_HEIGHT = 3.0, 2.1


class Picture(NamedTuple):
    caption: str
    height: float  # in inches, at the page's width
    draw: Callable[[Axes], object]


def effects(fitted: TableFit) -> dict[str, Picture]:
    """A picture of each column's effect, by the column's name, the largest first."""
    what, equation = plain_units.multiplied(fitted.recipe), fitted.equation
    label = equation.loss.words.ratio or ("ratio" if what else "change")
    classes = equation.outputs if equation.coef.ndim > 1 else ()
    scale = charts.EffectScale(label, what[1] if what else None, classes)
    drawn: dict[str, Picture] = {}
    for effect in effects_of(fitted):
        picture = _levels if effect.shape is Shape.LEVELS else _curve
        drawn[effect.key] = picture(effect, scale)
    return drawn


def explain_effects(fitted: TableFit) -> str:
    recipe, what = fitted.recipe, plain_units.multiplied(fitted.recipe)
    shown = f"the change in {subject(recipe)}" if what is None else f"what multiplies {what[0]}"
    if fitted.equation.coef.ndim > 1:
        shown = "what multiplies each class's odds over the average class"
        shown += ", for the classes that move most" * (
            len(fitted.equation.coef) > charts.MOST_SERIES
        )
    return f"The pictures show {shown}. Ticks mark the tenths of the rows."


def _curve(effect: Effect, scale: charts.EffectScale) -> Picture:
    low, middle, high = effect.quantiles([0.01, 0.5, 0.99])
    if low == high:
        low, high = effect.values.min(), effect.values.max()
    grid, ticks = np.linspace(low, high, 121), effect.quantiles(np.arange(1, 10) / 10)
    changes = effect.at(grid) - effect.at(np.array([middle]))
    points, marks = (
        (one * 86_400).astype("datetime64[s]") if effect.predictor.kind is Kind.DATE else one
        for one in (grid, ticks)
    )
    name = effect.name + f" ({effect.predictor.unit})" * bool(effect.predictor.unit)
    return Picture(
        f"{effect.name}, against its median of {value_text(effect.predictor, middle)}.",
        _EFFECT_HEIGHT,
        lambda ax: charts.draw_effect(ax, name, points, changes, marks, scale),
    )


def _levels(effect: Effect, scale: charts.EffectScale) -> Picture:
    count = len(effect.levels)
    shown = np.sort(np.argsort(-effect.level_sizes(), kind="stable")[:_MOST_LEVELS])
    changes = effect.at(shown.astype(np.float64)) - effect.at(np.zeros(1))
    order = np.argsort(-changes[:, 0], kind="stable")
    names = [effect.levels[level] for level in shown[order]]
    which = f": the {len(shown)} commonest of {count:,} levels" * (len(shown) < count)
    return Picture(
        f"{effect.name}, against {effect.levels[0]}{which}.",
        max(0.9 + 0.18 * len(shown), _EFFECT_HEIGHT if scale.classes else 1.4),
        lambda ax: charts.draw_levels(ax, effect.name, names, changes[order], scale),
    )


def tuning(fitted: TableFit) -> Picture | None:
    if (found := fitted.selection.tuning) is None or len(found.sizes) < 2:
        return None
    rhos, label = list(found.rhos), fitted.selection.score_name
    place = rhos.index(found.rho)
    near = [place, *(at for at in (place - 2, place + 2) if 0 <= at < len(rhos))]
    errors = {f"ridge {number(rhos[at], 3)}": found.errors[at] for at in near}
    return Picture(
        "The error on held-out folds, with the chosen ridge and its neighbours. Lower is better."
        + " Here a curved column counts as two." * bool(fitted.selection.bends),
        _HEIGHT,
        lambda ax: charts.draw_tuning(ax, found.sizes, errors, label, (found.size, found.error)),
    )


def prices(fitted: TableFit) -> Picture | None:
    if not (priced := columns.priced(fitted)):
        return None
    shown = priced[:_MOST_BARS]
    proved = [one.proved for one in shown]
    caption = (
        "How much worse the best model is without each column. To the left of the dashed line, "
        "other columns do about as well."
    )
    caption += " A pale bar is not proved, and may be shorter." * (not all(proved))
    caption += f" These are the first {len(shown)} of {len(priced)}." * (len(shown) < len(priced))
    names = [columns.label(fitted, (one.unit, *one.twins), short=True) for one in shown]
    label = columns.points_name(fitted)
    values = [one.price for one in shown]
    return Picture(
        caption,
        0.7 + 0.24 * len(shown),
        lambda ax: charts.draw_bars(ax, names, values, f"{label} lost", proved, columns.SLIGHT),
    )


def shares(fitted: TableFit) -> Picture | None:
    share_of, groups = columns.shares(fitted), columns.ranked_groups(fitted)[: _MOST_BARS + 8]
    if not share_of or not groups:
        return None
    names = [columns.label(fitted, group, short=True) for group in groups]
    series = {name: np.array([share(one) for one in groups]) for name, share in share_of.items()}
    return Picture(
        "How often each column appears. One in brackets is not in the chosen model.",
        1.0 + 0.22 * len(groups),
        lambda ax: charts.draw_shares(ax, names, series),
    )


def errors(fitted: TableFit) -> Picture | None:
    if (found := fitted.findings.assessment) is None:
        return None
    compared, error = assessment.compared(found), fitted.recipe.loss.measures[0]
    values, label = [one[error.key] for one in compared.values()], f"{error.title} on held-out rows"
    solid = [name == assessment.OURS for name in compared]
    return Picture(
        "A shorter bar is better.",
        0.75 + 0.25 * len(values),
        lambda ax: charts.draw_bars(ax, list(compared), values, label, solid),
    )


def scores(fitted: TableFit, selection: Selection) -> Picture:
    name, models = selection.score_name, search.searched_sizes(selection, fitted.selection.model.k)
    sizes, spread = [model.k for model in models], None
    if (table := selection.cross_validation) is not None:
        spread = table.standard_errors[table.rhos.index(selection.rho), sizes]
    draw = partial(
        charts.draw_scores,
        sizes=sizes,
        scores=[math.nan if model.score is None else model.score for model in models],
        proved=[is_proved(model.result.gap, fitted.options.gap) for model in models],
        label=name,
        chosen=fitted.selection.model.k,
        spread=spread,
    )
    better = "Higher" if selection.criterion == "adjr2" else "Lower"
    caption = f"The {name} of this model, and of the best fit found of each size."
    return Picture(f"{caption} {better} is better.", _HEIGHT, draw)


def membership(fitted: TableFit, selection: Selection) -> Picture:
    recipe, models = fitted.recipe, [one for one in selection.sizes if one]
    sizes, chosen = [model.k for model in models], fitted.selection.model.k
    proved = [is_proved(model.result.gap, fitted.options.gap) for model in models]
    subsets = [{recipe.groups[column] for column in model.support} for model in models]
    pale = "" if all(proved) else " Pale cells belong to a subset that is not proved best."
    return Picture(
        f"A filled cell is a column in that size's subset. The frame marks this model.{pale}",
        0.8 + 0.16 * min(len(set().union(*subsets)), charts.MOST_MAP_ROWS),
        lambda ax: charts.draw_map(ax, sizes, subsets, recipe.names, proved, chosen),
    )


def runners_up(fitted: TableFit) -> Picture | None:
    if not fitted.selection.runners_up:
        return None
    name, values, swaps = search.ranking(fitted)
    labels, values = ["best", *swaps[1 : _MOST_BARS + 1]], values[: _MOST_BARS + 1]
    if fitted.selection.criterion:
        values = [abs(value - values[0]) for value in values]
    return Picture(
        "Where a runner-up is close behind, the data hardly prefer the model to it.",
        0.8 + 0.25 * len(labels),
        lambda ax: charts.draw_ranking(ax, labels, values, name),
    )


def checks(fitted: TableFit) -> list[Picture]:
    """The checks of the fit that suit its loss."""
    found = residuals_of(fitted)
    return [CHECKS[name](fitted, found) for name in fitted.recipe.loss.words.plots]


def _residuals(fitted: TableFit, found: Residuals) -> Picture:
    loss, means = fitted.recipe.loss, found.fitted
    target = "relative hazard" if loss.has_baseline else fitted.recipe.response_name
    sign = "A trend" if loss.has_baseline else "A curve or a funnel"
    log = not (loss.is_quadratic or loss.target.n_classes) and 0 < _WIDE * means.min() < means.max()
    return Picture(
        f"{loss.words.residuals}, for {_which(fitted, found)}. {sign} means that "
        "the model misses something.",
        _HEIGHT,
        lambda ax: charts.draw_residuals(ax, means, found.residuals, target, log),
    )


def _which(fitted: TableFit, found: Residuals) -> str:
    return "a random " * (len(found.rows) < fitted.table.rows_used) + counted(
        len(found.rows), "row"
    )


def _quantiles(fitted: TableFit, found: Residuals) -> Picture:
    return Picture(
        "A Q-Q plot: the sorted residuals against those of a normal curve. Ends that leave the "
        "line are errors larger than the model expects.",
        _HEIGHT,
        lambda ax: charts.draw_quantiles(ax, found.standardised),
    )


def _leverage(fitted: TableFit, found: Residuals) -> Picture:
    rows = fitted.table.sheet_rows(found.rows - 1)
    return Picture(
        "Leverage is how unusual a row's columns are. A row far to the right and far from 0 pulls "
        f"the model towards itself. Of {_which(fitted, found)}, the three that pull most are "
        "numbered as in a spreadsheet.",
        _HEIGHT,
        lambda ax: charts.draw_leverage(ax, found.leverage, found.standardised, rows),
    )


def _calibration(fitted: TableFit, _: Residuals) -> Picture:
    outcomes, what = outcomes_of(fitted), fitted.recipe.loss.words.mean
    caption = (
        f"Calibration: the {which_rows(fitted)} in ten groups by their prediction. Points near "
        "the line mean that predictions can be taken at face value."
    )
    if outcomes.predicted.ndim == 1:
        curve = calibration_of(outcomes)
        return Picture(caption, _HEIGHT, lambda ax: charts.draw_calibration(ax, *curve, what))
    classes = fitted.recipe.classes or ()
    shown = np.sort(np.argsort(-outcomes.predicted.sum(axis=0))[: charts.MOST_SERIES]).tolist()
    curves = {classes[label]: calibration_of(outcomes, label) for label in shown}
    caption += f" These are the {len(shown)} commonest classes." * (len(shown) < len(classes))
    return Picture(caption, _HEIGHT, lambda ax: charts.draw_calibrations(ax, curves, what))


def _confusion(fitted: TableFit, _: Residuals) -> Picture:
    outcomes, classes = outcomes_of(fitted), fitted.recipe.classes or ()
    counts = confusion_of(outcomes, threshold_of(fitted))
    return Picture(
        f"What the {which_rows(fitted)} of each class are called. The diagonal is right.",
        _HEIGHT + 0.1 * max(len(classes) - 8, 0),
        lambda ax: charts.draw_confusion(ax, counts, classes),
    )


def _survival(fitted: TableFit, _: Residuals) -> Picture:
    groups = survival_by_risk(fitted)
    named = zip(risk_names(len(groups)), groups, strict=True)
    curves = {name: (group.times, group.survival) for name, group in named}
    return Picture(
        f"Kaplan-Meier curves of the {which_rows(fitted)}, in groups by their predicted risk. The "
        "further apart they are, the better the model tells the rows apart.",
        _HEIGHT,
        lambda ax: charts.draw_survival(ax, curves, fitted.recipe.response_name),
    )


def _roc(fitted: TableFit, _: Residuals) -> Picture:
    outcomes = outcomes_of(fitted)
    return Picture(
        f"The ROC curve of the {which_rows(fitted)}: as the threshold falls, the events "
        "caught against the false alarms. The diagonal is guessing.",
        _HEIGHT,
        lambda ax: charts.draw_roc(ax, *roc_of(outcomes)),
    )


CHECKS = {
    "calibration": _calibration,
    "confusion": _confusion,
    "survival": _survival,
    "roc": _roc,
    "residuals": _residuals,
    "quantiles": _quantiles,
    "leverage": _leverage,
}
