"""Random problems with a known sparse signal."""

from collections.abc import Sequence

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.problem import check_count, check_nonnegative


def gaussian_ensemble(
    n: int,
    p: int,
    k: int,
    *,
    noise: float = 1.0,
    magnitude: float = 1.0,
    seed: int | Sequence[int] | np.random.Generator | None = None,
) -> tuple[Floats, Floats, Floats]:
    """X, y and the true coefficients β, with y = Xβ + ε.

    X has n rows and p columns of independent standard normal entries. β is ±`magnitude`, with
    either sign equally likely, in k random places. ε is normal with standard deviation `noise`.
    """
    n, p, k = check_count("n", n, minimum=1), check_count("p", p, minimum=1), check_count("k", k)
    noise, magnitude = check_nonnegative("noise", noise), check_nonnegative("magnitude", magnitude)
    if k > p:
        raise ValueError(f"k must be at most p = {p}, but is {k}")
    random = np.random.default_rng(seed)
    X = random.standard_normal((n, p))
    coef = np.zeros(p)
    coef[random.choice(p, k, replace=False)] = magnitude * random.choice([-1.0, 1.0], k)
    return X, X @ coef + noise * random.standard_normal(n), coef
