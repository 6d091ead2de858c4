"""Checking a proof against the data, and what that shows."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Literal

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.proof.container import fingerprint
from exactsubset.proof.criterion import NO_SCORE
from exactsubset.proof.header import Header
from exactsubset.proof.losses import LOSSES
from exactsubset.proof.reader import Source, Stream, open_proof
from exactsubset.proof.verdict import ProofError, Verdict, require
from exactsubset.proof.wording import describe
from exactsubset.runtime.clock import now
from exactsubset.runtime.stopping import finishing, stopping_when

if TYPE_CHECKING:
    from exactsubset.proof.checker import Checker
    from exactsubset.proof.claim import Claim
    from exactsubset.proof.forms import Quadratic
    from exactsubset.proof.rows import Given
    from exactsubset.proof.rules import Rules

# The default gap of `solve`, and the share of themselves by which two sums may differ and be equal.
_OPTIMAL_GAP = 1e-6
_ROUNDING_GAP = 1e-13
_REPORT_SECONDS = 0.1
# What a verification repeats from the header.
_STATED = (
    "support", "k", "rho", "include", "exclude", "groups", "penalty", "costs", "budget", "family",
    "requires", "at_most", "signs", "scaled", "theta", "bounds", "constraints", "targets",
    "quadratic",
)  # fmt: skip


@dataclass(frozen=True)
class Verification:
    """The outcome of `verify`, true only if valid. Otherwise its numbers are NaN or None.

    The claim is for the settings that the proof states: compare them with the ones you meant.
    Those are `family`, `k`, `rho`, `intercept`, `penalty`, `costs`, `budget`, `criterion`,
    `include`, `exclude`, `groups`, `requires`, `at_most`, `signs`, `bounds`, `constraints`,
    `theta`, the number of `targets`, and whether the problem is `scaled` or `quadratic`.

    Attributes:
        verdict, reason: A `Verdict`, and a sentence on it.
        support, objective, lower_bound, gap: What was shown.
        score, score_bound: Under a criterion, the subset's value, and one that no subset beats.
        slack: The absolute allowance for the data's rounding that the verdict needed, or 0.
        n, variance: The criterion's number of observations, and Cp's σ². Both were held against
            the data.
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
    n: float | None = None
    variance: float | None = None
    scaled: bool | Literal["indicators"] = False
    theta: float | None = None
    bounds: tuple[tuple[float, ...], tuple[float, ...]] | None = None
    constraints: tuple[tuple[tuple[int, ...], tuple[float, ...], float, float], ...] = ()
    targets: int = 1
    quadratic: bool = False
    _close_gap: float = field(default=_OPTIMAL_GAP, repr=False)

    @property
    def valid(self) -> bool:
        """Whether the proof holds."""
        return self.verdict == Verdict.VALID

    @property
    def optimal(self) -> bool:
        """Whether the proof is valid and its gap is at most 1e-6, and at most 0.01 of a point."""
        return self.gap <= self._close_gap

    def __bool__(self) -> bool:
        return self.valid


def check(
    given: "Given",
    proof: Source,
    time_limit: float | None,
    callback: Callable[[float], object] | None,
    upgrade: Callable[[Header], Header],
) -> Verification:
    """Check a proof against finite data. `upgrade` restates the header of an older version."""
    try:
        with open_proof(proof) as (header, stream), np.errstate(all="ignore"):
            header = upgrade(header) if header.version < 3 else header
            _check_identity(given, header)
            given, quadratic = _restated(given, header)
            checker = _make_checker(
                given, header, stream, lambda: _pulse(stream, time_limit, callback)
            )
            with finishing(), stopping_when(checker.pulse):
                outcome = _conclude(checker, header)
            if quadratic is not None:
                outcome = _of_quadratic(outcome, quadratic, header, checker.claim)
            if header.targets > 1:
                columns = {j % (header.columns // header.targets) for j in header.support}
                outcome = replace(outcome, support=tuple(sorted(columns)))
            singular = quadratic is not None and quadratic.is_singular
            return replace(
                outcome, reason=describe(header, outcome, checker.conventional, singular)
            )
    except ProofError as error:
        return Verification(error.verdict, str(error))
    except MemoryError:
        return Verification(Verdict.CANNOT_VERIFY, "Cannot verify: there is not enough memory.")


def _check_identity(given: "Given", header: Header) -> None:
    """Soundness does not rest on this, which only tells a slip from a false proof."""
    n, p = given.X.shape
    require(
        p * header.targets == header.columns and (n == header.rows or header.version < 3),
        f"the proof is for other data, with {header.rows} rows and "
        f"{header.columns // header.targets} columns, not {n} and {p}",
    )
    require(
        fingerprint(given.X, given.y, given.weights, given.offset) == header.fingerprint,
        "the proof is for other data: the fingerprint of X and y differs",
    )


def _restated(given: "Given", header: Header) -> tuple["Given", "Quadratic | None"]:
    """As rows with one target."""
    if not header.quadratic and header.targets == 1:
        return given, None
    from exactsubset.proof import forms

    if header.quadratic:
        return forms.factor_quadratic(given, header)
    return forms.stack_targets(given, header), None


def _make_checker(
    given: "Given", header: Header, stream: Stream, start_clock: Callable[[], Callable[[], None]]
) -> "Checker":
    # Imported here so that a refusal never waits for the compiler, and only one loss is compiled.
    from exactsubset.proof.claim import Claim

    if LOSSES[header.family].is_quadratic:
        from exactsubset.proof.squares.checker import SquaresChecker

        pulse = start_clock()
        return SquaresChecker(Claim(given, header), stream, pulse)
    from exactsubset.proof.likelihood.checker import LikelihoodChecker

    pulse = start_clock()
    return LikelihoodChecker(Claim(given, header), stream, pulse)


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


def _conclude(checker: "Checker", header: Header) -> Verification:
    """Recompute the claimed subset's merit, check the tree, and set the two side by side."""
    claim = checker.claim
    price, criterion, scale = claim.price, claim.price.criterion, claim.scale
    support, coef = np.array(header.support, dtype=np.int64), claim.coef
    units = _allowed_units(claim.rules, support, coef)
    columns = claim.rules.columns_of(units)
    fit, error, slack, kept = checker.evaluate(support, columns)
    objective = fit + header.penalty * price.spend(units)
    require(
        abs(objective - header.objective) <= 1e-9 * objective + error and objective < math.inf,
        f"the subset's objective is {objective:.12g}, not the {header.objective:.12g} claimed",
    )
    # With signs a later column may stand in for an earlier one, and add nothing to the rank.
    used = np.isin(columns, support[coef.any(axis=0)])
    rank = checker.rank(columns, kept | used)
    if claim.region.is_stated:  # which may need dependent columns together
        rank = checker.rank(columns, kept)
    elif claim.rules.signs is not None:
        rank = max(checker.rank(columns, kept), checker.rank(columns, used))
    perfect = criterion is not None and fit <= slack  # perfect fits tie, so that the smallest wins
    multiplier, addend = price.rate(rank, chosen := checker.counted(units, rank))
    merit = scale * price.merit(0.0 if perfect else fit / scale, rank, chosen, units)
    require(merit < math.inf, "the subset's merit is past float64")
    require(claim.lower_bound <= merit * (1 + 1e-12), "the lower bound is above the objective")
    if criterion is not None and multiplier >= NO_SCORE:
        least = claim.rules.columns_of(claim.rules.included)
        scored = price.rate(checker.rank(least, checker.best_fit(least)[1]), 0)[0] < NO_SCORE
        require(not scored, "the model has too many parameters to have a score")

    checker.check()
    bound = claim.lower_bound * (checker.shown / claim.target if claim.target else 1.0)
    bound = min(bound, merit)
    short = merit - bound if merit - bound > _ROUNDING_GAP * merit else 0.0
    allowed = max(0.0 if perfect else slack * multiplier, 64 * price.rounding * merit)
    outcome = Verification(
        Verdict.VALID,
        "",
        objective,
        lower_bound=min(max((bound - addend * scale) / multiplier, 0.0), objective),
        gap=short / merit if short > allowed else 0.0,
        intercept=header.intercept is not None,
        slack=slack if _OPTIMAL_GAP * merit < short <= allowed or perfect else 0.0,
        **{name: getattr(header, name) for name in _STATED},
    )
    if criterion is not None:
        score, limit = criterion.score(merit), criterion.score(bound)
        if multiplier >= NO_SCORE:
            score = limit = -math.inf if criterion.name == "adjr2" else math.inf
        outcome = replace(
            outcome,
            criterion=criterion.name,
            score=score,
            score_bound=limit,
            n=criterion.n,
            variance=criterion.variance if criterion.name == "cp" else None,
            _close_gap=min(_OPTIMAL_GAP, criterion.gap),
        )
    return outcome


def _of_quadratic(
    outcome: Verification, quadratic: "Quadratic", header: Header, claim: "Claim"
) -> Verification:
    """From what was shown of the rows' fit, to the values of ½βᵀQβ − cᵀβ."""
    rules = claim.rules
    units = np.union1d(rules.unit_of[list(header.support)], rules.included)
    value, size, slack = quadratic.measure(header, claim.region)
    value += header.penalty * rules.spend(units)
    bound = outcome.lower_bound - quadratic.constant
    # A fit below 0 counted as 0, so only a bound above any subset's penalty rules that out.
    dearest = header.penalty * float(rules.costs.sum()) * (1 + 1e-10)
    if header.constant is not None and outcome.lower_bound <= dearest:
        bound = -math.inf
    require(math.isfinite(value), "the subset's objective is past float64")
    short, size = max(value - bound, 0.0), max(abs(value), size)
    gap = 0.0 if short <= slack else short / size if size else math.inf
    used = slack if _OPTIMAL_GAP * size < short <= slack else 0.0
    return replace(outcome, objective=value, lower_bound=min(bound, value), gap=gap, slack=used)


def _allowed_units(rules: "Rules", support: Indices, coef: Floats) -> tuple[int, ...]:
    units = np.union1d(rules.unit_of[support], rules.included)
    require(len(units) <= rules.k, f"the subset is larger than k = {rules.k}")
    require(not np.isin(units, rules.excluded).any(), "the subset has an excluded column")
    require(rules.spend(units) <= rules.budget, "the subset costs more than the budget")
    require(rules.keeps_logic(units), "the subset breaks one of the proof's rules")
    if rules.signs is not None:
        require((rules.signs[support] * coef >= 0).all(), "a coefficient has the wrong sign")
    return tuple(units.tolist())
