"""Drawing a cell's trials, and testing the true support in each."""

import math
from collections.abc import Sequence

import numpy as np

from exactsubset.arrays import Floats, Indices
from exactsubset.experiments.cells import Conditions, Counts
from exactsubset.experiments.ensemble import gaussian_ensemble
from exactsubset.problem import make_problem
from exactsubset.relaxations.bisection import Outcome, find_certificate
from exactsubset.relaxations.certificates import certify_problem
from exactsubset.relaxations.rounding import round_to_support
from exactsubset.relaxations.scaled import Scaled
from exactsubset.runtime.workers import stop_if_asked

# Up to here one Gram matrix, shared by every ρ, is the quick way.
_MOST_GRAM_COLUMNS = 1000
_GAP = 1e-9


def run_cells(_: None, cells: Sequence[Conditions]) -> list[tuple[Conditions, Counts]]:
    """Count the trials of cells that differ only in ρ, and so share their data."""
    totals = np.zeros((len(cells), len(Counts._fields)), dtype=int)
    for trial in range(cells[0].trials):
        X, y, support = draw(cells[0], trial)
        products = X.T @ X if X.shape[1] <= _MOST_GRAM_COLUMNS else None
        for total, at in zip(totals, cells, strict=True):
            stop_if_asked()
            rho = at.rho_over_sqrt_n * math.sqrt(at.n)
            pwg, dcl = _certified(X, y, support, rho, products)
            optimal: bool | None = False
            if at.node_limit is not None:
                optimal = dcl or is_optimal(X, y, support, rho, at.node_limit)
            total += (pwg, dcl, optimal is True, optimal is None)
    return [(at, Counts(*total)) for at, total in zip(cells, totals.tolist(), strict=True)]


def draw(at: Conditions, trial: int) -> tuple[Floats, Floats, Indices]:
    """A trial's X, y and true support. It has its own seed, so no other run changes it."""
    X, y, coef = gaussian_ensemble(
        at.n,
        at.p,
        at.k,
        noise=at.noise,
        magnitude=at.k**-0.5 if at.theorem3 else 1.0,
        seed=(at.seed, at.p, at.n, trial),
    )
    return X, y, np.flatnonzero(coef)


def is_optimal(X: Floats, y: Floats, support: Indices, rho: float, node_limit: int) -> bool | None:
    """Whether no other support of its size is better; None if the node limit leaves that open."""
    from exactsubset.search.api import solve  # only this option pays for loading the solver

    problem = Scaled(X, y, rho)
    fit = problem.fit(support)
    # Most supports that are not optimal lose to an exchange, which needs no proof.
    z = (fit.coef != 0).astype(float)
    _, rival = round_to_support(problem, len(support), z, fit.coef, lambda: False)
    if rival.objective < fit.objective * (1 - _GAP):
        return False
    result = solve(X, y, len(support), rho=rho, node_limit=node_limit)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    if result.objective < fit.objective * problem.unit**2 * (1 - _GAP):
        return False
    return True if result.status == "optimal" else None


def _certified(
    X: Floats, y: Floats, support: Indices, rho: float, products: Floats | None
) -> tuple[bool, bool]:
    """Whether PWG and DCL have a certificate."""
    if products is None:
        problem = make_problem(X, y, 0, rho=rho)
        pwg = certify_problem(problem, support, "pwg", explained=False).exact
        return pwg, pwg or certify_problem(problem, support, "dcl", explained=False).exact
    scales = (products.diagonal() + rho) ** -0.5
    gram, correlations = products * np.outer(scales, scales), y @ X * scales
    np.fill_diagonal(gram, 1.0)
    coef = np.zeros(len(gram))
    coef[support] = np.linalg.solve(gram[np.ix_(support, support)], correlations[support])
    gradient = correlations - coef[support] @ gram[support]
    inside = rho * np.abs(coef * scales)[support]
    if inside.min() > np.delete(np.abs(gradient) / scales, support).max():
        return True, True  # Remark 1
    return False, find_certificate(gram, support, coef, gradient).outcome is Outcome.FOUND
