"""The pictures of an analysis, which the page and `exactsubset.plots` both draw.

Each function gives None where the analysis has nothing of that kind to show.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes

from exactsubset.model.diagnostics import Residuals, calibration_of, outlook_of, roc_of
from exactsubset.model.fitting import Analysis
from exactsubset.report import charts, evidence, findings
from exactsubset.report.answers import SLIGHT, error_key, points_name
from exactsubset.report.claims import is_proved, measure
from exactsubset.report.listings import searched_sizes
from exactsubset.report.text import changes, counted
from exactsubset.selection import CRITERIA, Selection

_MOST_BARS = 25
_HEIGHT = 3.0


class Picture(NamedTuple):
    caption: str
    height: float  # in inches, at the page's width
    draw: Callable[[Axes], object]


def prices(analysis: Analysis) -> Picture | None:
    importance = analysis.insights.importance
    priced = [one for one in importance.columns if one.price < math.inf] if importance else []
    if importance is None or not priced:
        return None
    shown = priced[:_MOST_BARS]
    proved = [one.proved for one in shown]
    caption = (
        "How much worse the best model is without each column. To the left of the dashed line, "
        "other columns do about as well."
    )
    caption += " A pale bar is not proved, and may be shorter." * (not all(proved))
    caption += f" These are the first {len(shown)} of {len(priced)}." * (len(shown) < len(priced))
    names, label = analysis.names_at(one.unit for one in shown), points_name(importance.criterion)
    values = [one.price for one in shown]
    return Picture(
        caption,
        0.7 + 0.24 * len(shown),
        lambda ax: charts.draw_bars(ax, names, values, f"{label} lost", proved, mark=SLIGHT),
    )


def shares(analysis: Analysis) -> Picture | None:
    by_unit, units = evidence.shares_by_unit(analysis), evidence.ranked_units(analysis)
    if not by_unit or not units:
        return None
    units, chosen = units[: _MOST_BARS + 8], analysis.selection.units
    names = [("{}" if u in chosen else "({})").format(analysis.recipe.names[u]) for u in units]
    series = {name: values[units] for name, values in by_unit.items()}
    return Picture(
        "How often each column appears. One in brackets is not in the chosen model.",
        1.0 + 0.22 * len(units),
        lambda ax: charts.draw_shares(ax, names, series),
    )


def errors(analysis: Analysis) -> Picture | None:
    if (assessment := analysis.insights.assessment) is None:
        return None
    listing, key = evidence.assessment_listing(assessment), error_key(assessment)
    names, label = [row[0] for row in listing.rows], f"{listing.headers[1]} on held-out rows"
    sets = assessment.metrics, assessment.no_columns, assessment.all_columns
    values = [one[key] for one in sets]
    return Picture(
        "A shorter bar is better.",
        1.5,
        lambda ax: charts.draw_bars(ax, names, values, label, [True, False, False]),
    )


def scores(analysis: Analysis, selection: Selection) -> Picture:
    name = findings.score_name(selection)
    models = searched_sizes(selection, analysis.selection.model.k)
    sizes, spread = [model.k for model in models], None
    if (table := selection.cross_validation) is not None:
        spread = table.standard_errors[table.alphas.index(selection.alpha), sizes]
    draw = partial(
        charts.draw_scores,
        sizes=sizes,
        scores=[math.nan if model.score is None else model.score for model in models],
        proved=[is_proved(model.result.gap, analysis.settings.gap) for model in models],
        label=name,
        chosen=analysis.selection.model.k,
        spread=spread,
    )
    better = "Higher" if selection.method == "adjr2" else "Lower"
    caption = f"The {name} of this model, and of the best fit found of each size."
    return Picture(f"{caption} {better} is better.", _HEIGHT, draw)


def membership(analysis: Analysis, selection: Selection) -> Picture:
    recipe, models = analysis.recipe, [one for one in selection.sizes if one]
    sizes, chosen = [model.k for model in models], analysis.selection.model.k
    proved = [is_proved(model.result.gap, analysis.settings.gap) for model in models]
    subsets = [{recipe.groups[column] for column in model.support} for model in models]
    pale = "" if all(proved) else " Pale cells belong to a subset that is not proved best."
    return Picture(
        f"A filled cell is a column in that size's subset. The frame marks this model.{pale}",
        0.8 + 0.16 * min(len(set().union(*subsets)), charts.MOST_MAP_ROWS),
        lambda ax: charts.draw_map(ax, sizes, subsets, recipe.names, proved, chosen),
    )


def runners_up(analysis: Analysis) -> Picture | None:
    selection, best = analysis.selection, analysis.selection.model
    if not (others := selection.runners_up[:_MOST_BARS]):
        return None
    labels = ["best", *(changes(analysis.selected, analysis.names_of(o.support)) for o in others)]
    values = [best.result.objective, *(one.objective for one in others)]
    name = measure(selection.alpha, selection.family)
    if selection.method in CRITERIA:
        values = [0.0, *(abs((one.score or 0.0) - (best.score or 0.0)) for one in others)]
        name = findings.score_name(selection)
    return Picture(
        "Where a runner-up is close behind, the data hardly prefer the model to it.",
        0.8 + 0.25 * len(labels),
        lambda ax: charts.draw_ranking(ax, labels, values, name),
    )


def residuals(analysis: Analysis, found: Residuals) -> Picture:
    what = "Observed minus fitted"
    if analysis.recipe.family != "gaussian":
        what = "Deviance residuals, which are observed minus fitted on the model's own scale"
    sample = "" if len(found.rows) == analysis.table.rows_used else "a random "
    target = analysis.recipe.response_name
    return Picture(
        f"{what}, for {sample}{counted(len(found.rows), 'row')}. A curve or a funnel means that "
        "the model misses something.",
        _HEIGHT,
        lambda ax: charts.draw_residuals(ax, found.fitted, found.residuals, target),
    )


def quantiles(found: Residuals) -> Picture:
    return Picture(
        "A Q-Q plot: the sorted residuals against those of a normal curve. Ends that leave the "
        "line are errors larger than the model expects.",
        _HEIGHT,
        lambda ax: charts.draw_quantiles(ax, found.standardised),
    )


def leverage(found: Residuals) -> Picture:
    return Picture(
        "Leverage is how unusual a row's columns are. A row far to the right and far from 0 pulls "
        "the model towards itself; the three that pull most have their numbers.",
        _HEIGHT,
        lambda ax: charts.draw_leverage(ax, found.leverage, found.standardised, found.rows),
    )


def calibration(analysis: Analysis) -> Picture | None:
    if analysis.recipe.family == "gaussian":
        return None
    outlook = outlook_of(analysis)
    what = "share of events" if analysis.recipe.classes else "mean count"
    return Picture(
        f"Calibration: the {_rows(outlook.held_out)} in ten groups by their prediction. Points "
        "near the line mean that predictions can be taken at face value.",
        _HEIGHT,
        lambda ax: charts.draw_calibration(ax, *calibration_of(outlook), what),
    )


def roc(analysis: Analysis) -> Picture | None:
    if analysis.recipe.classes is None:
        return None
    outlook = outlook_of(analysis)
    return Picture(
        f"The ROC curve of the {_rows(outlook.held_out)}: as the threshold falls, the events "
        "caught against the false alarms. The diagonal is guessing.",
        _HEIGHT,
        lambda ax: charts.draw_roc(ax, *roc_of(outlook)),
    )


def _rows(held_out: bool) -> str:
    return "held-out rows" if held_out else "fitted rows"
