"""What `relax` and `certify` return."""

from dataclasses import dataclass, field
from enum import StrEnum

from exactsubset.arrays import Floats, Indices
from exactsubset.result import FrozenArrays


class RelaxationStatus(StrEnum):
    """Why `relax` ended. The lower bound is true in every case."""

    CONVERGED = "converged"
    TIME_LIMIT = "time_limit"
    ITERATION_LIMIT = "iteration_limit"
    INTERRUPTED = "interrupted"
    NUMERICAL_LIMIT = "numerical_limit"


@dataclass(frozen=True, eq=False)
class Relaxation(FrozenArrays):
    """A relaxation's optimal value lies between `lower_bound` and `value`.

    Attributes:
        method, solver, iterations, seconds: What ran, and the work done.
        status: Why it ended.
        lower_bound: No subset of k columns has a smaller objective, with any penalty in it.
        value: The relaxation's objective at the feasible point `coef`, `z` and `factor`.
        gap: (value − lower_bound) / value.
        support: The best rounding to k columns, sorted.
        objective: The objective of its fit, which has `support_coef` and `intercept`.
        support_gap: (objective − lower_bound) / objective.
        factor: For DCL, the matrix U with B = UUᵀ. Its first column is `coef`.
        tau, lam, t, d: For least squares, a feasible point (τ, λ, t, d) of the dual. Its value,
            ½(yᵀy − τ − k(λ − 2·penalty)), is `lower_bound` before the allowance for rounding. For
            PWG, d is at most ρ. None when k = 0.
    """

    method: str
    solver: str
    status: RelaxationStatus
    lower_bound: float
    value: float
    gap: float
    support: Indices
    objective: float
    support_gap: float
    iterations: int
    seconds: float
    coef: Floats = field(repr=False)
    z: Floats = field(repr=False)
    support_coef: Floats = field(repr=False)
    factor: Floats | None = field(default=None, repr=False)
    tau: float | None = field(default=None, repr=False)
    lam: float | None = field(default=None, repr=False)
    t: Floats | None = field(default=None, repr=False)
    d: Floats | None = field(default=None, repr=False)
    intercept: float = 0.0

    @property
    def converged(self) -> bool:
        """Whether `gap` is within the tolerance asked for."""
        return self.status is RelaxationStatus.CONVERGED


@dataclass(frozen=True, eq=False)
class Certificate(FrozenArrays):
    """Whether a relaxation, with k the size of the support, is solved by the fit on that support.

    Attributes:
        method, support: What was tested.
        exact: True only if that is established, which proves the support optimal. The object is
            true or false by it.
        decided: False if float64 could establish neither answer; `exact` is then False.
        reason: The answer's cause, in words.
        columns: The columns that `reason` is about, if it is about some.
        objective: The objective of the fit, which has `coef` and `intercept`.
        lower_bound: If exact, the bound that the multipliers prove, allowing for rounding.
        lam: If exact, the λ of Theorem 1 for PWG. For DCL, the λ̃ = ρλ of Theorem 2, or λ if ρ = 0.
        d: If exact, for DCL, the d̃ = d/ρ of Theorem 2, or d if ρ = 0.
        interval: If the answer is no, the range that `lam` would have to lie in: that of Theorem 1,
            or the one from which the bisection starts. It is empty if its first end is the larger.
        least_f, least_at: If the answer is no, for DCL on up to 1,000 columns, the least value of
            the note's f(λ), which a certificate needs to be at most 0, and the λ that has it.
    """

    method: str
    exact: bool
    decided: bool
    reason: str
    support: Indices
    objective: float
    coef: Floats = field(repr=False)
    columns: tuple[int, ...] = ()
    lower_bound: float | None = None
    lam: float | None = None
    d: Floats | None = field(default=None, repr=False)
    intercept: float = 0.0
    interval: tuple[float, float] | None = None
    least_f: float | None = None
    least_at: float | None = None

    def __bool__(self) -> bool:
        return self.exact
