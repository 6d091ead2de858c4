"""Workbooks, Parquet, and the files of statistical packages."""

import datetime
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import rdata
import xlsxwriter
import xlwt

from exactsubset.tables import limits
from exactsubset.tables.api import read_new_rows, reread_table

# Row 3 is hidden, and the group is merged over rows 2 and 3, and over 4 and 5.
SHEET = [["g", "a", "y"], ["u", 1.5, 2], [None, 2.25, 3], ["v", 4, 9], [None, 3, 5]]


def write_xlsx(path, rows):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        sheet.merge_range("A2:A3", "")
        sheet.merge_range("A4:A5", "")
        sheet.set_row(2, options={"hidden": True})
        for at, row in enumerate(rows):
            sheet.write_row(at, 0, row)


def write_xls(path, rows):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data", cell_overwrite_ok=True)
    sheet.merge(1, 2, 0, 0)
    sheet.merge(3, 4, 0, 0)
    sheet.row(2).hidden = True
    for at, row in enumerate(rows):
        for column, value in enumerate(row):
            sheet.write(at, column, value)
    book.save(path)


def write_ods(path, rows, ending=""):
    def cell(value, spans):
        if value is None:
            return "<table:covered-table-cell/>"
        kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
        span = ' table:number-rows-spanned="2"' * spans
        text = f"<text:p>{value}</text:p>"
        return f"<table:table-cell office:value-type={kind}{span}>{text}</table:table-cell>"

    body = ""
    for at, row in enumerate(rows):
        cells = "".join(cell(value, at in (1, 3) and not j) for j, value in enumerate(row))
        hidden = ' table:visibility="filter"' * (at == 2)
        body += f"<table:table-row{hidden}>{cells}</table:table-row>"
    spaces = " ".join(
        f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"'
        for name in ("office", "table", "text")
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{body}{ending}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


WRITERS = pytest.mark.parametrize("write", [write_xlsx, write_xls, write_ods])


@WRITERS
def test_merged_cells_and_hidden_rows(write, read, tmp_path):
    write(tmp_path / "book", SHEET)
    table = read(tmp_path / "book")
    assert table.data.X.tolist() == [[0, 1.5], [0, 2.25], [1, 4], [1, 3]]
    assert "merged cell (A2, A4)" in table.notices[0]
    assert "hides 1 row (3)" in table.notices[1]
    assert reread_table(tmp_path / "book", replace(table.recipe, version=1)).rows_used == 2


@WRITERS
def test_shared_text_counts_in_every_cell(write, read, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_SHEET_CHARACTERS", 50_000)
    write(tmp_path / "book", [*SHEET, *[["w" * 1_000, 1, 2]] * 60])
    with pytest.raises(ValueError, match=r"characters of text.*limit is 50,000"):
        read(tmp_path / "book")


def test_a_stray_cell_is_named(read, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "book") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, SHEET[0])
        sheet.write("EZ1048576", "x")
    with pytest.raises(ValueError, match=r"reaches to EZ1048576.*limit is 20,000,000"):
        read(tmp_path / "book")
    repeated = (
        '<table:table-row table:number-rows-repeated="1000000"><table:table-cell {} '
        'table:number-columns-repeated="1000"/></table:table-row>'
    )
    write_ods(tmp_path / "book", SHEET, repeated.format(""))
    assert read(tmp_path / "book").rows_used == 4
    write_ods(
        tmp_path / "book", SHEET, repeated.format('office:value-type="float" office:value="1"')
    )
    with pytest.raises(ValueError, match="values, and the limit is"):
        read(tmp_path / "book")


def test_times_of_day_are_seconds(read, tmp_path):
    times = [datetime.time(8, 30), datetime.time(0, 0, 1), datetime.time(23, 0)]
    with xlsxwriter.Workbook(tmp_path / "book", {"default_date_format": "hh:mm:ss"}) as book:
        sheet = book.add_worksheet()
        sheet.write_column(0, 0, ["a", *times])
        sheet.write_column(0, 1, ["y", 1, 2, 4])
    pq.write_table(pa.table({"a": times, "y": [1, 2, 4]}), tmp_path / "parquet")
    for name in ("book", "parquet"):
        assert read(tmp_path / name).data.X.tolist() == [[30_600], [1], [82_800]]


def test_parquet_keeps_far_dates_nanoseconds_and_single_markers(read, tmp_path):
    moments = np.array(["1500-01-01", "2020-01-01", "9999-12-31", "2021-01-01"], "datetime64[us]")
    columns = {
        "when": moments,
        "lag": pa.array([1, 500, 1_500, 2], pa.duration("ns")),
        "single": pa.array([0.5, 1.5, 2.5, -999.9], pa.float32()),
        "y": [1, 2, 4, 3],
    }
    pq.write_table(pa.table(columns), tmp_path / "t", use_deprecated_int96_timestamps=True)
    table = read(tmp_path / "t", na=("-999.9",))
    assert table.data.X[:, 0].tolist() == moments[:3].astype("datetime64[D]").astype(int).tolist()
    assert table.data.X[:, 1].tolist() == [1e-9, 5e-7, 1.5e-6]
    before = reread_table(tmp_path / "t", replace(table.recipe, version=1)).data.X
    assert before[:, 1].tolist() == [0, 0, 1e-6, 0]


def test_pandas_says_which_columns_are_the_index_and_categories(read, tmp_path):
    frame = pd.DataFrame(
        {"day": [3.5, 1, 2, 9], "g": pd.Categorical([5, 1, 7, 5]), "y": [1, 2, 4, 3]}
    )
    frame.set_index("day").to_parquet(tmp_path / "t")
    assert read(tmp_path / "t").recipe.column_names == ("g=5", "g=7")
    assert read(tmp_path / "t", candidate=("day",)).recipe.names == ("g", "day")
    assert read(tmp_path / "t", "day").data.y.tolist() == [3.5, 1, 2, 9]


def test_a_folder_of_parquet_parts(read, tmp_path):
    for at in range(12):
        folder = tmp_path / ("site=a%20b" if at < 11 else "site=c")
        folder.mkdir(exist_ok=True)
        columns = {"a": [at * at], "y": [at]}
        pq.write_table(
            pa.table(dict(sorted(columns.items(), reverse=at % 2))), folder / f"part.{at}.parquet"
        )
    (tmp_path / "_SUCCESS").touch()
    (folder / ".part.11.parquet.crc").touch()
    table = read(tmp_path)
    assert table.recipe.predictors[1].levels == ("a b", "c")
    assert table.data.X.tolist() == [[at * at, at == 11] for at in range(12)]
    assert reread_table(tmp_path, table.recipe).data.y.tolist() == list(range(12))
    assert read_new_rows(tmp_path, table.recipe.restricted_to(["site"])).rows_read == 12
    pq.write_table(pa.table({"y": [1]}), folder / "part.12.parquet")
    with pytest.raises(ValueError, match=r"has the column 'a', and .*part\.12\.parquet does not"):
        read(tmp_path)
    (folder / "part.12.parquet").write_text("cut")
    with pytest.raises(ValueError, match=r"part\.12\.parquet is not Parquet"):
        read(tmp_path)


FRAME = pd.DataFrame(
    {
        "a": [1.5, 2.25, 4, 3, np.nan],
        "g": [2.0, 1, 2, 3, 1],
        "scale": [1.0, 2, 5, 3, 1],
        "day": [datetime.date(1970, 1, day) for day in (2, 3, 5, 9, 9)],
        "y": [1.0, 2, 3, 2, 1],
    }
)


@pytest.mark.parametrize("write", [pyreadstat.write_dta, pyreadstat.write_sav])
def test_value_labels_are_categories(write, read, tmp_path):
    grades = {1: "low", 2: "mid", 3: "high"}
    labels = {"g": grades, "y": grades, "scale": {1: "never", 5: "always"}}
    write(FRAME, str(tmp_path / "t"), variable_value_labels=labels)
    table = read(tmp_path / "t")
    assert table.recipe.column_names == ("a", "g=low", "g=mid", "scale", "day")
    assert table.data.X[0].tolist() == [1.5, 0, 1, 1, 1]
    assert table.data.y.tolist() == [1, 2, 3, 2]
    assert "some values of 'scale' have labels" in table.notices[0]
    write(
        FRAME.assign(y=[1, 2, 2, 1, 1]),
        str(tmp_path / "t"),
        variable_value_labels={"y": {1: "yes", 2: "no"}},
    )
    assert read(tmp_path / "t").data.y.tolist() == [1, 0, 0, 1]
    (tmp_path / "t").write_bytes((tmp_path / "t").read_bytes()[:150])
    with pytest.raises(ValueError, match="damaged or cut short"):
        read(tmp_path / "t")


@pytest.mark.parametrize(
    "write",
    [
        pyreadstat.write_xport,
        pyreadstat.write_por,
        lambda frame, path: frame.to_stata(path, version=114, write_index=False),
    ],
)
def test_older_formats(write, read, tmp_path):
    write(FRAME[["a", "y"]], str(tmp_path / "t"))
    assert read(tmp_path / "t").data.X.tolist() == [[1.5], [2.25], [4], [3]]


def test_r_data(read, tmp_path, monkeypatch):
    frame = pd.DataFrame(
        {
            "a": pd.array([1, 2, 4, None], "Int32"),
            "g": pd.Categorical(["10", "2", "2", "10"]),
            "y": [1.5, 2, 3, 4],
        }
    )
    rdata.write_rds(tmp_path / "one", frame)
    rdata.write_rda(tmp_path / "two", {"other": frame[["a"]], "plots": frame}, compression="xz")
    for name in ("one", "two"):
        assert read(tmp_path / name).data.X.tolist() == [[1, 1], [2, 0], [4, 0]]
    with pytest.raises(ValueError, match="no such column"):
        read(tmp_path / "two", sheet="other")
    monkeypatch.setitem(sys.modules, "rdata", None)
    with pytest.raises(ValueError, match=r"pip install 'exactsubset\[r\]'"):
        read(tmp_path / "one")


ARFF = """% plots
@RELATION\tplots
@ATTRIBUTE 'leaf size'\tINTEGER
@ATTRIBUTE g {1,2,'très bien'}
@ATTRIBUTE day DATE "yyyy-MM-dd"
@ATTRIBUTE y REAL
@DATA
1.5,2,1970-01-02,1
% a comment
?,1,1970-01-02,5
4,'très bien',"1970-01-05",2
{2 1970-01-09, 3 4}
"""


def test_arff(read):
    table = read(ARFF)
    assert table.recipe.column_names == ("leaf size", "g=2", "g=très bien", "day")
    assert table.data.X.tolist() == [[1.5, 1, 0, 1], [4, 0, 1, 4], [0, 0, 0, 8]]
    with pytest.raises(ValueError, match=r"as ARFF.*line 13"):
        read(ARFF + "1,7,1970-01-02,1\n")
