"""An analysis as the object that `fit --json` prints."""

from typing import Any

from exactsubset.model.equation import Equation
from exactsubset.model.fitting import Analysis
from exactsubset.report import findings
from exactsubset.report.cautions import cautions
from exactsubset.report.insight_record import insight_record
from exactsubset.report.rules import rules_record
from exactsubset.report.strict import strict
from exactsubset.result import Status
from exactsubset.selection import Model, RunnerUp


def equation_record(equation: Equation) -> dict[str, Any]:
    recipe = equation.recipe
    return {
        "version": 1,
        "target": recipe.target,
        "response": recipe.response_name,
        "family": recipe.family,
        "event": recipe.classes and recipe.classes[1],
        "exposure": recipe.exposure,
        "selected": recipe.names,
        "intercept": equation.intercept,
        "coefficients": equation.coefficients,
        "ratios": equation.ratios,
    }


def brief_record(analysis: Analysis) -> dict[str, Any]:
    """The facts that a model file keeps too. None depends on the clock, unless a limit did."""
    selection, model = analysis.selection, analysis.selection.model
    size, claims = findings.size_claim(analysis), findings.claims(analysis)
    record = {
        "status": model.result.status.value,
        "k": model.k,
        "selected": list(analysis.selected),
        **_fit(analysis, model),
        "gap": model.result.gap,
        "rows_used": analysis.table.rows_used,
        "ridge": selection.alpha,
        "criterion": None if size is None else selection.method,
        "choice_proved": None if size is None else size.proved,
        "score": model.score,
        "proved": all(claim.proved for claim in claims),
        "conclusion": " ".join(claim.text for claim in claims),
    }
    return strict(record)


def full_record(analysis: Analysis) -> dict[str, Any]:
    selection, model = analysis.selection, analysis.selection.model
    record = {
        **equation_record(analysis.equation),
        **brief_record(analysis),
        "separating": analysis.recipe.names_of(model.separating),
        "rules": rules_record(analysis.rules),
        "objective": model.result.objective,
        "lower_bound": model.result.lower_bound,
        "n_parameters": model.n_parameters,
        "score_bound": selection.score_bound,
        "rows_read": analysis.table.rows_read,
        "nodes": findings.count_nodes(selection),
        "seconds": analysis.seconds,
        "interrupted": selection.interrupted or analysis.insights.interrupted,
        "notices": [*analysis.table.notices, *cautions(analysis)],
        "runners_up": [
            {
                "selected": analysis.names_of(other.support),
                **_fit(analysis, other),
                "objective": other.objective,
                "score": other.score,
            }
            for other in selection.runners_up
        ],
        "sizes": [_size(analysis, one) for one in selection.sizes if one],
        "cross_validation": _cross_validation(analysis),
        **insight_record(analysis),
    }
    return strict(record)


def _fit(analysis: Analysis, model: Model | RunnerUp) -> dict[str, Any]:
    rss = model.rss if analysis.recipe.family == "gaussian" else None
    return {"rss": rss, "deviance": model.deviance, "r2": model.r2}


def _size(analysis: Analysis, model: Model) -> dict[str, Any]:
    status = model.result.status
    # The search reports a size whose share of the work ran out as it does a node limit.
    skipped = model.ruled_out and status is Status.NODE_LIMIT
    return {
        "k": model.k,
        "selected": analysis.names_of(model.support),
        "status": "skipped" if skipped else status.value,
        "gap": model.result.gap,
        **_fit(analysis, model),
        "n_parameters": model.n_parameters,
        "score": model.score,
        "ruled_out": model.ruled_out,
    }


def _cross_validation(analysis: Analysis) -> dict[str, Any] | None:
    if (table := analysis.selection.cross_validation) is None:
        return None
    return {
        "folds": table.fold_errors.shape[2],
        "measure": table.measure,
        "seed": analysis.options.seed,
        "one_se": analysis.options.one_se,
        "ridges": table.alphas,
        "errors": table.errors,
        "standard_errors": table.standard_errors,
        "gap": table.gap,
    }
