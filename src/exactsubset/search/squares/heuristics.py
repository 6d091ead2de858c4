"""Finding good subsets quickly, so that the bounds have something to prune against."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.family import Units
from exactsubset.search.heuristics.local import search_locally
from exactsubset.search.incumbents import Incumbents
from exactsubset.search.presolve.frame import Frame

if TYPE_CHECKING:
    from exactsubset.search.squares.family import LeastSquares

_POOL_UNITS = 300  # wide data is searched in the units that the residual points to
_POOL_PASSES = 6
_MOST_BACKWARD_COLUMNS = 1000
_CLEARLY_WORSE = 1.0001


def improve(
    family: "LeastSquares", incumbents: Incumbents, start: Iterable[int], rounds: int, seed: int
) -> int:
    """Offer the result of local search from these units, over all columns. Returns the ticks."""
    root, n_rows, price = family.root_frame, len(family.data.y), incumbents.price
    if root.gram is not None:
        ticks = improve_within(family, root, incumbents, start, rounds, seed)
        tall = len(root.columns) <= min(n_rows, _MOST_BACKWARD_COLUMNS)
        if seed == 0 and tall and not (price.size_only or should_stop()):
            ticks += improve_within(family, root, incumbents, root.places, rounds)
        return ticks
    units, ticks = tuple(sorted(start)), 0
    for attempt in range(_POOL_PASSES):
        size = price.room if price.size_only else min(price.room, 2 * len(units))
        frame = promising_frame(family, units, len(price.rules.included) + size)
        ticks += n_rows * (len(root.columns) + len(frame.columns) ** 2 // 30)
        ticks += improve_within(family, frame, incumbents, units, rounds, seed + attempt)
        if not incumbents.ranking or incumbents.best.units == units or should_stop():
            break
        units = incumbents.best.units
    return ticks


def improve_within(
    family: "LeastSquares",
    frame: Frame,
    incumbents: Incumbents,
    start: Iterable[int],
    rounds: int,
    seed: int = 0,
) -> int:
    """Offer the result of local search in a dense frame; with no rounds, of a plain descent."""
    price = incumbents.price
    patience = 0 if rounds == 0 else 8 + min(len(price.rules.included) + price.room, 40)
    found = search_locally(frame, price, start, max(rounds, 1), patience, seed)
    # Most descents end well above the incumbent, and an accurate fit would cost as much again.
    if rounds or not incumbents.threshold * _CLEARLY_WORSE < found.merit < math.inf:
        incumbents.offer(family, found.units)
    return found.ticks + 60_000


def promising_frame(family: "LeastSquares", units: Units, size: int) -> Frame:
    """A dense frame in which to grow these units to this size: all columns, or a few hundred."""
    root, data, rules = family.root_frame, family.data, family.rules
    if root.gram is not None:
        return root
    products: Floats = root.correlations
    if units:
        columns = rules.columns_of(units)
        coef = family.solve(units).coef[columns]
        residual = family.precise.residual(columns, coef) / (data.y_length or 1.0)
        products = data.products(residual, root.columns)
    scores = np.bincount(root.units, products**2, rules.n_units)
    scores[[*units, *rules.included]] = np.inf
    count = min(len(scores), _POOL_UNITS * len(scores) // len(family.position) + 2 * size + 1)
    wanted = np.zeros(len(scores), dtype=bool)
    wanted[np.argpartition(-scores, count - 1)[:count]] = True
    return data.dense_frame(root.columns[wanted[root.units]])
