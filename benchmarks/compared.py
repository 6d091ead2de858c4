"""The child process that reads or fits one file, by names that every release has."""

import os
import statistics
import subprocess
import sys
import time
from typing import NamedTuple

import numpy as np

from benchmarks import processes
from benchmarks.commands import command
from exactsubset.tables.api import read_table
from exactsubset.tables.options import TableOptions

_WITH_BYTECODE = os.environ | {"PYTHONDONTWRITEBYTECODE": ""}


class Job(NamedTuple):
    name: str
    path: str
    flags: str | None  # of `fit`; None only reads the file
    is_process: bool = False  # whether to time the whole command, from outside


def measure(job, ready):
    """A fit is timed from reading to the answer, with its table of sizes."""
    if job.is_process:
        ready()
        times, fit = [], [sys.executable, "-m", "exactsubset", "fit", job.path, *job.flags.split()]
        for _ in range(7):
            start = time.perf_counter()
            subprocess.run(fit, capture_output=True, check=True, env=_WITH_BYTECODE)
            times.append(time.perf_counter() - start)
        return {"status": "optimal", "seconds": statistics.median(times[2:]), "objective": 0.0}
    if job.flags is not None:
        fit = ["fit", job.path, *job.flags.split()]
        command(*fit, "--node-limit", 20)
        ready()
        start = time.perf_counter()
        answer = command(*fit, "--time-limit", 600)
        seconds = time.perf_counter() - start
        return {"seconds": seconds} | {name: answer[name] for name in ("status", "objective")}
    ready()
    times = []
    for _ in range(4):
        start = time.perf_counter()
        X = read_table(job.path, TableOptions("y")).data.X
        times.append(time.perf_counter() - start)
    return {"status": "optimal", "seconds": min(times), "objective": float(np.square(X).sum())}


if __name__ == "__main__":
    processes.serve(measure, Job)
