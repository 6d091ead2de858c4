"""The benchmark cases: the shared suite beside the checkout, or generated ones.

Needs only NumPy, since the peers' environments import it too.
"""

import argparse
import importlib.util
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import fits

SUITE = Path(__file__).resolve().parents[2] / "shared" / "suite"
GAP = 1e-4

# kind, rows, columns, k, correlation, signal-to-noise ratio, rho
_GENERATED = {
    "core": [
        ("products", 350, 45, 9, 0.5, 0.2, 0),
        ("products", 500, 66, 11, 0.4, 0.1, 0),
        ("products", 450, 66, 12, 0.4, 0.1, 0.03),
        ("factors", 1500, 90, 8, 0.7, 0.04, 0),
        ("factors", 1800, 110, 16, 0.7, 0.1, 0.06),
        ("spectra", 200, 90, 5, 0.9, 20, 0),
        ("spectra", 70, 350, 9, 0.9, 20, 0.7),
        ("factors", 110, 180, 5, 0.6, 3, 0.07),
        ("factors", 80, 3500, 9, 0.4, 3, 3),
        ("chain", 600, 110, 9, 0.75, 1, 0),
        ("chain", 1100, 180, 18, 0.8, 2, 0),
        ("chain", 2500, 450, 11, 0.9, 2, 0.002),
        ("chain", 8000, 1600, 18, 0.7, 5, 0.002),
        ("chain", 120, 600, 8, 0.3, 5, 0.12),
        ("chain", 900, 12_000, 10, 0.1, 5, 0.07),
        ("chain", 900, 80_000, 9, 0.1, 5, 0.12),
    ],
    "hard": [
        ("factors", 1800, 120, 17, 0.8, 0.03, 0),
        ("spectra", 220, 110, 10, 0.9, 20, 0),
        ("factors", 110, 220, 8, 0.6, 3, 0.04),
        ("chain", 900, 9000, 10, 0.1, 5, 0.02),
    ],
}
_LOGISTIC_RIDGES = (1.0, 0.3, 0.1, 0.05, 0.03, 0.02, 0.01, 0.005, 0.002)
_QUICK = [("chain", 60, 12, 3, 0.5, 2, 0), ("factors", 40, 14, 4, 0.5, 2, 0.1)]


class Case(NamedTuple):
    """`objective` is the best value known of an open case, and the optimum of any other.

    With a `penalty` on each column the size is free, and k is the size that the penalty aims at.
    """

    set: str
    data: str
    k: int
    rho: float
    objective: float | None = None
    family: str = "gaussian"
    penalty: float = 0.0

    @property
    def name(self):
        name = f"{self.data} k={self.k} rho={self.rho:g}"
        name += f" penalty={self.penalty:g}" * (self.penalty > 0)
        return name if self.family == "gaussian" else f"{name} {self.family}"


def add_arguments(parser: argparse.ArgumentParser, generated=True):
    sets = ["core", "hard", "open"] if generated else ["core", "open"]
    parser.add_argument("--set", choices=sets, default="core")
    parser.add_argument(
        "--only", action="append", metavar="TEXT", help="cases with this in their name; repeatable"
    )
    if generated:
        parser.add_argument(
            "--fresh",
            type=int,
            nargs="?",
            const=1,
            metavar="SEED",
            help="generated cases, whose sizes and rho vary with the seed",
        )
    parser.add_argument("--quick", action="store_true", help="tiny cases, as a smoke test")
    parser.add_argument("--time-limit", type=float, default=60.0, metavar="SECONDS")


def select(arguments):
    """The cases that the command line asks for."""
    if arguments.quick:
        cases = _generated(_QUICK, "core", 0)
    elif arguments.fresh is None and (SUITE / "instances.py").exists():
        cases = [
            Case(row["set"], row["data"], int(row["k"]), float(row["rho"]), float(row["objective"]))
            for row in _instances().cases()
            if row["set"] == arguments.set
        ]
    else:
        if arguments.fresh is None:
            print("There is no ../shared/suite, so the cases are generated.", file=sys.stderr)
        recipes = _GENERATED["core" if arguments.set == "core" else "hard"]
        cases = _generated(recipes, arguments.set, arguments.fresh or 0)
    return matching(cases, arguments.only)


def matching(cases, texts):
    chosen = [case for case in cases if any(text in case.name for text in texts or [""])]
    if not chosen:
        sys.exit("No case matches. The cases are:\n" + "\n".join(case.name for case in cases))
    return chosen


def wide_logistic(quick):
    """One wide problem with two classes, from the largest ridge to the smallest."""
    data, k = ("chain:80:120:3:0.1:5:0", 3) if quick else ("chain:1000:10000:10:0.1:5:0", 10)
    ridges = _LOGISTIC_RIDGES[:2] if quick else _LOGISTIC_RIDGES
    return [Case("open", data, k, rho, family="binomial") for rho in ridges]


def penalised(case):
    """With a penalty between what the k-th column and the next gain, in a greedy order."""
    values = fits.greedy_path(case.family, *load(case), case.rho, case.k + 1)[1]
    penalty = np.sqrt(np.diff(values[-3:]).prod())
    return case._replace(objective=None, penalty=float(f"{penalty:.2g}"))


def load(case):
    """X and y, centred, with every column of length 1. Two classes are 0 and 1 instead."""
    kind, *numbers = case.data.split(":")
    if kind not in _COLUMNS:
        return _instances().load(case.data)
    n, p, k, correlation, ratio, seed = map(float, numbers)
    random = np.random.default_rng(int(seed))
    X = _COLUMNS[kind](random, int(n), int(p), correlation).T
    _standardise(X)
    weights = random.choice([-1, 1], int(k)) * random.uniform(0.7, 1.3, int(k))
    signal = X[:, random.choice(int(p), int(k), replace=False)] @ weights
    if case.family == "binomial":  # the logistic noise has a variance of π²/3
        signal *= np.sqrt(ratio * np.pi**2 / 3 / signal.var())
        return X, (signal + random.logistic(size=int(n)) > 0).astype(float)
    y = signal + random.standard_normal(int(n)) * np.sqrt(signal.var() / ratio)
    _standardise(y[:, None])
    return X, y


def refit(case, X, y, support):
    """The objective of these columns, with no help from any solver under test."""
    fit = fits.fit(case.family, X[:, list(support)], y, case.rho)[0]
    return fit + case.penalty * len(support)


def _instances():
    spec = importlib.util.spec_from_file_location("instances", SUITE / "instances.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _generated(recipes, name, seed):
    random, cases = np.random.default_rng(seed), []
    for number, (kind, n, p, k, correlation, ratio, rho) in enumerate(recipes):
        rows, columns, ridge = random.uniform(0.85, 1.15, 3)
        shape = f"{round(n * rows)}:{round(p * columns)}:{k}"
        data = f"{kind}:{shape}:{correlation}:{ratio}:{100 * seed + number}"
        cases.append(Case(name, data, k, float(f"{rho * ridge:.2g}")))
    return cases


def _standardise(X):
    X -= X.mean(axis=0)
    X /= np.sqrt(np.einsum("ij,ij->j", X, X))


def _chain(random, n, p, correlation):
    """Each column is correlated with the one before."""
    columns = random.standard_normal((p, n))
    for previous, column in zip(columns, columns[1:], strict=False):  # noqa: RUF007
        column *= np.sqrt(1 - correlation**2)
        column += correlation * previous
    return columns


def _factors(random, n, p, correlation):
    """Eight hidden factors explain this share of the variance, as in survey data."""
    loadings = random.standard_normal((p, 8)) / np.arange(1, 9) ** 0.5
    common = loadings @ random.standard_normal((8, n))
    return common / common.std() * np.sqrt(correlation / (1 - correlation)) + random.normal(
        size=(p, n)
    )


def _spectra(random, n, p, correlation):
    """Smooth curves with very little noise, so that the columns are nearly dependent."""
    peaks = np.exp(-(((np.linspace(0, 1, p)[:, None] - random.random(25)) / 0.1) ** 2))
    heights = correlation ** np.arange(25)[:, None] * random.standard_normal((25, n))
    return peaks @ heights + 1e-3 * random.standard_normal((p, n))


def _products(random, n, p, correlation):
    """A few skewed measurements, their squares and their products."""
    base = np.exp(0.3 * _chain(random, n, int(np.sqrt(2 * p)) + 1, correlation))
    base -= base.mean(axis=1, keepdims=True)
    first, second = np.triu_indices(len(base))
    return np.vstack([base, base[first] * base[second]])[:p]


_COLUMNS = {"chain": _chain, "factors": _factors, "spectra": _spectra, "products": _products}
