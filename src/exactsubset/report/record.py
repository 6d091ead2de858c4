"""An analysis as the object that `fit --json` prints."""

from typing import Any

from exactsubset.analysis.fitting import Analysis
from exactsubset.report import findings
from exactsubset.result import Status
from exactsubset.selection import Model


def brief_record(analysis: Analysis) -> dict[str, Any]:
    """The facts that a model file keeps too. None depends on the clock, unless a limit did."""
    selection, model = analysis.selection, analysis.selection.model
    size = findings.size_claim(analysis)
    return {
        "status": model.result.status.value,
        "k": model.k,
        "selected": list(analysis.selected),
        "rss": model.rss,
        "r2": model.r2,
        "gap": model.result.gap,
        "rows_used": analysis.table.rows_used,
        "ridge": selection.alpha,
        "criterion": None if size is None else selection.method,
        "choice_proved": None if size is None else size.proved,
    }


def full_record(analysis: Analysis) -> dict[str, Any]:
    selection, model = analysis.selection, analysis.selection.model
    return {
        "version": 1,
        "target": analysis.table.recipe.target,
        **brief_record(analysis),
        "intercept": model.intercept,
        "coefficients": analysis.model.coefficients,
        "objective": model.result.objective,
        "lower_bound": model.result.lower_bound,
        "n_parameters": model.n_parameters,
        "score": model.score,
        "score_bound": selection.score_bound,
        "rows_read": analysis.table.rows_read,
        "nodes": findings.count_nodes(selection),
        "seconds": analysis.seconds,
        "interrupted": selection.interrupted,
        "conclusion": " ".join(claim.text for claim in findings.claims(analysis)),
        "notices": [*analysis.table.notices, *findings.cautions(analysis)],
        "runners_up": [
            {
                "selected": analysis.names_of(other.support),
                "rss": other.rss,
                "r2": other.r2,
                "objective": other.objective,
                "score": other.score,
            }
            for other in selection.runners_up
        ],
        "sizes": [_size(analysis, one) for one in selection.sizes if one],
        "cross_validation": _cross_validation(analysis),
    }


def _size(analysis: Analysis, model: Model) -> dict[str, Any]:
    status = model.result.status
    # The search reports a size whose share of the work ran out as it does a node limit.
    skipped = model.ruled_out and status is Status.NODE_LIMIT
    return {
        "k": model.k,
        "selected": analysis.names_of(model.support),
        "status": "skipped" if skipped else status.value,
        "gap": model.result.gap,
        "rss": model.rss,
        "r2": model.r2,
        "n_parameters": model.n_parameters,
        "score": model.score,
        "ruled_out": model.ruled_out,
    }


def _cross_validation(analysis: Analysis) -> dict[str, Any] | None:
    if (table := analysis.selection.cross_validation) is None:
        return None
    return {
        "folds": table.fold_errors.shape[2],
        "seed": analysis.request.seed,
        "one_se": analysis.request.one_se,
        "ridges": table.alphas,
        "errors": table.errors,
        "standard_errors": table.standard_errors,
        "gap": table.gap,
    }
