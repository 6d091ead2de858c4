"""The whole problem: the data with their loss, the price, and the rules."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.arrays import Floats, Mask
from exactsubset.losses import LEAST_SQUARES, Loss, loss_named
from exactsubset.problem.checks import check_columns, check_flag, check_nonnegative
from exactsubset.problem.criteria import CRITERIA, Criterion
from exactsubset.problem.data import make_rows
from exactsubset.problem.preparing import Prepared, prepare
from exactsubset.problem.region import Region
from exactsubset.problem.rules import Rules, make_rules


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the fit, ½·deviance + ½ρ‖β‖², with its price, over the subsets that `rules` allow.

    The price is a criterion, or else `penalty` times the subset's cost. β is for the prepared X.

    Attributes:
        start: The columns of a subset that the search tries first.
        linear: For a quadratic that no rows can give, e in a further term −eᵀβ of the fit. A fit
            below 0 then counts as 0.
    """

    prepared: Prepared
    rho: float
    rules: Rules
    penalty: float = 0.0
    criterion: Criterion | None = None
    start: tuple[int, ...] = ()
    linear: Floats | None = None

    def __post_init__(self) -> None:
        if self.rules.region is not None and not self.loss.is_quadratic:
            raise ValueError(
                f"bounds and constraints are for least squares, not {self.loss.name}, "
                "where a coefficient can only be given a sign"
            )
        if self.penalty and not self.penalty * float(self.rules.costs.sum()) < 1e300:
            raise ValueError("the penalty times the costs is too large for float64; rescale them")
        if self.rules.signs is not None and not self.loss.takes_signs:
            raise ValueError(
                f"signs have no meaning under {self.loss.name}, where a column has a coefficient "
                "in each class"
            )
        if self.criterion and self.criterion.name in ("cp", "adjr2") and not self.loss.is_quadratic:
            name = CRITERIA[self.criterion.name]
            raise ValueError(f"{name} is for least squares; use bic, aic, aicc or ebic")

    @property
    def X(self) -> Floats:
        return self.prepared.X

    @property
    def y(self) -> Floats:
        return self.prepared.y

    @property
    def loss(self) -> Loss:
        return self.prepared.loss

    @cached_property
    def region(self) -> Region:
        """With the signs, for the coefficients of the prepared X."""
        region = self.rules.region or Region.everywhere(self.X.shape[1])
        return region.with_signs(self.rules.signs).times(self.prepared.divisors)

    @property
    def may_exceed_empty(self) -> bool:
        """Whether the best subset may fit worse than β = 0, or gain more than all of that fit."""
        return self.rules.region is not None or self.linear is not None

    @cached_property
    def needed_constants(self) -> Mask:
        """The columns of zeros whose coefficients matter all the same, such as cash."""
        needed = np.zeros(self.X.shape[1], dtype=bool) if self.linear is None else self.linear != 0
        if self.rules.region is not None:
            needed |= self.rules.region.matrix.any(axis=0)
        return needed & (self.prepared.lengths == 0) if needed.any() else needed

    @cached_property
    def has_no_idle_units(self) -> bool:
        """Whether it is clear that each unit that a subset may need adds to its rank."""
        rules, nonzero = self.rules, self.prepared.lengths > 0
        if self.needed_constants.any():
            return False
        if not np.bincount(rules.unit_of, nonzero)[rules.logic.parents].all():
            return False
        live = np.flatnonzero(nonzero & ~np.isin(rules.unit_of, rules.excluded))
        return bool(self.rho) or self.prepared.is_clearly_independent(live)

    def counted(self, criterion: Criterion | None, units: Sequence[int], rank: int) -> int:
        """The j of extended BIC, for a subset of this rank. No other criterion has a use for it.

        log C(P, j) falls once j is past P/2. So that a unit which adds nothing to the rank cannot
        gain by that, j then stops at P/2.
        """
        if criterion is None or not criterion.counts_units:
            return 0
        rules, nonzero, half = self.rules, self.prepared.lengths > 0, criterion.n_free // 2
        columns = rules.columns_of(units)
        chosen = np.setdiff1d(rules.unit_of[columns[nonzero[columns]]], rules.included)
        if len(chosen) > half and rank < np.count_nonzero(nonzero[columns]):
            precise = self.prepared.precise(self.rho)
            for unit in chosen[::-1]:
                others = columns[rules.unit_of[columns] != unit]
                if precise.fit(others, often=True).kept.sum() == rank:
                    return half
        return len(chosen)

    def with_loss(self, loss: Loss) -> "Problem":
        """With the same family at another θ."""
        if loss is self.loss:
            return self
        prepared, criterion = replace(self.prepared, loss=loss), self.criterion
        if criterion is not None:
            saturated = loss.saturated(prepared.rows.y, prepared.rows.weights)
            total, floor = max(prepared.total, 2 * criterion.floor), prepared.perfect_fit
            criterion = replace(criterion, total=total, floor=floor, saturated=saturated)
        return replace(self, prepared=prepared, criterion=criterion)

    def with_size(self, k: int | None) -> "Problem":
        return replace(self, rules=replace(self.rules, k=k))


def make_problem(
    X: ArrayLike,
    y: ArrayLike,
    k: int | None,
    *,
    family: str = LEAST_SQUARES.name,
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    rho: float = 0.0,
    intercept: bool = False,
    penalty: float = 0.0,
    start: Iterable[int] | None = None,
    **rules: Any,
) -> Problem:
    """Check the arguments, and raise `ValueError` or `TypeError` naming what is wrong."""
    rho, penalty = check_nonnegative("rho", rho), check_nonnegative("penalty", penalty)
    rows = make_rows(X, y, weights, offset)
    prepared = prepare(rows, loss_named(family), intercept=check_flag("intercept", intercept))
    allowed = make_rules(rows.X.shape[1], k, **rules)
    first = tuple(check_columns("start", start, rows.X.shape[1]).tolist())
    return Problem(prepared, rho, allowed, penalty, start=first)
