"""The tables behind the answers, and the meaning of their terms."""

import math

import numpy as np

from exactsubset.model.fitting import Analysis
from exactsubset.report.listings import MOST_UNFOLDED, RATIOS, Listing
from exactsubset.report.text import changes, listed, number, percent, ratio_text, score_text
from exactsubset.selection import CRITERIA
from exactsubset.selection.questions import Assessment, Inference, Interval, Omission, Window

_METRICS = {"rmse": "RMSE", "r2": "R²", "log_loss": "log loss", "auc": "AUC"}
_CONTENDER = 0.25  # the share from which a column that was not chosen is shown
_MOST_CONTENDERS = 8


def shares_by_unit(analysis: Analysis) -> dict[str, np.ndarray]:
    """Each way of being sure that was asked for, by its heading."""
    window, stability = analysis.insights.window, analysis.insights.stability
    shares = {"near-best": window.inclusion} if window else {}
    return shares | ({"resamples": stability.frequency} if stability else {})


def ranked_units(analysis: Analysis) -> list[int]:
    """The chosen units, dearest first; then those that often stand in for them."""
    importance, shares = analysis.insights.importance, shares_by_unit(analysis)
    priced = [one.unit for one in importance.columns] if importance else []
    chosen = list(dict.fromkeys([*priced, *analysis.selection.units]))
    most = np.max([np.zeros(len(analysis.recipe.names)), *shares.values()], axis=0)
    others = [u for u in np.argsort(-most, kind="stable").tolist() if most[u] >= _CONTENDER]
    return chosen + [unit for unit in others if unit not in chosen][:_MOST_CONTENDERS]


def column_listing(
    analysis: Analysis, *, prices: bool = True, shares: bool = True
) -> Listing | None:
    """A row for each chosen column, and with `shares` for each frequent rival."""
    importance = analysis.insights.importance if prices else None
    by_unit = shares_by_unit(analysis) if shares else {}
    omissions = {one.unit: one for one in importance.columns} if importance else {}
    chosen, rows = analysis.selection.units, []
    for unit in ranked_units(analysis):
        if unit not in chosen and not by_unit:
            continue
        name = analysis.recipe.names[unit]
        row = [name if unit in chosen else f"({name})"]
        figures = [percent(float(values[unit])) for values in by_unit.values()]
        if omissions:
            effect, price, stand_ins = _price_cells(analysis, omissions.get(unit))
            figures = [effect, price, *figures, stand_ins]
        rows.append(row + figures)
    headers = ["effect", "price", *by_unit, "stand-ins"] if omissions else list(by_unit)
    words = (0, len(headers)) if omissions else (0,)
    return Listing(["column", *headers], rows, words) if headers and rows else None


def legend(analysis: Analysis, listing: Listing) -> str:
    """The terms of a `column_listing`, briefly."""
    moved = {"gaussian": "SDs of the target", "binomial": "log odds", "poisson": "log rate"}
    meanings = {
        "effect": f"{moved[analysis.recipe.family]} per SD of the column",
        "price": "points lost without it",
        "near-best": "weight of the models that have it",
        "resamples": "how often it was chosen",
    }
    terms = [f"{name}: {meanings[name]}" for name in listing.headers if name in meanings]
    rivals = len(listing.rows) > len(analysis.selection.units)
    return "; ".join(terms + ["(name): not chosen"] * rivals) + "."


def window_listing(analysis: Analysis, window: Window, most: int) -> Listing:
    name, chosen = CRITERIA.get(window.criterion, "fit"), analysis.selected
    rows = [
        [
            str(rank),
            score_text(one.score),
            f"{one.behind:.2f}",
            percent(one.weight, 1),
            changes(chosen, analysis.names_at(one.units)) or "the chosen model",
        ]
        for rank, one in enumerate(window.models[:most], start=1)
    ]
    headers = ["rank", name, "behind", "weight", "columns in (+) and out (-)"]
    return Listing(headers, rows, words=(4,), marked=(0,))


def assessment_listing(assessment: Assessment) -> Listing:
    sets = {
        "this procedure": assessment.metrics,
        "no columns": assessment.no_columns,
        "all columns": assessment.all_columns,
    }
    rows = [
        [name, *(f"{v:.3f}" if key in ("r2", "auc") else number(v, 4) for key, v in one.items())]
        for name, one in sets.items()
    ]
    headers = [_METRICS.get(key, "mean deviance") for key in assessment.metrics]
    return Listing(["", *headers], rows, words=(0,), marked=(0,))


def inference_heading(inference: Inference) -> str:
    return f"Refitted on the {inference.rows:,} held-out rows, with {inference.level:.0%} intervals"


def inference_listing(analysis: Analysis, inference: Inference) -> Listing:
    recipe, ratio = analysis.recipe, RATIOS.get(analysis.recipe.family, [])

    def row(name: str, interval: Interval | None, has_ratio: bool = True) -> list[str]:
        if interval is None:
            return [name, "", "not determined", "", *[""] * len(ratio)]
        estimate, low, high, p_value = interval
        odds, least, most = (ratio_text(v, 3) for v in (estimate, low, high))
        return [
            name,
            number(estimate, 4),
            f"{number(low, 4)} to {number(high, 4)}",
            "< 0.0001" if p_value < 1e-4 else f"{p_value:.4f}",
            *[f"{odds} ({least} to {most})" * has_ratio] * len(ratio),
        ]

    rows = [row("(intercept)", inference.intercept, False)] if recipe.intercept else []
    folds = {}
    for name in analysis.selected:
        columns = recipe.columns_of([name])
        if len(columns) > MOST_UNFOLDED:
            folds[len(rows)] = len(columns), f"{name}: {len(columns):,} coefficients"
        rows += [row(recipe.column_names[j], inference.coefficients.get(j)) for j in columns]
    return Listing(["column", "estimate", "interval", "p-value", *ratio], rows, (0,), folds=folds)


def _price_cells(analysis: Analysis, omission: Omission | None) -> tuple[str, str, str]:
    if omission is None:
        return "", "", ""
    is_single = len(analysis.recipe.candidates[omission.unit].columns) == 1
    effect = f"{omission.effect:+.2f}" if is_single else f"±{omission.effect:.2f}"
    if omission.price == math.inf:
        return effect, "forced in", ""
    price = f"{omission.price:,.2f}"
    if not omission.proved:
        low, high = max(omission.price_bound, 0.0), math.ceil(10 * omission.price) / 10
        price = f"{math.floor(10 * low) / 10:,.1f} to {high:,.1f}" if low else f"≤ {high:,.1f}"
    return effect, price, listed(analysis.names_at(omission.replaced_by), 3)
