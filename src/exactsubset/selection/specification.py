"""What a selection is asked for: the model apart from its size, and how to choose the size."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from numpy.typing import ArrayLike

from exactsubset.arrays import Floats, Indices
from exactsubset.losses import LEAST_SQUARES, Loss
from exactsubset.problem import Problem
from exactsubset.problem.data import Data, Rows
from exactsubset.problem.hierarchy import reduce_by_parents
from exactsubset.problem.preparing import Prepared, Scale, prepare
from exactsubset.problem.rules import Rules

# From held-out rows, their numbers, coefficients and an intercept to an error: lower is better.
Scoring = Callable[[Rows, Indices, Floats, Any], float]


@dataclass(frozen=True)
class Specification:
    """Fits minimise the weighted deviance + ρ‖β‖², over the subsets that `rules` allow.

    With `scale`, ρ applies to the coefficients of centred columns of unit length. `counts` says
    whether a weight stands for so many rows; None goes by the weights' values.
    """

    rules: Rules
    loss: Loss = LEAST_SQUARES
    rho: float = 0.0
    intercept: bool = True
    scale: Scale = False
    counts: bool | None = None
    start: tuple[int, ...] = ()  # the columns of a subset that the search tries first

    def prepare(self, data: Data) -> Prepared:
        prepared = prepare(
            data, self.loss, intercept=self.intercept, scale=self.scale, counts=self.counts
        )
        if len(self.rules.logic.children) and self.loss.is_quadratic and not self.rho:
            return reduce_by_parents(prepared, self.rules)
        return prepared

    def problem(self, data: Data, k: int | None = None) -> Problem:
        """The problem that the solver is given, and that a proof is about."""
        return Problem(self.prepare(data), self.rho, replace(self.rules, k=k), start=self.start)


@dataclass(frozen=True)
class Method:
    """A size is given by `k`, or chosen by cross-validation in `folds`, or else by `criterion`.

    Attributes:
        criterion: A key of `CRITERIA`, or "auto": BIC, or extended BIC where rows are few.
        folds: A number of folds, shuffled by `seed` and stratified as the target asks; or pairs of
            training and held-out rows.
        rhos: The ridge penalties that cross-validation tries in place of the specification's.
        scoring: What cross-validation minimises in place of the loss's own error.
        listed: Whether to offer the table of sizes too. It is searched at its first use.
        brief: Whether that table must cost no more than the choice, and so may end early.
        tuned: Whether to tune the ridge penalty for held-out error, and the size unless `k` gives
            it. `folds` is then optional, and `criterion` and `rhos` play no part.
    """

    k: int | None = None
    k_max: int | None = None
    criterion: str = "auto"
    folds: int | Sequence[tuple[ArrayLike, ArrayLike]] | None = None
    rhos: Sequence[float] = ()
    one_se: bool = False
    seed: int = 0
    scoring: Scoring | None = None
    listed: bool = True
    brief: bool = False
    tuned: bool = False
