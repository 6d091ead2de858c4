"""Notices that arise from the fit, as the table's own arise from reading it."""

from exactsubset.model.fitting import Analysis
from exactsubset.report.findings import score_name
from exactsubset.report.text import counted, listed
from exactsubset.result import Status
from exactsubset.selection import CRITERIA

_OVERDISPERSED = 2.0
_ANSWERS = {
    "importance": "price for the columns",
    "window": "list of near-best models",
    "stability": "resampling",
    "assessment": "assessment on held-out rows",
}


def cautions(analysis: Analysis) -> list[str]:
    selection, options = analysis.selection, analysis.options
    model, n_columns = selection.model, len(analysis.recipe.names)
    notes = [_dependence_notice(analysis)] if selection.dependent else []
    notes += [_separation_notice(analysis)] if len(model.separating) else []
    if (cell := selection.huge_cell) and (rows := analysis.table.data):
        names = (*analysis.recipe.column_names, analysis.recipe.response_name)
        notes.append(cell.sentence(repr(names[cell.column]), rows.rows[cell.row] + 1))
    n, n_rows = selection.prepared.n, analysis.table.rows_used
    if selection.method in CRITERIA and options.counts is None and n > n_rows:
        notes.append(
            f"The weights are whole numbers, so {score_name(selection)} takes them as counts of "
            f"repeated rows: {n:,.0f} observations, and not {n_rows:,}. If they are sizes, such as "
            "populations, that keeps too many columns; give --weights-are relative."
        )
    spread = model.deviance / max(n - model.n_parameters, 1)
    if selection.family == "poisson" and selection.method in CRITERIA and spread > _OVERDISPERSED:
        notes.append(
            f"The counts vary more than Poisson's do: the deviance is {spread:.2g} for each degree "
            f"of freedom, and not 1. {score_name(selection)} then keeps too many columns, and "
            "points overstate the evidence; check the size with --cv 10."
        )
    if options.k is not None and options.k > n_columns:
        notes.append(f"-k {options.k} is more than the {counted(n_columns, 'column')} on offer.")
    crowding = (
        f"There are few rows ({analysis.table.rows_used:,}) for so many possible coefficients "
        f"({len(analysis.recipe.column_names):,})"
    )
    if selection.crowded and options.criterion == "auto" and selection.method == "ebic":
        notes.append(f"{crowding}. BIC breaks down there, so extended BIC chose the size.")
    elif selection.crowded and selection.method in CRITERIA.keys() - {"ebic"}:
        notes.append(
            f"{crowding}. There {score_name(selection)} tends to choose too many columns; "
            "prefer --criterion ebic or --cv 10."
        )
    if selection.at_k_max:
        advice = "Raise --k-max to try larger ones."
        if selection.crowded and selection.method != "cv":
            advice += " With so few rows it may be fitting noise, so check it with --cv 10."
        notes.append(f"The largest size tried, {model.k}, won. {advice}")
    if model.n_parameters >= selection.prepared.n_distinct and not selection.alpha:
        notes.append(
            "The model has as many parameters as there are rows, so it would fit anything."
        )
    if selection.interrupted:
        notes.append("Interrupted: this is the best found so far.")
    elif model.result.status is Status.TIME_LIMIT:
        advice = "" if selection.alpha else ", and so does a penalty such as --ridge 0.1"
        notes.append(f"Time ran out. A longer --time-limit or more --jobs helps a proof{advice}.")
    if analysis.insights.interrupted:
        notes.append("Interrupted: the answers rest on what was finished.")
    for name, reason in analysis.insights.skipped.items():
        notes.append(f"There is no {_ANSWERS[name]}: {reason}.")
    return notes


def _dependence_notice(analysis: Analysis) -> str:
    recipe = analysis.recipe
    parts: dict[str, tuple[list[int], list[int]]] = {}
    for column, basis in analysis.selection.dependent.items():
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


def _separation_notice(analysis: Analysis) -> str:
    names = analysis.recipe.names_of(analysis.selection.model.separating)
    what = "the two classes" if analysis.recipe.classes else "rows with a count of 0 from the rest"
    return (
        f"{listed(names, 12)} {'separates' if len(names) == 1 else 'separate'} {what}, in all the "
        "rows or in some. The fit improves for ever as such coefficients grow, so their sizes "
        "mean nothing. Check for a column that gives the target away, or a rare level; a penalty "
        "such as --ridge 0.01 keeps them moderate."
    )
