"""Turning a feasible d and any b into a bound that allows for rounding, and into fixed units."""

import math

import numpy as np

from exactsubset.arrays import Floats, Indices, Mask
from exactsubset.relaxations.perspective import Perspective, maximise_bound
from exactsubset.search.squares.terms import FLOPS_A_TICK, split_inequality
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.fixing import LinearPrice, apply_terms, linear_price


def segments(starts: Indices, n_shared: int) -> Indices:
    """The starts of the units among a basis's columns, with all shared columns as the first."""
    edges = np.empty(len(starts) + 1, dtype=np.int64)
    edges[0] = 0
    np.add(starts, n_shared, out=edges[1:])
    return edges


def ranks_of(visit: SquaresVisit) -> Floats:
    """What each free unit adds to the rank, once a positive d shows the basis to be independent."""
    starts = visit.basis.starts
    return np.maximum(starts[1:] - starts[:-1], float(visit.price.least_rank))


def aim(visit: SquaresVisit) -> LinearPrice:
    """What a solver should reach, so that the bound is at the cutoff after its allowances."""
    charge = linear_price(visit, visit.basis.rank, ranks_of(visit))
    return charge._replace(target=charge.target + 100 * visit.shift)


def best_coef(
    visit: SquaresVisit, charge: LinearPrice, diagonal: Floats, coef: Floats, ticks: float
) -> Perspective:
    """Maximise the bound over b in a dense frame, as far as the cutoff and the ticks allow."""
    basis, frame = visit.basis, visit.frame
    assert frame.gram is not None
    solution = maximise_bound(
        frame.gram,
        frame.correlations,
        diagonal,
        charge.capacity,
        coef,
        weights=charge.weights,
        slope=charge.slope,
        columns=basis.positions,
        starts=segments(basis.starts, basis.n_shared),
        n_forced=1,
        target=0.5 * (charge.target - 1),
        tolerance=1e-13 if frame.single else 1e-9,
        most_flops=FLOPS_A_TICK * ticks - 1,
    )
    visit.task.ticks += int(solution.flops / FLOPS_A_TICK)
    return solution


def apply_inequality(
    visit: SquaresVisit, diagonal: Floats, coef: Floats, gradient: Floats, slack: float
) -> tuple[float, Mask]:
    """Bound the node by L(d, b), for d and b on its basis. Returns what `apply_terms` does."""
    basis, frame, terms = visit.basis, visit.frame, np.empty(len(visit.units))
    base = split_inequality(
        frame.correlations, basis.positions, basis.starts, basis.n_shared, diagonal, coef, gradient,
        slack, visit.most_columns, terms,
    )  # fmt: skip
    if base == -math.inf:
        return 0.0, np.ones(len(terms), dtype=bool)
    if visit.tape is not None:
        used = np.flatnonzero(coef)
        visit.tape.bound(frame.columns[basis.positions[used]], coef[used])
    return apply_terms(visit, base, terms, basis.rank, ranks_of(visit))
