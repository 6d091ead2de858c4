"""Exactly what problem a valid proof is about, and what it shows.

The settings come from the proof, whose author may have chosen them to flatter a subset. So every
one that narrows the problem is spelled out.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from exactsubset.model.equation import output_names
from exactsubset.problem.criteria import CRITERIA
from exactsubset.report.content import claims
from exactsubset.report.content.blocks import Claim, Listing
from exactsubset.report.content.equation import subject
from exactsubset.report.text import counted, listed, number, number_down, score_text
from exactsubset.tables.expressions import spell
from exactsubset.tables.recipe import Kind, Recipe

if TYPE_CHECKING:
    from exactsubset.model.proofs import Checked

_MOST_NAMES = 100


def result_listing(checked: Checked) -> Listing:
    shown = checked.outcome
    last = "lower bound", number_down(2 * shown.lower_bound)
    if shown.criterion is not None and shown.score is not None:
        last = CRITERIA[shown.criterion], score_text(shown.score)
    fit = _objective_name(checked), number(2 * shown.objective)
    curved = [("curved", listed(checked.curved))] * bool(checked.curved)
    rows = [("subset", listed(checked.selected)), *curved, fit, last, ("checker", shown.reason)]
    return Listing(["The result", ""], rows, words=(0, 1))


def claim(checked: Checked) -> Claim:
    text, proved = _claim(checked)
    return Claim(text + claims.theta_caveat(checked.outcome.theta), proved)


def _claim(checked: Checked) -> Claim:
    shown, rules = checked.outcome, checked.rules
    if shown.criterion is None:
        k = (
            len(checked.table.recipe.counted(checked.table.recipe.names))
            if checked.k is None
            else checked.k
        )
        name = _objective_name(checked)
        return claims.subset_claim(k, shown.gap, shown.lower_bound, name, rules, slack=shown.slack)
    assert shown.score is not None
    assert shown.score_bound is not None
    scores = len(checked.selected), shown.score, shown.score_bound, shown.optimal
    return claims.criterion_claim(shown.criterion, *scores, checked.k, rules)


def caveats(checked: Checked) -> list[str]:
    if checked.preparation.size_was_chosen and checked.outcome.criterion is None:
        ridge = " or of the ridge" * bool(checked.outcome.rho)
        return [f"The proof covers the size {checked.k}, and not the choice of that size{ridge}."]
    return []


def problem_listing(checked: Checked) -> Listing:
    outcome, table, recipe = checked.outcome, checked.table, checked.table.recipe
    rows = f"{table.rows_used:,} of {table.rows_read:,}"
    if (share := checked.preparation.holdout) is not None:
        rows += f"; {share:g} of the usable ones were held out, by seed {checked.preparation.seed}"
    elif table.rows_used < table.rows_read:
        rows += "; the rest lack a usable value"
    stated, constant = checked.criterion, "an" if recipe.intercept else "no"
    intercept = f" with {constant} intercept" * recipe.loss.has_intercept
    penalty = f"{outcome.rho!r}, on centred columns of unit length" if outcome.rho else ""
    if outcome.rho and outcome.scaled == "indicators":
        penalty += "; one of two values is scaled as if they were equally common"
    weights = recipe.weights or "the trials" * checked.rescaled
    facts = [
        ("target", f"{subject(recipe)}, by {recipe.loss.words.model}{intercept}"),
        ("size", "any" if checked.k is None else f"at most {counted(checked.k, 'column')}"),
        ("criterion", f"{CRITERIA[stated.name]}, with n = {stated.n:,.10g}" if stated else ""),
        ("candidates", f"{len(recipe.names):,}: {listed(recipe.names, _MOST_NAMES)}"),
        ("not candidates", ", ".join(checked.left_out)),
        ("forced in", ", ".join(checked.rules.include)),
        *(("rule", clause) for clause in checked.rules.clauses()),
        ("ridge", penalty),
        ("theta", "" if outcome.theta is None else repr(outcome.theta)),
        ("classes", listed(recipe.classes or ()) if output_names(recipe) else ""),
        ("exposure", recipe.exposure or ""),
        ("offset", "" if recipe.offset is None else spell(recipe.offset)),
        ("status", _status(recipe)),
        ("strata", recipe.strata or ""),
        ("rows", rows),
        ("weights", weights + ", divided by their mean" * checked.rescaled),
        *_treatments(recipe),
    ]
    return Listing(["The problem", ""], [fact for fact in facts if fact[1]], words=(0, 1))


def _objective_name(checked: Checked) -> str:
    return claims.objective_name(checked.outcome.rho or 0.0, checked.table.recipe.loss)


def _status(recipe: Recipe) -> str:
    if recipe.status is None:
        return ""
    levels = recipe.status_levels or ("", "")
    event = levels[1] if recipe.event is None else spell(recipe.event)
    return f"{recipe.status}; an event is {event}"


def _treatments(recipe: Recipe) -> list[tuple[str, str]]:
    categories = [
        f"{one.name} ({len(one.levels)} levels)"
        for one in recipe.predictors
        if one.kind is Kind.CATEGORY
    ]
    dates = [one.name for one in recipe.predictors if one.kind is Kind.DATE]
    fills = [
        f"{one.name} with {one.fill if isinstance(one.fill, str) else number(one.fill)}"
        for one in recipe.predictors
        if one.fill is not None
    ]
    knots = [
        f"{one.name} at {', '.join(map(number, basis.knots))}"
        for one in recipe.terms or ()
        for basis in one.bases
        if basis.knots
    ]
    flags = [
        f"--{name.replace('_', '-')} {','.join(value) if isinstance(value, tuple) else value}"
        for name, value in vars(recipe.reading).items()
        if value not in (None, ())
    ]
    return [
        ("as categories", ", ".join(categories)),
        ("with every level", ", ".join(one.name for one in recipe.terms or () if one.every_level)),
        ("as dates", ", ".join(dates)),
        ("knots", "; ".join(knots)),
        ("gaps filled", ", ".join(fills)),
        ("read with", " ".join(flags)),
    ]
