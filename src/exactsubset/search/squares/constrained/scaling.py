"""The bounds and the constraints in the search's scaled units. docs/proof-format.md fixes those."""

import math
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.numerics.constrained import ROUNDOFF, Polyhedron
from exactsubset.problem import Problem
from exactsubset.search.presolve.frame import ScaledData

_FAR = 1e8  # times any fit that the bounds and the constraints call for


class Scaled(NamedTuple):
    polyhedron: Polyhedron
    lengths: Floats  # of the columns
    height: float  # which y is divided by
    hopeless: float  # a subset whose fit is bounded by this is taken to have no allowed point


def scale_region(problem: Problem, data: ScaledData) -> Scaled:
    region, lengths = problem.region, data.lengths.copy()
    if not problem.rho and data.nonzero.any():
        lengths[~data.nonzero] = lengths[data.nonzero].max()
    with np.errstate(all="ignore"):
        sizes = np.abs(rows := region.matrix / lengths).max(axis=1)
        rows, limits = rows / sizes[:, None], np.array([region.lower, region.upper]) / sizes
        low, high = region.low * lengths, region.high * lengths
        # How far from 0 the fitted values of one column would have to be.
        gaps, forced = np.maximum(low, -high), problem.rules.columns_of(problem.rules.included)
        needed = np.concatenate([limits[0], -limits[1], gaps[forced]]).max(initial=0.0)
        height = max(data.y_length, 0.1 * needed) or 1.0
        if not (np.isfinite(rows).all() and 1e-140 < height < 1e150):
            if problem.rules.region is not None:
                raise ValueError(
                    "the bounds or the constraints are too far in size from the columns of X "
                    "for float64; rescale them"
                )
            height = data.y_length or 1.0
        linear = (0.0 if problem.linear is None else problem.linear) / (lengths * height)
        low, high, limits = low / height, high / height, limits / height
        low, high = _with_implied_ends(low, high, rows, limits)
    spread = 1 / np.abs(rows[rows != 0]).min(initial=1.0).clip(1e-4) ** 2
    hopeless = _FAR * spread * min(max(gaps.max() / height, 10.0), 1e30) ** 2
    return Scaled(Polyhedron(low, high, rows, limits, linear), lengths, height, float(hopeless))


def _with_implied_ends(
    low: Floats, high: Floats, rows: Floats, limits: Floats
) -> tuple[Floats, Floats]:
    """Weights that are not negative and sum to 1 are at most 1. That gives a singular Q bounds."""
    hull = low.clip(max=0.0), high.clip(min=0.0)
    lowest, highest = np.full(len(low), -np.inf), np.full(len(low), np.inf)
    for row, limit in zip([*rows, *-rows], [*limits[1], *-limits[0]], strict=True):
        least = np.where(row != 0, np.minimum(row * hull[0], row * hull[1]), 0.0).sum()
        if math.isfinite(spare := limit - least):
            spare = max(spare, 0.0) + (1e-9 + 32 * len(row) * ROUNDOFF) * (abs(limit) - least)
            lowest = np.maximum(lowest, np.where(row < 0, hull[1] + spare / row, -np.inf))
            highest = np.minimum(highest, np.where(row > 0, hull[0] + spare / row, np.inf))
    return (
        np.where(np.isinf(low), np.minimum(lowest, high.clip(max=0.0)), low),
        np.where(np.isinf(high), np.maximum(highest, low.clip(min=0.0)), high),
    )
