"""Derivatives, measures and survival curves, against differences, peers and plain loops."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from every_family import FAMILIES, rows_of
from sklearn import metrics

from exactsubset.losses import LOSSES
from exactsubset.losses.concordance import concordance
from exactsubset.losses.measures import HeldOut
from exactsubset.losses.survival import kaplan_meier
from exactsubset.selection.questions.refitting import Parameters, refit

COX = LOSSES["cox"]
COUNTS = 1.0 + np.arange(150) % 3


def fitted(family, rows):
    fit = refit(rows, np.arange(rows.X.shape[1]), LOSSES[family], True)
    return fit.restore(fit.solution)


def slopes(function, point, step=1e-5):
    moves = step * np.eye(len(point))
    return np.array([function(point + move) - function(point - move) for move in moves]) / step / 2


@pytest.mark.parametrize("weights", [COUNTS, np.linspace(0.5, 2, 150)], ids=["counts", "relative"])
@pytest.mark.parametrize("family", FAMILIES)
def test_the_score_and_the_information_are_derivatives_of_the_deviance(family, weights):
    loss, rows = LOSSES[family], rows_of(family, 1, weights=weights)
    parameters, X, y = Parameters(rows, loss, True), rows.X, rows.y
    point = parameters.start(4) + 0.05 * np.sin(np.arange(len(parameters.start(4))))

    def at(vector):
        return loss.derivatives(y, parameters.eta(X, vector), weights, X)

    scores, information = at(point)
    falls = slopes(lambda vector: loss.deviance(y, parameters.eta(X, vector), weights), point)
    np.testing.assert_allclose(weights @ scores, -falls / 2, atol=1e-5)
    if family not in ("gamma", "negbin"):  # whose information is the expected one
        bends = slopes(lambda vector: weights @ at(vector)[0], point)
        np.testing.assert_allclose(information, -bends, atol=1e-4)
    eta = parameters.eta(X, point)
    nudge = 1e-6 * np.cos(np.arange(eta.size)).reshape(eta.shape)
    fall = loss.deviance(y, eta - nudge, weights) - loss.deviance(y, eta + nudge, weights)
    assert np.sum((loss.score(y, eta, weights) * nudge).T * weights) == pytest.approx(
        fall / 4, 1e-4
    )
    parts = loss.held_out_deviances(y, eta, weights)
    assert weights @ parts == pytest.approx(loss.deviance(y, eta, weights))
    assert loss.residuals(y, eta, weights).shape == loss.working_weights(y, eta).shape == (150,)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_measures_influence_is_its_slope_in_each_weight(family):
    rows = rows_of(family, 1, n=40, ties=False)
    eta, weights = rows.linear_predictor(*fitted(family, rows)), np.linspace(0.5, 2, 40)
    held_out = HeldOut(LOSSES[family], rows.y, weights, eta, np.arange(40) % 2)
    for measure in held_out.loss.measures:
        found = slopes(lambda w, one=measure: one.compute(held_out._replace(weights=w)), weights)
        np.testing.assert_allclose(measure.estimate(held_out).influence, found, atol=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_concordance_counts_every_pair(seed):
    random = np.random.default_rng(seed)
    order, leads, risk, groups = (random.integers(most, size=60) for most in (11, 2, 7, 3))
    weights = random.uniform(0.1, 3, 60)
    pairs = np.less.outer(order, order) * np.equal.outer(groups, groups)
    pairs = pairs * np.outer(weights * leads, weights)
    right = (pairs * (1 + np.sign(np.subtract.outer(risk, risk))) / 2).sum() / pairs.sum()
    assert concordance(order, leads, risk, weights, groups)[0] == pytest.approx(right)
    assert concordance(0 * order, leads, risk, weights, groups) is None


def test_the_measures_of_two_classes():
    rows, loss = rows_of("binomial"), LOSSES["binomial"]
    y, eta = rows.y, 2 * rows.X[:, 0] - 4
    chances, line = (
        loss.link.mean(eta),
        sm.Logit(y, sm.add_constant(eta)).fit(disp=0, cov_type="HC0"),
    )
    held_out = HeldOut(loss, y, np.ones(150), eta)
    assert [measure.compute(held_out) for measure in loss.measures] == pytest.approx(
        [
            metrics.log_loss(y, chances),
            metrics.roc_auc_score(y, chances),
            metrics.brier_score_loss(y, chances),
            line.params[1],
        ]
    )
    slope = loss.measures[-1]
    assert slope.estimate(held_out).standard_error(np.ones(150), True) == pytest.approx(line.bse[1])
    for no_slope in (0 * eta, 2 * y - 1, 9 * (2 * y - 1) + np.tanh(eta)):
        assert np.isnan(slope.compute(held_out._replace(eta=no_slope)))


@pytest.mark.filterwarnings("ignore:Starting with pandas")
@pytest.mark.parametrize("seed", [0, 1])
def test_cox_agrees_with_lifelines(seed):
    lifelines = pytest.importorskip("lifelines")
    rows, ones = rows_of("cox", seed), np.ones(150)
    names = ["time", "event", "stratum"][: rows.y.shape[1]]
    frame = pd.DataFrame(np.hstack([rows.X, rows.y]), columns=[*"abcd", *names])
    peer = lifelines.CoxPHFitter().fit(
        frame,
        "time",
        "event",
        strata=names[2:] or None,
        fit_options={"precision": 1e-12, "r_precision": 1e-14},
    )
    coef, _ = fitted("cox", rows)
    eta = rows.X @ coef
    np.testing.assert_allclose(coef, peer.params_, atol=1e-6)
    information = COX.derivatives(rows.y, eta, ones, rows.X)[1][:4, :4]
    np.testing.assert_allclose(np.linalg.inv(information), peer.variance_matrix_, 1e-4)
    deviance = COX.deviance(rows.y, eta) + COX.saturated(rows.y)
    assert deviance == pytest.approx(-2 * peer.log_likelihood_)
    assert COX.regressor_score(rows.y, np.exp(eta), None) == pytest.approx(peer.concordance_index_)
    times, lasting = kaplan_meier(rows.y[:, 0], rows.y[:, 1] == 1, ones)
    curve = lifelines.KaplanMeierFitter().fit(*rows.y[:, :2].T)
    np.testing.assert_allclose(lasting, curve.predict(times))


def test_cox_agrees_with_the_survival_package_of_r():
    """The figures are from `coxph` with strata, `survfit`, `cox.zph` and `residuals`."""
    rows, ones = rows_of("cox", 1, p=2), np.ones(150)
    eta = rows.X @ fitted("cox", rows)[0]
    curves = COX.baseline(rows.y, eta + 900, None).survival(
        eta[:2] + 900, [0.5, 1, 3.5], rows.y[:2, 2]
    )
    np.testing.assert_allclose(curves, [[1, 0.7803589, 0.6279198], [1, 0.9331897, 0.8180351]], 1e-5)
    tests = COX.drift(rows.y, eta, ones, rows.X, np.arange(2))
    np.testing.assert_allclose(
        [tests[0], tests[1]], [[0.1345025, 0.7138086], [0.4665666, 0.494571]], 1e-5
    )
    np.testing.assert_allclose(
        COX.residuals(rows.y, eta)[:3], [0.468603, -0.6337982, -2.079272], 1e-5
    )
    scores = COX.derivatives(rows.y, eta, ones, rows.X)[0]
    np.testing.assert_allclose(scores[:3, 0], [0.6274306, -0.07125045, -0.1025778], 1e-5)


def test_held_out_cases_are_judged_among_the_training_ones():
    rows = rows_of("cox", ties=False)
    y, eta, last = rows.y, 0.5 * rows.X[:, 0], int(np.flatnonzero(rows.y[:, 1])[-1])
    others = np.arange(150) != last
    added = COX.held_out_deviance(y[[last]], eta[[last]], None, (y[others], eta[others], None))
    assert added == pytest.approx(COX.deviance(y, eta) - COX.deviance(y[others], eta[others]))
    assert added > 0 == COX.held_out_deviance(y[[last]], eta[[last]], None)
    assert COX.held_out_deviance(y * [1, 0], eta, None) == 0


def test_a_status_of_1_and_2_is_recoded_only_as_a_whole():
    y = np.array([[5.0, 1], [6, 2], [7, np.nan]])
    np.testing.assert_array_equal(COX.target.coded(y), y - [0, 1])
    np.testing.assert_array_equal(COX.target.coded(y[:1]), y[:1])


@pytest.mark.parametrize(("family", "power"), [("poisson", 1), ("gamma", 2)])
def test_the_regressors_score_is_d2_and_its_empty_model_has_the_exposure(family, power):
    loss, rows = LOSSES[family], rows_of(family)
    means = np.exp(rows.linear_predictor(*fitted(family, rows)))
    expected = metrics.d2_tweedie_score(rows.y, means, sample_weight=COUNTS, power=power)
    assert loss.regressor_score(rows.y, means, COUNTS) == pytest.approx(expected)
    offset = np.linspace(-1, 1, 150)
    empty = np.exp(offset + loss.null_intercept(rows.y, None, offset))
    assert loss.regressor_score(rows.y, empty, None, offset) == pytest.approx(0, abs=1e-12)
    with pytest.raises(ValueError, match="row 0"):
        loss.regressor_score(rows.y - 1e3, means, None)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("drawn", "family", "named"),
    [
        ("negbin", "poisson", "negbin"),
        ("poisson", "poisson", None),
        ("negbin", "negbin", None),
        ("gamma", "gaussian", "gamma"),
        ("gaussian", "gaussian", None),
    ],
)
def test_a_hint_names_the_family_that_drew_the_rows(drawn, family, named, seed):
    rows = rows_of(drawn, seed, n=600)
    y = rows.y + 10 * (drawn == "gaussian")
    eta = rows.linear_predictor(*fitted(family, rows)) + 10 * (drawn == "gaussian")
    hint = LOSSES[family].hint(y, eta, np.ones(600), 5)
    assert (hint and hint.family) == named
