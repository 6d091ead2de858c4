"""Every way of saving a table gives the clean file's numbers, to the bit."""

import bz2
import csv
import gzip
import io
import json
import lzma
import re
import zipfile

import numpy as np
import pandas as pd
import pytest
from support import shared, subset_objective

from exactsubset.tables.api import read_new_rows, reread_table
from exactsubset.tables.recipe_json import recipe_from_json, recipe_to_json

NUMBER = re.compile(r"-?\d+(\.\d+)?").fullmatch


def generated_rows():
    random = np.random.default_rng(0)
    rows = [["größe", "price", "count", "city", "y"]]
    for _ in range(500):
        size, price, y = random.normal(size=3) * (3, 50_000, 900)
        city = random.choice(["Zürich", "New York, NY", 'the "Loop"'])
        count = str(random.integers(5000)) if random.random() > 0.02 else ""
        rows.append([f"{size:.3f}", f"{price:.2f}", count, str(city), f"{y:.1f}"])
    return rows


def text(rows, delimiter=",", end="\n", **options):
    stream = io.StringIO()
    csv.writer(stream, delimiter=delimiter, lineterminator=end, **options).writerows(rows)
    return stream.getvalue()


def respell(rows, spell):
    return [rows[0], *([spell(v) if NUMBER(v) else v for v in row] for row in rows[1:])]


def grouped(value, gap=",", mark="."):
    whole, point, fraction = value.lstrip("-").partition(".")
    digits = f"{int(whole):,}".replace(",", gap) + (mark if point else "") + fraction
    return "-" * value.startswith("-") + digits


def marked(rows, marker):
    return [[value or marker for value in row] for row in rows]


def frame(rows):
    return pd.read_csv(io.StringIO(text(rows)), float_precision="round_trip")


def binary(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def zipped(data):
    def write(stream):
        with zipfile.ZipFile(stream, "w") as archive:
            archive.writestr("folder/data.csv", data)

    return binary(write)


def numbered(rows):
    return [[str(at), *row] for at, row in enumerate(rows[1:], 1)]


FORMS = {
    "bom": lambda r: text(r).encode("utf-8-sig"),
    "utf-16": lambda r: text(r, "\t", "\r\n").encode("utf-16"),
    "utf-16 unmarked": lambda r: text(r).encode("utf-16-le"),
    "utf-32": lambda r: text(r).encode("utf-32"),
    "cp1252": lambda r: text(r).encode("cp1252"),
    "old mac": lambda r: text(r, end="\r"),
    "no last line end": lambda r: text(r).rstrip("\n"),
    "bars": lambda r: text(r, "|"),
    "spaces": lambda r: text(marked(r, "NA"), " "),
    "all quoted": lambda r: text(r, quoting=csv.QUOTE_ALL),
    "sep line": lambda r: "sep=;\n" + text(r, ";"),
    "decimal commas": lambda r: text(respell(r, lambda v: v.replace(".", ",")), ";"),
    "quoted decimal commas": lambda r: text(respell(r, lambda v: v.replace(".", ","))),
    "thousands": lambda r: text(respell(r, grouped)),
    "german": lambda r: text(respell(r, lambda v: grouped(v, ".", ",")), ";"),
    "french": lambda r: text(respell(r, lambda v: grouped(v, "\u202f", ",") + "\xa0€"), ";"),
    "swiss": lambda r: text(respell(r, lambda v: "CHF " + grouped(v, "’")), ";"),
    "dollars": lambda r: text(respell(r, lambda v: "$" + grouped(v))),
    "euros": lambda r: text(respell(r, lambda v: grouped(v, ".", ",") + " €"), ";"),
    "percent": lambda r: text(respell(r, lambda v: v + "%")),
    "brackets": lambda r: text(respell(r, lambda v: re.sub("-(.*)", r"($\1)", v))),
    "minus sign": lambda r: text(respell(r, lambda v: v.replace("-", "−"))),
    "exponents": lambda r: text(respell(r, lambda v: f"{float(v):.17E}")),
    "title": lambda r: text([["Report, 2024"], ["By", "us"], [], *r]),
    "padded title": lambda r: text([["Report"] + [""] * (len(r[0]) - 1), *r]),
    "blank rows": lambda r: text([*r[:9], [], [" "], *r[9:99], [""] * len(r[0]), *r[99:], [], []]),
    "comments": lambda r: text([["# one"], *r[:70], ["# two"], *r[70:]]),
    "footer": lambda r: text([*r, ["Total"] + ["1"] * (len(r[0]) - 1), [], ["Source: us"]]),
    "units row": lambda r: text([r[0], ["kg" if NUMBER(v) else "" for v in r[2]], *r[1:]]),
    "padding": lambda r: text([[f" {value} " for value in row] for row in r]),
    "last delimiter": lambda r: text([r[0], *([*row, ""] for row in r[1:])]),
    "write.csv": lambda r: text([["", *r[0]], *numbered(marked(r, "NA"))]),
    "write.table": lambda r: text([r[0], *numbered(marked(r, "NA"))], "\t"),
    "N/A": lambda r: text(marked(r, "N/A")),
    "?": lambda r: text(marked(r, "?")),
    ".": lambda r: text(marked(r, ".")),
    "gzip": lambda r: gzip.compress(text(r).encode()),
    "bzip2": lambda r: bz2.compress(text(r).encode()),
    "xz": lambda r: lzma.compress(text(r).encode()),
    "zip": lambda r: zipped(text(r)),
    "parquet": lambda r: binary(frame(r).to_parquet),
    "packed parquet": lambda r: gzip.compress(binary(frame(r).to_parquet)),
    "excel": lambda r: binary(lambda s: frame(r).to_excel(s, startrow=2, startcol=1)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["generated", "generated, in blocks", "hitters", "auto_mpg"])
def test_a_saved_form_gives_the_clean_result(name, form, read, save, small_blocks):
    if name.startswith("generated"):
        rows = generated_rows()
    else:
        rows = list(csv.reader(shared(f"data/{name}.csv").read_text().splitlines()))
    if form == "excel":  # The writer keeps 16 digits.
        rows = respell(rows, lambda value: f"{float(value):.15g}")
    clean = read(text(rows), rows[0][-1])
    if name.endswith("blocks"):
        small_blocks()
    path = save(FORMS[form](rows))
    table = read(path, rows[0][-1].swapcase())
    assert table.recipe.column_names == clean.recipe.column_names
    assert table.rows_read == len(rows) - 1
    again = reread_table(
        path, recipe_from_json(json.loads(json.dumps(recipe_to_json(table.recipe))))
    )
    for data in (table.data, again.data):
        assert data.X.tobytes() == clean.data.X.tobytes()
        assert data.y.tobytes() == clean.data.y.tobytes()
    new = np.vstack([chunk.X for chunk in read_new_rows(save(text(rows)), table.recipe).chunks()])
    assert np.array_equal(new[clean.data.rows], clean.data.X)


def test_the_clean_file_matches_pandas(read):
    rows = generated_rows()
    expected = pd.get_dummies(frame(rows).dropna(), prefix_sep="=")
    table = read(text(rows))
    assert table.recipe.column_names[3:] == ('city=the "Loop"', "city=Zürich")
    assert np.array_equal(table.data.X, expected[list(table.recipe.column_names)].astype(float))
    assert np.array_equal(table.data.rows, expected.index)


def test_hitters_gives_the_published_model(read):
    table = read(shared("data/hitters.csv"), "Salary")
    names = ["Hits", "Walks", "CAtBat", "CHits", "CHmRun", "Division", "PutOuts"]
    X, y = table.data.X, table.data.y
    columns = table.recipe.columns_of(names)
    assert round(2 * subset_objective(X - X.mean(0), y - y.mean(), columns)) == 25_906_548
    assert table.notices == ("Dropped 59 of 322 rows with no value of the target 'Salary'.",)


@pytest.mark.parametrize(
    "name",
    [
        *("crime", "diabetes", "diabetes64", "eyedata", "gasoline", "meatspec", "ozone44"),
        *("riboflavin", "wheat", "winequality-red"),
    ],
)
def test_a_numeric_data_set_is_read_whole(name, read):
    path = shared(f"data/{name}.csv")
    header, *rows = csv.reader(path.read_text().replace(";", ",").splitlines())
    table = read(path, header[-1])
    assert table.notices == ()
    assert np.column_stack([table.data.X, table.data.y]).tolist() == [
        [float(value) for value in row] for row in rows
    ]


def test_ames_names_the_flag_that_helps(read):
    with pytest.raises(ValueError, match=r"None of the 2,930 rows.*'Pool.QC' \(2,917\).*--missing"):
        read(shared("data/ames.csv"), "price", missing="drop-rows")
    assert read(shared("data/ames.csv"), "price").rows_used == 2930
    for missing, n_predictors in (("fill", 79), ("drop-columns", 52)):
        table = read(shared("data/ames.csv"), "price", missing=missing)
        assert (table.rows_used, len(table.recipe.names)) == (2930, n_predictors)
        assert "'Order', 'PID': an identifier" in table.notices[0]
