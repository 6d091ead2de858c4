"""`verify`: check a proof against the data, and say what it shows."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.problem import (
    RESOLUTION,
    Floats,
    Problem,
    check_data,
    check_nonnegative,
    make_problem,
)
from exactsubset.problem.criteria import CRITERIA, perfect_fit
from exactsubset.proof.container import fingerprint
from exactsubset.proof.header import Header
from exactsubset.proof.reader import Source, Stream, open_proof
from exactsubset.proof.verdict import ProofError, Verdict, require

if TYPE_CHECKING:
    from exactsubset.proof.claim import Claim

# The default gap of `solve`, and the share of themselves by which two sums may differ and be equal.
_OPTIMAL_GAP = 1e-6
_ROUNDING_GAP = 1e-13
_REPORT_SECONDS = 0.1


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`, true only if valid. Otherwise its numbers are NaN or None.

    The claim is for the settings that the proof states: compare them with the ones you meant.
    """

    verdict: Verdict
    reason: str
    objective: float = math.nan
    lower_bound: float = math.nan
    gap: float = math.nan
    support: tuple[int, ...] | None = None
    k: int | None = None
    rho: float | None = None
    include: tuple[int, ...] | None = None
    exclude: tuple[int, ...] | None = None
    groups: tuple[int, ...] | None = None
    intercept: bool = False
    penalty: float = 0.0
    costs: tuple[float, ...] | None = None
    budget: float | None = None
    criterion: str | None = None
    score: float | None = None
    score_bound: float | None = None
    slack: float = 0.0
    _close_gap: float = field(default=_OPTIMAL_GAP, repr=False)

    @property
    def valid(self) -> bool:
        return self.verdict == Verdict.VALID

    @property
    def optimal(self) -> bool:
        """Whether the proof is valid and its gap is at most 1e-6, and at most 0.01 of a point."""
        return self.gap <= self._close_gap

    def __bool__(self) -> bool:
        return self.valid


def verify(
    X: ArrayLike,
    y: ArrayLike,
    proof: Source,
    *,
    time_limit: float | None = None,
    callback: Callable[[float], object] | None = None,
    _resolution: float | Floats = RESOLUTION,
) -> Verification:
    """Check a proof, or a proof's file, against X and y, with none of the solver's code.

    If the result is `valid`, its `support` is an allowed subset with that `objective`, and no
    allowed subset has an objective below `lower_bound`. A bad proof never raises: `reason` and
    `verdict` say what is wrong with it.

    Args:
        time_limit: Seconds, after which the verdict is `cannot_verify`.
        callback: Called now and then with the share of the proof that has been read.
    """
    if time_limit is not None and time_limit != math.inf:
        time_limit = check_nonnegative("time_limit", time_limit)
    matrix, response = check_data(X, y)
    try:
        with open_proof(proof) as (header, stream), np.errstate(all="ignore"):
            problem = _problem(matrix, response, header, _resolution)
            return _check(problem, header, stream, time_limit, callback)
    except ProofError as error:
        return Verification(error.verdict, str(error))
    except MemoryError:
        return Verification(Verdict.CANNOT_VERIFY, "Cannot verify: there is not enough memory.")


def _problem(X: Floats, y: Floats, header: Header, resolution: float | Floats) -> Problem:
    require(
        X.shape == (header.rows, header.columns),
        f"the proof is for other data, with {header.rows} rows and {header.columns} columns, "
        f"not {X.shape[0]} and {X.shape[1]}",
    )
    require(
        fingerprint(X, y) == header.fingerprint,
        "the proof is for other data: the fingerprint of X and y differs",
    )
    try:
        problem = make_problem(
            X,
            y,
            header.k and min(header.k, header.columns),
            rho=header.rho,
            intercept=header.intercept is not None,
            penalty=header.penalty,
            resolution=resolution,
            include=header.include,
            exclude=header.exclude,
            groups=header.groups,
            costs=header.costs,
            budget=header.budget,
        )
    except ValueError as error:
        raise ProofError(f"the settings are impossible: {error}") from None
    if (criterion := header.criterion) is not None:
        floor = perfect_fit(problem.y, problem.resolution[-1]) * (1 + 1e-9)
        require(criterion.floor <= floor, "the criterion takes fits for perfect that are not")
        require(criterion.n_free <= header.columns, "the criterion counts more columns than exist")
    return replace(problem, criterion=criterion)


def _check(
    problem: Problem,
    header: Header,
    stream: Stream,
    time_limit: float | None,
    callback: Callable[[float], object] | None,
) -> Verification:
    # Imported here so that a refusal never waits for the compiler.
    from exactsubset.numerics.compiling import load_kernels
    from exactsubset.proof.checker import Checker
    from exactsubset.proof.claim import Claim

    rules = problem.rules
    units = np.union1d(rules.unit_of[np.array(header.support, dtype=np.int64)], rules.included)
    require(header.k is None or len(units) <= header.k, f"the subset is larger than k = {header.k}")
    require(not np.isin(units, rules.excluded).any(), "the subset has an excluded column")
    require(rules.affords(rules.spend(units)), "the subset costs more than the budget")
    load_kernels()
    pulse = _pulse(stream, time_limit, callback)
    claim = Claim(problem, header)
    outcome = _weigh(claim, header, tuple(units.tolist()))
    checker = Checker(claim, stream, pulse)
    checker.check()
    return replace(outcome, reason=_describe(header, outcome, checker.conventional))


def _pulse(
    stream: Stream, time_limit: float | None, callback: Callable[[float], object] | None
) -> Callable[[], None]:
    start, length, reported = time.monotonic(), max(stream.limit, 1), 0.0

    def pulse() -> None:
        nonlocal reported
        seconds = time.monotonic() - start
        if time_limit is not None and seconds >= time_limit:
            read = f"{stream.position / length:.0%} of the proof"
            cause = f"the time limit of {time_limit:g} s ran out after {read}"
            raise ProofError(cause, Verdict.CANNOT_VERIFY)
        if callback is not None and seconds >= reported:
            reported = seconds + _REPORT_SECONDS
            callback(stream.position / length)

    return pulse


def _weigh(claim: "Claim", header: Header, units: tuple[int, ...]) -> Verification:
    """Recompute the claimed subset's merit, and set it beside the bound."""
    problem, price, precise, scale = claim.problem, claim.price, claim.precise, claim.scale
    support, coef = np.array(header.support, dtype=np.int64), np.array(header.coef)
    fit, slack = precise.objective(support, coef), precise.slack(support, coef)
    objective = fit + problem.penalty * price.spend(units)
    require(
        math.isclose(objective, header.objective, rel_tol=1e-9, abs_tol=slack),
        f"the subset's objective is {objective:.12g}, not the {header.objective:.12g} claimed",
    )
    if header.intercept is not None and problem.uncentred is not None:
        means = problem.uncentred.means
        parts = np.append(means[-1], -means[support] * coef)
        agrees = abs(header.intercept - math.fsum(parts)) <= 1e-12 * np.abs(parts).sum()
        require(agrees, "the intercept is not that of the coefficients")
    rank, columns = 0, problem.rules.columns_of(units)
    if problem.criterion is not None or slack > _ROUNDING_GAP * fit:
        # Claimed coefficients that are needlessly large must not widen the slack.
        own = precise.fit(columns)
        slack = min(slack, 4 * precise.slack(columns, own.coef))
        used = own.kept | np.isin(columns, support[coef != 0])
        rank = int(np.count_nonzero(claim.data.nonzero[columns] if problem.rho else used))
    merit, allowed = (scale * part for part in price.judge(fit / scale, slack / scale, rank, units))
    require(claim.lower_bound <= merit * (1 + 1e-12), "the lower bound is above the objective")
    bound = min(claim.lower_bound, merit)
    short = merit - bound if merit - bound > _ROUNDING_GAP * merit else 0.0
    multiplier, addend = price.rate(rank, claim.chosen(units))
    criterion, score, score_bound = problem.criterion, None, None
    if criterion is not None:
        score = criterion.score_of(0.0 if fit <= slack else fit, rank, claim.chosen(units))
        score_bound = criterion.score_bound(bound, score)
    return Verification(
        Verdict.VALID,
        "",
        objective,
        min(max((bound - addend * scale) / multiplier, 0.0), objective),
        short / merit if short > allowed else 0.0,
        header.support,
        header.k,
        header.rho,
        header.include,
        header.exclude,
        header.groups,
        header.intercept is not None,
        header.penalty,
        header.costs,
        header.budget,
        None if criterion is None else criterion.name,
        score,
        score_bound,
        slack if _OPTIMAL_GAP * merit < short <= allowed or (criterion and fit <= slack) else 0.0,
        _OPTIMAL_GAP if criterion is None else criterion.gap,
    )


def _describe(header: Header, outcome: Verification, conventional: bool) -> str:
    scope, criterion = _scope(header), header.criterion
    if criterion is not None:
        name = f"{CRITERIA[criterion.name]} (n = {criterion.n:g})"
        reason = (
            f"Valid: for {scope}, the proof shows only that no subset's {name} is better than "
            f"{outcome.score_bound:.8g}; the subset's is {outcome.score:.8g}."
        )
        if outcome.optimal:
            points = abs((outcome.score or 0.0) - (outcome.score_bound or 0.0))
            reason = f"Valid: for {scope}, no subset has a better {name}, to within {points:.2g}."
    elif outcome.optimal:
        reason = f"Valid: the subset is optimal for {scope}, to within a gap of {outcome.gap:.2g}."
    else:
        reason = (
            f"Valid: for {scope}, the proof shows only a lower bound of {outcome.lower_bound:.8g}; "
            f"the subset's objective is {outcome.objective:.8g}, a gap of {outcome.gap:.2g}."
        )
    if outcome.slack:
        reason += f" That allows an absolute slack of {outcome.slack:.2g} for the data's rounding."
    if conventional:
        reason += " Columns that are dependent to within rounding were taken as exactly dependent."
        return reason
    return f"{reason} No column was taken as dependent on others."


def _scope(header: Header) -> str:
    settings = ["any size" if header.k is None else f"k = {header.k}"]
    if header.intercept is not None:
        settings.append("an intercept")
    for name in ("rho", "penalty", "budget"):
        if (value := getattr(header, name)) or (name == "budget" and value is not None):
            settings.append(f"{name} = {value:g}")
    if header.costs is not None:
        settings.append("the proof's own costs")
    if header.groups is not None:
        settings.append(f"{len(set(header.groups))} groups")
    for word, columns in (("included", header.include), ("excluded", header.exclude)):
        if columns:
            settings.append(f"{len(columns)} column{'s' * (len(columns) > 1)} {word}")
    return ", ".join(settings)
