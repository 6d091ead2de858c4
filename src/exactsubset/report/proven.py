"""Exactly what problem a valid proof is about, and what it shows.

The settings come from the proof, whose author may have chosen them to flatter a subset. So every
one that narrows the problem is spelled out.
"""

from typing import Any

from rich.console import RenderableType
from rich.text import Text

from exactsubset.model.proofs import Checked
from exactsubset.problem.criteria import CRITERIA
from exactsubset.report.claims import Claim, criterion_claim, measure, subset_claim
from exactsubset.report.findings import kind_of_fit, subject
from exactsubset.report.grid import grid
from exactsubset.report.rules import rule_clauses, rules_record
from exactsubset.report.text import counted, listed, number, number_down, printable, score_text
from exactsubset.tables.recipe import Kind, Recipe
from exactsubset.tables.recipe_json import recipe_to_json

_MOST_NAMES = 100


def describe_proof(checked: Checked) -> list[RenderableType]:
    outcome, claim = checked.outcome, _claim(checked)
    name = measure(outcome.rho or 0.0, checked.table.recipe.family)
    shown = [
        ("subset", listed(_selected(checked))),
        (name, number(2 * outcome.objective)),
        ("lower bound", number_down(2 * outcome.lower_bound))
        if outcome.criterion is None or outcome.score is None
        else (CRITERIA[outcome.criterion], score_text(outcome.score)),
        ("checker", outcome.reason),
    ]
    parts: list[RenderableType] = [
        grid(["The problem", ""], _problem(checked), left=(0, 1)),
        "",
        grid(["The result", ""], shown, left=(0, 1)),
        "",
    ]
    if checked.preparation.size_was_chosen and outcome.criterion is None:
        parts.append(f"The proof covers the size {outcome.k}, and not the choice of that size.")
    return [*parts, Text(printable(f"The proof is valid. {claim.text}"), style=claim.style)]


def proof_record(checked: Checked) -> dict[str, Any]:
    outcome, table = checked.outcome, checked.table
    return {
        "version": 1,
        "valid": True,
        "verdict": outcome.verdict.value,
        "reason": outcome.reason,
        "optimal": outcome.optimal,
        "target": table.recipe.target,
        "response": table.recipe.response_name,
        "family": table.recipe.family,
        "k": outcome.k if outcome.criterion is None else len(_selected(checked)),
        "k_max": outcome.k,
        "criterion": outcome.criterion,
        "score": outcome.score,
        "score_bound": outcome.score_bound,
        "ridge": outcome.rho,
        "include": _included(checked),
        "rules": rules_record(checked.rules),
        "holdout": checked.preparation.holdout,
        "left_out": checked.left_out,
        "selected": _selected(checked),
        "objective": outcome.objective,
        "lower_bound": outcome.lower_bound,
        "gap": outcome.gap,
        "rows_used": table.rows_used,
        "rows_read": table.rows_read,
        "conclusion": _claim(checked).text,
        "recipe": recipe_to_json(table.recipe),
    }


def _included(checked: Checked) -> tuple[str, ...]:
    return checked.table.recipe.names_of(checked.outcome.include or ())


def _selected(checked: Checked) -> tuple[str, ...]:
    outcome = checked.outcome
    return checked.table.recipe.names_of([*(outcome.support or ()), *(outcome.include or ())])


def _claim(checked: Checked) -> Claim:
    outcome = checked.outcome
    assert outcome.rho is not None
    if outcome.criterion is not None:
        assert outcome.score is not None
        assert outcome.score_bound is not None
        return criterion_claim(
            outcome.criterion,
            len(_selected(checked)),
            outcome.score,
            outcome.score_bound,
            proved=outcome.optimal,
            most=outcome.k,
            included=_included(checked),
            ruled=bool(checked.rules),
        )
    return subset_claim(
        len(checked.table.recipe.names) if outcome.k is None else outcome.k,
        outcome.gap,
        outcome.lower_bound,
        ridge=outcome.rho,
        included=_included(checked),
        family=checked.table.recipe.family,
        ruled=bool(checked.rules),
        slack=outcome.slack,
    )


def _problem(checked: Checked) -> list[tuple[str, str]]:
    outcome, table, recipe = checked.outcome, checked.table, checked.table.recipe
    rows = f"{table.rows_used:,} of {table.rows_read:,}"
    if (share := checked.preparation.holdout) is not None:
        rows += f"; {share:g} of the usable ones were held out, by seed {checked.preparation.seed}"
    elif table.rows_used < table.rows_read:
        rows += "; the rest lack a usable value"
    stated, constant = checked.criterion, "an" if recipe.intercept else "no"
    penalty = f"{outcome.rho!r}, on centred columns of unit length" if outcome.rho else ""
    facts = [
        ("target", f"{subject(recipe)}, by {kind_of_fit(recipe)} with {constant} intercept"),
        ("size", "any" if outcome.k is None else f"at most {counted(outcome.k, 'column')}"),
        ("criterion", f"{CRITERIA[stated.name]}, with n = {stated.n:,.10g}" if stated else ""),
        ("candidates", f"{len(recipe.names):,}: {listed(recipe.names, _MOST_NAMES)}"),
        ("not candidates", ", ".join(checked.left_out)),
        ("forced in", ", ".join(_included(checked))),
        *(("rule", clause) for clause in rule_clauses(checked.rules)),
        ("ridge", penalty),
        ("rows", rows),
        ("weights", recipe.weights or ""),
        *_treatments(recipe),
    ]
    return [(label, text) for label, text in facts if text]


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
    flags = [
        f"--{name.replace('_', '-')} {','.join(value) if isinstance(value, tuple) else value}"
        for name, value in vars(recipe.reading).items()
        if value not in (None, ())
    ]
    return [
        ("as categories", ", ".join(categories)),
        ("with every level", ", ".join(one.name for one in recipe.terms or () if one.every_level)),
        ("as dates", ", ".join(dates)),
        ("gaps filled", ", ".join(fills)),
        ("read with", " ".join(flags)),
    ]
