"""The equation: what it predicts, its coefficients, and their intervals from held-out rows."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

from exactsubset.model.equation import Equation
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
_MOST_UNFOLDED = 4  # coefficients of one candidate


def subject(recipe: Recipe) -> str:
    """What the model predicts."""
    if recipe.classes is not None:
        return f"{recipe.target} = {recipe.classes[1]}"
    return recipe.response_name + (f" per {recipe.exposure}" if recipe.exposure else "")


def explain_coefficients(recipe: Recipe) -> str:
    words = recipe.loss.words
    return (
        f"{words.coefficient.format(subject(recipe))} with one unit more of its column, or with "
        "that level in place of the one that it is set against, the others held fixed."
    ) + " The coefficient is its logarithm." * bool(words.ratio)


def coefficient_listing(equation: Equation, included: Collection[str] = ()) -> Listing:
    recipe, ratio = equation.recipe, _ratio_heading(equation.recipe)
    coefficients, inputs = equation.coefficients, {one.name: one for one in recipe.predictors}
    rows, folds = [], {}
    if recipe.intercept:
        rows.append(["(intercept)", number(equation.intercept), *[""] * len(ratio), ""])
    for one in recipe.candidates:
        remark = "; ".join([*_scale(one, inputs), *["forced in"] * (one.name in included)])
        values = [coefficients[name] for name in one.columns]
        if len(values) > _MOST_UNFOLDED:
            reach = f"from {number(min(values), 3)} to {number(max(values), 3)}"
            folds[len(rows)] = len(values), f"{one.name}: {len(values):,} coefficients, {reach}"
        for name, value in zip(one.columns, values, strict=True):
            rows.append([name, number(value), *(ratio_text(value) for _ in ratio), remark])
    return Listing(["column", "coefficient", *ratio, ""], rows, (0, 2 + len(ratio)), folds=folds)


def remarks(fitted: TableFit) -> list[str]:
    """The rules; and the selected columns, where levels hide them among the coefficients."""
    hidden = len(fitted.equation.coef) > len(fitted.selected) + 3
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
    recipe, ratio = fitted.recipe, _ratio_heading(fitted.recipe)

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
    for name in fitted.selected:
        columns = recipe.columns_of([name])
        if len(columns) > _MOST_UNFOLDED:
            folds[len(rows)] = len(columns), f"{name}: {len(columns):,} coefficients"
        rows += [row(recipe.column_names[j], inference.coefficients.get(j)) for j in columns]
    return Listing(["column", "estimate", "interval", "p-value", *ratio], rows, folds=folds)


def _ratio_heading(recipe: Recipe) -> list[str]:
    """The heading of the column of ratios, if the loss has such a column."""
    return list(filter(None, [recipe.loss.words.ratio]))


def _scale(candidate: Predictor | Term, inputs: Mapping[str, Predictor]) -> list[str]:
    """What a coefficient is measured against, or in."""
    if isinstance(candidate, Term):
        plain = candidate.factors == candidate.input_names[:1] and not candidate.every_level
        return _scale(inputs[candidate.input_names[0]], inputs) if plain else []
    if candidate.kind is Kind.CATEGORY:
        return [f"against {candidate.levels[0]}"]
    unit = "day" if candidate.kind is Kind.DATE else candidate.unit
    return [f"per {unit}"] if unit else []
