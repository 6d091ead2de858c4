"""The real tables of ../shared/suite/criteria.csv, and any subset's criterion. Needs only NumPy."""

import csv
import math
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import cases, fits

FAMILIES = ("gaussian", "binomial", "poisson")
POINTS = 0.011  # a choice is proved to 0.01 of a point, and the listed values have three decimals
GENERATED = "generated"


class TableCase(NamedTuple):
    """`objective` is the best value of the criterion: proved in the core set, or else known."""

    set: str
    table: str
    family: str
    criterion: str
    objective: float | None = None

    @property
    def name(self):
        return f"{self.table.rpartition('/')[2]} {self.family} {self.criterion}"


def select(arguments):
    """The tables that the command line asks for."""
    listing = cases.SUITE / "criteria.csv"
    if arguments.quick or not listing.exists():
        if not arguments.quick:
            print("There is no ../shared/suite, so small tables are generated.", file=sys.stderr)
        found = [TableCase("core", GENERATED, family, "bic") for family in FAMILIES]
    else:
        found = [
            TableCase(row["set"], row["table"], row["family"], row["criterion"], float(row["best"]))
            for row in csv.DictReader(listing.read_text().splitlines())
            if row["set"] == arguments.set
        ]
    return cases.matching(found, arguments.only)


def path(case):
    """The table's CSV file. A generated one is written to the temporary folder."""
    if case.table != GENERATED:
        return cases.SUITE.parent / f"{case.table}.csv"
    with tempfile.NamedTemporaryFile("w", suffix=".csv", newline="", delete=False) as file:
        csv.writer(file).writerows(_rows(case))
    return Path(file.name)


def read(case):
    """Each predictor's columns by its name, with dummies for text; the target's name; and y."""
    names, *rows = _rows(case)
    blocks = dict(zip(names, map(_encode, zip(*rows, strict=True)), strict=True))
    y = blocks.pop(names[-1])[:, 0]
    return blocks, names[-1], y


def score(case, blocks, y, selected):
    """The criterion of these predictors and an intercept, which is charged for the rank."""
    X = np.column_stack([np.zeros((len(y), 0)), *(blocks[name] for name in selected)])
    X = X[:, np.ptp(X, axis=0) > 0]
    X = np.column_stack([np.ones(len(y)), X - X.mean(axis=0)])
    basis, strengths, _ = np.linalg.svd(X / np.linalg.norm(X, axis=0), full_matrices=False)
    basis, n = basis[:, strengths > 1e-11], len(y)
    value = 2 * fits.fit(case.family, basis, y)[0]
    misfit = n * math.log(value / n) if case.family == "gaussian" else value
    return misfit + basis.shape[1] * {"aic": 2, "bic": math.log(n)}[case.criterion]


def _rows(case):
    if case.table != GENERATED:
        with path(case).open(newline="", encoding="utf-8") as file:
            return list(csv.reader(file))
    random = np.random.default_rng(0)
    X, level = random.standard_normal((8, 200)).round(3), random.choice(list("abc"), 200)
    mu = fits.mean(case.family, 0.8 * X[0] - 0.6 * X[3] + (level == "b"))
    draw = {"gaussian": random.normal, "poisson": random.poisson}.get(case.family)
    y = random.binomial(1, mu) if draw is None else draw(mu).round(3)
    return [[*(f"x{j}" for j in range(8)), "level", "y"], *zip(*X, level, y, strict=True)]


def _encode(cells):
    try:
        return np.array(cells, dtype=float)[:, None]
    except ValueError:
        return (np.array(cells)[:, None] == np.unique(cells)[1:]).astype(float)
