"""Columns that the Gram matrix cannot tell apart: duplicates, combinations and near misses.

A column is only ever called dependent by the double-double test on X itself. Where that says no,
the same arithmetic gives the bound.
"""

from dataclasses import replace

import numpy as np

from exactsubset.search.near_dependence import find_twins, flag_dependent
from exactsubset.search.rss.elimination import MATRIX
from exactsubset.search.rss.subtree import Subtree
from exactsubset.search.visit import NOTHING, Visit


def remove_duplicates(visit: Visit) -> None:
    """Of free single columns that are parallel, keep the first. Needs ρ = 0 and a dense frame."""
    frame, free = visit.frame, visit.node.free
    assert frame.gram is not None
    alone = np.flatnonzero(visit.workspace.problem.unit_widths[visit.units] == 1)
    positions = free[visit.starts[alone]]
    staying = np.ones(len(visit.units), dtype=bool)
    for later, earlier in enumerate(find_twins(frame.gram, positions, 1 - 2 * frame.slack)):
        if earlier < 0 or not staying[alone[earlier]]:
            continue
        column, twin = frame.columns[positions[[later, earlier]]]
        if visit.workspace.precise.is_combination(column, np.array([twin])):
            staying[alone[later]] = False
            if visit.tape is not None:
                visit.tape.duplicate(visit.units[alone[later]], visit.units[alone[earlier]])
    if not staying.all():
        visit.move_to(visit.node.narrowed(NOTHING, visit.by_column(staying), ()))


def remove_redundant(visit: Visit) -> bool:
    """Remove columns that the forced ones and their own unit span. Says whether there were any."""
    node, frame, columns = visit.node, visit.frame, visit.columns
    assert frame.gram is not None
    suspects = np.zeros(len(columns), dtype=np.bool_)
    flag_dependent(frame.gram, node.positions, node.n_forced, visit.starts, visit.shift, suspects)
    live, units = np.ones(len(columns), dtype=bool), frame.units[node.positions]
    for index in np.flatnonzero(suspects):
        before = live[:index] & (
            (np.arange(index) < node.n_forced) | (units[:index] == units[index])
        )
        basis = np.sort(columns[:index][before])
        visit.ledger.ticks += precise_ticks(visit, len(basis))
        if visit.workspace.precise.is_combination(columns[index], basis):
            live[index] = False
            if visit.tape is not None:
                visit.tape.redundant(columns[index], basis)
    if live.all():
        return False
    idle = node.idle
    if visit.incumbents.capacity > 1:
        idle += tuple(np.setdiff1d(visit.units, units[live]).tolist())
    n_forced = int(np.count_nonzero(live[: node.n_forced]))
    visit.move_to(replace(node, positions=node.positions[live], n_forced=n_forced, idle=idle))
    return True


def precise_ticks(visit: Visit, size: int) -> int:
    n_rows, n_columns = visit.workspace.problem.X.shape
    return 200_000 + min(n_rows, 2 * n_columns) * size**2


def bound_precisely(visit: Visit) -> None:
    """The RSS bound in double-double, which needs no independent columns."""
    workspace, columns = visit.workspace, np.sort(visit.columns)
    visit.ledger.ticks += precise_ticks(visit, len(columns))
    bound = workspace.precise.lower_bound(columns) / workspace.null_objective
    if visit.tape is not None and bound > visit.node.bound:
        visit.tape.precise()
    visit.raise_bound(bound)


def unit_to_break(visit: Visit, subtree: Subtree, rank: int) -> int:
    """The most useful unit among those that make free column `rank` nearly dependent."""
    matrix = subtree.forward[MATRIX]
    weights = np.zeros(subtree.size)
    weights[rank] = 1.0
    try:
        weights[:rank] = np.abs(np.linalg.solve(matrix[:rank, :rank], matrix[:rank, rank]))
    except np.linalg.LinAlgError:
        weights[:rank] = 1.0
    involved = np.maximum.reduceat(weights, visit.starts[:-1]) >= 1e-2 * weights.max()
    return int(np.argmax(np.where(involved, subtree.gains, -1.0)))
