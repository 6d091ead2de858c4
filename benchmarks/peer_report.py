"""The table, the ratio and the plot of the side-by-side benchmark, from its CSV file."""

import csv
import math
from collections import Counter
from statistics import geometric_mean

from benchmarks.cases import GAP
from benchmarks.processes import print_heading, print_row

OURS = "exactsubset"
EXACT_PEERS = ("okridge", "leaps", "gurobi")
SOLVERS = (OURS, *EXACT_PEERS, "abess")
FIELDS = ("case", "solver", "status", "seconds", "objective", "limit", "version", "note")
_NAMES = {"okridge": "OKRidge", "gurobi": "Gurobi"}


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


def judge(cases, rows):
    """These cases' rows, with their `excess` over the best value known and false claims marked."""
    judged = {}
    for case in cases:
        own = {key: row for key, row in rows.items() if key[0] == case.name}
        values = [row["objective"] for row in own.values()] + [case.objective or math.inf]
        best = min(value for value in values if not math.isnan(value))
        for key, row in own.items():
            judged[key] = row = row | {"excess": row["objective"] / best - 1}
            if row["status"] == "optimal" and row["excess"] > 2 * GAP:
                row |= {"status": "wrong", "note": "it called a worse subset optimal"}
    return judged


def speed_ratio(case, rows):
    """The best exact peer's time over ours. A time-out counts as the limit; errors do not count."""
    seconds = {
        solver: row["seconds"]
        for (name, solver), row in rows.items()
        if name == case.name and row["status"] in ("optimal", "limit")
    }
    peers = [seconds[solver] for solver in EXACT_PEERS if solver in seconds]
    return min(peers) / seconds[OURS] if peers and OURS in seconds else None


def show(cases, rows):
    print_heading("case", *(f"{_name(s)} s" for s in SOLVERS), "abess above best", "ratio")
    ratios = {case.name: speed_ratio(case, rows) for case in cases}
    for case in cases:
        own = [rows.get((case.name, solver)) for solver in SOLVERS]
        excess, ratio = own[-1]["excess"] if own[-1] else math.nan, ratios[case.name]
        print_row(
            case.name,
            *map(_cell, own),
            "" if math.isnan(excess) else f"{excess:.2%}",
            "" if ratio is None else f"{ratio:,.1f}",
        )
    proved = ", ".join(f"{_name(s)} {len(_proof_times(rows, s))}" for s in (OURS, *EXACT_PEERS))
    limits = " or ".join(f"{limit:g}" for limit in sorted({row["limit"] for row in rows.values()}))
    print(f"\nProved within {limits} s, of {len(cases)} cases: {proved}.")
    if known := {name: ratio for name, ratio in ratios.items() if ratio is not None}:
        print(
            f"Against the best exact peer on each of {len(known)} cases, exactsubset is "
            f"{geometric_mean(known.values()):,.1f} times as fast in geometric mean. "
            "A time-out counts as the limit; errors and skipped runs are left out."
        )
        slower = [name for name, ratio in known.items() if ratio < 1]
        print(f"An exact peer is faster on: {'; '.join(slower) or 'no case'}.")
    versions = {f"{_name(s)} {row['version']}" for (_, s), row in rows.items() if row["version"]}
    print(f"Versions: {', '.join(sorted(versions))}.\n" if versions else "")
    notes = Counter((s, row["status"], row["note"]) for (_, s), row in rows.items() if row["note"])
    for (solver, status, note), count in sorted(notes.items()):
        print(f"- {_name(solver)}, {status} on {count} of the cases: {note}")


def plot(cases, rows, path):
    """Cases proved against time."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    times = {solver: _proof_times(rows, solver) for solver in (OURS, *EXACT_PEERS)}
    end = max(row["limit"] for row in rows.values())
    start = min([end, *(seconds for each in times.values() for seconds in each)]) / 2
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for (solver, seconds), style in zip(times.items(), ("-", "--", "-.", ":"), strict=True):
        counts = [*range(len(seconds) + 1), len(seconds)]
        label = f"{_name(solver)} ({len(seconds)})"
        axes.step([start, *seconds, end], counts, style, where="post", label=label, linewidth=2)
    axes.set(xscale="log", xlim=(start, end), ylim=(-0.02 * len(cases), 1.04 * len(cases)))
    axes.set(xlabel="seconds on one thread", ylabel=f"cases proved, of {len(cases)}")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(alpha=0.25)
    figure.legend(loc="outside upper center", ncols=4, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=150)


def _name(solver):
    return _NAMES.get(solver, solver)


def _cell(row):
    if row is None:
        return "not run"
    return f"{row['seconds']:.3g}" if row["status"] in ("optimal", "heuristic") else row["status"]


def _proof_times(rows, solver):
    own = [row for (_, name), row in rows.items() if name == solver]
    return sorted(row["seconds"] for row in own if row["status"] == "optimal")
