"""Comments, deep headings, fixed widths and summary rows."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from exactsubset.tables import limits
from exactsubset.tables.api import read_new_rows, reread_table
from exactsubset.tables.recipe import Kind, Predictor, Recipe

VALUES = np.random.default_rng(0).normal(5, 2, (400, 3)).round(2)


def rows(delimiter=",", values=VALUES, form="{}"):
    return "".join(delimiter.join(map(form.format, row)) + "\n" for row in values.tolist())


def halves(top, middle, delimiter=","):
    return top + rows(delimiter, VALUES[:150]) + middle + rows(delimiter, VALUES[150:])


def saved_by_numpy(**options):
    stream = io.StringIO()
    np.savetxt(stream, VALUES, **options)
    return stream.getvalue()


SURVEY = 'a,b,y\nHow old?,"How far, in all?",Good?\n"{""Id"":1}","{""Id"":2}","{""Id"":3}"\n'
LAYOUTS = {
    "savetxt": saved_by_numpy(header="a b y", footer="the end"),
    "savetxt, commas": saved_by_numpy(header="a,b,y", delimiter=","),
    "savetxt, tabs": saved_by_numpy(header="a\tb\ty", delimiter="\t"),
    "commas above spaces": saved_by_numpy(header="a, b, y"),
    "spaces above commas": saved_by_numpy(header="a b y", delimiter=","),
    "spaces above tabs": saved_by_numpy(header="a b y", delimiter="\t"),
    "percent": saved_by_numpy(header="run 7\na b y", comments="% "),
    "percent, commas": saved_by_numpy(header="a,b,y", comments="% ", delimiter=","),
    "padded": saved_by_numpy(header="a b y", fmt="%9.2f"),
    "tight mark": "#a,b,y\n" + rows(),
    "tight percent": "%a b y\n" + rows(" "),
    "double mark": "## a b y\n" + rows(" "),
    "mark in a cell": "#\ta\tb\ty\n" + rows("\t"),
    "prose after names": "# a b y\n# y against a\n# m kg s\n" + rows(" "),
    "fields": "#Version: 1\n#Fields: a b y\n" + rows(" "),
    "plumed": "#! FIELDS a b y\n" + rows(" "),
    "lammps": "ITEM: ATOMS a b y\n" + rows(" "),
    "label": "Columns: a b y\n" + rows(" "),
    "label with sign": "VARIABLES = a b y\n" + rows(" "),
    "label, commas": "# columns: a,b,y\n" + rows(),
    "comment names the target": "# p q y\na b y\n" + rows(" "),
    "comment with commas": "% x, z, y\na,b,y\n" + rows(),
    "comment of another delimiter": "# y; then; more\na,b,y\n" + rows(),
    "long preamble": "# note\n" * 900 + "a,b,y\n" + rows(),
    "comments within": halves("a,b,y\n", '#9,9,9\n  % 9,9,9\n# 5" wide\n% a, b, c, d\n'),
    "comments within spaces": halves("a b y\n", "#9 9 9\n% 9 9\n", " "),
    "comment after a row": "a b y\n" + rows(" ").replace("\n", " # fine\n", 1),
    "note below spaces": "a b y\n" + rows(" ") + "Source: our survey\nAll rights are reserved\n",
    "survey": SURVEY + rows(),
    "units and a rule": "a b y\nm 1 1\n----- ----- -----\n" + rows(" "),
    "units of one": "a,b,y\n1,kg,1\n" + rows(),
    "units with numbers": "a,b,y\n10^3/uL,1/s,100 g\n" + rows(),
    "units below a comment": "# a b y\nm s kg\n" + rows(" "),
    "another mark": "! a b y\n" + rows(" "),
    "title that names the target": "Our y of 2020\na b y\n" + rows(" "),
    "joined early": "a,b,y\nm,1,s\n"
    + rows(",", VALUES[:5])
    + "a,b,y\nm,1,s\n"
    + rows(",", VALUES[5:]),
    "logger": "TOA5,site\na,b,y\nm,degC,%\nAvg,Smp,Max\n" + rows(),
    "names over two rows": "a,,y\n,b,mean\n" + rows(),
    "joined": halves("a,b,y\n", "a,b,y\n"),
    "joined with marks": halves('"a","b","y"\n', '\ufeff"A","B","Y"\n'),
    "joined surveys": halves(SURVEY, SURVEY),
    "joined with titles": halves("January\na,b,y\n", "\nFebruary\na,b,y\n"),
    "joined spaces": halves("# a b y\n", "# a b y\n", " "),
    "fortran": "a b y\n" + rows(" ", form="{:.4E}").replace("E", "D"),
    "pandas' print": pd.DataFrame(VALUES, columns=["a", "b", "y"]).to_string(),
}


@pytest.mark.parametrize("in_blocks", [False, True])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_layout_gives_the_clean_table(layout, in_blocks, read, save, small_blocks, monkeypatch):
    if in_blocks:
        small_blocks()
        monkeypatch.setattr("exactsubset.tables.formats.delimited._LEAST_BLOCK_LINES", 1)
    path = save(LAYOUTS[layout])
    table = read(path)
    assert table.recipe.names == ("a", "b")
    for data in (table.data, reread_table(path, table.recipe).data):
        assert np.array_equal(np.column_stack([data.X, data.y]), VALUES)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b y\n1.5 2.5 3.5\n4.5 6.5\n7.5 8.5 9.5\n", "Row 3 .* 2 fields.*spaces do not show"),
        ("a b y\n1 22.25 3\n4.5  6\n17 8 9.125\n", "Row 3 .* spaces do not show"),
        ("a y\n1.5 2 3\n4.5 5 7\n7.5 8 8\n", "Row 2 .* 3 fields, but the header has 2"),
        ("# a y\n1.5 2 3\n4.5 5 7\n7.5 8 8\n", "Row 2 .* 3 fields, but the header has 2"),
        ("body mass b y\n1 2 3\n4 5 7\n7 8 8\n", "Row 2 .* 3 fields, but the header has 4"),
        ("# fit of y\n1 2 3\n4 5 7\n7 8 8\n", "no header"),
        ("# a b z\n1 2 3\n4 5 7\n7 8 8\n", "The columns are 'a', 'b', 'z'"),
        (halves("a,b,y\n", "b,a,y\n"), "Row 152 .* another order"),
        (halves("# a b y\n", "# y a b\n", " "), "Row 152 .* another order"),
        ("g,a,y\n#u,1,2\n#v,2,5\n#u,3,4\nw,5,5\n", "--comment none"),
        ("1 1:0.5 3:2\n-1 2:1.5\n1 1:1e-3\n", "LIBSVM"),
    ],
)
def test_a_layout_is_not_guessed(content, message, read):
    with pytest.raises(ValueError, match=message):
        read(content)


@pytest.mark.parametrize("name", ["#", "# of rooms", "%fat"])
def test_a_mark_may_be_a_part_of_a_name(name, read):
    assert read(f"{name},y\n1,2\n5,3\n2,9\n").recipe.names == (name,)


def test_a_mark_may_be_a_part_of_a_value(read):
    assert read("g,y\n#f00,1\n#0f0,2\n#f00,4\n").recipe.column_names == ("g=#f00",)
    assert read('g,y\n"#1",1\nu,2\nu,4\n').rows_used == 3
    assert read("a,y\n#N/A,1\n1,2\n2,4\n").rows_read == 3
    content = "g,a,y\nu,1,1\n#v,2,2\nu,4,4\n"
    assert "Skipped row 3 as commented out" in read(content).notices[0]
    assert read(content, comment="none").rows_used == 3
    assert read("#a,b,y\n" + rows(), ignore=("#a",)).recipe.names == ("b",)


@pytest.mark.parametrize("form", ["{:>9}", "{:<9}", "{:^9}"])
@pytest.mark.parametrize("gap", [(0, 0), (3, 1), (3, 2), (330, 0), (330, 2)])
def test_a_blank_cell_of_fixed_width(form, gap, read):
    cells = np.vstack([["a", "b", "y"], VALUES.astype(str)])
    cells[gap[0] + 1, gap[1]] = ""
    table = read(rows("", cells, form))
    assert np.array_equal(table.data.X, np.delete(VALUES, gap[0], 0)[:, :2])
    assert "by their positions" in table.notices[0]


def test_fixed_widths_with_spaces_in_names_and_cells(read):
    table = read(
        "home town   body mass   sale price\n"
        "New York         71.5           10\n"
        "Bath                            12\n"
        "New York         80.0           17\n"
        "Bath             66.5           11\n"
        "Source: survey of 2020\n",
        "sale price",
    )
    assert table.recipe.column_names == ("home town=New York", "body mass")
    assert table.data.X.tolist() == [[1, 71.5], [1, 80], [0, 66.5]]


STATISTICS = {
    "Mean": np.mean,
    "SD": lambda values, axis: np.std(values, axis, ddof=1),
    "Min": np.min,
    "Max": np.max,
    "Median": np.median,
    "N": lambda values, axis: np.full(3, len(values)),
    "Total": np.sum,
}


def with_summaries(names, labels, values=VALUES[:30]):
    lines = [["plot", "a", "b", "y"], *([f"p{at}", *row] for at, row in enumerate(values))]
    for name, label in zip(names, labels, strict=True):
        lines.append([label, *STATISTICS[name](values, axis=0).round(2)])
    return "".join(",".join(map(str, line)) + "\n" for line in lines)


@pytest.mark.parametrize(
    ("names", "labels"),
    [
        *(([name], [name]) for name in STATISTICS),
        *(([name], [""]) for name in ("Mean", "SD", "N", "Total")),
        (list(STATISTICS), list(STATISTICS)),
        (list(STATISTICS), [""] * 7),
        (["Min", "Max"], ["", ""]),
        (["Mean", "SD", "Min"], ["Keskiarvo", "Hajonta", "Pienin"]),
        (["Min", "Max", "Mean"], ["min.", "MAX:", "Average"]),
    ],
)
def test_summary_rows_are_known_by_their_values(names, labels, read, save):
    path = save(with_summaries(names, labels))
    table = read(path)
    assert np.array_equal(table.data.y, VALUES[:30, 2])
    assert table.notices[0].startswith("Skipped row")
    assert reread_table(path, table.recipe).rows_used == 30
    assert read_new_rows(path, table.recipe).rows_read == 30


def test_summary_rows_of_a_tall_table_and_of_pandas(read, small_blocks, tmp_path):
    small_blocks()
    values = np.random.default_rng(1).normal(50, 9, (5000, 3)).round(2)
    assert read(with_summaries(["SD", "Min", "Max"], [""] * 3, values)).rows_used == 5000
    frame = pd.DataFrame(values[:40], columns=["a", "b", "y"])
    both = pd.concat([frame, frame.describe()])
    assert read(both.to_csv()).rows_used == 40
    both.reset_index(drop=True).to_parquet(tmp_path / "t.parquet")
    assert read(tmp_path / "t.parquet").rows_used == 40


def test_data_is_not_taken_for_a_summary(read, save):
    for last in ("Max,4.1,5.2,6.3", "SD,4.1,5.2,6.3"):
        assert read(with_summaries([], []) + last).rows_used == 31
    corners = "a,b,y\n1.5,10.5,4.11\n3.5,10.5,6.32\n1.5,20.5,5.03\n3.5,20.5,8.54\n"
    assert read(corners + "2.5,15.5,6.00\n" * 2).rows_used == 6
    rising = "a,b,y\n" + rows(",", np.sort(VALUES[:40], axis=0)[[*range(40), 39]])
    assert read(rising).rows_used == 41
    random = np.random.default_rng(2)
    for trial in range(150):
        shape = random.integers(6, 40), 2 + trial % 2
        values = random.gamma(random.choice([0.3, 2, 20]), 3, shape).round(trial % 3)
        table = read(",".join("aby"[-shape[1] :]) + "\n" + rows(",", values), family="gaussian")
        assert table.rows_used == len(values)
    path = save("a,b,y\n" + rows())
    forged = replace(read(path).recipe, summary_rows=5)
    assert reread_table(path, forged).rows_used == len(VALUES)


@pytest.mark.parametrize(
    ("content", "kind", "x", "y"),
    [
        ("g,a,y\nu,1,2\n#u,3,4\nMedian,2,3\n", Kind.NUMBER, [1, 3, 2], [2, 4, 3]),
        ("a  y  b\n1  2  3\n   5  6\n", Kind.NUMBER, [1, 5], [2, 6]),
        ("a\ty\n1.150\t1\n880\t2\n741\t3\n", Kind.NUMBER, [1.15, 880, 741], [1, 2, 3]),
        ("a,y\n1.1.68,1\n1.1.70,2\n", Kind.DATE, [35794, 0], [1, 2]),
    ],
)
def test_a_version_1_recipe_reads_its_file_as_it_did(content, kind, x, y, save):
    recipe = Recipe("y", None, (Predictor("a", kind, ("a",)),), version=1)
    path = save(content)
    for chunk in (reread_table(path, recipe).data, *read_new_rows(path, recipe).chunks()):
        assert (chunk.X[:, 0].tolist(), chunk.y.tolist()) == (x, y)


@pytest.mark.parametrize("delimiter", [",", " "])
@pytest.mark.parametrize("rows_before", [0, 400])
def test_a_row_of_too_many_fields(delimiter, rows_before, read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_COLUMNS", 50)
    top = delimiter.join("aby") + "\n" + rows(delimiter, VALUES[:rows_before])
    with pytest.raises(ValueError, match="limit is 50"):
        read(top + delimiter.join("1" * 60))
    assert read(f'g,a,y\n"{"w, " * 60}",1,2\nv,2,5\n').rows_used == 2
