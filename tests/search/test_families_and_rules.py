"""Every family, price and rule against enumeration, with each proof checked."""

from dataclasses import replace

import numpy as np
import pytest
from likelihood_reference import draw_table, half_deviance, ranking

from exactsubset import path, solve, verify
from exactsubset.problem import make_problem
from exactsubset.problem.criteria import Criterion
from exactsubset.problem.losses import LOSSES
from exactsubset.search import tree, workspace
from exactsubset.search.likelihood import visit
from exactsubset.search.session import open_session
from exactsubset.search.settings import Settings

FAMILIES = ["gaussian", "binomial", "poisson"]


@pytest.fixture(autouse=True)
def _poor_starts(monkeypatch):
    """With no good incumbent to begin with, a bound that prunes too much shows."""
    find_incumbent = tree.Tree.find_incumbent

    def seldom(self, rounds):
        if len(self.problem.y) == 60:
            find_incumbent(self, rounds)
        elif not self.incumbents.ranking:
            self.incumbents.offer(self.family, self.problem.rules.included)

    monkeypatch.setattr(tree.Tree, "find_incumbent", seldom)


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
    if chosen & 4:
        options["signs"] = np.zeros(p)
        options["signs"][random.choice(p, 3)] = random.choice([-1, 1], 3)
    return X, y, k, options, criterion


def check(seed, family, ruled, **settings):
    X, y, k, options, name = draw_problem(seed, family, ruled)
    if not (merits := ranking(X, y, k, options, name)):
        with pytest.raises(ValueError, match=r"require|at_most"):
            make_problem(X, y, k, **options)
        return
    problem, weights, offset = (
        make_problem(X, y, k, **options),
        options["weights"],
        options["offset"],
    )
    if name is not None:
        saturated = LOSSES[family].saturated(y, weights) if family in LOSSES else None
        criterion = Criterion(name, 1.0 * len(y), True, 1, 1.0, 1.0, 1e-300, saturated)
        problem = replace(problem, criterion=criterion)
    with open_session(problem, Settings(proof=True, **settings)) as session:
        (answer,) = session.solve([problem])
    result, best = answer.result, merits[0][0]
    if family == "gaussian" and name and best < -20 * len(y):
        return  # rounding decides the criterion of a perfect fit
    eta = X @ result.coef + result.intercept + (0 if offset is None else offset)
    fit = half_deviance(family, y, eta, np.ones(len(y)) if weights is None else weights)
    cost = options.get("penalty", 0) * len(result.support)
    reached = fit + 0.5 * options["rho"] * result.coef @ result.coef + cost
    assert result.objective == pytest.approx(reached, 1e-7, 1e-9), seed
    assert (result.coef * options.get("signs", 0) >= 0).all(), seed
    checked = verify(X, y, result.proof, _weights=weights, _offset=offset)
    assert checked.valid, (seed, checked.reason)
    found, bound = (checked.score, checked.score_bound) if name else (reached, result.lower_bound)
    assert bound <= best + 1e-8 * abs(best) + 1e-8, seed
    if "node_limit" not in settings:
        assert (result.status, checked.optimal) == ("optimal", True), seed
        assert found == pytest.approx(best, 2e-6, 1e-4 if name else 1e-7), seed


@pytest.mark.parametrize("family", FAMILIES[1:])
def test_every_price_reaches_the_enumerated_optimum(family):
    for seed in range(40):
        check(seed, family, False, only_bound=[None, None, "rss", "pwg"][seed % 4])


@pytest.mark.parametrize("family", FAMILIES)
def test_rules_alone_and_together_reach_the_enumerated_optimum(family):
    for seed in range(100, 180 if family == "gaussian" else 120):
        check(seed, family, True)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_stopped_search_has_a_true_bound_and_a_valid_proof(family):
    for seed in range(200, 215):
        check(seed, family, seed % 2, node_limit=seed % 11)


@pytest.mark.parametrize("family", FAMILIES)
def test_the_path_for_wide_data(monkeypatch, family):
    monkeypatch.setattr(workspace, "dense_limit", lambda n_rows: 5)
    monkeypatch.setattr(visit, "MOST_FITTED", 5)
    for seed in range(300, 312):
        check(seed, family, seed % 2)


@pytest.mark.parametrize("family", FAMILIES)
def test_paths_and_runners_up(monkeypatch, family):
    monkeypatch.undo()
    for seed in range(400, 408):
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
