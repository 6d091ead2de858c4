"""Finding good subsets quickly, so that the bounds have something to prune against."""

import math
from collections.abc import Iterable

import numpy as np

from exactsubset.problem import Floats
from exactsubset.search.fitting import subset_fit
from exactsubset.search.frame import Frame
from exactsubset.search.incumbents import Incumbents
from exactsubset.search.swaps import search_swaps
from exactsubset.search.workspace import Workspace

_POOL_UNITS = 300  # wide data is searched in the units that the residual points to
_POOL_PASSES = 6
_CLEARLY_WORSE = 1.0001


def improve(
    workspace: Workspace, incumbents: Incumbents, start: Iterable[int], rounds: int, seed: int = 0
) -> int:
    """Offer the result of local search from these units, over all columns. Returns the ticks."""
    root = workspace.root_frame
    if root.gram is not None:
        return improve_within(workspace, root, incumbents, start, rounds, seed)
    units, ticks, n_rows = tuple(sorted(start)), 0, len(workspace.data.y)
    for attempt in range(_POOL_PASSES):
        frame = promising_frame(workspace, units, incumbents.size)
        ticks += n_rows * (len(root.columns) + len(frame.columns) ** 2 // 30)
        ticks += improve_within(workspace, frame, incumbents, units, rounds, seed + attempt)
        if incumbents.best.units == units or workspace.should_stop():
            break
        units = incumbents.best.units
    return ticks


def improve_within(
    workspace: Workspace,
    frame: Frame,
    incumbents: Incumbents,
    start: Iterable[int],
    rounds: int,
    seed: int = 0,
) -> int:
    """Offer the result of local search in a dense frame; with no rounds, of a plain descent."""
    patience = 0 if rounds == 0 else 8 + min(incumbents.size, 40)
    units, rss, ticks = _search(
        workspace, frame, incumbents.size, start, max(rounds, 1), patience, seed
    )
    # Most descents end well above the incumbent, and an accurate fit would cost as much again.
    if rounds or not incumbents.threshold * _CLEARLY_WORSE < rss < math.inf:
        incumbents.offer(workspace, units)
    return ticks + 60_000


def earliest_tie(workspace: Workspace, units: tuple[int, ...]) -> tuple[int, ...]:
    """The subset reached by swapping columns for earlier ones that fit just as well."""
    if workspace.root_frame.gram is None:
        return units
    return _search(workspace, workspace.root_frame, len(units), units, 1, 10**6, 0, True)[0]


def _search(
    workspace: Workspace,
    frame: Frame,
    size: int,
    start: Iterable[int],
    rounds: int,
    patience: int,
    seed: int,
    ties_only: bool = False,
) -> tuple[tuple[int, ...], float, int]:
    assert frame.gram is not None
    starts, places = frame.starts, frame.places
    included = workspace.problem.included.tolist()
    fixed = [places[unit] for unit in included if unit in places]
    others = [places[unit] for unit in start if unit in places and unit not in included]
    given = np.array(fixed + others, dtype=np.int64)
    k = min(size - len(included) + len(fixed), len(places))
    most_columns = k if frame.single else int(np.sort(np.diff(starts))[::-1][:k].sum())
    found, rss, ticks = search_swaps(
        frame.gram, frame.correlations, starts, given[:k], len(fixed), k,
        most_columns, rounds, patience, seed, ties_only,
    )  # fmt: skip
    return tuple(sorted({*included, *frame.units[starts[found]].tolist()})), rss, ticks


def promising_frame(workspace: Workspace, units: tuple[int, ...], size: int) -> Frame:
    """A dense frame in which to grow these units to this size: all columns, or a few hundred."""
    root, data = workspace.root_frame, workspace.data
    if root.gram is not None:
        return root
    products: Floats = root.correlations
    if units:
        columns = workspace.columns_of(units)
        coef = subset_fit(workspace, units)[0][columns]
        residual = workspace.precise.residual(columns, coef) / (data.y_length or 1.0)
        products = data.products(residual, root.columns)
    scores = np.bincount(root.units, products**2, workspace.problem.n_units)
    scores[[*units, *workspace.problem.included]] = np.inf
    count = min(len(scores), _POOL_UNITS * len(scores) // len(workspace.position) + 2 * size + 1)
    wanted = np.zeros(len(scores), dtype=bool)
    wanted[np.argpartition(-scores, count - 1)[:count]] = True
    return data.dense_frame(root.columns[wanted[root.units]])
