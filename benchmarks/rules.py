"""Real tables under each kind of rule, beside the same search with none. Every proof is checked.

The rules follow only the columns' order: at most 3 of the even units; each third unit requires the
one before it; and no coefficient is negative.
"""

import argparse
import sys
import time

import numpy as np

from benchmarks import cases, processes, tables
from exactsubset import solve, verify

NAMES = ("diabetes64", "mlb", "chicago", "attrition", "parkinsons", "spectf")
K = 7


def kinds_of_rule(groups):
    firsts = np.unique(groups, return_index=True)[1].tolist()
    return {
        "none": {},
        "at_most": {"at_most": [(firsts[::2], 3)]},
        "requires": {"requires": list(zip(firsts[2::3], firsts[1::3], strict=False))},
        "signs": {"signs": np.ones(len(groups))},
    }


def measure(case, time_limit, kinds):
    blocks, _, y = tables.read(case)
    X = np.column_stack(list(blocks.values()))
    groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks.values()])
    options = {"family": case.family, "groups": groups, "intercept": True, "proof": True}
    cells = []
    for kind, rules in kinds_of_rule(groups).items():
        if kind not in kinds:
            continue
        result = solve(X, y, K, time_limit=time_limit, **options, **rules)
        start = time.perf_counter()
        if not (checked := verify(X, y, result.proof)).valid:
            sys.exit(f"FAILED: {case.name}, {kind}: {checked.reason}")
        found = f"{result.seconds:.2f}" if checked.optimal else f"gap {result.gap:.1%}"
        cells.append(f"{found} ({time.perf_counter() - start:.2f})")
    return cells


def main():
    kinds = list(kinds_of_rule(np.arange(3)))
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="generated tables, as a smoke test")
    parser.add_argument("--only", action="append", help="tables whose names hold this")
    parser.add_argument("--kinds", nargs="+", choices=kinds, default=kinds)
    parser.add_argument("--time-limit", type=float, default=10.0)
    arguments = parser.parse_args()
    if cases.SUITE.exists() and not arguments.quick:
        arguments.only = arguments.only or NAMES
    arguments.set = "core"
    processes.print_heading(f"k = {K}: seconds (to verify)", *arguments.kinds)
    for case in tables.select(arguments):
        measure(case._replace(table=tables.GENERATED), 1.0, ["none"])  # loads the kernels
        processes.print_row(case.name, *measure(case, arguments.time_limit, arguments.kinds))


if __name__ == "__main__":
    main()
