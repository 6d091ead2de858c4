"""Every question in every family: against statsmodels, and under the two meanings of weights."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from every_family import FAMILIES, rows_of
from stating import Stated
from statsmodels.miscmodels.ordinal_model import OrderedModel

from exactsubset.search.settings import Settings
from exactsubset.selection.questions import assessment
from exactsubset.selection.questions.asking import ask
from exactsubset.selection.questions.cautions import find_cautions
from exactsubset.selection.questions.inference import infer
from exactsubset.selection.selecting import select
from exactsubset.selection.specification import Method

EVERYTHING = {"importance": True, "window": 4.0, "stability": 10, "assessment": 2}


def choose(family, rows, method, counts=None):
    specification = replace(Stated(family=family, scale=True).on(rows), counts=counts)
    return select(rows, replace(method, listed=False), specification, Settings())


def table_of(inference):
    """A row for each coefficient, column by column, and then for each intercept."""
    entries = [*inference.coefficients.values(), *filter(None, [inference.intercept])]
    return np.vstack([np.array(entry) for entry in entries])


def figures(family, rows, others, method, counts=None):
    """Every number that the questions give."""
    selection = choose(family, rows, method, counts)
    found, inference = ask(selection, EVERYTHING, Settings()), infer(others, selection)
    assert not found.skipped
    assessed, cautions = found.assessment, find_cautions(selection)
    tables = [
        assessed.metrics,
        assessed.standard_errors,
        assessed.sizes,
        *assessed.baselines.values(),
    ]
    return {
        "window": found.window.inclusion,
        "prices": [(one.price, one.effect) for one in found.importance],
        "stability": [*found.stability.frequency, found.stability.same_model],
        "assessment": [value for table in tables for value in table.values()],
        "intervals": table_of(inference),
        "rows": inference.rows,
        "cautions": [
            *cautions.carried.values(),
            *cautions.drifting.values(),
            cautions.hint is None,
        ],
    }


def assert_same(first, second):
    for name, values in first.items():
        np.testing.assert_allclose(values, second[name], rtol=2e-4, atol=1e-6, err_msg=name)


@pytest.fixture(autouse=True)
def no_tuned_baseline(monkeypatch):
    monkeypatch.delitem(assessment._BASELINE_SHARES, "tuned")


@pytest.mark.parametrize(
    ("family", "method"),
    [*((family, Method()) for family in FAMILIES), ("binomial", Method(folds=2))],
)
def test_counts_give_what_their_long_form_gives(family, method):
    counts = np.random.default_rng(0).integers(4, size=60)
    tables = [rows_of(family, seed, 60, 3, counts) for seed in (1, 3)]
    long = [replace(one.take(np.arange(60).repeat(counts)), weights=None) for one in tables]
    assert_same(figures(family, *tables, method, True), figures(family, *long, method, True))


@pytest.mark.parametrize("family", FAMILIES)
def test_the_unit_of_relative_weights_changes_nothing(family):
    weights = 1.0 + np.random.default_rng(0).integers(4, size=100)
    found = [
        figures(
            family,
            *(rows_of(family, seed, 100, 3, unit * weights) for seed in (1, 3)),
            Method(),
            False,
        )
        for unit in (1000.0, 0.0037)
    ]
    assert_same(*found)


def peer_of(family, rows):
    """The estimates in the order of `table_of`, and their covariance."""
    X, y, design = rows.X, rows.y, np.column_stack([rows.X, np.ones(len(rows.y))])
    if family == "cox":
        fit = sm.PHReg(y[:, 0], X, y[:, 1], strata=y[:, 2], ties="efron").fit()
        return fit.params, fit.cov_params()
    if family == "gamma":
        fit = sm.GLM(y, design, sm.families.Gamma(sm.families.links.Log())).fit(tol=1e-12)
        return fit.params, fit.cov_params()
    if family == "negbin":
        alpha = sm.NegativeBinomial(y, design).fit(method="newton", disp=0).params[-1]
        fit = sm.GLM(y, design, sm.families.NegativeBinomial(alpha=alpha)).fit(tol=1e-12)
        return fit.params, fit.cov_params()
    if family == "multinomial":
        fit = sm.MNLogit(y, design).fit(disp=0)
        centring = np.einsum("ab,cd->acdb", np.eye(3), (np.eye(3) - 1 / 3)[:, 1:]).reshape(9, 6)
        return centring @ fit.params.T.ravel(), centring @ fit.cov_params() @ centring.T
    fit = OrderedModel(y, X, distr="logit").fit(method="newton", disp=0)
    steps = np.exp(fit.params[3:])  # It has the first cut, and the logs of the steps from there.
    slopes = np.eye(5)
    slopes[2:, 2:] = -np.tril(np.tile([1, *steps], (3, 1)))
    cuts = np.cumsum([fit.params[2], *steps])
    return [*fit.params[:2], *-cuts], slopes @ fit.cov_params() @ slopes.T


@pytest.mark.parametrize("family", FAMILIES[3:])
def test_estimates_and_standard_errors_are_those_of_statsmodels(family):
    selection = choose(family, rows_of(family, 1, p=2), Method(k=2))
    rows = rows_of(family, 3, n=600, p=2)
    estimates, lows, highs, _ = table_of(infer(rows, selection)).T
    with warnings.catch_warnings(action="ignore"):
        expected, covariance = peer_of(family, rows)
    np.testing.assert_allclose(estimates, expected, atol=2e-5)
    ratios = (highs - lows) / (2 * 1.959964 * np.sqrt(np.diag(covariance)))
    assert 1 - 1e-3 < ratios.min() <= ratios.max() < 1.15  # The sandwich may be the larger.
    assert ratios.min() < 1.02


def test_a_class_or_a_grade_that_was_not_held_out():
    for family, is_known in ("multinomial", False), ("ordinal", True):
        rows = rows_of(family)
        found = infer(rows.take(np.flatnonzero(rows.y != 1)), choose(family, rows, Method(k=1)))
        assert set(found.intercept) == {None}
        assert (found.coefficients[0] != [None] * 3) == is_known
