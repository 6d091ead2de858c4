"""What matters and how sure that is: each column's price, and its share of other models."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from exactsubset.problem.criteria import CRITERIA
from exactsubset.report.content.blocks import CHANGES, Listing
from exactsubset.report.content.claims import size_limit
from exactsubset.report.text import (
    changes,
    counted,
    joined,
    listed,
    number,
    percent,
    score_text,
    shortfall,
)

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit
    from exactsubset.selection.questions.importance import Omission
    from exactsubset.selection.questions.window import Window

MATTERS, SURE = "What matters", "How sure"
SLIGHT = 2.0  # a difference of fewer points than this is commonly taken to mean little
_MOST_NAMES, _MOST_TWINS = 6, 3
_CONTENDER = 0.25  # the share from which a column that was not chosen is shown
_MOST_CONTENDERS = 8

Group = tuple[int, ...]  # a unit and its twins, which are shown as one


def points_name(fitted: TableFit) -> str:
    criterion = fitted.selection.criterion
    return f"{CRITERIA[criterion]} points" if criterion and criterion != "adjr2" else "points"


def label(fitted: TableFit, group: Group, short: bool = False) -> str:
    """Twins have one name, and what was not chosen is in brackets."""
    name = " / ".join(fitted.recipe.names[unit] for unit in group[:_MOST_TWINS])
    name += f" / {len(group) - _MOST_TWINS:,} more" * (len(group) > _MOST_TWINS)
    if short and len(group) > 1:
        name = f"{fitted.recipe.names[group[0]]} or twin"
    return name if group[0] in fitted.selection.units else f"({name})"


def priced(fitted: TableFit) -> list[Omission]:
    """The omission of each chosen column that is not forced in, dearest first."""
    return [one for one in fitted.findings.importance or () if one.price < math.inf]


def what_matters(fitted: TableFit) -> list[str]:
    if not (prices := priced(fitted)):
        forced = "The rules force every chosen column in, so none has a price."
        return [forced] if fitted.findings.importance else []
    top, points = prices[0], points_name(fitted)
    name, unproved = label(fitted, _group(top)), sum(not one.proved for one in prices)
    sentences = []
    if top.price >= SLIGHT:
        sentences.append(
            f"{name} {'seems' if unproved else 'is'} the hardest to do without: the best "
            f"model {'' if top.proved else 'found '}that lacks it is "
            f"{number(top.price, 3)} {points} worse."
        )
    if cheap := [label(fitted, _group(one)) for one in prices if one.price < SLIGHT]:
        which = f"Any one of {joined(cheap, _MOST_NAMES)}" if len(cheap) > 1 else cheap[0]
        unit = "points" if sentences else points
        sentences.append(f"{which} can go for under {SLIGHT:g} {unit}, which is little.")
    if twinned := [one for one in prices if one.twins]:
        sentences.append(
            f"Names joined as in {label(fitted, _group(twinned[0]))} are twins: they say nearly "
            "the same, and are priced together."
        )
    if unproved:
        sentences.append(f"Prices not proved: {unproved} of {len(prices)}.")
    done = {unit for one in fitted.findings.importance or () for unit in _group(one)}
    if left := len(set(fitted.selection.units) - done):
        sentences.append(f"There was no time to price {counted(left, 'more column')}.")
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
        "little, and over 6 is much. Its stand-ins are the columns that take over its part. Its "
        f"effect is how far {fitted.recipe.loss.words.effect} moves with one standard deviation "
        "of the column, the others held fixed; ± marks one with several coefficients. None of "
        "this shows a cause."
    ) + " A curved column's price is for all of it, and curve(name)'s for its bend alone." * bool(
        fitted.curved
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


def shares(fitted: TableFit) -> dict[str, Callable[[Group], float]]:
    """What gives a group's share of the near-best models and of the resamples, by heading."""
    window, stability = fitted.findings.window, fitted.findings.stability
    found = {"near-best": window.inclusion_of} if window else {}
    return found | ({"resamples": stability.frequency_of} if stability else {})


def chosen_groups(fitted: TableFit) -> list[Group]:
    """The chosen units, each with its twins, dearest first."""
    groups = [_group(one) for one in fitted.findings.importance or ()]
    shown = {unit for group in groups for unit in group}
    return groups + [(unit,) for unit in fitted.selection.units if unit not in shown]


def ranked_groups(fitted: TableFit) -> list[Group]:
    """The chosen groups; then the units that often stand in for them."""
    window, stability, chosen = (
        fitted.findings.window,
        fitted.findings.stability,
        chosen_groups(fitted),
    )
    none = np.zeros(len(fitted.recipe.names))
    most = np.maximum(
        window.inclusion if window else none, stability.frequency if stability else none
    )
    most[[unit for group in chosen for unit in group]] = 0.0
    others = np.argsort(-most, kind="stable")[:_MOST_CONTENDERS].tolist()
    return chosen + [(unit,) for unit in others if most[unit] >= _CONTENDER]


def column_listing(
    fitted: TableFit, *, prices: bool = True, with_shares: bool = True, rivals: bool = True
) -> Listing | None:
    """A row for each chosen column, and where there are shares, for each frequent rival."""
    share_of = shares(fitted) if with_shares else {}
    omissions = {one.unit: one for one in fitted.findings.importance or () if prices}
    rows = []
    for group in ranked_groups(fitted) if share_of and rivals else chosen_groups(fitted):
        figures = [percent(share(group)) for share in share_of.values()]
        if omissions:
            effect, price, stand_ins = _price_cells(fitted, omissions.get(group[0]))
            figures = [effect, price, *figures, stand_ins]
        rows.append([label(fitted, group), *figures])
    headers = ["effect", "price", *share_of, "stand-ins"] if omissions else list(share_of)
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
    rivals = len(listing.rows) > len(chosen_groups(fitted))
    terms += ["curve(name): what its bend adds to its line"] * bool(fitted.curved)
    return "; ".join(terms + ["(name): not chosen"] * rivals) + "."


def window_listing(fitted: TableFit, window: Window, most: int) -> Listing:
    name, chosen = CRITERIA.get(window.criterion, "fit"), fitted.equation.recipe.names
    rows = [
        [
            str(rank),
            score_text(one.score),
            f"{one.behind:.2f}",
            percent(one.weight, 1),
            changes(chosen, [fitted.recipe.names[u] for u in one.units]) or "the chosen model",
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
    always = [
        label(fitted, group, short=True)
        for group in ranked_groups(fitted)
        if all(set(group).intersection(model.units) for model in window.models)
    ]
    return [
        f"{count:,} models{scope} lie within {reach} of the best, which has "
        f"{percent(window.models[0].weight)} of the weight of evidence.",
        f"Every one has {joined(always, _MOST_NAMES)}."
        if always
        else "No column is in all of them.",
    ]


def _group(omission: Omission) -> Group:
    return (omission.unit, *omission.twins)


def _price_cells(fitted: TableFit, omission: Omission | None) -> tuple[str, str, str]:
    if omission is None:
        return "", "", ""
    width = len(fitted.recipe.candidates[omission.unit].columns)
    is_single = width == 1 and fitted.equation.coef.ndim == 1
    effect = f"{omission.effect:+.2f}" if is_single else f"±{omission.effect:.2f}"
    if omission.price == math.inf:
        is_included = omission.unit in fitted.selection.problem.rules.included
        return effect, "forced in" if is_included else "needed", ""
    price = f"{omission.price:,.2f}"
    stand_ins = [fitted.recipe.names[unit] for unit in omission.replaced_by]
    if not omission.proved:
        low, high = max(omission.price_bound, 0.0), math.ceil(10 * omission.price) / 10
        price = f"{math.floor(10 * low) / 10:,.1f} to {high:,.1f}" if low else f"≤ {high:,.1f}"
    return effect, price, listed(stand_ins, 3) if stand_ins else ""
