"""Exports predict as the model does, in SQLite, in DuckDB and in a formula engine."""

import csv
import functools
import shutil
import sqlite3
import subprocess

import numpy as np
import pandas as pd
import pytest
from patients import TARGETS, patients

import exactsubset

pytestmark = pytest.mark.filterwarnings("ignore::exactsubset.Notice")
AWKWARD = {"age": 'a "g" e; --', "dose": "=1+1 {0} x_1", "ward": "wárd's # [0]"}
LEVELS = {"east": "=A1*", "north": 'O\'Neil  "É" ?', "west": "<r>01</r>"}


def awkward(family, n, seed):
    table = patients(family, n, seed)
    table["ward"] = table["ward"].map(LEVELS)
    table.loc[1::7, "age"], table.loc[2::9, "ward"] = np.nan, None
    return table.rename(columns=AWKWARD)


def by_sqlite(sql, table):
    with sqlite3.connect(":memory:") as database:
        table.to_sql("new rows", database, index=False)
        return pd.read_sql(sql, database)


def by_duckdb(sql, table):
    database = pytest.importorskip("duckdb").connect(config={"threads": 1})
    database.register("new rows", table)
    return database.sql(sql).df()


def by_workbook(path, table):
    """Types each row into the sheet, and recalculates: in Gnumeric, or else with `formulas`."""
    openpyxl = pytest.importorskip("openpyxl")
    book = openpyxl.load_workbook(path)
    headings = {cell.value: cell.column_letter for cell in book["predict"][1]}
    for name in headings.keys() & set(table):
        for row, value in enumerate(table[name].tolist(), 2):
            cell = book["predict"][f"{headings[name]}{row}"]
            cell.value = None if pd.isna(value) else value
            if isinstance(value, str):
                cell.data_type = "s"
            elif isinstance(value, pd.Timestamp):
                cell.value = (value - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
                cell.number_format = "General"
    book.save(path)
    if shutil.which("ssconvert"):
        subprocess.run(["ssconvert", "--recalc", path, sheet := f"{path}.csv"], check=True)
        found = pd.read_csv(sheet, skip_blank_lines=False).reindex(range(len(table)))
        return found.drop(columns=list(table), errors="ignore")
    cells = pytest.importorskip("formulas").ExcelModel().loads(str(path)).finish().calculate()
    rows, sheet = range(2, len(table) + 2), f"'[{path.name}]PREDICT'"
    found = {
        name: [cells[f"{sheet}!{letter}{row}"].value[0, 0] for row in rows]
        for name, letter in headings.items()
        if name not in table
    }
    return pd.DataFrame(
        {name: [None if v == "" else v for v in one] for name, one in found.items()}
    )


@pytest.fixture
def check(run, tmp_path, monkeypatch):
    def check(model, new, engine, times=None):
        if engine == "workbook":
            new = new[: 20 if shutil.which("ssconvert") else 3]
            monkeypatch.setattr("exactsubset.model.export.workbook.MOST_CASES", len(new))
            model.save(tmp_path / "m.json")
            asked = ["--times", ",".join(map(str, times))] if times else []
            assert run("export", tmp_path / "m.json", tmp_path / "m.xlsx", *asked).status == 0
            found = by_workbook(tmp_path / "m.xlsx", new)
        else:
            query = by_sqlite if engine == "sqlite" else by_duckdb
            found = query(model.to_sql("new rows", times=times), new)
        expected = model.predict(new)
        assert np.isfinite(expected).any()
        if expected.ndim > 1:
            classes = [None if pd.isna(one) else one for one in found.pop("prediction")]
            assert classes == model.predict(new, classes=True).tolist()
        if times:
            expected = np.column_stack([expected, model.predict(new, times=times)])
        values = found.astype(float).to_numpy().reshape(expected.shape)
        assert values == pytest.approx(expected, rel=1e-8, abs=1e-12, nan_ok=True)

    return check


ENGINES = pytest.mark.parametrize("engine", ["sqlite", "duckdb", "workbook"])


@functools.cache
def curved_model(family):
    options = {"missing": "auto", "curves": True, "k": 4, **TARGETS[family]}
    return exactsubset.fit(awkward(family, 240, 0), **options)


@ENGINES
@pytest.mark.parametrize("family", TARGETS)
def test_every_family_with_gaps_curves_and_awkward_names(check, family, engine):
    model, new = curved_model(family), awkward(family, 30, 1)
    assert AWKWARD["dose"] in model.curved
    new.loc[0, AWKWARD["dose"]], new.loc[0, AWKWARD["ward"]] = 40.0, "not seen"
    check(model, new, engine, [0, 0.5, 2] if family == "cox" else None)


def mixed(n, seed):
    table, rng = patients("gaussian", n, seed), np.random.default_rng(seed)
    minutes = pd.to_timedelta(rng.integers(0, 3 * 10**7, n), unit="min")
    more = {"day": pd.Timestamp("1955-01-01") + minutes, "code": rng.integers(1, 4, n)}
    return table.assign(**more, flag=rng.random(n) < 0.5, case=rng.choice(["a", "A", "b"], n))


@ENGINES
@pytest.mark.parametrize(
    "terms",
    [
        "1",
        "log(age) + sqrt(dose):ward + I(1 / noise) + I(dose**1.5)",
        "log2(dose) + log1p(age) + exp(-noise)",
        "ns(age, 3) + bs(dose, 4) + poly(noise, 2)",
        "cut(age, 3) + scale(dose) + relevel(ward, 'west') + offset(noise)",
        "I(age > 50 & ward == 'east') + I(dose < 5 | noise > 0) + I(ward != 'west') + abs(noise)",
        "day + factor(code) + flag + case",
    ],
)
def test_every_kind_of_term(check, terms, engine):
    formula, k = (
        f"level ~ {terms.replace('1', 'age') if terms == '1' else terms}",
        9 * (terms != "1"),
    )
    model, new = exactsubset.fit(mixed(200, 0), formula=formula, k=k, hierarchy=False), mixed(40, 1)
    new.loc[1, ["age", "dose", "noise"]] = -3.0, -1.0, 0.0  # outside the functions' domains
    new.loc[2, ["age", "ward"]] = np.nan, None
    new.loc[5, ["dose", "noise", "ward"]] = np.nan, 1.0, "not seen"
    check(model, new, engine)


@ENGINES
def test_a_code_for_missing_and_a_wide_category(check, engine):
    table = patients("gaussian", 400).assign(town=[f"t{at % 45}" for at in range(400)])
    table.loc[1::5, "age"] = -999
    check(exactsubset.fit(table, "level", k=5, na="-999"), table[:20], engine)


@pytest.mark.parametrize("engine", ["sqlite", "duckdb"])
def test_units_and_far_rows(check, engine):
    table = patients("multinomial")
    table["age"] = [f"${1000 * age:,.2f}" for age in table["age"]]
    model = exactsubset.fit(table, "kind", k=3)
    table.loc[:1, "age"] = "$900,000,000.00", "$-900,000,000.00"
    check(model, table[:9], engine)


@pytest.mark.parametrize("query", [by_sqlite, by_duckdb])
def test_sql_spells_a_name_as_the_data_did(query, tmp_path):
    table = patients("poisson").rename(columns={"age": " age  in\nyears ", "years": "years "})
    exactsubset.fit(table, **TARGETS["poisson"], k=3, save=tmp_path / "m.json")
    model = exactsubset.load(tmp_path / "m.json")
    found = query(model.to_sql("new rows"), table)["prediction"]
    assert found.tolist() == pytest.approx(model.predict(table))


def test_sql_keeps_columns_and_refuses_a_table_that_lacks_one(run, tmp_path):
    table = patients("gaussian")
    model = exactsubset.fit(table, "level", k=2, save=tmp_path / "m.json")
    run("export", tmp_path / "m.json", tmp_path / "m.sql", "--table", "new rows", "--keep", "level")
    found = by_sqlite((tmp_path / "m.sql").read_text(), table)
    assert list(found) == ["level", "prediction"]
    assert found["level"].tolist() == table["level"].tolist()
    assert 'FROM "main"."houses"' in model.to_sql("main.houses")
    with pytest.raises(Exception, match="no such column"):
        by_sqlite(model.to_sql("new rows"), table.drop(columns="age"))


def test_the_table_of_coefficients(run, tmp_path):
    model = exactsubset.fit(awkward("multinomial", 240, 0), "kind", k=3, save=tmp_path / "m.json")
    frame = model.to_frame()
    assert list(frame) == ["column", "class", "coefficient", "odds_ratio"]
    by_class = frame.set_index("class", append=True)["coefficient"].unstack().to_dict("index")
    assert by_class == {"(intercept)": model.intercept, **model.coefficients}
    assert run("export", tmp_path / "m.json", tmp_path / "m.csv").status == 0
    rows = list(csv.DictReader((tmp_path / "m.csv").read_text("utf-8").splitlines()))
    assert [float(row["coefficient"]) for row in rows] == frame["coefficient"].tolist()
    assert f"'{AWKWARD['dose']}" in [row["term"] for row in rows]


def test_no_formula_of_a_workbook_holds_the_users_text(run, tmp_path):
    exactsubset.fit(awkward("ordinal", 240, 0), **TARGETS["ordinal"], k=4, save=tmp_path / "m.json")
    assert run("export", tmp_path / "m.json", tmp_path / "m.xlsx").status == 0
    book = pytest.importorskip("openpyxl").load_workbook(tmp_path / "m.xlsx")
    cells = [cell for sheet in book for row in sheet for cell in row if cell.value]
    assert {*AWKWARD.values(), LEVELS["east"], LEVELS["west"]} <= {
        c.value for c in cells if c.data_type == "s"
    }
    texts = [getattr(c.value, "text", c.value) for c in cells if c.data_type == "f"]
    assert not any('"' in text.replace('""', "") for text in texts)


def test_faults(run, houses, tmp_path):
    fit, model = ["fit", houses, "--target", "price", "--save"], tmp_path / "m.json"
    assert "exactsubset export" in run(*fit, tmp_path / "m.xlsx").error
    assert run(*fit, model).status == 0
    assert "use .sql, .csv, .xlsx" in run("export", model, tmp_path / "m.pdf").error
    assert "--times is for cox" in run("export", model, tmp_path / "m.sql", "--times", 1).error
    assert "are for .sql" in run("export", model, tmp_path / "m.csv", "--table", "t").error
    assert sorted(one.name for one in tmp_path.iterdir()) == ["houses.csv", "m.json"]


@pytest.mark.parametrize("name", ["m.csv", "m.sql"])
def test_a_model_is_saved_under_the_name_of_other_text_with_a_notice(houses, tmp_path, name):
    with pytest.warns(exactsubset.Notice) as notices:
        model = exactsubset.fit(houses, "price", save=tmp_path / name)
    assert any("exactsubset export" in str(one.message) for one in notices)
    assert exactsubset.load(tmp_path / name).coefficients == model.coefficients
