"""What is asked for, and what comes back."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import loss_named
from exactsubset.problem import Problem, check_nonnegative
from exactsubset.problem.data import Data
from exactsubset.problem.hierarchy import reduce_by_parents
from exactsubset.problem.huge_cells import Cell
from exactsubset.problem.preparing import Prepared, prepare
from exactsubset.problem.rules import make_rules
from exactsubset.result import FrozenArrays, Result


@dataclass(frozen=True)
class Specification:
    """The model, apart from its size. Fits minimise the weighted deviance + alpha·‖β‖².

    With `scale`, alpha applies to the coefficients of centred columns of unit length. `counts` is
    that of `prepare`, and the family and the rules are those of `solve`.
    """

    alpha: float = 0.0
    intercept: bool = True
    scale: bool = False
    include: Sequence[int] | None = None
    exclude: Sequence[int] | None = None
    groups: Sequence[Hashable] | None = None
    counts: bool | None = None
    family: str = "gaussian"
    costs: ArrayLike | None = None
    budget: float | None = None
    requires: Sequence[tuple[int, int]] = ()
    at_most: Sequence[tuple[Sequence[int], int]] = ()
    signs: ArrayLike | None = None

    def prepare(self, data: Data) -> Prepared:
        loss = loss_named(self.family)
        prepared = prepare(
            data, loss, intercept=self.intercept, scale=self.scale, counts=self.counts
        )
        if self.requires and loss.is_quadratic and not self.alpha:
            rules = make_rules(
                len(prepared.lengths), groups=self.groups, requires=self.requires, signs=self.signs
            )
            return reduce_by_parents(prepared, rules)
        return prepared

    def problem(self, prepared: Prepared, k: int | None) -> Problem:
        """The problem that the solver is given, and that a proof is about."""
        rules = make_rules(
            prepared.X.shape[1],
            k,
            include=self.include,
            exclude=self.exclude,
            groups=self.groups,
            costs=self.costs,
            budget=self.budget,
            requires=self.requires,
            at_most=self.at_most,
            signs=self.signs,
        )
        return Problem(prepared, check_nonnegative("alpha", self.alpha), rules)


@dataclass(frozen=True, eq=False)
class RunnerUp(FrozenArrays):
    """Another subset of the chosen size, with its fit in the data's own units."""

    support: Indices
    coef: Floats = field(repr=False)
    intercept: float
    objective: float
    rss: float
    r2: float
    score: float | None = None
    separating: tuple[int, ...] = ()

    @property
    def deviance(self) -> float:
        return self.rss


@dataclass(frozen=True, eq=False)
class Model(FrozenArrays):
    """The best subset found of one size, with its fit in the data's own units.

    Attributes:
        k: The size, in groups.
        support: The columns, sorted.
        rss: The deviance, which for least squares is the weighted RSS. It has no ridge penalty.
        r2: 1 − rss / (that of the empty model).
        n_parameters: The independent coefficients, the intercept among them.
        result: The search's own result, on the transformed data.
        score: The criterion's value or the mean CV error; None for a size that was given.
        ruled_out: Whether the bounds show that this size cannot win.
        separating: The columns that separate the rows, wholly or in part.
    """

    k: int
    support: Indices
    coef: Floats = field(repr=False)
    intercept: float
    rss: float
    r2: float
    n_parameters: int
    result: Result = field(repr=False)
    score: float | None = None
    ruled_out: bool = False
    separating: tuple[int, ...] = ()

    @property
    def deviance(self) -> float:
        return self.rss


@dataclass(frozen=True, eq=False)
class CrossValidation(FrozenArrays):
    """Held-out errors. A cell that was not computed is NaN.

    Attributes:
        fold_errors: By alpha, size and fold.
        errors: Their means over the folds, by alpha and size.
        standard_errors: The standard errors of those means.
        gap: The largest gap that any search within a fold was left with.
        proved: Whether every search within every fold is optimal.
        measure: "mse", "log_loss", "deviance" (its mean), or "score" for the caller's own.
    """

    alphas: tuple[float, ...]
    fold_errors: Floats
    errors: Floats
    standard_errors: Floats
    gap: float
    proved: bool
    measure: str = "mse"


@dataclass(frozen=True, eq=False)
class Selection:
    """A chosen model, and how it was chosen.

    Attributes:
        sizes: The model of each size from 0 up; None where `include` does not fit. Empty when
            the size was given.
        method: "fixed", "cv", or the criterion's name.
        alpha: The ridge penalty of the models.
        proved: No allowed subset has a better criterion. For a given size: none fits better.
            Under CV: every search, in the folds too, is optimal.
        score_bound: No allowed subset has a better criterion than this.
        dependent: The columns taken as combinations, each with those that span it, if known.
        interrupted: Ctrl-C cut the work short, or else `workers_lost` did.
        crowded: There are too few rows for the columns for BIC, AIC, Cp or adjusted R² to hold.
        at_k_max: The largest size tried won, and there are larger ones.
        runners_up: The next best subsets of the chosen size, in order. They are proved when
            `model.result.status` is `optimal`.
        problem: What the solver was given for `model`; `model.result.proof` is about it.
    """

    model: Model
    sizes: tuple[Model | None, ...] = field(repr=False)
    method: str
    alpha: float
    proved: bool
    interrupted: bool
    prepared: Prepared = field(repr=False)
    problem: Problem = field(repr=False)
    runners_up: tuple[RunnerUp, ...] = ()
    score_bound: float | None = None
    workers_lost: bool = False
    crowded: bool = False
    at_k_max: bool = False
    cross_validation: CrossValidation | None = field(default=None, repr=False)
    dependent: dict[int, tuple[int, ...]] = field(default_factory=dict)

    @property
    def family(self) -> str:
        return self.prepared.loss.name

    @property
    def huge_cell(self) -> Cell | None:
        """One in the model's columns; or in any, where it may be why there is no proof."""
        every = np.arange(self.problem.X.shape[1])
        return self.prepared.huge_cell(self.model.support if self.proved else every)

    @property
    def units(self) -> tuple[int, ...]:
        """The model's groups, numbered in the order of their first columns."""
        return tuple(sorted(set(self.problem.rules.unit_of[self.model.support].tolist())))
