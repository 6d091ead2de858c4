"""The first `exactsubset fit` with an empty cache of kernels, and the runs after it.

Each is a whole process, timed from outside. Processor seconds include the children that compile.
Each fit runs with the kernels that the installer built, and again without them.
Fails if the first run's answer differs from a later one's.
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks import cases, processes

SHARED = cases.SUITE.parent
FITS = {
    "Hitters": ("data/hitters.csv", "--target Salary"),
    "heart, logistic": ("tables/heart.csv", "--target chd --family binomial"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--one-core", action="store_true", help="so that no child compiles")
    parser.add_argument("--quick", action="store_true", help="one table, and one later run")
    arguments = parser.parse_args()
    if arguments.one_core:
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    processes.print_heading(
        "fit", "kernels", "first run, s", "its processor s", "later runs, s", "ratio"
    )
    for name, (path, flags) in list(FITS.items())[: 1 if arguments.quick else None]:
        if not (SHARED / path).exists():
            print(f"{name} is skipped: it needs ../shared/{path}", file=sys.stderr)
            continue
        for prebuilt in (True,) if arguments.quick else (True, False):
            measure(name, SHARED / path, flags, prebuilt, 2 if arguments.quick else 4)


def measure(name, path, flags, prebuilt, n_runs):
    with tempfile.TemporaryDirectory() as cache:
        variables = {"NUMBA_CACHE_DIR": cache, "EXACTSUBSET_PREBUILT": str(int(prebuilt))}
        (first, processor, answer), *others = [fit(path, flags, variables) for _ in range(n_runs)]
        compiled = any(Path(cache).rglob("*.kernel"))
    if any(other != answer for *_, other in others):
        sys.exit(f"{name}: the runs gave different answers")
    later = statistics.median(seconds for seconds, *_ in others)
    figures = (f"{figure:.1f}" for figure in (first, processor, later, first / later))
    processes.print_row(name, "compiled by that run" if compiled else "installed", *figures)


def fit(path, flags, variables):
    """The seconds, the processor's seconds, and the answer."""
    program = "from exactsubset.cli.main import main; main()"
    command = [sys.executable, "-c", program, "fit", path, *flags.split(), "--json"]
    environment = os.environ | variables
    start, used = time.perf_counter(), _processor_seconds()
    output = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    seconds, answer = time.perf_counter() - start, json.loads(output)
    facts = [answer[name] for name in ("selected", "score", "score_bound", "nodes")]
    return seconds, _processor_seconds() - used, facts


def _processor_seconds():
    times = os.times()
    return times.children_user + times.children_system


if __name__ == "__main__":
    main()
