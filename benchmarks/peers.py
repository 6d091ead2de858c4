"""exactsubset beside its peers, on the same data, gap and time limit.

  size       the best k columns: OKRidge, leaps, Gurobi, lmSubsets and abess
  criterion  the best model of a real table: lmSelect, BranchGLM, and R's step from either end
  penalty    the ℓ0-penalised form of the cases with a ridge: L0BnB and el0ps
  logistic   the same form with logistic loss, on wide data: el0ps

Python peers are installed on first use. R's are used where R finds them, and otherwise reported
as not installed.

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

from benchmarks import cases, peer_report, peers_in_r
from benchmarks.peer_forms import FORMS, OURS, obstacle
from benchmarks.peer_report import FIELDS
from benchmarks.processes import ROOT, run

# Each has its own environment, because OKRidge and L0BnB need NumPy 1 and abess NumPy 2. OKRidge
# imports two packages that it does not declare.
REQUIREMENTS = {
    "okridge": ["okridge", "requests", "scikit-learn"],
    "gurobi": ["gurobipy", "scipy"],
    "abess": ["abess"],
    "l0bnb": ["l0bnb", "numpy<2"],
    "el0ps": ["el0ps"],
}


def install(solver, environments):
    """The Python that runs this solver. Raises `RuntimeError` if it cannot be had."""
    if package := peers_in_r.PACKAGES.get(solver):
        probe = ["Rscript", "-e", f"library({package})"]
        if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
            raise RuntimeError(f"it needs R, with the package {package}")
    if solver not in REQUIREMENTS:
        return sys.executable
    home = environments.resolve() / solver
    python = str(home / "bin" / "python")
    if not (home / "installed").exists():
        print(f"Installing {solver} in {home}", file=sys.stderr)
        pip = [python, "-m", "pip", "install", "--quiet", *REQUIREMENTS[solver]]
        for command in ([sys.executable, "-m", "venv", "--clear", home], pip):
            finished = subprocess.run(command, capture_output=True, text=True)
            if finished.returncode:
                raise RuntimeError(" ".join((finished.stderr or finished.stdout).split())[-200:])
        (home / "installed").touch()
    return python


def measure(form, solver, python, case, limit, core):
    options, patience = {"time_limit": limit}, limit + 3
    if solver == OURS:
        report = run(form.module(solver), case, options, patience + 30, core=core)
        if found := form.faults(case, report):
            return {
                "status": "wrong" if "objective" in report else "error",
                "note": "; ".join(found),
            }
    else:
        options["solver"] = solver
        report = run(form.module(solver), case, options, patience, python, core=core)
    if report["status"] in ("killed", "time_limit", "limit") or report.get("seconds", 0) > limit:
        report |= {"status": "limit", "seconds": limit}
    return report


def run_all(form, chosen, arguments):
    pythons, missing = {}, {}
    for solver in arguments.solvers:
        try:
            pythons[solver] = install(solver, arguments.environments)
        except RuntimeError as error:
            missing[solver] = str(error)
    done = peer_report.read(arguments.csv) if arguments.resume else {}
    cores, lock = queue.SimpleQueue(), threading.Lock()
    pinned = arguments.lanes > 1 and hasattr(os, "sched_getaffinity")
    for core in sorted(os.sched_getaffinity(0)) if pinned else [None] * arguments.lanes:
        cores.put(core)

    def record(case, solver):
        if solver in missing:
            report = {"status": "not installed", "note": missing[solver]}
        elif reason := obstacle(solver, case, arguments.lanes):
            report = {"status": "skipped", "note": reason}
        else:
            core = cores.get()
            try:
                report = measure(form, solver, pythons[solver], case, arguments.time_limit, core)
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
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--form", choices=FORMS, default="size")
    cases.add_arguments(parser)
    parser.add_argument("--solvers", nargs="+", metavar="NAME", help="default: all of the form's")
    parser.add_argument(
        "--environments", type=Path, default=ROOT / ".venv-peers", help="of the Python peers"
    )
    parser.add_argument("--lanes", type=int, default=1, help="runs at once, each pinned to a core")
    parser.add_argument("--csv", type=Path, help="default: build/peers-FORM.csv")
    parser.add_argument("--plot", type=Path, help="default: the CSV file's name, with .svg")
    parser.add_argument("--resume", action="store_true", help="skip runs that the file has")
    parser.add_argument("--report", action="store_true", help="run nothing; report on the file")
    arguments = parser.parse_args()
    if arguments.lanes < 1:
        parser.error("--lanes must be at least 1")
    form = FORMS[arguments.form]
    arguments.solvers = arguments.solvers or form.solvers
    if not set(arguments.solvers) <= set(form.solvers):
        parser.error(f"the solvers of this form are {', '.join(form.solvers)}")
    arguments.csv = arguments.csv or ROOT / "build" / f"peers-{arguments.form}.csv"
    chosen = form.select(arguments)
    if not arguments.report:
        run_all(form, chosen, arguments)
    rows = peer_report.judge(form, chosen, peer_report.read(arguments.csv))
    if not rows:
        sys.exit(f"{arguments.csv} has no results for these cases.")
    peer_report.show(form, chosen, rows)
    peer_report.plot(form, chosen, rows, arguments.plot or arguments.csv.with_suffix(".svg"))
    if any(row["status"] in ("wrong", "error") for (_, name), row in rows.items() if name == OURS):
        sys.exit("FAILED: exactsubset gave a wrong answer or an error.")


if __name__ == "__main__":
    main()
