"""The forms of problem that have peers: each one's cases, solvers and test of an answer."""

import os
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from benchmarks import cases, criteria, suite, tables

OURS = "exactsubset"
GUROBI_COLUMNS = 100  # its free licence takes 200 variables in a quadratic model


class Form(NamedTuple):
    select: Callable
    exact: tuple[str, ...]
    heuristic: tuple[str, ...] = ()
    in_points: bool = False  # whether values are a criterion's, and so compare by their difference

    @property
    def solvers(self):
        return (OURS, *self.exact, *self.heuristic)

    def module(self, solver):
        """Of the child process that runs it."""
        if self.in_points:
            return "benchmarks.estimating" if solver == OURS else "benchmarks.peers_in_r"
        return "benchmarks.measure" if solver == OURS else "benchmarks.peer_solvers"

    def faults(self, case, report):
        return (criteria if self.in_points else suite).faults(case, report)


def _penalised(arguments):
    """Both peers need a ridge, or else a limit on the coefficients that nobody knows."""
    return [cases.penalised(case) for case in cases.select(arguments) if case.rho]


def _logistic(arguments):
    chosen = cases.matching(cases.wide_logistic(arguments.quick), arguments.only)
    return [cases.penalised(case) for case in chosen]


FORMS = {
    "size": Form(cases.select, ("okridge", "leaps", "gurobi", "lmsubsets"), ("abess",)),
    "criterion": Form(tables.select, ("lmselect", "branchglm"), ("step", "step_full"), True),
    "penalty": Form(_penalised, ("l0bnb", "el0ps")),
    "logistic": Form(_logistic, ("el0ps",)),
}


def obstacle(solver, case, lanes):
    """Why this run cannot be made, if it cannot."""
    if isinstance(case, tables.TableCase):
        if solver == "lmselect" and case.family != "gaussian":
            return "it fits only least squares"
        if solver == "lmselect" and any(b.shape[1] > 1 for b in tables.read(case)[0].values()):
            return "it cannot keep a category's columns together"
        return None
    n, p = _shape(case)
    if solver == "gurobi" and p > GUROBI_COLUMNS:
        return f"its free licence stops at {GUROBI_COLUMNS} columns"
    # Rough counts of the copies that each makes of X and of a p × p matrix.
    in_r = 8 * (n + p * (case.rho > 0)) * p + 2 * p * p
    entries = {"okridge": n * p + 8 * p * p, "leaps": in_r, "lmsubsets": in_r + p**3}
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if 8 * entries.get(solver, 0) > 0.8 * memory / lanes:
        return f"it would need about {8 * entries[solver] / 1e9:.0f} GB of memory"
    return None


@cache
def _shape(case):
    if ":" in case.data:
        return tuple(map(int, case.data.split(":")[1:3]))
    return cases.load(case)[0].shape
