"""Ending a node that is one subset or has room for one unit, with no Gram matrix."""

import numpy as np
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from exactsubset.arrays import Floats
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.presolve.frame import ROUNDOFF, SAFE_LENGTHS
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.visit import Bound


class LastUnit(Bound[SquaresVisit]):
    def applies(self, visit: SquaresVisit) -> bool:
        last = visit.room <= 1 or not len(visit.units)
        return visit.frame.gram is None and last and not visit.ruled

    def apply(self, visit: SquaresVisit) -> None:
        scan_last_unit(visit)


def scan_last_unit(visit: SquaresVisit) -> None:
    """Settle every completion of the node."""
    visit.over, price = True, visit.price
    if visit.is_leaf:
        visit.settle(visit.units if visit.room else (), np.nan)
        if visit.tape is not None:
            visit.tape.close()
        return
    if visit.tape is not None:
        visit.tape.scan()
    if not visit.smallest:
        visit.settle((), np.nan)
    fits, widths = _completion_bounds(visit), np.diff(visit.starts)
    merits = np.where(np.isnan(fits), 0.0, fits.clip(0.0))
    for width in np.unique(widths) if price.criterion is not None else ():
        some = (widths == width) & ~np.isnan(fits)
        multiplier, addend = price.rate(visit.node.n_forced + width, visit.chosen + 1)
        merits[some] = merits[some] * multiplier + addend
    merits += price.penalty * (visit.spend + visit.costs)
    doubtful = merits < visit.incumbents.close_cutoff
    visit.count_closed(merits[~doubtful].min(initial=np.inf))
    for index in np.flatnonzero(doubtful)[np.argsort(merits[doubtful], kind="stable")]:
        if merits[index] >= visit.incumbents.close_cutoff:
            visit.count_closed(merits[index])
            break
        if should_stop():
            visit.abandon()
            break
        visit.settle([visit.units[index]], fits[index])


def _completion_bounds(visit: SquaresVisit) -> Floats:
    """A bound for each free unit, by shifted Cholesky; NaN where that fails."""
    node, data, columns = visit.node, visit.family.data, visit.columns
    most_columns, free = visit.most_columns, columns[node.n_forced :]
    shift = (most_columns + 1) * 2 * (len(data.y) + 2 * most_columns + 16) * ROUNDOFF
    visit.task.ticks += 200_000 + data.X.size * (8 + node.n_forced) // 16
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
