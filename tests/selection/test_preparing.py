import numpy as np
import pytest
from stating import Stated, select
from threadpoolctl import threadpool_limits

from exactsubset.numerics.columns import RESOLUTION
from exactsubset.problem.data import Summary, make_rows, merge_summaries
from exactsubset.problem.preparing import prepare
from exactsubset.search.settings import Settings
from exactsubset.selection.folds import SummaryFolds, k_fold
from exactsubset.selection.specification import Method


def sample(seed, n=90, p=6):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) * rng.uniform(0.1, 30, p) + rng.normal(size=p) * 50
    y = X[:, 1] / X[:, 1].std() - X[:, 4] / X[:, 4].std() + rng.normal(size=n)
    return X, y, rng.integers(0, 4, n).astype(float)


def summarise(X, y, weights):
    table = np.column_stack([X, y])
    means = np.average(table, axis=0, weights=weights)
    factor = np.linalg.qr((table - means) * np.sqrt(weights)[:, None], mode="r")
    return Summary(factor, means, np.count_nonzero(weights), weights.sum())


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("shape", [(20011, 17), (7, 50000)])
def test_the_bits_do_not_depend_on_memory_order_or_threads(weighted, shape):
    X, y, weights = sample(0, *shape)
    weights = weights + 0.25 if weighted else None
    first = prepare(make_rows(X, y, weights), scale=True)
    for layout in (np.asfortranarray(X), np.repeat(X, 2, axis=1)[:, ::2]):
        with threadpool_limits(2):
            again = prepare(make_rows(layout, y, weights), scale=True)
        assert first.X.tobytes() == again.X.tobytes()
        assert first.y.tobytes() == again.y.tobytes()
        assert np.array_equal(first.resolution, again.resolution)


def test_columns_are_centred_even_when_the_mean_dwarfs_the_spread():
    X, y, weights = sample(1)
    prepared = prepare(make_rows(X + 1e12, y, weights), scale=True)
    np.testing.assert_allclose(np.sqrt(weights[weights > 0]) @ prepared.X, 0, atol=1e-13)
    np.testing.assert_allclose(np.linalg.norm(prepared.X, axis=0), 1)
    assert prepared.resolution.max() == 1e-10


def test_constant_columns_are_exactly_zero():
    X, y, weights = sample(2)
    X[:, 0] = 0.1
    X[:, 2] = np.where(np.arange(len(y)) % 2, 0.3, 0.1 + 0.2)
    X[:, 3] = np.where(weights > 0, -7.7, 5.0)
    prepared = prepare(make_rows(X, y, weights), scale=True)
    assert not prepared.X[:, [0, 2, 3]].any()
    assert prepared.X[:, [1, 4, 5]].any(axis=0).all()


def test_the_resolution_follows_the_shortening_by_centring():
    X, y, _ = sample(3)
    ratio = np.linalg.norm(X, axis=0) / np.linalg.norm(X - X.mean(axis=0), axis=0)
    assert prepare(make_rows(X, y)).resolution[:-1] / RESOLUTION == pytest.approx(ratio)
    assert (prepare(make_rows(X, y), intercept=False).resolution == RESOLUTION).all()


def test_the_callers_arrays_are_left_alone():
    X, y, weights = sample(4)
    copies = X.copy(), y.copy(), weights.copy()
    prepare(make_rows(X, y, weights), scale=True)
    for array, copy in zip((X, y, weights), copies, strict=True):
        np.testing.assert_array_equal(array, copy)
        assert array.flags.writeable


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_scaling_survives_extreme_units(factor):
    X, y, _ = sample(5)
    specification = Stated(rho=0.1, scale=True)
    plain = select(make_rows(X, y), Method(k=2), specification, Settings()).model
    extreme = select(make_rows(X * factor, y), Method(k=2), specification, Settings()).model
    np.testing.assert_allclose(extreme.coef * factor, plain.coef, rtol=1e-9)
    assert extreme.intercept == pytest.approx(plain.intercept)


@pytest.mark.parametrize("intercept", [True, False])
@pytest.mark.parametrize("alpha", [0.0, 0.05])
def test_a_summary_gives_what_its_rows_give(intercept, alpha):
    X, y, weights = sample(6)
    X[:, 3] = 0.1
    rows, splits = make_rows(X, y, weights), k_fold(len(y), 4, seed=1)
    parts = [summarise(X[held], y[held], weights[held]) for _, held in splits]
    summary = merge_summaries(parts)
    asked = Stated(rho=alpha, intercept=intercept, scale=True), Settings()
    pairs = [
        [select(data, Method(k=3), *asked) for data in (rows, summary)],
        [select(data, Method(k_max=4, criterion="cp"), *asked) for data in (rows, summary)],
        [select(data, Method(criterion="ebic"), *asked) for data in (rows, summary)],
        [
            select(data, Method(k_max=4, folds=splits), *asked)
            for data in (rows, SummaryFolds(parts))
        ],
    ]
    for expected, found in pairs:
        np.testing.assert_allclose(found.model.coef, expected.model.coef, rtol=1e-8)
        assert found.model.intercept == pytest.approx(expected.model.intercept)
        assert found.model.deviance == pytest.approx(expected.model.deviance)
        assert [m.score for m in found.sizes] == pytest.approx([m.score for m in expected.sizes])


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1, -1, 1], "negative, but row 1"),
        ([0, 0, 0], "all zero"),
        ([1, 1, np.nan], "finite, but row 2"),
        ([1, 1], "one for each of the 3 rows"),
        ([[1], [1], [1]], "shape"),
        (["a", "b", "c"], "real numbers"),
        ([1j, 1, 1], "real numbers"),
    ],
)
def test_bad_weights_are_named(weights, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make_rows(np.eye(3), [1, 2, 3], weights)
