"""What matters, how sure and how good, in plain sentences that say no more than is known."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from exactsubset.model.fitting import Analysis
from exactsubset.report.text import counted, listed, number, percent
from exactsubset.selection import CRITERIA
from exactsubset.selection.questions import Assessment, Importance, Stability, Window

MATTERS, SURE, GOOD = "What matters", "How sure", "How good"
SLIGHT = 2.0  # a difference of fewer points than this is commonly taken to mean little
_MOST_NAMES = 6


class Answer(NamedTuple):
    question: str
    text: str


def answers(analysis: Analysis) -> list[Answer]:
    """To those of the questions that were asked."""
    found, said = analysis.insights, dict[str, list[str]]()
    if found.importance is not None and found.importance.columns:
        said[MATTERS] = _what_matters(analysis, found.importance)
    if found.window is not None:
        said[SURE] = _near_best(analysis, found.window)
    if found.stability is not None:
        said.setdefault(SURE, []).append(_resampled(found.stability))
    if found.assessment is not None:
        said[GOOD] = _how_good(analysis, found.assessment)
    return [Answer(question, " ".join(sentences)) for question, sentences in said.items()]


def points_name(criterion: str) -> str:
    return f"{CRITERIA[criterion]} points" if criterion in CRITERIA.keys() - {"adjr2"} else "points"


def _joined(names: Sequence[str]) -> str:
    if 1 < len(names) <= _MOST_NAMES:
        return f"{listed(names[:-1])} and {names[-1]}"
    return listed(names, _MOST_NAMES)


def _what_matters(analysis: Analysis, importance: Importance) -> list[str]:
    priced = [one for one in importance.columns if one.price < math.inf]
    if not priced:
        return ["Every chosen column is forced in, so none has a price."]
    top, points = priced[0], points_name(importance.criterion)
    name, unproved = analysis.recipe.names[top.unit], sum(not one.proved for one in priced)
    sentences = []
    if top.price >= SLIGHT:
        sentences.append(
            f"{name} {'seems' if unproved else 'is'} the hardest to do without: the best "
            f"model {'' if top.proved else 'found '}that lacks it is "
            f"{number(top.price, 3)} {points} worse."
        )
    if cheap := analysis.names_at(one.unit for one in priced if one.price < SLIGHT):
        which = f"Any one of {_joined(cheap)}" if len(cheap) > 1 else cheap[0]
        unit = "points" if sentences else points
        sentences.append(f"{which} can go for under {SLIGHT:g} {unit}, which is little.")
    if unproved:
        sentences.append(f"Prices not proved: {unproved} of {len(priced)}.")
    return sentences


def _near_best(analysis: Analysis, window: Window) -> list[str]:
    count, reach = len(window.models), f"{window.within:g} {points_name(window.criterion)}"
    limited = window.k_max is not None and window.k_max < len(analysis.recipe.names)
    scope = f" of at most {counted(window.k_max or 0, 'column')}" * limited
    if not window.complete:
        cause = f"stops at {window.capacity:,}" if count >= window.capacity else "was cut short"
        return [
            f"At least {counted(count, 'model')}{scope} {'lie' if count > 1 else 'lies'} within "
            f"{reach} of the best found; the list {cause}, and is not complete."
        ]
    if count == 1:
        return [f"No other model{scope} is within {reach} of the best."]
    always = analysis.names_at(window.always)
    return [
        f"{count:,} models{scope} lie within {reach} of the best, which has "
        f"{percent(window.models[0].weight)} of the weight of evidence.",
        f"Every one has {_joined(always)}." if always else "No column is in all of them.",
    ]


def _resampled(stability: Stability) -> str:
    done = counted(stability.resamples, "resample")
    return (
        f"This very model was chosen on {percent(stability.same_model)} of {done} of the rows"
        f"{_shortfall(stability.resamples, stability.requested, stability.unproved)}."
    )


def _how_good(analysis: Analysis, assessment: Assessment) -> list[str]:
    own, none, every = assessment.metrics, assessment.no_columns, assessment.all_columns
    key = error_key(assessment)
    error, without, full = (number(one[key], 3) for one in (own, none, every))
    folds = counted(assessment.folds, "fold")
    folds += _shortfall(assessment.folds, assessment.requested, assessment.unproved, ", {}")
    sentences = [
        f"On held-out rows ({folds}), {_ERRORS[key]} is {error}, against {without} with no "
        f"columns and {full} with all."
    ]
    if "r2" in own:
        fitted = f"{analysis.selection.model.r2:.2f} on the rows fitted"
        sentences.append(f"R² is {own['r2']:.2f} there, and {fitted}.")
    if "auc" in own:
        sentences.append(
            f"An event is ranked above a non-event {percent(own['auc'])} of the time (AUC)."
        )
    if own[key] >= none[key]:
        sentences.append("So the choice predicts no better than using no columns.")
    return sentences


_ERRORS = {
    "rmse": "the typical error (RMSE)",
    "log_loss": "the error (log loss)",
    "deviance": "the error (mean deviance)",
}


def error_key(assessment: Assessment) -> str:
    return next(key for key in _ERRORS if key in assessment.metrics)


def _shortfall(done: int, requested: int, unproved: int, form: str = " ({})") -> str:
    parts = [f"{requested - done:,} more not finished"] * (done < requested)
    parts += [f"{unproved:,} not proved"] * (unproved > 0)
    return form.format(", ".join(parts)) if parts else ""
