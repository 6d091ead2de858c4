"""What choosing a size costs: a path against one size, cross-validation, and more rows.

    python -m benchmarks.workflow [--quick]

Times are the least of several runs on one thread, after a run that warms the kernels. Memory is
the peak of what NumPy and Python allocate during a fit, beyond the data itself.
"""

import argparse
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl
from threadpoolctl import threadpool_limits

from exactsubset import BestSubsetRegressorCV, BestSubsetRegressorIC, path, solve

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--quick", action="store_true", help="small sizes, to see that it runs")
    quick = parser.parse_args().quick
    print("| measure | figures | result | target |\n|---|---|---:|---:|")
    with threadpool_limits(1):
        for measure in (path_against_one_size, cross_validation, more_rows):
            try:
                for row in measure(quick):
                    print("|", " | ".join(row), "|", flush=True)
            except FileNotFoundError as error:
                print(f"| {measure.__name__.replace('_', ' ')} | skipped: {error} | | |")


def path_against_one_size(quick):
    k = 3 if quick else 12
    X, y = read("diabetes64.csv")
    X, y = X - X.mean(axis=0), y - y.mean()
    alone, one = fastest(partial(solve, X, y, k), quick)
    sizes, every = fastest(partial(path, X, y, k), quick)
    proved = all(result.status == "optimal" for result in (alone, *sizes))
    figures = f"{every:.3f} s against {one:.3f} s{unless(proved)}"
    yield (
        f"diabetes64: the path to k = {k} over that size alone",
        figures,
        times(every / one),
        "1.5×",
    )


def cross_validation(quick):
    X, y = read("hitters.csv")
    model = BestSubsetRegressorCV(k_max=3 if quick else None, cv=10)
    _, seconds = fastest(partial(model.fit, X, y), quick)
    figures = f"sizes 0 to {len(model.path_) - 1}{unless(model.proved_)}"
    yield "Hitters: 10-fold cross-validation", figures, f"{seconds:.3f} s", "1 s"


def more_rows(quick):
    few, columns = (1000, 8) if quick else (100_000, 20)
    for name, model in (("BIC", BestSubsetRegressorIC()), ("5-fold CV", BestSubsetRegressorCV())):
        seconds, peaks = [], []
        for rows in (few, 10 * few):
            fit = partial(model.fit, *generate(rows, columns))
            seconds.append(fastest(fit, quick)[1])
            peaks.append(peak_megabytes(fit))
        label = f"{name} on {columns} columns: {10 * few:,} rows over {few:,}"
        for kind, unit, (small, large) in (("time", "s", seconds), ("memory", "MB", peaks)):
            figures = f"{large:.3g} {unit} against {small:.3g} {unit}"
            yield f"{label}, {kind}", figures, times(large / small), "about 10×"


def read(name):
    """The complete rows, with dummies for text. The response is the last column."""
    if not (DATA / name).exists():
        raise FileNotFoundError(f"needs ../shared/data/{name}")
    table = pl.read_csv(DATA / name, infer_schema_length=None).drop_nulls()
    values = table.to_dummies(pl.selectors.string(), drop_first=True).to_numpy().astype(float)
    return np.ascontiguousarray(values[:, :-1]), values[:, -1]


def generate(rows, columns):
    random = np.random.default_rng(0)
    X = random.standard_normal((rows, columns)) + random.standard_normal((rows, 1))
    return X, X[:, :5].sum(axis=1) + 2 * random.standard_normal(rows)


def fastest(call, quick):
    value, seconds = call(), []
    for _ in range(1 if quick else 3):
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    return value, min(seconds)


def peak_megabytes(call):
    tracemalloc.start()
    try:
        call()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def times(ratio):
    return f"{ratio:.2f}×"


def unless(proved):
    return "" if proved else ", not proved"


if __name__ == "__main__":
    main()
