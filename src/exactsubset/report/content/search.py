"""The search: its figures, the best subset of each size, the ridges tried, and the runners-up."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from exactsubset.model.diagnostics import fitted_measures
from exactsubset.report.content.blocks import CHANGES, Listing
from exactsubset.report.content.claims import is_proved, objective_name
from exactsubset.report.text import changes, counted, number, padded, percent_up, score_text

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit
    from exactsubset.selection.results import BestOfSize, Selection

SIZES = "The best-fitting subset found of each size, and the chosen one (*)"
TUNING = "What was tuned"
CV_CAVEAT = (
    "The CV error chose the model, and so is too low as a forecast; --assess gives a fair one."
)
_COMMON_SCALE = "The folds did best with all levels on one scale, which shrinks rare ones the most."
_MOST_SIZES, _SMALLEST_SIZES, _SIZES_AROUND = 21, 5, 3
_MOST_CHANGES = 8
_RANK_MEASURES = ("auc", "concordance")
_SKIPPED = ["…", *[""] * 5]


def explain_search(fitted: TableFit) -> str:
    return (
        "A proof is about fit to these rows, and these figures flatter the model. "
        f"{fitted.recipe.loss.words.deviance_meaning}. A node is a set of subsets that the search "
        "bounded at once, and a gap is how much better than the best found a subset might still be."
    ) + f" {CV_CAVEAT}" * bool(fitted.selection.cross_validation or fitted.selection.tuning)


def figures(fitted: TableFit) -> list[tuple[str, str]]:
    """The model's fit and the search's work, each with its name."""
    selection, model, loss = fitted.selection, fitted.selection.model, fitted.recipe.loss
    shown = [(loss.words.deviance, number(model.deviance))]
    if selection.rho:
        shown.append((objective_name(selection.rho, loss), number(2 * model.objective)))
    shown.append((loss.words.explained, f"{model.r2:.4f}"))
    for measure in loss.measures:
        if measure.key in _RANK_MEASURES and fitted.table.data is not None:
            shown.append((measure.title, f"{fitted_measures(fitted)[measure.key]:.3f}"))
    if model.score is not None:
        write = score_text if selection.criterion else number
        shown.append((selection.score_name, write(model.score)))
    return [*shown, ("nodes", f"{count_nodes(selection):,}"), ("seconds", f"{fitted.seconds:.2f}")]


def count_nodes(selection: Selection) -> int:
    """The nodes of every size's search on the whole table."""
    return sum(model.result.nodes for model in selection.sizes or [selection.model] if model)


def searched_sizes(selection: Selection, chosen: int) -> list[BestOfSize]:
    """The model of each size, but for the sizes that got no turn, and so no subset of their own."""
    models: list[BestOfSize] = []
    for model in filter(None, selection.sizes):
        repeats = models and np.array_equal(model.support, models[-1].support)
        if model.k == chosen or model.result.nodes or not model.result.gap or not repeats:
            models.append(model)
    return models


def size_listing(fitted: TableFit, selection: Selection, smallest: int | None = None) -> Listing:
    """The table of sizes. A row names only what changed, as whole subsets would not fit.

    It has the sizes around the chosen one, and so many of the `smallest`: by default all of them,
    unless that makes a long table.
    """
    chosen, words = fitted.selection.model.k, fitted.recipe.loss.words
    models = searched_sizes(selection, chosen)
    place = next(at for at, model in enumerate(models) if model.k == chosen)
    if smallest is None:
        smallest = _SMALLEST_SIZES if len(models) > _MOST_SIZES else len(models)
    rows: list[list[str]] = []
    before = tuple[str, ...]()
    for at, model in enumerate(models):
        names = fitted.recipe.names_of(model.support)
        is_lone_gap = 0 < smallest == at == place - _SIZES_AROUND - 1
        if at < smallest or abs(at - place) <= _SIZES_AROUND or is_lone_gap:
            fit = padded(model.deviance), f"{model.r2:.4f}", _score(selection, model)
            standing = _standing(fitted, model, selection is fitted.selection)
            size = f"{'* ' * (at == place)}{model.k}"
            rows.append([size, *fit, standing, changes(before, names, _MOST_CHANGES)])
        elif not rows or rows[-1] != _SKIPPED:
            rows.append(_SKIPPED)
        before = names
    headers = words.deviance, words.explained.split()[-1], selection.score_name
    marked = tuple(at for at, row in enumerate(rows) if row[0].startswith("*"))
    return Listing(["size", *headers, "search", CHANGES], rows, (4, 5), marked)


def size_remarks(selection: Selection) -> list[str]:
    """What the table's proofs leave out, and why a smaller model may fit better than the chosen."""
    model, remarks = selection.model, []
    if selection.bends:
        most = len(set(selection.units).intersection(selection.bends))
        limit = f"at most {counted(most, 'curved column')}" if most else "no curved column"
        remarks.append(f"The other sizes were searched, and proved, only with {limit}.")
    smaller = filter(None, selection.sizes[: model.k])
    if selection.criterion and any(
        one.deviance < model.deviance and one.n_parameters > model.n_parameters for one in smaller
    ):
        remarks.append(
            f"A column of many levels counts once in the size, but {selection.score_name} charges "
            "for each level. So a smaller size can fit better, and still lose."
        )
    return remarks


def _standing(fitted: TableFit, model: BestOfSize, competed: bool) -> str:
    if is_proved(model.result.gap, fitted.options.gap):
        return "proved"
    gap = f"gap {percent_up(model.result.gap)}" if model.result.gap < 1 else "not proved"
    return gap + ", cannot win" * (model.ruled_out and competed)


def explain_tuning(fitted: TableFit) -> str:
    tuning = fitted.selection.tuning
    assert tuning is not None
    rhos, sizes = (
        " to ".join(dict.fromkeys(number(value, 3) for value in (values[0], values[-1])))
        for values in (tuning.rhos, tuning.sizes)
    )
    twice = ", counting a curved column as two" * bool(fitted.selection.bends)
    sentences = [f"Ridges tried: {rhos}."] * tuning.ridge_tuned
    sentences += [f"Sizes tried: {sizes}{twice}."] * (len(tuning.sizes) > 1)
    if (error := number(tuning.error, 4)) != (least := number(tuning.least_error, 4)):
        sentences.append(f"The least CV error was {least}; this choice's {error} is about as good.")
    sentences += [_COMMON_SCALE] * tuning.common_scale
    sentences += ["Curves did not predict better, so none is used."] * tuning.curves_refused
    return " ".join(sentences)


def ridge_listing(selection: Selection) -> Listing | None:
    """The best size under each penalty, where cross-validation compared several."""
    table = selection.cross_validation or selection.tuning
    if table is None or len(table.rhos) < 2:
        return None
    sizes = selection.tuning.sizes if selection.tuning else range(table.errors.shape[1])
    rows, digits = [], 3 if selection.tuning else 6
    for rho, errors in zip(table.rhos, table.errors.tolist(), strict=True):
        computed = [(error, k) for k, error in zip(sizes, errors, strict=True) if error == error]
        cells = [str(min(computed)[1]), padded(min(computed)[0])] if computed else ["", ""]
        rows.append([f"{'* ' if rho == selection.rho else ''}{rho:.{digits}g}", *cells])
    marked = tuple(at for at, rho in enumerate(table.rhos) if rho == selection.rho)
    return Listing(["ridge", "best size", selection.score_name], rows, words=(), marked=marked)


def ranking(fitted: TableFit) -> tuple[str, list[float], list[str]]:
    """What the runners-up are ranked by; and for the model and each, its value and its changes."""
    selection = fitted.selection
    chosen, ranked = fitted.equation.recipe.names, (selection.model, *selection.runners_up)
    swaps = [changes(chosen, fitted.recipe.names_of(one.support)) for one in ranked]
    if selection.criterion:
        return selection.score_name, [one.score or 0.0 for one in ranked], swaps
    name = objective_name(selection.rho, fitted.recipe.loss)
    return name, [2 * one.objective for one in ranked], swaps


def runner_up_listing(fitted: TableFit) -> Listing:
    (name, values, swaps), rows = ranking(fitted), []
    for rank, (value, swap) in enumerate(zip(values, swaps, strict=True), start=1):
        if fitted.selection.criterion:
            cells = score_text(value), f"{abs(value - values[0]):.3g}"
        else:
            cells = (
                padded(value),
                f"{100 * max(value / values[0] - 1, 0):.3g}%" if values[0] else "",
            )
        rows.append([str(rank), *cells, swap])
    rows[0][2:] = "", "the model above"
    return Listing(["rank", name, "worse by", CHANGES], rows, words=(3,), marked=(0,))


def _score(selection: Selection, model: BestOfSize) -> str:
    if model.score is None:
        return ""
    if (table := selection.cross_validation) is None:
        return score_text(model.score)
    spread = table.standard_errors[table.rhos.index(selection.rho), model.k]
    return f"{padded(model.score)} ± {padded(spread, 3)}"
