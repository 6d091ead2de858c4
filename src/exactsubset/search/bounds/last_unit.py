"""Ending a node that is one subset or has room for one unit, with no Gram matrix."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from exactsubset.problem import Floats
from exactsubset.search.frame import ROUNDOFF, SAFE_LENGTHS
from exactsubset.search.visit import Visit


def scan_last_unit(visit: Visit) -> None:
    """Settle every completion of the node."""
    visit.over = True
    if visit.node.budget == 0 or len(visit.units) <= visit.node.budget:
        visit.settle(visit.units if visit.node.budget else (), np.nan)
        if visit.tape is not None:
            visit.tape.precise()
            visit.tape.close()
        return
    if visit.tape is not None:
        visit.tape.scan()
    bounds = _completion_bounds(visit)
    bounds[np.isnan(bounds)] = -np.inf
    doubtful = bounds < visit.incumbents.close_cutoff
    visit.count_closed(bounds[~doubtful].min(initial=np.inf))
    for index in np.flatnonzero(doubtful)[np.argsort(bounds[doubtful], kind="stable")]:
        if bounds[index] >= visit.incumbents.close_cutoff:
            visit.count_closed(bounds[index])
            break
        if visit.ledger.should_stop():
            visit.abandon(bounds[index])
            break
        visit.settle([visit.units[index]], bounds[index])


def _completion_bounds(visit: Visit) -> Floats:
    """A bound for each free unit, by shifted Cholesky; NaN where that fails."""
    node, data, columns = visit.node, visit.workspace.data, visit.columns
    most_columns, free = visit.ledger.most_columns, columns[node.n_forced :]
    shift = (most_columns + 1) * 2 * (len(data.y) + 2 * most_columns + 16) * ROUNDOFF
    visit.ledger.ticks += 200_000 + data.X.size * (8 + node.n_forced) // 16
    bounds = np.full(len(visit.units), np.nan)
    rows, products, rest = np.empty((0, len(free))), visit.frame.correlations[node.free], 1 - shift
    if node.n_forced:
        block = data.block(columns[: node.n_forced])
        gram = block.T @ block + np.diag(data.ridge[columns[: node.n_forced]] - shift)
        factor, failed = dpotrf(gram, lower=True)
        if failed:
            return bounds
        rows = solve_triangular(
            factor, data.products(block.T, free), lower=True, check_finite=False
        )
        solved = solve_triangular(factor, data.y @ block, lower=True)
        products, rest = products - solved @ rows, rest - solved @ solved
    firsts, widths = visit.starts[:-1], np.diff(visit.starts)
    pivots = 1 - shift - np.einsum("ij,ij->j", rows, rows)
    lengths = data.lengths[free]
    pivots[(pivots <= 0) | (lengths < SAFE_LENGTHS[0]) | (lengths > SAFE_LENGTHS[1])] = np.nan
    bounds[:] = rest - products[firsts] ** 2 / pivots[firsts]
    for index in np.flatnonzero(widths > 1):
        span = slice(visit.starts[index], visit.starts[index + 1])
        block = data.block(free[span])
        gram = block.T @ block - rows[:, span].T @ rows[:, span]
        np.fill_diagonal(gram, pivots[span])
        factor, failed = dpotrf(gram, lower=True)
        bounds[index] = np.nan
        if not failed and np.isfinite(factor).all():
            solved = solve_triangular(factor, products[span], lower=True, check_finite=False)
            bounds[index] = rest - solved @ solved
    return bounds
