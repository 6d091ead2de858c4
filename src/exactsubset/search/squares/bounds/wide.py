"""Data too wide for a Gram matrix: PWG on a working set, until few enough columns are left."""

from dataclasses import replace
from functools import partial

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.relaxations.perspective import maximise_bound
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.presolve.frame import ROUNDOFF, Frame, unit_starts
from exactsubset.search.squares.bounds.ridge import MOST_TICKS, apply_ridge, start_of
from exactsubset.search.squares.heuristics import improve_within
from exactsubset.search.squares.inequality import aim, segments
from exactsubset.search.squares.terms import FLOPS_A_TICK
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.fixing import worth
from exactsubset.search.tree.node import Sparse
from exactsubset.search.tree.visit import Bound, Plan

_NEW_UNITS = 150  # added to the working set after each pass
_MOST_PASSES = 30
_MOST_SHARED = 5000  # columns, whose Gram matrix takes 200 MB


class WideRidge(Bound[SquaresVisit]):
    def applies(self, visit: SquaresVisit) -> bool:
        wide = visit.frame.gram is None
        return wide and visit.room > 1 and not visit.is_leaf and visit.has_ridge

    def apply(self, visit: SquaresVisit) -> None:
        node = visit.node
        coef, gradient, z, used = _solve_wide(visit, *start_of(visit))
        if gradient is None:
            warm = Sparse(node.positions[used], coef[used])
            node.warm_start = node.warm_start._replace(coef=warm, bound=None)
        else:
            slack = visit.frame.slack + 4 * (visit.most_columns + np.count_nonzero(coef)) * ROUNDOFF
            z = apply_ridge(visit, coef, gradient, z, used, slack)
        if len(z):
            visit.plans["fixed d"] = Plan(0.0, partial(visit.branch, int(z.argmax())))


class DenseFrame(Bound[SquaresVisit]):
    """Give a node of the wide frame, and its subtree, a Gram matrix.

    It is of the node's own columns, or in a long search of them all, for every node to share.
    """

    def applies(self, visit: SquaresVisit) -> bool:
        if visit.frame.gram is not None:
            return False
        narrow = len(visit.node.positions) <= visit.family.dense_columns
        return narrow or visit.is_leaf or _shares_gram(visit)

    def apply(self, visit: SquaresVisit) -> None:
        if should_stop():
            return visit.defer()
        node, order = visit.node, np.sort(visit.node.positions)
        if _shares_gram(visit):
            order = np.arange(len(visit.frame.columns))
        else:
            visit.task.ticks += _gram_ticks(visit, len(order))
        warm = node.warm_start.coef
        if warm is not None:
            live = np.isin(warm.positions, order) & (warm.values != 0)
            warm = Sparse(np.searchsorted(order, warm.positions[live]), warm.values[live])
        moved = replace(
            node,
            frame_key=visit.frame.columns[order].tobytes(),
            positions=np.searchsorted(order, node.positions),
            warm_start=node.warm_start._replace(coef=warm, bound=None),
        )
        visit.move_to(moved)
        visit.new_frame = True


def _gram_ticks(visit: SquaresVisit, size: int) -> int:
    return size**2 * (len(visit.family.data.y) + 200) // 40


def _shares_gram(visit: SquaresVisit) -> bool:
    """Once the search has taken as long as that matrix would."""
    size = len(visit.frame.columns)
    possible = size <= _MOST_SHARED and visit.frame.single and visit.has_ridge
    return possible and visit.task.pseudocosts.ticks > _gram_ticks(visit, size)


def _solve_wide(
    visit: SquaresVisit, diagonal: Floats, coef: Floats
) -> tuple[Floats, Floats | None, Floats, Indices]:
    """b, g and z, by solving on the units that matter and pricing the rest; and those columns.

    g is None where the bound would gain too little to be worth a pass over X.
    """
    node, data, columns = visit.node, visit.family.data, visit.columns
    edges = segments(visit.starts, node.n_forced)
    unit_of = np.repeat(np.arange(len(edges) - 1), np.diff(edges))  # the forced columns are unit 0
    working = np.zeros(len(edges) - 1, dtype=bool)
    if (warm := node.warm_start.coef) is not None:
        known = np.zeros(len(visit.frame.columns), dtype=bool)
        known[warm.positions] = True
        working[unit_of[known[node.positions]]] = True
    if visit.at_root:
        working[1:] |= np.isin(visit.units, visit.incumbents.best.units)
    working[0], charge = True, aim(visit)
    weights = np.append(1.0, charge.weights)
    # Under a penalty there is room for far more units than a good subset has.
    likely = min(visit.room, 1 + 2 * len(visit.incumbents.best.units))
    gradient, z = visit.frame.correlations[node.positions], np.zeros(len(working))

    def terms_at(gradient: Floats) -> Floats:
        return np.asarray(np.bincount(unit_of, gradient**2 / diagonal, len(working)), np.float64)

    terms = terms_at(gradient)
    for attempt in range(_MOST_PASSES):
        if attempt or np.count_nonzero(working) <= likely // (1 + bool(charge.slope)):
            wanted = min(len(terms), _NEW_UNITS + 2 * likely)
            working[np.argpartition(-terms / weights, wanted - 1)[:wanted]] = True
        inside = np.flatnonzero(working[unit_of])
        block = data.block(columns[inside])
        gram = block.T @ block
        gram.flat[:: len(gram) + 1] += diagonal[inside]
        correlations = visit.frame.correlations[node.positions[inside]]
        solution = maximise_bound(
            gram,
            correlations,
            diagonal[inside],
            charge.capacity,
            coef[inside],
            weights=weights[working][1:],
            slope=charge.slope,
            starts=segments(unit_starts(unit_of[inside[node.n_forced :]]), node.n_forced),
            n_forced=1,
            steps=1000,
            most_flops=FLOPS_A_TICK * MOST_TICKS,
        )
        coef[inside], z[working] = solution.coef, solution.z
        least_gap = charge.target - 1 - 2 * solution.primal_value
        if not (attempt or visit.at_root) and least_gap > 0.6 * (
            visit.incumbents.cutoff - node.bound
        ):
            return coef, None, z[1:], inside
        gradient = data.products(data.y - block @ solution.coef, columns)
        visit.task.ticks += (
            int(solution.flops / FLOPS_A_TICK) + data.X.size // 2 + block.size * len(gram) // 30
        )
        terms = terms_at(gradient)
        terms[0] = 0.0
        missed = worth(terms, charge, weights) - worth(terms * working, charge, weights)
        bound = 1 + 2 * solution.dual_value - missed
        if (
            missed <= (0.01 if visit.at_root else 0.2) * (charge.target - bound)
            or bound >= charge.target
            or should_stop()
        ):
            break
    if visit.at_root or visit.task.rounding_ticks == 0:
        order = np.argsort(columns[inside] + len(data.lengths) * data.unit_of[columns[inside]])
        chosen = columns[inside[order]]
        small = Frame(
            chosen, data.unit_of[chosen], diagonal[inside[order]], correlations[order],
            gram[order[:, None], order], 0.0,
        )  # fmt: skip
        start = [*node.taken, *visit.units[np.argsort(-z[1:])[:likely]].tolist()]
        visit.task.rounding_ticks += improve_within(visit.family, small, visit.incumbents, start, 1)
    # The children start from the units in use and those nearest to entering.
    wanted = min(len(terms), _NEW_UNITS + int(np.count_nonzero(z)))
    z_or_near = z > 0
    z_or_near[np.argpartition(-terms / weights, wanted - 1)[:wanted]] = True
    return coef, gradient, z[1:], np.flatnonzero(z_or_near[unit_of])
