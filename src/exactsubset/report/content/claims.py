"""What is proved and what is not, in sentences that say no more than the result does."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from exactsubset.losses import LEAST_SQUARES, Loss
from exactsubset.model.rules import NamedRules
from exactsubset.problem.criteria import CRITERIA
from exactsubset.report.content.blocks import Claim
from exactsubset.report.text import counted, listed, number, number_down, number_up, percent_up
from exactsubset.result import Status

if TYPE_CHECKING:
    from exactsubset.model.fitting import TableFit
    from exactsubset.problem.rules import Rules
    from exactsubset.selection.results import Selection

# "Proved best" is kept for this gap, however loose a gap was asked for.
PROVED_GAP = 1e-6

_NO_RULES = NamedRules()
_ENDINGS = {
    None: "",
    Status.OPTIMAL: " (within the --gap asked for)",
    Status.TIME_LIMIT: " (stopped by --time-limit)",
    Status.NODE_LIMIT: " (stopped by --node-limit)",
    Status.INTERRUPTED: " (interrupted)",
    Status.NUMERICAL_LIMIT: " (rounding error allows no closer bound)",
}


def objective_name(rho: float, loss: Loss = LEAST_SQUARES) -> str:
    """The name of twice the solver's objective, which is what gaps and bounds refer to."""
    return "penalised " * bool(rho) + loss.words.deviance


def is_proved(gap: float, asked: float = PROVED_GAP) -> bool:
    return gap <= min(asked, PROVED_GAP)


def size_limit(fitted: TableFit) -> int | None:
    """The most columns of the subsets that were searched, if that left any out."""
    rules, bends = fitted.selection.problem.rules, fitted.selection.bends
    if bends:
        return _quota(rules, set(range(rules.n_units)).difference(bends))
    return rules.k if rules.k is not None and rules.k < len(fitted.recipe.names) else None


def curve_limit(fitted: TableFit) -> str:
    """How many of those columns might be curved, in words; nothing where no curve was on offer."""
    if not (bends := fitted.selection.bends):
        return ""
    if (most := _quota(fitted.selection.problem.rules, set(bends))) is None:
        return " (straight or curved)"
    return f" (at most {most:,} curved)" if most else " (all straight)"


def theta_caveat(theta: float | None) -> str:
    if theta is None:
        return ""
    return f" This is for theta = {number(theta, 4)}, which was estimated and then held fixed."


def ridge_text(selection: Selection) -> str:
    """A ridge that was given is repeated as it was."""
    return number(selection.rho, 3) if selection.tuning else f"{selection.rho:g}"


def what_was_tuned(selection: Selection) -> str:
    assert selection.tuning is not None
    tuned = [f"the ridge ({ridge_text(selection)})"] * selection.tuning.ridge_tuned
    tuned += [f"the size ({selection.model.k})"] * selection.tuning.size_tuned
    return " and ".join(tuned) or "the number of curves"


def claims(fitted: TableFit) -> list[Claim]:
    """The claim on any choice of size; and the one on the subset, unless that covers it."""
    *first, last = _claims(fitted)
    return [
        *first,
        last._replace(text=last.text + theta_caveat(fitted.selection.problem.loss.theta)),
    ]


def _claims(fitted: TableFit) -> list[Claim]:
    selection, model = fitted.selection, fitted.selection.model
    result, curves = model.result, curve_limit(fitted)
    if selection.criterion is not None:
        assert model.score is not None
        assert selection.score_bound is not None
        scores = model.k, model.score, selection.score_bound, selection.proved
        among = size_limit(fitted), fitted.rules
        return [criterion_claim(selection.criterion, *scores, *among, result.status, curves)]
    short = result.objective - result.lower_bound
    subset = subset_claim(
        model.k,
        result.gap,
        result.lower_bound,
        objective_name(selection.rho, fitted.recipe.loss),
        fitted.rules,
        status=result.status,
        asked=fitted.options.gap,
        slack=short if short > PROVED_GAP * result.objective else 0.0,
        curves=curves,
    )
    if (tuning := selection.tuning) is not None:
        tuned = (
            f"Cross-validation tuned {what_was_tuned(selection)} for held-out error, over "
            f"{counted(tuning.n_folds, 'fold')}{', until it was cut short' * tuning.cut_short}. "
            "That choice is an estimate, and only the search that followed is exact."
        )
        return [Claim(f"{tuned} {subset.text}", subset.proved)]
    return [_cross_validation_claim(fitted), subset] if selection.cross_validation else [subset]


def subset_claim(
    k: int,
    gap: float,
    lower_bound: float,
    objective: str,
    rules: NamedRules = _NO_RULES,
    *,
    status: Status | None = None,
    asked: float = PROVED_GAP,
    slack: float = 0.0,
    curves: str = "",
) -> Claim:
    """That a subset is proved best by the `objective` so named, or how near to the best it is."""
    rivals = f"no subset of at most {counted(k, 'column')}{curves}{_conditions(rules)}"
    if is_proved(gap, asked):
        tolerance = percent_up(PROVED_GAP) if gap else "rounding error"
        if slack:
            tolerance += f", which here is {number_up(2 * slack, 2)}"
        return Claim(f"Proved best: {rivals} has a lower {objective}, to within {tolerance}.", True)
    reason = f"{rivals} brings the {objective} below {number_down(2 * lower_bound)}"
    if lower_bound <= 0:
        reason = "nothing is proved about this subset, as the lower bound is still 0"
    return Claim(f"At most {percent_up(gap)} from the best{_ENDINGS[status]}: {reason}.", False)


def criterion_claim(
    criterion: str,
    size: int,
    score: float,
    bound: float,
    proved: bool,
    most: int | None,
    rules: NamedRules,
    status: Status | None = None,
    curves: str = "",
) -> Claim:
    """That a subset is the best of all by a criterion, or at most so many points from it."""
    name = CRITERIA[criterion]
    rivals = "any size" if most is None else f"at most {counted(most, 'column')}"
    rivals += curves + _conditions(rules)
    chose = f"{name[0].upper()}{name[1:]} chose size {size}"
    if proved:
        reason = f"no other subset of {rivals} has a better {name}"
        return Claim(f"{chose}, and that choice is proved: {reason}.", True)
    limit, points = f"below {number_down(bound, 7)}", " points"
    if criterion == "adjr2":
        limit, points = f"above {number_up(bound, 7)}", ""
    reason = (
        f"its {name} of {number(score, 7)} is at most {number_up(abs(score - bound), 3)}{points} "
        f"from the best, as no subset of {rivals} has one {limit}"
    )
    return Claim(f"{chose}, but that choice is not proved{_ENDINGS[status]}: {reason}.", False)


def ranking_claim(fitted: TableFit) -> Claim:
    """What is proved of the runners-up."""
    if fitted.selection.model.result.status is not Status.OPTIMAL:
        return Claim("The runners-up are the best found; their order is not proved.", False)
    if (asked := fitted.options.gap) > PROVED_GAP and fitted.selection.criterion is None:
        return Claim(f"No other subset beats a runner-up by more than {percent_up(asked)}.", False)
    return Claim("The runners-up are proved: no other subset of this size comes between.", True)


def _quota(rules: Rules, units: set[int]) -> int | None:
    """The most that may be chosen of exactly these units, if a rule says."""
    limits = (most for members, most in rules.logic.limits if set(members.tolist()) == units)
    return min(limits, default=None)


def _conditions(rules: NamedRules) -> str:
    clauses = [f"includes {listed(rules.include, 8)}"] * bool(rules.include)
    clauses += ["meets the rules"] * bool(rules.clauses())
    return f" that {' and '.join(clauses)}" if clauses else ""


def _cross_validation_claim(fitted: TableFit) -> Claim:
    selection, table = fitted.selection, fitted.selection.cross_validation
    assert table is not None
    n_folds = table.fold_errors.shape[2]
    chose = f"{n_folds}-fold cross-validation chose size {selection.model.k}"
    if len(table.rhos) > 1:
        chose += f" and ridge {selection.rho:g}"
    if fitted.options.one_se:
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
