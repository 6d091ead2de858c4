"""The child process that times one peer on one case, in the peer's own environment.

Each peer returns a status, its subset and its seconds. The objective is then recomputed here.
"""

import subprocess
import tempfile
import time
from importlib.metadata import version
from pathlib import Path

import numpy as np

from benchmarks import cases, processes

_LEAPS = """
a <- commandArgs(TRUE); n <- as.integer(a[2]); p <- as.integer(a[3]); k <- as.integer(a[4])
library(leaps)
data <- matrix(readBin(a[1], "double", n * (p + 1)), n)
x <- data[, 1:p]; y <- data[, p + 1]; colnames(x) <- 0:(p - 1)
start <- Sys.time()
fit <- regsubsets(x, y, nvmax = k, intercept = FALSE, method = "exhaustive", really.big = TRUE)
seconds <- as.numeric(Sys.time() - start, units = "secs")
chosen <- summary(fit)$which
cat("\\n", format(packageVersion("leaps")), seconds, colnames(chosen)[chosen[k, ]], "\\n")
"""


def okridge(X, y, case, limit, ready):
    from okridge.tree import BNBTree

    # Its objective leaves out yᵀy, so the same gap needs another relative tolerance.
    twice = 2 * (case.objective or _greedy_objective(X, y, case))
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


def leaps(X, y, case, limit, ready):
    table = np.column_stack([X, y])
    if case.rho:
        table = np.vstack([table, np.sqrt(case.rho) * np.eye(X.shape[1], X.shape[1] + 1)])
    with tempfile.TemporaryDirectory() as folder:
        script, data = Path(folder) / "leaps.R", Path(folder) / "table"
        script.write_text(_LEAPS)
        np.ascontiguousarray(table.T).tofile(data)
        command = ["Rscript", script, data, *map(str, (len(table), X.shape[1], case.k))]
        ready()  # leaps has no time limit, so the parent ends it
        finished = subprocess.run(command, capture_output=True, text=True)
    if finished.returncode:
        raise RuntimeError(" ".join(finished.stderr.split()))
    release, seconds, *support = finished.stdout.splitlines()[-1].split()
    return "optimal", list(map(int, support)), float(seconds), release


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
        runs.append((cases.refit(X, y, case.rho, support), seconds, support))
    _, seconds, support = min(runs)
    return "heuristic", support, seconds, version("abess")


def _greedy_objective(X, y, case):
    """A stand-in for the optimum where none is known. It can only loosen the tolerance."""
    support, residual = [], y
    for _ in range(case.k):
        support.append(int(np.argmax(np.abs(residual @ X))))
        residual = y - X[:, support] @ np.linalg.lstsq(X[:, support], y, rcond=None)[0]
    return cases.refit(X, y, case.rho, support)


def measure(case, ready, solver, time_limit):
    X, y = cases.load(case)
    call = {"okridge": okridge, "gurobi": gurobi, "leaps": leaps, "abess": abess}[solver]
    status, support, seconds, release = call(X, y, case, time_limit, ready)
    if len(support) > case.k:
        return {"status": "error", "note": f"it chose {len(support)} columns"}
    objective = cases.refit(X, y, case.rho, support)
    return {"status": status, "seconds": seconds, "objective": objective, "version": release}


if __name__ == "__main__":
    processes.serve(measure)
