"""What every run checks: leaks, fragile coefficients and proportional hazards."""

import numpy as np
import pytest
from every_family import FAMILIES, rows_of
from stating import Stated, select

from exactsubset.problem.data import Summary, make_rows
from exactsubset.selection.questions.cautions import Cautions, find_cautions
from exactsubset.selection.specification import Method


def cautions(X, y, family="gaussian", k=None, **stated):
    return find_cautions(
        select(make_rows(X, y), Method(k=k, listed=False), Stated(family=family, **stated))
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", FAMILIES)
def test_a_sound_model_gets_none(family, seed):
    rows = rows_of(family, seed)
    assert cautions(rows.X, rows.y, family) == Cautions()


PARTS = np.random.default_rng(0).integers(1, 60, size=(200, 6)).astype(float)


@pytest.mark.parametrize(
    ("family", "k"), [("gaussian", None), ("gaussian", 1), ("poisson", None), ("gamma", 2)]
)
@pytest.mark.parametrize(
    ("y", "units", "kind"),
    [
        (200 + PARTS @ [1, 0, 1, 0, -1, 0], (0, 2, 4), "sum"),
        (np.round(PARTS[:, 1] * PARTS[:, 3] * 1.2), (1, 3), "product"),
        (np.round(PARTS[:, 5] * 25.4), (5,), "single"),
        (np.round(1e3 * np.exp(PARTS[:, 2] / 20)), (2,), "single"),
    ],
)
def test_the_columns_that_a_target_follows_from_are_named(y, units, kind, family, k):
    leak = cautions(PARTS, y, family, k).leak
    assert (leak.units, leak.kind) == (units, kind)
    assert leak.explained > 0.999


def test_a_streamed_table_is_checked_too():
    table = np.column_stack([PARTS, PARTS[:, 0] - PARTS[:, 3]])
    means = table.mean(axis=0)
    summary = Summary(np.linalg.qr(table - means, "r"), means, 200, 200.0)
    assert find_cautions(select(summary, Method())).leak.units == (0, 3)


def test_a_perfect_fit_of_few_rows_is_no_leak():
    assert cautions(PARTS[:7], np.arange(7.0), k=6).leak is None


@pytest.mark.parametrize("family", ["binomial", "multinomial", "ordinal", "cox"])
def test_one_column_that_gives_the_target_away(family):
    rows = rows_of(family, p=3, ties=False)
    y = rows.y[:, 0] if family == "cox" else rows.y
    for column in (12 * y, y + np.random.default_rng(0).uniform(0, 0.9, 150) * (family != "cox")):
        leak = cautions(np.column_stack([rows.X, column]), rows.y, family).leak
        assert (leak.units, leak.kind) == ((3,), "single")


def test_classes_that_are_separated_or_nearly_so():
    random = np.random.default_rng(0)
    X = random.normal(size=(300, 5))
    eta = X[:, :4].sum(axis=1)
    assert cautions(X, eta > 0, "binomial").leak[:2] == ((0, 1, 2, 3), "separates")
    y = 8 * eta + random.logistic(size=300) > 0
    assert cautions(X, y, "binomial") == Cautions(nearly_separated=True)
    assert cautions(X, y, "binomial", rho=0.5) == Cautions()


def test_a_rare_level_and_a_far_row_carry_their_coefficients():
    rows = rows_of("gaussian", p=4)
    X = rows.X.copy()
    X[:, 2], X[9, 3] = np.arange(150) < 3, 900.0
    found = cautions(X, rows.y, k=4)
    assert found.carried == pytest.approx({2: 3, 3: 1}, rel=0.2)
    assert cautions(X, rows.y, k=4, rho=1.0).carried == {}


def test_an_effect_that_fades_breaks_proportional_hazards():
    random = np.random.default_rng(0)
    X = random.normal(size=(500, 2))
    early = random.exponential(np.exp(-1.2 * X[:, 0] - 0.6 * X[:, 1]))
    times = np.where(early < 0.4, early, 0.4 + random.exponential(np.exp(-0.6 * X[:, 1])))
    assert list(cautions(X, np.column_stack([times, np.ones(500)]), "cox").drifting) == [0]
