"""Types that a file declares are believed, and columns may come back in another type."""

import datetime
import lzma
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyreadstat
import pytest

from exactsubset.tables.api import read_new_rows
from exactsubset.tables.columns.reader import ValueReader
from exactsubset.tables.formats.opening import origin_of
from exactsubset.tables.formats.sheet import Request
from exactsubset.tables.layout.finding import open_sheet
from exactsubset.tables.options import ReadOptions
from exactsubset.tables.rules import rules_of

WORKSPACE = Path(__file__).parent / "inputs" / "workspace.RData"
Y = [2.0, 7.0, 1.0, 8.0, 2.0, 9.0]
GRADES = ["low", "N/A", "high"]


def reader_of(data, version=3, **options):
    request = Request(ReadOptions(**options), ("y",), rules=rules_of(version))
    return ValueReader(open_sheet(origin_of(data), request), request)


def positions(reader, levels, codes=()):
    return reader.positions(next(reader.sheet.blocks(["g"])), "g", levels, codes).tolist()


def numbers(reader, name):
    return reader.only_numbers(next(reader.sheet.blocks([name])), name).tolist()


@pytest.mark.parametrize("form", ["pandas", "arrow", "parquet", "polars", "dictionary", "arff"])
@pytest.mark.parametrize("ordered", [False, True])
def test_levels_keep_their_order_and_may_be_called_missing(form, ordered, tmp_path, read, save):
    values = GRADES[::-1] * 2
    frame = pd.DataFrame({"g": pd.Categorical(values, GRADES, ordered), "y": Y})
    frame.to_parquet(tmp_path / "t.parquet")
    rows = "".join(f"{g},{y}\n" for g, y in zip(values, Y, strict=True))
    data = {
        "pandas": frame,
        "arrow": pa.table(frame),
        "parquet": tmp_path / "t.parquet",
        "polars": pl.DataFrame({"g": pl.Series(values, dtype=pl.Enum(GRADES)), "y": Y}),
        "dictionary": dict(frame),
        "arff": save("@relation t\n@attribute g {low,N/A,high}\n@attribute y real\n@data\n" + rows),
    }[form]
    declared = reader_of(data).sheet.declared_categories["g"]
    assert declared.levels == tuple(GRADES)
    assert declared.ordered == {"polars": True, "arff": False}.get(form, ordered)
    assert read(data).recipe.predictors[0].levels == ("high", "low", "N/A")
    assert read(data, na=("N/A",)).rows_used == 4


def test_categories_in_the_order_of_arrival_declare_no_order():
    data = pl.DataFrame({"g": pl.Series(["b", "a"], dtype=pl.Categorical)})
    assert reader_of(data).sheet.declared_categories["g"].levels == ()


@pytest.mark.parametrize(
    "levels", [["none", "-"], ["2021-01-01", "2021-02-01"], pd.to_datetime(["2021", "2022"])]
)
def test_a_declared_category_is_nothing_else(levels, read):
    table = read(pd.DataFrame({"g": pd.Categorical.from_codes([0, 1] * 3, levels), "y": Y}))
    assert (len(table.recipe.predictors[0].levels), table.rows_used) == (2, 6)


def test_a_code_and_its_label_are_one_level(tmp_path, read):
    path, labels = tmp_path / "t.sav", {"g": {2: "south", 1: "north", 9: "Refused"}}
    frame = pd.DataFrame({"g": [1, 2, 9, 1, 2, 1], "y": range(6)})
    pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    reader = reader_of(path)
    assert reader.sheet.declared_categories["g"].levels == ("north", "south", "Refused")
    assert [reader.level_named("g", one) for one in ("2", "2.0", "south")] == ["south"] * 3
    assert read(path, na=("9",)).rows_used == read(path, na=("refused",)).rows_used == 5
    assert positions(reader, ["9", "1", "2"]) == [1, 2, 0, 1, 2, 1]
    assert positions(reader_of(frame), ["south", "north"], [2, 1]) == [1, 0, -1, 1, 0, 1]
    assert positions(reader_of(path, 2, na=("9",)), ["Refused"])[2] == 0


@pytest.mark.parametrize(
    ("cells", "levels", "expected"),
    [
        ([1, 0], ["false", "true"], [1, 0]),
        ([True, False], ["0", "1"], [1, 0]),
        (["N/A", "NA", "a"], ["a", "N/A"], [1, np.nan, 0]),
        (["250.00", "250.0", "250"], ["250.0", "250.00"], [1, 0, -1]),
        (["2.0", "3.00"], ["2", "3"], [0, 1]),
    ],
)
def test_levels_are_found_in_another_type(cells, levels, expected):
    np.testing.assert_equal(positions(reader_of({"g": cells}), levels), expected)


def test_truth_values_can_be_numbers():
    assert numbers(reader_of({"g": [True, False]}), "g") == [1, 0]
    with pytest.raises(ValueError, match="'maybe' in row 2"):
        numbers(reader_of({"g": ["true", "maybe"]}), "g")


@pytest.mark.parametrize(
    ("codes", "levels"),
    [
        (["250.0", "250.00", "401.9"], ("250.0", "250.00", "401.9")),
        (["250", "250.0", "V58"], ("250", "250.0", "V58")),
        (["2", "2.0", "3.0"], ("2", "3")),
        (["1.0", "2.0", "other"], ("1", "2", "other")),
    ],
)
def test_codes_that_differ_by_zeros(codes, levels, read):
    content = "g,y\n" + "".join(f"{g},{y}\n" for g, y in zip(codes * 2, Y, strict=True))
    table = read(content, categorical=("g",))
    assert table.recipe.predictors[0].levels == levels
    assert table.data.X.any(axis=0).all()


@pytest.mark.parametrize("limit", ["<.05", "< 0,5", ">100", "≤1", "<LOD", "n.d."])
@pytest.mark.parametrize("count", [1, 40])
def test_detection_limits_are_named(limit, count, read):
    cells = [str(at + 0.5) for at in range(20)] + [limit] * count
    content = "x;y\n" + "".join(f"{cell};{at % 7}\n" for at, cell in enumerate(cells))
    with pytest.raises(ValueError, match=r"'x'.*row 22.*detection limits.*--missing auto"):
        read(content)


@pytest.mark.parametrize(
    ("write", "form"),
    [
        (pyreadstat.write_sav, "TIME11"),
        (pyreadstat.write_sav, "DTIME12"),
        (pyreadstat.write_xport, "TIME8"),
    ],
)
def test_durations_do_not_wrap_round(write, form, tmp_path):
    seconds = [60.0, 86_400.0, 200_000.0, -30.0, 1.0, 2.0]
    write(pd.DataFrame({"g": seconds, "y": Y}), tmp_path / "t", variable_format={"g": form})
    assert numbers(reader_of(tmp_path / "t"), "g") == seconds


def test_an_r_workspace(read):
    reader = reader_of(WORKSPACE)
    assert reader.sheet.names == ["a", "a (2)", "grade", "y", "owns", "income", "notes"]
    assert numbers(reader, "a (2)") == [3, 1, 4, 1, 5, 9]
    np.testing.assert_equal(numbers(reader, "income"), [10, 20, 30, np.nan, 50, 40])
    grade = reader.sheet.declared_categories["grade"]
    assert (grade.levels, grade.ordered) == (("low", "high", "N/A"), True)
    table = read(WORKSPACE, ignore=("income",))
    assert (table.rows_used, table.recipe.predictors[-1].levels) == (5, ("No", "Yes"))


def test_an_r_file_that_is_cut_short_is_still_damaged(read):
    with pytest.raises(ValueError, match="damaged or cut short"):
        read(lzma.decompress(WORKSPACE.read_bytes())[:5000])


def test_headings_are_kept_as_they_were_written(tmp_path):
    frame = pd.DataFrame({"a  b ": Y, "y": Y, "y ": Y})
    frame.to_csv(tmp_path / "t.csv", index=False)
    frame.to_parquet(tmp_path / "t.parquet")
    for data in (frame, tmp_path / "t.csv", tmp_path / "t.parquet"):
        assert reader_of(data).sheet.headings == {"a b": "a  b "}


def test_wide_integers(read):
    frame = pl.DataFrame({"g": pl.Series([1, 2, 3, 5, 8, 2**100], dtype=pl.Int128), "y": Y})
    assert read(frame).data.X[:, 0].tolist() == [1, 2, 3, 5, 8, 2.0**100]


def test_one_row_in_every_form(read):
    days = [datetime.date(2020, 1, day) for day in (1, 5, 2, 9, 4, 7)]
    frame = pd.DataFrame({"a": [1, 4, 2, 8, 5, 7], "g": list("uvuvvu"), "day": days, "y": Y})
    table, row = read(frame), frame.iloc[1]
    for form in (row, dict(row), [dict(row)], list(frame.itertuples())[1], frame.to_records()[1:2]):
        (chunk,) = read_new_rows(form, table.recipe).chunks()
        assert chunk.X.tolist() == table.data.X[1:2].tolist()
