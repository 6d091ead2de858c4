import io
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import exactsubset
from exactsubset import plots
from exactsubset.report import charts

NAMES = ["$x_$", "<script>", "[red]", "=1+1", "_hidden"]


@pytest.fixture
def ax():
    axis = Figure().add_subplot()
    yield axis
    axis.figure.savefig(io.BytesIO(), format="png")  # a name read as a formula fails only here


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(60, 5)), columns=NAMES)
    return X, X.to_numpy() @ [5, 0, 3, 0, 0] + rng.normal(size=60)


def line(ax, label):
    return next(line for line in ax.lines if line.get_label() == label)


def row_names(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def test_a_path_tells_proved_sizes_from_open_ones(ax):
    *path, last = exactsubset.path(np.eye(4), [4, 3, 2, 1], 3, include=[0])
    assert plots.plot_path([*path, replace(last, gap=0.5, lower_bound=0.25)], ax) is ax
    assert line(ax, "proved best").get_xydata() == pytest.approx(np.array([[1, 7], [2, 2.5]]))
    assert line(ax, "best found").get_xydata() == pytest.approx(np.array([[3, 0.5]]))
    assert line(ax, "lower bound").get_ydata()[-1] == 0.25


def test_the_criterion(ax, data):
    model = exactsubset.BestSubsetRegressorIC().fit(*data)
    plots.plot_criterion(model, ax)
    assert line(ax, "proved best").get_ydata() == pytest.approx(model.criterion_values_)
    assert (ax.get_ylabel(), line(ax, "this model").get_xdata()[0]) == ("BIC", 2)


def test_cross_validation_shows_the_chosen_penalty(ax, data):
    model = exactsubset.BestSubsetRegressorCV(alphas=[500, 0], cv=3).fit(*data)
    plots.plot_criterion(model, ax)
    assert line(ax, "proved best").get_ydata() == pytest.approx(model.cv_errors_[1])


def test_the_map_follows_the_path(ax, data):
    model = exactsubset.BestSubsetRegressorIC().fit(*data)
    plots.plot_selection(model, ax)
    cells = ax.collections[0].get_array().reshape(5, 6)
    assert row_names(ax)[:2] == ["$x_$", "[red]"]
    for k, result in enumerate(model.path_):
        filled = {name for name, row in zip(row_names(ax), cells, strict=True) if row[k]}
        assert filled == {NAMES[column] for column in result.support}


def test_a_crowded_map_keeps_the_chosen_columns(ax):
    subsets = [range(40 * k, 40 * k + 40) for k in range(3)]
    charts.draw_map(ax, [0, 1, 2], subsets, range(120), [True] * 3, chosen=2)
    assert len(row_names(ax)) == charts.MOST_MAP_ROWS
    assert {str(column) for column in subsets[2]} <= set(row_names(ax))


def test_runners_up(ax):
    result = exactsubset.solve(np.eye(4), [4, 3, 2, 1], 2, n_best=3)
    plots.plot_runners_up(result, ax, names=["a", "$x_$", "c", "d"])
    assert row_names(ax) == ["best", "+c, -$x_$", "+d, -$x_$"]
    assert [bar.get_width() for bar in ax.patches] == pytest.approx([0, 100, 160])


def test_residuals_of_a_result_and_an_estimator(ax, data):
    X, y = data
    model = exactsubset.BestSubsetRegressor(2, fit_intercept=False).fit(X, y)
    plots.plot_residuals(model, X, y, ax)
    plots.plot_residuals(exactsubset.solve(X, y, 2), X, y, ax)
    for points in ax.collections:
        assert np.sum(points.get_offsets()[:, 1] ** 2) == pytest.approx(model.rss_)


def test_without_an_axis_a_figure_is_made():
    from matplotlib import pyplot

    pyplot.switch_backend("agg")
    ax = plots.plot_selection(exactsubset.path(np.eye(3), [1, 3, 2], 2))
    assert row_names(ax) == ["x1", "x2"]
    pyplot.close(ax.figure)


def test_bad_input(ax, data):
    path = exactsubset.path(*data, 2)
    with pytest.raises(TypeError, match="unfitted BestSubsetRegressorIC"):
        plots.plot_selection(exactsubset.BestSubsetRegressorIC(), ax)
    with pytest.raises(TypeError, match="use plot_path"):
        plots.plot_criterion(path, ax)
    with pytest.raises(TypeError, match="one Matplotlib axis"):
        plots.plot_path(path, ax.figure)
    with pytest.raises(ValueError, match="2 entries, but there are 5"):
        plots.plot_selection(path, ax, names=["a", "b"])
    with pytest.raises(ValueError, match="n_best"):
        plots.plot_runners_up(path[2], ax)
    with pytest.raises(ValueError, match="60 rows, but y has 2"):
        plots.plot_residuals(path[2], data[0], [1, 2], ax)


def test_the_example_in_the_manual(tmp_path, monkeypatch):
    from matplotlib import pyplot

    manual = (Path(__file__).parents[2] / "docs" / "command.md").read_text("utf-8")
    pyplot.switch_backend("agg")
    monkeypatch.chdir(tmp_path)
    exec(manual.split("```python")[1].split("```")[0], {})
    assert "bmi" in row_names(pyplot.gcf().axes[1])
    pyplot.close()
