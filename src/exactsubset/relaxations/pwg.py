"""The PWG relaxation: the bound with d = ρ, solved on a working set and priced by passes over X."""

import numpy as np

from exactsubset.arrays import Floats
from exactsubset.relaxations.bracket import INSIDE, Bracket, Limits
from exactsubset.relaxations.curvature import lifted_ridge
from exactsubset.relaxations.perspective import maximise_bound
from exactsubset.relaxations.results import RelaxationStatus
from exactsubset.relaxations.scaled import ROUNDOFF, Point, largest

_MOST_ROUNDS = 1000


def solve_pwg(bracket: Bracket, limits: Limits) -> RelaxationStatus | None:
    """Returns the limit that stopped it, if one did. An iteration is one pass over X."""
    problem, k = bracket.problem, bracket.k
    ridge = np.maximum(problem.ridge, 1e-300)
    feasible = problem.ridge * (1 - 8 * ROUNDOFF)
    point, idle = problem.fit(np.arange(problem.p * bracket.takes_all)), 0
    bracket.offer_sparse(point)
    bracket.offer_dual(point, feasible)
    while not bracket.closed and idle < 3 and not bracket.takes_all:
        if limit := limits.reached(_MOST_ROUNDS):
            return limit
        active = np.flatnonzero(point.coef)
        demand = np.where(point.coef == 0, np.abs(point.gradient) / np.sqrt(ridge), 0.0)
        working = np.union1d(active, largest(demand, max(2 * k, len(active) // 2, 64)))
        coef = np.zeros(problem.p)
        coef[working] = maximise_bound(
            problem.gram(working),
            problem.correlations[working],
            ridge[working],
            k,
            point.coef[working],
            slope=2 * bracket.penalty,
            tolerance=1e-3 * bracket.tolerance * bracket.value,
            steps=int(np.clip(3e10 / len(working) ** 3, 10, 500)),
        ).coef
        limits.iterations += 1
        point, before = problem.at(coef), (bracket.value, bracket.lower_bound)
        _offer_primal(bracket, point)
        bracket.offer_dual(point, feasible)
        idle = idle + 1 if (bracket.value, bracket.lower_bound) == before else 0
    if not bracket.closed:
        bracket.offer_dual(point, feasible, lifted_ridge(problem))
    return None


def _offer_primal(bracket: Bracket, point: Point) -> None:
    lengths = np.sqrt(bracket.problem.ridge) * np.abs(point.coef)
    z = _best_shares(np.where(point.coef != 0, np.maximum(lengths, 1e-200), 0.0), bracket.k)
    if bracket.penalty:
        z = np.minimum(z, lengths / np.sqrt(2 * bracket.penalty))
    ridge = 0.5 * float(np.sum(lengths[z > 0] ** 2 / z[z > 0]))
    bracket.offer_primal(point.loss + ridge, point.coef[None], z)


def _best_shares(lengths: Floats, k: int) -> Floats:
    """The z in [0, 1] with Σz ≤ k that minimises Σ length²/z."""
    ranked = np.sort(lengths[lengths > 0])[::-1]
    if len(ranked) <= k:
        return (lengths > 0).astype(float)
    levels = np.cumsum(ranked[::-1])[::-1][:k] / (k - np.arange(k))
    level = levels[np.argmax(ranked[:k] <= levels)]
    return np.minimum(lengths / level, 1.0) * INSIDE
