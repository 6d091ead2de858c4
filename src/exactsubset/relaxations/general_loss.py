"""PWG for a general loss, as in equations (1) to (3) of Dong's note, by proximal Newton steps.

Each step solves PWG for the loss's quadratic on a working set. Any coefficients give a dual point,
and so a bound: a base less one term for each unit that is in.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.design import Design
from exactsubset.likelihood.tangent import Tangent
from exactsubset.relaxations.perspective import maximise_bound

_NEW_UNITS = 40  # let into the working set after each pass, at least
_STEPS_A_PASS = 4
_MOST_FLOPS = 2e9  # of one step, which no limit can cut short


class Iterate(NamedTuple):
    """Fits are shares of the design's scale."""

    tangent: Tangent
    z: Floats  # of each free unit
    value: float  # the relaxation's objective there
    base: float
    terms: Floats  # of each free unit
    ticks: float


def split_bound(
    design: Design, tangent: Tangent, parameters: Indices, owners: Indices
) -> tuple[float, Floats]:
    """E(u), and the terms summed by owner, each moved to the safe side by its rounding error."""
    data, height = design.data, design.data.form.height
    products, sizes = (
        np.abs(design.products(tangent.residuals, parameters)),
        np.ones(len(parameters)),
    )
    if (huge := data.huge[parameters] > 0).any():
        rows = data.addresses[parameters[huge]] // height
        sizes[huge] += np.linalg.norm(data.columns[rows], axis=1) / math.sqrt(height)
    products += (height + 16) * 2.0**-51 * math.sqrt(height) * tangent.length * sizes
    terms = (0.5 + 1e-12) * products**2 / np.maximum(data.ridge[parameters], 1e-200)
    base = design.dual_value(tangent.point) - 1e-13 if tangent.is_dual else -math.inf
    return base, np.asarray(np.bincount(owners, terms, 1), dtype=np.float64)


def iterate_pwg(
    design: Design, parameters: Indices, edges: Indices, start: Floats, weights: Floats,
    capacity: float, slope: float = 0.0,
) -> Iterator[Iterate]:  # fmt: skip
    """One iterate for each pass over the columns, without end.

    Unit u has the parameters from `edges[u]` to `edges[u + 1]`. The first is the forced ones, and
    the others have `weights`, as in `maximise_bound`.
    """
    widths = np.diff(edges)
    owners, ridge = np.repeat(np.arange(len(widths)), widths), design.data.ridge[parameters]
    loads = np.append(1.0, weights)

    def objective(tangent: Tangent, coef: Floats, z: Floats) -> float:
        used = coef != 0
        penalty = ridge[used] * coef[used] ** 2 / np.maximum(z[owners[used]], 1e-200)
        return tangent.loss + 0.5 * float(penalty.sum()) + slope * float(weights @ z[1:])

    coef, z = start.copy(), (np.bincount(owners, start != 0, len(widths)) > 0).astype(np.float64)
    z *= capacity / max(capacity, float(weights @ z[1:]))
    z[0], tangent = 1.0, Tangent(design, parameters, coef)
    value = objective(tangent, coef, z)
    terms = split_bound(design, tangent, parameters, owners)[1]
    while True:
        working = np.bincount(owners, coef != 0, len(widths)) > 0
        demand = np.where(working, -1.0, terms / loads)
        count = min(max(_NEW_UNITS, int(working.sum()) // 2), len(demand))
        working[np.argpartition(-demand, count - 1)[:count]] = working[0] = True
        inside, ticks = np.flatnonzero(working[owners]), len(parameters) * (design.length / 3 + 20)
        for _ in range(_STEPS_A_PASS):
            model = tangent.quadratic(parameters[inside])
            solved = maximise_bound(
                model.gram, model.correlations, np.maximum(model.ridge, 1e-300), capacity,
                coef[inside] * model.factors, weights=loads[working][1:], slope=slope,
                starts=np.append(0, np.cumsum(widths[working])), n_forced=1,
                most_flops=_MOST_FLOPS,
            )  # fmt: skip
            ticks += solved.flops / 8 + design.length * len(inside) * (2 + len(inside) / 30) + 1e5
            goal, goal_z = np.zeros(len(coef)), np.zeros(len(z))
            goal[inside], goal_z[working] = solved.coef / model.factors, solved.z
            before, goal_z[0] = value, 1.0
            for share in 0.5 ** np.arange(12):  # the objective is convex in both at once
                trial, trial_z = coef + share * (goal - coef), z + share * (goal_z - z)
                reached = objective(moved := Tangent(design, parameters, trial), trial, trial_z)
                ticks += moved.ticks
                if reached <= value * (1 + 1e-13):
                    coef, z, tangent, value = trial, trial_z, moved, reached
                    break
            if before - value <= 1e-3 * value:
                break
        base, terms = split_bound(design, tangent, parameters, owners)
        yield Iterate(tangent, z[1:], value, base - terms[0], terms[1:], ticks)
