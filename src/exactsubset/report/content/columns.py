"""What matters and how sure that is: each column's price, and its share of other models."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from exactsubset.problem.criteria import CRITERIA
from exactsubset.report.content.blocks import CHANGES, Listing
from exactsubset.report.content.claims import size_limit
from exactsubset.report.text import changes, counted, listed, number, percent, score_text, shortfall

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit
    from exactsubset.selection.questions.importance import Omission
    from exactsubset.selection.questions.window import Window

MATTERS, SURE = "What matters", "How sure"
SLIGHT = 2.0  # a difference of fewer points than this is commonly taken to mean little
_MOST_NAMES = 6
_CONTENDER = 0.25  # the share from which a column that was not chosen is shown
_MOST_CONTENDERS = 8


def points_name(fitted: TableFit) -> str:
    criterion = fitted.selection.criterion
    return f"{CRITERIA[criterion]} points" if criterion and criterion != "adjr2" else "points"


def priced(fitted: TableFit) -> list[Omission]:
    """The omission of each chosen column that is not forced in, dearest first."""
    return [one for one in fitted.findings.importance or () if one.price < math.inf]


def what_matters(fitted: TableFit) -> list[str]:
    if not (prices := priced(fitted)):
        forced = "Every chosen column is forced in, so none has a price."
        return [forced] if fitted.findings.importance else []
    top, points = prices[0], points_name(fitted)
    name, unproved = fitted.recipe.names[top.unit], sum(not one.proved for one in prices)
    sentences = []
    if top.price >= SLIGHT:
        sentences.append(
            f"{name} {'seems' if unproved else 'is'} the hardest to do without: the best "
            f"model {'' if top.proved else 'found '}that lacks it is "
            f"{number(top.price, 3)} {points} worse."
        )
    if cheap := fitted.names_at(one.unit for one in prices if one.price < SLIGHT):
        which = f"Any one of {_joined(cheap)}" if len(cheap) > 1 else cheap[0]
        unit = "points" if sentences else points
        sentences.append(f"{which} can go for under {SLIGHT:g} {unit}, which is little.")
    if unproved:
        sentences.append(f"Prices not proved: {unproved} of {len(prices)}.")
    return sentences


def how_sure(fitted: TableFit) -> list[str]:
    window, stability = fitted.findings.window, fitted.findings.stability
    sentences = [] if window is None else _near_best(fitted, window)
    if stability is not None:
        lack = ", ".join(shortfall(stability.resamples, stability.requested, stability.unproved))
        sentences.append(
            f"This very model was chosen on {percent(stability.same_model)} of "
            f"{counted(stability.resamples, 'resample')} of the rows{f' ({lack})' * bool(lack)}."
        )
    return sentences


def explain_prices(fitted: TableFit) -> str:
    return (
        "A column's price is how many points worse the best model that lacks it is: under 2 is "
        "little, and over 6 is much. Its stand-ins are the columns that then enter. Its effect is "
        f"how far {fitted.recipe.loss.words.effect} moves with one standard deviation of the "
        "column, the others held fixed; ± marks a column of several levels. None of this shows a "
        "cause."
    )


def explain_shares(fitted: TableFit) -> list[str]:
    texts = []
    if (window := fitted.findings.window) is not None:
        texts.append(
            f"The near-best models are those within {window.within:g} points of the best, with no "
            "column that adds nothing. Each has a weight that halves with every 1.4 points that "
            "it is behind, and a column's share is the weight of the models that have it."
        )
    if fitted.findings.stability is not None:
        texts.append(
            "A resample draws as many rows again, with repeats, and makes the whole choice anew. "
            "A column that is seldom chosen there owes its place to these particular rows."
        )
    return texts


def shares_by_unit(fitted: TableFit) -> dict[str, np.ndarray]:
    """Each unit's share of the near-best models and of the resamples, by heading, where known."""
    window, stability = fitted.findings.window, fitted.findings.stability
    shares = {"near-best": window.inclusion} if window else {}
    return shares | ({"resamples": stability.frequency} if stability else {})


def ranked_units(fitted: TableFit) -> list[int]:
    """The chosen units, dearest first; then those that often stand in for them."""
    dearest, shares = fitted.findings.importance or (), shares_by_unit(fitted)
    chosen = list(dict.fromkeys([*(one.unit for one in dearest), *fitted.selection.units]))
    most = np.max([np.zeros(len(fitted.recipe.names)), *shares.values()], axis=0)
    others = [u for u in np.argsort(-most, kind="stable").tolist() if most[u] >= _CONTENDER]
    return chosen + [unit for unit in others if unit not in chosen][:_MOST_CONTENDERS]


def column_listing(fitted: TableFit, *, prices: bool = True, shares: bool = True) -> Listing | None:
    """A row for each chosen column, and with `shares` for each frequent rival."""
    by_unit = shares_by_unit(fitted) if shares else {}
    omissions = {one.unit: one for one in fitted.findings.importance or () if prices}
    chosen, rows = fitted.selection.units, []
    for unit in ranked_units(fitted):
        if unit not in chosen and not by_unit:
            continue
        name = fitted.recipe.names[unit]
        row = [name if unit in chosen else f"({name})"]
        figures = [percent(float(values[unit])) for values in by_unit.values()]
        if omissions:
            effect, price, stand_ins = _price_cells(fitted, omissions.get(unit))
            figures = [effect, price, *figures, stand_ins]
        rows.append(row + figures)
    headers = ["effect", "price", *by_unit, "stand-ins"] if omissions else list(by_unit)
    words = (0, len(headers)) if omissions else (0,)
    return Listing(["column", *headers], rows, words) if headers and rows else None


def legend(fitted: TableFit, listing: Listing) -> str:
    """The terms of a `column_listing`, briefly."""
    meanings = {
        "effect": f"{fitted.recipe.loss.words.effect_unit} per SD of the column",
        "price": "points lost without it",
        "near-best": "weight of the models that have it",
        "resamples": "how often it was chosen",
    }
    terms = [f"{name}: {meanings[name]}" for name in listing.headers if name in meanings]
    rivals = len(listing.rows) > len(fitted.selection.units)
    return "; ".join(terms + ["(name): not chosen"] * rivals) + "."


def window_listing(fitted: TableFit, window: Window, most: int) -> Listing:
    name, chosen = CRITERIA.get(window.criterion, "fit"), fitted.selected
    rows = [
        [
            str(rank),
            score_text(one.score),
            f"{one.behind:.2f}",
            percent(one.weight, 1),
            changes(chosen, fitted.names_at(one.units)) or "the chosen model",
        ]
        for rank, one in enumerate(window.models[:most], start=1)
    ]
    return Listing(["rank", name, "behind", "weight", CHANGES], rows, words=(4,), marked=(0,))


def _near_best(fitted: TableFit, window: Window) -> list[str]:
    count, reach = len(window.models), f"{window.within:g} {points_name(fitted)}"
    scope = "" if (most := size_limit(fitted)) is None else f" of at most {counted(most, 'column')}"
    if not window.complete:
        cause = f"stops at {window.capacity:,}" if count >= window.capacity else "was cut short"
        return [
            f"At least {counted(count, 'model')}{scope} {'lie' if count > 1 else 'lies'} within "
            f"{reach} of the best found; the list {cause}, and is not complete."
        ]
    if count == 1:
        return [f"No other model{scope} is within {reach} of the best."]
    always = fitted.names_at(window.always)
    return [
        f"{count:,} models{scope} lie within {reach} of the best, which has "
        f"{percent(window.models[0].weight)} of the weight of evidence.",
        f"Every one has {_joined(always)}." if always else "No column is in all of them.",
    ]


def _joined(names: Sequence[str]) -> str:
    if 1 < len(names) <= _MOST_NAMES:
        return f"{listed(names[:-1])} and {names[-1]}"
    return listed(names, _MOST_NAMES)


def _price_cells(fitted: TableFit, omission: Omission | None) -> tuple[str, str, str]:
    if omission is None:
        return "", "", ""
    is_single = len(fitted.recipe.candidates[omission.unit].columns) == 1
    effect = f"{omission.effect:+.2f}" if is_single else f"±{omission.effect:.2f}"
    if omission.price == math.inf:
        return effect, "forced in", ""
    price = f"{omission.price:,.2f}"
    if not omission.proved:
        low, high = max(omission.price_bound, 0.0), math.ceil(10 * omission.price) / 10
        price = f"{math.floor(10 * low) / 10:,.1f} to {high:,.1f}" if low else f"≤ {high:,.1f}"
    return effect, price, listed(fitted.names_at(omission.replaced_by), 3)
