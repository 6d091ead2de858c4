"""A family, with the kernels that nearly all of its problems call. Others wait for their call."""

from exactsubset.losses import Loss
from exactsubset.numerics import double_double, null_space
from exactsubset.numerics.precompiling import load_together
from exactsubset.search.family import Family
from exactsubset.search.heuristics.swaps import search_swaps
from exactsubset.search.presolve.near_dependence import find_twins


def load_family(loss: Loss, constrained: bool = False) -> type[Family]:
    if not loss.is_quadratic:
        return _load_likelihood()
    return _load_constrained() if constrained else _load_least_squares()


def _load_constrained() -> type[Family]:
    from exactsubset.numerics.active_set import solve_within
    from exactsubset.search.squares.constrained import kernel, relaxation
    from exactsubset.search.squares.constrained.family import ConstrainedSquares

    load_together([kernel.search], [relaxation.relax], [solve_within])
    return ConstrainedSquares


def _load_least_squares() -> type[Family]:
    from exactsubset.search.squares.family import LeastSquares
    from exactsubset.search.squares.rss import elimination, enumeration, estimate, kernel, steps

    load_together(
        [kernel.run, estimate.estimate_ticks],
        [search_swaps],
        [steps.rebase, null_space.find_spare],
        [double_double.reflect, double_double.solve_last, double_double.subtract_columns],
        [elimination.project_out, elimination.prepare_forward],
        [find_twins, enumeration.enumeration_ticks],
    )
    return LeastSquares


def _load_likelihood() -> type[Family]:
    from exactsubset.likelihood import newton
    from exactsubset.search.glm import kernel
    from exactsubset.search.glm.family import Likelihood

    load_together([kernel.search], [newton.fit], [search_swaps])
    return Likelihood
