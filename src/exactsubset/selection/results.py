"""What a selection returns."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.problem import Problem
from exactsubset.problem.criteria import CRITERIA
from exactsubset.problem.huge_cells import Cell
from exactsubset.problem.preparing import Prepared
from exactsubset.result import FrozenArrays, Result
from exactsubset.selection.specification import Method, Specification


@dataclass(frozen=True, eq=False)
class SubsetFit(FrozenArrays):
    """A subset's fit, in the data's own units.

    Attributes:
        support: The columns, sorted.
        coef: One for each column of X; with several classes, a row of them for each class.
        intercept: A number; or an array, with one for each class or each cut between grades.
        deviance: For least squares, the weighted RSS. Unlike `objective`, it has no ridge penalty.
        r2: 1 − deviance / (that of the empty model).
        n_parameters: The independent coefficients, the intercept among them.
        score: The criterion's value or the mean CV error; None for a size that was given.
        separating: The columns that separate the rows, wholly or in part.
    """

    support: Indices
    coef: Floats = field(repr=False)
    intercept: Any
    objective: float
    deviance: float
    r2: float
    n_parameters: int
    score: float | None
    separating: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class BestOfSize(SubsetFit):
    """The best subset found of at most k units, with the search's `result` on the prepared data."""

    k: int
    result: Result = field(repr=False)
    ruled_out: bool = False  # whether the bounds show that this size cannot win


@dataclass(frozen=True, eq=False)
class CrossValidation(FrozenArrays):
    """Held-out errors. A cell that was not computed is NaN.

    Attributes:
        fold_errors: By ridge penalty, size and fold.
        errors: Their means over the folds, by penalty and size.
        standard_errors: The standard errors of those means.
        gap: The largest gap that any search within a fold was left with.
        proved: Whether every search within every fold is optimal.
    """

    rhos: tuple[float, ...]
    fold_errors: Floats
    errors: Floats
    standard_errors: Floats
    gap: float
    proved: bool


@dataclass(frozen=True, eq=False)
class Tuning(FrozenArrays):
    """The held-out errors of forward selection, by which a ridge penalty and a size were chosen.

    Attributes:
        rhos, sizes: Those that were tried, ascending. A size counts a line and its bend as two.
        fold_errors: By ridge penalty, size and fold. A cell that was not tried is NaN.
        errors: Their means over the folds, by penalty and size.
        standard_errors: The standard errors of those means.
        rho, size, error: The penalty and the size that were chosen, and their error.
        ridge_tuned, size_tuned: Whether each was chosen here, and not given.
        common_scale: Columns of two values, such as a category's levels, were scaled as if those
            were equally common. The penalty then shrinks a rare level the most.
        curves_refused: Curves were on offer, and the folds did as well without them.
        cut_short: The time limit or Ctrl-C ended the tuning early.
    """

    rhos: tuple[float, ...]
    sizes: tuple[int, ...]
    fold_errors: Floats
    errors: Floats
    standard_errors: Floats
    rho: float
    size: int
    error: float
    ridge_tuned: bool
    size_tuned: bool
    common_scale: bool
    curves_refused: bool
    cut_short: bool

    @property
    def n_folds(self) -> int:
        return int(self.fold_errors.shape[2])

    @property
    def least_error(self) -> float:
        return float(np.nanmin(self.errors))


@dataclass(frozen=True, eq=False)
class Selection:
    """A chosen model, and how it was chosen.

    Attributes:
        specification, method: What was asked for, with the ridge penalty that was chosen.
        problem: What the solver was given for `model`; `model.result.proof` is about it.
        runners_up: The next best subsets of the chosen size, in order. They are proved when
            `model.result.status` is `optimal`.
        proved: No allowed subset has a better criterion. For a given size: none fits better.
            Under CV: every search, in the folds too, is optimal. Under tuning: the last one is.
        interrupted: Ctrl-C cut the work short, or else `workers_lost` did.
        crowded: There are too few rows for the columns for BIC, AIC, Cp or adjusted R² to hold.
        dependent: The columns taken as combinations, each with those that span it, if known.
        sizes: The model of each size from 0 up; None where the included units do not fit, or
            there was no time. It is empty when the size was given. It may be searched at its first
            use, which a test of its truth is not.
        bends: The units that bend a line into a curve. They do not count in a size.
        at_k_max: The largest size tried won, and there are larger ones.
        score_bound: No allowed subset has a better criterion than this.
    """

    specification: Specification = field(repr=False)
    method: Method = field(repr=False)
    problem: Problem = field(repr=False)
    model: BestOfSize
    runners_up: tuple[SubsetFit, ...]
    proved: bool
    interrupted: bool
    workers_lost: bool
    crowded: bool
    dependent: dict[int, tuple[int, ...]]
    sizes: Sequence[BestOfSize | None] = field(default=(), repr=False)
    at_k_max: bool = False
    score_bound: float | None = None
    cross_validation: CrossValidation | None = field(default=None, repr=False)
    tuning: Tuning | None = field(default=None, repr=False)
    bends: tuple[int, ...] = ()

    @property
    def prepared(self) -> Prepared:
        return self.problem.prepared

    @property
    def rho(self) -> float:
        return self.problem.rho

    @property
    def criterion(self) -> str | None:
        """The key of the criterion that chose the size, if one did."""
        return self.problem.criterion.name if self.problem.criterion else None

    @property
    def score_name(self) -> str:
        """What people call the `score` of the models. A size that was given has none."""
        if self.cross_validation or self.tuning:
            return f"CV error ({self.problem.loss.words.error})"
        return CRITERIA.get(self.criterion or "", "")

    @property
    def huge_cell(self) -> Cell | None:
        """A huge cell in the model's columns; or in any, where it may be why there is no proof."""
        every = np.arange(self.problem.X.shape[1])
        return self.prepared.huge_cell(self.model.support if self.proved else every)

    @property
    def units(self) -> tuple[int, ...]:
        """The model's units, sorted."""
        return tuple(sorted(set(self.problem.rules.unit_of[self.model.support].tolist())))
