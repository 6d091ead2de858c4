"""The PWG bound, d = ρ: from the Gram matrix, or on a working set with passes over wide X."""

from dataclasses import replace

import numpy as np

from exactsubset.problem import Floats, Indices
from exactsubset.relaxations.perspective import maximise_bound
from exactsubset.search.bounds.inequality import (
    FLOPS_A_TICK,
    aim,
    apply_inequality,
    best_coef,
    segments,
)
from exactsubset.search.frame import ROUNDOFF, Frame, unit_starts
from exactsubset.search.heuristics import improve_within
from exactsubset.search.node import Sparse
from exactsubset.search.visit import Visit

_NEW_UNITS = 150  # added to the working set after each pass
_MOST_PASSES = 30
_MOST_TICKS = 3e8  # of one call of the solver, which no limit can cut short


def has_ridge(visit: Visit) -> bool:
    """Whether ρ stands clear of rounding error in every column."""
    return visit.frame.least_ridge > 1e3 * visit.shift


def bound_by_ridge(visit: Visit, ticks: float = _MOST_TICKS) -> Floats:
    """Apply the bound. Returns how much each unit that is still free asks to be branched on."""
    node, frame = visit.node, visit.frame
    diagonal, slack, warm = frame.ridge[node.positions], frame.slack, node.warmth.ridge_coef
    coef = warm.at(node.positions, len(frame.columns)) if warm else np.zeros(len(diagonal))
    gradient: Floats | None
    if frame.gram is None:
        coef, gradient, z, used = _solve_wide(visit, diagonal, coef)
        slack += 4 * (visit.ledger.most_columns + np.count_nonzero(coef)) * ROUNDOFF
    else:
        coef, gradient, z = best_coef(visit, diagonal, coef, min(ticks, _MOST_TICKS))[:3]
        z, used = z[1:], coef.nonzero()[0]
    warm, parent_bound = Sparse(node.positions[used], coef[used]), node.warmth.ridge_bound
    if gradient is None:
        node.warmth = node.warmth._replace(ridge_coef=warm, ridge_bound=None)
        return z
    if visit.tape is not None:
        visit.tape.ridge_diagonal()
    bound, staying = apply_inequality(visit, diagonal, coef, gradient, slack)
    z = z[staying]
    if parent_bound is not None:
        # The solver stops at the cutoff, so a pruned child's true gain is larger.
        visit.ledger.learnt.note_ridge_gain((bound - parent_bound) * (2 if visit.over else 1))
    if not visit.over:
        visit.node.warmth = node.warmth._replace(ridge_coef=warm, ridge_bound=bound)
        visit.round(z)
    return z


def enter_dense_frame(visit: Visit) -> None:
    """Give a node of the wide frame, and its subtree, a Gram matrix of its own columns."""
    node, order = visit.node, np.sort(visit.node.positions)
    warm = node.warmth.ridge_coef
    if warm is not None:
        live = np.isin(warm.positions, order) & (warm.values != 0)
        warm = Sparse(np.searchsorted(order, warm.positions[live]), warm.values[live])
    visit.ledger.ticks += len(order) ** 2 * (len(visit.workspace.data.y) + 200) // 40
    moved = replace(
        node,
        frame_key=visit.frame.columns[order].tobytes(),
        positions=np.searchsorted(order, node.positions),
        warmth=node.warmth._replace(ridge_coef=warm),
    )
    visit.move_to(moved)


def _solve_wide(
    visit: Visit, diagonal: Floats, coef: Floats
) -> tuple[Floats, Floats | None, Floats, Indices]:
    """b, g and z, by solving on the units that matter and pricing the rest; and those columns.

    g is None where the bound would gain too little to be worth a pass over X.
    """
    node, data, columns = visit.node, visit.workspace.data, visit.columns
    edges = segments(visit.starts, node.n_forced)
    unit_of = np.repeat(np.arange(len(edges) - 1), np.diff(edges))  # the forced columns are unit 0
    working = np.zeros(len(edges) - 1, dtype=bool)
    if (warm := node.warmth.ridge_coef) is not None:
        known = np.zeros(len(visit.frame.columns), dtype=bool)
        known[warm.positions] = True
        working[unit_of[known[node.positions]]] = True
    if visit.at_root:
        working[1:] |= np.isin(visit.units, visit.incumbents.best.units)
    working[0] = True
    gradient, z = visit.frame.correlations[node.positions], np.zeros(len(working))
    terms = np.bincount(unit_of, gradient**2 / diagonal, len(working))
    for attempt in range(_MOST_PASSES):
        if attempt or np.count_nonzero(working) <= node.budget:
            wanted = min(len(terms), _NEW_UNITS + 2 * node.budget)
            working[np.argpartition(-terms, wanted - 1)[:wanted]] = True
        inside = np.flatnonzero(working[unit_of])
        block = data.block(columns[inside])
        gram = block.T @ block
        gram.flat[:: len(gram) + 1] += diagonal[inside]
        correlations = visit.frame.correlations[node.positions[inside]]
        solution = maximise_bound(
            gram,
            correlations,
            diagonal[inside],
            node.budget,
            coef[inside],
            starts=segments(unit_starts(unit_of[inside[node.n_forced :]]), node.n_forced),
            n_forced=1,
            steps=1000,
            most_flops=FLOPS_A_TICK * _MOST_TICKS,
        )
        coef[inside], z[working] = solution.coef, solution.z
        least_gap = aim(visit) - 1 - 2 * solution.primal_value
        if not (attempt or visit.at_root) and least_gap > 0.6 * (aim(visit) - node.bound):
            return coef, None, z[1:], inside
        gradient = data.products(data.y - block @ solution.coef, columns)
        visit.ledger.ticks += (
            int(solution.flops / FLOPS_A_TICK) + data.X.size // 2 + block.size * len(gram) // 30
        )
        terms = np.bincount(unit_of, gradient**2 / diagonal, len(working))
        terms[0] = 0.0
        inner = np.sort(terms[working])[-node.budget :].sum()
        missed = np.partition(terms, -node.budget)[-node.budget :].sum() - inner
        bound = 1 + 2 * solution.dual_value - missed
        if (
            missed <= (0.01 if visit.at_root else 0.2) * (aim(visit) - bound)
            or bound >= aim(visit)
            or visit.ledger.should_stop()
        ):
            break
    if visit.at_root or visit.ledger.rounding_ticks == 0:
        order = np.argsort(columns[inside] + len(data.lengths) * data.unit_of[columns[inside]])
        chosen = columns[inside[order]]
        small = Frame(
            chosen, data.unit_of[chosen], diagonal[inside[order]], correlations[order],
            gram[order[:, None], order], 0.0,
        )  # fmt: skip
        start = [*node.taken, *visit.units[np.argsort(-z[1:])[: node.budget]].tolist()]
        visit.ledger.rounding_ticks += improve_within(
            visit.workspace, small, visit.incumbents, start, 1
        )
    # The children start from the units in use and those nearest to entering.
    wanted = min(len(terms), _NEW_UNITS + int(np.count_nonzero(z)))
    z_or_near = z > 0
    z_or_near[np.argpartition(-terms, wanted - 1)[:wanted]] = True
    return coef, gradient, z[1:], np.flatnonzero(z_or_near[unit_of])
