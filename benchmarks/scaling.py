"""The same search on one thread, two threads and two Dask workers, and an estimate for many more.

Each time is the least of a few runs, taken in turn. "Two copies" is what the machine's cores give
two processes that share nothing. The estimate replays a run's tasks, with their measured times and
the order in which each could be issued, on imaginary workers.
"""

import argparse
import heapq
import time
from dataclasses import replace
from unittest.mock import patch

from benchmarks import cases
from benchmarks.processes import print_heading, print_row
from exactsubset import solve
from exactsubset.search.tree import runners
from exactsubset.search.tree import scheduler as tree

SHARED = [("crime", 23, 0.0), ("eyedata", 12, 0.05), ("meatspec", 8, 0.0)]
GENERATED = [("spectra:200:80:7:0.9:20:1", 7, 0.0), ("chain:400:100:13:0.85:1:7", 13, 0.0)]
LONG = ("meatspec", 10, 0.0)
QUICK = [("chain:140:50:9:0.7:0.3:1", 9, 0.0)]
SCHEDULER_SECONDS = 0.002  # assumed, for each task, and not shared among workers
MANY = (64, 1000)


def timed_tasks(run):
    """The result, and for each task how many had been merged when it was issued, and its time."""
    records, next_task, run_task = [], tree.Tree._next_task, runners.run_task
    waiting = {}

    def issue(self, *arguments):
        task = next_task(self, *arguments)
        records.append(waiting.setdefault(id(task), [self._merged, 0.0]))
        return task

    def timed(workspace, task):
        start = time.thread_time()
        outcome = run_task(workspace, task)
        waiting.pop(id(task))[1] = time.thread_time() - start
        return outcome

    with patch.object(tree.Tree, "_next_task", issue), patch.object(runners, "run_task", timed):
        start = time.process_time()
        return run(), records, time.process_time() - start


def estimate(total, tasks, workers):
    """The speed-up. What was spent outside tasks stays serial, and tasks are merged in order."""
    serial = (total - sum(seconds for _, seconds in tasks)) / len(tasks) + SCHEDULER_SECONDS
    free, merged = [0.0] * workers, [0.0]
    for after, seconds in tasks:
        end = max(heapq.heappop(free), merged[after]) + seconds
        heapq.heappush(free, end)
        merged.append(max(merged[-1], end) + serial)
    return total / merged[-1]


def on_two_workers(run):
    """One search on both workers, and a copy on each, timed as half the slower copy's seconds.

    The cluster lives only for this run, since an idle one slows the others.
    """
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(2, **options) as cluster, Client(cluster) as client:
        client.run(warm_up)
        slower = max(client.run(run).values(), key=lambda result: result.seconds)
        return run(cluster=client), replace(slower, seconds=slower.seconds / 2)


def measure(case, rounds):
    X, y = cases.load(case)

    def run(**options):
        return solve(X, y, case.k, rho=case.rho, gap=cases.GAP, **options)

    runs = [(timed_tasks(run), run(n_jobs=2), *on_two_workers(run)) for _ in range(rounds)]
    single, *parallel = zip(*runs, strict=True)
    alone, tasks, total = min(single, key=lambda timed: timed[0].seconds)
    others = [min(results, key=lambda result: result.seconds) for results in parallel]
    if any((other.nodes, other.objective) != (alone.nodes, alone.objective) for other in others):
        raise SystemExit(f"FAILED: {case.name} depends on the number of workers.")
    print_row(
        case.name,
        f"{alone.seconds:.1f}",
        *(f"{alone.seconds / other.seconds:.2f}" for other in others),
        f"{len(tasks):,}",
        *(f"{estimate(total, tasks, workers):.0f}" for workers in MANY),
    )


def measure_long():
    case = cases.Case("open", *LONG)
    X, y = cases.load(case)
    options = {"rho": case.rho, "gap": cases.GAP, "n_jobs": 2, "time_limit": 600}
    result, tasks, total = timed_tasks(lambda: solve(X, y, case.k, **options))
    print(f"{case.name}, two threads: {result}\n{len(tasks):,} tasks, {total:.0f} s of work")
    for workers in MANY:
        print(f"estimate, {workers:,} workers: {estimate(total, tasks, workers):.0f} times faster")


def warm_up():
    solve([[1.0]], [1.0], 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="one small case, as a smoke test")
    parser.add_argument("--long", action="store_true", help="the estimate for a longer search")
    parser.add_argument("--rounds", type=int, default=2, help="runs of each kind")
    arguments = parser.parse_args()
    chosen = QUICK if arguments.quick else SHARED if cases.SUITE.exists() else GENERATED
    warm_up()
    if arguments.long:
        return measure_long()
    estimates = (f"estimate, {workers:,} workers" for workers in MANY)
    gains = ("two threads", "two workers", "two copies")
    print_heading("case", "one thread, s", *gains, "tasks", *estimates)
    for data, k, rho in chosen:
        measure(cases.Case("open", data, k, rho), 1 if arguments.quick else arguments.rounds)


if __name__ == "__main__":
    main()
