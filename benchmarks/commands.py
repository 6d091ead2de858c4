"""The child process that runs `exactsubset fit` and `verify` on one table, with warm kernels."""

import contextlib
import io
import json
import sys
import tempfile
import time
from pathlib import Path
from unittest.mock import patch

from benchmarks import processes, tables
from exactsubset.cli.main import main


def command(*arguments):
    """What the command prints under --json."""
    argv = ["exactsubset", *map(str, arguments), "--json"]
    with patch.object(sys, "argv", argv), contextlib.redirect_stdout(io.StringIO()) as output:
        with contextlib.suppress(SystemExit):
            main()
        if not output.getvalue():
            sys.exit(1)  # its own message is the last line of the log
        return json.loads(output.getvalue())


@contextlib.contextmanager
def timing(owner, name):
    """When each call of this function started and ended, and what it returned."""
    calls, function = [], getattr(owner, name)

    def timed(*arguments, **options):
        start = time.perf_counter()
        value = function(*arguments, **options)
        calls.append((start, time.perf_counter(), value))
        return value

    with patch.object(owner, name, timed):
        yield calls


def measure(case, ready, time_limit, jobs=1, proof=False):
    """`seconds` runs from centring the data to the end of the criterion's own tree."""
    from exactsubset.proof import verification
    from exactsubset.search.session import Session
    from exactsubset.selection.specification import Specification

    data, (blocks, target, y) = tables.path(case), tables.read(case)
    saved = Path(tempfile.gettempdir()) / "proof"
    fit = ["fit", data, "--target", target, "--criterion", case.criterion, "--jobs", jobs]
    fit += [] if case.family == "gaussian" else ["--family", case.family]
    command(*fit, "--node-limit", 20, *(["--proof", saved] if proof else []))
    if proof:
        command("verify", saved, data)
    ready()
    with timing(Specification, "prepare") as prepared, timing(Session, "search") as searches:
        start = time.perf_counter()
        answer = command(*fit, "--time-limit", time_limit)
        whole = time.perf_counter() - start
    _, end, (tree,) = searches[0]
    report = {
        "status": "optimal" if answer["choice_proved"] else answer["status"],
        "seconds": end - prepared[0][0],
        "whole": whole,
        "nodes": tree.nodes,
        "claimed": answer["score"],
        "lower_bound": answer["score_bound"],
        "objective": tables.score(case, blocks, y, answer["selected"]),
    }
    if proof:
        written = command(*fit, "--time-limit", time_limit, "--proof", saved)
        with timing(verification, "_conclude") as checks:
            checked = command("verify", saved, data)
        report |= {"bytes": saved.stat().st_size, "reason": checked.get("reason")}
        report["valid"] = checked["valid"] and checked["optimal"] == written["choice_proved"]
        report["checking"] = sum(end - start for start, end, _ in checks)
    return report


if __name__ == "__main__":
    processes.serve(measure, tables.TableCase)
