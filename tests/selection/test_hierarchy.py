"""Residuals on required columns change the bounds, and nothing that a user sees."""

import itertools

import numpy as np
import pytest
from references import is_allowed
from sklearn.linear_model import LinearRegression
from stating import Stated, select
from support import every_subset, subset_objective

from exactsubset.problem.data import make_rows
from exactsubset.search.settings import Settings
from exactsubset.selection.specification import Method
from exactsubset.verifying import verify_data


def products(seed):
    """Numbers far from 0, a category, their products, and the rules of hierarchy."""
    random = np.random.default_rng(seed)
    a, b = random.normal([30, 8], [3, 1], (70, 2)).T
    level, flag = np.eye(3)[random.integers(3, size=70)][:, 1:], random.integers(1, 3, 70)
    X = np.column_stack([a, b, flag, level, a * b, a**2, a**3, flag**2, level * a[:, None]])
    groups = [0, 1, 2, 3, 3, 4, 5, 6, 7, 8, 8]
    requires = [(5, 0), (5, 1), (6, 0), (7, 6), (8, 2), (9, 0), (9, 3)]
    requires += [(0, 5)] * (seed % 3 == 2)
    y = (a - 30) * (b - 8) + 0.2 * (a - 30) ** 2 + level[:, 0] * a + random.normal(size=70)
    return X, y, groups, requires


@pytest.mark.parametrize(("seed", "k"), list(itertools.product(range(3), [3, 6, 9])))
def test_the_best_hierarchical_model_in_the_datas_own_units(seed, k):
    X, y, groups, requires = products(seed)
    specification = Stated(scale=seed > 0, groups=groups, requires=requires)
    selection = select(make_rows(X, y), Method(k=k), specification, Settings(proof=True))
    assert selection.prepared.reductions
    least = min(
        subset_objective(X - X.mean(axis=0), y - y.mean(), columns)
        for size, columns in every_subset(groups)
        if size <= k and is_allowed(columns, specification)
    )
    model = selection.model
    assert (selection.proved, model.deviance) == (True, pytest.approx(2 * least))
    assert np.square(y - X @ model.coef - model.intercept).sum() == pytest.approx(2 * least)
    assert set(np.flatnonzero(model.coef)) <= set(model.support)
    assert verify_data(make_rows(np.asfortranarray(X), y), model.result.proof).valid


def test_a_parents_sign_and_a_ridge_stay_those_of_the_datas_own_columns():
    X, y, _, _ = products(0)
    X, rules = X[:, [0, 1, 5]], {"requires": [(2, 0), (2, 1)], "include": [2]}
    rows, signs = make_rows(X, y), [1, 1, 1]
    signed = select(rows, Method(k=3), Stated(signs=signs, **rules), Settings())
    expected = LinearRegression(positive=True).fit(X, y).coef_
    np.testing.assert_allclose(signed.model.coef, expected, atol=1e-9)
    for alphas in ([1e9, 0.0], [5.0]):
        chosen = select(rows, Method(folds=3, rhos=alphas), Stated(**rules), Settings())
        plain = select(rows, Method(k=3), Stated(alphas[-1]), Settings())
        np.testing.assert_allclose(chosen.model.coef, plain.model.coef)
