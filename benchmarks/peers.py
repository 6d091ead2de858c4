"""exactsubset beside OKRidge, leaps, Gurobi and abess, on the same data, gap and time limit.

Every run has one thread and a process of its own. Rows are added to a CSV file as they come, and
a later row replaces an earlier one, so `--solvers exactsubset` reruns only exactsubset.
"""

import argparse
import csv
import os
import queue
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks import cases, peer_report
from benchmarks.peer_report import FIELDS, OURS, SOLVERS
from benchmarks.processes import ROOT, run
from benchmarks.suite import faults

# Each has its own environment, because OKRidge needs NumPy 1 and abess NumPy 2. OKRidge imports two
# packages that it does not declare.
REQUIREMENTS = {
    "okridge": ["okridge", "requests", "scikit-learn"],
    "gurobi": ["gurobipy", "scipy"],
    "abess": ["abess"],
}
GUROBI_COLUMNS = 100  # its free licence takes 200 variables in a quadratic model


def install(solver):
    """The Python that runs this solver. Raises `RuntimeError` if it cannot be had."""
    if solver == "leaps":
        probe = ["Rscript", "-e", "library(leaps)"]
        if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
            raise RuntimeError("it needs R and leaps; on Debian, the package r-cran-leaps")
    if solver not in REQUIREMENTS:
        return sys.executable
    home = ROOT / ".venv-peers" / solver
    python = str(home / "bin" / "python")
    if not (home / "installed").exists():
        print(f"Installing {solver} in {home.relative_to(ROOT)}", file=sys.stderr)
        pip = [python, "-m", "pip", "install", "--quiet", *REQUIREMENTS[solver]]
        for command in ([sys.executable, "-m", "venv", "--clear", home], pip):
            finished = subprocess.run(command, capture_output=True, text=True)
            if finished.returncode:
                raise RuntimeError(" ".join((finished.stderr or finished.stdout).split())[-200:])
        (home / "installed").touch()
    return python


def obstacle(solver, case, shape, lanes):
    """Why this run cannot be made, if it cannot."""
    n, p = shape
    if solver == "gurobi" and p > GUROBI_COLUMNS:
        return f"its free licence stops at {GUROBI_COLUMNS} columns"
    # Rough counts of the copies that each makes of X and of a p × p matrix.
    entries = {"okridge": n * p + 8 * p * p, "leaps": 8 * (n + p * (case.rho > 0)) * p + 2 * p * p}
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    if 8 * entries.get(solver, 0) > 0.8 * memory / lanes:
        return f"it would need about {8 * entries[solver] / 1e9:.0f} GB of memory"
    return None


def measure(solver, python, case, limit, core):
    options, patience = {"time_limit": limit}, limit + 3
    if solver == OURS:
        report = run("benchmarks.measure", case, options, patience + 30, core=core)
        if found := faults(case, report):
            return {
                "status": "wrong" if "objective" in report else "error",
                "note": "; ".join(found),
            }
    else:
        options["solver"] = solver
        report = run("benchmarks.peer_solvers", case, options, patience, python, core=core)
    if report["status"] in ("killed", "time_limit", "limit") or report.get("seconds", 0) > limit:
        report |= {"status": "limit", "seconds": limit}
    return report


def shape_of(case):
    if ":" in case.data:
        return tuple(map(int, case.data.split(":")[1:3]))
    return cases.load(case)[0].shape


def run_all(chosen, arguments):
    pythons, missing = {}, {}
    for solver in arguments.solvers:
        try:
            pythons[solver] = install(solver)
        except RuntimeError as error:
            missing[solver] = str(error)
    done = peer_report.read(arguments.csv) if arguments.resume else {}
    shapes = {case: shape_of(case) for case in chosen}
    cores, lock = queue.SimpleQueue(), threading.Lock()
    pinned = arguments.lanes > 1 and hasattr(os, "sched_getaffinity")
    for core in sorted(os.sched_getaffinity(0)) if pinned else [None] * arguments.lanes:
        cores.put(core)

    def record(case, solver):
        if solver in missing:
            report = {"status": "not installed", "note": missing[solver]}
        elif reason := obstacle(solver, case, shapes[case], arguments.lanes):
            report = {"status": "skipped", "note": reason}
        else:
            core = cores.get()
            try:
                report = measure(solver, pythons[solver], case, arguments.time_limit, core)
            finally:
                cores.put(core)
        row = report | {"case": case.name, "solver": solver, "limit": arguments.time_limit}
        with lock, arguments.csv.open("a", newline="") as file:
            writer = csv.DictWriter(file, FIELDS, extrasaction="ignore", lineterminator="\n")
            if not file.tell():
                writer.writeheader()
            writer.writerow(row)
            print(f"{case.name}: {solver}: {report['status']}", file=sys.stderr)

    arguments.csv.parent.mkdir(parents=True, exist_ok=True)
    runs = [(c, s) for c in chosen for s in arguments.solvers if (c.name, s) not in done]
    with ThreadPoolExecutor(arguments.lanes) as pool:
        list(pool.map(lambda pair: record(*pair), runs))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    cases.add_arguments(parser)
    parser.add_argument("--solvers", nargs="+", choices=SOLVERS, default=SOLVERS)
    parser.add_argument("--lanes", type=int, default=1, help="runs at once, each pinned to a core")
    parser.add_argument("--csv", type=Path, default=ROOT / "build" / "peers.csv")
    parser.add_argument("--plot", type=Path, help="default: the CSV file's name, with .svg")
    parser.add_argument("--resume", action="store_true", help="skip runs that the file has")
    parser.add_argument("--report", action="store_true", help="run nothing; report on the file")
    arguments = parser.parse_args()
    if arguments.lanes < 1:
        parser.error("--lanes must be at least 1")
    chosen = cases.select(arguments)
    if not arguments.report:
        run_all(chosen, arguments)
    rows = peer_report.judge(chosen, peer_report.read(arguments.csv))
    if not rows:
        sys.exit(f"{arguments.csv} has no results for these cases.")
    peer_report.show(chosen, rows)
    peer_report.plot(chosen, rows, arguments.plot or arguments.csv.with_suffix(".svg"))
    if any(row["status"] in ("wrong", "error") for (_, name), row in rows.items() if name == OURS):
        sys.exit("FAILED: exactsubset gave a wrong answer or an error.")


if __name__ == "__main__":
    main()
