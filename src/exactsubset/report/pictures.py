"""The pictures of a fit, which the page and `exactsubset.plots` both draw.

Each function gives None where the fit has nothing of that kind to show.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes

from exactsubset.model.diagnostics import (
    Residuals,
    calibration_of,
    outcomes_of,
    residuals_of,
    roc_of,
)
from exactsubset.model.fitting import TableFit
from exactsubset.report import charts
from exactsubset.report.content import assessment, columns, search
from exactsubset.report.content.claims import is_proved
from exactsubset.report.text import counted
from exactsubset.selection.results import Selection

_MOST_BARS = 25
_HEIGHT = 3.0


class Picture(NamedTuple):
    caption: str
    height: float  # in inches, at the page's width
    draw: Callable[[Axes], object]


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
    names, label = fitted.names_at(one.unit for one in shown), columns.points_name(fitted)
    values = [one.price for one in shown]
    return Picture(
        caption,
        0.7 + 0.24 * len(shown),
        lambda ax: charts.draw_bars(ax, names, values, f"{label} lost", proved, columns.SLIGHT),
    )


def shares(fitted: TableFit) -> Picture | None:
    by_unit, units = columns.shares_by_unit(fitted), columns.ranked_units(fitted)
    if not by_unit or not units:
        return None
    units, chosen = units[: _MOST_BARS + 8], fitted.selection.units
    names = [("{}" if u in chosen else "({})").format(fitted.recipe.names[u]) for u in units]
    series = {name: values[units] for name, values in by_unit.items()}
    return Picture(
        "How often each column appears. One in brackets is not in the chosen model.",
        1.0 + 0.22 * len(units),
        lambda ax: charts.draw_shares(ax, names, series),
    )


def errors(fitted: TableFit) -> Picture | None:
    if (found := fitted.findings.assessment) is None:
        return None
    compared, error = assessment.compared(found), fitted.recipe.loss.measures[0]
    values, label = [one[error.key] for one in compared.values()], f"{error.title} on held-out rows"
    return Picture(
        "A shorter bar is better.",
        1.5,
        lambda ax: charts.draw_bars(ax, list(compared), values, label, [True, False, False]),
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
    what, target = fitted.recipe.loss.words.residuals, fitted.recipe.response_name
    sample = "" if len(found.rows) == fitted.table.rows_used else "a random "
    return Picture(
        f"{what}, for {sample}{counted(len(found.rows), 'row')}. A curve or a funnel means that "
        "the model misses something.",
        _HEIGHT,
        lambda ax: charts.draw_residuals(ax, found.fitted, found.residuals, target),
    )


def _quantiles(fitted: TableFit, found: Residuals) -> Picture:
    return Picture(
        "A Q-Q plot: the sorted residuals against those of a normal curve. Ends that leave the "
        "line are errors larger than the model expects.",
        _HEIGHT,
        lambda ax: charts.draw_quantiles(ax, found.standardised),
    )


def _leverage(fitted: TableFit, found: Residuals) -> Picture:
    return Picture(
        "Leverage is how unusual a row's columns are. A row far to the right and far from 0 pulls "
        "the model towards itself; the three that pull most have their numbers.",
        _HEIGHT,
        lambda ax: charts.draw_leverage(ax, found.leverage, found.standardised, found.rows),
    )


def _calibration(fitted: TableFit, _: Residuals) -> Picture:
    outcomes, what = outcomes_of(fitted), fitted.recipe.loss.words.mean
    return Picture(
        f"Calibration: the {outcomes.rows} in ten groups by their prediction. Points "
        "near the line mean that predictions can be taken at face value.",
        _HEIGHT,
        lambda ax: charts.draw_calibration(ax, *calibration_of(outcomes), what),
    )


def _roc(fitted: TableFit, _: Residuals) -> Picture:
    outcomes = outcomes_of(fitted)
    return Picture(
        f"The ROC curve of the {outcomes.rows}: as the threshold falls, the events "
        "caught against the false alarms. The diagonal is guessing.",
        _HEIGHT,
        lambda ax: charts.draw_roc(ax, *roc_of(outcomes)),
    )


CHECKS = {
    "calibration": _calibration,
    "roc": _roc,
    "residuals": _residuals,
    "quantiles": _quantiles,
    "leverage": _leverage,
}
