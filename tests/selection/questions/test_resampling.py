"""Stability, assessment and intervals, against plain loops, statsmodels and simulation."""

import numpy as np
import pytest
import statsmodels.api as sm
from references import glm, sample_of
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics import log_loss, mean_poisson_deviance, r2_score, roc_auc_score
from stating import Stated, select
from support import enumerate_subsets, local_client

from exactsubset.losses import LOSSES
from exactsubset.problem.data import Gap, Summary, make_rows
from exactsubset.runtime.stopping import stopping_when
from exactsubset.search.settings import Settings
from exactsubset.selection import selecting
from exactsubset.selection.folds import held_out_share, k_fold
from exactsubset.selection.questions import asking, resampling
from exactsubset.selection.questions import assessment as assessing
from exactsubset.selection.questions.inference import infer
from exactsubset.selection.specification import Method


@pytest.fixture(autouse=True)
def plain_baselines(monkeypatch, request):
    if "cluster" not in request.node.name:
        monkeypatch.setattr(assessing, "_BASELINE_SHARES", {"all_columns": 1.0})


def ask(rows, method, questions, specification=None, on_progress=lambda *_: None, **settings):
    selection = select(rows, method, specification)
    return selection, asking.ask(selection, questions, Settings(**settings), None, on_progress)


def best_pair(X, y):
    return list(enumerate_subsets(X - X.mean(axis=0), y - y.mean(), 2)[0][1])


def mean_fill(known, weights):
    return np.average(known, axis=0, weights=weights)


def test_the_assessment_selects_and_fills_afresh_in_each_fold():
    X, y, _ = sample_of("gaussian", 0, n=40)
    missing = np.arange(40) % 3 == 0
    X[missing, 0] = 1e3  # what a fill from all the rows left, which no fold may see
    rows = make_rows(X, y, gaps=[Gap([0], missing, mean_fill)])
    assessment = ask(rows, Method(k=2, seed=4), {"assessment": 5})[1].assessment
    expected = np.empty((3, 40))
    for train, test in k_fold(40, 5, 4):
        Z = X.copy()
        Z[missing, 0] = X[train[~missing[train]], 0].mean()
        for row, columns in ((0, best_pair(Z[train], y[train])), (2, slice(None))):
            plain = LinearRegression().fit(Z[train][:, columns], y[train])
            expected[row, test] = plain.predict(Z[test][:, columns])
        expected[1, test] = y[train].mean()
    order = np.concatenate([test for _, test in k_fold(40, 5, 4)])
    np.testing.assert_allclose(assessment.held_out.eta, expected[0, order])
    found = (
        assessment.metrics,
        assessment.baselines["no_columns"],
        assessment.baselines["all_columns"],
    )
    for metrics, predictions in zip(found, expected, strict=True):
        rmse = np.sqrt(np.mean((y - predictions) ** 2))
        assert metrics == pytest.approx({"rmse": rmse, "r2": r2_score(y, predictions)})
    assert (assessment.folds, assessment.unproved) == (5, 0)


@pytest.mark.parametrize("intercept", [True, False])
def test_the_baseline_of_all_columns_has_the_ridge_and_weights_on_wide_data(intercept):
    X, y, _ = sample_of("gaussian", 1, n=15, p=20)
    weights = np.linspace(0.5, 2, 15)
    specification = Stated(rho=3.0, intercept=intercept, exclude=[19])
    _, findings = ask(make_rows(X, y, weights), Method(k=1), {"assessment": 3}, specification)
    predictions = np.empty(15)
    for train, test in k_fold(15, 3):
        ridge = Ridge(3.0, fit_intercept=intercept).fit(X[train, :19], y[train], weights[train])
        predictions[test] = ridge.predict(X[test, :19])
    expected = r2_score(y, predictions, sample_weight=weights)
    assert findings.assessment.baselines["all_columns"]["r2"] == pytest.approx(expected)


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_other_families_are_assessed_in_their_own_terms(family):
    X, y, offset = sample_of(family, 0, p=4)
    rows, specification = make_rows(X, y, None, offset), Stated(family=family)
    findings = ask(rows, Method(k=4), {"assessment": 3, "stability": 5}, specification)[1]
    means, areas = np.empty(120), []
    for train, test in k_fold(120, 3, 0, LOSSES[family].target.strata(y)):
        fit = glm(family, X[train], y[train], offset=rows.take(train).offset)
        means[test] = fit.predict(sm.add_constant(X[test]), offset=rows.take(test).offset)
        areas.append(roc_auc_score(y[test] > 0, means[test]))
    assessment = findings.assessment
    if family == "binomial":
        expected = {"log_loss": log_loss(y, means), "auc": np.mean(areas)}
        assert assessment.baselines["no_columns"]["auc"] == 0.5
        assert np.isnan(assessment.baselines["no_columns"]["calibration_slope"])
    else:
        expected = {"deviance": mean_poisson_deviance(y, means)}
    assert {key: assessment.metrics[key] for key in expected} == pytest.approx(expected, 1e-4)
    assert assessment.baselines["all_columns"] == pytest.approx(assessment.metrics)
    assert findings.stability.frequency.tolist() == [1] * 4


def test_too_rare_a_class_skips_the_assessment_with_the_reason():
    rows = make_rows(sample_of("binomial", 1)[0], np.arange(120) == 7)
    findings = ask(rows, Method(k=1), EVERYTHING, Stated(family="binomial"))[1]
    assert "one class" in findings.skipped["assessment"]
    assert findings.stability.resamples == 10


def test_on_pure_noise_the_assessed_r2_is_not_above_zero():
    random, fitted, assessed = np.random.default_rng(0), [], []
    for _ in range(10):
        rows = make_rows(random.normal(size=(40, 15)), random.normal(size=40))
        selection, findings = ask(rows, Method(k=3), {"assessment": 5})
        fitted.append(selection.model.r2)
        assessed.append(findings.assessment.metrics["r2"])
    assert np.mean(assessed) < 0 < 0.15 < np.mean(fitted)


def test_stability_agrees_with_a_plain_bootstrap():
    X, y, _ = sample_of("gaussian", 2, n=30, p=5)
    selection, findings = ask(make_rows(X, y), Method(k=2), {"stability": 200})
    draws = np.random.default_rng(9).integers(30, size=(1000, 30))
    pairs = [best_pair(X[rows], y[rows]) for rows in draws]
    stability = findings.stability
    assert stability.frequency == pytest.approx(np.bincount(np.ravel(pairs)) / 1000, abs=0.1)
    assert stability.same_model == pytest.approx(pairs.count([*selection.units]) / 1000, abs=0.1)
    assert 0.2 < stability.same_model < 0.9
    assert (stability.resamples, stability.unproved) == (200, 0)


@pytest.mark.parametrize("weights", [None, np.linspace(0.5, 2, 40), np.arange(40) % 4])
def test_a_resample_has_as_many_observations_and_no_row_in_two_folds(weights, monkeypatch):
    X, y, _ = sample_of("gaussian", 3, n=40)
    seen, counts = [], np.ones(40) if weights is None or weights[0] else weights

    def recording(rows, method, *others):
        for train, test in method.folds:  # A row that counts m can be in m folds.
            assert (
                counts[np.isin(y, np.intersect1d(rows.y[train], rows.y[test]))].min(initial=2) > 1
            )
        seen.append(selecting.select(rows, method, *others))
        return seen[-1]

    monkeypatch.setattr(resampling, "select", recording)
    selection, _ = ask(make_rows(X, y, weights), Method(folds=3), {"stability": 3})
    assert [one.prepared.n for one in seen] == [selection.prepared.n] * 10


EVERYTHING = {"importance": True, "window": 4.0, "stability": 6, "assessment": 3}


def test_threads_and_a_cluster_change_nothing():
    rows = make_rows(*sample_of("gaussian", 4)[:2])
    _, alone = ask(rows, Method(k=3), EVERYTHING)
    with local_client(2) as client:
        for settings in ({"n_jobs": 2}, {"cluster": client}):
            _, shared = ask(rows, Method(k=3), EVERYTHING, **settings)
            assert shared.importance == alone.importance
            assert shared.assessment.metrics == pytest.approx(alone.assessment.metrics)
            assert shared.assessment.sizes == alone.assessment.sizes
            assert shared.stability.frequency.tolist() == alone.stability.frequency.tolist()
            assert shared.window.inclusion.tolist() == alone.window.inclusion.tolist()


def test_ctrl_c_keeps_what_is_finished():
    def interrupt(stage, done, total):
        if (stage, done, total) == ("assessment", 2, 3):
            raise KeyboardInterrupt

    rows = make_rows(*sample_of("gaussian", 5)[:2])
    _, findings = ask(rows, Method(), EVERYTHING, on_progress=interrupt)
    assert findings.interrupted
    assert findings.window.complete
    assert (findings.assessment.folds, findings.assessment.requested) == (2, 3)
    assert len(findings.assessment.held_out.y) == 80
    assert findings.skipped == {"stability": "it was interrupted before 10 resamples were finished"}


def test_with_no_time_no_question_is_begun():
    rows = make_rows(*sample_of("gaussian", 6, p=25)[:2])
    _, findings = ask(rows, Method(k=8), EVERYTHING, time_limit=0)
    assert findings.skipped.keys() == EVERYTHING.keys()
    assert all(reason.startswith("time ran out") for reason in findings.skipped.values())


@pytest.mark.parametrize(
    ("question", "finished", "is_given"),
    [
        ("stability", 9, False),
        ("stability", 11, True),
        ("assessment", 1, False),
        ("assessment", 2, True),
    ],
)
def test_the_callers_limit_stops_the_repeats_and_too_few_give_no_figure(
    question, finished, is_given
):
    rows, seen = make_rows(*sample_of("gaussian", 6)[:2]), [0]
    with stopping_when(lambda: seen[-1] >= finished):
        findings = ask(rows, Method(), {question: 20}, None, lambda _, done, __: seen.append(done))[
            1
        ]
    found = getattr(findings, question)
    assert (found is not None) == is_given == (question not in findings.skipped)
    if is_given:
        assert (found.resamples if question == "stability" else found.folds) == finished


def test_a_repeat_with_no_time_still_gets_its_local_search():
    rows = make_rows(*sample_of("binomial", 6, p=25)[:2])
    selection = select(rows, Method(), Stated(family="binomial"))
    repeated = resampling.Procedure.of(selection).repeat(rows, Settings(time_limit=0))
    assert repeated.units == selection.units != ()


def test_a_summary_has_prices_and_a_window_but_nothing_to_resample():
    X, y, _ = sample_of("gaussian", 7)
    Z = np.column_stack([X, y])
    summary = Summary(np.linalg.qr(Z - Z.mean(axis=0), "r"), Z.mean(axis=0), 120, 120.0)
    _, findings = ask(summary, Method(), EVERYTHING)
    _, expected = ask(make_rows(X, y), Method(), {"importance": True, "window": 4.0})
    assert findings.window.inclusion == pytest.approx(expected.window.inclusion)
    assert sorted(findings.skipped) == ["assessment", "stability"]


def test_only_the_open_questions_are_put():
    selection, first = ask(make_rows(*sample_of("gaussian", 7)[:2]), Method(), {"window": 2.0})
    later = asking.ask(selection, EVERYTHING, Settings(), first)
    assert later.window is first.window
    assert (later.assessment.folds, later.stability.resamples) == (3, 10)


def intervals(rows, specification, k, seed=0):
    held = held_out_share(
        len(rows.y), 0.3, seed, LOSSES[specification.family].target.strata(rows.y)
    )
    held_out, others = rows.take(np.flatnonzero(held)), rows.take(np.flatnonzero(~held))
    selection = select(others, Method(k=k), specification)
    return selection, held_out, infer(held_out, selection)


def test_intervals_are_those_of_statsmodels_on_the_held_out_rows():
    X, y, _ = sample_of("gaussian", 8)
    rows = make_rows(X, y, np.linspace(0.5, 3, 120))
    selection, held, inference = intervals(rows, Stated(rho=0.1, scale=True), 3)
    fit = sm.WLS(held.y, sm.add_constant(held.X[:, selection.model.support]), held.weights).fit()
    robust = fit.get_robustcov_results("HC2")
    found = np.array([inference.intercept, *inference.coefficients.values()])
    tables = [np.column_stack([one.params, one.conf_int(), one.pvalues]) for one in (fit, robust)]
    np.testing.assert_allclose(found, np.where((fit.bse > robust.bse)[:, None], *tables))
    assert inference.rows == 36


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_other_families_intervals_are_near_walds(family):
    X, y, offset = sample_of(family, 2, n=2000)
    selection, held, inference = intervals(make_rows(X, y, None, offset), Stated(family=family), 3)
    fit = glm(family, held.X[:, selection.model.support], held.y, offset=held.offset)
    estimates, lows, highs, _ = np.array([inference.intercept, *inference.coefficients.values()]).T
    np.testing.assert_allclose(estimates, fit.params, 1e-6)
    ratios = (highs - lows) / np.ptp(fit.conf_int(), axis=1)
    assert 1 - 1e-6 < ratios.min() <= ratios.max() < 1.1


def test_a_column_that_separates_the_held_out_rows_has_no_interval():
    X, y, _ = sample_of("binomial", 3, p=3)
    specification = Stated(family="binomial")
    selection = select(make_rows(X, y), Method(k=3), specification, Settings())
    X[:, 2] = y * (np.arange(120) < 20)
    found = infer(make_rows(X, y), selection).coefficients
    rest = glm("binomial", X[X[:, 2] == 0, :2], y[X[:, 2] == 0])
    assert [found[0].estimate, found[1].estimate] == pytest.approx(rest.params[1:])
    assert found[2] is None


def test_intervals_cover_after_selection_with_unequal_variances():
    random, truth, covered = np.random.default_rng(0), np.array([0.3, 0.2, 0, 0, 0, 0]), []
    for seed in range(400):
        X = random.normal(size=(200, 6))
        y = X @ truth + random.normal(size=200) * np.sqrt(0.5 + X[:, 0] ** 2)
        _, _, inference = intervals(make_rows(X, y), Stated(), 3, seed)
        covered += [one.low < truth[j] < one.high for j, one in inference.coefficients.items()]
    assert 0.93 < np.mean(covered) < 0.97


def test_what_the_held_out_rows_cannot_determine_has_no_interval():
    X, y, _ = sample_of("gaussian", 9, p=4)
    specification = Stated(include=[0, 1, 2, 3])
    selection = select(make_rows(X, y), Method(k=4), specification, Settings())
    X[:, 3], X[:, 2] = 0.0, 3 * X[:, 1]
    found = infer(make_rows(X, y), selection).coefficients
    assert [found[j] is None for j in range(4)] == [False, True, True, True]
    few = infer(make_rows(X[:3], y[:3]), selection)
    assert set(few.coefficients.values()) == {None}


def test_the_holdout_is_a_seeded_split_of_each_class():
    y = np.arange(100) < 10
    held = held_out_share(100, 0.3, 1, y)
    assert (held.sum(), y[held].sum()) == (30, 3)
    assert held_out_share(100, 0.3, 2, y).tolist() != held.tolist()
    with pytest.raises(ValueError, match="fewer than 2"):
        held_out_share(100, 0.001, 0, y)


def test_rounding_in_a_column_does_not_change_the_resamples_of_counts():
    rng = np.random.default_rng(3)
    X, y, counts = rng.normal(size=(25, 4)), rng.normal(size=25), rng.integers(1, 4, 25)
    long_form = (X * (1 + 1e-15)).repeat(counts, axis=0)[::-1], y.repeat(counts)[::-1]
    first, second = (
        ask(rows, Method(k=2), {"stability": 10})[1].stability.subsets
        for rows in (make_rows(X, y, counts), make_rows(*long_form))
    )
    assert first == second
    assert len(set(first)) > 1
