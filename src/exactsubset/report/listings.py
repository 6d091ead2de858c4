"""The tables of an analysis, as text that the terminal and the page both lay out."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from exactsubset.model.equation import Equation
from exactsubset.model.fitting import Analysis
from exactsubset.report.claims import is_proved, measure
from exactsubset.report.findings import score_name, share_name
from exactsubset.report.text import changes, number, padded, percent_up, ratio_text, score_text
from exactsubset.selection import CRITERIA, Model, Selection
from exactsubset.tables.recipe import Kind, Predictor, Term

MOST_UNFOLDED = 4
SIZES = "The best-fitting subset found of each size, and the chosen one (*)"
RATIOS = {"binomial": ["odds ratio"], "poisson": ["rate ratio"]}


@dataclass(frozen=True)
class Listing:
    headers: list[str]
    rows: list[list[str]]
    words: tuple[int, ...]  # the columns that do not hold numbers
    marked: tuple[int, ...] = ()  # the rows to stress
    folds: Mapping[int, tuple[int, str]] = field(default_factory=dict)  # first row: count, label


def coefficient_listing(equation: Equation, included: Collection[str] = ()) -> Listing:
    recipe, ratios = equation.recipe, RATIOS.get(equation.recipe.family, [])
    coefficients, inputs = equation.coefficients, {one.name: one for one in recipe.predictors}
    rows, folds = [], {}
    if recipe.intercept:
        rows.append(["(intercept)", number(equation.intercept), *[""] * len(ratios), ""])
    for one in recipe.candidates:
        remark = "; ".join([*_scale(one, inputs), *["forced in"] * (one.name in included)])
        if len(one.columns) > MOST_UNFOLDED:
            values = [coefficients[name] for name in one.columns]
            reach = f"from {number(min(values), 3)} to {number(max(values), 3)}"
            folds[len(rows)] = len(values), f"{one.name}: {len(values):,} coefficients, {reach}"
        for name in one.columns:
            ratio = [ratio_text(coefficients[name])] if ratios else []
            rows.append([name, number(coefficients[name]), *ratio, remark])
    headers = ["column", "coefficient", *ratios, ""]
    return Listing(headers, rows, words=(0, len(headers) - 1), folds=folds)


def searched_sizes(selection: Selection, chosen: int) -> list[Model]:
    """Without the sizes that got no turn, and so have no subset of their own."""
    models: list[Model] = []
    for model in filter(None, selection.sizes):
        repeats = models and np.array_equal(model.support, models[-1].support)
        if model.k == chosen or model.result.nodes or not model.result.gap or not repeats:
            models.append(model)
    return models


def size_listing(analysis: Analysis, selection: Selection) -> Listing:
    """Each row names only what changed, as whole subsets would not fit on a line."""
    chosen, asked = analysis.selection.model.k, analysis.settings.gap
    models = searched_sizes(selection, chosen)
    rows, before = [], tuple[str, ...]()
    for model in models:
        names = analysis.names_of(model.support)
        rows.append(
            [
                f"{'* ' if model.k == chosen else ''}{model.k}",
                padded(model.rss),
                f"{model.r2:.4f}",
                _score(selection, model),
                _standing(model, asked, contest=selection is analysis.selection),
                changes(before, names),
            ]
        )
        before = names
    family = analysis.recipe.family
    figures = [measure(0, family), share_name(family).split()[-1], score_name(selection)]
    marked = tuple(at for at, model in enumerate(models) if model.k == chosen)
    return Listing(["size", *figures, "search", "columns in (+) and out (-)"], rows, (4, 5), marked)


def ridge_listing(selection: Selection) -> Listing | None:
    """The best size under each penalty, where cross-validation compared several."""
    table = selection.cross_validation
    if table is None or len(table.alphas) < 2:
        return None
    rows = []
    for alpha, errors in zip(table.alphas, table.errors.tolist(), strict=True):
        computed = [(error, k) for k, error in enumerate(errors) if error == error]
        cells = [str(min(computed)[1]), padded(min(computed)[0])] if computed else ["", ""]
        rows.append([f"{'* ' if alpha == selection.alpha else ''}{alpha:g}", *cells])
    marked = (table.alphas.index(selection.alpha),)
    return Listing(["ridge", "best size", score_name(selection)], rows, words=(), marked=marked)


def runner_up_listing(analysis: Analysis, selection: Selection) -> Listing:
    best, chosen = selection.model.result.objective, analysis.selected
    if selection.method in CRITERIA and (top := selection.model.score) is not None:
        ranking = [
            (selection.model.support, top),
            *((o.support, o.score or 0.0) for o in selection.runners_up),
        ]
        rows = [
            [
                str(rank),
                score_text(score),
                f"{abs(score - top):.3g}",
                changes(chosen, analysis.names_of(support)),
            ]
            for rank, (support, score) in enumerate(ranking, start=1)
        ]
        rows[0][2:] = "", "the model above"
        return _ranking(score_name(selection), rows)
    rows = [["1", padded(2 * best), "", "the model above"]]
    for rank, other in enumerate(selection.runners_up, start=2):
        excess = f"{100 * max(other.objective / best - 1, 0):.3g}%" if best else ""
        swaps = changes(chosen, analysis.names_of(other.support))
        rows.append([str(rank), padded(2 * other.objective), excess, swaps])
    return _ranking(measure(selection.alpha, selection.family), rows)


def _ranking(name: str, rows: list[list[str]]) -> Listing:
    headers = ["rank", name, "worse by", "columns in (+) and out (-)"]
    return Listing(headers, rows, words=(3,), marked=(0,))


def _scale(candidate: Predictor | Term, inputs: Mapping[str, Predictor]) -> list[str]:
    """What a coefficient is measured against, or in."""
    if isinstance(candidate, Term):
        plain = candidate.factors == candidate.input_names[:1] and not candidate.every_level
        return _scale(inputs[candidate.input_names[0]], inputs) if plain else []
    if candidate.kind is Kind.CATEGORY:
        return [f"against {candidate.levels[0]}"]
    unit = "day" if candidate.kind is Kind.DATE else candidate.unit
    return [f"per {unit}"] if unit else []


def _score(selection: Selection, model: Model) -> str:
    if model.score is None:
        return ""
    if (table := selection.cross_validation) is None:
        return score_text(model.score)
    spread = table.standard_errors[table.alphas.index(selection.alpha), model.k]
    return f"{padded(model.score)} ± {padded(spread, 3)}"


def _standing(model: Model, asked: float, contest: bool) -> str:
    if is_proved(model.result.gap, asked):
        return "proved"
    gap = f"gap {percent_up(model.result.gap)}"
    return f"{gap}, cannot win" if contest and model.ruled_out else gap
