"""The answers to the questions, as fields of `fit --json`. One that was not asked is None."""

from typing import Any

from exactsubset.model.fitting import Analysis
from exactsubset.selection.questions import Assessment, Importance, Inference, Stability, Window


def insight_record(analysis: Analysis) -> dict[str, Any]:
    insights, inference = analysis.insights, analysis.inference
    return {
        "importance": insights.importance and _importance(analysis, insights.importance),
        "window": insights.window and _window(analysis, insights.window),
        "stability": insights.stability and _stability(analysis, insights.stability),
        "assessment": insights.assessment and _assessment(insights.assessment),
        "inference": inference and _inference(analysis, inference),
    }


def _importance(analysis: Analysis, importance: Importance) -> list[dict[str, Any]]:
    return [
        {
            "column": analysis.recipe.names[one.unit],
            "price": one.price,
            "price_bound": one.price_bound,
            "replaced_by": analysis.names_at(one.replaced_by),
            "dropped": analysis.names_at(one.dropped),
            "proved": one.proved,
            "effect": one.effect,
        }
        for one in importance.columns
    ]


def _window(analysis: Analysis, window: Window) -> dict[str, Any]:
    return {
        "within": window.within,
        "criterion": window.criterion,
        "k_max": window.k_max,
        "complete": window.complete,
        "complete_within": window.complete_within,
        "capacity": window.capacity,
        "always": analysis.names_at(window.always),
        "inclusion": dict(zip(analysis.recipe.names, window.inclusion.tolist(), strict=True)),
        "models": [
            {"selected": analysis.names_at(one.units), "score": one.score, "weight": one.weight}
            for one in window.models
        ],
    }


def _stability(analysis: Analysis, stability: Stability) -> dict[str, Any]:
    frequency = dict(zip(analysis.recipe.names, stability.frequency.tolist(), strict=True))
    return vars(stability) | {"frequency": frequency}


def _assessment(assessment: Assessment) -> dict[str, Any]:
    return {
        "folds": assessment.folds,
        "requested": assessment.requested,
        "unproved": assessment.unproved,
        "metrics": assessment.metrics,
        "baselines": {"no_columns": assessment.no_columns, "all_columns": assessment.all_columns},
    }


def _inference(analysis: Analysis, inference: Inference) -> dict[str, Any]:
    names = analysis.recipe.column_names
    return {
        "rows": inference.rows,
        "level": inference.level,
        "intercept": inference.intercept and inference.intercept._asdict(),
        "coefficients": {
            names[column]: one and one._asdict() for column, one in inference.coefficients.items()
        },
    }
