"""Targets of classes, grades, trials, counts and times."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from exactsubset.tables import limits
from exactsubset.tables.api import read_new_rows, reread_table
from exactsubset.tables.recipe_json import recipe_from_json, recipe_to_json


def with_target(*values):
    return "a,y\n" + "".join(f"{at * at},{value}\n" for at, value in enumerate(values))


@pytest.mark.parametrize(
    ("other", "event"),
    [
        *(("No", "Yes"), ("false", "true"), ("Neg", "Pos"), ("CH", "MM"), ("nein", "ja")),
        *(("control", "case"), ("not fraud", "fraud"), ("-", "+"), ("none", "some")),
    ],
)
def test_text_of_two_values_is_binomial(other, event, read):
    table = read(with_target(event, other, "NA", other, event))
    assert (table.recipe.family, table.recipe.classes) == ("binomial", (other, event))
    assert table.data.y.tolist() == [1, 0, 0, 1]
    assert f"probability of {event!r}" in table.notices[0]


def test_numbers_are_binomial_only_when_asked(read):
    table = read(with_target(0, 1, 1, 0))
    assert (table.recipe.family, table.recipe.classes) == ("gaussian", None)
    assert "--family binomial" in table.notices[0]
    assert not read(with_target(0, 1, 0.5, 0)).notices
    assert not read(with_target(0, 1, 1, 0), family="gaussian").notices
    table = read(with_target(10, 2, "2.000", ".", 10), family="binomial")
    assert (table.recipe.classes, table.data.y.tolist()) == (("2", "10"), [1, 0, 0, 1])


def test_the_event_can_be_chosen_and_is_kept_in_the_recipe(read, save, small_blocks):
    small_blocks()
    path = save(with_target(*["yes"] * 900, "No", "YES"))
    table = read(path, event="no")
    assert table.data.y.tolist() == [0] * 900 + [1, 0]
    recipe = recipe_from_json(recipe_to_json(table.recipe))
    assert recipe == table.recipe
    assert reread_table(path, recipe).data.y.tolist() == table.data.y.tolist()
    with pytest.raises(ValueError, match="two classes, but 'y' has 'maybe' in row 3"):
        reread_table(save(with_target("yes", "maybe")), recipe)


def test_a_stored_boolean_is_binomial(read, tmp_path):
    pq.write_table(pa.table({"a": [1, 2, 4], "y": [True, False, True]}), tmp_path / "t.parquet")
    assert read(tmp_path / "t.parquet").data.y.tolist() == [1, 0, 1]


def test_an_exposure_is_no_predictor(read):
    table = read("a,t,y\n1,2,0\n2,,1\n4,.5,3\n5,1,3\n", family="poisson", exposure="T")
    assert (table.recipe.names, table.recipe.exposure) == (("a",), "t")
    assert table.data.exposure.tolist() == [2, 0.5, 1]
    assert table.notices == ("Dropped 1 of 4 rows with no exposure in 't'.",)


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (with_target("u", "u", "u"), {}, "only one value.*'u' in row 2"),
        (with_target(1, 1, 1), {"family": "binomial"}, "only one value.*'1' in row 2"),
        (with_target("u", "v", "u", "w"), {"event": "u"}, "third value, 'w' in row 5"),
        (with_target(0, 1, 2), {"family": "binomial"}, "third value, '2' in row 4"),
        (with_target("u", "v"), {"event": "w"}, "--event names 'w'.*'u' in row 2"),
        ("a,y\n1,u\n2,u\n,v\n3,u\n", {"missing": "drop-rows"}, "is 'u' in every row used"),
        (with_target(1, -2, 3), {"family": "poisson"}, "negative.*'-2' in row 3"),
        (with_target("u", "v"), {"family": "poisson"}, "must be numbers"),
        (with_target(1, 2, 3), {"family": "poisson", "exposure": "a"}, "positive.*'0' in row 2"),
        (with_target(1, 2), {"family": "poisson", "exposure": "y"}, "target and the exposure"),
        (with_target(1, 2), {"exposure": "a"}, "needs --family poisson"),
        (with_target(1, 2), {"family": "poisson", "event": "1"}, "is for --family binomial"),
        (with_target(1, 2), {"family": "tweedie"}, "--family must be one of"),
        (with_target("u", "v"), {"stream": True}, "--stream is for least squares"),
    ],
)
def test_a_target_that_does_not_suit_is_refused(content, options, message, read):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_a_tall_table_is_refused_and_not_streamed(read, monkeypatch):
    monkeypatch.setattr(limits, "STREAM_PAST_CELLS", 9)
    with pytest.raises(ValueError, match="limit is 9 values"):
        read(with_target(*"uv" * 5))
    assert read(with_target(*"uv" * 5), stream=False).data is not None


@pytest.mark.parametrize(
    "change",
    [{"family": "cox"}, {"family": "poisson"}, {"classes": ["u", "u"]}, {"exposure": "t"}],
)
def test_a_recipe_at_odds_with_its_family_is_refused(change, read):
    with pytest.raises(ValueError, match="damaged"):
        recipe_from_json(recipe_to_json(read(with_target("u", "v")).recipe) | change)


def columns(**given):
    return {"a": [float(at * at) for at in range(len(next(iter(given.values()))))], **given}


GRADES = ["low", "high", "mid, or so", "low", "high", "mid, or so"]


def test_text_of_several_values_is_classes_or_grades(prepare):
    table = prepare(columns(y=["aa", "Aa", "AA"] * 2))
    assert (table.recipe.family, table.recipe.classes) == ("multinomial", ("AA", "Aa", "aa"))
    assert table.data.y.tolist() == [2, 1, 0] * 2
    order = ("low", "mid, or so", "unused", "high")
    declared = pd.DataFrame(columns(y=pd.Categorical(GRADES, order, ordered=True)))
    for table in (prepare(declared), prepare(columns(y=GRADES), order=(",".join(order),))):
        assert (table.recipe.family, table.data.y.tolist()) == ("ordinal", [0, 2, 1] * 2)
    numbers = columns(y=[10, 9, 2] * 2)
    assert prepare(numbers, family="ordinal").recipe.classes == ("2", "9", "10")
    declared = pd.DataFrame(columns(y=pd.Categorical([1, 2, 3] * 2, [3, 1, 2], ordered=True)))
    assert prepare(declared, family="ordinal").recipe.classes == ("3", "1", "2")
    assert prepare(declared).recipe.family == "gaussian"
    assert "--family multinomial or ordinal" in " ".join(prepare(declared).notices)
    two = prepare(pd.DataFrame(columns(y=pd.Categorical([1, 2] * 3))))
    assert two.recipe.family == "binomial"
    assert "--family gaussian" in " ".join(two.notices)
    assert prepare(numbers, "factor(y) ~ a").recipe.family == "multinomial"
    assert prepare(numbers, "ordered(y) ~ a").recipe.family == "ordinal"


def test_a_class_that_is_only_in_dropped_rows_is_no_class(prepare):
    table = prepare({"a": [1, 2, 3, 4, 5, 7, None], "y": [*GRADES, "absent"]})
    assert (table.recipe.classes[0], table.data.y.tolist()) == ("high", [1, 0, 2] * 2)


@pytest.mark.parametrize(
    ("levels", "event"),
    [([2, 1], "1"), (["well", "ill"], "ill"), (["yes", "no"], "no"), (["case", "control"], "case")],
)
def test_an_order_that_someone_chose_sets_the_event(levels, event, prepare):
    frame = pd.DataFrame(columns(y=pd.Categorical(levels * 2, levels)))
    assert prepare(frame).recipe.classes[1] == event


def test_spellings_of_yes_and_no_are_two_classes(prepare):
    assert prepare(columns(y=["Y", "no", "yes", "N", "TRUE"])).data.y.tolist() == [1, 0, 1, 0, 1]


def test_a_condition_may_be_the_target(prepare):
    table = prepare(columns(y=["u", "v", None, "w"]), "y == 'V' ~ a")
    assert (table.recipe.family, table.data.y.tolist()) == ("binomial", [0, 1, 0])
    table = prepare(columns(y=[0, 1, 5]), "I(y > 0) ~ a")
    assert (table.recipe.family, "--family binomial" in table.notices[0]) == ("gaussian", True)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("cbind(s, f) ~ a", {}),
        ("cbind(s, n - s) ~ . - f - share", {}),
        ("s / n ~ a", {"family": "binomial", "weights": "n"}),
        ("share ~ a", {"family": "binomial", "weights": "n"}),
    ],
)
def test_trials_are_their_long_form(formula, options, prepare):
    data = columns(s=[1, 0, 7, 2], f=[2, 4, 0, 5], n=[3, 4, 7, 7], share=[0.333, 0, 1, 0.286])
    table = prepare(data, formula, **options)
    assert (table.recipe.family, table.rows_used, table.counts) == ("binomial", 4, True)
    rows = np.column_stack([table.data.X, table.data.y, table.data.weights]).tolist()
    assert rows == [[0, 0, 2], [0, 1, 1], [1, 0, 4], [4, 1, 7], [9, 0, 5], [9, 1, 2]]


def test_an_exposure_of_zero_with_no_count_is_dropped_and_predicts_zero(prepare):
    table = prepare(columns(y=[0, 1, 0, 4], t=[0, 1, 2, 3]), family="negbin", exposure="t")
    assert (table.rows_used, "and a count of zero" in table.notices[0]) == (3, True)
    new = read_new_rows({"a": [1], "t": [0]}, table.recipe)
    assert np.exp(next(new.chunks()).offset) == 0


@pytest.mark.parametrize(
    ("status", "formula", "options", "notice"),
    [
        ([1, 0, 1, 0], "t", {"status": "s"}, None),
        ([True, False] * 2, "Surv(t, s) ~ .", {}, None),
        ([2, 1, 2, 1], "survival::Surv(time = t, event = s) ~ .", {"family": "cox"}, "as R reads"),
        (["Dead", "Living"] * 2, "t", {"status": "s"}, "'Dead' is read as the event"),
        ([0, 1, 0, 1], "t", {"status": "s", "event": "0"}, None),
        ([2, 1, 2, 0], "Surv(t, s == 2) ~ .", {}, None),
        (["x", "y", "z", "y"], "Surv(t, s != 'y') ~ a - 1", {}, None),
    ],
)
def test_a_time_and_its_status(status, formula, options, notice, prepare):
    table = prepare(columns(t=[3, 0, 2, 5], s=status), formula, **options)
    assert (table.recipe.family, table.recipe.names) == ("cox", ("a",))
    assert table.data.y.tolist() == [[3, 1], [0, 0], [2, 1], [5, 0]]
    assert notice in table.notices[0] if notice else not table.notices


def test_strata_are_numbered_in_new_rows_too(prepare):
    data = columns(t=[3, 1, 2, 5, None], s=[1] * 5, site=["n", "m", "n", "m", "a"])
    table = prepare(data, "Surv(t / 2, s) ~ . + strata(site)")
    assert table.data.y.tolist() == [[1.5, 1, 1], [0.5, 1, 0], [1, 1, 1], [2.5, 1, 0]]
    assert prepare(data, "t", status="s", strata="site").recipe.strata_levels == ("m", "n")
    y = next(read_new_rows({"a": [1, 2], "site": ["n", "a"]}, table.recipe).chunks()).y
    np.testing.assert_array_equal(y, [[np.nan, np.nan, 1], [np.nan] * 3])


@pytest.mark.parametrize(
    ("given", "formula", "options", "message"),
    [
        (
            {"t": [1, -2, 3], "s": [1, 0, 1]},
            "Surv(t, s) ~ a",
            {},
            "negative.*'t' has '-2' in row 2",
        ),
        ({"t": [1, 2, 3], "s": [1, 0, 2]}, "t", {"status": "s"}, "'s' has.*third.*'2' in row 3"),
        ({"t": [1, 2], "s": [0, 0]}, "t", {"status": "s"}, "no events.*'s' has '0' in row 1"),
        ({"t": [1, 2], "s": ["no", "no"]}, "t", {"status": "s"}, "no events"),
        ({"t": [1, 2], "s": [0, 3]}, "Surv(t, 2 * s) ~ a", {}, "0 or 1.*'s' has '3' in row 2"),
        ({"t": [1, 2]}, "t", {"family": "cox"}, "needs --status"),
        ({"t": [1, 2], "s": [0, 1]}, "Surv(a, t, s) ~ a", {}, "takes time, event"),
        ({"t": [1, 2], "s": [0, 1]}, "Surv(t, s) ~ a", {"family": "gamma"}, "for --family cox"),
        ({"t": [1, 2], "s": [0, 1]}, "Surv(t, s) ~ a + s", {}, "'s' is the status"),
        ({"y": [1, 0, 3]}, "y", {"family": "gamma"}, "positive, but 'y' has '0' in row 2"),
        ({"y": [2, 1, 3]}, "I(y - 1) ~ a", {"family": "gamma"}, "'y' has '1' in row 2"),
        ({"y": [*GRADES, "odd"]}, "y", {}, "at least 2 rows.*'y' has 'odd' in row 7"),
        ({"y": [f"c{at}" for at in range(21)]}, "y", {}, "2 to 20 classes.*'c20' in row 21"),
        ({"y": GRADES}, "y", {"family": "ordinal"}, "give their order"),
        ({"y": GRADES}, "y", {"order": ("low,high",)}, "in row 3, which --order does not name"),
        ({"y": [0.1, 0.5, 1]}, "y", {"family": "binomial"}, "trials in --weights"),
        ({"s": [1, 5], "n": [2, 4]}, "cbind(s, n - s) ~ a", {}, "negative.*'n' has '4' in row 2"),
        ({"y": [1, 2], "w": [1e308] * 2}, "y", {"weights": "w"}, "weights in 'w' are too large"),
    ],
)
def test_errors_name_the_column_and_the_row(given, formula, options, message, prepare):
    with pytest.raises(ValueError, match=message):
        prepare(columns(**given), formula, **options)
