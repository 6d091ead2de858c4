"""The plots of a model from `fit`, and the numbers behind them."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.metrics import roc_auc_score

from exactsubset import BestSubsetClassifierCV, BestSubsetClassifierIC, fit, plots
from exactsubset.report import charts

pytestmark = pytest.mark.filterwarnings("ignore::exactsubset.Notice")


def drawn(plot, model):
    ax = Figure().add_subplot()
    assert plot(model, ax=ax) is ax
    return ax


@pytest.mark.parametrize("stream", [False, True])
def test_leverage_and_residuals_are_the_hat_matrixs(house_columns, stream):
    frame = pd.DataFrame(house_columns)
    model = fit(frame, "price", weights="lot", k=3, stream=stream)
    roots = np.sqrt(frame["lot"].to_numpy())
    X = pd.get_dummies(frame[model.selected], drop_first=True).assign(one=1).to_numpy(float)
    hat = np.square(np.linalg.qr(X * roots[:, None])[0]).sum(axis=1)
    residuals = roots * (frame["price"].to_numpy() - model.predict(frame))
    standardised = residuals / np.sqrt(residuals @ residuals / (90 - 5) * (1 - hat))
    points = drawn(plots.plot_leverage, model).collections[0].get_offsets().data
    assert points == pytest.approx(np.column_stack([hat, standardised]))
    quantiles = drawn(plots.plot_qq, model).collections[0].get_offsets().data
    assert quantiles[:, 1] == pytest.approx(np.sort(standardised))


def test_the_roc_curve_and_calibration(house_columns):
    sold = house_columns.pop("price") + 9 * house_columns.pop("noise") > 100
    model = fit(house_columns | {"sold": sold}, "sold")
    predicted = model.predict(house_columns)
    x, y = drawn(plots.plot_roc, model).lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(roc_auc_score(sold, predicted))
    order = np.argsort(predicted).reshape(10, 9)
    x, y = drawn(plots.plot_calibration, model).lines[0].get_data()
    assert np.array([x, y]) == pytest.approx(np.array([predicted[order], sold[order]]).mean(axis=2))


def test_the_answers_are_drawn_as_they_are_recorded(house_columns):
    model = fit(house_columns, "price", importance=True, within=6, assess=3, n_best=3)
    record = model.to_dict()
    bars = [bar.get_width() for bar in drawn(plots.plot_importance, model).patches]
    assert bars == [one["price"] for one in record["importance"]]
    first = drawn(plots.plot_assessment, model).patches[0]
    assert first.get_width() == record["assessment"]["metrics"]["rmse"]
    ax = drawn(plots.plot_stability, model)
    names = [label.get_text().strip("()") for label in ax.get_yticklabels()]
    assert ax.lines[0].get_xdata().tolist() == [record["window"]["inclusion"][n] for n in names]
    scores = drawn(plots.plot_criterion, model).lines[0].get_ydata()
    assert scores.tolist() == [size["score"] for size in record["sizes"]]
    assert len(drawn(plots.plot_selection, model).get_yticklabels()) == 6
    assert len(drawn(plots.plot_runners_up, model).patches) == 3
    assert drawn(plots.plot_residuals, model).get_xlabel() == "fitted price"


def test_a_plot_says_what_it_lacks_and_a_report_supplies_it(house_columns, tmp_path):
    model = fit(house_columns, "price", stability=10)
    with pytest.raises(ValueError, match="importance=True"):
        plots.plot_importance(model)
    with pytest.raises(ValueError, match="no classes"):
        plots.plot_roc(model)
    with pytest.raises(TypeError, match="a model from"):
        plots.plot_qq([])
    model.report(tmp_path / "page.html")
    assert "of 10 resamples" in (tmp_path / "page.html").read_text("utf-8")
    assert len(drawn(plots.plot_importance, model).patches) == 3


def test_an_estimator_of_a_frame_with_categories(house_columns):
    X = pd.DataFrame(house_columns)
    y = np.where(X.pop("price") + 9 * X.pop("noise") > 100, "high", "low")
    estimator = BestSubsetClassifierIC().fit(X, y)
    labels = drawn(plots.plot_selection, estimator).get_yticklabels()
    assert {label.get_text() for label in labels} == set(estimator.coef_names_)
    points = drawn(partial(plots.plot_residuals, X=X, y=y), estimator).collections[0].get_offsets()
    assert points.data.sum(axis=1) == pytest.approx(1.0 * (y == "low"))


def test_a_tuned_estimator_of_several_classes(house_columns):
    X = pd.DataFrame(house_columns).drop(columns="zone")
    y = pd.qcut(X.pop("price"), 3, labels=False)
    estimator = BestSubsetClassifierCV(alphas="auto", cv=3).fit(X, y)
    sizes, errors = drawn(plots.plot_criterion, estimator).lines[0].get_data()
    row = estimator.alphas_.tolist().index(estimator.alpha_)
    assert errors.tolist() == estimator.cv_errors_[row, sizes].tolist()
    labels = drawn(plots.plot_selection, estimator).get_yticklabels()
    assert {"area", "age"} <= {label.get_text() for label in labels}
    with pytest.raises(ValueError, match="two classes"):
        plots.plot_residuals(estimator, X, y)


def test_the_map_leaves_a_gap_for_a_size_with_no_subset():
    charts.draw_map(ax := Figure().add_subplot(), [1, 3], [{0}, {0, 1}], "ab", [True, False])
    assert ax.collections[0].get_array().tolist() == [[2, None, 1], [0, None, 1]]
