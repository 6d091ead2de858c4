"""Columns that the Gram matrix cannot tell apart: duplicates, combinations and near misses.

A column is only ever called dependent by the double-double test on X itself. Where that says no,
the same arithmetic gives the bound. Wide data have no dependences from the root, and find theirs
here.
"""

from dataclasses import replace

import numpy as np

from exactsubset.arrays import Indices
from exactsubset.numerics.precise import CHAIN_WIDENING
from exactsubset.search.presolve.near_dependence import find_twins, flag_dependent
from exactsubset.search.squares.bounds.last_unit import scan_last_unit
from exactsubset.search.squares.finishing import branch_by_correlation
from exactsubset.search.squares.rss.elimination import MATRIX
from exactsubset.search.squares.rss.subtree import Subtree
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.visit import NOTHING, Bound

MOST_INVERTED = 1600  # columns; more would hold up a limit or Ctrl-C


class Duplicates(Bound[SquaresVisit]):
    """Of free single columns that are parallel, keep the first, unless a later one is cheaper."""

    def applies(self, visit: SquaresVisit) -> bool:
        dense = visit.new_frame and visit.frame.gram is not None
        return dense and not (visit.family.problem.rho or visit.incumbents.keeps_ties)

    def apply(self, visit: SquaresVisit) -> None:
        frame, free, costs = visit.frame, visit.node.free, visit.costs
        assert frame.gram is not None
        alone = np.flatnonzero(visit.price.rules.widths[visit.units] == 1)
        # The checker's one order, by which no two arguments for another subset can go round.
        is_spare = np.isin(free[visit.starts[alone]], visit.family.dependences.spare)
        alone = alone[np.lexsort((visit.units[alone], is_spare, costs[alone]))]
        positions = free[visit.starts[alone]]
        staying, spanned = np.ones(len(visit.units), dtype=bool), visit.node.spanned
        for later, earlier in enumerate(find_twins(frame.gram, positions, 1 - 2 * frame.slack)):
            if earlier < 0 or not staying[alone[earlier]]:
                continue
            column, twin = frame.columns[positions[[later, earlier]]]
            if (longer := _spanned_with(visit, spanned, column, np.array([twin]))) is not None:
                staying[alone[later]], spanned = False, longer
                if visit.tape is not None:
                    visit.tape.redundant(column, [twin])
        if not staying.all():
            node = visit.node.narrowed(NOTHING, visit.by_column(staying), ())
            visit.move_to(replace(node, spanned=spanned))


class NearDependence(Bound[SquaresVisit]):
    """For a node whose forced columns are too near dependent to be projected out."""

    def applies(self, visit: SquaresVisit) -> bool:
        return visit.subtree is not None and not visit.subtree.sound

    def apply(self, visit: SquaresVisit) -> None:
        small = len(visit.node.positions) <= MOST_INVERTED
        if small and not visit.is_leaf and visit.may_be_invertible:
            bound_precisely(visit)
        if visit.over or visit.ruled:
            return
        if visit.room <= 1 or visit.is_leaf:
            scan_last_unit(visit)
        else:
            branch_by_correlation(visit)


def remove_redundant(visit: SquaresVisit) -> bool:
    """Remove columns that the forced ones and their own unit span. Says whether there were any."""
    node, frame, columns = visit.node, visit.frame, visit.columns
    assert frame.gram is not None
    suspects, spanned = np.zeros(len(columns), dtype=np.bool_), node.spanned
    flag_dependent(frame.gram, node.positions, node.n_forced, visit.starts, visit.shift, suspects)
    live, units = np.ones(len(columns), dtype=bool), frame.units[node.positions]
    for index in np.flatnonzero(
        suspects if visit.price.rules.plain and not visit.family.problem.rho else ()
    ):
        before = live[:index] & (
            (np.arange(index) < node.n_forced) | (units[:index] == units[index])
        )
        basis = np.sort(columns[:index][before])
        visit.task.ticks += precise_ticks(visit, len(basis))
        if (longer := _spanned_with(visit, spanned, columns[index], basis)) is not None:
            live[index], spanned = False, longer
            if visit.tape is not None:
                visit.tape.redundant(columns[index], basis)
    if live.all():
        return False
    idle = node.idle
    if visit.price.padded:
        idle += tuple(np.setdiff1d(visit.units, units[live]).tolist())
    n_forced, positions = int(np.count_nonzero(live[: node.n_forced])), node.positions[live]
    visit.move_to(replace(node, positions=positions, n_forced=n_forced, idle=idle, spanned=spanned))
    return True


def _spanned_with(
    visit: SquaresVisit, spanned: tuple[tuple[int, Indices], ...], column: int, basis: Indices
) -> tuple[tuple[int, Indices], ...] | None:
    """The node's spanned columns with this one too, if it and those that lean on it are spanned."""
    precise, longer = visit.family.precise, [(int(column), basis)]
    if not precise.is_combination(column, basis):
        return None
    for other, own in spanned:
        if column in own:
            own = np.union1d(own[own != column], basis)
            if not precise.is_combination(other, own, CHAIN_WIDENING):
                return None
        longer.append((other, own))
    return tuple(longer)


def precise_ticks(visit: SquaresVisit, size: int | None = None) -> int:
    n_rows, n_columns = visit.family.problem.X.shape
    size = len(visit.node.positions) if size is None else size
    return 200_000 + min(n_rows, 2 * n_columns) * size**2


def bound_precisely(visit: SquaresVisit) -> None:
    """The RSS bound in double-double, which needs no independent columns."""
    visit.task.ticks += precise_ticks(visit)
    if visit.tape is not None:
        visit.tape.precise()
    visit.raise_fit(visit.family.precise.lower_bound(np.sort(visit.columns)) / visit.family.scale)


def unit_to_break(visit: SquaresVisit, subtree: Subtree, blocker: int) -> int:
    """The most useful unit among those that make this free column nearly dependent."""
    matrix, weights = subtree.forward[MATRIX], np.zeros(subtree.size)
    earlier = np.flatnonzero(np.isin(visit.node.free[:blocker], visit.basis.positions))
    weights[blocker] = 1.0
    try:
        solved = np.linalg.solve(matrix[np.ix_(earlier, earlier)], matrix[earlier, blocker])
        weights[earlier] = np.abs(solved)
    except np.linalg.LinAlgError:
        weights[earlier] = 1.0
    involved = np.maximum.reduceat(weights, visit.starts[:-1]) >= 1e-2 * weights.max()
    return int(np.argmax(np.where(involved, subtree.gains, -1.0)))
