"""The child process that times one peer on one case, in the peer's own environment.

Each peer returns a status, its subset and its seconds. The objective is then recomputed here.
"""

import sys
import time
from functools import partial
from importlib.metadata import version

import numpy as np

from benchmarks import cases, fits, peers_in_r, processes


def okridge(X, y, case, limit, ready):
    from okridge.tree import BNBTree

    # Its objective leaves out yᵀy, so the same gap needs another relative tolerance.
    twice = 2 * (case.objective or _greedy(X, y, case)[1])
    tolerance = cases.GAP * twice / (y @ y - twice)
    ready()
    start = time.perf_counter()
    tree = BNBTree(X, y, gap_tol=tolerance, lambda2=max(case.rho, 1e-9))
    left = max(0.0, limit - (time.perf_counter() - start))
    _, coef, gap, *_ = tree.solve(case.k, gap_tol=tolerance, time_limit=left)
    seconds = time.perf_counter() - start
    return (
        "optimal" if gap <= tolerance else "limit",
        coef.nonzero()[0],
        seconds,
        version("okridge"),
    )


def gurobi(X, y, case, limit, ready):
    import gurobipy as gp

    with gp.Env(params={"OutputFlag": 0}) as environment, gp.Model(env=environment) as model:
        ready()
        start, p = time.perf_counter(), X.shape[1]
        coef, unused = model.addMVar(p, lb=-np.inf), model.addMVar(p, vtype="B")
        for pair in zip(coef.tolist(), unused.tolist(), strict=True):
            model.addSOS(gp.GRB.SOS_TYPE1, list(pair))
        model.addConstr(unused.sum() >= p - case.k)
        Q = X.T @ X + case.rho * np.eye(p)
        model.setObjective(0.5 * (coef @ Q @ coef) - (y @ X) @ coef + 0.5 * (y @ y))
        model.Params.Threads, model.Params.MIPGap, model.Params.TimeLimit = 1, cases.GAP, limit
        model.optimize()
        seconds = time.perf_counter() - start
        status = {gp.GRB.OPTIMAL: "optimal", gp.GRB.TIME_LIMIT: "limit"}[model.Status]
        support = np.flatnonzero(unused.X < 0.5) if model.SolCount else []
    return status, support, seconds, version("gurobipy")


def abess(X, y, case, limit, ready):
    from abess.linear import LinearRegression

    # α = nρ gives our ridge fit on a subset, but abess often picks a better subset with a smaller
    # α. It gets the best of three, with the time of that one alone.
    # Its threshold for a swap is absolute, so with a short y it would hardly swap at all.
    large = 1e3 * np.sqrt(len(y)) * y
    ready()
    runs = []
    for alpha in {0.0, case.rho / 2, len(y) * case.rho}:
        start = time.perf_counter()
        model = LinearRegression(support_size=[case.k], alpha=[alpha], thread=1).fit(X, large)
        seconds, support = time.perf_counter() - start, model.coef_.nonzero()[0].tolist()
        runs.append((cases.refit(case, X, y, support), seconds, support))
    _, seconds, support = min(runs)
    return "heuristic", support, seconds, version("abess")


def l0bnb(X, y, case, limit, ready):
    from l0bnb import BNBTree

    def run(X, y, start, objective, limit):
        # No subset that beats the start has a larger coefficient than this.
        largest = np.sqrt(2 * objective / case.rho)
        options = {"gap_tol": cases.GAP, "warm_start": start, "time_limit": limit}
        return BNBTree(X, y).solve(case.penalty, case.rho / 2, largest, **options)

    X, start = np.asfortranarray(X), _greedy(X, y, case)
    run(X, y, *start, 1.0)  # compiles it
    ready()
    begun = time.perf_counter()
    coef = run(X, y, *start, limit).beta
    seconds = time.perf_counter() - begun
    # Its gap is not brought up to date when the last node is pruned, so the clock tells.
    return "optimal" if seconds < limit else "limit", coef.nonzero()[0], seconds, version("l0bnb")


def el0ps(X, y, case, limit, ready):
    sys.modules["mpi4py"] = None  # one process needs no MPI library
    import pybnb
    from el0ps import datafit, penalty, solver
    from el0ps.compilation import compiled_clone

    pybnb.Solver = partial(pybnb.Solver, comm=None)
    X, objective = np.asfortranarray(X), _greedy(X, y, case)[1]
    loss = datafit.Logistic(2 * y - 1) if case.family == "binomial" else datafit.Leastsquares(y)
    problem = compiled_clone(loss), compiled_clone(penalty.L2norm(case.rho / 2)), X, case.penalty
    # Its gap is absolute where the objective is below 1.
    search = partial(solver.BnbSolver, relative_gap=cases.GAP * min(objective, 1.0))
    search(node_limit=3).solve(*problem)  # compiles it
    ready()
    begun = time.perf_counter()
    result = search(time_limit=limit).solve(*problem)
    seconds = time.perf_counter() - begun
    status = {"optimal": "optimal", "time_limit": "limit"}[result.status.value]
    return status, result.x.nonzero()[0], seconds, version("el0ps")


def _greedy(X, y, case):
    """Coefficients and their objective: L0BnB's free start, and a stand-in for the optimum."""
    support, values = fits.greedy_path(case.family, X, y, case.rho, case.k)
    coef = np.zeros(X.shape[1])
    coef[support] = fits.fit(case.family, X[:, support], y, case.rho)[1]
    return coef, values[-1] + case.penalty * case.k


def measure(case, ready, solver, time_limit):
    X, y = cases.load(case)
    calls = {call.__name__: call for call in (okridge, gurobi, abess, l0bnb, el0ps)}
    call = calls.get(solver) or partial(peers_in_r.best_of_size, solver)
    status, support, seconds, release = call(X, y, case, time_limit, ready)
    if len(support) > case.k and not case.penalty:
        return {"status": "error", "note": f"it chose {len(support)} columns"}
    objective = cases.refit(case, X, y, support)
    return {"status": status, "seconds": seconds, "objective": objective, "version": release}


if __name__ == "__main__":
    processes.serve(measure)
