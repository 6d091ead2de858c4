"""The DCL bound on a node: the root's certificate, or a solver started from the parent's point."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv

from exactsubset.arrays import Floats, Mask
from exactsubset.relaxations.bisection import find_certificate
from exactsubset.relaxations.gradient import gradient_at
from exactsubset.relaxations.newton import RUNNING, Newton, Start
from exactsubset.relaxations.sweeps import Iterate, shares, sweep_gram
from exactsubset.runtime.stopping import should_stop
from exactsubset.search.presolve.frame import mirror
from exactsubset.search.squares.bounds.dive import can_dive, offer_dive
from exactsubset.search.squares.inequality import aim, apply_inequality, best_coef
from exactsubset.search.squares.rss.elimination import project_out
from exactsubset.search.squares.visit import SquaresVisit
from exactsubset.search.tree.fixing import LinearPrice
from exactsubset.search.tree.node import Sparse
from exactsubset.search.tree.visit import VISIT_TICKS, Bound, Plan

_MOST_CERTIFIED = 5000
MOST_COLUMNS = 2200  # a step past this would hold up a limit or Ctrl-C for over a second
_MOST_STEPS = 60
_TYPICAL_STEPS = 3
LOW_RANK_COLUMNS = 300  # from here on, sweeps reach a bound sooner than Newton steps
_SWEEPS = 30
_FADE = 2.0  # what an estimate of the RSS search is worth one node further down
_AGAIN = 4.0  # trials that a node is expected to need once it has lost units
_KEPT_GAP = 0.7  # DCL's d is kept where it leaves at most this much of the gap of d = ρ or d = 0
_TICKS_BETWEEN_STOPS = 50_000_000
# A child starts a little inside its parent's point, with μ at least this share of its gap.
_SHRINK, _BARRIER_SHARE = 0.97, 0.005


class _Projection(NamedTuple):
    """The node as a smaller problem: its basis's shared columns projected out of Q − floor·I."""

    gram: Floats  # only its upper triangle is set
    correlations: Floats
    rest: float
    factor: Floats
    floor: float  # added to d on every column, which keeps the bound's terms finite


class Certificate(Bound[SquaresVisit]):
    """Close the root if DCL is exact at the incumbent, which takes a few factorisations."""

    def applies(self, visit: SquaresVisit) -> bool:
        price, plain = visit.price, visit.frame.single and not len(visit.basis.null)
        wanted = visit.at_root and price.size_only and not price.padded
        allowed = visit.task.only_bound in (None, "dcl")
        return wanted and plain and allowed and has_room(visit, _MOST_CERTIFIED)

    def apply(self, visit: SquaresVisit) -> None:
        bound_by_certificate(visit)


class Dcl(Bound[SquaresVisit]):
    """Its chance of closing a node is the rate seen so far at similar stakes."""

    def applies(self, visit: SquaresVisit) -> bool:
        allowed = visit.task.only_bound in (None, "dcl", "kept") and not visit.node.pools
        return allowed and bool(visit.subtree or visit.node.warm_start.diagonal) and has_room(visit)

    def cost(self, visit: SquaresVisit) -> float:
        setting_up = visit.subtree.ticks if visit.subtree else 0
        return trial_ticks(len(visit.node.free)) + 3 * VISIT_TICKS + setting_up

    def saving(self, visit: SquaresVisit) -> float:
        if visit.task.only_bound:
            return math.inf
        cost = self.cost(visit)
        return cost * visit.task.pseudocosts.dcl_return(visit.cheapest_plan.work / cost)

    def apply(self, visit: SquaresVisit) -> None:
        task, node, cost = visit.task, visit.node, self.cost(visit)
        # DCL gives entangled columns away, so its scores would never break a dependence.
        subtree, searching = visit.subtree, visit.plans.get("plain")
        guides = not (subtree and subtree.bounded) or subtree.first_entangled is None
        work_ratio, scores = visit.cheapest_plan.work / cost, bound_by_dcl(visit)
        task.learnt.note_dcl(work_ratio, visit.over)
        if visit.over:
            return
        warm_start = visit.node.warm_start
        if warm_start.diagonal and not visit.is_leaf and offer_dive(visit):
            lag = searching.work / visit.plans["fixed d"].work if searching else 0.0
            visit.node.warm_start = warm_start._replace(
                rss_lag=lag if subtree else warm_start.rss_lag / _FADE
            )
        if visit.node is not node or visit.is_leaf:  # units were fixed
            visit.plans["plain"] = Plan(_AGAIN * cost, visit.defer)
        elif scores is not None and guides:
            again = task.pseudocosts.dcl_return(visit.cheapest_plan.work / cost / 2) > 1
            if again or task.only_bound == "dcl":
                visit.branch(int(scores.argmax()))


def has_room(visit: SquaresVisit, most_columns: int = MOST_COLUMNS) -> bool:
    """With far more columns than rows, the best d is little more than ρ."""
    if visit.frame.gram is None or visit.is_leaf or not visit.basis.starts[-1]:
        return False
    size, n_rows = len(visit.basis.positions), len(visit.family.data.y)
    return size <= most_columns and (size <= n_rows or (visit.has_ridge and size <= 4 * n_rows))


def step_ticks(size: int) -> int:
    """The work of one Newton step."""
    return 4000 + 14 * size**2 + size**3 // 30


def trial_ticks(size: int) -> int:
    """The typical work of `bound_by_dcl`."""
    return _TYPICAL_STEPS * step_ticks(size)


def bound_by_certificate(visit: SquaresVisit) -> None:
    support = np.flatnonzero(np.isin(visit.units, visit.incumbents.best.units))
    if len(support) != visit.room or (projection := _project(visit)) is None:
        return
    scale, gram, correlations = _unit_diagonal(projection)
    coef = np.zeros(len(scale))
    try:
        coef[support] = np.linalg.solve(gram[np.ix_(support, support)], correlations[support])
    except np.linalg.LinAlgError:
        return
    gradient = correlations - coef[support] @ gram[support]
    found = find_certificate(
        gram, support, coef, gradient, shift=visit.frame.slack, most_tests=8,
        should_stop=should_stop,
    )  # fmt: skip
    visit.task.ticks += 100_000 + found.tests * step_ticks(len(scale)) // 4
    if found.diagonal is not None:
        _apply(visit, projection, aim(visit), found.diagonal / scale**2, coef * scale)


def bound_by_dcl(visit: SquaresVisit) -> Floats | None:
    """Apply the bound. Returns branching scores, or None where Q is too near singular."""
    if (projection := _project(visit)) is None:
        return None
    node, basis, charge, lengths = visit.node, visit.basis, aim(visit), projection.gram.diagonal()
    start, steps, warm_start = None, _MOST_STEPS, node.warm_start
    gap, widths = min(visit.incumbents.cutoff - node.bound, 1.0), np.diff(basis.starts)
    owners = np.repeat(np.arange(len(widths)), widths)

    def scores_of(coef: Floats) -> Floats:
        """The branch is on the unit that carries most of the fit."""
        return np.bincount(owners, coef**2 * lengths, len(widths)).astype(np.float64)

    if visit.frame.single and len(lengths) >= LOW_RANK_COLUMNS and (charge.weights == 1).all():
        start, coef, value = _sweep(visit, projection, charge)
        if value < charge.target:
            # It cannot prune. Checking its point is still worth it if the gap would halve.
            if gap < 2 * (charge.target - value) or should_stop():
                return scores_of(coef)
            steps = 0
    elif warm_start.shift is not None:
        shift = warm_start.shift.at(basis.positions[basis.n_shared :], len(visit.frame.columns))
        start = Start(
            shift * _SHRINK, warm_start.multiplier, max(warm_start.barrier, _BARRIER_SHARE * gap)
        )
    split = (charge.weights / np.maximum(widths, 1))[owners]
    if (newton := _run_newton(visit, projection, charge, split, start, steps)) is None:
        return None
    staying = _apply(visit, projection, charge, newton.diagonal, newton.coef)
    scores = scores_of(newton.coef)[staying]
    if not visit.over:
        visit.round(scores, visit.room if visit.price.size_only else round(newton.z.sum()))
    return scores


def _sweep(
    visit: SquaresVisit, projection: _Projection, charge: LinearPrice
) -> tuple[Start, Floats, float]:
    """By the low-rank method: a point near DCL's solution, its b, and about DCL's value."""
    node, task, own = visit.node, visit.task, visit.basis.positions[visit.basis.n_shared :]
    scale, gram, correlations = _unit_diagonal(projection)
    iterate, warm = (
        Iterate(correlations, charge.capacity, slope=charge.slope),
        node.warm_start.factor,
    )
    if warm is not None:
        factor = warm.at(own, len(visit.frame.columns)).T / scale
        iterate.restart_at(np.ascontiguousarray(factor), node.warm_start.multiplier)
    for done in range(1, 1 + (3 * _SWEEPS if warm is None else _SWEEPS)):
        iterate.advance(partial(sweep_gram, gram, correlations))
        task.ticks += 100_000 + iterate.factor.size * len(scale) // 8
        if warm is None and done == _SWEEPS:
            iterate.make_room(most_width=24)
        if should_stop():
            break
    factor, coef, multiplier = iterate.factor, iterate.factor[0], iterate.multiplier
    node.warm_start = node.warm_start._replace(
        factor=Sparse(own, (factor * scale).T), multiplier=multiplier
    )
    value = projection.rest + np.vdot(factor @ gram, factor) - 2 * correlations @ coef
    value += multiplier * shares(factor).sum() - (multiplier - charge.slope) * charge.capacity
    diagonal = iterate.diagonal(correlations - gram @ coef)
    shift = -np.sign(coef) * np.sqrt(multiplier * diagonal) * 0.98 / scale  # a little inside
    barrier = max(0.02 * abs(value - charge.target), 0.003 * multiplier)
    return Start(shift, multiplier, barrier), coef * scale, float(value)


def _run_newton(
    visit: SquaresVisit,
    projection: _Projection,
    charge: LinearPrice,
    split: Floats,
    start: Start | None,
    most_steps: int,
) -> Newton | None:
    node, task, size = visit.node, visit.task, len(projection.correlations)
    newton = Newton(
        projection.gram, projection.correlations, charge.capacity,
        slope=charge.slope, shares=split, start=start,
    )  # fmt: skip
    target = 0.5 * (charge.target - projection.rest)
    steps = min(most_steps, max(1, _TICKS_BETWEEN_STOPS // step_ticks(size)))
    while not should_stop():
        outcome = newton.advance(steps, tolerance=1e-12, target=target)
        if outcome != RUNNING or newton.steps >= most_steps:
            break
    task.ticks += 60_000 + (newton.steps + 1) * step_ticks(size)
    if not math.isfinite(newton.dual_value):
        return None
    shift = Sparse(visit.basis.positions[visit.basis.n_shared :], newton.shift)
    node.warm_start = node.warm_start._replace(
        shift=shift, multiplier=newton.multiplier, barrier=newton.barrier
    )
    return newton


def _unit_diagonal(projection: _Projection) -> tuple[Floats, Floats, Floats]:
    """The scale of each column, and the whole Q and c after it."""
    scale = 1 / np.sqrt(projection.gram.diagonal())
    gram = np.triu(projection.gram)
    gram *= scale
    gram *= scale[:, None]
    mirror(gram)
    return scale, gram, projection.correlations * scale


def _project(visit: SquaresVisit) -> _Projection | None:
    basis, frame = visit.basis, visit.frame
    assert frame.gram is not None
    size, floor = len(basis.positions) - basis.n_shared, 4 * visit.shift
    gram, correlations = np.empty((size, size)), np.empty(size)
    factor = np.empty((basis.n_shared, len(basis.positions) + 1))
    rank, rest = project_out(
        frame.gram, frame.correlations, basis.positions, basis.n_shared, floor + frame.slack,
        factor, gram, correlations,
    )  # fmt: skip
    if rank < basis.n_shared or not gram.diagonal().min() > 0:
        return None
    return _Projection(gram, correlations, rest, factor, floor)


def _apply(
    visit: SquaresVisit,
    projection: _Projection,
    charge: LinearPrice,
    own_diagonal: Floats,
    own_coef: Floats,
) -> Mask:
    """Extend d and b to the shared columns, and bound the node. Returns the units still free."""
    frame, factor = visit.frame, projection.factor
    positions, n_shared = visit.basis.positions, visit.basis.n_shared
    diagonal, coef = np.full(len(positions), projection.floor), np.empty(len(positions))
    diagonal[n_shared:] += own_diagonal
    coef[n_shared:] = own_coef
    if n_shared:
        right = factor[:, -1] - factor[:, n_shared:-1] @ own_coef
        coef[:n_shared] = dtrsv(factor[:, :n_shared], right)
    if frame.single:
        assert frame.gram is not None
        gradient = gradient_at(frame.gram, frame.correlations, positions, diagonal, coef)
        visit.task.ticks += 2500 + 5 * len(coef) ** 2
    else:  # Newton's method shares λ equally within a group, so its b can be bettered
        coef, gradient = best_coef(visit, charge, diagonal, coef, 4 * step_ticks(len(coef)))[:2]
    if visit.tape is not None:
        visit.tape.diagonal(frame.columns[positions], diagonal)
    warm_start, cutoff, divable = visit.node.warm_start, visit.incumbents.cutoff, can_dive(visit)
    by_ridge = warm_start.bound if warm_start.diagonal is None else None
    by_rss = visit.subtree.fit if visit.subtree and visit.subtree.bounded else 0.0
    bound, staying = apply_inequality(visit, diagonal, coef, gradient, frame.slack)
    if divable and cutoff - bound < _KEPT_GAP * (cutoff - max(by_ridge or 0.0, by_rss)):
        kept, warm = Sparse(positions, diagonal), Sparse(positions, coef)
        warm_start = warm_start._replace(diagonal=kept, coef=warm, bound=bound)
    else:
        warm_start = warm_start._replace(diagonal=None)
    visit.node.warm_start = warm_start
    return staying
