"""Targets of two classes, and counts with an exposure."""

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from exactsubset.tables import limits
from exactsubset.tables.api import reread_table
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
