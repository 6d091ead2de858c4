import numpy as np
import pytest
from sklearn.linear_model import Ridge
from stating import Stated, select
from support import enumerate_subsets

from exactsubset import Status
from exactsubset.problem.data import make_rows
from exactsubset.search.settings import Settings
from exactsubset.selection import cross_validation
from exactsubset.selection.folds import RowFolds, k_fold
from exactsubset.selection.specification import Method

ALPHAS = (0.0, 0.05, 0.6)


def sample(seed, n=45, p=5):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p)) * rng.uniform(0.2, 9, p) + 4
    return X, X @ ([1.0, 0, 0.4, 0.25, 0] / X.std(axis=0)) + rng.normal(size=n)


def validate(X, y, splits, weights=None, settings=None, one_se=False, on_fold=None, **model):
    method = Method(folds=splits, rhos=ALPHAS, one_se=one_se)
    return select(make_rows(X, y, weights), method, Stated(scale=True, **model), settings, on_fold)


def plain_predictions(X, y, k, alpha, new_X):
    lengths = np.linalg.norm(X - X.mean(axis=0), axis=0)
    _, columns = enumerate_subsets((X - X.mean(axis=0)) / lengths, y - y.mean(), k, alpha)[0]
    if not columns:
        return np.full(len(new_X), y.mean())
    ridge = Ridge(alpha=alpha).fit((X / lengths)[:, columns], y)
    return ridge.predict((new_X / lengths)[:, columns])


@pytest.mark.parametrize("seed", range(3))
def test_errors_and_both_rules_equal_a_plain_loop(seed):
    X, y = sample(seed)
    splits = k_fold(len(y), 4, seed)
    expected = np.empty((3, 6, 4))
    for row, k, fold in np.ndindex(expected.shape):
        train, test = splits[fold]
        predictions = plain_predictions(X[train], y[train], k, ALPHAS[row], X[test])
        expected[row, k, fold] = np.mean((y[test] - predictions) ** 2)
    means, spread = expected.mean(axis=2), expected.std(axis=2, ddof=1) / 2
    row, k = np.unravel_index(means.argmin(), means.shape)

    selection = validate(X, y, splits)
    np.testing.assert_allclose(selection.cross_validation.fold_errors, expected)
    np.testing.assert_allclose(selection.cross_validation.standard_errors, spread)
    assert (selection.rho, selection.model.k, selection.proved) == (ALPHAS[row], k, True)
    model = selection.model
    refit = plain_predictions(X, y, k, ALPHAS[row], X)
    np.testing.assert_allclose(X @ model.coef + model.intercept, refit)

    cautious = validate(X, y, splits, one_se=True)
    smallest = np.flatnonzero(means.min(axis=0) <= means[row, k] + spread[row, k])[0]
    assert (cautious.model.k, cautious.rho) == (smallest, ALPHAS[means[:, smallest].argmin()])


def test_whole_weights_are_rows_repeated_within_the_same_folds():
    X, y = sample(3)
    counts, fold_of = np.random.default_rng(0).integers(0, 4, len(y)), np.arange(len(y)) % 5
    counts[fold_of == 4] = 0  # a fold with nothing to hold out

    def splits(labels):
        return [(labels != fold, labels == fold) for fold in range(5)]

    weighted = validate(X, y, splits(fold_of), counts)
    repeated = validate(X.repeat(counts, 0), y.repeat(counts), splits(fold_of.repeat(counts)))
    tables = weighted.cross_validation, repeated.cross_validation
    np.testing.assert_allclose(tables[0].fold_errors, tables[1].fold_errors)
    np.testing.assert_allclose(weighted.model.coef, repeated.model.coef)
    assert (weighted.model.k, weighted.rho) == (repeated.model.k, repeated.rho)


def test_a_cell_not_computed_never_wins():
    X, _ = sample(4)
    noise = np.random.default_rng(1).normal(size=len(X))
    selection = validate(X, noise, k_fold(len(X), 5), one_se=True, include=[1, 4])
    assert np.isnan(selection.cross_validation.errors[:, :2]).all()
    assert selection.model.support.tolist() == [1, 4]


def test_of_sizes_that_all_predict_perfectly_the_smallest_wins():
    X, _ = sample(5)
    assert validate(X, X[:, 1] - X[:, 3], k_fold(len(X), 5)).model.support.tolist() == [1, 3]


def test_threads_change_nothing():
    X, y = sample(6)
    one, two = (validate(X, y, k_fold(len(y), 5), settings=Settings(n_jobs=n)) for n in (1, 2))
    np.testing.assert_array_equal(one.cross_validation.errors, two.cross_validation.errors)
    np.testing.assert_array_equal(one.model.coef, two.model.coef)


def test_the_time_limit_is_shared_and_not_given_to_each_fold(monkeypatch):
    limits, open_session = [], cross_validation.open_session

    def recording(problem, settings):
        limits.append(settings.time_limit)
        return open_session(problem, settings)

    monkeypatch.setattr(cross_validation, "open_session", recording)
    X, y = sample(7)
    validate(X, y, k_fold(len(y), 4), settings=Settings(time_limit=1600))
    assert limits[0] == pytest.approx(0.75 * 1600 / 12, rel=0.05)
    assert limits[:12] == sorted(limits[:12])  # unused time is handed on


@pytest.mark.parametrize(("after", "rows", "folds"), [(2, 2, 1), (7, 3, 2)])
def test_after_ctrl_c_cells_are_compared_on_the_same_folds(after, rows, folds):
    def interrupt(done, total):
        if done == after:
            raise KeyboardInterrupt

    X, y = sample(8)
    whole = validate(X, y, k_fold(len(y), 4)).cross_validation
    selection = validate(X, y, k_fold(len(y), 4), on_fold=interrupt)
    errors = selection.cross_validation.errors
    np.testing.assert_allclose(errors[:rows], whole.fold_errors[:rows, :, :folds].mean(axis=2))
    assert np.isnan(errors[rows:]).all()
    assert selection.rho in ALPHAS[:rows]
    assert selection.interrupted
    assert not selection.proved
    assert selection.model.result.status in (Status.OPTIMAL, Status.INTERRUPTED)


def test_k_fold_is_a_seeded_even_partition():
    splits = k_fold(23, 5, seed=3)
    assert sorted(np.concatenate([held for _, held in splits])) == list(range(23))
    assert {len(held) for _, held in splits} == {4, 5}
    assert all(sorted([*train, *held]) == list(range(23)) for train, held in splits)
    assert splits[0][1].tolist() == k_fold(23, 5, seed=3)[0][1].tolist()
    assert splits[0][1].tolist() != k_fold(23, 5, seed=4)[0][1].tolist()


def test_bad_folds_are_named():
    rows = make_rows(*sample(9))
    with pytest.raises(ValueError, match=r"more folds \(6\) than rows \(5\)"):
        k_fold(5, 6)
    with pytest.raises(ValueError, match="at least 2"):
        k_fold(5, 1)
    with pytest.raises(ValueError, match="out of range"):
        RowFolds(rows, [([0, 1], [45])])
    with pytest.raises(ValueError, match="no training row"):
        RowFolds(rows, [([], [1])])
    with pytest.raises(ValueError, match="no fold"):
        RowFolds(rows, [])
