"""Portfolios of at most k assets, beside Gurobi and SCIP, each on one thread.

The peers get the usual formulation, with a binary for each asset and a gap of 1e-4; we prove 1e-6.
Their covariance is rescaled to a mean variance of 100, which suits their absolute tolerances. They
are skipped unless `gurobipy` and `pyscipopt` are installed.
"""

import argparse
import csv
import math
import sys
import time
from importlib.util import find_spec
from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint

from benchmarks import cases, processes
from exactsubset import solve_quadratic, verify

PEER_GAP = 1e-4


class Portfolio(NamedTuple):
    name: str
    Q: np.ndarray
    means: np.ndarray
    k: int
    low: float
    high: float
    least_return: float = 0.0
    objective: float | None = None

    def options(self):
        constraints = [LinearConstraint(np.ones(len(self.Q)), 1, 1)]
        if self.least_return:
            constraints.append(LinearConstraint(self.means, self.least_return))
        return {"bounds": (self.low, self.high), "constraints": constraints}


def read(name):
    """The covariances and mean returns of one of the OR-Library's files, by J. E. Beasley."""
    text = (cases.SUITE.parent / "data" / "portfolios" / f"{name}.txt").read_text()
    count, *numbers = map(float, text.split())
    means, deviations = np.reshape(numbers[: 2 * int(count)], (-1, 2)).T
    first, second, values = np.reshape(numbers[2 * int(count) :], (-1, 3)).T
    Q, (i, j) = np.zeros((len(means),) * 2), np.array([first, second], dtype=int) - 1
    Q[i, j] = Q[j, i] = values * deviations[i] * deviations[j]
    return Q, means


def stated(row):
    numbers = [float(row[name]) for name in ("low", "high", "least_return", "objective")]
    name = f"{row['data']} k={row['k']} [{row['low']}, {row['high']}] r={row['least_return']}"
    return Portfolio(name, *read(row["data"]), int(row["k"]), *numbers)


def factor_model(p, k, seed=0):
    """A market with betas near 1, ten weaker factors, and each asset's own risk, by the week."""
    random = np.random.default_rng(seed)
    loadings = np.column_stack([0.02 * random.normal(1, 0.3, p), random.normal(0, 0.005, (p, 10))])
    Q = loadings @ loadings.T + np.diag(random.uniform(0.02, 0.06, p) ** 2)
    return Portfolio(f"factor model, {p} assets, k={k} [0, 1]", Q, np.zeros(p), k, 0.0, 1.0)


def by_gurobi(case, Q, time_limit):
    import gurobipy as gp

    with gp.Env(params={"OutputFlag": 0}) as env, gp.Model(env=env) as model:
        model.Params.Threads, model.Params.TimeLimit, model.Params.MIPGap = 1, time_limit, PEER_GAP
        w = model.addMVar(len(Q), lb=min(case.low, 0), ub=case.high)
        z = model.addMVar(len(Q), vtype="B")
        for rule in (w.sum() == 1, z.sum() <= case.k, w <= case.high * z, w >= case.low * z):
            model.addConstr(rule)
        if case.least_return:
            model.addConstr(case.means / case.least_return @ w >= 1)
        model.setObjective(0.5 * w @ Q @ w)
        try:
            model.optimize()
        except gp.GurobiError:  # too large for the licence that comes with the package
            return None
        return model.Runtime, model.MIPGap, model.ObjVal if model.SolCount else math.inf


def by_scip(case, Q, time_limit):
    from pyscipopt import Model, quicksum

    model = Model()
    model.hideOutput()
    model.setParams({"limits/time": time_limit, "limits/gap": PEER_GAP})
    w = [model.addVar(lb=min(case.low, 0), ub=case.high) for _ in Q]
    z = [model.addVar(vtype="B") for _ in Q]
    model.addCons(quicksum(w) == 1)
    model.addCons(quicksum(z) <= case.k)
    for weight, held in zip(w, z, strict=True):
        model.addCons(weight <= case.high * held)
        model.addCons(weight >= case.low * held)
    if case.least_return:
        model.addCons(np.dot(case.means / case.least_return, w) >= 1)
    # As a sum of squares, each of which SCIP bounds by cuts of its own.
    squares = []
    for row in np.linalg.cholesky(Q).T:
        image, square = model.addVar(lb=None), model.addVar()
        model.addCons(image == quicksum(a * weight for a, weight in zip(row, w, strict=True) if a))
        model.addCons(image * image <= square)
        squares.append(square)
    model.setObjective(0.5 * quicksum(squares))
    model.optimize()
    best = model.getPrimalbound()
    return model.getSolvingTime(), 1 - max(model.getDualbound(), 0) / best, best


PEERS = {"Gurobi": ("gurobipy", by_gurobi), "SCIP": ("pyscipopt", by_scip)}


def measure(case, time_limit, peers):
    """The cells of a row, and each peer's seconds over ours. A peer that stops counts its limit."""
    c, start = np.zeros(len(case.Q)), time.perf_counter()
    result = solve_quadratic(case.Q, c, case.k, time_limit=time_limit, **case.options())
    seconds, ratios = time.perf_counter() - start, {}
    cells = [f"{result.objective:.6e}", f"gap {result.gap:.1%}", "", f"{result.nodes:,}"]
    if result.status == "optimal":
        proof = solve_quadratic(case.Q, c, case.k, proof=True, **case.options()).proof
        start = time.perf_counter()
        if not (checked := verify(case.Q, c, proof)).optimal:
            sys.exit(f"FAILED: {case.name}: {checked.reason}")
        cells[1:3] = f"{seconds:.3f}", f"{time.perf_counter() - start:.2f}"
    if case.objective and not math.isclose(result.objective, case.objective, rel_tol=2e-4):
        sys.exit(f"FAILED: {case.name}: {result.objective}, and not {case.objective}")
    stretch = 100 / case.Q.diagonal().mean()
    for name, limit in peers.items():
        found = PEERS[name][1](case, stretch * case.Q, limit) if case.objective else None
        cells.append("" if found is None else f"{found[0]:.2f}")
        if found is not None:
            if found[1] > 2 * PEER_GAP:
                cells[-1] = f"gap {found[1]:.1%}"
            if found[2] / stretch < result.lower_bound * (1 - 1e-3):
                sys.exit(f"FAILED: {case.name}: {name} is below the bound, at {found[2] / stretch}")
            if found[0] > 1:
                ratios[name] = found[0] / seconds
    return cells, ratios


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one generated case, as a smoke test")
    parser.add_argument("--only", help="cases whose names hold this")
    parser.add_argument("--time-limit", type=float, default=20.0)
    parser.add_argument("--gurobi-limit", type=float, default=20.0, help="0 skips it")
    parser.add_argument("--scip-limit", type=float, default=5.0, help="0 skips it")
    arguments = parser.parse_args()
    limits = {"Gurobi": arguments.gurobi_limit, "SCIP": arguments.scip_limit}
    peers = {name: limit for name, limit in limits.items() if limit and find_spec(PEERS[name][0])}
    listed = [small := factor_model(20, 4)]
    if cases.SUITE.exists() and not arguments.quick:
        with (cases.SUITE / "portfolios.csv").open(newline="") as file:
            listed = [stated(row) for row in csv.DictReader(file)]
        listed += [Portfolio("port5 k=10 [0, 1]", *read("port5"), 10, 0, 1), factor_model(500, 20)]
    measure(small, 1.0, {})  # loads the kernels
    processes.print_heading("portfolio", "objective", "seconds", "to verify", "nodes", *peers)
    ratios = {name: [] for name in peers}
    for case in (case for case in listed if (arguments.only or "") in case.name):
        cells, own = measure(case, arguments.time_limit, peers)
        processes.print_row(case.name, *cells)
        for name, ratio in own.items():
            ratios[name].append(ratio)
    for name, some in ((name, some) for name, some in ratios.items() if some):
        print(
            f"\nWhere {name} takes over a second ({len(some)} cases, each cut off at "
            f"{peers[name]:g} s), we are {np.exp(np.log(some).mean()):.0f} times as fast."
        )


if __name__ == "__main__":
    main()
