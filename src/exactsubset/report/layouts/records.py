"""The JSON objects that `fit --json` and `verify --json` print."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from exactsubset.model.diagnostics import confusion_of, fitted_measures, outcomes_of
from exactsubset.report.content import plain_units, proof
from exactsubset.report.content.cautions import warnings
from exactsubset.report.content.claims import claims
from exactsubset.report.content.equation import cut_points
from exactsubset.report.content.notices import notices
from exactsubset.report.content.outcomes import threshold_of, which_rows
from exactsubset.report.content.search import count_nodes
from exactsubset.result import Status
from exactsubset.tables.recipe import Recipe
from exactsubset.tables.recipe_json import recipe_to_json

if TYPE_CHECKING:
    from exactsubset.model.equation import Equation
    from exactsubset.model.fitting import TableFit
    from exactsubset.model.proofs import Checked
    from exactsubset.selection.questions.assessment import Assessment
    from exactsubset.selection.questions.importance import Omission
    from exactsubset.selection.questions.inference import Inference
    from exactsubset.selection.questions.resampling import Stability
    from exactsubset.selection.questions.window import Window
    from exactsubset.selection.results import BestOfSize, SubsetFit


def strict(value: Any) -> Any:
    """Plain lists, dictionaries and numbers. NaN and infinity become None."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: strict(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [strict(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def equation_record(equation: Equation) -> dict[str, Any]:
    recipe = equation.recipe
    return {
        "version": 1,
        **_subject(recipe),
        "event": recipe.classes[1] if recipe.classes and not equation.outputs else None,
        "classes": recipe.classes,
        "status_column": recipe.status,
        "strata": recipe.strata,
        "exposure": recipe.exposure,
        "selected": recipe.counted(recipe.names),
        "curved": recipe.curved,
        "intercept": equation.intercepts,
        "cut_points": cut_points(equation) or None,
        "theta": equation.theta,
        "coefficients": equation.coefficients,
        "ratios": equation.ratios,
    }


def brief_record(fitted: TableFit) -> dict[str, Any]:
    """The facts that a model file keeps too. None depends on the clock, unless a limit did."""
    selection, model = fitted.selection, fitted.selection.model
    is_tuned = selection.tuning is not None and selection.tuning.size_tuned
    said = claims(fitted)
    chosen_by = "cv" if selection.cross_validation or is_tuned else selection.criterion
    record = {
        "status": model.result.status.value,
        "k": model.k,
        "selected": list(fitted.selected),
        **_fit(fitted, model),
        "gap": model.result.gap,
        "rows_used": fitted.table.rows_used,
        "ridge": selection.rho,
        "criterion": chosen_by,
        "choice_proved": chosen_by and said[0].proved and not is_tuned,
        "score": model.score,
        "proved": all(claim.proved for claim in said),
        "conclusion": " ".join(claim.text for claim in said),
    }
    return strict(record)


def full_record(fitted: TableFit) -> dict[str, Any]:
    selection, model, found = fitted.selection, fitted.selection.model, fitted.findings
    prices = _prices(fitted, found.importance or ())
    record = {
        **equation_record(fitted.equation),
        **brief_record(fitted),
        "separating": fitted.recipe.names_of(model.separating),
        "rules": fitted.rules.record(),
        "objective": model.objective,
        "lower_bound": model.result.lower_bound,
        "n_parameters": model.n_parameters,
        "score_bound": selection.score_bound,
        "rows_read": fitted.table.rows_read,
        "nodes": count_nodes(selection),
        "seconds": fitted.seconds,
        "interrupted": selection.interrupted or found.interrupted,
        "notices": [*fitted.table.notices, *notices(fitted)],
        "warnings": warnings(fitted),
        "in_plain_units": plain_units.sentences(fitted),
        "runners_up": [
            {
                **_subset(fitted, fitted.recipe.names_of(other.support)),
                **_fit(fitted, other),
                "objective": other.objective,
                "score": other.score,
            }
            for other in selection.runners_up
        ],
        "sizes": [_size(fitted, one) for one in selection.sizes if one],
        "cross_validation": _cross_validation(fitted),
        "tuning": _tuning(fitted),
        "importance": None if found.importance is None else prices,
        "window": found.window and _window(fitted, found.window),
        "stability": found.stability and _stability(fitted, found.stability),
        "assessment": found.assessment and _assessment(found.assessment),
        **_outcomes(fitted),
        "inference": fitted.inference and _inference(fitted, fitted.inference),
    }
    return strict(record)


def proof_record(checked: Checked) -> dict[str, Any]:
    outcome, table = checked.outcome, checked.table
    return {
        "version": 1,
        **_fields(outcome, "valid verdict reason optimal"),
        **_subject(table.recipe),
        "k": checked.k if outcome.criterion is None else len(checked.selected),
        "k_max": checked.k,
        **_fields(outcome, "criterion score score_bound theta"),
        "ridge": outcome.rho,
        "include": checked.rules.include,
        "rules": checked.rules.record(),
        "holdout": checked.preparation.holdout,
        "left_out": checked.left_out,
        "rescaled_weights": checked.rescaled,
        **_fields(checked, "selected curved"),
        **_fields(outcome, "objective lower_bound gap"),
        **_fields(table, "rows_used rows_read"),
        "conclusion": proof.claim(checked).text,
        "recipe": recipe_to_json(table.recipe),
    }


def _fields(thing: object, names: str) -> dict[str, Any]:
    """The attributes that keep their own names in JSON."""
    return {name: getattr(thing, name) for name in names.split()}


def _subject(recipe: Recipe) -> dict[str, Any]:
    return {"target": recipe.target, "response": recipe.response_name, "family": recipe.family}


def _subset(fitted: TableFit, names: Sequence[str]) -> dict[str, Any]:
    bends = fitted.recipe.bends
    curved = [bends[name] for name in names if name in bends]
    return {"selected": fitted.recipe.counted(names), "curved": curved}


def _fit(fitted: TableFit, model: SubsetFit) -> dict[str, Any]:
    rss = model.deviance if fitted.recipe.loss.is_quadratic else None
    return {"rss": rss, "deviance": model.deviance, "r2": model.r2}


def _size(fitted: TableFit, model: BestOfSize) -> dict[str, Any]:
    status = model.result.status
    # The search reports a size whose share of the work ran out as it does a node limit.
    skipped = model.ruled_out and status is Status.NODE_LIMIT
    return {
        "k": model.k,
        **_subset(fitted, fitted.recipe.names_of(model.support)),
        "status": "skipped" if skipped else status.value,
        "gap": model.result.gap,
        **_fit(fitted, model),
        **_fields(model, "n_parameters score ruled_out"),
    }


def _cross_validation(fitted: TableFit) -> dict[str, Any] | None:
    if (table := fitted.selection.cross_validation) is None:
        return None
    return {
        "folds": table.fold_errors.shape[2],
        "measure": fitted.recipe.loss.error_name,
        **_fields(fitted.options, "seed one_se"),
        "ridges": table.rhos,
        **_fields(table, "errors standard_errors gap"),
    }


def _tuning(fitted: TableFit) -> dict[str, Any] | None:
    if (tuning := fitted.selection.tuning) is None:
        return None
    return {
        "folds": tuning.n_folds,
        "measure": fitted.recipe.loss.error_name,
        "ridges": tuning.rhos,
        **_fields(tuning, "sizes errors standard_errors error least_error"),
        **_fields(tuning, "ridge_tuned size_tuned common_scale curves_refused cut_short"),
    }


def _outcomes(fitted: TableFit) -> dict[str, Any]:
    """The measures of the rows fitted, and the table of outcomes that suits the family."""
    record: dict[str, Any] = {"measures": None, "confusion": None}
    if fitted.table.data is None:
        return record
    record["measures"], rows = fitted_measures(fitted), which_rows(fitted)
    if fitted.recipe.classes is not None:
        counts = confusion_of(outcomes_of(fitted), threshold := threshold_of(fitted))
        record["confusion"] = {
            "rows": rows,
            "threshold": threshold,
            "counts": counts,
            "accuracy": counts.trace() / counts.sum(),
            "majority": counts.sum(axis=1).max() / counts.sum(),
        }
    return record


def _stability(fitted: TableFit, stability: Stability) -> dict[str, Any]:
    frequency = {"frequency": _by_name(fitted, stability.frequency)}
    return _fields(stability, "resamples requested unproved same_model") | frequency


def _prices(fitted: TableFit, omissions: Sequence[Omission]) -> list[dict[str, Any]]:
    """An entry for each chosen column by itself, which also gives its price with its twins."""
    entries = [(one, joint) for joint in omissions for one in joint.alone or [joint]]
    return [
        {
            "column": fitted.recipe.names[one.unit],
            **_fields(one, "price price_bound"),
            "replaced_by": fitted.names_at(sorted({*one.replaced_by, *one.added})),
            "dropped": fitted.names_at(one.dropped),
            **_fields(one, "proved effect"),
            "twins": fitted.names_at(u for u in (joint.unit, *joint.twins) if u != one.unit),
            "joint_price": joint.price,
            "joint_proved": joint.proved,
            "stand_ins": fitted.names_at(joint.replaced_by),
        }
        for one, joint in sorted(entries, key=lambda pair: -pair[0].price)
    ]


def _by_name(fitted: TableFit, shares: Any) -> dict[str, float]:
    return dict(zip(fitted.recipe.names, shares, strict=True))


def _window(fitted: TableFit, window: Window) -> dict[str, Any]:
    return {
        **_fields(window, "within criterion k_max complete complete_within capacity"),
        "always": fitted.names_at(window.always),
        "inclusion": _by_name(fitted, window.inclusion),
        "models": [
            _subset(fitted, [fitted.recipe.names[unit] for unit in one.units])
            | _fields(one, "score weight")
            for one in window.models
        ],
    }


def _assessment(assessment: Assessment) -> dict[str, Any]:
    names = "folds requested unproved metrics standard_errors baselines sizes better"
    record = _fields(assessment, names)
    # Readers count on this key, so where time did not allow the baseline its measures are null.
    unmeasured = {"all_columns": dict.fromkeys(assessment.metrics)}
    lacking = {} if "all_columns" in assessment.baselines else unmeasured
    return record | {"baselines": assessment.baselines | lacking}


def _inference(fitted: TableFit, inference: Inference) -> dict[str, Any]:
    def named(entry: Any) -> Any:
        if isinstance(entry, list):
            return dict(zip(fitted.equation.outputs, map(named, entry), strict=True))
        return entry and entry._asdict()

    names = fitted.recipe.column_names
    return {
        "rows": inference.rows,
        "level": inference.level,
        "intercept": named(inference.intercept),
        "coefficients": {
            names[column]: named(one) for column, one in inference.coefficients.items()
        },
    }
