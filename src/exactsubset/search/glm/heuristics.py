"""Finding good subsets: the local search of least squares, on the quadratic of the last fit."""

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from exactsubset.likelihood.tangent import Tangent
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.family import Units
from exactsubset.search.heuristics.local import search_locally
from exactsubset.search.heuristics.stepwise import step_both_ways
from exactsubset.search.incumbents import Incumbents
from exactsubset.search.presolve.frame import Frame

if TYPE_CHECKING:
    from exactsubset.search.glm.family import Likelihood

_POOL_COLUMNS = 200  # more are searched in the units that the residual points to
_MOST_MODELS = 6
_EXACT_RUN = 3  # stepwise with true fits is dear, so it waits until the tree has shown itself hard
_NEAR_SEPARATION = 0.03  # a fit below this has too few rows with curvature for its quadratic


def improve(
    family: "Likelihood", incumbents: Incumbents, start: Iterable[int], rounds: int, seed: int
) -> int:
    """Offer what local search finds, from these units and at first from all. Returns the ticks."""
    root, price = family.root_frame, incumbents.price
    ticks = descend(family, incumbents, start, rounds, seed)
    tall = len(root.columns) <= min(len(family.data.y) // 2, _POOL_COLUMNS)
    if seed == 1 and tall and not (price.size_only or should_stop()):
        ticks += descend(family, incumbents, root.places, rounds, seed)
    random = np.random.default_rng(seed)
    for _ in range(rounds if seed > 1 and incumbents.ranking else 0):
        # Far from its own fit a quadratic misleads, so each restart has one of its own.
        kept = [unit for unit in incumbents.best.units if random.random() < 0.6]
        added = random.choice(root.units, len(incumbents.best.units) - len(kept) + 1).tolist()
        ticks += 0 if should_stop() else descend(family, incumbents, kept + added, 0)
    if seed == _EXACT_RUN:
        ticks += step_both_ways(family, incumbents, ())
    return ticks


def descend(
    family: "Likelihood", incumbents: Incumbents, start: Iterable[int], rounds: int, seed: int = 0
) -> int:
    """Search each subset's quadratic for the next, until one comes round again."""
    price, units = incumbents.price, tuple(sorted({*start, *family.rules.included.tolist()}))
    seen, ticks = {units}, 0
    for _ in range(_MOST_MODELS):
        size = price.room if price.size_only else min(price.room, 2 * len(units))
        frame, total, spent = model_near(family, units, size)
        found = search_locally(
            frame,
            price,
            units,
            max(rounds, 1),
            12 * bool(rounds),
            seed,
            total,
            family.design.n_predictors,
        )
        units, ticks = tuple(sorted(found.units)), ticks + 2 * spent + found.ticks
        incumbents.offer(family, units)
        if units in seen or should_stop():
            break
        seen.add(units)
    return ticks


def model_near(family: "Likelihood", units: Units, size: int) -> tuple[Frame, float, int]:
    """The quadratic at these units' fit, on columns to grow them by; its total; and the ticks."""
    design, root, rules = family.design, family.root_frame, family.rules
    fit = design.fit(rules.columns_of(units), enough=_NEAR_SEPARATION)
    tangent, step = Tangent.at(design, fit), design.n_predictors
    wanted, ticks = np.ones(len(root.columns), dtype=bool), fit.ticks + tangent.ticks
    if len(root.columns) > _POOL_COLUMNS:
        slopes = design.products(tangent.residuals, design.parameters(root.columns))
        scores = np.bincount(np.repeat(root.units, step), slopes**2)
        order = np.argsort(-scores, kind="stable")
        count = np.searchsorted(np.cumsum(rules.widths[order]), _POOL_COLUMNS) + 2 * size + 1
        wanted = np.isin(root.units, [*order[:count], *units, *rules.included])
        ticks += design.length * len(root.columns) / 3
    model = tangent.quadratic(columns := design.parameters(root.columns[wanted]))
    owners = np.repeat(root.units[wanted], step)
    frame = Frame(columns, owners, model.ridge, model.correlations, model.gram, 0.0)
    ticks += 100_000 + design.length * len(columns) * (2 + len(columns) / 30)
    return frame, model.total, int(ticks)
