"""Double-double least squares against exact rational arithmetic and NIST's certified values."""

import json
from fractions import Fraction

import numpy as np
import pytest
from support import shared

from exactsubset.numerics.precise import SPARE, PreciseData
from exactsubset.runtime.stopping import stopping_when

rational = np.vectorize(Fraction, otypes=[object])


def exact_objective(X, y, rho=0.0):
    """The minimum, by eliminating the columns from the Gram matrix in fractions."""
    stacked = rational(np.column_stack([X, y]))
    gram = stacked.T @ stacked
    for j in range(X.shape[1]):
        gram[j, j] += Fraction(rho)
    for j in range(X.shape[1]):
        if gram[j, j]:
            gram = gram - np.outer(gram[j], gram[j]) / gram[j, j]
    return gram[-1, -1] / 2


def conditioned(random, n, p, condition):
    left, right = (np.linalg.qr(random.standard_normal((size, p)))[0] for size in (n, p))
    return left * np.geomspace(1, 1 / condition, p) @ right.T


@pytest.mark.parametrize("condition", [1e2, 1e8, 1e14, 1e17])
@pytest.mark.parametrize(("n", "rho"), [(12, 0.0), (12, 1e-21), (12, 0.3), (3100, 0.0)])
def test_bounds_are_true_and_tight(condition, n, rho):
    random = np.random.default_rng(n)
    X, y = conditioned(random, n, 4, condition), random.standard_normal(n)
    data, columns, exact = PreciseData(X, y, rho), np.arange(4), exact_objective(X, y, rho)
    assert exact * (1 - 1e-8) <= data.lower_bound(columns) * SPARE <= exact
    if condition <= 1e14:
        for often in (False, True):
            coef, objective, bound, _ = data.fit(columns, often=often)
            assert coef.all()
            assert exact * (1 - 1e-11) <= bound * SPARE <= exact
            residual = rational(y) - rational(X) @ rational(coef)
            achieved = (residual @ residual + Fraction(rho) * sum(rational(coef) ** 2)) / 2
            assert objective == pytest.approx(float(achieved), rel=1e-14)


def test_dependent_columns_get_exactly_zero():
    random = np.random.default_rng(0)
    X, y = random.standard_normal((30, 6)), random.standard_normal(30)
    X[:, 1], X[:, 3], X[:, 4] = 0, X[:, 0] / 3, 0.1 * X[:, 0] - 7 * X[:, 2]
    data = PreciseData(X, y, 0.0)
    coef, objective, bound, _ = data.fit(np.arange(6))
    assert np.flatnonzero(coef).tolist() == [0, 2, 5]
    assert bound <= exact_objective(X[:, [0, 2, 5]], y) <= bound * (1 + 1e-14)
    assert objective == pytest.approx(bound, rel=1e-14)
    assert data.lower_bound(np.arange(6)) <= exact_objective(X, y)
    assert data.is_combination(4, np.array([0, 1, 2, 3]))
    assert not data.is_combination(4, np.array([0, 3, 5]))
    ridged = PreciseData(X, y, 1e-9)
    assert ridged.is_combination(1, np.array([], int))
    assert not ridged.is_combination(3, np.array([0]))


def test_a_combination_may_not_have_huge_weights():
    a, b, y = np.random.default_rng(1).integers(-99, 99, (3, 20)).astype(float)
    X = np.column_stack([a, a + b * 2.0**-30, b])
    data = PreciseData(X, y, 0.0)
    assert not data.is_combination(2, np.array([0, 1]))
    assert data.is_combination(1, np.array([0, 2]))
    _, objective, bound, _ = data.fit(np.arange(3))
    assert bound <= exact_objective(X, y)
    assert objective == pytest.approx(float(exact_objective(X, y)), rel=1e-9)


def test_edges():
    random = np.random.default_rng(2)
    X, y = random.standard_normal((4, 7)), random.standard_normal(4)
    data = PreciseData(X, y, 0.0)
    assert data.lower_bound(np.arange(7)) == data.lower_bound(np.arange(4)) == 0
    assert np.count_nonzero(data.fit(np.arange(7))[0]) == 4
    assert data.fit(np.array([], int))[1] == pytest.approx(0.5 * y @ y)
    assert PreciseData(X, 0 * y, 1.0).fit(np.arange(3))[1:3] == (0, 0)
    scales = 2.0 ** np.array([-1000, 1000, 0])
    coef, *values, _ = PreciseData(X[:, :3] * scales, y, 0.0).fit(np.arange(3))
    plain, *plain_values, _ = data.fit(np.arange(3))
    assert ((coef * scales).tolist(), values) == (plain.tolist(), plain_values)
    assert data.objective(np.array([0, 1]), np.array([1e308, -1e308])) == np.inf


def test_results_do_not_depend_on_earlier_calls_or_on_a_stop():
    random = np.random.default_rng(3)
    X, y, columns = random.standard_normal((5000, 8)), random.standard_normal(5000), np.arange(3)
    data, fresh = PreciseData(X, y, 0.1), PreciseData(X, y, 0.1)
    expected = fresh.fit(columns)[1:3]
    with stopping_when(lambda: True):
        assert data.lower_bound(columns) == 0
        assert data.fit(columns, often=True)[1:3] == expected
    assert data.lower_bound(np.arange(8)) > 0
    assert data.lower_bound(columns) == fresh.lower_bound(columns)
    assert data.fit(columns)[1:3] == expected


def test_filip_keeps_every_column():
    x, y = np.loadtxt(shared("data/nist/filip.csv"), delimiter=",", skiprows=1).T
    certified = json.loads(shared("data/nist/certified.json").read_text())["Filip"]
    coef, objective, _, _ = PreciseData(x[:, None] ** np.arange(11), y, 0.0).fit(np.arange(11))
    assert coef == pytest.approx([float(b) for b in certified["coef"].values()], rel=1e-7)
    assert 2 * objective == pytest.approx(float(certified["rss"]), rel=1e-7)
