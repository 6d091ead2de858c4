"""Time and peak memory of `exactsubset fit` on tall files, by the number of rows.

Each file is generated, fitted by the command in a process of its own, and deleted. The largest
takes 4 GB in the temporary folder. Exits with status 1 if a fit misses the planted columns.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

N_COLUMNS = 50
PLANTED = (3, 11, 24, 38, 49)
ROWS_A_GROUP = 1_000_000


def write_file(path, n_rows):
    import numpy as np
    import pyarrow as pa
    import pyarrow.csv
    import pyarrow.parquet

    random = np.random.default_rng(n_rows)
    schema = pa.schema((name, pa.float64()) for name in [*(f"x{j}" for j in range(N_COLUMNS)), "y"])
    is_csv = path.suffix == ".csv"
    with (pyarrow.csv.CSVWriter if is_csv else pyarrow.parquet.ParquetWriter)(path, schema) as file:
        for start in range(0, n_rows, ROWS_A_GROUP):
            size = min(ROWS_A_GROUP, n_rows - start)
            X = random.standard_normal((N_COLUMNS, size))
            X += random.standard_normal(size)
            y = X[list(PLANTED)].sum(axis=0) + random.standard_normal(size)
            columns = [column.round(5) if is_csv else column for column in (*X, y)]
            file.write_table(pa.table(columns, schema=schema))


def fit(path):
    """The command's answer, its seconds and its peak memory in bytes."""
    command = [sys.executable, "-m", "exactsubset", "fit", str(path), "--target", "y", "--json"]
    threads = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "OPENBLAS", "MKL")}
    with tempfile.TemporaryFile() as output:
        start = time.perf_counter()
        child = subprocess.Popen(
            [*command, "-k", str(len(PLANTED))], stdout=output, env=os.environ | threads
        )
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - start
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode:
            raise SystemExit(f"the fit of {path.name} ended with status {child.returncode}")
        output.seek(0)
        return (
            json.load(output),
            seconds,
            usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024),
        )


def measure(folder, suffix, n_rows):
    path = Path(folder) / f"rows.{suffix}"
    # Written elsewhere, since a child's peak memory starts from its parent's.
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        pool.submit(write_file, path, n_rows).result()
    size = path.stat().st_size
    answer, seconds, peak = fit(path)
    path.unlink()
    return answer, size, seconds, peak


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a hundredth of the rows")
    parser.add_argument("--format", choices=["parquet", "csv"], help="only this format")
    arguments = parser.parse_args()
    heights = {"parquet": (1_000_000, 10_000_000), "csv": (600_000, 6_000_000)}
    all_right = True
    print("| format | rows | file, MB | seconds | ratio | peak memory, MB | answer |")
    print("|---|--:|--:|--:|--:|--:|---|")
    with tempfile.TemporaryDirectory() as folder:
        measure(folder, "parquet", 1_000)  # compiles the solver, if that is yet to be done
        for suffix in [arguments.format] if arguments.format else heights:
            times = []
            for height in heights[suffix]:
                n_rows = height // 100 if arguments.quick else height
                answer, size, seconds, peak = measure(folder, suffix, n_rows)
                times.append(seconds)
                is_right = answer["selected"] == [f"x{j}" for j in PLANTED]
                is_right &= answer["rows_used"] == n_rows
                all_right &= is_right
                print(
                    f"| {suffix} | {n_rows:,} | {size / 1e6:,.0f} | {seconds:.1f} "
                    f"| {seconds / times[0]:.1f} | {peak / 1e6:,.0f} "
                    f"| {answer['status'] if is_right else 'WRONG'} |",
                    flush=True,
                )
    return 0 if all_right else 1


if __name__ == "__main__":
    sys.exit(main())
