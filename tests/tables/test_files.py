"""Opening files, finding the table in them, and refusing what cannot be read."""

import datetime
import decimal
import gzip
import io
import os
import subprocess
import sys
import threading

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlsxwriter

from exactsubset.tables import limits
from exactsubset.tables.api import read_table
from exactsubset.tables.formats import source
from exactsubset.tables.options import ReadOptions, TableOptions

PLAIN = "a,b,y\n1,5,2\n2,3,4\n4,4,9\n"
X = [[1, 5], [2, 3], [4, 4]]


def workbook(path, **sheets):
    with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yy"}) as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for at, row in enumerate(rows):
                sheet.write_row(at, 0, row)
    return path


def test_a_missing_file_suggests_the_nearest(read, tmp_path):
    (tmp_path / "data").mkdir()
    (tmp_path / "data/hitters.csv").write_text(PLAIN)
    with pytest.raises(ValueError, match=r"no file .*Did you mean .*data/hitters\.csv"):
        read(tmp_path / "dta/hiters.csv")
    with pytest.raises(ValueError, match="is a folder"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (" \n,,\n", "is empty"),
        ("a,y\n", "no rows of data"),
        ("a,y\n1,2\n", "at least 2 rows"),
        ("y\n1\n2\n", "No column is left"),
        ("1,2\n3,4\n5,7\n", "--header-row 0"),
        (PLAIN + "1,2,3,4\n", "Row 5 .* 4 fields, but the header has 3"),
        (PLAIN + '1,"2,3\n4,5,6\n', "quote opened in row 5"),
        (PLAIN + '1,"2,3\n4,5,6\n7,8",9\n', "quote opened in row 5"),
        ('[{"a": 1, "y": 2}]', "is JSON"),
        (bytes(range(256)) * 9, "not a table"),
        (gzip.compress(PLAIN.encode(), mtime=0)[:-12], "cut short"),
        (b"PAR1\x15\x00 cut", "as Parquet"),
        (b"PK\x03\x04 cut", "damaged"),
        (b"\xd0\xcf\x11\xe0 cut", "as a workbook"),
        (PLAIN.encode("utf-16")[:-1], "--encoding"),
    ],
)
def test_an_unusable_file_is_refused_with_its_cause(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize(
    "options",
    [
        {"encoding": "klingon"},
        {"encoding": "hex"},
        {"delimiter": "ab"},
        {"decimal": ";"},
        {"header_row": -1},
    ],
)
def test_a_bad_reading_option_names_its_flag(options):
    with pytest.raises(ValueError, match="--" + next(iter(options)).replace("_", "-")):
        ReadOptions(**options)


@pytest.mark.parametrize("held_in_memory", [2**20, 8])
def test_standard_input(held_in_memory, monkeypatch):
    monkeypatch.setattr(source, "_MOST_PIPED_IN_MEMORY", held_in_memory)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(PLAIN.encode()))))
    assert read_table("-", TableOptions("y")).data.X.tolist() == X


def test_a_named_pipe(read, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=[PLAIN], daemon=True).start()
    assert read(tmp_path / "pipe").data.X.tolist() == X


def test_the_flags_settle_the_layout(read):
    assert read("1,5,2\n2,3,4\n4,4,9\n", "v3", header_row=0).data.X.tolist() == X
    assert read("p,q,y\n" + PLAIN, header_row=2).recipe.names == ("a", "b")
    assert read(PLAIN.replace(",", ":"), delimiter=":").data.X.tolist() == X
    russian = PLAIN.replace("a", "вес").encode("cp1251")
    assert "--encoding" in read(russian).notices[0]
    assert read(russian, encoding="cp1251").recipe.names == ("вес", "b")


def test_names_may_be_numbers_or_repeat(read):
    assert read("900,902.5,y\n1,5,2\n2,3,4\n").recipe.names == ("900", "902.5")
    assert read("0,1,2\n1,5,2\n2,3,4\n", "2").recipe.names == ("0", "1")
    table = read("a,a,,y\n1,5,7,2\n2,3,1,4\n")
    assert table.recipe.names == ("a", "a (2)", "V3")
    assert "repeats" in table.notices[0]


def test_a_short_row_is_reported(read):
    table = read(PLAIN + "1,2\n3,3,3\n")
    assert "Row 5 has 2 fields" in table.notices[0]
    assert table.rows_used == 4


def test_a_last_row_that_only_looks_like_a_total_is_kept(read):
    rows = "grade,a,y\n" + "Good,1,2\nPoor,2,5\n" * 6 + "Average,3,3\n"
    assert read(rows).rows_used == 13


def test_an_unlabelled_total_is_skipped(read):
    rows = np.random.default_rng(0).integers(1, 99, (9, 3))
    lines = [",".join(map(str, row)) for row in [*rows, rows.sum(axis=0)]]
    assert "Skipped row 11: the total" in read("\n".join(["a,b,y", *lines])).notices[0]


def test_a_workbook_keeps_every_digit_and_finds_its_sheet(read, tmp_path):
    day = datetime.datetime(1970, 1, 3, 12)
    rows = [
        ["a", 900.5, "when", "ok", "y"],
        [1.234, 1.234567890123e-20, day, True, 1],
        ["12,5", 2, day.replace(day=9), False, 2],
    ]
    path = workbook(
        tmp_path / "b.xlsx",
        Notes=[["About y"], ["y"]],
        Data=rows,
        Other=[["c", "y"], [1, 2], [2, 1]],
    )
    table = read(path)
    assert table.recipe.column_names == ("a", "900.5", "when", "ok=true")
    assert table.data.X.tolist() == [[1.234, 1.234567890123e-20, 2.5, 1], [12.5, 2, 8.5, 0]]
    assert "--sheet" in table.notices[0]
    assert read(path, sheet="other").recipe.names == read(path, sheet="3").recipe.names == ("c",)
    with pytest.raises(ValueError, match="'Notes', 'Data', 'Other'"):
        read(path, sheet="Results")


def test_parquet_types(read, tmp_path):
    columns = {
        "small": pa.array([1, 2, 4, 0], pa.uint8()),
        "single": pa.array([0.5, 1.5, 2.5, float("nan")], pa.float32()),
        "money": pa.array(map(decimal.Decimal, ["0.10", "1.15", "4.35", "1.00"])),
        "day": pa.array([datetime.date(1970, 1, d) for d in (2, 3, 5, 6)]),
        "zoned": pa.array([0, 43_200, 86_400, None], pa.timestamp("s", "Asia/Tokyo")),
        "flag": pa.array([True, False, True, None]),
        "code": pa.array(["2", "10", "2", "2"]).dictionary_encode(),
        "spelt": pa.array(["$1,000.5", "$2", "$3", None]),
        "nested": pa.array([[1], [2], [3], []]),
        "nothing": pa.nulls(4),
        "y": [1, 2, 3, 4],
    }
    pq.write_table(pa.table(columns), tmp_path / "t.parquet", row_group_size=3)
    table = read(tmp_path / "t.parquet")
    assert table.data.X.tolist() == [
        [1, 0.5, 0.1, 1, 0, 1, 0, 1000.5],
        [2, 1.5, 1.15, 2, 0.5, 0, 1, 2],
        [4, 2.5, 4.35, 4, 1, 1, 0, 3],
    ]
    assert [one.name for one in table.recipe.set_aside] == ["nested", "nothing"]
    pq.write_table(pa.table({"a": [1, 2, np.inf], "y": [1, 2, 3]}), tmp_path / "t.parquet")
    with pytest.raises(ValueError, match="'inf' in row 3"):
        read(tmp_path / "t.parquet")
    assert read(tmp_path / "t.parquet", na=("inf",)).rows_used == 2


@pytest.mark.parametrize(("limit", "value"), [("MOST_COLUMNS", 2), ("MOST_CELLS_IN_MEMORY", 5)])
def test_a_limit_is_stated(limit, value, read, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(ValueError, match=f"limit.* is {value}"):
        read(PLAIN)


@pytest.mark.parametrize(("n_rows", "loaded"), [(3, []), (320_000, ["pyarrow"])])
def test_reading_loads_only_what_it_needs(n_rows, loaded, save):
    path = save("a,b,c,y\n" + "1.25,u,NA,2.5\n2.75,v,3.5,4.5\n3.5,u,4.25,1.0\n" * (n_rows // 2))
    code = (
        "import sys; from exactsubset.tables.api import read_table, TableOptions\n"
        "read_table(sys.argv[1], TableOptions('y'))\n"
        "print(*(m for m in ('pyarrow', 'pandas', 'scipy', 'numba') if m in sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code, path], text=True).split() == loaded
