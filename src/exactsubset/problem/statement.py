"""The whole problem: the data and how a subset fits them, its price, and the rules."""

from dataclasses import dataclass, replace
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
from exactsubset.problem.rules import Rules, make_rules


class Uncentred(NamedTuple):
    """The caller's data, where a problem holds them centred to take out an intercept."""

    X: Floats
    y: Floats
    means: Floats  # of the columns of [X y]


@dataclass(frozen=True, eq=False)
class Problem:
    """Minimise the fit, ½‖y − Xβ‖² + ½ρ‖β‖², with its price, over the subsets that `rules` allow.

    The price is a criterion, or else `penalty` times the subset's cost. X and y may be the caller's
    memory, and are read-only.
    """

    X: Floats
    y: Floats
    rho: float
    resolution: Floats  # for each column of [X y], how far rounding may have moved it
    rules: Rules
    penalty: float = 0.0
    criterion: Criterion | None = None
    uncentred: Uncentred | None = None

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
    rho: float = 0.0,
    intercept: bool = False,
    penalty: float = 0.0,
    resolution: float | Floats = RESOLUTION,
    **rules: Any,
) -> Problem:
    """Check the arguments, and raise `ValueError` or `TypeError` naming what is wrong."""
    rho, penalty = check_nonnegative("rho", rho), check_nonnegative("penalty", penalty)
    matrix, response = check_data(X, y)
    allowed, uncentred = make_rules(matrix.shape[1], k, **rules), None
    if penalty and not penalty * float(allowed.costs.sum()) < 1e300:
        raise ValueError("the penalty times the costs is too large for float64; rescale them")
    if check_flag("intercept", intercept):
        columns = by_column(matrix, response)
        uncentred = Uncentred(matrix, response, centre(columns, None))
        resolution = resolutions(uncentred.means, lengths_of(columns), len(response))
        matrix, response = check_data(columns[:-1].T, columns[-1])
    resolution = np.broadcast_to(resolution, matrix.shape[1] + 1)
    return Problem(matrix, response, rho, resolution, allowed, penalty, uncentred=uncentred)
