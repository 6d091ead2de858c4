"""Confusion tables, calibration and survival by risk, against scikit-learn and plain arithmetic."""

import numpy as np
import pandas as pd
import pytest
from every_family import rows_of
from sklearn import metrics

import exactsubset
from exactsubset.model import diagnostics
from exactsubset.model.diagnostics import Outcomes

pytestmark = pytest.mark.filterwarnings("ignore::exactsubset.Notice")
RANDOM = np.random.default_rng(0)
CHANCES, COUNTS = RANDOM.dirichlet([1, 1, 1], 200), RANDOM.integers(1, 5, 200)
CLASSES = 1.0 * RANDOM.multinomial(1, CHANCES).argmax(axis=1)


def test_the_confusion_table_and_the_decisions_at_a_threshold():
    found = diagnostics.confusion_of(Outcomes(CHANCES, CLASSES, COUNTS))
    expected = metrics.confusion_matrix(CLASSES, CHANCES.argmax(axis=1), sample_weight=COUNTS)
    np.testing.assert_array_equal(found, expected)
    y, called = CLASSES == 0, CHANCES[:, 0] > 0.3
    figures = [
        metrics.accuracy_score(y, called, sample_weight=COUNTS),
        np.average(~y, weights=COUNTS),
        metrics.recall_score(y, called, sample_weight=COUNTS),
        metrics.recall_score(~y, ~called, sample_weight=COUNTS),
        metrics.precision_score(y, called, sample_weight=COUNTS),
    ]
    decisions = diagnostics.decisions_of(Outcomes(CHANCES[:, 0], 1.0 * y, COUNTS), 0.3)
    assert decisions == pytest.approx((0.3, *figures))


def test_the_calibration_of_counts_is_that_of_tenths_of_their_long_form():
    found = diagnostics.calibration_of(Outcomes(CHANCES, CLASSES, COUNTS), 1)
    order = np.argsort(CHANCES[:, 1]).repeat(COUNTS[np.argsort(CHANCES[:, 1])])
    long = Outcomes(CHANCES[order, 1], 1.0 * (CLASSES[order] == 1), np.ones(len(order)))
    np.testing.assert_allclose(found, diagnostics.calibration_of(long))
    tenths = [part.mean() for part in np.array_split(long.predicted, 10)]
    np.testing.assert_allclose(found[0], tenths, atol=0.01)


def test_with_no_censoring_a_risk_group_lasts_as_its_times_do():
    rows = rows_of("cox", ties=False)
    frame = pd.DataFrame({"x": rows.X[:, 0], "time": rows.y[:, 0], "event": 1})
    fitted = exactsubset.fit(frame, "time", status="event", family="cox")._fitted
    thirds = np.split(rows.y[np.argsort(rows.X[:, 0]), 0], 3)
    for group, times in zip(diagnostics.survival_by_risk(fitted), thirds, strict=True):
        assert group.n == group.events == 50
        np.testing.assert_allclose(group.times[1:], np.sort(times))
        np.testing.assert_allclose(group.survival, np.linspace(1, 0, 51), atol=1e-12)


def test_a_column_that_the_constraints_need_has_no_finite_price():
    rows = rows_of("gaussian", p=3)
    frame = pd.DataFrame(rows.X, columns=[*"abc"]).assign(y=rows.y)
    limits = {"bounds": ["a=0:0.9", "b=0:0.2", "c=0:0.2"], "sum_to": 1}
    fitted = exactsubset.fit(frame, "y", importance=True, **limits)._fitted
    dearest, *others = fitted.findings.importance
    assert (dearest.unit, dearest.price, dearest.proved) == (0, np.inf, True)
    assert all(one.price < np.inf for one in others)
