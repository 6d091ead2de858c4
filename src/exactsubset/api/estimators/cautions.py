"""The warnings that a fit gives."""

from collections.abc import Iterator

from sklearn.exceptions import ConvergenceWarning

from exactsubset.api.estimators.columns import Columns
from exactsubset.result import Status
from exactsubset.selection.results import Selection


def cautions(selection: Selection, columns: Columns, size_option: str) -> Iterator[Warning]:
    """`size_option` names the estimator's option for the size."""
    target = selection.problem.loss.target
    if doubts := _doubts(selection):
        yield ConvergenceWarning(" ".join(doubts))
    if cell := selection.huge_cell:
        name = [*map("Column {!r}".format, columns.coefficient_names), "y"][cell.column]
        yield UserWarning(cell.sentence(name, cell.row))
    if names := columns.names_of(selection.model.separating):
        yield UserWarning(
            f"Separation: {', '.join(map(repr, names))} can tell {target.told_apart} apart, wholly "
            "or in part, so the fit improves without end as coefficients grow, and their sizes "
            "mean little. A positive alpha keeps them finite."
        )
    if selection.crowded and selection.criterion not in (None, "ebic"):
        kind = "Classifier" if target.n_classes else "Regressor"
        yield UserWarning(
            f"{selection.score_name} is unreliable when the number of columns "
            f"({len(columns.owners)}) is near or above the number of rows "
            f"({selection.prepared.n_rows}), and tends to choose too many. "
            f"Use criterion='ebic', or BestSubset{kind}CV."
        )
    if selection.at_k_max and selection.method.k_max is None:
        message = (
            f"The largest size tried by default, {selection.model.k}, was chosen, so a larger one "
            f"may be better. Set {size_option} to go further."
        )
        if selection.crowded and selection.criterion:
            message += " But with so few rows it may be fitting noise; cross-validate to see."
        yield UserWarning(message)


def _doubts(selection: Selection) -> list[str]:
    """Sentences on what is left unproved, each with its gap, and on what would help."""
    model, doubts = selection.model, []
    result = model.result
    if selection.criterion and not selection.proved:
        assert model.score is not None
        assert selection.score_bound is not None
        doubts.append(
            f"The choice of size {model.k} is not proved: the search ended with status "
            f"{result.status} and a gap of {abs(model.score - selection.score_bound):.3g} in "
            f"{selection.score_name}."
        )
    elif result.status is not Status.OPTIMAL:
        subject = "subset and its runners-up are" if result.alternatives else "subset is"
        doubts.append(
            f"The best {subject} not proved for size {model.k}: the search ended with status "
            f"{result.status} and a gap of {_percent(result.gap)}."
        )
    table = selection.cross_validation
    if table is not None and not table.proved:
        doubts.append(f"Searches within the folds ended with a gap of up to {_percent(table.gap)}.")
    if doubts and result.status is Status.NUMERICAL_LIMIT:
        doubts.append("The columns are too nearly dependent; a small alpha may help.")
    elif doubts:
        doubts.append("More time or nodes, smaller sizes or a positive alpha may close the gap.")
    return doubts


def _percent(gap: float) -> str:
    return f"{100 * gap:.3g}%"
