import csv
import gzip
import io
import json
import re

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from python_calamine import CalamineWorkbook

from exactsubset.model.equation import Equation
from exactsubset.model.file import Saved, save_model
from exactsubset.tables.recipe import Kind, Predictor, Recipe


def predictions(text):
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [int(row["row"]) for row in rows] == list(range(1, len(rows) + 1))
    return np.array([float(row["prediction"] or "nan") for row in rows])


@pytest.fixture
def model(run, houses, tmp_path):
    path = tmp_path / "model.json"
    assert run("fit", houses, "--target", "price", "-k", 3, "--save", path).status == 0
    return path


@pytest.mark.parametrize(
    "flags", ["-k 0", "-k 3", "-k 4 --ridge 0.5", "", "--cv 3 --ridge 0.1,1", "--missing fill"]
)
def test_predicting_the_same_file_gives_back_the_rss(
    run, write_table, house_columns, tmp_path, flags
):
    house_columns["age"] = (
        ["", *house_columns["age"][1:]] if "fill" in flags else house_columns["age"]
    )
    data, path = write_table(house_columns), tmp_path / "model.json"
    fit = run("fit", data, "--target", "price", "--save", path, "--json", *flags.split()).json
    outcome = run("predict", path, data)
    residuals = house_columns["price"] - predictions(outcome.out)
    assert residuals @ residuals == pytest.approx(fit["rss"], rel=1e-10)
    printed = re.search(r"RSS (\S+),", outcome.err)[1].replace(",", "")
    assert float(printed) == pytest.approx(fit["rss"], rel=1e-5)


def test_only_the_selected_columns_are_needed_in_any_order(
    run, model, houses, write_table, house_columns
):
    new = write_table({name: house_columns[name] for name in ("age", "zone", "area")})
    assert run("predict", model, new).out == run("predict", model, houses).out


def test_rows_that_cannot_be_predicted_keep_their_place(run, model, write_table):
    zones = ["east", "east", "south", "west"]
    new = write_table({"area": [100, "", 100, 100], "zone": zones, "age": [30] * 4})
    outcome, saved = run("predict", model, new), json.loads(model.read_text())
    slope = saved["coefficients"]
    east = saved["intercept"] + 100 * slope["area"] + 30 * slope["age"]
    expected = [east, np.nan, np.nan, east + slope["zone=west"]]
    assert predictions(outcome.out) == pytest.approx(expected, nan_ok=True)
    assert "south" in outcome.err
    assert "Predicted 2 of 4 rows" in outcome.err


def test_output_goes_to_the_file_alone(run, model, houses, tmp_path):
    outcome = run("predict", model, houses, "--output", tmp_path / "out.csv")
    assert outcome.out == ""
    assert (tmp_path / "out.csv").read_text() == run("predict", model, houses).out


def test_a_new_file_may_be_saved_another_way(run, model, write_table, tmp_path):
    plain = write_table({"area": [99.5, 80.25], "zone": ["east", "west"], "age": [30, 31]})
    (tmp_path / "other.csv").write_text("area|zone|age\n99,5|east|30\n80,25|west|31\n")
    other = run("predict", model, tmp_path / "other.csv", "--delimiter", "|", "--decimal", ",")
    assert other.out == run("predict", model, plain).out


def test_bad_input(run, model, houses, write_table, tmp_path):
    lacking = write_table({"area": [1, 2], "zone": ["east", "west"]})
    assert "'age'" in run("predict", model, lacking).error
    assert "not a model file" in run("predict", houses, model).error
    assert "absent.json" in run("predict", tmp_path / "absent.json", houses).error
    for source in (model, houses):
        assert "it is the input" in run("predict", model, houses, "--output", source).error


@pytest.fixture
def built_model(tmp_path):
    """Saves the model whose linear predictor is x - 1."""

    def built_model(**fields):
        recipe = Recipe("y", None, (Predictor("x", Kind.NUMBER, ("x",)),), **fields)
        save_model(Saved(Equation(recipe, -1.0, np.ones(1)), {}), tmp_path / "built.json")
        return tmp_path / "built.json"

    return built_model


def test_a_binomial_model_gives_probabilities_and_classes(run, built_model, write_table):
    model = built_model(family="binomial", classes=("no", "=yes"))
    new = write_table({"x": [0, 3, "", 801, 2], "y": ["no", "=yes", "no", "no", "other"]})
    outcome = run("predict", model, new)
    header, *rows = csv.reader(io.StringIO(outcome.out))
    assert header == ["row", "probability", "class"]
    assert [row[2] for row in rows] == ["no", "'=yes", "", "'=yes", "'=yes"]
    assert [float(row[1]) for row in rows[:2]] == pytest.approx(1 / (1 + np.exp([1, -2])))
    loss = (np.log1p(np.exp([-1, -2])).sum() + 800) / 3
    assert f"3 rows with a known y: log loss {loss:.6g}, accuracy 66.67%" in outcome.err


def test_a_poisson_model_gives_counts_over_the_exposure(run, built_model, write_table):
    model = built_model(family="poisson", exposure="t")
    outcome = run("predict", model, write_table({"x": [1, 2, 1], "t": [3, 2, ""], "y": [0, 4, 1]}))
    assert predictions(outcome.out) == pytest.approx([3, 2 * np.e, np.nan], nan_ok=True)
    assert f"deviance {2 * (3 + 4 * np.log(2 / np.e) - 4 + 2 * np.e):.6g}" in outcome.err
    assert "missing values in 't'" in outcome.err
    assert "needs: 't'" in run("predict", model, write_table({"x": [1, 2]})).error
    assert predictions(run("predict", model, write_table({"x": [1], "t": [0]})).out) == [0]
    assert "'-1' in row 2" in run("predict", model, write_table({"x": [1], "t": [-1]})).error


NAMES = ["=1+1", "-2+3", "@home", "http://a.b", "<r><t>x</t></r>", "a,b", "bell\a"]


@pytest.fixture
def named_rows(write_table):
    columns = {"x": range(7), "=name": NAMES, "code": ["007"] * 7, "row": [-1, 2.5, *[""] * 5]}
    return write_table(columns)


def test_kept_text_is_harmless_in_csv(run, built_model, named_rows):
    outcome = run("predict", built_model(), named_rows, "--keep", "=name,CODE", "--keep", "row")
    header, *rows = csv.reader(io.StringIO(outcome.out))
    assert header == ["row", "'=name", "code", "row (2)", "prediction"]
    assert rows[0] == ["1", "'=1+1", "007", "-1", "-1.0"]
    assert [row[1] for row in rows[1:]] == ["'-2+3", "'@home", *NAMES[3:6], "bell\\x07"]
    assert "--keep names 'nam'" in run("predict", built_model(), named_rows, "--keep", "nam").error


@pytest.mark.parametrize("suffix", ["xlsx", "PARQUET"])
def test_the_output_is_what_its_name_says(suffix, run, built_model, named_rows, tmp_path):
    path = tmp_path / f"out.{suffix}"
    assert not run(
        "predict", built_model(), named_rows, "--keep", "=name,code,x", "-o", path
    ).status
    if suffix == "xlsx":
        header, *rows = CalamineWorkbook.from_path(str(path)).get_sheet_by_index(0).to_python()
    else:
        table = pq.read_table(path)
        header, rows = table.column_names, [list(row.values()) for row in table.to_pylist()]
    assert header == ["row", "=name", "code", "x", "prediction"]
    assert rows[:6] == [[at + 1, NAMES[at], "007", at, at - 1] for at in range(6)]


def test_other_names_for_the_output(run, built_model, named_rows, tmp_path):
    run("predict", built_model(), named_rows, "-o", tmp_path / "out.tsv.gz")
    assert gzip.decompress((tmp_path / "out.tsv.gz").read_bytes()).startswith(b"row\tprediction\n")
    assert ".xlsx" in run("predict", built_model(), named_rows, "-o", tmp_path / "out.xls").error


def test_a_long_stored_identifier_keeps_its_digits(run, built_model, tmp_path):
    pq.write_table(pa.table({"id": [2**62 + 1, None], "x": [1.5, 2]}), tmp_path / "new.parquet")
    outcome = run("predict", built_model(), tmp_path / "new.parquet", "--keep", "id,x")
    assert outcome.out.splitlines()[1:] == [f"1,{2**62 + 1},1.5,0.5", "2,,2,1.0"]


def test_values_far_outside_the_fitted_range_get_a_notice(run, model, houses, write_table):
    new = write_table({"area": [210, 1300, 1400], "zone": ["east"] * 3, "age": [30] * 3})
    assert re.search(
        r"'area' has 2 values far outside.*'1300' in row 3", run("predict", model, new).err
    )
    assert "far outside" not in run("predict", model, houses).err
