"""One point of the study's grid: what fixes its trials, and what they showed."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from exactsubset.problem import check_count, check_nonnegative


class Conditions(NamedTuple):
    """Everything that a cell's counts depend on."""

    p: int
    rho_over_sqrt_n: float
    alpha: float
    trials: int
    noise: float
    seed: int
    theorem3: bool
    node_limit: int | None  # None if the exact optimum is not sought

    @property
    def k(self) -> int:
        return math.isqrt(self.p - 1) + 1

    @property
    def n(self) -> int:
        return math.ceil(self.alpha * self.k * math.log(self.p - self.k))


class Counts(NamedTuple):
    """Numbers of trials."""

    pwg: int
    dcl: int
    optimum: int
    undecided: int


@dataclass(frozen=True)
class RecoveryCell:
    """The shares of trials, at one point of the grid, in which the true support was recovered.

    Attributes:
        pwg, dcl: The relaxation has a certificate for the true support.
        optimum: The true support was proved to be the exact optimum. None unless asked for.
        undecided: The solver neither proved that nor found a better support.
    """

    p: int
    rho_over_sqrt_n: float
    alpha: float
    trials: int
    n: int
    k: int
    pwg: float
    dcl: float
    optimum: float | None = None
    undecided: float | None = None


def make_cell(at: Conditions, counts: Counts) -> RecoveryCell:
    pwg, dcl, optimum, undecided = (count / at.trials for count in counts)
    cell = RecoveryCell(at.p, at.rho_over_sqrt_n, at.alpha, at.trials, at.n, at.k, pwg, dcl)
    return cell if at.node_limit is None else replace(cell, optimum=optimum, undecided=undecided)


def make_grid(p: Any, rho: Any, alpha: Any, **common: Any) -> list[Conditions]:
    """Check the three axes, and return their cells in order."""
    sizes = sorted({check_count("p", value, minimum=1) for value in _listed("p", p)})
    ridges, ratios = _positive("rho", rho), _positive("alpha", alpha)
    grid = [Conditions(size, r, a, **common) for size in sizes for r in ridges for a in ratios]
    for at in grid:
        if at.k >= at.p - 1:
            raise ValueError(
                f"p = {at.p} is too small: k = ⌈√p⌉ = {at.k} must be less than p − 1, or "
                "n = ⌈αk log(p − k)⌉ leaves no rows; use p of at least 4"
            )
        if at.alpha * at.k * math.log(at.p - at.k) * at.p > 2e9:
            raise ValueError(
                f"p = {at.p} with alpha = {at.alpha:g} makes each X larger than 16 GB; "
                "use a smaller p or alpha"
            )
    return grid


def _listed(name: str, values: Any) -> list[Any]:
    several = isinstance(values, Iterable) and not isinstance(values, str)
    if not (listed := list(values) if several else [values]):
        raise ValueError(f"{name} is empty; give at least one value")
    return listed


def _positive(name: str, values: Any) -> list[float]:
    checked = sorted({check_nonnegative(name, value) for value in _listed(name, values)})
    if checked[0] == 0:
        cause = "PWG needs a ridge" if name == "rho" else "there would be no rows"
        raise ValueError(f"{name} must be above 0, or {cause}")
    return checked
