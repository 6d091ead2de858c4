"""The tuned ridge penalty and curves, against plain fits of every subset."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from family_samples import FAMILIES, sample, unit_length
from likelihood_reference import best_fit
from stating import Stated, select

from exactsubset.problem.curves import offer_curves
from exactsubset.problem.data import Gap, make_rows
from exactsubset.problem.preparing import INDICATORS
from exactsubset.search.settings import Settings
from exactsubset.selection import paths
from exactsubset.selection.folds import RowFolds, k_fold
from exactsubset.selection.held_out import Fold
from exactsubset.selection.specification import Method
from exactsubset.verifying import verify_data

TUNED, PROOF = Method(tuned=True, listed=False), Settings(proof=True)


def fit_of(selection, X, y):
    loss = selection.problem.loss
    y = y - y.mean() if loss.is_quadratic else y
    return best_fit(loss.name, X, y, selection.rho, theta=loss.theta or 1.0)[0]


@pytest.mark.parametrize(("seed", "family"), list(enumerate(FAMILIES)))
def test_the_last_search_is_exact_at_the_tuned_penalty(seed, family):
    X, y = sample(family, seed, n=150)
    selection = select(
        rows := make_rows(X, y), replace(TUNED, folds=4), Stated(family=family), PROOF
    )
    subsets = itertools.combinations(range(5), selection.model.k)
    fits = {one: fit_of(selection, unit_length(X)[:, one], y) for one in subsets}
    assert selection.proved
    assert {0, 1} <= set(selection.units)
    assert selection.units == min(fits, key=fits.get)
    assert selection.model.objective == pytest.approx(min(fits.values()), rel=1e-6)
    assert verify_data(rows, selection.model.result.proof).valid


@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial"])
@pytest.mark.parametrize("common_scale", [False, True])
def test_a_path_has_the_errors_of_its_subsets_own_fits(family, common_scale):
    X, y = sample(family, 1, n=120, p=6)
    X[:, 4:] = X[:, 4:] > 1
    rows = make_rows(X, y, np.arange(120) % 3 + 1)
    stated = Stated(0.02, scale=True, family=family, groups=[0, 1, 2, 0, 3, 3], include=[2])
    specification = stated.on(rows)
    fold = Fold(RowFolds(rows, k_fold(120, 3)), 0, specification.loss, None)
    path = paths.path_of(specification.problem(fold.training), fold)
    for units, error in path.steps(0.02, [1, 2, 4], specification.rules, common_scale):
        columns = specification.rules.columns_of(units).tolist()
        forced = replace(stated, include=columns, scale=INDICATORS if common_scale else True)
        model = select(fold.training, Method(k=len(units)), forced).model
        assert 2 in units
        assert error == pytest.approx(fold.error(model.coef, model.intercept), rel=3e-3)


@pytest.mark.parametrize("p", [12, 100])
def test_forward_selection_adds_the_best_group_each_time(p):
    X, y = sample("gaussian", 2, n=20, p=p)
    groups = np.arange(p) % (2 * p // 3)
    specification = Stated(0.1, scale=True, groups=groups).on(rows := make_rows(X, y))
    (step,) = paths.path_of(specification.problem(rows)).steps(0.1, [4], specification.rules)

    def fit(units):
        return best_fit("gaussian", unit_length(X)[:, np.isin(groups, units)], y, 0.1)[0]

    for size in range(4):
        before = list(step.units[:size])
        assert step.units[size] == min(set(groups), key=lambda unit: fit([*before, unit]))


RULES = [
    {"costs": [3, 2, 1, 1, 0.5], "budget": 4},
    {"requires": [(0, 4), (4, 3)], "exclude": [2]},
    {"requires": [(0, 3), (3, 0)]},
    {"at_most": [([0, 1], 1)], "include": [4]},
    {"signs": [1, 1, 0, 0, 0]},
]


@pytest.mark.parametrize("family", ["gaussian", "poisson"])
@pytest.mark.parametrize("rules", RULES, ids=str)
def test_the_folds_keep_to_the_rules(family, rules):
    rows, stated = make_rows(*sample(family, 3)), Stated(0.1, scale=True, family=family, **rules)
    specification = stated.on(rows)
    own, path = specification.rules, paths.path_of(specification.problem(rows))
    for units, _ in path.steps(0.1, range(len(own.included), 6), own):
        assert own.allows(units)
        assert set(own.included) <= set(units) <= {*own.included, *own.free}
    selection = select(rows, replace(TUNED, folds=2), stated)
    assert selection.proved
    assert {0, 1} & set(selection.units)
    assert own.signs is None or selection.model.coef[1] >= 0


def test_the_range_of_penalties_and_sizes_follows_the_data():
    random = np.random.default_rng(0)
    X = random.normal(size=(200, 70))
    quick = Settings(node_limit=0)
    exact = select(make_rows(X, X.sum(axis=1) + 1e-3 * random.normal(size=200)), TUNED, None, quick)
    assert exact.model.k == 70
    assert exact.tuning.rhos[0] < exact.rho < 1e-4
    noise = select(make_rows(X, random.normal(size=200)), TUNED, None, quick)
    assert noise.rho >= 1 or noise.model.k == 0


def test_rare_levels_share_a_scale_and_are_shrunk():
    random = np.random.default_rng(1)
    level = np.append(random.integers(3, size=300), np.repeat(np.arange(3, 33), 2))
    X = np.column_stack([random.normal(size=360), np.eye(33)[level][:, 1:]])
    y = random.random(360) < 1 / (1 + np.exp(-X[:, 0] - 2 * X[:, 1] + 2 * X[:, 2]))
    stated = Stated(family="binomial", groups=[0] + [1] * 32)
    selection = select(rows := make_rows(X, y), replace(TUNED, folds=5), stated, PROOF)
    assert (selection.units, selection.tuning.common_scale) == ((0, 1), True)
    assert np.abs(selection.model.coef[3:]).max() < 1
    scaled = np.column_stack([unit_length(X[:, :1]), X[:, 1:] / (0.5 * math.sqrt(360))])
    assert selection.model.objective == pytest.approx(fit_of(selection, scaled, 1.0 * y))
    assert verify_data(rows, selection.model.result.proof).valid


def test_separated_classes_get_a_small_penalty_and_finite_odds():
    X, _ = sample("gaussian", 0)
    selection = select(
        make_rows(X, X[:, 0] > 0), replace(TUNED, folds=3), Stated(family="binomial")
    )
    assert np.abs(selection.model.coef[1:]).max() < 0.2 * selection.model.coef[0]
    assert 4 < selection.model.coef[0] < 50


def test_a_tuning_with_no_time_or_with_ctrl_c_still_gives_a_model():
    rows = make_rows(*sample("binomial", 4))
    stated = Stated(family="binomial")
    assert select(rows, TUNED, stated, Settings(time_limit=0)).tuning.cut_short

    def interrupt(*_):
        raise KeyboardInterrupt

    selection = select(rows, TUNED, stated, None, interrupt)
    assert selection.interrupted
    assert len(selection.tuning.rhos) == 1
    assert {0, 1} <= set(selection.units)


def with_curves(family, seed, bend, n=150):
    X, y = sample(family, seed, n=n, p=4, bend=bend)
    X, _, curves = offer_curves(X, None, range(3))
    groups = np.array([0, 1, 2, 3, 4, 4, 5, 5, 6, 6])
    return make_rows(X, y, curves=curves), Stated(scale=True, family=family, groups=groups)


@pytest.mark.parametrize("family", ["gaussian", "binomial"])
@pytest.mark.parametrize(
    "method", [Method(k=2), Method(), replace(TUNED, folds=4), Method(folds=4)]
)
def test_curves_agree_with_enumeration(family, method):
    rows, stated = with_curves(family, 5, bend=1.0)
    selection = select(rows, method, stated, PROOF)
    X, y, k, merits = unit_length(rows.X), rows.y, selection.model.k, {}
    n = len(y)
    for ways in itertools.product(range(3), range(3), range(3), range(2)):
        lines, bends = np.flatnonzero(ways), 4 + np.flatnonzero(np.array(ways) == 2)
        too_bent = selection.tuning and len(bends) > len(selection.units) - k
        if selection.criterion or not (len(lines) > k or too_bent):
            columns = np.isin(stated.groups, [*lines, *bends])
            merit = 2 * fit_of(selection, X[:, columns], y)
            if selection.criterion:
                merit = n * math.log(merit) if family == "gaussian" else merit
                merit += columns.sum() * math.log(n)
            merits[(*lines, *bends)] = merit
    assert selection.proved
    assert selection.units == min(merits, key=merits.get)
    assert 4 in selection.units
    assert k == sum(unit < 4 for unit in selection.units)
    assert verify_data(rows, selection.model.result.proof).valid
    for size, model in enumerate(selection.sizes):
        assert np.count_nonzero(model.support < 4) == size


def test_the_folds_turn_down_curves_that_do_not_help():
    rows, stated = with_curves("gaussian", 6, bend=0.0, n=300)
    selection = select(rows, TUNED, stated)
    assert selection.tuning.curves_refused
    assert max(selection.units) < 4


def test_columns_that_cancel_get_no_curves():
    random = np.random.default_rng(8)
    level, parts = random.normal(size=(200, 1)), random.normal(size=(200, 3))
    y = 3 * (parts[:, 0] - parts[:, 1]) + level[:, 0] ** 2
    X, _, curves = offer_curves(level + 1e-3 * parts, None, range(3))
    stated = Stated(groups=[0, 1, 2, 3, 3, 4, 4, 5, 5])
    selection = select(make_rows(X, y, curves=curves), TUNED, stated)
    assert selection.tuning.curves_refused
    assert selection.rho < 1e-6


def test_a_fold_shapes_its_curves_by_its_training_rows_alone():
    rows, _ = with_curves("gaussian", 7, bend=1.0)
    missing, training = np.arange(150) % 7 == 0, np.arange(100)
    rows = replace(rows, gaps=(Gap([0], missing, lambda known, _: known.mean(axis=0)),))
    own = rows.X[training, :4]
    own[missing[training], 0] = own[~missing[training], 0].mean()
    assert pytest.approx(offer_curves(own, None, range(3))[0]) == rows.part(training, training).X
