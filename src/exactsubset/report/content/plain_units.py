"""A sentence for each main column, such as "age: each 10 more goes with 1.4 times the odds"."""

from __future__ import annotations

import math
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.report.content.effects import Effect, Shape, effects_of, entangled, value_text
from exactsubset.report.content.equation import subject
from exactsubset.report.text import counted, listed, number, ratio_text
from exactsubset.tables.recipe import Kind, Predictor, Recipe

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit

HEADING = "In plain units"
_MAIN_COLUMNS = 5
_COMMON = 10  # rows, below which a level is too rare to be quoted as the highest or the lowest
_LOG_BASES = {"log": math.e, "log2": 2.0, "log10": 10.0}


def sentences(fitted: TableFit) -> list[str]:
    """What the columns with the largest effects go with."""
    effects = effects_of(fitted)[:_MAIN_COLUMNS]
    return [f"{effect.name}: {_clause(fitted, effect)}." for effect in effects]


def caveat(fitted: TableFit) -> str:
    text = "Each holds the other columns fixed, and none shows a cause."
    text += " They come from the held-out rows." * (fitted.inference is not None)
    if names := entangled(fitted):
        text += f" {listed(names, 6)} enter products, so none of them has one effect."
    return text


def multiplied(recipe: Recipe) -> tuple[str, float] | None:
    """What a change in the linear predictor multiplies, if anything; and the log of its base."""
    if (phrase := recipe.loss.words.multiplied) is not None:
        return phrase.format(subject(recipe)), 1.0
    match recipe.response:
        case (str(log), str(name)) if log in _LOG_BASES:
            return f"the typical {name}", math.log(_LOG_BASES[log])
    return None


def _clause(fitted: TableFit, effect: Effect) -> str:
    def outcome(start: float, end: float) -> str:
        before, after = effect.at(np.array([start, end], dtype=np.float64))
        return _outcome(fitted.recipe, after - before) + _interval(fitted, effect, after - before)

    predictor = effect.predictor
    if effect.shape is Shape.LEVELS:
        start, end, which = _levels_to_compare(effect)
        against = f"{effect.levels[end]}, against {effect.levels[start]}{which},"
        return f"{against} goes with {outcome(start, end)}"
    middle = float(effect.quantiles([0.5])[0])
    if effect.shape is Shape.LOG:
        return f"twice as much goes with {outcome(middle, 2 * middle)}"
    if effect.shape is Shape.LINE:
        step = _round_step(effect)
        return f"each {_step(predictor, step)} goes with {outcome(middle, middle + step)}"
    legs = (
        f"from {value_text(predictor, start)} to {value_text(predictor, end)} "
        f"{'' if at else 'goes '}with {outcome(start, end)}"
        for at, (start, end) in enumerate(pairwise(_landmarks(effect)))
    )
    return f"{'in steps' if _has_steps(effect) else 'on a curve'}, {', and '.join(legs)}"


def _outcome(recipe: Recipe, change: Floats) -> str:
    """A change in the linear predictor. Of several classes, it names the two that part most."""
    if not change.any():
        return "no change"
    if len(change) > 1 and recipe.classes is not None:
        up, down = recipe.classes[change.argmax()], recipe.classes[change.argmin()]
        return (
            f"{_ratio(float(np.ptp(change)))} times the odds of {recipe.target} = {up} over {down}"
        )
    if (what := multiplied(recipe)) is not None:
        return f"{_ratio(change[0] * what[1])} times {what[0]}"
    way = "rise" if change[0] >= 0 else "fall"
    return f"a {way} of {_rounded(abs(change[0]))} in {subject(recipe)}"


def _interval(fitted: TableFit, effect: Effect, change: Floats) -> str:
    """Under --holdout, that of a change which is a multiple of one coefficient."""
    if (inference := fitted.inference) is None or len(effect.columns) > 1 or not change.any():
        return ""
    if (own := inference.coefficients[effect.columns[0]]) is None or isinstance(own, list):
        return ""
    what, multiple = multiplied(fitted.recipe), change[0] / own.estimate
    multiple *= math.copysign(1, change[0]) if what is None else what[1]  # A fall has no sign.
    ends = sorted((multiple * own.low, multiple * own.high))
    low, high = (_rounded(end) if what is None else _ratio(end) for end in ends)
    return f" ({inference.level:.0%} interval {low} to {high})"


def _rounded(value: float) -> str:
    return number(float(f"{value:.3g}"), 3)


def _ratio(log_ratio: float) -> str:
    if abs(log_ratio) > math.log(1e4):
        return "over 10,000" if log_ratio > 0 else "under 0.0001"
    return ratio_text(log_ratio, 3 if -0.01 < log_ratio < 0.2 else 2)


def _levels_to_compare(effect: Effect) -> tuple[int, int, str]:
    """The two common levels that differ most, and words that say so."""
    if len(effect.levels) == 2:
        return 0, 1, ""
    sizes = effect.level_sizes() * max(len(effect.values) / effect.weights.sum(), 1.0)
    common = np.flatnonzero(sizes >= min(_COMMON, np.sort(sizes)[-2]))
    parts = effect.at(common.astype(np.float64))
    if parts.shape[1] > 1:
        parts = parts[:, [np.ptp(parts, axis=0).argmax()]]
    among = f"its {len(sizes)} levels" if len(common) == len(sizes) else "its common levels"
    return int(common[parts.argmin()]), int(common[parts.argmax()]), f" (the extremes of {among})"


def _round_step(effect: Effect) -> float:
    """1 or 5 times a power of ten, up to the column's usual spread; or the least step it takes."""
    low, high = effect.quantiles([0.16, 0.84])
    spread = (high - low) / 2 or float(effect.values.std())
    power = 10.0 ** math.floor(math.log10(1.5 * spread))
    step = power * (5 if 1.5 * spread >= 5 * power else 1)
    return max(step, float(f"{np.diff(np.unique(effect.values)).min():.2g}"))


def _landmarks(effect: Effect) -> list[float]:
    """A low value, the curve's turning point or else the median, and a high value, all rounded."""
    low, middle, high = effect.quantiles([0.1, 0.5, 0.9])
    if low == high:
        low, high = effect.values.min(), effect.values.max()
    grid = np.linspace(low, high, 41)
    parts = effect.at(grid)
    part = parts[:, np.ptp(parts, axis=0).argmax()]
    turns = [at for at in (part.argmax(), part.argmin()) if 4 <= at < len(grid) - 4]
    points = np.array([low, grid[turns[0]] if turns and not _has_steps(effect) else middle, high])
    places = 1 - math.floor(math.log10(high - low))
    rounded = points.round(places if (effect.values % 1).any() else min(places, 0))
    inside = (effect.values.min() <= rounded) & (rounded <= effect.values.max())
    return np.unique(np.where(inside, rounded, points)).tolist()


def _has_steps(effect: Effect) -> bool:
    grid = np.linspace(effect.values.min(), effect.values.max(), 101)
    return len(np.unique(effect.at(grid)[:, 0])) < len(grid) / 4


def _step(predictor: Predictor, step: float) -> str:
    if predictor.kind is Kind.DATE:
        return f"{counted(round(step), 'day') if step >= 1 else f'{step:g} days'} later"
    if predictor.unit == "%":
        return f"{number(step)} percentage point{'s' * (step != 1)} more"
    return f"{value_text(predictor, step)} more"
