"""The public entry points of the search."""

from collections.abc import Callable, Hashable, Iterable
from inspect import signature
from typing import Any

from numpy.typing import ArrayLike

from exactsubset.losses import LEAST_SQUARES
from exactsubset.problem import Problem, check_count, make_problem
from exactsubset.result import Progress, Result
from exactsubset.search.settings import Settings
from exactsubset.search.solving import solve_problem, solve_sizes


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
        k: The most columns, or groups, in the subset. None is no limit.
        family: "gaussian", whose deviance is ‖y − Xβ‖²; "binomial" for 0 and 1; or "poisson".
        rho: The ridge penalty ρ.
        intercept: Whether to fit one. It has no ridge and no cost, and does not count toward k.
        penalty: What each unit of cost adds to the objective.
        costs: A number of at least 0 for each column, 1 by default. A subset's cost is their sum.
        budget: The most that a subset may cost.
        requires: Pairs (a, b): column a may be in the subset only if column b is.
        at_most: Pairs (columns, n): at most n of these columns, or of their groups, may be in.
        signs: For each column, -1 or 1 for a coefficient that is at most or at least 0, or else 0.
        start: The columns of a subset to begin from. It cannot change what is proved.
        gap: The search is `optimal` once (objective − lower bound) / objective is at most this.
        time_limit: Seconds, not counting the one-time compilation.
        node_limit: The most nodes to visit.
        include: Columns that must be in the subset. They count toward k.
        exclude: Columns that must not be.
        groups: A label for each column. Columns with one label enter together and count once.
        n_best: How many subsets to rank; all but the first are the result's `alternatives`.
        proof: Whether to keep a proof that `verify` can check.
        n_jobs: Threads; -1 uses every core. The answer does not depend on it.
        cluster: A Dask client or a scheduler's address, to search on its workers.
        callback: Called now and then with a `Progress`.
    """
    return solve_problem(*_stated(**locals()))


def path(X: ArrayLike, y: ArrayLike, k_max: int, **options: Any) -> tuple[Result | None, ...]:
    """The result of `solve` for each size from 0 to `k_max`, with work shared between sizes.

    Takes the options of `solve`. The limits cover the whole path. A size too small to hold the
    included columns has no subset, and its entry is None.
    """
    k_max = check_count("k_max", k_max)
    for name in options.keys() - signature(solve).parameters.keys() | options.keys() & {"k"}:
        raise TypeError(f"path() got an unexpected keyword argument {name!r}")
    return solve_sizes(*_stated(X=X, y=y, k=k_max, **options))


def _stated(**options: Any) -> tuple[Problem, Settings]:
    """The options of `solve`, checked and parted into what is solved and how."""
    names = options.keys() & signature(Settings).parameters.keys()
    settings = Settings(**{name: options.pop(name) for name in names})
    return make_problem(**options), settings
