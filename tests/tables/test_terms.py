import json
import re

import formulaic
import numpy as np
import pandas as pd
import pytest

from exactsubset.tables.api import read_new_rows, read_table, reread_table
from exactsubset.tables.candidates import CandidateIndex
from exactsubset.tables.design.terms import hierarchy
from exactsubset.tables.options import TableOptions
from exactsubset.tables.recipe_json import recipe_from_json, recipe_to_json


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "a": rng.uniform(1, 2, 60),
            "b": rng.normal(size=60),
            "on": rng.integers(0, 2, 60),
            "g": rng.choice(["p", "q", "r"], 60),
            "h": rng.choice(["u", "v"], 60),
            "y": rng.uniform(1, 9, 60),
        }
    )


def read(frame, formula=None, **options):
    return read_table(frame, TableOptions(None if formula else "y", formula=formula, **options))


@pytest.mark.parametrize(
    "formula",
    [
        "log(y) ~ . + a:b + I(a**2)",
        "y ~ (a + g + h)**2 - g:h",
        "y ~ g * h + C(on)",
        "y ~ g / a",
        "y ~ 0 + g + b",
        "I(1 / y) ~ np.sqrt(a) + exp(-b):h + I((a - b)**3 / 2) + I(a - (b - a*a))",
    ],
)
def test_the_columns_are_formulaics(frame, formula):
    table = read(frame, formula)
    y, X = formulaic.model_matrix(formula, frame)
    assert table.recipe.intercept == ("Intercept" in X)
    expected = X.drop(columns="Intercept", errors="ignore").to_numpy(float)
    np.testing.assert_allclose(sorted(table.data.X.T.tolist()), sorted(expected.T.tolist()))
    np.testing.assert_allclose(table.data.y, y.iloc[:, 0])
    recipe = recipe_from_json(json.loads(json.dumps(recipe_to_json(table.recipe))))
    assert recipe == table.recipe
    assert np.array_equal(reread_table(frame, recipe).data.X, table.data.X)
    # A name reads back as the term that it names.
    again = read(frame, f"y ~ {int(recipe.intercept)} + {' + '.join(recipe.names)}")
    assert [one.factors for one in again.recipe.terms] == [one.factors for one in recipe.terms]


def test_interactions_offer_each_product_and_each_useful_square(frame):
    recipe = read(frame.drop(columns="h"), interactions=True).recipe
    products = ["a:b", "a:on", "a:g", "b:on", "b:g", "on:g"]
    assert list(recipe.names) == ["a", "b", "on", "g", "I(a**2)", "I(b**2)", *products]
    assert recipe.terms[-1].columns == ("on:g=q", "on:g=r")
    parents = [(term, name) for term in products for name in term.split(":")]
    assert set(hierarchy(recipe)) == {("I(a**2)", "a"), ("I(b**2)", "b"), *parents}


def test_a_term_requires_the_terms_that_divide_it(frame):
    recipe = read(frame, "y ~ a + b + I(a^2) + I(a*a*b) + log(a) + log(a):on").recipe
    assert set(hierarchy(recipe)) == {
        ("I(a**2)", "a"),
        *(("I(a*a*b)", name) for name in ("a", "b", "I(a**2)")),
        ("log(a):on", "log(a)"),
    }


def test_only_the_formulas_columns_cost_rows_or_are_needed_again(frame):
    frame.loc[:9, "b"] = np.nan
    table = read(frame, "y ~ . - b + log(a):g", include=("G : log(a)",))
    assert table.rows_used == 60
    assert CandidateIndex(table.recipe).find("G : log(a)", "--include") == "log(a):g"
    recipe = table.recipe.restricted_to(["log(a):g"])
    new = read_new_rows({"g": ["q", "p"], "a": [2.0, -1.0]}, recipe)
    X = next(new.chunks()).X
    assert X[0].tolist() == [0, np.log(2), 0]
    assert np.isnan(X[1]).all()
    assert "no value of 'log(a):g' (1), as for '-1' in row 2" in new.notices[0]


def test_odd_names(frame):
    frame.columns = ["Room.Board", "floor area", "class", "g", "a:b", "the y"]
    formula = "log(`the y`) ~ log(room.board) + I(`floor area`^2 + class) + `a:b` + I(class > 0)"
    recipe = read(frame, formula).recipe
    assert recipe.response_name == "log(`the y`)"
    assert recipe.names == ("log(Room.Board)", "I(`floor area`**2+class)", "a:b", "I(class>0)")


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("y ~ log(on)", r"'log\(on\)' cannot be computed where 'on' has '0' in row \d+: a log"),
        ("log(b) ~ a", r"'b' has '-[\d.]+' in row \d+: a log needs a positive value"),
        ("y ~ I(a / on)", "divides by zero"),
        ("y ~ log(g)", "'g' holds categories"),
        ("y ~ aa", "no such column. Did you mean 'a'"),
        ("y ~ a + y", "'y' is the target"),
        ("y ~ s(a)", "--curves"),
        ("y ~ a + on == 1", "in brackets"),
        ("y ~ (g == 'z')", "compares 'g' with 'z', but it holds only 'p'"),
        ("y ~ (a == 'z')", "it holds numbers"),
        ("y ~ a + (1 | g)", "cannot be read"),
        ("y ~ a:offset(b)", "a term of its own"),
        ("y ~ a + offset(log(b))", "cannot be computed where 'b' has"),
        ("y ~ a +", "cannot be read"),
        ("y ~ log(a", "cannot be read"),
        ("y ~ a | b", "cannot be read"),
        ("a + b", "one target"),
        ("y + a ~ b", "one target"),
        ("y ~ 2:a", "number 2"),
        ("y ~ 1", "No column is left"),
        ("y ~ (.)**30", "too many products"),
    ],
)
def test_faults(frame, formula, words):
    with pytest.raises(ValueError, match=words):
        read(frame, formula)


def test_no_formula_name_or_recipe_runs_code(frame, tmp_path):
    code = f"__import__('pathlib').Path({str(tmp_path / 'ran')!r}).touch()"
    for term in (f"I({code})", f"{{{code}}}", "log(a.__class__())", "I([a for a in b])", "eval(a)"):
        with pytest.raises(ValueError, match="--formula"):
            read(frame, f"y ~ {term}")
    frame = frame.rename(columns={"a": code})
    recipe = read(frame, f"y ~ . + log(`{code}`)", interactions=True).recipe
    assert code in recipe.names
    stored = recipe_to_json(recipe)
    for factor, words in [
        (["eval", code], "not among the transforms"),
        (["log", "b", "b"], "number of arguments"),
        (["log", "g"], "for a number"),
        (f"I({code})", "for a number"),
        ({"code": code}, "a transform must be"),
        (["exp", "b"], "is really 'exp(b)'"),
    ]:
        stored["terms"][0]["factors"] = [factor]
        with pytest.raises(ValueError, match=re.escape(words)):
            recipe_from_json(stored)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("term", "query"),
    [
        ("(on == 1)", "on == 1"),
        ("I(g == 'q')", "g == 'q'"),
        ('("Q" != g)', "g != 'q'"),
        ("(g %in% c('p', \"r\"))", "g != 'q'"),
        ("I(a > 1.5 & b < 0 | !on)", "(a > 1.5 and b < 0) or on == 0"),
        ("((a > 1.5) && !(h == 'u'))", "a > 1.5 and h != 'u'"),
        ("(!g %in% c('p', 'q'))", "g == 'r'"),
        ("(on %in% 1:3)", "on == 1"),
        ("(on != TRUE)", "on == 0"),
        ("as.numeric(flag & on)", "b > 0 and on == 1"),
        ("ifelse(flag == FALSE, 1, 0 * log(b))", "b <= 0"),
        ("(odd == '(0,1] `~')", "on == 1"),
        ("(day > as.Date('2020-01-01'))", "on == 1"),
        ("(log(a, base = 2) > 0.5)", "a * a > 2"),
        ("(pmax(b, 0) > pmin(a, 1))", "b > 1"),
    ],
)
def test_conditions_are_read_as_r_reads_them(term, query, frame, prepare):
    frame["flag"], frame["odd"] = frame.b > 0, np.where(frame.on, "(0,1] `~", "'")
    frame["day"] = np.where(frame.on, "2020-01-02", "2020-01-01")
    table = prepare(frame, f"y ~ a + {term}")
    assert table.data.X[:, 1].tolist() == frame.eval(query).tolist()
    assert prepare(frame, f"y ~ {' + '.join(table.recipe.names)}").recipe == table.recipe


def test_a_compared_column_may_be_codes_and_may_bring_new_levels(frame, prepare):
    recipe = prepare(frame, "y ~ factor(on):a + (on == 1) + (g == 'q')").recipe
    assert recipe.names[:2] == ("I(on==1)", 'I(g=="q")')
    new = read_new_rows({"g": ["z", "q"]}, recipe.restricted_to(recipe.names[1:2]))
    assert (next(new.chunks()).X.tolist(), new.notices) == ([[0], [1]], ())


def test_a_factor_and_its_number_are_added_and_removed_apart(frame, prepare):
    assert prepare(frame, "y ~ . + factor(on) - on").recipe.column_names[-1] == "on=1"
    assert "on" not in prepare(frame, "y ~ . - factor(on)").recipe.names
    assert prepare(frame, "y ~ . + factor(on)").recipe.names == ("a", "b", "on", "g", "h")


@pytest.mark.parametrize(
    ("formula", "reference"),
    [
        ("y ~ relevel(g, 'q') + h", ("h=v",)),
        ('y ~ relevel(factor(g), ref = "q") + factor(h, levels = c("v", "u"))', ()),
        ("y ~ g + h", ("G=q,h=v",)),
        ("y ~ g + h", (("g", "q"), ("h", "v"))),
    ],
)
def test_the_reference_can_be_chosen(formula, reference, frame, prepare):
    table = prepare(frame, formula, reference=reference)
    assert table.recipe.column_names == ("g=p", "g=r", "h=u")
    assert table.data.X[:, 0].tolist() == (frame.g == "p").tolist()


def test_a_sign_on_a_category_declared_in_another_order_gets_a_notice(frame, prepare):
    frame["g"] = pd.Categorical(frame.g, ["r", "p", "q"])
    (notice,) = prepare(frame).sign_notices(["g", "h", "a"])
    assert re.search("against 'p'.*--reference 'g=r'", notice)
    assert not prepare(frame, reference=("g=r",)).sign_notices(["g"])
    with pytest.raises(ValueError, match="names 's', but 'g' has only 'p', 'q', 'r'"):
        prepare(frame, reference=("g=s",))


def test_offsets(frame, prepare):
    table = prepare(frame.assign(c=2.0), "y ~ on + offset(b) + offset(log(c))")
    np.testing.assert_allclose(table.data.y, frame.y - frame.b - np.log(2))
    new = read_new_rows({"b": [1, None], "c": [1, 1]}, table.recipe.restricted_to([]))
    np.testing.assert_array_equal(next(new.chunks()).offset, [1, np.nan])
    table = prepare(frame, "y ~ . + offset(log(a)) + offset(b)", family="poisson")
    assert (table.recipe.exposure, table.recipe.names) == ("a", ("b", "on", "g", "h"))
    np.testing.assert_allclose(table.data.offset, np.log(frame.a) + frame.b)


def test_rows_have_their_numbers_in_the_sheet(save):
    table = read_table(save("Title\n\nx,y\n1,2\n\n2,5\n4,\n3,1\n"), TableOptions("y"))
    assert table.sheet_rows(table.data.rows).tolist() == [4, 6, 8]
