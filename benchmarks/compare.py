"""This checkout beside another, in turns: the core cases and tables, reading, and start-up.

The other checkout's `src` runs on this environment's packages. Without one, only this one is timed.
Fails if an answer here is false, or the two disagree on a proved optimum.
"""

import argparse
import math
import sys
import tempfile
from pathlib import Path
from statistics import geometric_mean

import numpy as np

from benchmarks import cases, processes, tables, tall
from benchmarks.compared import Job
from benchmarks.suite import faults

PARTS = ("cases", "likelihood", "ames", "reading", "command")
AMES = cases.SUITE.parent / "data" / "ames.csv"
AMES_FLAGS = "--target price --ignore Order,PID --missing fill -k 10 --jobs 1"
HITTERS = AMES.with_name("hitters.csv")
READ_ROWS = 100_000


def jobs(part, arguments, folder):
    """For each measurement: the module of its child process, its case and its options."""
    if part == "cases":
        options = {"time_limit": arguments.time_limit, "repeats": 3}
        return [("benchmarks.measure", case, options) for case in cases.select(arguments)]
    if part == "likelihood":
        chosen = [case for case in tables.select(arguments) if case.family != "gaussian"]
        return [("benchmarks.compared", _fitting(case), {}) for case in chosen]
    found = []
    if part == "command" and HITTERS.exists():
        found.append(Job("the whole command on Hitters", str(HITTERS), "--target Salary", True))
    if part == "ames" and not AMES.exists():
        print("Ames is skipped: it needs ../shared/data/ames.csv", file=sys.stderr)
    elif part == "ames":
        found.append(Job("ames k=10", str(AMES), AMES_FLAGS))
    for suffix in ("csv", "parquet") if part == "reading" else ():
        path, n_rows = Path(folder) / f"rows.{suffix}", READ_ROWS // (100 if arguments.quick else 1)
        tall.write_file(path, n_rows)
        found.append(Job(f"reading {n_rows:,} rows of {suffix}", str(path), None))
    return [("benchmarks.compared", job, {}) for job in found]


def _fitting(case):
    flags = f"--target {tables.read(case)[1]} --family {case.family} --criterion {case.criterion}"
    return Job(case.name, str(tables.path(case)), f"{flags} --jobs 1")


def compare(module, case, options, sources, rounds):
    """Each source's fastest report, and what is wrong with the first one's."""
    runs = [
        [processes.run(module, case, options, 700, source=source) for source in sources]
        for _ in range(rounds)
    ]
    ours, *others = reports = [
        min(own, key=lambda report: report.get("seconds", math.inf))
        for own in zip(*runs, strict=True)
    ]
    wrong = faults(case, ours) if isinstance(case, cases.Case) or "seconds" not in ours else []
    for other in others:
        proved = ours["status"] == other["status"] == "optimal"
        if proved and not math.isclose(ours["objective"], other["objective"], rel_tol=cases.GAP):
            wrong.append("the two checkouts disagree")
    return reports, wrong


def cell(report):
    seconds = f"{report['seconds']:.3f}" if "seconds" in report else report.get("note", "")
    return seconds if report["status"] == "optimal" else f"{seconds} ({report['status']})"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path, help="the root of another checkout")
    cases.add_arguments(parser)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=PARTS)
    parser.add_argument("--rounds", type=int, default=1, help="the fastest of so many counts")
    arguments = parser.parse_args()
    sources = [root.resolve() / "src" for root in (processes.ROOT, arguments.other) if root]
    if not (sources[-1] / "exactsubset").is_dir():
        parser.error(f"{arguments.other} has no src/exactsubset")
    processes.print_heading("case", "this s", *["other s", "times as fast"] * (len(sources) > 1))
    failures, pairs = [], {"cases": [], "likelihood": []}
    with tempfile.TemporaryDirectory() as folder:
        for part in arguments.parts:
            for module, case, options in jobs(part, arguments, folder):
                reports, wrong = compare(module, case, options, sources, arguments.rounds)
                failures += [f"{case.name}: {fault}" for fault in wrong]
                times = [report.get("seconds", math.nan) for report in reports]
                ratios = [f"{other / times[0]:.2f}" for other in times[1:]]
                processes.print_row(case.name, *map(cell, reports), *ratios)
                pairs.get(part, []).extend([times] * (len(times) > 1))
    for part, own in ((part, own) for part, own in pairs.items() if own):
        ours, other = np.sum(own, axis=0)
        ratio = geometric_mean(other / ours for ours, other in own)
        print(
            f"\nThe {len(own)} rows of {part} take {ours:.2f} s here and {other:.2f} s there. "
            f"In geometric mean this checkout is {ratio:.2f} times as fast."
        )
    if failures:
        sys.exit("FAILED\n" + "\n".join(failures))


if __name__ == "__main__":
    main()
