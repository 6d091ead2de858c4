"""An analysis in words: what was fitted, what is proved, and what to beware of."""

import numpy as np

from exactsubset.analysis.fitting import Analysis
from exactsubset.report.claims import PROVED_GAP, Claim, criterion_claim, subset_claim
from exactsubset.report.text import counted, listed, number, percent_up, score_text
from exactsubset.result import Status
from exactsubset.selection import CRITERIA, Selection


def score_name(selection: Selection) -> str:
    return CRITERIA.get(selection.method, "CV error")


def headline(analysis: Analysis) -> str:
    recipe, selection = analysis.table.recipe, analysis.selection
    rows = counted(analysis.table.rows_used, "row")
    text = (
        f"{recipe.target} from {len(analysis.selected):,} of "
        f"{counted(len(recipe.predictors), 'column')}, on {rows}"
    )
    if recipe.weights is not None:
        text += f" weighted by {recipe.weights}"
    return f"{text}, with ridge {selection.alpha:g}" if selection.alpha else text


def roll_call(analysis: Analysis) -> list[str]:
    """The selected columns, where the levels of categories hide them among the coefficients."""
    hidden = len(analysis.model.coef) > len(analysis.selected) + 3
    return [f"Selected: {listed(analysis.selected)}."] if hidden else []


def figures(analysis: Analysis) -> list[tuple[str, str]]:
    selection, model = analysis.selection, analysis.selection.model
    shown = [("RSS", number(model.rss))]
    if selection.alpha:
        shown.append(("penalised RSS", number(2 * model.result.objective)))
    shown.append(("R²", f"{model.r2:.4f}"))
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
        included=analysis.included,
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


def cautions(analysis: Analysis) -> list[str]:
    """Notices that arise from the fit, as the table's own arise from reading it."""
    selection, request = analysis.selection, analysis.request
    model, n_columns = selection.model, len(analysis.table.recipe.predictors)
    notes = [_dependence_notice(analysis)] if selection.dependent else []
    n, n_rows = selection.prepared.n, analysis.table.rows_used
    if selection.method in CRITERIA and request.counts is None and n > n_rows:
        notes.append(
            f"The weights are whole numbers, so {score_name(selection)} takes them as counts of "
            f"repeated rows: {n:,.0f} observations, and not {n_rows:,}. If they are sizes, such as "
            "populations, that keeps too many columns; give --weights-are relative."
        )
    if request.k is not None and request.k > n_columns:
        notes.append(f"-k {request.k} is more than the {counted(n_columns, 'column')} on offer.")
    crowding = (
        f"There are few rows ({analysis.table.rows_used:,}) for so many possible coefficients "
        f"({len(analysis.table.recipe.column_names):,})"
    )
    if selection.crowded and request.criterion == "auto" and selection.method == "ebic":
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
    return notes


def _dependence_notice(analysis: Analysis) -> str:
    recipe = analysis.table.recipe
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
        most=None if most is None or most >= len(analysis.table.recipe.predictors) else most,
        included=analysis.included,
        status=model.result.status,
    )


def _cross_validation_claim(analysis: Analysis) -> Claim:
    selection, table = analysis.selection, analysis.selection.cross_validation
    assert table is not None
    n_folds = table.fold_errors.shape[2]
    chose = f"{n_folds}-fold cross-validation chose size {selection.model.k}"
    if len(table.alphas) > 1:
        chose += f" and ridge {selection.alpha:g}"
    if analysis.request.one_se:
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
