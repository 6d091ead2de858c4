"""Handing a node to the compiled search, and taking back its suspects and its open nodes."""

import math
from typing import TYPE_CHECKING

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.likelihood.conditioning import Columns
from exactsubset.likelihood.levels import Layout, make_stack
from exactsubset.problem.clauses import FREE, IN
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.glm import kernel

if TYPE_CHECKING:
    from exactsubset.search.glm.visit import LikelihoodVisit

_SLICE_TICKS = 2e7  # how long compiled code runs between looks at the clock
_LEAST_TICKS = 2e7  # each node that is handed back has to be fitted from nothing
_SLICE_TOKENS = 1 << 14


def search_subtree(visit: "LikelihoodVisit", columns: Columns, flags: int) -> None:
    """Search for a task's worth of work. What is then left becomes the node's children."""
    task, price = visit.task, visit.price
    backward, n_units = visit.fits_backward, len(visit.units)
    sides, (rank, ranks) = np.full(n_units, FREE), visit.ranks()
    data, fixed, free = columns
    layout = Layout(fixed, free, visit.starts * data.n_predictors, sides)
    stack, work = make_stack(data, len(fixed), layout.starts, backward)
    state = kernel.make_state(n_units, work.short.shape[1], backward)
    units, spent, clauses = np.array([visit.costs, ranks]), work.ticks, visit.clauses
    counters, numbers, suspects = state.counters, state.numbers, state.suspects
    tokens, pieces = np.empty(_SLICE_TOKENS, dtype=np.uint16), list[np.ndarray]()
    budget = task.ticks + max(task.tick_budget, _LEAST_TICKS)
    visit.over, event, threshold = True, kernel.PAUSED, math.nan
    task.nodes -= 1  # the kernel counts this node again
    while event != kernel.FINISHED:
        if threshold != visit.incumbents.close_cutoff:
            threshold, table = visit.cutoffs(rank)
            visit.count_closed(threshold)
        spare = task.node_allowance - task.nodes
        leaving = bool(pieces) and (task.ticks >= budget or spare <= 0 or should_stop())
        prices = kernel.Prices(
            table,
            units,
            price.penalty,
            price.budget - visit.spend,
            visit.room,
            price.least_rank,
        )
        event, count, n_suspects = kernel.search(
            data, work, layout, stack, prices, state, clauses, backward,
            tokens, _SLICE_TICKS, max(spare, 1), leaving,
        )  # fmt: skip
        task.nodes, counters[kernel.NODES] = task.nodes + int(counters[kernel.NODES]), 0
        task.ticks, spent[0] = task.ticks + int(spent[0]), 0.0
        pieces.append(tokens[: count * (visit.tape is not None)].copy())
        if event == kernel.SUSPECTS:
            _settle(visit, visit.units[sides == IN].tolist(), suspects[:n_suspects])
        elif event == kernel.OPEN:
            _hand_back(visit, sides, numbers[counters[kernel.DEPTH]], rank)
    if visit.tape is not None:
        visit.tape.search(np.concatenate(pieces), flags)


def _settle(visit: "LikelihoodVisit", taken: list[int], suspects: Floats) -> None:
    for index, bound in suspects[np.argsort(suspects[:, 1], kind="stable")].tolist():
        if should_stop():
            return visit.abandon()
        visit.settle(taken if index < 0 else [*taken, visit.units[int(index)]], bound)


def _hand_back(visit: "LikelihoodVisit", sides: Indices, known: Floats, rank: int) -> None:
    node, price = visit.child(sides == IN, sides == FREE), visit.price
    chosen, rank = price.chosen(node.taken), rank + int(known[kernel.GAINED])
    merits = price.least_merits(known[kernel.BOUND], rank, chosen, price.spend(node.taken))
    node.bounds = np.fmax(node.bounds, merits)
    visit.children.append(node)
