"""Every family, price and rule against enumeration, with each proof checked."""

import math
from dataclasses import replace

import numpy as np
import pytest
from likelihood_reference import (
    THETA,
    best_fit,
    draw_table,
    draw_target,
    half_deviance,
    least_loss,
    ranking,
)
from scipy.special import expit
from support import verify_rows

from exactsubset import path, solve, verify
from exactsubset.problem import make_problem
from exactsubset.problem.criteria import Criterion
from exactsubset.problem.data import make_rows
from exactsubset.problem.price import Price
from exactsubset.search.glm import visit
from exactsubset.search.presolve import workspace
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings
from exactsubset.search.tree import scheduler

FAMILIES = ["gaussian", "binomial", "poisson"]
ONE_THETA = [*FAMILIES, "gamma", "multinomial", "ordinal", "cox"]
EVERY_FAMILY = [*ONE_THETA, "negbin"]


@pytest.fixture(autouse=True)
def _poor_starts(monkeypatch):
    """With no good incumbent to begin with, a bound that prunes too much shows."""
    find_incumbent = scheduler.Tree.find_incumbent

    def seldom(self, rounds):
        if len(self.problem.y) == 60:
            find_incumbent(self, rounds)
        elif not self.incumbents.ranking:
            self.incumbents.offer(self.family, self.problem.rules.included)

    monkeypatch.setattr(scheduler.Tree, "find_incumbent", seldom)


def draw_problem(seed, family, ruled):
    X, y, groups, weights, offset = draw_table(seed, family)
    random, p = np.random.default_rng([1, seed]), X.shape[1]
    options = {"family": family, "groups": groups, "weights": weights, "offset": offset}
    options |= {"intercept": True, "rho": float(random.choice([0, 0, 0.5, 8]))}
    k, criterion, kind = int(random.integers(1, 5)), None, random.integers(5)
    if kind == 0:
        options["intercept"] = seed % 2 == 0
    elif kind == 1:
        k, options["penalty"] = None, 10 ** random.uniform(-1, 0.7)
    elif kind == 2:
        costs = options["costs"] = random.choice([0, 0.2, 1, 3.5], p)
        k, options["budget"] = None, round(costs.sum() * random.uniform(0.1, 0.6), 1)
    else:
        k, criterion = None, str(random.choice(["aic", "bic", "aicc"]))
    if random.random() < 0.2 and kind != 2:
        options["include"] = [0]
    if random.random() < 0.2 and groups[-1] != groups[0]:
        options["exclude"] = [p - 1]
    chosen = random.integers(1, 8) if ruled else 0
    if chosen & 1:
        options["requires"] = random.integers(p, size=(random.integers(1, 5), 2)).tolist()
    if chosen & 2:
        options["at_most"] = [(random.choice(p, 4).tolist(), int(random.integers(3))) for _ in "ab"]
    if chosen & 4 and family != "multinomial":
        options["signs"] = np.zeros(p)
        options["signs"][random.choice(p, 3)] = random.choice([-1, 1], 3)
    return X, y, k, options, criterion


def state(X, y, k, options, name):
    """The problem at the tests' own θ, under a criterion whose n counts rows or events."""
    problem = make_problem(X, y, k, **options)
    problem = problem.with_loss(loss := problem.loss.shaped(THETA))
    if name is None:
        return problem
    prepared, rules = problem.prepared, problem.rules
    offered = np.count_nonzero(np.bincount(rules.unit_of, prepared.lengths)[rules.free])
    n, (per_column, n_fixed) = (
        y[:, 1].sum() if y.ndim > 1 else len(y),
        loss.count_parameters(y, True),
    )
    constants = (
        1.0,
        1.0,
        prepared.perfect_fit,
        loss.saturated(y, options.get("weights")),
        per_column,
    )
    return replace(problem, criterion=Criterion(name, float(n), n_fixed, int(offered), *constants))


def check(seed, family, ruled, **settings):
    X, y, k, options, name = draw_problem(seed, family, ruled)
    if not (merits := ranking(X, y, k, options, name)):
        with pytest.raises(ValueError, match=r"require|at_most"):
            make_problem(X, y, k, **options)
        return
    problem, weights, offset = state(X, y, k, options, name), options["weights"], options["offset"]
    with open_session(problem, Settings(proof=True, **settings)) as session:
        (answer,) = session.solve([problem])
    result, best = answer.result, merits[0][0]
    if family in ("gaussian", "gamma") and name and best < -20 * len(y):
        return  # rounding decides the criterion of a perfect fit
    eta = make_rows(X, y, None, offset).linear_predictor(result.coef, result.intercept)
    each = np.ones(len(y)) if weights is None else weights
    fit = half_deviance(family, y, eta, each) - least_loss(family, y, each)
    cost = options.get("penalty", 0) * len(result.support)
    reached = fit + 0.5 * options["rho"] * np.square(result.coef).sum() + cost
    assert result.objective == pytest.approx(reached, 1e-7, 1e-9), seed
    assert (result.coef * options.get("signs", 0) >= 0).all(), seed
    checked = verify_rows(X, y, result.proof, weights, offset)
    assert checked.valid, (seed, checked.reason)
    found, bound = (checked.score, checked.score_bound) if name else (reached, result.lower_bound)
    assert bound <= best + 1e-8 * abs(best) + 1e-8, seed
    if "node_limit" not in settings:
        assert (result.status, checked.optimal) == ("optimal", True), seed
        assert found == pytest.approx(best, 2e-6, 1e-4 if name else 1e-7), seed


@pytest.mark.parametrize("family", EVERY_FAMILY[1:])
def test_every_price_reaches_the_enumerated_optimum(family):
    for seed in range(40 if family in FAMILIES else 20):
        check(seed, family, False, only_bound=[None, None, "rss", "pwg"][seed % 4])


@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_rules_alone_and_together_reach_the_enumerated_optimum(family):
    for seed in range(100, 180 if family == "gaussian" else 120 if family in FAMILIES else 110):
        check(seed, family, True)


@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_a_stopped_search_has_a_true_bound_and_a_valid_proof(family):
    for seed in range(200, 215 if family in FAMILIES else 207):
        check(seed, family, seed % 2, node_limit=seed % 11)


@pytest.mark.parametrize("family", EVERY_FAMILY)
def test_the_path_for_wide_data(monkeypatch, family):
    monkeypatch.setattr(workspace, "dense_limit", lambda n_rows: 5)
    monkeypatch.setattr(visit, "MOST_FREE", 3)
    for seed in range(300, 312 if family in FAMILIES else 306):
        check(seed, family, seed % 2)


@pytest.mark.parametrize("family", ONE_THETA)
def test_paths_and_runners_up(monkeypatch, family):
    monkeypatch.undo()
    for seed in range(400, 408 if family in FAMILIES else 403):
        X, y, _, drawn, _ = draw_problem(seed, family, seed % 2)
        kept = ("family", "groups", "intercept", "rho", "requires", "at_most", "signs")
        options = {name: drawn[name] for name in kept if name in drawn}
        merits = ranking(X, y, 3, options)
        for k, result in enumerate(path(X, y, 3, **options)):
            best = min(merit for merit, size in merits if size <= k)
            assert result.objective == pytest.approx(best, 2e-6, 1e-7), seed
        result = solve(X, y, 3, n_best=3, **options)
        assert result.objective == pytest.approx(merits[0][0], 2e-6, 1e-7), seed
        for other in result.alternatives:
            count = len(set(options["groups"][other.support]))
            expected = [merit for merit, size in merits if size == count]
            assert np.isclose(other.objective, expected[:3], 2e-6, 1e-7).any(), seed


def correlated_table(seed, family, p, n=120):
    random = np.random.default_rng([2, seed])
    X = random.normal(size=(n, p)) + random.normal(size=(n, 3)) @ random.normal(size=(3, p))
    eta = X @ (random.normal(size=p) * (random.random(p) < 0.5))
    eta *= random.choice([1, 3]) / eta.std()
    halved = family in ("gaussian", "poisson")
    return X, draw_target(random, "poisson" if halved else family, eta / (1 + halved)), random


@pytest.mark.parametrize("family", ONE_THETA[1:])
@pytest.mark.parametrize("seed", range(3))
def test_sets_of_units_close_no_node_with_a_better_subset(family, seed):
    X, y, random = correlated_table(seed, family, 13, 120 if family in FAMILIES else 50)
    n_units = 9 if family in FAMILIES else 7
    options = {"family": family, "intercept": True, "groups": np.arange(13) * n_units // 13}
    options |= [{}, {"penalty": 1.0}, {"costs": random.uniform(0, 2, 13), "budget": 5}][seed]
    result = solve(X, y, k := [3, None, None][seed], proof=True, **options)
    assert result.objective == pytest.approx(ranking(X, y, k, options)[0][0], 1e-6)
    assert verify(X, y, result.proof).optimal


def check_dense_rules(seed, family):
    """Rules on most columns, of tables large enough for the compiled searches to go deep."""
    p = 10 if family == "gaussian" else 9
    X, y, random = correlated_table(seed, family, p)
    options = {"family": family, "intercept": True, "groups": np.arange(p)}
    if random.random() < 0.3:
        options["groups"] = np.sort(random.integers(p, size=p))
    if random.random() < 0.3:
        X[:, 3] = random.choice([0, 1]) * (X[:, 1] - X[:, 7])
    options["requires"] = random.integers(p, size=(random.integers(8), 2)).tolist()
    options["at_most"] = [
        (random.choice(p, 6).tolist(), int(random.integers(1, 4))) for _ in range(seed % 3)
    ]
    if seed % 4 == 0:
        options["signs"] = random.choice([-1, 0, 1], p)
    k = int(random.integers(2, 8)) if random.random() < 0.6 else None
    options["penalty"] = 0.0 if k else 10 ** random.uniform(-1, 1)
    result = solve(X, y, k, proof=True, **options)
    assert result.objective == pytest.approx(ranking(X, y, k, options)[0][0], 2e-6), seed
    assert verify(X, y, result.proof).optimal, seed


@pytest.mark.parametrize("family", FAMILIES)
def test_compiled_searches_keep_to_many_rules(family):
    for seed in range(16 if family == "gaussian" else 4):
        check_dense_rules(seed, family)


@pytest.mark.parametrize("family", FAMILIES[1:])
@pytest.mark.parametrize("digits", [6, 9, 11])
def test_the_signal_may_lie_in_the_rounding_of_a_total(family, digits):
    X, _, random = correlated_table(digits, family, 6)
    hidden = random.normal(size=len(X))
    y = (random.random(len(X)) < expit(3 * hidden)) * 1.0
    expected, _ = best_fit(family, np.column_stack([X[:, :2], hidden]), y)
    X[:, 5] = X[:, 0] + X[:, 1] + hidden * 10.0**-digits
    result = solve(X, y, 3, family=family, intercept=True, proof=True)
    assert result.lower_bound <= expected * 1.001 or digits == 11
    assert result.support.tolist() == [0, 1, 5] or digits == 11
    assert verify(X, y, result.proof).valid


@pytest.mark.parametrize("family", FAMILIES[1:])
@pytest.mark.parametrize("outlier", [1e3, 1e6, 1e9])
def test_a_far_outlier_does_not_hide_its_column(family, outlier):
    X, _, random = correlated_table(0, family, 5)
    y = (random.random(len(X)) < expit(2 * X[:, 2])) * 1.0
    X[0, 2], y[0] = -outlier, 0.0
    result = solve(X, y, 1, family=family, intercept=True, proof=True)
    expected, _ = best_fit(family, X[1:, [2]], y[1:])
    assert (result.support.tolist(), result.objective) == ([2], pytest.approx(expected, 1e-5))
    assert result.lower_bound <= expected * (1 + 1e-6)
    assert verify(X, y, result.proof).valid


def test_separation_names_its_columns_and_keeps_coefficients_finite():
    X, y, _ = correlated_table(1, "binomial", 5)
    assert solve(X, y, 2, family="binomial", intercept=True).separating == ()
    X[:, 3] = (y == 1) & (np.arange(len(y)) % 2 == 0)
    for family, target in (("binomial", y), ("poisson", 1 - y)):
        partly = solve(X, target, 3, family=family, intercept=True)
        assert (partly.status, partly.separating) == ("optimal", (3,))
    X[:, 3] = y + X[:, 0]
    wholly = solve(X, y, 2, family="binomial", intercept=True, proof=True)
    assert (wholly.status, wholly.separating) == ("optimal", (0, 3))
    assert np.isfinite(wholly.coef).all()
    assert wholly.objective < 1e-9
    assert verify(X, y, wholly.proof).optimal
    assert solve(X, y, 2, family="binomial", intercept=True, rho=0.1).separating == ()


@pytest.mark.parametrize(
    ("options", "y", "cause"),
    [
        ({"family": "tweedie"}, [0, 1, 1], "family must be"),
        ({"family": "binomial"}, [0, 1, 2], "has 2 in row 2"),
        ({"family": "binomial"}, [1, 1, 1], "one class"),
        ({"family": "poisson"}, [0, -1, 2], "has -1 in row 1"),
        ({"requires": [(0, 3)]}, [0, 1, 2], "column 3"),
        ({"requires": [(0, 1)], "include": [0], "exclude": [1]}, [0, 1, 2], "requires column 1"),
        ({"requires": [(0, 1), (1, 2)], "include": [0]}, [0, 1, 2], "require 2 more"),
        ({"at_most": [([0, 1], 1)], "include": [0, 1]}, [0, 1, 2], "column 0, column 1"),
        ({"signs": [0, 2, 1]}, [0, 1, 2], "has 2 for column 1"),
    ],
)
def test_bad_input_names_its_cause(options, y, cause):
    with pytest.raises(ValueError, match=cause):
        solve(np.eye(3), y, 2, **options)


def test_no_rate_of_a_likelihood_comes_from_a_subset_that_cannot_exist():
    X, y, _ = correlated_table(0, "binomial", 6)
    problem = make_problem(X, y, None, family="binomial", intercept=True)
    criterion = Criterion("ebic", 120.0, True, 6, 1.0, 1.0, 1e-300, 0.0)
    _, addends = Price(replace(problem, criterion=criterion), 1.0).least_rates(0, 0)
    expected = [(rank + 1) * math.log(120) / 2 + math.log(math.comb(6, rank)) for rank in range(7)]
    assert addends[:7] == pytest.approx(expected)
