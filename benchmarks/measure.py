"""The child process that times exactsubset on one case, with its kernels warm."""

import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks import cases, processes
from exactsubset import solve, verify


def measure(case, ready, time_limit, jobs=1, proof=False, repeats=1, gap=cases.GAP):
    _warm_up(case, jobs, proof)
    X, y = cases.load(case)
    options = {"rho": case.rho, "gap": gap, "time_limit": time_limit, "n_jobs": jobs}
    options |= _form(case)
    ready()
    before = _reset_peak()
    result, seconds = _fastest(repeats, lambda: solve(X, y, **options))
    report = {
        "status": str(result.status),
        "seconds": seconds,
        "gap": result.gap,
        "nodes": result.nodes,
        "claimed": result.objective,
        "lower_bound": result.lower_bound,
        "peak": None if before is None else X.nbytes + _memory("VmHWM") - before,
        "size": X.nbytes,
    }
    support = np.flatnonzero(result.coef)
    report |= {"selected": len(support), "objective": cases.refit(case, X, y, support)}
    if proof:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "proof"
            proved, writing = _fastest(repeats, lambda: solve(X, y, proof=True, **options))
            proved.proof.save(path)
            checked, checking = _fastest(repeats, lambda: verify(X, y, path))
            report |= {"bytes": path.stat().st_size, "writing": writing, "checking": checking}
            report |= {"valid": checked.valid, "reason": checked.reason, "proved": checked.gap}
    return report


def _form(case):
    """The options that state the problem. Least squares of one size takes none that is new."""
    form = {"penalty": case.penalty} if case.penalty else {"k": case.k}
    return form if case.family == "gaussian" else form | {"family": case.family}


def _warm_up(case, jobs, proof):
    for data, rho in (("chain:60:16:3:0:1:0", 0.0), ("chain:20:60:3:0:1:0", 1.0)):
        X, y = cases.load(small := case._replace(data=data, k=3))
        result = solve(X, y, rho=rho, n_jobs=jobs, proof=proof, time_limit=1, **_form(small))
        if proof:
            verify(X, y, result.proof)


def _fastest(repeats, call):
    """A result and the shortest time; only calls of under a second are repeated."""
    best = np.inf
    for _ in range(repeats):
        start = time.perf_counter()
        result = call()
        best = min(best, time.perf_counter() - start)
        if best > 1:
            break
    return result, best


def _reset_peak():
    """Forget the generator's peak and return the memory in use, where Linux allows it."""
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return None
    return _memory("VmRSS")


def _memory(name):
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(name))


if __name__ == "__main__":
    processes.serve(measure)
