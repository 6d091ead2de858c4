"""The child process that times the whole `fit` of an IC estimator on one table."""

import time
import warnings

import numpy as np

from benchmarks import processes, tables
from exactsubset import BestSubsetClassifierIC, BestSubsetRegressorIC


def measure(case, ready, time_limit):
    blocks, _, y = tables.read(case)
    X = np.column_stack([*blocks.values()])
    groups = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks.values()])
    options = {"criterion": case.criterion, "groups": groups}
    model = BestSubsetClassifierIC(**options)
    if case.family != "binomial":
        model = BestSubsetRegressorIC(family=case.family, **options)
    warnings.simplefilter("ignore")
    model.set_params(node_limit=20).fit(X, y)
    ready()
    start = time.perf_counter()
    model.set_params(node_limit=None, time_limit=time_limit).fit(X, y)
    seconds, names = time.perf_counter() - start, np.array(list(blocks))
    return {
        "status": "optimal" if model.proved_ else "time_limit",
        "seconds": seconds,
        "claimed": model.criterion_value_,
        "lower_bound": model.criterion_bound_,
        "objective": tables.score(case, blocks, y, names[np.unique(groups[model.support_])]),
    }


if __name__ == "__main__":
    processes.serve(measure, tables.TableCase)
