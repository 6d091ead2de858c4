"""Windows and prices, against the enumeration of every subset."""

import math

import numpy as np
import pandas as pd
import pytest
from every_family import FAMILIES, rows_of
from references import sample_of, scores_of_all
from stating import Stated, select
from support import awkward_table, every_subset, shared

from exactsubset.problem.data import make_rows
from exactsubset.search.settings import Settings
from exactsubset.selection.questions import asking
from exactsubset.selection.questions.refitting import refit
from exactsubset.selection.questions.window import find_window
from exactsubset.selection.specification import Method

METHODS = [Method(criterion=name) for name in ("bic", "aic", "ebic", "cp", "aicc", "adjr2")]
METHODS += [Method(k=3)]


def ask(rows, method, specification, within, **settings):
    selection = select(rows, method, specification, Settings())
    return selection, asking.ask(
        selection, {"importance": True, "window": within}, Settings(**settings)
    )


def check_against(scores, selection, findings, within):
    """`scores` has the points of every allowed subset with no redundant group."""
    best, window = min(scores.values()), findings.window
    expected = {units: score - best for units, score in scores.items() if score <= best + within}
    assert window.complete
    assert {m.units: m.behind for m in window.models} == pytest.approx(expected, abs=1e-4)
    assert window.models[0].units == selection.units
    assert set(window.always) == set.intersection(*map(set, expected))
    total = sum(math.exp(-behind / 2) for behind in expected.values())
    for unit, share in enumerate(window.inclusion):
        own = sum(math.exp(-behind / 2) for units, behind in expected.items() if unit in units)
        assert share == pytest.approx(own / total, abs=1e-4)
    singles = [one for each in findings.importance for one in each.alone or [each]]
    assert sorted(one.unit for one in singles) == list(selection.units)
    for one in {*singles, *findings.importance}:
        gone = {one.unit, *one.twins}
        without = min(
            (s for units, s in scores.items() if gone.isdisjoint(units)), default=math.inf
        )
        assert one.proved
        assert one.price == pytest.approx(without - best, abs=1e-3)
        assert one.price_bound <= without - best + 1e-6
        if without < math.inf:
            other = {*selection.units, *one.replaced_by, *one.added} - {*gone, *one.dropped}
            assert scores[tuple(sorted(other))] == pytest.approx(without, abs=1e-3)


@pytest.mark.parametrize("seed", range(28))
def test_least_squares_with_categories_and_dependent_columns(seed):
    X, y, groups, weights = awkward_table(seed)
    rows, method = make_rows(X, y, weights), METHODS[seed % len(METHODS)]
    specification = Stated(groups=groups, include=[0] if seed % 5 == 0 else None)
    selection, findings = ask(rows, method, specification, 7.0)
    scores = scores_of_all(rows, specification, selection.criterion, selection.problem.rules.k)
    check_against(scores, selection, findings, 7.0)


@pytest.mark.parametrize("family", ["gaussian", "binomial", "poisson"])
@pytest.mark.parametrize("seed", range(6))
def test_every_family_with_twins_groups_and_rules(family, seed):
    X, y, offset = sample_of(family, seed)
    X[:, 5] = [X[:, 5], 2 * X[:, 0], X[:, 1] + X[:, 2]][seed % 3]
    rules = [
        {},
        {"requires": [(0, 3), (5, 0)]},
        {"groups": np.array([0, 1, 2, 3, 3, 4]), "include": [2]},
        {"at_most": [([0, 1, 4], 2)], "requires": [(2, 4)]},
        {},
        {"costs": [1, 2, 1, 1, 1, 1], "budget": 3},
    ][seed % 6]
    rows, specification = make_rows(X, y, None, offset), Stated(family=family, **rules)
    method = [*METHODS[:3], METHODS[-1]][seed % 4]
    within = 8.0 if seed % 2 else 2.0
    selection, findings = ask(rows, method, specification, within)
    scores = scores_of_all(rows, specification, selection.criterion, selection.problem.rules.k)
    check_against(scores, selection, findings, within)


@pytest.mark.parametrize("seed", range(6))
def test_signs_and_a_ridge_on_tall_and_wide_data(seed):
    X, y, _ = sample_of("gaussian", seed, n=[40, 7][seed % 2], p=9)
    alpha, signs = [0.0, 2.0, 0.5][seed % 3], np.array([1, 1, -1] * 3) * (seed < 4)
    method, n = METHODS[-1] if seed % 2 else METHODS[0], len(y)
    selection, findings = ask(make_rows(X, y), method, Stated(alpha, signs=signs), 7.0)
    stacked = np.vstack([X - X.mean(axis=0), math.sqrt(alpha) * np.eye(9)])
    target, scores = np.append(y - y.mean(), np.zeros(9)), {}
    for size, columns in every_subset(range(9)):
        part = stacked[:, columns]
        coef = np.linalg.lstsq(part, target)[0]
        # Where a sign binds, the fit is that of a smaller subset.
        if (coef * signs[columns] >= 0).all() and size <= (method.k or 9):
            fit = n * math.log(np.square(target - part @ coef).sum())
            scores[tuple(columns.tolist())] = fit + (0 if method.k else size * math.log(n))
    check_against(scores, selection, findings, 7.0)


def test_twins_and_full_sets_of_dummies_are_each_listed():
    random = np.random.default_rng(0)
    level, x = random.integers(3, size=80), random.normal(size=80)
    X = np.column_stack([x, np.eye(3)[level], -2 * x])
    rows = make_rows(X, x + 2 * level + 0.3 * random.normal(size=80))
    _, findings = ask(rows, Method(), Stated(), 1.0)
    assert len(findings.window.models) == 2 * 3
    assert findings.window.always == ()
    assert [one.alone[0].price for one in findings.importance] == pytest.approx([0] * 3, abs=1e-6)
    assert min(one.price for one in findings.importance) > 50
    assert findings.window.inclusion_of([0, 4]) == pytest.approx(1)


@pytest.mark.parametrize("k", [None, 6])
@pytest.mark.parametrize("family", FAMILIES)
def test_twins_are_priced_as_the_column_would_be_with_no_twin(family, k):
    rows = rows_of(family, n=300, p=5)
    twin = np.round(0.17 * rows.X[:, 0], 2)
    both = make_rows(np.column_stack([rows.X, twin]), rows.y)
    method = Method(k=k)
    selection, findings = ask(both, method, Stated(family=family), 2.0)
    (joint,) = (one for one in findings.importance if one.unit in (0, 5))
    assert {joint.unit, *joint.twins} == {0, 5}
    assert len(joint.alone) == len({0, 5} & set(selection.units))
    assert max(one.price for one in joint.alone) < 12 < 20 < joint.price
    plain = ask(rows, method, Stated(family=family), 2.0)[1].importance
    (expected,) = (one for one in plain if one.unit == 0)
    assert joint.price == pytest.approx(expected.price, rel=0.1)
    assert abs(joint.effect) == pytest.approx(abs(expected.effect), rel=0.1)
    assert not any(one.twins for one in plain)


def test_a_stand_in_takes_over_and_does_not_merely_enter():
    random = np.random.default_rng(0)
    X = random.normal(size=(400, 4))
    X[:, 2] = X[:, 0] + 0.6 * X[:, 2]
    rows = make_rows(X, X @ [2, 1.5, 0, 0.3] + random.normal(size=400))
    found = {one.unit: one for one in ask(rows, Method(k=2), Stated(), 1.0)[1].importance}
    assert (found[0].replaced_by, found[0].added, found[0].twins) == ((2,), (), ())
    assert (found[1].replaced_by, found[1].added) == ((), (3,))


@pytest.mark.parametrize("family", FAMILIES[3:])
def test_the_newer_families_against_plain_refits_of_every_subset(family):
    rows = rows_of(family, 1, n=80, p=5)
    selection, findings = ask(rows, Method(), Stated(family=family), 7.0)
    loss, n, scores = selection.problem.loss, selection.prepared.n, {}
    for size, columns in every_subset(range(5)):
        deviance = loss.deviance(rows.y, refit(rows, columns, loss, True).eta)
        fit = n * math.log(deviance) if family == "gamma" else deviance
        scores[tuple(columns.tolist())] = fit + size * (1 + (family == "multinomial")) * math.log(n)
    check_against(scores, selection, findings, 7.0)
    np.testing.assert_allclose(
        findings.window.models[0].values,
        selection.model.coef[..., selection.model.support],
        atol=1e-6,
    )


def noisy(n=60, p=12):
    random = np.random.default_rng(1)
    X = random.normal(size=(n, p))
    return make_rows(X, 2 * X[:, 0] + random.normal(size=n))


def test_a_capped_list_is_the_best_part_and_claims_nothing_of_the_rest():
    rows, specification = noisy(), Stated()
    selection = select(rows, Method(), specification, Settings())
    whole, _ = find_window(selection, 10.0, Settings())
    count = len(whole.models)
    part, _ = find_window(selection, 10.0, Settings(), capacity=20)
    assert [m.units for m in part.models] == [m.units for m in whole.models[:20]]
    assert (part.complete, part.always, whole.always) == (False, (), (0,))
    assert part.complete_within == pytest.approx(whole.models[20].behind, abs=1e-3)
    assert find_window(selection, 10.0, Settings(), capacity=count)[0].complete


@pytest.mark.parametrize("nodes", [0, 3, 40])
def test_a_stopped_search_claims_only_what_is_true(nodes):
    rows, specification = noisy(), Stated()
    _, findings = ask(rows, Method(), specification, 10.0, node_limit=nodes)
    scores, window = scores_of_all(rows, specification, "bic"), findings.window
    best = min(scores.values())
    assert not window.complete
    near = {
        units for units, score in scores.items() if score - best < window.complete_within - 1e-6
    }
    assert near <= {model.units for model in window.models}
    for one in findings.importance or ():
        without = min(score for units, score in scores.items() if one.unit not in units)
        assert one.price_bound - 1e-6 <= without - best <= one.price + 1e-6


def test_the_models_of_a_window_and_the_effects_are_in_the_datas_own_units():
    rows = noisy()
    selection, findings = ask(rows, Method(), Stated(scale=True), 6.0)
    for model in findings.window.models:
        design = np.column_stack([np.ones(60), rows.X[:, model.units]])
        expected = np.linalg.lstsq(design, rows.y)[0]
        np.testing.assert_allclose([model.intercept, *model.values], expected)
    standardised = selection.model.coef * rows.X.std(axis=0) / rows.y.std()
    for one in findings.importance:
        assert one.effect == pytest.approx(standardised[one.unit])


def test_hitters():
    players = pd.read_csv(shared("data/hitters.csv")).dropna()
    X = pd.get_dummies(players.drop(columns="Salary"), drop_first=True, dtype=float)
    _, findings = ask(make_rows(X, players["Salary"]), Method(), Stated(), 6.0, n_jobs=2)
    window = findings.window
    assert (len(window.models), window.complete) == (68, True)
    assert window.models[0].weight == pytest.approx(0.100, abs=5e-4)
    assert "PutOuts" in X.columns[list(window.always)]
    prices = {
        X.columns[one.unit]: one.price
        for each in findings.importance
        for one in each.alone or [each]
    }
    assert (prices["CRBI"], prices["PutOuts"]) == pytest.approx((0.302, 6.874), abs=5e-4)
