"""`verify`: check a proof against the data, and say what it shows."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.problem import RESOLUTION, Floats, Problem, check_data, make_problem
from exactsubset.proof.container import fingerprint
from exactsubset.proof.reader import Header, Source, Stream, open_proof
from exactsubset.proof.verdict import ProofError, Verdict, require

# The default gap of `solve`, and the share of ½yᵀy below which two values have met.
_OPTIMAL_GAP = 1e-6
_GAP_FLOOR = 1e-12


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

    @property
    def valid(self) -> bool:
        return self.verdict == Verdict.VALID

    @property
    def optimal(self) -> bool:
        """Whether the proof is valid and its gap is at most 1e-6."""
        return self.gap <= _OPTIMAL_GAP

    def __bool__(self) -> bool:
        return self.valid


def verify(
    X: ArrayLike, y: ArrayLike, proof: Source, *, _resolution: float = RESOLUTION
) -> Verification:
    """Check a proof, or a proof's file, against X and y, with none of the solver's code.

    If the result is `valid`, its `support` is an allowed subset with that `objective`, and no
    allowed subset has an objective below `lower_bound`. A bad proof never raises: `reason` and
    `verdict` say what is wrong with it.
    """
    matrix, response = check_data(X, y)
    try:
        with open_proof(proof) as (header, stream), np.errstate(all="ignore"):
            return _check(_problem(matrix, response, header, _resolution), header, stream)
    except ProofError as error:
        return Verification(error.verdict, str(error))
    except MemoryError:
        return Verification(Verdict.CANNOT_VERIFY, "Cannot verify: there is not enough memory.")


def _problem(X: Floats, y: Floats, header: Header, resolution: float) -> Problem:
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
        return make_problem(
            X,
            y,
            min(header.k, header.columns),
            rho=header.rho,
            include=header.include,
            exclude=header.exclude,
            groups=header.groups,
            resolution=resolution,
        )
    except ValueError as error:
        raise ProofError(f"the settings are impossible: {error}") from None


def _check(problem: Problem, header: Header, stream: Stream) -> Verification:
    # Imported here so that a refusal never waits for the compiler.
    from exactsubset.numerics.compiling import load_kernels
    from exactsubset.proof.checker import Checker

    support = np.array(header.support, dtype=np.int64)
    units = np.union1d(problem.unit_of[support], problem.included)
    require(len(units) <= header.k, f"the subset is larger than k = {header.k}")
    require(not np.isin(units, problem.excluded).any(), "the subset has an excluded column")
    load_kernels()
    lower_bound = max(header.lower_bound, 0.0)
    checker = Checker(problem, lower_bound, stream)
    objective = checker.precise.objective(support, np.array(header.coef))
    floor = _GAP_FLOOR * 0.5 * float(problem.y @ problem.y)
    require(
        math.isclose(objective, header.objective, rel_tol=1e-9, abs_tol=floor),
        f"the subset's objective is {objective:.12g}, not the {header.objective:.12g} claimed",
    )
    require(lower_bound <= objective * (1 + 1e-12), "the lower bound is above the objective")
    checker.check()

    lower_bound = min(lower_bound, objective)
    gap = (objective - lower_bound) / objective if objective - lower_bound > floor else 0.0
    reason = _describe(header, objective, lower_bound, gap)
    if checker.conventional:
        reason += " Columns that are dependent to within rounding were taken as exactly dependent."
    else:
        reason += " No column was taken as dependent on others."
    settings = header.k, header.rho, header.include, header.exclude, header.groups
    return Verification(
        Verdict.VALID, reason, objective, lower_bound, gap, header.support, *settings
    )


def _describe(header: Header, objective: float, lower_bound: float, gap: float) -> str:
    settings = [f"k = {header.k}"]
    if header.rho:
        settings.append(f"rho = {header.rho:g}")
    if header.groups is not None:
        settings.append(f"{len(set(header.groups))} groups")
    for word, columns in (("included", header.include), ("excluded", header.exclude)):
        if columns:
            settings.append(f"{len(columns)} column{'s' * (len(columns) > 1)} {word}")
    scope = ", ".join(settings)
    if gap <= _OPTIMAL_GAP:
        return f"Valid: the subset is optimal for {scope}, to within a gap of {gap:.2g}."
    return (
        f"Valid: for {scope}, the proof shows only a lower bound of {lower_bound:.8g}; "
        f"the subset's objective is {objective:.8g}, a gap of {gap:.2g}."
    )
