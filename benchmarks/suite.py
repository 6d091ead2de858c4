"""Solve each case in its own process, and fail on a wrong objective or a false bound.

Peak memory is that of X and the solve together, without the interpreter or the generator.
"""

import argparse
import math
import sys

from benchmarks import cases
from benchmarks.processes import print_heading, print_row, run

TOLERANCE = 1e-8  # the reference values have ten digits


def faults(case, report):
    """What is untrue in a report. A search that ran out of time is not at fault."""
    if "objective" not in report:
        return [report.get("note", "it overran its time limit and was killed")]
    objective, bound, known = report["objective"], report["lower_bound"], case.objective
    optimal = report["status"] == "optimal"
    checks = {
        "more than k columns": report["selected"] > case.k and not case.penalty,
        "the objective is not that of the subset": not math.isclose(
            report["claimed"], objective, rel_tol=TOLERANCE
        ),
        "the bound is above the objective": not bound <= objective * (1 + TOLERANCE),
        "optimal with a gap": optimal and bound < objective * (1 - cases.GAP - TOLERANCE),
    }
    if known is not None:
        checks["the bound is above the known value"] = bound > known * (1 + TOLERANCE)
        # The reference itself was proved only to within the gap.
        checks["the objective is below the known optimum"] = (
            case.set != "open" and objective < known * (1 - cases.GAP)
        )
    return [fault for fault, found in checks.items() if found]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    cases.add_arguments(parser)
    parser.add_argument("--jobs", type=int, default=1, help="threads for each search")
    arguments = parser.parse_args()
    chosen = cases.select(arguments)
    options = {"time_limit": arguments.time_limit, "jobs": arguments.jobs}
    print_heading("case", "status", "objective", "gap", "nodes", "seconds", "peak MB", "peak / X")
    failures, proved, total = [], 0, 0.0
    for case in chosen:
        patience = arguments.time_limit + 30
        report = run("benchmarks.measure", case, options, patience, threads=max(arguments.jobs, 1))
        failures += [f"{case.name}: {fault}" for fault in faults(case, report)]
        if "objective" not in report:
            print_row(case.name, report["status"], *[""] * 6)
            continue
        proved += report["status"] == "optimal"
        total += report["seconds"]
        peak = report["peak"]
        print_row(
            case.name,
            report["status"],
            f"{report['objective']:.10f}",
            f"{report['gap']:.1e}",
            f"{report['nodes']:,}",
            f"{report['seconds']:.3f}",
            *((f"{peak / 1e6:.1f}", f"{peak / report['size']:.2f}") if peak else ("n/a", "n/a")),
        )
    print(f"\nProved {proved} of {len(chosen)} cases to a gap of {cases.GAP:g}, in {total:.2f} s.")
    if failures:
        sys.exit("FAILED\n" + "\n".join(failures))


if __name__ == "__main__":
    main()
