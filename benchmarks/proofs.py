"""The size of each case's proof, what writing it adds to the solve, and the time to check it.

Times under a second are the best of three. Fails if a proof does not verify.
"""

import argparse
import sys
from statistics import geometric_mean

from benchmarks import cases
from benchmarks.processes import print_heading, print_row, run
from benchmarks.suite import faults


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    cases.add_arguments(parser)
    arguments = parser.parse_args()
    chosen = cases.select(arguments)
    options = {"time_limit": arguments.time_limit, "proof": True, "repeats": 3}
    print_heading(
        "case", "nodes", "proof kB", "solve s", "with proof s", "check s", "valid", "gap proved"
    )
    failures, reports = [], []
    for case in chosen:
        report = run("benchmarks.measure", case, options, 12 * arguments.time_limit + 60)
        failures += [f"{case.name}: {fault}" for fault in faults(case, report)]
        if "valid" not in report:
            print_row(case.name, report["status"], *[""] * 6)
            continue
        if report["valid"]:
            reports.append(report)
        else:
            failures.append(f"{case.name}: {report['reason']}")
        print_row(
            case.name,
            f"{report['nodes']:,}",
            f"{report['bytes'] / 1e3:,.1f}",
            *(f"{report[name]:.3f}" for name in ("seconds", "writing", "checking")),
            "yes" if report["valid"] else "NO",
            f"{report['proved']:.1e}",
        )
    print(f"\n{len(reports)} of {len(chosen)} proofs verify.")
    if reports:
        writing, checking = (
            geometric_mean(report[name] / report["seconds"] for report in reports)
            for name in ("writing", "checking")
        )
        print(
            f"In geometric mean, writing a proof adds {writing - 1:.0%} to the solve, "
            f"and checking takes {checking:.2f} times the solve."
        )
    if failures:
        sys.exit("FAILED\n" + "\n".join(failures))


if __name__ == "__main__":
    main()
