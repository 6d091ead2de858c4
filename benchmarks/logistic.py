"""Logistic loss: how small a ridge is proved on wide data, and what ten times the rows cost.

Peak memory is that of X and the solve together. `python -m benchmarks.peers --form logistic` sets
the penalised form of the wide cases beside el0ps.
"""

import argparse
import sys

from benchmarks import cases
from benchmarks.processes import print_heading, print_row, run
from benchmarks.suite import faults

HEIGHTS = (2_000, 20_000, 200_000)


def measure(case, time_limit, gap=cases.GAP):
    options = {"time_limit": time_limit, "gap": gap}
    report = run("benchmarks.measure", case, options, time_limit + 60)
    if wrong := faults(case, report):
        sys.exit(f"FAILED\n{case.name}: {'; '.join(wrong)}")
    return report


def ridges(arguments):
    """From the largest ρ down, until one is not proved."""
    print_heading("case", "status", "gap", "nodes", "seconds", "peak / X")
    for case in cases.matching(cases.wide_logistic(arguments.quick), arguments.only):
        report = measure(case, arguments.time_limit)
        print_row(
            case.name,
            report["status"],
            f"{report['gap']:.1e}",
            f"{report['nodes']:,}",
            f"{report['seconds']:.3f}",
            f"{report['peak'] / report['size']:.2f}" if report["peak"] else "n/a",
        )
        if report["status"] != "optimal":
            break


def rows(arguments):
    """The signal and the relative gap shrink as the rows grow, so that the trees stay alike."""
    print_heading("rows", "status", "nodes", "seconds", "µs a node", "ratio", "peak MB", "ratio")
    before = None
    for height in (200, 2_000) if arguments.quick else HEIGHTS:
        data = f"chain:{height}:{12 if arguments.quick else 30}:8:0.7:{200 / height:g}:0"
        case = cases.Case("open", data, 8, 0.0, family="binomial")
        report = measure(case, arguments.time_limit, gap=0.02 / height)
        now = 1e6 * report["seconds"] / max(report["nodes"], 1), (report["peak"] or 0) / 1e6
        cells = [
            f"{height:,}",
            report["status"],
            f"{report['nodes']:,}",
            f"{report['seconds']:.3f}",
        ]
        for value, last in zip(now, before or (0, 0), strict=True):
            cells += [f"{value:,.1f}", f"{value / last:.1f}" if last else ""]
        print_row(*cells)
        before = now


def main():
    parts = {"ridges": ridges, "rows": rows}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--only", action="append", metavar="TEXT", help="of the ridges' names")
    parser.add_argument("--quick", action="store_true", help="small sizes, as a smoke test")
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="SECONDS")
    arguments = parser.parse_args()
    for part in arguments.parts:
        parts[part](arguments)
        print()


if __name__ == "__main__":
    main()
