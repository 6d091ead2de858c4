"""Counts give what their long form gives, and relative weights are the same in any unit."""

from dataclasses import replace

import numpy as np
import pytest
from family_samples import FAMILIES, sample
from stating import Stated, select

from exactsubset.losses import LOSSES
from exactsubset.problem.data import make_rows
from exactsubset.search.settings import Settings
from exactsubset.selection import folds, selecting
from exactsubset.selection.specification import Method
from exactsubset.verifying import verify_data

METHODS = {
    "given": Method(k=2),
    "bic": Method(listed=False),
    "cv": Method(folds=3, k_max=3, listed=False, seed=4),
    "tuned": Method(tuned=True, folds=3, listed=False),
}


def assert_same(one, other):
    assert (one.units, one.rho) == (other.units, other.rho)
    assert one.model.coef == pytest.approx(other.model.coef, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("name", METHODS)
@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES)))
def test_counts_give_what_their_long_form_gives(seed, family, name):
    X, y = sample(family, seed, n=40, p=4)
    counts = np.random.default_rng(seed).integers(0, 6, len(y))
    long = make_rows(np.repeat(X, counts, axis=0), np.repeat(y, counts, axis=0))
    stated = Stated(scale=True, family=family)
    short, full = (select(rows, METHODS[name], stated) for rows in (make_rows(X, y, counts), long))
    assert_same(short, full)
    assert (short.model.score or 0) == pytest.approx(full.model.score or 0, rel=1e-4)


@pytest.mark.parametrize("name", ["bic", "tuned"])
@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES)))
def test_relative_weights_are_the_same_in_any_unit(seed, family, name):
    X, y = sample(family, seed, n=60, p=4)
    weights, found = np.random.default_rng(seed).integers(1, 9, len(y)), []
    for unit in (1, 1e-3, 4321.5):
        rows = make_rows(X, y, unit * weights)
        specification = replace(Stated(scale=True, family=family).on(rows), counts=False)
        found.append(selecting.select(rows, METHODS[name], specification, Settings(proof=unit < 1)))
        assert_same(found[0], found[-1])
        assert unit >= 1 or verify_data(rows, found[-1].model.result.proof).valid


@pytest.mark.parametrize("scale", [1, 10**7])
def test_folds_share_out_every_count(scale):
    counts = scale * np.array([30.0, 0, 1, 12])
    rows = make_rows(np.arange(4.0)[:, None], [0, 1, 0, 1], counts)
    dealt, held = folds.split_rows(rows, 5, 0, LOSSES["binomial"], True), np.zeros(4)
    for fold in range(5):
        training, held_out = dealt.both(fold)
        own = np.bincount(dealt.held_out_numbers(fold), held_out.weights, 4)
        assert (
            np.bincount(training.X[:, 0].astype(int), training.weights, 4) + own == counts
        ).all()
        assert own.sum() == pytest.approx(counts.sum() / 5, rel=0.1)
        held += own
    assert (held == counts).all()


def test_a_holdout_of_counts_is_that_of_their_long_form():
    counts, strata = np.array([30.0, 0, 1, 12]), np.array([0.0, 1, 0, 1])
    owners = np.repeat(np.arange(4), counts.astype(int))
    long = folds.held_out_weights(None, 43, 0.3, 2, strata[owners], None)
    short = folds.held_out_weights(counts, 4, 0.3, 2, strata, None)
    assert short.tolist() == np.bincount(owners, long).tolist()
    assert set(folds.held_out_weights(counts + 1, 4, 0.5, 2, None, False) / (counts + 1)) == {0, 1}


def test_a_contingency_table_is_not_crowded():
    a, b, c = np.indices((2, 2, 2)).reshape(3, -1)
    X = np.column_stack([a, b, c, a * b, a * c, b * c])
    y = np.round(np.exp(4 + X @ [1, -1, 0.7, 0.8, -0.9, 0.6]))
    selection = select(make_rows(X, y), Method(), Stated(family="poisson"))
    assert (selection.criterion, selection.model.k, selection.crowded) == ("bic", 6, False)
