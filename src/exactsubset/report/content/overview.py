"""A model in brief: its headline, and the answers to the questions that were asked."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from exactsubset.losses import LEAST_SQUARES
from exactsubset.model.file import Saved
from exactsubset.report.content import assessment, columns
from exactsubset.report.content.blocks import Answer, Claim, Listing
from exactsubset.report.content.cautions import warnings
from exactsubset.report.content.claims import (
    claims,
    curve_limit,
    ridge_text,
    size_limit,
    what_was_tuned,
)
from exactsubset.report.content.equation import coefficient_listing, remarks, subject
from exactsubset.report.text import counted, listed, number

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit


class Overview(NamedTuple):
    """What both a prompt and a notebook show of a model."""

    headline: str
    coefficients: Listing
    lines: Sequence[str]
    claims: Sequence[Claim] = ()
    answers: Sequence[Answer] = ()
    warnings: Sequence[str] = ()


def overview_of(fitted: TableFit) -> Overview:
    coefficients = coefficient_listing(fitted.equation, fitted.rules.include)
    said = claims(fitted), answers(fitted), warnings(fitted)
    return Overview(headline(fitted), coefficients, remarks(fitted), *said)


def saved_overview(saved: Saved) -> Overview:
    """The record of the fit comes from a file, and so is only quoted."""
    recipe, conclusion = saved.equation.recipe, saved.record.get("conclusion")
    return Overview(
        f"A saved model of {subject(recipe)} from {counted(len(recipe.names), 'column')}",
        coefficient_listing(saved.equation),
        [f"When it was fitted: {conclusion}"] if isinstance(conclusion, str) else [],
    )


def headline(fitted: TableFit) -> str:
    recipe, rho = fitted.recipe, fitted.selection.rho
    names = tuple(recipe.counted(recipe.names))
    offered = counted(len(names), "column" if names == recipe.input_names else "term")
    rows = counted(fitted.table.rows_used, "row")
    if fitted.curved:
        offered += f" ({len(fitted.curved):,} curved)"
    if recipe.weights is not None:
        rows += f" weighted by {recipe.weights}"
    elif recipe.status is not None and (data := fitted.table.data) is not None:
        rows += f" with {counted(int(data.y[:, 1].sum()), 'event')}"
    text = f"{subject(recipe)} from {len(fitted.selected):,} of {offered}, on {rows}"
    if fitted.inference is not None:
        text += f" ({fitted.inference.rows:,} more held out)"
    if recipe.loss is not LEAST_SQUARES:  # The default goes without saying.
        text += f", by {recipe.loss.words.model}"
    if (theta := fitted.equation.theta) is not None:
        text += f" with theta {number(theta, 4)}"
    if recipe.strata is not None:
        text += f" within each {recipe.strata}"
    if not recipe.intercept and recipe.loss.has_intercept:
        text += ", with no intercept"
    return f"{text}, with ridge {ridge_text(fitted.selection)}" if rho else text


def answers(fitted: TableFit) -> list[Answer]:
    """Plain sentences that say no more than is known, for each question that was asked."""
    said = {
        columns.MATTERS: columns.what_matters(fitted),
        columns.SURE: columns.how_sure(fitted),
        assessment.GOOD: assessment.how_good(fitted),
    }
    return [Answer(question, " ".join(text)) for question, text in said.items() if text]


def explain_model(fitted: TableFit) -> str:
    selection, names, rules = fitted.selection, fitted.selected, fitted.rules
    uses = f"It uses {listed(names, 12)}." if names else "It uses no column."
    proved = all(claim.proved for claim in claims(fitted))
    standing = "is proved to be the best" if proved else "is the best found (not proved)"
    limits = ["meet the rules given"] * bool(rules.clauses() or rules.include)
    if (most := size_limit(fitted)) is not None:
        limits.insert(0, f"have up to {counted(most, 'column')}{curve_limit(fitted)}")
    among = f" of the models that {' and '.join(limits)}" * bool(limits)
    if selection.criterion:
        by = f"{',' * bool(among)} by {selection.score_name}, a score that weighs fit against size"
        by += ", with theta held fixed" * (fitted.equation.theta is not None)
        return f"{uses} It {standing}{among}{by}."
    size = "Cross-validation chose the size" if selection.cross_validation else "The size was given"
    if selection.tuning is not None:
        size = f"Cross-validation chose {what_was_tuned(selection)}, and that choice is not proved"
        among += " with this ridge" * bool(selection.rho)
    return f"{uses} It {standing}{among}. {size}. Points, below, measure fit on these rows."
