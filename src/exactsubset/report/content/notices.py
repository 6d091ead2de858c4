"""Notices that arise from the fit, as the table's own arise from reading it."""

from __future__ import annotations

from typing import TYPE_CHECKING

from exactsubset.report.content import cautions
from exactsubset.report.text import counted, listed
from exactsubset.result import Status

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit

_ANSWERS = {
    "importance": "price for the columns",
    "window": "list of near-best models",
    "stability": "resampling",
    "assessment": "assessment on held-out rows",
}


def notices(fitted: TableFit) -> list[str]:
    selection, options = fitted.selection, fitted.options
    model, n_columns = selection.model, len(fitted.recipe.names)
    notes = cautions.warnings(fitted)
    notes += [_dependence_notice(fitted)] if selection.dependent else []
    notes += [_separation_notice(fitted)] if len(model.separating) else []
    notes += cautions.cautions(fitted)
    notes += fitted.table.sign_notices([*fitted.rules.positive, *fitted.rules.negative])
    if (cell := selection.huge_cell) and (rows := fitted.table.data):
        names = (*fitted.recipe.column_names, fitted.recipe.response_name)
        notes.append(cell.sentence(repr(names[cell.column]), rows.rows[cell.row] + 1))
    n, n_rows = selection.prepared.n, fitted.table.rows_used
    is_guessed = options.weights_are is None and fitted.table.counts is None
    if selection.criterion and is_guessed and n > n_rows:
        total = f"{n:,.0f}" if n < 1e15 else f"{n:.3g}"
        notes.append(
            f"The weights are whole numbers, so {selection.score_name} takes them as counts of "
            f"repeated rows: {total} observations, and not {n_rows:,}. If they are sizes, such as "
            "populations, that keeps too many columns; give --weights-are relative."
        )
    if options.k is not None and options.k > n_columns:
        notes.append(f"-k {options.k} is more than the {counted(n_columns, 'column')} on offer.")
    crowding = (
        f"There are few rows ({fitted.table.rows_used:,}) for so many possible coefficients "
        f"({len(fitted.recipe.column_names):,})"
    )
    if selection.crowded and selection.method.criterion == "auto" and selection.criterion == "ebic":
        notes.append(f"{crowding}. BIC breaks down there, so extended BIC chose the size.")
    elif selection.crowded and selection.criterion not in (None, "ebic"):
        notes.append(
            f"{crowding}. There {selection.score_name} tends to choose too many columns; "
            "prefer --criterion ebic or --cv 10."
        )
    if selection.at_k_max:
        advice = "Raise --k-max to try larger ones."
        if selection.crowded and selection.criterion:
            advice += " With so few rows it may be fitting noise, so check it with --cv 10."
        notes.append(f"The largest size tried, {model.k}, won. {advice}")
    if model.n_parameters >= selection.prepared.n_distinct and not selection.rho:
        notes.append(
            "The model has as many parameters as there are rows, so it would fit anything."
        )
    if selection.interrupted:
        notes.append("Interrupted: this is the best found so far.")
    elif model.result.status is Status.TIME_LIMIT:
        notes.append("Time ran out. A longer --time-limit or more --jobs helps a proof.")
    if fitted.findings.interrupted:
        notes.append("Interrupted: the answers rest on what was finished.")
    for name, reason in fitted.findings.skipped.items():
        notes.append(f"There is no {_ANSWERS[name]}: {reason}.")
    return notes


def _dependence_notice(fitted: TableFit) -> str:
    recipe = fitted.recipe
    parts: dict[str, tuple[list[int], list[int]]] = {}
    for column, basis in fitted.selection.dependent.items():
        (name,) = recipe.names_of([column])
        parts.setdefault(name, ([], []))[0].append(column)
        parts[name][1].extend(basis)
    clauses = []
    for name, (columns, spanning) in parts.items():
        others = [other for other in recipe.names_of(spanning) if other != name]
        subject = recipe.column_names[columns[0]]
        if len(columns) > 1:
            subject = f"{len(columns)} levels of {name}"
        clauses.append(f"{subject} (from {listed(others, 12)})" if others else subject)
    return (
        "Some columns follow from others to within rounding, and are taken as exactly dependent: "
        f"{'; '.join(clauses[:20])}{'; and more' * (len(clauses) > 20)}. A model is charged "
        "once for what they share."
    )


def _separation_notice(fitted: TableFit) -> str:
    names = fitted.recipe.names_of(fitted.selection.model.separating)
    what = fitted.recipe.loss.target.separated
    return (
        f"{listed(names, 12)} {'separates' if len(names) == 1 else 'separate'} {what}, in all the "
        "rows or in some. The fit improves for ever as such coefficients grow, so their sizes "
        "mean nothing. Check for a column that gives the target away, or a rare level; "
        "--ridge auto keeps them moderate."
    )
