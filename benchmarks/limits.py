"""Tall logistic tables beside one fit by scikit-learn, and how soon the command stops when told.

The target follows the first eight columns, and a category if there is one. All has one thread.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.linear_model import LogisticRegression
from threadpoolctl import threadpool_limits

from benchmarks.processes import print_heading, print_row
from exactsubset import BestSubsetClassifierIC

_EXIT_SECONDS = 0.3
_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}


def draw(n, p, n_levels=0, classes=True):
    random = np.random.default_rng(0)
    X = (random.normal(size=(n, p)) + 0.5 * random.normal(size=(n, 1))).round(4)
    eta, levels = X[:, :8] @ [1, -1, 0.8, -0.8, 0.6, -0.6, 0.4, -0.4], None
    if n_levels:
        levels = random.integers(n_levels, size=n)
        eta += random.normal(size=n_levels)[levels]
    return X, levels, random.logistic(size=n) < eta if classes else eta + random.normal(size=n)


def timed(model, X, y):
    start = time.perf_counter()
    model.fit(X, y)
    return time.perf_counter() - start


def tall(shrink):
    print_heading("rows × columns", "proved", "s", "`newton-cholesky` s", "ratio", "peak / X")
    for n, p in (200_000 // shrink, 60), (1_000_000 // shrink, 30):
        X, _, y = draw(n, p)
        ours, peer = BestSubsetClassifierIC(), LogisticRegression(C=1e12, solver="newton-cholesky")
        ours.fit(X[:7000], y[:7000])
        one_fit, seconds = min(timed(peer, X, y) for _ in range(2)), timed(ours, X, y)
        tracemalloc.start()
        ours.fit(X, y)
        peak = 1 + tracemalloc.get_traced_memory()[1] / X.nbytes
        tracemalloc.stop()
        figures = (f"{one:.2f}" for one in (seconds, one_fit, seconds / one_fit, peak))
        print_row(f"{n:,} × {p}", "yes" if ours.proved_ else "no", *figures)


def run(path, flags, number=None, wait=0.0):
    """The command's answer, and its seconds: from the signal, if one is sent after the wait."""
    command = [sys.executable, "-m", "exactsubset", "fit", path, "--target", "y", "--json"]
    start = time.perf_counter()
    with subprocess.Popen(
        [*command, "--jobs", "1", *flags], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL,
        env=os.environ | _ONE_THREAD,
    ) as child:  # fmt: skip
        if number is not None:
            time.sleep(wait)
            start = time.perf_counter()
            child.send_signal(number)
        output = child.communicate()[0]
    return json.loads(output or "{}"), time.perf_counter() - start


def stopping(shrink):
    """Each signal comes about half way through the time of the limited run's search."""
    print_heading(
        "table", "limit s", "whole command s", "proved", "with a limit of 0, s", "after Ctrl-C s",
        "after SIGTERM s", "`seconds` with no limit",
    )  # fmt: skip
    for name, (X, levels, y), flags, limit in [
        ("logistic, 200,000 × 60", draw(200_000 // shrink, 60), [], 5),
        ("logistic, 1,000 levels", draw(20_000 // shrink, 10, 1000 // shrink), [], 3),
        ("2,000 × 60 with products", draw(2000, 60, classes=False), ["--interactions"], 5),
    ]:
        table = pd.DataFrame(X).add_prefix("x")
        table = table if levels is None else table.assign(g=[f"L{level}" for level in levels])
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "table.csv"
            table.assign(y=np.where(y, "yes", "no") if y.dtype == bool else y).to_csv(
                path, index=False
            )
            least = run(path, [*flags, "--time-limit", "0"])[1]
            answer, whole = run(path, [*flags, "--time-limit", str(limit / shrink)])
            signals = signal.SIGINT, signal.SIGTERM
            wait = whole - answer["seconds"] / 2 - _EXIT_SECONDS
            delays = [run(path, flags, one, wait)[1] for one in signals]
            free = {} if flags else run(path, ["--time-limit", "60"])[0]
        print_row(
            name, limit / shrink, f"{whole:.1f}", "yes" if answer["choice_proved"] else "no",
            f"{least:.1f}", *(f"{delay:.1f}" for delay in delays),
            f"{free['seconds']:.1f}" if free.get("choice_proved") else "",
        )  # fmt: skip


def main():
    parts = {"tall": tall, "stopping": stopping}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--quick", action="store_true", help="a twentieth of the rows")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    # A job in the background ignores Ctrl-C, and its children would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with threadpool_limits(1):
        for part in arguments.parts:
            parts[part](20 if arguments.quick else 1)
            print()


if __name__ == "__main__":
    main()
