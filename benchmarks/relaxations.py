"""The relaxations beside general SDP solvers, and at sizes that those do not reach.

Both sides of a comparison must get the value right to 1e-6. A peer is given the loosest tolerance
at which it does, and is timed without CVXPY's own work. `relax` is timed whole, with its checks
and its rounding, as the best of five runs. Everything runs on one thread.
"""

import argparse
import sys
import time
import warnings

import numpy as np

from benchmarks import cases, processes
from benchmarks.cases import Case
from benchmarks.measure import _fastest, _memory, _reset_peak
from benchmarks.processes import print_heading, print_row
from exactsubset import relax

ACCURACY = 1e-6
_PEER_TOLERANCES = (1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9)
_PATIENCE = 1800

_COMPARISONS = [
    ("CLARABEL", Case("", "chain:200:60:8:0.7:1:0", 8, 0.05)),
    ("SCS", Case("", "chain:200:60:8:0.7:1:0", 8, 0.05)),
    ("SCS", Case("", "chain:500:200:15:0.7:1:0", 15, 0.05)),
]
_LARGE = [
    (Case("", "riboflavin", 10, 3), {"tolerance": 1e-4}),
    (Case("", "ar1:500:20000:10:0.3:5:0", 10, 0.1), {"tolerance": 1e-3}),
    (Case("", "ar1:500:20000:10:0.3:5:0", 10, 0.1), {"tolerance": 1e-4}),
    (Case("", "wheat", 10, 1), {"solver": "newton"}),
    (Case("", "wheat", 10, 1), {"solver": "lowrank"}),
    (Case("", "ar1:1000:100000:10:0.1:5:0", 10, 0.1), {"method": "pwg"}),
]
# Generated data of the same shapes, for when there is no shared suite.
_STAND_INS = {"riboflavin": "factors:71:4088:10:0.4:3:0", "wheat": "factors:599:1279:10:0.4:1:0"}
_QUICK_COMPARISONS = [
    (peer, Case("", "chain:40:12:3:0.7:1:0", 3, 0.05)) for peer in ("CLARABEL", "SCS")
]
_QUICK_LARGE = [(Case("", "chain:40:3000:3:0.3:5:0", 3, 1), {})]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="tiny cases, as a smoke test")
    parser.add_argument("--only", choices=["peers", "large"])
    arguments = parser.parse_args()
    if arguments.only != "large":
        print_comparisons(_QUICK_COMPARISONS if arguments.quick else _COMPARISONS)
        print()
    if arguments.only != "peers":
        print_large(_QUICK_LARGE if arguments.quick else _LARGE)


def print_comparisons(comparisons):
    print_heading("case", "peer", "peer s", "peer's error", "DCL s", "DCL's gap", "times faster")
    for peer, case in comparisons:
        report = processes.run(__spec__.name, case, {"peer": peer}, _PATIENCE)
        if "seconds" not in report:
            print_row(case.name, peer, report.get("note", report["status"]), *[""] * 4)
            continue
        theirs, ours = report["peer_seconds"], report["seconds"]
        errors = f"{report['peer_error']:.0e}", f"{report['gap']:.0e}"
        ratio = f"{theirs / ours:,.0f}"
        print_row(case.name, peer, f"{theirs:.3g}", errors[0], f"{ours:.3g}", errors[1], ratio)


def print_large(large):
    print_heading("case", "method", "status", "bound", "gap", "iterations", "s", "memory / X", "MB")
    for case, options in large:
        if not (cases.SUITE / "instances.py").exists():
            case = case._replace(data=_STAND_INS.get(case.data, case.data.replace("ar1", "chain")))
        report = processes.run(__spec__.name, case, options, _PATIENCE)
        if "seconds" not in report:
            print_row(case.name, "", report.get("note", report["status"]), *[""] * 6)
            continue
        peak = report["peak"]
        memory = ("", "") if peak is None else (f"{peak / report['size']:.1f}", f"{peak / 1e6:.0f}")
        numbers = f"{report['bound']:.8f}", f"{report['gap']:.1e}", report["iterations"]
        seconds = f"{report['seconds']:.3g}"
        print_row(case.name, report["method"], report["status"], *numbers, seconds, *memory)


def measure(case, ready, peer=None, **options):
    """Runs in the child. The peak counts X itself, and all that the call adds."""
    random = np.random.default_rng(0)
    for solver in ("newton", "lowrank"):
        relax(random.normal(size=(20, 60)), random.normal(size=20), 3, rho=1.0, solver=solver)
    X, y = cases.load(case)
    ready()
    if peer:
        options = {"tolerance": ACCURACY}
    before = _reset_peak()
    result, seconds = _fastest(
        5 if peer else 1, lambda: relax(X, y, case.k, rho=case.rho, time_limit=60, **options)
    )
    report = {
        "status": str(result.status),
        "method": "PWG" if result.method == "pwg" else f"DCL, {result.solver}",
        "bound": result.lower_bound,
        "gap": result.gap,
        "iterations": result.iterations,
        "seconds": seconds,
        "peak": None if before is None else X.nbytes + _memory("VmHWM") - before,
        "size": X.nbytes,
    }
    if peer:
        truth = relax(X, y, case.k, rho=case.rho, tolerance=1e-8).value
        report |= _time_peer(peer, X, y, case, truth)
    return report


def _time_peer(peer, X, y, case, truth):
    problem = _printed_dcl(X, y, case.k, case.rho)
    for tolerance in _PEER_TOLERANCES:
        if peer == "SCS":
            settings = {"eps": tolerance}
        else:
            names = ("tol_gap_abs", "tol_gap_rel", "tol_feas")
            settings = dict.fromkeys(names, tolerance) | {"max_threads": 1}
        start = time.perf_counter()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            value = problem.solve(solver=peer, warm_start=False, **settings)
        seconds = time.perf_counter() - start - problem.compilation_time
        if (error := abs(value / truth - 1)) <= ACCURACY:
            break
    return {"peer_seconds": seconds, "peer_error": error}


def _printed_dcl(X, y, k, rho):
    """The note's SDP, with each 2×2 block as the second-order cone that it equals."""
    import cvxpy as cp

    p, c = X.shape[1], X.T @ y
    lifted, z = cp.Variable((p + 1, p + 1), PSD=True), cp.Variable(p)
    b, squares = lifted[0, 1:], cp.diag(lifted)[1:]
    cones = cp.SOC(z + squares, cp.vstack([2 * b, z - squares]))
    cost = np.block([[y @ y, -c], [-c[:, None], X.T @ X + rho * np.eye(p)]])
    objective = cp.Minimize(0.5 * cp.sum(cp.multiply(cost, lifted)))
    return cp.Problem(objective, [lifted[0, 0] == 1, cp.sum(z) <= k, cones])


if __name__ == "__main__":
    # The parent hands a child its work as one JSON list.
    if len(sys.argv) == 2 and sys.argv[1].startswith("["):
        processes.serve(measure)
    else:
        main()
