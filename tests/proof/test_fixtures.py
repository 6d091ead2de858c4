"""Files written by each version of the format must verify for ever. Never regenerate them."""

from pathlib import Path

import numpy as np
import pytest
from likelihood_reference import ranking
from scipy.optimize import LinearConstraint
from support import enumerate_subsets

from exactsubset import solve, verify
from exactsubset.proof.reader import read_header

FIXTURES = Path(__file__).parent / "fixtures"
GROUPS = [0, 1, 2, 3, 4, 5, 6, 7, 7, 8, 9, 10]


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("version1.proof", {"k": 5, "include": [0], "exclude": [1], "groups": GROUPS}),
        ("version1-ridge.proof", {"k": 3, "rho": 400.0}),
    ],
)
def test_version_1_verifies(name, settings):
    table = np.loadtxt(FIXTURES / "data.csv", delimiter=",")
    X, y = table[:, :-1], table[:, -1]
    result = verify(X, y, FIXTURES / name)
    assert result.optimal, result.reason
    assert result.k == settings["k"]
    assert result.objective == pytest.approx(enumerate_subsets(X, y, **settings)[0][0], rel=1e-12)


def test_version_1_keeps_its_metadata():
    assert read_header(FIXTURES / "version1.proof").metadata == {"note": "uses every instruction"}


# Each version 2 file, with its column of y, its k, its criterion and its other settings.
VERSION_2 = {
    "criterion": (-3, None, "bic", {"family": "gaussian"}),
    "budget": (-3, None, None, {"family": "gaussian", "budget": 4.0, "penalty": 0.5, "rho": 2.0}),
    "rules": (
        -3, 4, None,
        {
            "family": "gaussian", "requires": [(0, 7)], "at_most": [([2, 3, 4], 1)],
            "signs": np.array([0, -1, 0, 0, 0, 1, 0, 0, 0, 0, 0]),
        },
    ),
    "binomial": (-2, None, "aic", {"family": "binomial"}),
    "poisson-ridge": (-1, 3, None, {"family": "poisson", "rho": 60.0}),
}  # fmt: skip


def version_2_problem(name):
    """Column 6 is a total, and the last three of X are a full set of dummies."""
    table = np.loadtxt(FIXTURES / "data2.csv", delimiter=",")
    target, k, criterion, options = VERSION_2[name]
    groups = np.arange(11).clip(0, 8)
    return (
        table[:, :11],
        table[:, target],
        k,
        options | {"groups": groups, "intercept": True},
        criterion,
    )


@pytest.mark.parametrize("name", VERSION_2)
def test_version_2_verifies(name):
    X, y, k, options, criterion = version_2_problem(name)
    checked = verify(X, y, FIXTURES / f"version2-{name}.proof")
    assert checked.optimal, checked.reason
    assert (checked.family, checked.k, checked.criterion) == (options["family"], k, criterion)
    best = ranking(X, y, k, options, criterion)[0][0]
    assert (checked.score if criterion else checked.objective) == pytest.approx(best)


def version_3_problem(name):
    """X, y, k and the options. Each target is made from the second table's own."""
    table = np.loadtxt(FIXTURES / "data2.csv", delimiter=",")
    X, numbers, events, counts = table[:, :6], *table[:, -3:].T
    options = {"family": name, "intercept": name != "cox"}
    if name == "tall":  # 5,000 rows or more, which get a minorant
        copies = np.arange(-(-6000 // len(X)))
        X = np.vstack([X + 0.01 * copy * np.roll(X, copy, axis=0) for copy in copies])
        return X, np.tile(counts, len(copies)), 2, options | {"family": "poisson"}
    if name == "bounds":
        options = {"bounds": (-1.0, 2.0), "constraints": LinearConstraint(np.ones(6), 1, 1)}
    if name == "targets":
        options = {"intercept": True}
    grades = np.digitize(numbers, np.quantile(numbers, [0.3, 0.7])) * 1.0
    y = {
        "gamma": counts + 0.5,
        "negbin": counts**2,
        "multinomial": grades,
        "ordinal": grades,
        "cox": np.column_stack([counts, events]),
        "bounds": numbers,
        "targets": np.column_stack([numbers, counts]),
    }
    return X, y[name], 2, options


VERSION_3 = "gamma", "negbin", "multinomial", "ordinal", "cox", "tall", "bounds", "targets"


@pytest.mark.parametrize("name", VERSION_3)
def test_version_3_verifies(name):
    X, y, k, options = version_3_problem(name)
    checked = verify(X, y, FIXTURES / f"version3-{name}.proof")
    assert checked.optimal, checked.reason
    assert checked.objective == pytest.approx(solve(X, y, k, **options).objective)


def test_version_3_of_a_quadratic_verifies():
    X, y, k, _ = version_3_problem("bounds")
    checked = verify(X.T @ X, X.T @ y, FIXTURES / "version3-quadratic.proof")
    assert checked.optimal, checked.reason
    assert checked.objective == pytest.approx(enumerate_subsets(X, y, k)[0][0] - 0.5 * y @ y)
