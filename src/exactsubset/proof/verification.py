"""`verify`: check a proof against the data, and say what it shows."""

import math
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
from exactsubset.problem.criteria import perfect_fit
from exactsubset.problem.losses import LOSSES
from exactsubset.proof.container import fingerprint
from exactsubset.proof.header import Header
from exactsubset.proof.reader import Source, Stream, open_proof
from exactsubset.proof.verdict import ProofError, Verdict, require
from exactsubset.proof.wording import describe
from exactsubset.runtime.clock import now

if TYPE_CHECKING:
    from exactsubset.proof.checker import Checker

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
    family: str | None = None
    requires: tuple[tuple[int, int], ...] = ()
    at_most: tuple[tuple[tuple[int, ...], int], ...] = ()
    signs: tuple[float, ...] | None = None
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
    _weights: Floats | None = None,
    _offset: Floats | None = None,
) -> Verification:
    """Check a proof, or a proof's file, against X and y, taking nothing on the solver's word.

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
            problem = _problem(matrix, response, header, _resolution, _weights, _offset)
            return _check(problem, header, stream, time_limit, callback)
    except ProofError as error:
        return Verification(error.verdict, str(error))
    except MemoryError:
        return Verification(Verdict.CANNOT_VERIFY, "Cannot verify: there is not enough memory.")


def _problem(
    X: Floats,
    y: Floats,
    header: Header,
    resolution: float | Floats,
    weights: Floats | None,
    offset: Floats | None,
) -> Problem:
    require(
        X.shape == (header.rows, header.columns),
        f"the proof is for other data, with {header.rows} rows and {header.columns} columns, "
        f"not {X.shape[0]} and {X.shape[1]}",
    )
    require(
        fingerprint(X, y, weights, offset) == header.fingerprint,
        "the proof is for other data: the fingerprint of X and y differs",
    )
    try:
        problem = make_problem(
            X,
            y,
            header.k and min(header.k, header.columns),
            family=header.family,
            weights=weights,
            offset=offset,
            rho=header.rho,
            intercept=header.intercept is not None,
            penalty=header.penalty,
            resolution=resolution,
            include=header.include,
            exclude=header.exclude,
            groups=header.groups,
            costs=header.costs,
            budget=header.budget,
            requires=header.requires,
            at_most=header.at_most,
            signs=header.signs,
        )
    except ValueError as error:
        raise ProofError(f"the settings are impossible: {error}") from None
    if (criterion := header.criterion) is not None:
        floor = perfect_fit(problem.y, problem.resolution[-1]) * (1 + 1e-9)
        require(criterion.floor <= floor, "the criterion takes fits for perfect that are not")
        require(criterion.n_free <= header.columns, "the criterion counts more columns than exist")
        if criterion.saturated is not None:
            saturated = LOSSES[header.family].saturated(problem.y, problem.weights)
            agrees = math.isclose(criterion.saturated, saturated, rel_tol=1e-9)
            require(agrees, "the criterion's constant is not that of the data")
    return replace(problem, criterion=criterion)


def _check(
    problem: Problem,
    header: Header,
    stream: Stream,
    time_limit: float | None,
    callback: Callable[[float], object] | None,
) -> Verification:
    rules = problem.rules
    units = np.union1d(rules.unit_of[np.array(header.support, dtype=np.int64)], rules.included)
    require(header.k is None or len(units) <= header.k, f"the subset is larger than k = {header.k}")
    require(not np.isin(units, rules.excluded).any(), "the subset has an excluded column")
    require(rules.affords(rules.spend(units)), "the subset costs more than the budget")
    require(rules.logic.allows(units.tolist()), "the subset breaks one of the proof's rules")
    if rules.signs is not None:
        against = rules.signs[list(header.support)] * header.coef < 0
        require(not against.any(), "a coefficient has the wrong sign")
    checker = _make_checker(problem, header, stream, lambda: _pulse(stream, time_limit, callback))
    outcome = _weigh(checker, header, tuple(units.tolist()))
    checker.check()
    return replace(outcome, reason=describe(header, outcome, checker.conventional))


def _make_checker(
    problem: Problem, header: Header, stream: Stream, start_clock: Callable[[], Callable[[], None]]
) -> "Checker":
    # Imported here so that a refusal never waits for the compiler, and only one loss is compiled.
    from exactsubset.proof.claim import Claim

    if problem.family == "gaussian":
        from exactsubset.proof.squares import SquaresChecker

        pulse = start_clock()
        return SquaresChecker(Claim(problem, header), stream, pulse)
    from exactsubset.numerics.likelihood.design import Design
    from exactsubset.proof.likelihood.checker import LikelihoodChecker

    pulse, design = start_clock(), Design(problem)
    return LikelihoodChecker(Claim(problem, header, design.scale), stream, pulse, design)


def _pulse(
    stream: Stream, time_limit: float | None, callback: Callable[[float], object] | None
) -> Callable[[], None]:
    start, length, reported = now(), max(stream.limit, 1), 0.0

    def pulse() -> None:
        nonlocal reported
        seconds = now() - start
        if time_limit is not None and seconds >= time_limit:
            read = f"{stream.position / length:.0%} of the proof"
            cause = f"the time limit of {time_limit:g} s ran out after {read}"
            raise ProofError(cause, Verdict.CANNOT_VERIFY)
        if callback is not None and seconds >= reported:
            reported = seconds + _REPORT_SECONDS
            callback(stream.position / length)

    return pulse


def _weigh(checker: "Checker", header: Header, units: tuple[int, ...]) -> Verification:
    """Recompute the claimed subset's merit, and set it beside the bound."""
    claim = checker.claim
    problem, price, scale = claim.problem, claim.price, claim.scale
    support, coef = np.array(header.support, dtype=np.int64), np.array(header.coef)
    columns = problem.rules.columns_of(units)
    fit, error, slack, kept = checker.weigh(support, coef, header.intercept, columns)
    objective = fit + problem.penalty * price.spend(units)
    require(
        math.isclose(objective, header.objective, rel_tol=1e-9, abs_tol=error),
        f"the subset's objective is {objective:.12g}, not the {header.objective:.12g} claimed",
    )
    # With signs a later column may stand in for an earlier one, and add nothing to the rank.
    used = np.isin(columns, support[coef != 0])
    rank = checker.rank(columns, kept | used)
    if problem.rules.signs is not None:
        rank = max(checker.rank(columns, kept), checker.rank(columns, used))
    merit, allowed = (scale * part for part in price.judge(fit / scale, slack / scale, rank, units))
    require(claim.lower_bound <= merit * (1 + 1e-12), "the lower bound is above the objective")
    bound = min(claim.lower_bound, merit)
    short = merit - bound if merit - bound > _ROUNDING_GAP * merit else 0.0
    multiplier, addend = price.rate(rank, claim.chosen(units))
    criterion, score, score_bound = problem.criterion, None, None
    if criterion is not None:
        if not criterion.scores(rank):  # its merit is only a stand-in for infinity
            least = problem.rules.columns_of(problem.rules.included)
            scored = criterion.scores(checker.rank(least, checker.best_fit(least)[1]))
            require(not scored, "the model has too many parameters to have a score")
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
        header.family,
        header.requires,
        header.at_most,
        header.signs,
        _OPTIMAL_GAP if criterion is None else criterion.gap,
    )
