"""The best model of each real table by its criterion, from the command, in a process of its own.

"Search" is the criterion's own tree, with centring and the first incumbents. "Whole" adds reading,
the table of sizes and the output. The proof comes from a second run, and "check" leaves out
reading. Each chosen subset is refitted here. Fails on a wrong score, bound or proof.
"""

import argparse
import sys

from benchmarks import cases, tables
from benchmarks.processes import print_heading, print_row, run
from benchmarks.tables import POINTS


def faults(case, report):
    """What is untrue in a report. A search that ran out of time is not at fault."""
    if "objective" not in report:
        return [report.get("note", "it overran its time limit and was killed")]
    score, bound, known = report["objective"], report["lower_bound"], case.objective
    checks = {
        "the score is not that of the subset": not abs(report["claimed"] - score) <= POINTS,
        "the bound is above the score": not bound <= score + 1e-3,
        "proved with a gap": report["status"] == "optimal" and bound < score - POINTS,
        f"the proof fails: {report.get('reason')}": not report.get("valid", True),
    }
    if known is not None:
        checks["the bound is above the known value"] = bound > known + 1e-3
    return [fault for fault, found in checks.items() if found]


def show(case, report):
    if "objective" not in report:
        return print_row(case.name, report["status"], *[""] * 8)
    score, proved = report["objective"], "bytes" in report
    print_row(
        case.name,
        report["status"],
        f"{score:,.3f}",
        "" if case.objective is None else f"{round(score - case.objective, 3) + 0:+.3f}",
        f"{max(score - report['lower_bound'], 0):.3f}",
        f"{report['nodes']:,}",
        f"{report['seconds']:.3f}",
        f"{report['whole']:.3f}",
        f"{report['bytes'] / 1e3:,.1f}" if proved else "",
        f"{report['checking']:.3f}" if proved else "",
    )


def summarise(label, reports):
    proved = sum(report["status"] == "optimal" for report in reports)
    search, whole, checking = (
        sum(report.get(name, 0) for report in reports) for name in ("seconds", "whole", "checking")
    )
    line = f"{label}: proved {proved} of {len(reports)}, in {search:.2f} s of search"
    line += f" ({whole:.2f} s in all)."
    if checking:
        valid = sum(report.get("valid", False) for report in reports)
        line += f" {valid} proofs verify, in {checking:.2f} s."
    print(line)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    cases.add_arguments(parser, generated=False)
    parser.add_argument("--jobs", type=int, default=1, help="threads for each search")
    parser.add_argument(
        "--proofs", action=argparse.BooleanOptionalAction, help="default: in the core set"
    )
    arguments = parser.parse_args()
    proof = arguments.set == "core" if arguments.proofs is None else arguments.proofs
    options = {"time_limit": arguments.time_limit, "jobs": arguments.jobs, "proof": proof}
    patience = arguments.time_limit * (12 if proof else 1) + 60
    chosen, failures, reports = tables.select(arguments), [], {}
    print_heading(
        "table", "status", "score", "over listed", "gap, points", "nodes", "search s",
        "whole s", "proof kB", "check s",
    )  # fmt: skip
    for case in chosen:
        report = run("benchmarks.commands", case, options, patience, threads=max(arguments.jobs, 1))
        failures += [f"{case.name}: {fault}" for fault in faults(case, report)]
        label = "Least squares" if case.family == "gaussian" else "Logistic and Poisson"
        reports.setdefault(label, []).append(report)
        show(case, report)
    print()
    for label, own in reports.items():
        summarise(label, own)
    if failures:
        sys.exit("FAILED\n" + "\n".join(failures))


if __name__ == "__main__":
    main()
