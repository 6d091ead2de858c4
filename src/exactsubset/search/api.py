"""The public entry points of the search."""

import math
import warnings
from collections.abc import Callable, Hashable, Iterable
from inspect import signature
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from exactsubset.losses import LEAST_SQUARES
from exactsubset.problem import Problem, check_count, check_flag, make_problem
from exactsubset.problem.data import make_rows
from exactsubset.problem.quadratic import Quadratic
from exactsubset.result import Progress, Result, Status, require_subset
from exactsubset.search.quadratic import solve_quadratic_problem
from exactsubset.search.settings import Settings
from exactsubset.search.solving import solve_problem, solve_sizes
from exactsubset.search.targets import Targets


def solve(
    X: ArrayLike,
    y: ArrayLike,
    k: int | None = None,
    *,
    family: str = LEAST_SQUARES.name,
    rho: float = 0.0,
    intercept: bool = False,
    penalty: float = 0.0,
    costs: ArrayLike | None = None,
    budget: float | None = None,
    requires: Iterable[tuple[int, int]] = (),
    at_most: Iterable[tuple[Iterable[int], int]] = (),
    signs: ArrayLike | None = None,
    bounds: Any = None,
    constraints: Any = None,
    same_columns: bool = True,
    start: Iterable[int] | None = None,
    gap: float = 1e-6,
    time_limit: float | None = None,
    node_limit: int | None = None,
    include: Iterable[int] = (),
    exclude: Iterable[int] = (),
    groups: Iterable[Hashable] | None = None,
    n_best: int = 1,
    proof: bool = False,
    n_jobs: int | None = 1,
    cluster: Any = None,
    callback: Callable[[Progress], object] | None = None,
) -> Result:
    """Minimise ½·deviance + ½ρ‖β‖² + penalty · cost over subsets, and bound the minimum.

    X and y are used as given, with no scaling. A limit or Ctrl-C returns the best subset so far
    with a true lower bound.

    Args:
        X: The columns to choose from, with a row for each case.
        y: The target. For least squares it may have a column for each of several, whose fits are
            added; `coef` then has a row for each, and `support` the columns that any of them uses.
        k: The most columns, or groups, in the subset. None is no limit.
        family: "gaussian", whose deviance is ‖y − Xβ‖²; "binomial" for 0 and 1; "poisson" or
            "negbin" for counts; "gamma"; "multinomial" or "ordinal" for codes from 0; or "cox"
            for columns of times and statuses.
        rho: The ridge penalty ρ.
        intercept: Whether to fit one. It has no ridge and no cost, and does not count toward k.
        penalty: What each unit of cost adds to the objective.
        costs: A number of at least 0 for each column, 1 by default. A subset's cost is their sum,
            over all the columns of its groups, included ones too.
        budget: The most that a subset may cost.
        requires: Pairs (a, b): column a may be in the subset only if column b is.
        at_most: Pairs (columns, n): at most n of these columns, or of their groups, may be in.
        signs: For each column, -1 or 1 for a coefficient that is at most or at least 0, or else 0.
        bounds: For least squares, (low, high): two numbers, or two arrays. A column of the subset
            has a coefficient between them, and any other has 0. So (0.05, 0.2) means "not at all,
            or from 0.05 to 0.2".
        constraints: For least squares, a `scipy.optimize.LinearConstraint` on `coef.ravel()`, or a
            list of them. Each is met to 1e-9 of the sum of the sizes of its terms.
        same_columns: With several targets, one subset for all; or, if false, k coefficients in all.
        start: The columns of a subset to begin from. It cannot change what is proved.
        gap: The search is `optimal` once (objective − lower bound) / objective is at most this.
        time_limit: Seconds, not counting the one-time compilation.
        node_limit: The most nodes to visit.
        include: Columns that must be in the subset. They count toward k.
        exclude: Columns that must not be. Both take a column's whole group along.
        groups: A label for each column. Columns with one label enter together and count once.
        n_best: How many subsets to rank; all but the first are the result's `alternatives`.
            They have exactly k groups, or under a penalty or a budget any allowed size. Otherwise,
            with `requires` or `at_most`, they have the best one's size.
        proof: Whether to keep a proof that `verify` can check.
        n_jobs: Threads; -1 uses every core, and "auto" does so after a second on one. The answer
            does not depend on it.
        cluster: A Dask client or a scheduler's address, to search on its workers.
        callback: Called now and then with a `Progress`.

    Raises:
        InfeasibleError: If no subset meets the bounds and the constraints, or if the search stopped
            before it had found one.
    """
    problem, settings, restore = _stated(**locals())
    return restore(require_subset(solve_problem(problem, settings)))


def path(X: ArrayLike, y: ArrayLike, k_max: int, **options: Any) -> tuple[Result | None, ...]:
    """The result of `solve` for each size from 0 to `k_max`, with work shared between sizes.

    Takes the options of `solve`. The limits cover the whole path. A size too small to hold the
    included columns, or to meet the constraints, has no subset, and its entry is None. So is that
    of a size whose search stopped before it had found one, with a warning.

    Raises:
        InfeasibleError: If no size has a subset.
    """
    k_max = check_count("k_max", k_max)
    _check_names("path", options, but={"k"})
    problem, settings, restore = _stated(X=X, y=y, k=k_max, **options)
    results = solve_sizes(problem, settings)
    assert results[-1] is not None
    require_subset(results[-1])
    empty = {k: one for k, one in enumerate(results) if one and one.objective == math.inf}
    if stopped := [k for k, one in empty.items() if one.status is not Status.INFEASIBLE]:
        message = f"the search stopped before it had found an allowed subset for k in {stopped}"
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return tuple(one and (None if k in empty else restore(one)) for k, one in enumerate(results))


def solve_quadratic(Q: ArrayLike, c: ArrayLike, k: int | None = None, **options: Any) -> Result:
    """Minimise ½βᵀQβ − cᵀβ + ½ρ‖β‖² + penalty · cost over subsets, and bound the minimum.

    The objective may be negative, so the gap is (objective − lower bound) divided by the larger of
    the objective's size and its quadratic part. `verify(Q, c, proof)` checks a proof.

    Args:
        Q: A symmetric, positive semidefinite matrix, such as a covariance. It may be singular.
        c: A number for each of its columns.
        k: The most columns, or groups, in the subset. None is no limit.
        **options: Those of `solve`, but for `family`, `intercept` and `same_columns`.

    Raises:
        InfeasibleError: As for `solve`.
        ValueError: If Q is not symmetric and positive semidefinite, or there is no minimum.
    """
    _check_names("solve_quadratic", options, but={"family", "intercept", "same_columns"})
    quadratic = Quadratic(Q, c)
    problem, settings, _ = _stated(X=np.ones((1, len(quadratic.c))), y=[0.0], k=k, **options)
    return solve_quadratic_problem(quadratic, problem, settings)


def _check_names(function: str, options: dict[str, Any], but: set[str]) -> None:
    for name in options.keys() - (signature(solve).parameters.keys() - but - {"X", "y"}):
        raise TypeError(f"{function}() got an unexpected keyword argument {name!r}")


def _stated(
    X: ArrayLike, y: Any, k: int | None, same_columns: bool = True, **options: Any
) -> tuple[Problem, Settings, Callable[[Result], Result]]:
    """The options of `solve`, checked: what is solved, how, and the way back from its result."""
    names = options.keys() & signature(Settings).parameters.keys()
    settings = Settings(**{name: options.pop(name) for name in names})
    check_flag("same_columns", same_columns)
    if options.get("family", LEAST_SQUARES.name) == LEAST_SQUARES.name and _has_columns(y):
        options.pop("family", None)
        targets = Targets(make_rows(X, y), k, same_columns=same_columns, **options)
        return targets.problem, targets.reporting(settings), targets.restore
    return make_problem(X, y, k, **options), settings, lambda result: result


def _has_columns(y: Any) -> bool:
    try:
        return np.ndim(y) == 2 and np.shape(y)[1] > 1
    except ValueError:  # it is ragged, which the checks of the data will say
        return False
