"""The equation: what it predicts, its coefficients, and their intervals from held-out rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from exactsubset.model.equation import Equation, output_names
from exactsubset.report.content.blocks import Listing
from exactsubset.report.text import listed, number, ratio_text
from exactsubset.tables.recipe import Kind, Predictor, Recipe, Term

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit
    from exactsubset.selection.questions.inference import Inference, Interval

NO_INTERVALS = (
    "There are no p-values or confidence intervals here, as the usual ones are not valid after a "
    "search. --holdout 0.3 sets rows aside to give valid ones."
)
P_VALUES = "A p-value is the chance of an estimate this far from 0 if the coefficient were 0."
_CUT_POINTS = (
    "The log odds of a grade above a cut point are the sum of the terms less that cut point, as in "
    "R's polr."
)
_THETA = "The variance is mean + mean² / theta, so a smaller theta means more spread."
_MOST_UNFOLDED = 4  # coefficients of one candidate
_MOST_ON_A_PHONE = 4  # classes side by side, without scrolling


def subject(recipe: Recipe) -> str:
    """What the model predicts."""
    if recipe.classes is not None and not output_names(recipe):
        return f"{recipe.target} = {recipe.classes[1]}"
    return recipe.response_name + (f" per {recipe.exposure}" if recipe.exposure else "")


def explain_coefficients(equation: Equation) -> str:
    if equation.coef.ndim > 1:
        return (
            "Each class has its own coefficients, and each row of them sums to 0. The difference "
            "of two is the log of the odds ratio of one class over the other."
        )
    words = equation.loss.words
    text = (
        f"{words.coefficient.format(subject(equation.recipe))} with one unit more of its column, "
        "or with that level in place of the one that it is set against, the others held fixed."
    )
    text += " The coefficient is its logarithm." * bool(words.ratio)
    return " ".join([text, *legend(equation)])


def cut_points(equation: Equation) -> dict[str, float]:
    """Between each two grades, where they share their coefficients; with R's polr's sign."""
    if not equation.outputs or equation.coef.ndim > 1:
        return {}
    cuts = (f"{low} | {high}" for low, high in pairwise(equation.recipe.classes or ()))
    return dict(zip(cuts, (-equation.intercept).tolist(), strict=True))


def coefficient_listing(equation: Equation, included: Collection[str] = ()) -> Listing:
    recipe, ratio = equation.recipe, _ratio_heading(equation)
    inputs, by_class = {one.name: one for one in recipe.predictors}, equation.coef.ndim > 1
    coef, digits, blanks = np.atleast_2d(equation.coef).T, 4 if by_class else 6, [""] * len(ratio)
    cuts, folds = cut_points(equation), {}
    rows = [[f"(cut point {name})", number(value), *blanks, ""] for name, value in cuts.items()]
    if _has_intercept(equation) and not cuts:
        constants = (number(value, digits) for value in np.atleast_1d(equation.intercept))
        rows.append(["(intercept)", *constants, *blanks, ""])
    for one in recipe.candidates:
        values, is_curved = coef[list(recipe.columns_of([one.name]))], _is_curved(one, recipe)
        scale = ["part of a curve"] if is_curved else _scale(one, inputs)
        remark = "; ".join([*scale, *["forced in"] * (one.name in included)])
        if len(values) > _MOST_UNFOLDED:
            reach = f"from {number(values.min(), 3)} to {number(values.max(), 3)}"
            folds[len(rows)] = len(values), f"{one.name}: {values.size:,} coefficients, {reach}"
        for name, own in zip(one.columns, values.tolist(), strict=True):
            ratios = blanks if is_curved else [ratio_text(own[0]) for _ in ratio]
            rows.append([name, *(number(value, digits) for value in own), *ratios, remark])
    headers = ["column", *(equation.outputs if by_class else ["coefficient"]), *ratio, ""]
    is_grid = by_class and len(equation.outputs) > _MOST_ON_A_PHONE
    return Listing(headers, rows, (0, len(headers) - 1), folds=folds, is_grid=is_grid)


def legend(equation: Equation) -> list[str]:
    """How to read the coefficients, where the headings do not tell."""
    if equation.coef.ndim > 1:
        return [explain_coefficients(equation)]
    return [_CUT_POINTS] * bool(cut_points(equation)) + [_THETA] * (equation.theta is not None)


def remarks(fitted: TableFit) -> list[str]:
    """The rules; and the selected columns, where levels hide them among the coefficients."""
    hidden = len(fitted.equation.recipe.groups) > len(fitted.selected) + 3
    lines = [f"Selected: {listed(fitted.selected)}."] if hidden else []
    if clauses := fitted.rules.clauses():
        lines.append(f"Rules: {'; '.join(clauses)}.")
    if fitted.rules.budget is not None:
        lines[-1] += f" The model costs {fitted.rules.cost_of(fitted.selected):.12g}."
    return lines


def fitted_heading(fitted: TableFit) -> str:
    return f"Fitted on the {fitted.table.rows_used:,} rows that chose the columns, for predicting"


def which_to_quote(fitted: TableFit) -> str:
    """Why --holdout gives two values of each coefficient, and what each is for."""
    shrunk = ", and the ridge shrinks them" * bool(fitted.selection.rho)
    return (
        "Quote the held-out table: its rows took no part in choosing the columns, so its "
        "estimates, intervals and p-values are valid. The first table is the equation that "
        "predicts and is saved. Its columns were chosen for looking strong on its rows, which "
        f"tends to overstate their coefficients{shrunk}."
    )


def inference_heading(inference: Inference) -> str:
    return f"Refitted on the {inference.rows:,} held-out rows, with {inference.level:.0%} intervals"


def inference_listing(fitted: TableFit, inference: Inference) -> Listing:
    recipe, equation, ratio = fitted.recipe, fitted.equation, _ratio_heading(fitted.equation)

    def row(name: str, interval: Interval | None, has_ratio: bool) -> list[str]:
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

    def rows_of(name: str, entry: Any, has_ratio: bool = False) -> list[list[str]]:
        if not isinstance(entry, list):
            return [row(name, entry, has_ratio)]
        by_class = zip(equation.outputs, entry, strict=True)
        return [row(f"{name}, for {output}", one, has_ratio) for output, one in by_class]

    rows, folds = [], {}
    if (cuts := cut_points(equation)) and isinstance(inference.intercept, list):
        for name, one in zip(cuts, inference.intercept, strict=True):
            turned = one and one._replace(estimate=-one.estimate, low=-one.high, high=-one.low)
            rows.append(row(f"(cut point {name})", turned, False))
    elif _has_intercept(equation):
        rows += rows_of("(intercept)", inference.intercept)
    for candidate in equation.recipe.candidates:
        start, has_ratio = len(rows), not _is_curved(candidate, equation.recipe)
        for j in (columns := recipe.columns_of([candidate.name])):
            rows += rows_of(recipe.column_names[j], inference.coefficients.get(j), has_ratio)
        if len(columns) > _MOST_UNFOLDED:
            count = len(rows) - start
            folds[start] = count, f"{candidate.name}: {count:,} coefficients"
    return Listing(["column", "estimate", "interval", "p-value", *ratio], rows, folds=folds)


def _ratio_heading(equation: Equation) -> list[str]:
    """The heading of the column of ratios, where a coefficient has one by itself."""
    ratio = equation.loss.words.ratio
    return [ratio] if ratio and equation.coef.ndim == 1 else []


def _has_intercept(equation: Equation) -> bool:
    return equation.recipe.intercept and equation.loss.has_intercept


def _is_curved(candidate: Predictor | Term, recipe: Recipe) -> bool:
    """Whether it is a curve's line or its bend, whose coefficients mean little one by one."""
    return candidate.name in recipe.bends or candidate.name in recipe.curved


def _scale(candidate: Predictor | Term, inputs: Mapping[str, Predictor]) -> list[str]:
    """What a coefficient is measured against, or in."""
    if isinstance(candidate, Term):
        plain = candidate.factors == candidate.input_names[:1] and not candidate.every_level
        return _scale(inputs[candidate.input_names[0]], inputs) if plain else []
    if candidate.kind is Kind.CATEGORY:
        return [f"against {candidate.levels[0]}"]
    unit = "day" if candidate.kind is Kind.DATE else candidate.unit
    return [f"per {unit}"] if unit else []
