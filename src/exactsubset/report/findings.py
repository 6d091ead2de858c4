"""An analysis in words: what was fitted, and what is proved."""

import numpy as np

from exactsubset.model.fitting import Analysis
from exactsubset.report.claims import PROVED_GAP, Claim, criterion_claim, measure, subset_claim
from exactsubset.report.rules import rule_clauses
from exactsubset.report.text import counted, listed, number, percent_up, score_text
from exactsubset.result import Status
from exactsubset.selection import CRITERIA, Selection
from exactsubset.tables.recipe import Recipe

CV_ERRORS = {
    "mse": "CV error (MSE)",
    "log_loss": "CV error (log loss)",
    "deviance": "CV error (mean deviance)",
}
CV_CAVEAT = (
    "The CV error chose the size, and so is too low as a forecast; --assess gives a fair one."
)


def score_name(selection: Selection) -> str:
    if (table := selection.cross_validation) is None:
        return CRITERIA.get(selection.method, "")
    return CV_ERRORS[table.measure]


def share_name(family: str) -> str:
    return "R²" if family == "gaussian" else "deviance explained"


def subject(recipe: Recipe) -> str:
    """What the model predicts."""
    if recipe.classes is not None:
        return f"{recipe.target} = {recipe.classes[1]}"
    return recipe.response_name + (f" per {recipe.exposure}" if recipe.exposure else "")


def kind_of_fit(recipe: Recipe) -> str:
    kinds = {"binomial": "logistic regression", "poisson": "Poisson regression"}
    return kinds.get(recipe.family, "least squares")


def headline(analysis: Analysis) -> str:
    recipe, selection = analysis.recipe, analysis.selection
    rows = counted(analysis.table.rows_used, "row")
    noun = "column" if recipe.names == recipe.input_names else "term"
    text = (
        f"{subject(recipe)} from {len(analysis.selected):,} of "
        f"{counted(len(recipe.names), noun)}, on {rows}"
    )
    if recipe.weights is not None:
        text += f" weighted by {recipe.weights}"
    if analysis.inference is not None:
        text += f" ({analysis.inference.rows:,} more held out)"
    if recipe.family != "gaussian":
        text += f", by {kind_of_fit(recipe)}"
    if not recipe.intercept:
        text += ", with no intercept"
    return f"{text}, with ridge {selection.alpha:g}" if selection.alpha else text


def remarks(analysis: Analysis) -> list[str]:
    """The rules; and the selected columns, where levels hide them among the coefficients."""
    hidden = len(analysis.equation.coef) > len(analysis.selected) + 3
    lines = [f"Selected: {listed(analysis.selected)}."] if hidden else []
    if analysis.rules:
        lines.append(f"Rules: {'; '.join(rule_clauses(analysis.rules))}.")
    if analysis.rules.budget is not None:
        spent = sum(analysis.rules.costs.get(name, 1.0) for name in analysis.selected)
        lines[-1] += f" The model costs {spent:.12g}."
    return lines


def figures(analysis: Analysis) -> list[tuple[str, str]]:
    selection, model = analysis.selection, analysis.selection.model
    family = analysis.recipe.family
    shown = [(measure(0, family), number(model.deviance))]
    if selection.alpha:
        shown.append((measure(selection.alpha, family), number(2 * model.result.objective)))
    shown.append((share_name(family), f"{model.r2:.4f}"))
    if model.score is not None:
        write = score_text if selection.method in CRITERIA else number
        shown.append((score_name(selection), write(model.score)))
    return [
        *shown,
        ("nodes", f"{count_nodes(selection):,}"),
        ("seconds", f"{analysis.seconds:.2f}"),
    ]


def count_nodes(selection: Selection) -> int:
    """The nodes of every size's search on the whole table."""
    return sum(model.result.nodes for model in selection.sizes or [selection.model] if model)


def claims(analysis: Analysis) -> list[Claim]:
    """The claim about the choice, if there was one; unless that covers it, about the subset."""
    selection, result, size = (
        analysis.selection,
        analysis.selection.model.result,
        size_claim(analysis),
    )
    if size is not None and selection.method in CRITERIA:
        return [size]
    short = result.objective - result.lower_bound
    subset = subset_claim(
        selection.model.k,
        result.gap,
        result.lower_bound,
        ridge=selection.alpha,
        family=analysis.recipe.family,
        included=analysis.included,
        ruled=bool(analysis.rules),
        status=result.status,
        asked=analysis.settings.gap,
        slack=short if short > PROVED_GAP * result.objective else 0.0,
    )
    return [subset] if size is None else [size, subset]


def size_claim(analysis: Analysis) -> Claim | None:
    if analysis.selection.method == "fixed":
        return None
    if analysis.selection.method == "cv":
        return _cross_validation_claim(analysis)
    return _criterion_claim(analysis)


def ranking_claim(selection: Selection, asked: float) -> Claim:
    """About the runners-up."""
    if selection.model.result.status is not Status.OPTIMAL:
        return Claim("The runners-up are the best found; their order is not proved.", False)
    if asked > PROVED_GAP and selection.method not in CRITERIA:
        return Claim(f"No other subset beats a runner-up by more than {percent_up(asked)}.", False)
    return Claim("The runners-up are proved: no other subset of this size comes between.", True)


def _criterion_claim(analysis: Analysis) -> Claim:
    selection, model = analysis.selection, analysis.selection.model
    assert model.score is not None
    assert selection.score_bound is not None
    most = selection.problem.rules.k
    return criterion_claim(
        selection.method,
        model.k,
        model.score,
        selection.score_bound,
        proved=selection.proved,
        most=None if most is None or most >= len(analysis.recipe.names) else most,
        included=analysis.included,
        ruled=bool(analysis.rules),
        status=model.result.status,
    )


def _cross_validation_claim(analysis: Analysis) -> Claim:
    selection, table = analysis.selection, analysis.selection.cross_validation
    assert table is not None
    n_folds = table.fold_errors.shape[2]
    chose = f"{n_folds}-fold cross-validation chose size {selection.model.k}"
    if len(table.alphas) > 1:
        chose += f" and ridge {selection.alpha:g}"
    if analysis.options.one_se:
        chose += " by the one-standard-error rule"
    done = int(np.isfinite(table.fold_errors[:, -1]).all(axis=0).sum())
    if done < n_folds:
        doubt = f"only {done} of the folds finished"
    elif not table.proved or table.gap > PROVED_GAP:
        doubt = f"searches within the folds ended up to {percent_up(table.gap)} from the best"
    else:
        reason = "every search in every fold found the best subset"
        return Claim(f"{chose}, and for these folds that choice is proved: {reason}.", True)
    return Claim(f"{chose}, but that choice is not proved: {doubt}.", False)
