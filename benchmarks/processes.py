"""One measurement in a process of its own: `run` in the parent, `serve` in the child."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.cases import Case

ROOT = Path(__file__).resolve().parents[1]
_THREAD_SETTINGS = ("OMP", "OPENBLAS", "MKL", "NUMBA")


def run(module, case, options, patience, python=sys.executable, threads=1, core=None, source=None):
    """The child's report. It is killed `patience` seconds after it says that it is ready.

    `source` is a folder to import exactsubset from, in place of the installed one.
    """
    environment = os.environ | {f"{name}_NUM_THREADS": str(threads) for name in _THREAD_SETTINGS}
    if source is not None:
        environment["PYTHONPATH"] = str(source)
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as log:
        report = Path(folder) / "report.json"
        child = subprocess.Popen(
            [python, "-m", module, json.dumps([case, options, str(report)])],
            cwd=ROOT,
            env=environment | {"TMPDIR": folder},
            stdout=subprocess.PIPE,
            stderr=log,
            start_new_session=True,
        )
        with child:
            try:
                if core is not None:
                    os.sched_setaffinity(child.pid, {core})
                child.stdout.readline()
                child.wait(patience)
            except subprocess.TimeoutExpired:
                return {"status": "killed"}
            finally:
                if child.poll() is None:
                    with contextlib.suppress(ProcessLookupError):
                        os.killpg(child.pid, signal.SIGKILL)
        if report.exists():
            return json.loads(report.read_text())
        log.seek(0)
        lines = log.read().decode(errors="replace").splitlines()
        lines = [line.strip("│ ") for line in lines if any(map(str.isalpha, line))]
        return {"status": "error", "note": lines[-1] if lines else f"exit {child.returncode}"}


def serve(measure, kind=Case):
    """Report `measure(case, ready, **options)`, which calls `ready()` once it has warmed up."""
    case, options, report = json.loads(sys.argv[1])
    # Solvers chatter on standard output, which is kept for the one signal.
    signal_line = os.dup(1)
    os.dup2(2, 1)

    def ready():
        # A warm-up need not call every kernel that the timed run will.
        if compiling := sys.modules.get("exactsubset.numerics.compiling"):
            compiling.load_kernels()
        os.write(signal_line, b"ready\n")

    measured = measure(kind(*case), ready, **options)
    Path(report).write_text(json.dumps(measured))


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_heading(*names):
    print_row(*names)
    print_row("---", *["---:"] * (len(names) - 1))
