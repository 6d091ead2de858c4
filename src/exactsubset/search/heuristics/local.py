"""Running the compiled local search on a frame, under a price."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from exactsubset.problem.price import Price
from exactsubset.problem.rules import Rules
from exactsubset.search.heuristics.swaps import PriceTable, search_swaps
from exactsubset.search.presolve.frame import Frame

_FREE_RATES = np.array([[[1.0]], [[0.0]]])


class Proposal(NamedTuple):
    units: list[int]  # in the order of their entry
    merit: float
    ticks: int


def search_locally(
    frame: Frame,
    price: Price,
    start: Iterable[int],
    rounds: int,
    patience: int,
    seed: int = 0,
    total: float = 1.0,
    copies: int = 1,
) -> Proposal:
    """`total` is the empty fit by the frame's quadratic, which has `copies` of each column."""
    rules, included = price.rules, price.rules.included.tolist()
    size, spent = len(included) + price.room, price.spend(included)
    if price.size_only:
        return fill(frame, rules, start, size, rounds, patience, seed, total)
    units = frame.units[frame.starts[:-1]]
    costs = rules.costs[units] * price.counts_spend
    costs[np.isin(units, included)] = 0.0
    levels = -(-np.arange(price.n_levels * copies - copies + 1) // copies)
    tables = price.tables if copies == 1 else price.tables.take(levels, axis=2)
    prices = PriceTable(tables, costs, price.penalty, price.budget - spent, price.floor)
    found = _run(frame, rules, prices, False, start, size, rounds, patience, seed, total)
    return found._replace(merit=found.merit + price.penalty * spent)


def fill(
    frame: Frame,
    rules: Rules,
    start: Iterable[int],
    size: int,
    rounds: int = 1,
    patience: int = -1,
    seed: int = 0,
    total: float = 1.0,
    ties_only: bool = False,
) -> Proposal:
    """The best-fitting `size` units found; by default, those of forward selection."""
    prices = PriceTable(_FREE_RATES, np.zeros(len(frame.places)), 0.0, np.inf, -np.inf)
    return _run(frame, rules, prices, True, start, size, rounds, patience, seed, total, ties_only)


def _run(
    frame: Frame,
    rules: Rules,
    prices: PriceTable,
    filling: bool,
    start: Iterable[int],
    size: int,
    rounds: int,
    patience: int,
    seed: int,
    total: float,
    ties_only: bool = False,
) -> Proposal:
    assert frame.gram is not None
    starts, places, included = frame.starts, frame.places, rules.included.tolist()
    if not places:
        return Proposal(included, total, 0)
    fixed = [places[unit] for unit in included if unit in places]
    others = [places[unit] for unit in start if unit in places and unit not in included]
    k = min(size - len(included) + len(fixed), len(places))
    given = np.array(fixed + others, dtype=np.int64)[: k if filling else None]
    most = min(max(k, len(given)) + 2 * (not filling), len(places))
    most_columns = most if frame.single else int(np.sort(np.diff(starts))[::-1][:most].sum())
    found, merit, ticks = search_swaps(
        frame.gram, frame.correlations, total, starts, prices, filling, given, len(fixed), k,
        most_columns, rounds, patience, seed, ties_only,
    )  # fmt: skip
    units = frame.units[starts[found]].tolist()
    return Proposal(list(dict.fromkeys([*included, *units])), merit, ticks)
