"""The table, the ratio and the plot of the side-by-side benchmark, from its CSV file."""

import csv
import math
from collections import Counter
from statistics import geometric_mean

from benchmarks.cases import GAP
from benchmarks.peer_forms import OURS
from benchmarks.processes import print_heading, print_row
from benchmarks.tables import POINTS

FIELDS = ("case", "solver", "status", "seconds", "objective", "limit", "version", "note")
_NAMES = {
    "okridge": "OKRidge",
    "gurobi": "Gurobi",
    "lmsubsets": "lmSubsets",
    "lmselect": "lmSelect",
    "branchglm": "BranchGLM",
    "l0bnb": "L0BnB",
    "step_full": "step from full",
}
_SLOW_SECONDS = 0.1  # below this, a peer's time is mostly that of starting
_LINES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)))


def read(path):
    """The latest row for each case and solver."""
    if not path.exists():
        return {}
    with path.open(newline="") as file:
        return {
            (row["case"], row["solver"]): row
            | {name: float(row[name] or "nan") for name in ("seconds", "objective", "limit")}
            for row in csv.DictReader(file)
        }


def judge(form, cases, rows):
    """These cases' rows, with their `excess` over the best value known and false claims marked."""
    judged = {}
    for case in cases:
        own = {key: row for key, row in rows.items() if key[0] == case.name}
        values = [row["objective"] for row in own.values()] + [case.objective or math.inf]
        best = min(value for value in values if not math.isnan(value))
        for key, row in own.items():
            excess = row["objective"] - best if form.in_points else row["objective"] / best - 1
            judged[key] = row = row | {"excess": excess}
            if row["status"] == "optimal" and excess > (POINTS if form.in_points else 2 * GAP):
                row |= {"status": "wrong", "note": "it called a worse subset optimal"}
    return judged


def speed_ratio(form, case, rows, counted=("optimal", "limit")):
    """The best exact peer's time over ours. A time-out counts as the limit; errors do not count."""
    seconds = {
        solver: row["seconds"]
        for (name, solver), row in rows.items()
        if name == case.name and row["status"] in counted
    }
    peers = [seconds[solver] for solver in form.exact if solver in seconds]
    return min(peers) / seconds[OURS] if peers and OURS in seconds else None


def show(form, cases, rows):
    above = [f"{_name(solver)} above best" for solver in form.heuristic]
    print_heading("case", *(f"{_name(solver)} s" for solver in form.solvers), *above, "ratio")
    ratios = {case.name: speed_ratio(form, case, rows) for case in cases}
    for case in cases:
        own, ratio = {s: rows.get((case.name, s)) for s in form.solvers}, ratios[case.name]
        print_row(
            case.name,
            *map(_cell, own.values()),
            *(_excess(form, own[solver]) for solver in form.heuristic),
            "" if ratio is None else f"{ratio:,.1f}",
        )
    proved = ", ".join(f"{_name(s)} {len(_proof_times(rows, s))}" for s in (OURS, *form.exact))
    limits = " or ".join(f"{limit:g}" for limit in sorted({row["limit"] for row in rows.values()}))
    print(f"\nProved within {limits} s, of {len(cases)} cases: {proved}.")
    if known := {name: ratio for name, ratio in ratios.items() if ratio is not None}:
        print(
            f"Against the best exact peer on each of {len(known)} cases, exactsubset is "
            f"{geometric_mean(known.values()):,.1f} times as fast in geometric mean. "
            "A time-out counts as the limit; errors and skipped runs are left out."
        )
        slow = [r for name, r in known.items() if r * rows[name, OURS]["seconds"] > _SLOW_SECONDS]
        if 0 < len(slow) < len(known):
            print(
                f"On the {len(slow)} where that peer takes over {_SLOW_SECONDS} s, "
                f"it is {geometric_mean(slow):,.1f} times as fast."
            )
        lenient = [speed_ratio(form, case, rows, ("optimal", "limit", "wrong")) for case in cases]
        if lenient != list(ratios.values()):
            mean = geometric_mean(filter(None, lenient))
            print(f"If a wrong answer's time counts too, it is {mean:,.1f} times as fast.")
        slower = [name for name, ratio in known.items() if ratio < 1]
        print(f"An exact peer is faster on: {'; '.join(slower) or 'no case'}.")
    versions = {f"{_name(s)} {row['version']}" for (_, s), row in rows.items() if row["version"]}
    print(f"Versions: {', '.join(sorted(versions))}.\n" if versions else "")
    notes = Counter((s, row["status"], row["note"]) for (_, s), row in rows.items() if row["note"])
    for (solver, status, note), count in sorted(notes.items()):
        print(f"- {_name(solver)}, {status} on {count} of the cases: {note}")


def plot(form, cases, rows, path):
    """Cases proved against time."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    times = {solver: _proof_times(rows, solver) for solver in (OURS, *form.exact)}
    end = max(row["limit"] for row in rows.values())
    start = min([end, *(seconds for each in times.values() for seconds in each)]) / 2
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for (solver, seconds), style in zip(times.items(), _LINES, strict=False):
        counts = [*range(len(seconds) + 1), len(seconds)]
        label = f"{_name(solver)} ({len(seconds)})"
        axes.step([start, *seconds, end], counts, where="post", label=label, ls=style, lw=2)
    axes.set(xscale="log", xlim=(start, end), ylim=(-0.02 * len(cases), 1.04 * len(cases)))
    axes.set(xlabel="seconds on one thread", ylabel=f"cases proved, of {len(cases)}")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside upper center", ncols=len(times), columnspacing=1, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)


def _name(solver):
    return _NAMES.get(solver, solver)


def _cell(row):
    if row is None:
        return "not run"
    if row["status"] == "wrong":
        return f"wrong ({row['seconds']:.3g})"
    return f"{row['seconds']:.3g}" if row["status"] in ("optimal", "heuristic") else row["status"]


def _excess(form, row):
    if row is None or math.isnan(row["excess"]):
        return ""
    return f"{row['excess']:.2f} points" if form.in_points else f"{row['excess']:.2%}"


def _proof_times(rows, solver):
    own = [row for (_, name), row in rows.items() if name == solver]
    return sorted(row["seconds"] for row in own if row["status"] == "optimal")
