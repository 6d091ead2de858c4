"""Penalties, budgets and criteria against enumeration, on tables with every kind of dependence."""

import math

import numpy as np
import pytest
from stating import Stated, select
from support import awkward_table, correlated_problem, every_subset, subset_objective

from exactsubset import solve, verify
from exactsubset.problem import make_problem
from exactsubset.problem.data import make_rows
from exactsubset.search.presolve import workspace
from exactsubset.search.settings import Settings
from exactsubset.search.solving import solve_problem
from exactsubset.search.squares.bounds import dcl
from exactsubset.search.tree import scheduler
from exactsubset.selection.specification import Method
from exactsubset.verifying import verify_data

BOUNDS = [None, "rss", "pwg", "dive", "dcl", "kept"]
CRITERIA = ["bic", "aic", "aicc", "cp", "adjr2", "ebic"]


@pytest.fixture(params=["stepwise", "no start"])
def half(request, monkeypatch):
    """Which half of the seeds to take. With no good start, a bound that prunes too much shows."""

    def included_only(self, rounds):
        if not self.incumbents.ranking:
            self.incumbents.offer(self.family, self.problem.rules.included)

    if request.param == "no start":
        monkeypatch.setattr(scheduler.Tree, "find_incumbent", included_only)
    start = request.param == "stepwise"
    # In runs of 30, which hold every pair of a bound and a criterion.
    return lambda seeds: [seed for seed in seeds if seed // 30 % 2 == start]


def priced_problem(seed):
    random = np.random.default_rng(seed)
    X, y, groups, _ = awkward_table(seed)
    p, total = X.shape[1], float(np.var(y) * len(y))
    options = {"groups": groups, "intercept": seed % 4 > 0, "rho": float(random.choice([0, 0, 3]))}
    if random.random() < 0.6:
        options["costs"] = random.choice([0, 0.1, 0.2, 1, 1, 3.5], p)
    costs, kind = options.get("costs", np.ones(p)), random.integers(4)
    if kind < 3:
        options["penalty"] = total * 10 ** random.uniform(-3.5, -1) * (kind > 0)
    if random.random() < 0.25:
        options["include"] = [0]
    if random.random() < 0.2 and groups[-1] != groups[0]:
        options["exclude"] = [p - 1]
    if kind < 2:
        forced = costs[groups == groups[0]].sum() * ("include" in options)
        options["budget"] = forced + round(costs.sum() * random.uniform(0, 0.6), 1)
    return X, y, int(random.integers(1, 5)) if kind == 3 or random.random() < 0.3 else None, options


def priced_ranking(X, y, k, options):
    if options["intercept"]:
        X, y = (X - X.mean(axis=0)) * (np.ptp(X, axis=0) > 0), y - y.mean()
    costs, include = options.get("costs", np.ones(X.shape[1])), options.get("include", ())
    return sorted(
        subset_objective(X, y, columns, options["rho"]) + options.get("penalty", 0) * cost
        for size, columns in every_subset(options["groups"], include, options.get("exclude", ()))
        if (cost := costs[columns].sum()) <= options.get("budget", math.inf) + 1e-9
        and size + len(include) <= (math.inf if k is None else k)
    )


def check_priced(seed, **settings):
    X, y, k, options = priced_problem(seed)
    result = solve_problem(make_problem(X, y, k, **options), Settings(proof=True, **settings))
    best, tiny = priced_ranking(X, y, k, options)[0], 1e-20 * (y @ y)
    residual = y - X @ result.coef - result.intercept
    cost = options.get("costs", np.ones(X.shape[1]))[result.support].sum()
    fit = 0.5 * (residual @ residual + options["rho"] * result.coef @ result.coef)
    assert result.objective == pytest.approx(fit + options.get("penalty", 0) * cost, 1e-8, tiny)
    assert cost <= options.get("budget", math.inf) + 1e-9
    assert result.lower_bound <= best * (1 + 1e-9) + tiny, seed
    checked = verify(X, y, result.proof)
    assert checked.valid, (seed, checked.reason)
    if "node_limit" not in settings:
        assert (result.status, checked.optimal) == ("optimal", True), seed
        assert result.objective == pytest.approx(best, 1e-6, tiny), seed


def test_penalties_and_budgets_reach_the_enumerated_optimum(half):
    for seed in half(range(150)):
        check_priced(seed, only_bound=BOUNDS[seed % 5])


def test_a_stopped_search_has_a_true_bound_and_a_valid_proof(half):
    for seed in half(range(155, 205)):
        check_priced(seed, only_bound=BOUNDS[seed % 5], node_limit=seed % 13)


@pytest.mark.parametrize("dense_columns", [0, 6])
def test_prices_on_the_path_for_wide_data(monkeypatch, dense_columns):
    monkeypatch.setattr(workspace, "dense_limit", lambda n_rows: dense_columns)
    for seed in range(200, 218):
        check_priced(seed)
        check_criterion(seed)


def test_a_penalty_ranks_subsets_of_every_size():
    for seed in range(40):
        X, y, k, options = priced_problem(seed)
        if (options.get("penalty") or "budget" in options) and np.ptp(X, axis=0).all():
            result = solve(X, y, k, n_best=4, **options)
            found = [entry.objective for entry in (result, *result.alternatives)]
            assert found == pytest.approx(priced_ranking(X, y, k, options)[:4], 1e-6, 1e-12), seed


def criterion_scores(X, y, groups, weights, name, alpha, include):
    """(loss, units, columns) of every subset, from the formulas of the manual."""
    w = np.ones(len(y)) if weights is None else weights
    n = len(y) if (w % 1).any() else w.sum()
    Z = np.sqrt(w)[:, None] * (X - w @ X / w.sum()) * (np.ptp(X, axis=0) > 0)
    target = np.sqrt(w) * (y - w @ y / w.sum())
    varying = set(groups[Z.any(axis=0)])
    n_free = len(varying - set(groups[list(include)]))

    def measure(columns):
        used = Z[:, columns][:, Z[:, columns].any(axis=0)]
        unit = used / np.linalg.norm(used, axis=0)
        rank = used.shape[1] if alpha or not used.size else np.linalg.matrix_rank(unit, 1e-9)
        return 2 * subset_objective(Z, target, columns, alpha), rank + 1

    full, most = measure(np.arange(X.shape[1]))
    distinct = len(np.unique(np.column_stack([X, y]), axis=0))
    variance = full / (n - most) if most < distinct else target @ target / (n - 1)
    for size, columns in every_subset(groups, include):
        misfit, d = measure(columns)
        if d >= n - (name == "aicc") or size > n_free:
            continue
        fit = n * math.log(max(misfit, 1e-300) / n)
        losses = {
            "aic": fit + 2 * d,
            "aicc": fit + 2 * d + 2 * d * (d + 1) / max(n - d - 1, 1e-9),
            "bic": fit + d * math.log(n),
            "ebic": fit + d * math.log(n) + 2 * math.log(math.comb(n_free, size)),
            "cp": misfit / variance - n + 2 * d,
            "adjr2": misfit / (n - d) / (target @ target / (n - 1)) - 1,
        }
        if misfit < 1e-15 * (target @ target):
            raise PerfectFitError
        needless = name == "ebic" and any(
            measure(columns[groups[columns] != unit])[1] == d
            for unit in set(groups[columns]) - set(groups[list(include)])
        )
        yield losses[name], size + len(include), needless


class PerfectFitError(Exception):
    """Rounding decides such a criterion, so enumeration is no reference."""


def check_criterion(seed, **settings):
    X, y, groups, weights = awkward_table(seed)
    name, alpha = CRITERIA[seed % 6], 2.0 * (seed % 7 < 2)
    include = [0] * (seed % 11 < 2)
    try:
        scores = list(criterion_scores(X, y, groups, weights, name, alpha, include))
    except PerfectFitError:
        return None
    specification = Stated(alpha, include=include, groups=groups)
    chosen = select(
        make_rows(X, y, weights),
        Method(k_max=99, criterion=name),
        specification,
        Settings(proof=True, **settings),
    )
    sign, best = -1 if name == "adjr2" else 1, min(s[0] for s in scores if not s[2])
    assert sign * chosen.score_bound <= best + 1e-7, seed
    assert min(abs(sign * chosen.model.score - s[0]) for s in scores) < 1e-6, seed
    checked = verify_data(chosen.prepared.given, chosen.model.result.proof)
    assert checked.valid, (seed, checked.reason)
    assert checked.score == pytest.approx(chosen.model.score), seed
    assert checked.score_bound == pytest.approx(chosen.score_bound), seed
    if "node_limit" not in settings:
        assert (chosen.proved, checked.optimal) == (True, True), seed
        assert sign * chosen.model.score <= best + 1e-3 / (1 if sign > 0 else 1e3), seed
    return chosen, sign, scores


def test_every_criterion_gives_the_best_subset_of_all(half):
    for seed in half(range(60)):
        check_criterion(seed, only_bound=BOUNDS[seed % 5])


def test_a_stopped_criterion_has_a_true_score_bound(half):
    for seed in half(range(100, 140)):
        check_criterion(seed, only_bound=BOUNDS[seed % 5], node_limit=seed % 13)


def test_runners_up_are_ranked_by_the_criterion():
    for seed in range(125, 149):
        if (outcome := check_criterion(seed, n_best=3)) is not None:
            chosen, sign, scores = outcome
            expected = sorted(
                loss for loss, size, bad in scores if size == chosen.model.k and not bad
            )[:3]
            found = [sign * one.score for one in (chosen.model, *chosen.runners_up)]
            assert found[: len(expected)] == pytest.approx(expected, abs=1e-3), seed


@pytest.mark.usefixtures("half")
@pytest.mark.parametrize(
    ("seed", "half"), list(enumerate(["no start", "stepwise", "no start"] * 2)), indirect=["half"]
)
def test_the_bounds_agree_where_enumeration_is_out_of_reach(seed, monkeypatch):
    monkeypatch.setattr(dcl, "LOW_RANK_COLUMNS", [300, 20][seed == 1])
    X, y = correlated_problem(seed, [28, 120][seed % 2], 32, signals=6)
    options = {"rho": 0.15, "groups": np.arange(32) * 3 // 4 if seed % 3 == 0 else None}
    costs = np.random.default_rng(seed).uniform(0.5, 2, 32)
    priced = [{"penalty": 0.008}, {"costs": costs, "budget": 6}, {"costs": costs, "penalty": 0.008}]
    problem, objectives, scores = make_problem(X, y, None, **options, **priced[seed // 2]), [], []
    for bound in BOUNDS:
        settings = Settings(only_bound=bound, proof=True)
        result = solve_problem(problem, settings)
        assert verify(X, y, result.proof).optimal, bound
        objectives.append(result.objective)
        specification = Stated(0.15, intercept=False, groups=options["groups"])
        chosen = select(
            make_rows(X, y), Method(k_max=6, criterion=CRITERIA[seed]), specification, settings
        )
        assert verify(X, y, chosen.model.result.proof).optimal, bound
        scores.append(chosen.model.score)
    assert objectives == pytest.approx([objectives[0]] * len(BOUNDS), 1e-6)
    assert scores == pytest.approx([scores[0]] * len(BOUNDS), abs=1e-3)


def test_a_penalty_on_wide_data_needs_no_limit_on_the_size():
    X, y = correlated_problem(3, 120, 5000, correlation=0.1, signals=4, noise=0.2)
    result = solve(X, y, rho=0.3, penalty=0.03, proof=True)
    fixed = [solve(X, y, k, rho=0.3).objective + 0.03 * k for k in range(5)]
    assert result.objective == pytest.approx(min(fixed))
    assert verify(X, y, result.proof).optimal


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"costs": [1, -1, 1]}, "cost of column 1.* negative"),
        ({"costs": [1, 1, np.nan]}, "cost of column 2.* finite"),
        ({"costs": [1, np.inf, 1]}, "cost of column 1.* finite"),
        ({"costs": [1, 1]}, "2 numbers, but X has 3"),
        ({"budget": -1}, "budget must not be negative"),
        ({"penalty": np.nan}, "penalty must be finite"),
        ({"include": [0, 1], "budget": 1.5}, "included columns cost 2, more than the budget"),
    ],
)
def test_impossible_prices_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        solve(np.eye(3), np.ones(3), **options)


def test_costs_that_add_up_to_the_budget_fit_it():
    assert len(solve(np.eye(2), [1.0, 2.0], costs=[0.1, 0.2], budget=0.3).support) == 2
