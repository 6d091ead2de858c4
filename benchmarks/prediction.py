"""Held-out error and columns used, beside the lasso and other peers, on one thread.

Each table is shuffled, cut to 2,400 rows and split into 3 folds. The error is the RMSE or the log
loss of all the held-out rows, and is shown over the lasso's: for `few`, over that of the lasso with
five columns. Each further split has another shuffle.
"""

import argparse
import csv
import importlib.util
import sys
import time
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks import cases
from benchmarks.prediction_models import OURS, PEERS, Split
from benchmarks.processes import print_heading, print_row

MODELS = OURS | PEERS
MOST_ROWS, N_FOLDS = 2400, 3
GENERATED = "generated"
_BRIEF_NODES = 50


class Score(NamedTuple):
    """One model on one table. `gap` is the largest that a search with the whole limit left."""

    error: float
    columns: float
    seconds: float  # of a fit, less our last search
    gap: float


def tables(names):
    """Each table's name, and whether its target is two classes."""
    listing = cases.SUITE / "prediction.csv"
    if names == [GENERATED] or not listing.exists():
        return [(GENERATED, False), (GENERATED, True)]
    with listing.open() as file:
        found = [(row["table"], row["family"] == "binomial") for row in csv.DictReader(file)]
    return [one for one in found if not names or one[0].rpartition("/")[2] in names]


def read(name, classes):
    """The predictors and the target."""
    if name == GENERATED:
        random = np.random.default_rng(0)
        X = pd.DataFrame(random.normal(size=(240, 7)), columns=list("abcdefg"))
        y = (X.a + X.b**2 + random.normal(size=len(X))).to_numpy()
        X["kind"] = pd.Categorical(random.choice(list("pqr"), len(X)))
        return X, 1.0 * (y > 1) if classes else y
    table = pd.read_csv(cases.SUITE.parent / f"{name}.csv", keep_default_na=False, na_values=[""])
    X, y = table.dropna().iloc[:, :-1], table.dropna().iloc[:, -1]
    X = X.astype({name: "category" for name in X if not pd.api.types.is_numeric_dtype(X[name])})
    return X, (pd.factorize(y, sort=True)[0] if classes else y.to_numpy()).astype(float)


def error_of(y, predictions, classes):
    if not classes:
        return float(np.sqrt(np.mean((y - predictions) ** 2)))
    chances = np.where(y == 1, predictions, 1 - predictions)
    return float(-np.log(np.maximum(chances, 2.0**-52)).mean())


def score(model, X, y, classes, seed, time_limit, brief):
    """With `brief`, the last search gets its whole limit only in the first fold of `ridge`."""
    rows = np.random.default_rng(seed).permutation(len(y))[:MOST_ROWS]
    X, y, folds = X.iloc[rows], y[rows], np.arange(len(rows)) % N_FOLDS
    predictions, columns, seconds, gaps = np.empty(len(y)), [], [], []
    for fold in range(N_FOLDS):
        held = folds == fold
        whole = not brief or (model == "ridge" and not fold)
        limits = {"time_limit": time_limit, "node_limit": None if whole else _BRIEF_NODES}
        start = time.perf_counter()
        fit = MODELS[model](Split(X[~held], y[~held], X[held], classes), **limits)
        seconds.append(time.perf_counter() - start - fit.search_seconds)
        predictions[held] = fit.predictions
        columns.append(fit.columns)
        gaps += [fit.gap] * whole
    error = error_of(y, predictions, classes)
    return Score(error, np.mean(columns), np.mean(seconds), max(gaps, default=np.nan))


def baseline_of(model):
    return "few_lasso" if model == "few" else "lasso"


def geometric_mean(values):
    return float(np.exp(np.mean(np.log(values))))


def summarise(models, scores):
    """`scores` has, for each table, each model's `Score`."""
    print()
    names = "model", "error: geometric mean", "median", "worst", "beats the lasso", "best of all"
    print_heading(*names, "columns", "time", "proved")
    rivals = [model for model in models if model not in ("few", "few_lasso")]
    winners = [
        min(rivals, key=lambda model: one[model].error, default="") for one in scores.values()
    ]
    for model in models:
        own, base = (
            np.array([one[m] for one in scores.values()]) for m in (model, baseline_of(model))
        )
        errors, columns, seconds = (np.maximum(own[:, :3], 1e-9) / np.maximum(base[:, :3], 1e-9)).T
        gaps = own[:, 3]
        print_row(
            model,
            *(f"{figure(errors):.3f}" for figure in (geometric_mean, np.median, max)),
            int((errors < 1).sum()),
            winners.count(model) if model in rivals else "",
            *(f"{geometric_mean(ratios):.2f}" for ratios in (columns, seconds)),
            "" if np.isnan(gaps).all() else f"{(gaps <= cases.GAP).sum()} of {len(gaps)}",
        )
    for model in models:
        left = {name: one[model].gap for name, one in scores.items() if one[model].gap > cases.GAP}
        if left:
            print(
                f"\nGaps of {model}:", ", ".join(f"{name} {gap:.1%}" for name, gap in left.items())
            )


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tables", nargs="*", help=f"by name, or {GENERATED}; by default all")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--splits", type=int, default=3, help="shuffles of each table")
    parser.add_argument("--seed", type=int, default=0, help="of the first shuffle")
    parser.add_argument(
        "--time-limit", type=float, default=10.0, help="seconds for each of our fits"
    )
    parser.add_argument(
        "--brief",
        action="store_true",
        help=f"end our last search after {_BRIEF_NODES} nodes, but in the first fold of `ridge`",
    )
    arguments = parser.parse_args(argv)
    models = list(dict.fromkeys([*map(baseline_of, arguments.models), *arguments.models]))
    if "abess" in models and not importlib.util.find_spec("abess"):
        print("abess is not installed, and is left out.", file=sys.stderr)
        models.remove("abess")
    for model in OURS.keys() & models:  # loads the kernels
        for classes in (False, True):
            score(model, *read(GENERATED, classes), classes, 0, 60, brief=True)

    print_heading("table", *(f"{model} (columns)" for model in models))
    scores, seeds = {}, range(arguments.seed, arguments.seed + arguments.splits)
    for name, classes in tables(arguments.tables):
        data, found = read(name, classes), {}
        for model in models:
            limits = arguments.time_limit, arguments.brief
            each = np.array([score(model, *data, classes, seed, *limits) for seed in seeds])
            found[model] = Score(*each[:, :3].mean(axis=0), each[:, 3].max())
        cells = [
            (
                f"{one.error:.5g}"
                if "lasso" in model
                else f"{one.error / found[baseline_of(model)].error:.3f}"
            )
            + f" ({one.columns:.0f})"
            for model, one in found.items()
        ]
        name = name.rpartition("/")[2] + " classes" * (classes and name == GENERATED)
        scores[name] = found
        print_row(name, *cells)
    summarise([model for model in models if "lasso" not in model or model == "lasso"], scores)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"), threadpool_limits(1):
        main()
