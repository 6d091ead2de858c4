"""What each column becomes, and which rows are used."""

import datetime

import numpy as np
import pytest

from exactsubset.tables import limits
from exactsubset.tables.api import read_new_rows
from exactsubset.tables.names import NameIndex
from exactsubset.tables.recipe import Kind
from exactsubset.tables.spelling.dates import parse_date
from exactsubset.tables.spelling.labels import label, spell_typed
from exactsubset.tables.spelling.numbers import parse_number


def lines(delimiter=",", **columns):
    """A file of these columns, with a predictor `a` and a target `y` added."""
    n_rows = len(next(iter(columns.values())))
    a, y = np.random.default_rng(0).normal(size=(2, n_rows)).round(4)
    columns = {"a": a, "y": y} | columns
    rows = [columns, *zip(*columns.values(), strict=True)]
    return "".join(delimiter.join(f'"{value}"' for value in row) + "\n" for row in rows)


@pytest.mark.parametrize(
    ("text", "mark", "expected"),
    [
        ("1,234.5", ".", (1234.5, None)),
        ("12,34,567", ".", (1234567, None)),
        ("1.234.567,5", ",", (1234567.5, None)),
        ("-$5", ".", (-5, "$")),
        ("$(5.50)", ".", (-5.5, "$")),
        ("5-", ".", (-5, None)),
        ("１２．５", ".", (12.5, None)),
        ("3 m/s", ".", (3, "m/s")),
        ("+.5e1 %", ".", (5, "%")),
        *((text, ".", None) for text in ["1,23", "0,123", "1_000", "1e999", "--5", "(5", "10²"]),
        *((text, ".", None) for text in ["1 2", "0x1F", "<5", "1st", "1-2", "e5", "1.2.3"]),
        ("01.02.202", ",", None),
    ],
)
def test_one_number(text, mark, expected):
    assert parse_number(text, mark) == expected


def test_numbers_are_correctly_rounded(read, small_blocks):
    random = np.random.default_rng(1)
    values = random.normal(size=2000) * 10.0 ** random.integers(-300, 300, 2000)
    for value in values[:200].tolist():
        assert parse_number(spell_typed(value), ",") == (value, None)
        assert float(label(spell_typed(value))) == value
    texts = [f"{value:.25e}" for value in values] + ["9007199254740993", "2.2250738585072011e-308"]
    expected = list(map(float, texts))
    assert read(lines(x=texts)).data.X[:, 1].tolist() == expected
    small_blocks()
    assert read(lines(x=texts)).data.X[:, 1].tolist() == expected


def test_a_decimal_mark_is_never_guessed_in_silence(read):
    either = "x;y\n1,234;1\n2,500;2\n3,125;4\n"
    with pytest.raises(ValueError, match=r"'1,234' in row 2.*1234 or 1\.234.*--decimal"):
        read(either)
    assert read(either, decimal=",").data.X[0, 0] == 1.234
    assert read(either, decimal=".").data.X[0, 0] == 1234
    assert read(either + "5;0,5\n").data.X[0, 0] == 1.234
    assert read(either + "5;0.5\n").data.X[0, 0] == 1234
    table = read('x,y\n"1,234",1\n"2,500",2\n')
    assert (table.data.X[0, 0], "--decimal" in table.notices[0]) == (1234, True)
    assert "read as decimal marks" in read('x,y\n"1,5",1\n"2,25",2\n').notices[0]
    with pytest.raises(ValueError, match=r"'7,5' in row 5.*--decimal ,"):
        read(lines(x=["1.5", "2.25", "3.5", "7,5"]))


@pytest.mark.parametrize("word", ["twelve", "12 kg", "inf", "<0.1", "1.2.3", "2024-01-05"])
@pytest.mark.parametrize("n_rows", [4, 3000])
def test_a_stray_word_is_reported_with_its_row(word, n_rows, read, small_blocks):
    small_blocks()
    x, at = [i % 3 for i in range(n_rows)], n_rows * 2 // 3
    x[at] = word
    with pytest.raises(
        ValueError, match=rf"'x'.*'{word}' in row {at + 2} .*data row {at + 1}\).*--na"
    ):
        read(lines(x=x))
    assert read(lines(x=x), na=(word,)).rows_used == n_rows - 1
    assert word in read(lines(x=x), categorical=("x",)).recipe.predictors[1].levels


def test_units_must_agree(read):
    assert read(lines(x=["1 kg", "2 kg", "4 kg"])).recipe.predictors[1].unit == "kg"
    for x in (["$1", "€2", "$4"], ["10%", "0.2", "30%"]):
        with pytest.raises(ValueError, match="mixes units"):
            read(lines(x=x))


def test_grades_with_a_common_word_are_categories_with_a_notice(read):
    table = read(lines(x=["0", "1", "2", "3+"] * 10))
    assert table.recipe.predictors[1].levels == ("0", "1", "2", "3+")
    assert "'3+' in row 5" in table.notices[0]


def test_a_text_column_is_one_group_that_can_be_forced(read):
    levels = ["very low", "high", "None", "-"] * 3
    table = read(lines(**{"dose level": levels, "b": [3, 1, 2] * 4}), include=("dose level",))
    assert table.recipe.column_names == (
        *("a", "dose level=high", "dose level=None", "dose level=very low", "b"),
    )
    assert table.recipe.groups == (0, 1, 1, 1, 2)
    assert table.recipe.columns_of(["dose level"]) == (1, 2, 3)
    assert table.recipe.names_of([3, 1]) == ("dose level",)
    assert table.data.X[:4, 1:4].tolist() == [[0, 0, 1], [1, 0, 0], [0, 1, 0], [0, 0, 0]]


def test_a_dummy_never_takes_the_name_of_a_column(read):
    table = read(lines(**{"g": list("uvuv"), "g=v": [1, 2, 3, 5]}))
    assert table.recipe.column_names == ("a", "g=v (2)", "g=v")


def test_numeric_codes_as_categories(read):
    table = read(lines(code=["10", "2.0", "2", "007"]), categorical=("CODE",))
    assert table.recipe.predictors[1].levels == ("2", "007", "10")


def test_lists_of_names_may_hold_commas():
    names = ["a", "b", "a, b", "c,d", "x y", "X Y"]
    assert NameIndex(names).find_lists(["c,d,a", " x y "], "--ignore") == ("c,d", "a", "x y")
    assert NameIndex(names).find_lists(["a, b"], "--ignore") == ("a, b",)
    assert NameIndex(names).find_lists(["a,b,"], "--ignore") == ("a", "b")
    with pytest.raises(ValueError, match="could be 'x y' or 'X Y'"):
        NameIndex(names).find_lists(["x_Y"], "--ignore")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target": "wieght"}, "--target names 'wieght'.*Did you mean 'weight'"),
        ({"ignore": ("a,wight",)}, "--ignore names 'wight'.*Did you mean 'weight'"),
        ({"target": "zzz"}, "The columns are 'a', 'y'"),
        ({"target": "g", "family": "gaussian"}, "must be numbers.*'u' in row 2"),
        ({"target": "one"}, "nothing to explain"),
        ({"include": ("y",)}, "is the target"),
        ({"include": ("a",), "ignore": ("a",)}, "both --include and --ignore"),
        ({"include": ("one",)}, "--include names 'one', which is constant"),
        ({"weights": "y"}, "both the target and the weights"),
        ({"weights": "weight"}, "negative.*'-1' in row 4"),
        ({"weights": "zero"}, "all zero"),
        ({"missing": "guess"}, "--missing must be one of"),
    ],
)
def test_bad_options_name_the_cause(options, message, read):
    with pytest.raises(ValueError, match=message):
        read(lines(weight=[1, 2, -1, 3], g=list("uvuv"), one=[1] * 4, zero=[0] * 4), **options)


def test_identifiers_free_text_and_constants_are_set_aside(read):
    n = 40
    content = lines(
        customer_id=range(900, 900 - 7 * n, -7),
        Order=range(1, n + 1),
        remark=[f"note {i}" for i in range(n)],
        ticket=[i * 7 if i % 3 == 0 else f"PC {i}" for i in range(n)],
        one=[1] * (n - 1) + [""],
        word=["same"] * n,
        blank=[""] * n,
        year=range(1980, 1980 + n),
        lipid=range(0, 3 * n, 3),
    )
    table = read(content)
    assert table.recipe.names == ("a", "year", "lipid")
    assert table.rows_used == n
    assert all(repr(one.name) in " ".join(table.notices) for one in table.recipe.set_aside)
    forced = read(content, include=("customer_id,remark",))
    assert set(forced.recipe.names) - set(table.recipe.names) == {"customer_id", "remark"}


@pytest.mark.parametrize(
    "content", ["x,c,y\n1,1,3\n2,1,5\n3,1,7\n4,1,9\n", "x,y\n1,3\n2,5\n3,7\n4,9"]
)
def test_a_short_count_is_a_predictor(content, read):
    assert read(content).data.X.tolist() == [[1], [2], [3], [4]]


def test_too_many_categories(read, monkeypatch):
    content = lines(g=[f"g{i % 1001}" for i in range(6000)])
    table = read(content)
    assert table.recipe.names == ("a",)
    assert "over 1,000 categories, which are slow to fit. --categorical" in table.notices[0]
    assert len(read(content, categorical=("g",)).recipe.column_names) == 1001
    monkeypatch.setattr(limits, "MOST_LEVELS", 1000)
    assert "--categorical" not in read(content).notices[0]
    with pytest.raises(ValueError, match="more than 1,000 categories"):
        read(content, categorical=("g",))


@pytest.mark.parametrize(
    "form",
    ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y-%m-%d %H:%M:%S"],
)
def test_dates_become_days(form, read, small_blocks):
    small_blocks()
    days = list(range(19_000, 20_000))
    dates = [datetime.date(1970, 1, 1) + datetime.timedelta(day) for day in days]
    table = read(lines(when=[date.strftime(form) for date in dates] + ["NA"]))
    assert table.recipe.predictors[1].kind is Kind.DATE
    assert table.data.X[:, 1].tolist() == days


def test_times_and_offsets():
    assert parse_date("1970-01-02T12:00:00+06:00", False) == 1.25
    assert parse_date("1/2/1970 6:00 PM", False) == 1.75
    assert parse_date("2023-02-30", False) is None


def test_dates_that_could_be_either_way_are_not_guessed(read):
    content = lines(when=["01/02/2024", "03/02/2024", "04/05/2024"])
    assert "YYYY-MM-DD" in read(content).notices[0]
    with pytest.raises(ValueError, match="either way"):
        read(content, include=("when",))


GAPS = "a,b,g,w,y\n1,,u,1,1\n2,4,v,3,2\n3,8,,1,4\n4,2,u,2,\n5,6,u,0,3\n7,1,v,1,9\n9,2,u,1,5\n"


def test_dropped_rows_are_counted_by_cause(read):
    table = read(GAPS, weights="w")
    assert table.data.rows.tolist() == [1, 5, 6]
    assert table.data.weights.tolist() == [3, 1, 1]
    assert table.notices[0].startswith(
        "Dropped 4 of 7 rows: 1 with no value of the target 'y'; 1 with a weight of zero; "
        "2 with missing values, in 'b' (1), 'g' (1). --missing fill"
    )


def test_dropping_columns_spares_the_forced(read):
    assert read(GAPS, missing="drop-columns").recipe.names == ("a", "w")
    table = read(GAPS, missing="drop-columns", include=("b",))
    assert (table.recipe.names, table.rows_used) == (("a", "b", "w"), 5)


def test_filling_uses_the_weighted_mean_and_a_level(read):
    table = read(GAPS, weights="w", missing="fill")
    assert table.recipe.column_names == ("a", "b", "g=v", "g=(missing)")
    assert table.data.X[0, 1] == pytest.approx((3 * 4 + 8 + 1 + 2) / 6)
    assert table.data.X[2].tolist() == [3, 8, 0, 1]


def test_levels_and_constants_are_those_of_the_rows_used(read):
    table = read("a,c,g,y\n1,5,u,1\n2,5,v,2\n3,6,w,\n4,,u,3\n")
    assert table.recipe.column_names == ("a", "g=v")
    assert table.rows_used == 3


def test_a_numeric_marker_matches_by_value(read):
    assert read(lines(x=["1", "-999.0", "3", "-999", "x", "4"]), na=("-999,x",)).rows_used == 3


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1.5D+01", 15),
        ("-.25d-1", -0.025),
        ("1.d0", 1),
        ("2D+2", 200),
        ("1.5Q0", 1.5),
        ("0.1234-101", 0.1234e-101),
    ],
)
def test_fortran_exponents(text, value):
    assert parse_number(text, ".") == (value, None)
    assert parse_number("1D2", ".") is parse_number("1.5-100", ".") is None


@pytest.mark.parametrize("delimiter", ["\t", ";", ","])
@pytest.mark.parametrize("gap", ".,")
def test_thousands_that_a_column_gives_away(gap, delimiter, read):
    x = [f"1{gap}150", "880", f"12{gap}024", "741"]
    table = read(lines(delimiter, a=[1, 2, 3, 5], y=[2, 1, 4, 4], x=x))
    assert table.data.X[:, 1].tolist() == [1150, 880, 12024, 741]
    assert "is read as 1150" in table.notices[0]


def test_thousands_that_are_in_doubt(read):
    whole = {"a": [1, 2, 3, 5], "y": [2, 1, 4, 4]}
    for x, others in (
        (["1.151", "880", "2.024", "741"], whole),
        (["1.150", "880", "2.024", "741"], {}),
    ):
        with pytest.raises(ValueError, match="--decimal"):
            read(lines("\t", **others, x=x))
        assert read(lines("\t", **others, x=x), decimal=".").data.X[2, 1] == 2.024
    for x in (
        ["1.150", "-999", "2.024", "0"],
        ["1.151", "2", "2.024", "3"],
        ["1.150", "1880", "2.024", "9"],
    ):
        assert read(lines("\t", **whole, x=x)).data.X[2, 1] == 2.024


def days(*dates):
    return np.array(dates, dtype="datetime64[D]").astype(int).tolist()


@pytest.mark.parametrize("form", ["%d/%m/%y", "%m-%d-%y", "%d.%m.%y", "%d-%b-%y", "%d%b%y"])
@pytest.mark.parametrize("years", [(1950, 1973), (1928, 1995), (1995, 2024), (1936, 2005)])
def test_two_digit_years_stay_together(form, years, read, save):
    dates = [datetime.date(year, 1 + year % 12, 1 + year % 28) for year in range(*years)]
    table = read(lines(x=[date.strftime(form) for date in dates]))
    assert table.data.X[:, 1].tolist() == days(*dates)
    assert f"read as {years[0]} to {years[1] - 1}" in table.notices[1]
    new = save(f"a,x\n1,{dates[0].strftime(form)}\n")
    assert next(read_new_rows(new, table.recipe).chunks()).X[0, 1] == days(dates[0])[0]


def test_years_that_are_in_doubt_are_set_aside(read):
    century = [f"25/03/{year:02}" for year in range(0, 100, 3)]
    assert "either century" in read(lines(x=century)).notices[0]
    year_first = [f"{23 + day % 2}/03/{day:02}" for day in range(1, 29)]
    assert "the year and the day" in read(lines(x=year_first)).notices[0]


@pytest.mark.parametrize(
    "form",
    ["%Y-%m", "%Y/%m", "%m/%Y", "%YM%m", "%Y %b", "%b-%y", "%b%Y", "%B, %Y", "%YQ{}", "Q{} %Y"],
)
def test_months_and_quarters_are_dates(form, read):
    dates = [datetime.date(2019 + at // 4, 1 + at % 4 * 3, 1) for at in range(9)]
    x = [date.strftime(form).format(date.month // 3 + 1) for date in dates]
    assert read(lines(x=x)).data.X[:, 1].tolist() == days(*dates)


def test_seasons_are_categories(read):
    table = read(lines(x=["2010-11", "2011-12", "2012-13"] * 3))
    assert table.recipe.predictors[1].kind is Kind.CATEGORY


@pytest.mark.parametrize("code", [-999, -9999, 9999, -99.9, 1e30])
def test_a_likely_code_for_missing_gets_a_hint(code, read):
    content = lines(x=[3.5, code, 12, 40, code])
    assert f"--na={code:.15g}" in read(content).notices[0]
    assert read(content, na=(f"{code:.15g}",)).rows_used == 3
    assert not read(lines(x=[code, code * 0.9, code * 0.2, code * 0.5])).notices


@pytest.mark.parametrize(
    ("other", "way"),
    [("USA.", "a final full stop"), ("ＵＳＡ", "full-width"), ("usa", "letter case")],
)
def test_levels_that_look_alike_get_a_notice(other, way, read):
    assert f"differ only in {way}" in read(lines(x=["USA", other, "UK"] * 2)).notices[0]


def test_na_may_be_a_category(read, save):
    content = lines(x=["EU", "NA", "AS", "EU", "NA"], b=[1, 2, 4, 3, "NA"])
    assert "--not-na NA" in read(content).notices[0]
    table = read(content, not_na=("NA",))
    assert (table.recipe.predictors[1].levels, table.rows_used) == (("AS", "EU", "NA"), 4)
    (chunk,) = read_new_rows(save("x\nNA\n"), table.recipe.restricted_to(["x"])).chunks()
    assert chunk.X.tolist() == [[0, 1]]


@pytest.mark.parametrize(
    ("name", "is_kept"),
    [
        *((name, True) for name in ("Atomic number", "mass_no", "Birth order", "Wobbe index")),
        *((name, False) for name in ("No.", "Sample number", "patient_no", "index", "S.No")),
    ],
)
def test_a_measurement_may_count_up(name, is_kept, read):
    table = read(lines(**{name: range(1, 15)}))
    assert (name in table.recipe.names) == is_kept
    assert repr(name) in table.notices[0]
    table = read(lines(**{name: range(1, 15)}), candidate=(name,))
    assert (table.recipe.names, table.notices) == (("a", name), ())
