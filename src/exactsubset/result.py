"""What a search returns."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.proof.container import Proof

# Values closer than this share of themselves differ by the rounding of their own sums.
ROUNDING_GAP = 1e-13


class Status(StrEnum):
    """Why a search ended. `optimal` means that the bounds meet within the gap asked for.

    No public result is `infeasible`: a search that finds no subset raises `InfeasibleError`.
    The lower bound is true in every case.

    Attributes:
        TIME_LIMIT: The time ran out.
        NODE_LIMIT: The nodes ran out; or, for a row of the table of sizes, its share of the work.
        INTERRUPTED: Ctrl-C ended the search, or a cluster lost its workers.
        NUMERICAL_LIMIT: Rounding error keeps the bounds from meeting.
    """

    OPTIMAL = "optimal"
    TIME_LIMIT = "time_limit"
    NODE_LIMIT = "node_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_LIMIT = "numerical_limit"
    INFEASIBLE = "infeasible"


class InfeasibleError(ValueError):
    """The search found no subset whose coefficients meet the bounds and the constraints.

    Attributes:
        status: `infeasible` if there is none; otherwise the limit that ended the search first.
    """

    def __init__(self, message: str, status: Status = Status.INFEASIBLE) -> None:
        super().__init__(message)
        self.status = status


class FrozenArrays:
    """Makes the arrays of a frozen dataclass read-only too, also after unpickling."""

    def __post_init__(self) -> None:
        for value in vars(self).values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()


@dataclass(frozen=True, eq=False)
class Alternative(FrozenArrays):
    """A runner-up: its sorted columns, and the objective of the fit on them."""

    support: Indices
    objective: float


@dataclass(frozen=True, eq=False)
class Progress(FrozenArrays):
    """What a callback is given: the incumbent for size `k`, and the bound so far.

    Its `coef`, `support`, `objective`, `lower_bound`, `gap`, `nodes` and `seconds` are those of a
    `Result`.

    Attributes:
        steady_seconds: How long this subset has been the best.
        share_done: A rough estimate of the share of the search's work that is done, from 0 to 1.
            None in its first second, and while too little is known.
    """

    k: int
    coef: Floats = field(repr=False)
    support: Indices
    objective: float
    lower_bound: float
    gap: float
    nodes: int
    seconds: float
    steady_seconds: float = 0.0
    share_done: float | None = None


@dataclass(frozen=True, eq=False)
class Result(FrozenArrays):
    """The best subset found, and a bound that no subset's objective is below.

    Attributes:
        coef: A coefficient for every column, zero outside the subset. It has a row for each class
            of "multinomial", and for each of several targets.
        support: Every column of the chosen groups, sorted.
        objective: The objective at `coef`, with the penalty.
        lower_bound: No allowed subset has a lower objective.
        gap: (objective − lower_bound) / objective; 0 if they differ only by rounding.
        status: Why the search ended.
        nodes, seconds: The work done.
        alternatives: The `n_best` − 1 runners-up, best first.
        proof: The evidence for the bound, if it was asked for.
        intercept: 0 unless one was asked for. It is an array where there is one for each class,
            each cut between grades, or each target.
        separating: The columns that separate the rows, wholly or in part. Their coefficients are
            then large and arbitrary, and a ridge is the cure.
        theta: For "negbin", the θ that the bound is for.
    """

    coef: Floats = field(repr=False)
    support: Indices
    objective: float
    lower_bound: float
    gap: float
    status: Status
    nodes: int
    seconds: float
    alternatives: tuple[Alternative, ...] = ()
    proof: Proof | None = field(default=None, repr=False)
    intercept: Any = 0.0  # an array, where there is one for each class or each cut between grades
    separating: tuple[int, ...] = ()
    theta: float | None = None  # the shape that the bound is for, under a loss that has one


def require_subset(result: Result) -> Result:
    """The result, unless its search found no allowed subset."""
    if result.objective < np.inf:
        return result
    if result.status is Status.INFEASIBLE:
        raise InfeasibleError(
            "the problem is infeasible: no allowed subset can meet the bounds and the constraints "
            "with coefficients of any reasonable size; "
            "allow more columns, or loosen them"
        )
    raise InfeasibleError(
        f"the search stopped ({result.status}) before it had found any subset that meets the "
        "bounds and the constraints; there may still be one",
        result.status,
    )


def relative_gap(objective: float, lower_bound: float, slack: float) -> float:
    """(f − bound) / f, or 0 within `slack`: what rounding alone could leave of a perfect fit."""
    if objective == np.inf:
        return np.inf
    difference = objective - lower_bound
    return difference / objective if difference > max(slack, ROUNDING_GAP * objective) else 0.0
