"""The whole problem: the data and how a subset fits them, its price, and the rules."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.problem.centring import by_column, centre, lengths_of, resolutions
from exactsubset.problem.checks import (
    RESOLUTION,
    Floats,
    check_data,
    check_flag,
    check_nonnegative,
)
from exactsubset.problem.criteria import Criterion
from exactsubset.problem.losses import LOSSES, check_family
from exactsubset.problem.rules import Rules, make_rules

_MOST_FACTORED = 2000  # columns
_CLEARLY_INDEPENDENT = 1e-12


class Uncentred(NamedTuple):
    """The caller's data, where a problem holds them centred to take out an intercept."""

    X: Floats
    y: Floats
    means: Floats  # taken from the columns of [X y]


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the fit, ½·deviance + ½ρ‖β‖², with its price, over the subsets that `rules` allow.

    The price is a criterion, or else `penalty` times the subset's cost. X and y may be the caller's
    memory, and are read-only. Least squares has its weights in X and y, and needs no offset.
    """

    X: Floats
    y: Floats
    rho: float
    resolution: Floats  # for each column of [X y], how far rounding may have moved it
    rules: Rules
    penalty: float = 0.0
    criterion: Criterion | None = None
    uncentred: Uncentred | None = None
    family: str = "gaussian"
    weights: Floats | None = None
    offset: Floats | None = None

    @cached_property
    def has_no_idle_units(self) -> bool:
        """Whether it is clear that each unit that a subset may need adds to its rank."""
        rules, lengths = self.rules, lengths_of(self.X.T)
        if not np.bincount(rules.unit_of, lengths > 0)[rules.logic.parents].all():
            return False
        live = np.flatnonzero((lengths > 0) & ~np.isin(rules.unit_of, rules.excluded))
        if self.rho or not 0 < len(live) <= min(len(self.y), _MOST_FACTORED):
            return bool(self.rho)
        scaled = self.X[:, live] / lengths[live]
        rounding = 2.0**-50 * len(live) * (len(self.y) + len(live))
        return bool(np.linalg.eigvalsh(scaled.T @ scaled)[0] > _CLEARLY_INDEPENDENT + rounding)

    def with_size(self, k: int | None) -> "Problem":
        return replace(self, rules=replace(self.rules, k=k))

    def intercept_of(self, coef: Floats) -> float:
        if self.uncentred is None:
            return 0.0
        means = self.uncentred.means
        return float(means[-1] - means[:-1] @ coef)


def make_problem(
    X: ArrayLike,
    y: ArrayLike,
    k: int | None,
    *,
    family: str = "gaussian",
    weights: ArrayLike | None = None,
    offset: ArrayLike | None = None,
    rho: float = 0.0,
    intercept: bool = False,
    penalty: float = 0.0,
    resolution: float | Floats = RESOLUTION,
    **rules: Any,
) -> Problem:
    """Check the arguments, and raise `ValueError` or `TypeError` naming what is wrong."""
    rho, penalty = check_nonnegative("rho", rho), check_nonnegative("penalty", penalty)
    matrix, response = check_data(X, y)
    if check_family(family) in LOSSES:
        LOSSES[family].check(response)
    elif weights is not None or offset is not None:
        raise ValueError("least squares takes its weights and its offset in X and y")
    row_weights, offsets = (_by_row(v, response) for v in (weights, offset))
    if row_weights is not None and not row_weights.min() > 0:
        raise ValueError(f"the weight of row {row_weights.argmin()} is not positive")
    allowed, uncentred = make_rules(matrix.shape[1], k, **rules), None
    if penalty and not penalty * float(allowed.costs.sum()) < 1e300:
        raise ValueError("the penalty times the costs is too large for float64; rescale them")
    if check_flag("intercept", intercept):
        columns = by_column(matrix, response)
        uncentred = Uncentred(matrix, response, centre(columns, None))
        if family in LOSSES:  # centring X only changes what the intercept means
            columns[-1], uncentred.means[-1] = response, 0.0
        resolution = resolutions(uncentred.means, lengths_of(columns), len(response))
        matrix, response = check_data(columns[:-1].T, columns[-1])
    resolution = np.broadcast_to(resolution, matrix.shape[1] + 1)
    return Problem(
        matrix, response, rho, resolution, allowed, penalty, None, uncentred,
        family, row_weights, offsets,
    )  # fmt: skip


def _by_row(values: ArrayLike | None, y: Floats) -> Floats | None:
    if values is None:
        return None
    checked = np.array(values, dtype=np.float64)
    if checked.shape != y.shape or not np.isfinite(checked).all():
        raise ValueError("weights and offsets must be one finite number for each row")
    return checked
