"""The benchmark cases: the shared suite beside the checkout, or generated ones.

Needs only NumPy, since the peers' environments import it too.
"""

import argparse
import importlib.util
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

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
    "open": [
        ("factors", 1800, 120, 17, 0.8, 0.03, 0),
        ("spectra", 220, 110, 10, 0.9, 20, 0),
        ("factors", 110, 220, 8, 0.6, 3, 0.04),
        ("chain", 900, 9000, 10, 0.1, 5, 0.02),
    ],
}
_QUICK = [("chain", 60, 12, 3, 0.5, 2, 0), ("factors", 40, 14, 4, 0.5, 2, 0.1)]


class Case(NamedTuple):
    """`objective` is the optimum of a core case and the best value known of an open one."""

    set: str
    data: str
    k: int
    rho: float
    objective: float | None = None

    @property
    def name(self):
        return f"{self.data} k={self.k} rho={self.rho:g}"


def add_arguments(parser: argparse.ArgumentParser):
    parser.add_argument("--set", choices=["core", "open"], default="core")
    parser.add_argument(
        "--only", action="append", metavar="TEXT", help="cases with this in their name; repeatable"
    )
    parser.add_argument(
        "--fresh",
        type=int,
        nargs="?",
        const=1,
        metavar="SEED",
        help="generated cases, whose sizes and rho vary with the seed",
    )
    parser.add_argument("--quick", action="store_true", help="two tiny cases, as a smoke test")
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
        cases = _generated(_GENERATED[arguments.set], arguments.set, arguments.fresh or 0)
    chosen = [case for case in cases if any(text in case.name for text in arguments.only or [""])]
    if not chosen:
        sys.exit("No case matches. The cases are:\n" + "\n".join(case.name for case in cases))
    return chosen


def load(case):
    """X and y, centred, with every column of length 1."""
    kind, *numbers = case.data.split(":")
    if kind not in _COLUMNS:
        return _instances().load(case.data)
    n, p, k, correlation, ratio, seed = map(float, numbers)
    random = np.random.default_rng(int(seed))
    X = _COLUMNS[kind](random, int(n), int(p), correlation).T
    _standardise(X)
    weights = random.choice([-1, 1], int(k)) * random.uniform(0.7, 1.3, int(k))
    signal = X[:, random.choice(int(p), int(k), replace=False)] @ weights
    y = signal + random.standard_normal(int(n)) * np.sqrt(signal.var() / ratio)
    _standardise(y[:, None])
    return X, y


def refit(X, y, rho, support):
    """The objective of least squares on these columns, with no help from any solver under test."""
    stacked = np.vstack([X[:, list(support)], np.sqrt(rho) * np.eye(len(support))])
    target = np.append(y, np.zeros(len(support)))
    residual = target - stacked @ np.linalg.lstsq(stacked, target, rcond=None)[0]
    return 0.5 * float(residual @ residual)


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
